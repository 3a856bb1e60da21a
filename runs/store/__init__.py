"""Results folders: writing, verifying and loading them, whatever kind of result they hold."""

from contextvars import ContextVar

# The command line that is making results, if any, so that they can record it.
command: ContextVar[str | None] = ContextVar("command", default=None)
