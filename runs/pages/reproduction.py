"""The page of `reproduce`, whose figures are already drawn."""

from pathlib import Path

from market.results.tables import Results
from runs.pages.page import Details, Kind, Page, Picture, table


def _page(results: Results) -> Page:
    claims = results.claims.fillna("")[["claim", "verdict", "measured", "reason"]]
    page = Page(results.summary["finding"], tables=[table("The paper's claims", claims)])
    page.notes += results.summary.get("notes", [])
    page.warnings = [
        f"The figure {figure['file']} is not in the results folder. Restore it, or rerun."
        for figure in results.meta["figures"]
        if not _file(results, figure["file"])
    ]
    return page


def _details(results: Results) -> Details:
    for figure in results.meta["figures"]:
        if path := _file(results, figure["file"]):
            yield Picture(path, figure["caption"], wide=True, title=figure["title"])
    yield table("How each is judged", results.claims.fillna("")[["claim", "paper", "rule"]])


def _file(results: Results, name: str) -> Path | None:
    path = (results.folder / name).resolve()
    # A report gets passed on, so a folder from elsewhere must not draw other files into it.
    return path if path.is_relative_to(results.folder.resolve()) and path.is_file() else None


KIND = Kind("The paper, reproduced", _page, _details)
