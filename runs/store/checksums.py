"""Old names, until their last user has moved."""

from runs.store.folders import is_as_written as is_as_written
