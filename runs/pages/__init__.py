"""One page for each kind of results, shown as text in a terminal or as a report in HTML.

A kind's page is the `KIND` of the module here that has the kind's name.
"""

import pkgutil
import warnings
from importlib import import_module
from pathlib import Path

from market.errors import InputError
from market.results.tables import Results
from runs.pages.page import Kind, Page
from runs.pages.rendering import as_html, as_text
from runs.presentation import Denoised
from runs.store.files import replacing
from runs.store.folders import REPORT, is_as_written, load

__all__ = ["page_text", "report"]

_DOCUMENTS = (".pdf", ".png", ".svg", ".md", ".txt", ".docx")  # surely not meant as a folder


def page_text(results: Results) -> str:
    """What a command prints about its results."""
    return as_text(_kind(results).page(Denoised(results)), results)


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
    try:
        html = _html(Denoised(results), path.parent)
    except (LookupError, AttributeError, TypeError, ValueError) as error:
        # Where checksums vouch for the folder, the fault is ours, and must not be hidden.
        vouched_for = results.folder is None or is_as_written(results.meta)
        if vouched_for or isinstance(error, InputError):
            raise
        raise InputError(
            f"{results.folder} lacks something that its report needs ({error!r}), so one of its "
            "files may be damaged. Restore the folder, or rerun."
        ) from error
    with replacing(path) as draft:
        draft.write_text(html, encoding="utf-8", errors="backslashreplace")
    return path


def _kind(results: Results) -> Kind:
    if results.kind in [module.name for module in pkgutil.iter_modules(__path__)]:
        module = import_module(f"{__name__}.{results.kind}")
        if hasattr(module, "KIND"):
            return module.KIND
    raise InputError(f"There is no report for a {results.kind!r}. Upgrade cachemarket.")


def _html(results: Results, folder: Path) -> str:
    kind, finished = _kind(results), results.meta.get("complete", True)
    has_answer = finished or kind.shown_unfinished
    page = kind.page(results) if has_answer else Page("There is no finding yet.")
    if not finished:
        page.finding = f"This study is unfinished. {page.finding}"
        page.warnings.insert(0, "Some runs are still to do. Run the same command again to resume.")
    if not has_answer:
        page.warnings.append("If a run failed, the command stops again until it is mended.")
    page.warnings += results.meta.get("warnings", [])
    page.notes += [note for note in results.meta.get("notes", []) if note not in page.notes]
    with warnings.catch_warnings():
        # The browser sets the text, in fonts that have the letters which matplotlib's lack.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        details = kind.details(results) if has_answer else []
        return as_html(kind.heading, page, details, results, folder)


def _destination(results: Results, out: str | Path | None) -> Path:
    if out is None and results.folder is None:
        raise InputError('These results are in no folder. Give out = "report.html", or save them.')
    path = Path(results.folder if out is None else out)
    if path.suffix.lower() in (".html", ".htm") and not path.is_dir():
        return path
    if path.is_file() or (path.suffix.lower() in _DOCUMENTS and not path.is_dir()):
        raise InputError(f"{path} is not a report. Name a folder, or a file that ends in .html.")
    return path / REPORT
