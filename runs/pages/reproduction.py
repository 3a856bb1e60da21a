"""The report of `reproduce`, whose figures are already drawn."""

import base64
from pathlib import Path

from market.errors import InputError
from market.results.tables import Results
from runs.pages.page import Page, Picture, table


def reproduction_page(results: Results) -> Page:
    page = Page(results.summary["finding"], notes=list(results.summary.get("notes", [])))
    page.pictures = [
        Picture(
            shown["caption"],
            png=_png(results.folder, shown["file"]),
            title=shown["title"],
            wide=True,
        )
        for shown in results.meta["figures"]
    ]
    page.tables = [table("The paper's claims", results.claims.fillna(""))]
    return page


def _png(folder: Path, name: str) -> str:
    path = (folder / name).resolve()
    # A report gets passed on, so a folder from elsewhere must not draw other files into it.
    if not (path.is_relative_to(folder.resolve()) and path.is_file()):
        raise InputError(f"The figure {name} is not in {folder}. Restore it, or rerun.")
    return base64.b64encode(path.read_bytes()).decode()
