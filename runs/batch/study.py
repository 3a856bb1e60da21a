"""Old names, until their last user has moved."""

from runs.batch.sweeps import Study as Study
from runs.batch.sweeps import read_study as read_study
