"""`report`: any results folder as one HTML file."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option


def report(
    folder: Annotated[Path, Argument(metavar="DIR", help="A results folder of any kind.")],
    out: Annotated[
        Path | None,
        Option(metavar="PATH", help="Another folder, or a file that ends in .html. Default: DIR."),
    ] = None,
) -> None:
    """Write DIR/report.html: the finding, plots and tables, in one file that needs no network."""
    import runs

    print(f"The report is in {runs.report(folder, out or folder)}")
