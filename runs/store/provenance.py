"""Old names, until their last user has moved."""

from runs.store import command as command
