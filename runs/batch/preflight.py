"""Old names, until their last user has moved."""

from runs.batch.checking import build_checked as build_checked
