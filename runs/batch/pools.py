"""Old names, until their last user has moved."""

import sys

from runs.batch import workers

sys.modules[__name__] = workers
