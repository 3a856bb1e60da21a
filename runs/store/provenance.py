"""The command line that is making results, if any, so that they can record it."""

from contextvars import ContextVar

command: ContextVar[str | None] = ContextVar("command", default=None)
