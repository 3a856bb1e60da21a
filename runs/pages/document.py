"""From results to the HTML file."""

import re
import warnings
from pathlib import Path
from typing import Any

import jinja2
import tomli_w

from market.errors import InputError
from market.results.tables import Results
from runs.pages.choosing import comparison_page, design_page
from runs.pages.page import Page
from runs.pages.reproduction import reproduction_page
from runs.pages.single import run_page
from runs.pages.strategic import equilibrium_page, incentives_page
from runs.pages.sweeps import sweep_page
from runs.store import checksums, folders
from runs.store.storage import load

_KINDS = {
    "run": ("A run of the market", run_page),
    "sweep": ("A sweep", sweep_page),
    "incentives": ("Who gains by lying", incentives_page),
    "equilibrium": ("Where the market settles", equilibrium_page),
    "comparison": ("Which rule to use", comparison_page),
    "design": ("How to set the rules", design_page),
    "reproduction": ("The paper, reproduced", reproduction_page),
}
_DOCUMENTS = (".pdf", ".png", ".svg", ".md", ".txt", ".docx")  # surely not meant as a folder
_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("runs.pages", ""),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


def report(results_or_folder: Results | str | Path, out: str | Path | None = None) -> Path:
    """Write one self-contained HTML file about any results.

    Parameters
    ----------
    results_or_folder : Results, str or Path
        Results of any kind, or the folder that holds them.
    out : str or Path, optional
        A file that ends in .html, or a folder for report.html. The default is the results' own
        folder. An earlier report there is replaced.

    Returns
    -------
    Path
        The file.

    Raises
    ------
    InputError
        If the results are damaged, or there is no place for the file.

    Examples
    --------
    >>> from agents import CacheMarket
    >>> from runs import report
    >>> model = CacheMarket(seed=0, hours=1)
    >>> model.run_model()
    >>> report(model.results, "day.html").name
    'day.html'
    """
    given = results_or_folder
    results = given if isinstance(given, Results) else load(given)
    path = _destination(results, out)
    if results.kind not in _KINDS:
        raise InputError(f"There is no report for a {results.kind!r}. Upgrade cachemarket.")
    try:
        html = _html(results)
    except (LookupError, AttributeError, TypeError, ValueError, jinja2.UndefinedError) as error:
        # Where checksums vouch for the folder, the fault is ours, and must not be hidden.
        vouched_for = results.folder is None or checksums.is_as_written(results.meta)
        if vouched_for or isinstance(error, InputError):
            raise
        raise InputError(
            f"{results.folder} lacks something that its report needs ({error!r}), so one of its "
            "files may be damaged. Restore the folder, or rerun."
        ) from error
    path.parent.mkdir(parents=True, exist_ok=True)
    with folders.replacing(path) as draft:
        draft.write_text(html, encoding="utf-8", errors="backslashreplace")
    return path


def _html(results: Results) -> str:
    meta = results.meta
    scenario = meta["scenario"] | ({"seed": meta["seed"]} if "seed" in meta else {})
    return _TEMPLATES.get_template("report.html").render(
        heading=_KINDS[results.kind][0],
        page=_page(results),
        meta=meta,
        scenario=_toml(scenario),
        study=_toml(meta.get("study", {})),
    )


def _destination(results: Results, out: str | Path | None) -> Path:
    if out is None and results.folder is None:
        raise InputError('These results are in no folder. Give out = "report.html", or save them.')
    path = Path(results.folder if out is None else out)
    if path.suffix.lower() in (".html", ".htm") and not path.is_dir():
        return path
    if path.is_file() or (path.suffix.lower() in _DOCUMENTS and not path.is_dir()):
        raise InputError(f"{path} is not a report. Name a folder, or a file that ends in .html.")
    return path / folders.REPORT


def _page(results: Results) -> Page:
    finished = results.meta.get("complete", True)
    if finished or results.kind == "sweep":
        with warnings.catch_warnings():
            # The browser sets the text, in fonts that have the letters which matplotlib's lack.
            warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
            page = _KINDS[results.kind][1](results)
    else:
        page = Page("There is no finding yet.")
    if not finished:
        page.finding = f"This study is unfinished. {page.finding}"
        page.warnings.insert(0, "Some runs are still to do. Run the same command again to resume.")
        if results.kind != "sweep":
            page.warnings.insert(1, "If a run failed, the command stops again until it is mended.")
    page.warnings += results.meta.get("warnings", [])
    page.notes += [note for note in results.meta.get("notes", []) if note not in page.notes]
    return page


def _toml(table: dict[str, Any]) -> str:
    """Without empty tables, and with false for what is unset, as TOML has no null."""

    def written(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: written(item) for key, item in value.items() if item != {}}
        if isinstance(value, list):
            return list(map(written, value))
        return False if value is None else value

    # tomli_w gives each number of a list a line, and the daily profile alone has 24.
    lists = r"\[\n((?: +[\w.+-]+,\n)+) *\]"
    text = tomli_w.dumps(written(table))
    return re.sub(lists, lambda found: f"[{' '.join(found[1].split()).rstrip(',')}]", text)
