"""One self-contained HTML file for any results."""

from runs.pages.document import report

__all__ = ["report"]
