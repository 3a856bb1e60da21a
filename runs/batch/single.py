"""Old names, until their last user has moved."""

from runs.batch.streaming import run_to_folder as run_to_folder
