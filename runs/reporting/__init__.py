"""One self-contained HTML file for any results."""

from runs.reporting.document import report

__all__ = ["report"]
