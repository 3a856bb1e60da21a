"""A page as text for a terminal, and as one HTML file that needs no network."""

import base64
import math
import re
import textwrap
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import tomli_w

import agents  # noqa: F401  (it registers the strategies that the glossary explains)
from market.config.registry import REGISTRIES
from market.results.metrics import METRICS
from market.results.tables import Results
from runs.pages.page import HEADERS, Details, Page, Picture, Table
from runs.presentation import period
from runs.store.paths import shareable, without_folders
from runs.text import columns, money_note, printable

_WIDTH = 120  # letters in a line of the terminal
_LONGEST_WORD = 24  # letters; a longer one, such as a content's address, may break anywhere
_LETTER_REM, _PADDING_REM = 0.55, 0.8  # of a cell in report.html, with a wide font
_PROSE_WORDS = 12  # a cell with as many is a sentence, and not a name
_USERS_NAMES = ("provider", "operator", "party", "station", "zone", "case", "error")  # columns
_PRICE_PER_GB = (
    "An operator's price_per_gb is not money, but a number of requests: its reserve for a GB is "
    "what that many hits in an hour by each of a station's users are worth."
)


def as_text(page: Page, results: Results) -> str:
    """The page for a terminal. A table that is too wide with its intervals has none."""
    parts = ["\n".join(filter(None, [page.finding, page.facts, _assumed(results)]))]
    remarks = [*page.warnings, *_notes(page, page.tables)]
    tables = [shown for shown in [*page.leading, *page.tables] if shown.rows]
    for shown in tables:
        parts.append("\n".join(filter(None, [f"{shown.title}:", _table_text(shown), shown.note])))
    if any(shown.has_intervals for shown in tables):
        remarks.append("Ranges in brackets are 95% intervals. `cachemarket report` gives them all.")
    return printable(
        "\n\n".join([*parts, "\n".join([*remarks, _money_note(page, results)])])
    ).strip()


def _table_text(shown: Table) -> str:
    """Figures that still do not fit go on below, and rows of sentences become paragraphs."""
    plain = [shown.header, *([cell.text for cell in row] for row in shown.rows)]
    if any(len(text.split()) >= _PROSE_WORDS for row in plain for text in row):
        return "\n".join(_paragraphs(plain[0], plain[1:]))
    whole = [[f"{c.text} ({c.interval})" if c.interval else c.text for c in r] for r in shown.rows]
    if _fits(text := columns([shown.header, *whole], shown.figures)):
        return text

    def block(chosen: list[int]) -> str:
        rows = [[row[n] for n in chosen] for row in plain]
        return columns(rows, [shown.figures[n] for n in chosen])

    labels = list(range([*shown.figures, True].index(True)))
    blocks = [labels]
    for n in range(len(labels), len(shown.header)):
        if len(blocks[-1]) > len(labels) and not _fits(block([*blocks[-1], n])):
            blocks.append(labels)
        blocks[-1] = [*blocks[-1], n]
    return "\n\n".join(map(block, blocks))


def _paragraphs(header: list[str], rows: list[list[str]]) -> Iterator[str]:
    """One for each cell. Those after a row's first are indented."""
    for row in rows:
        for n, (name, text) in enumerate(zip(header, row, strict=True)):
            if text:
                line = f"  {name}: {text}" if n else f"{name}: {text}"
                yield textwrap.fill(line, _WIDTH, subsequent_indent="    ")


def _fits(text: str) -> bool:
    return max(map(len, text.splitlines())) <= _WIDTH


def _assumed(results: Results) -> str:
    assumed = results.meta.get("assumed")
    return f"Assumed: {'; '.join(assumed)}." if assumed else ""


def _money_note(page: Page, results: Results) -> str:
    if not page.has_money:
        return ""
    span = period(results)
    return f"{money_note(results)} Totals are {span}." if span else money_note(results)


def _notes(page: Page, tables: list[Table]) -> list[str]:
    """The page's own, and the meaning of a setting that could be taken for money."""
    cells = (cell.text for shown in tables for row in shown.rows for cell in row)
    headers = (name for shown in tables for name in shown.header)
    is_shown = re.search(
        r"\bprice_per_gb\b", " ".join([page.finding, *page.notes, *headers, *cells])
    )
    return [*page.notes, _PRICE_PER_GB] if is_shown else page.notes


def as_html(heading: str, page: Page, details: Details, results: Results, folder: Path) -> str:
    """The page with its details, the meanings of its words, and how the results were made.

    Its scenario names files by the way from `folder`, in which the report is to lie.
    """
    import jinja2  # a command that only prints its page need not wait for this

    pictures, tables = [], [*page.leading, *page.tables]
    for detail in details:
        if isinstance(detail, Picture):
            pictures.append(detail._asdict() | _image(detail))
        else:
            tables.append(detail)
    meta, tables = shareable(results.meta, folder), [shown for shown in tables if shown.rows]
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {"least_width_rem": _least_width_rem, "pieces": _pieces}
    prose = " ".join([page.finding, *(shown["caption"] for shown in pictures)])
    return templates.get_template("report.html").render(
        heading=heading,
        page=page,
        pictures=pictures,
        tables=tables,
        warnings=without_folders(page.warnings),
        notes=without_folders(_notes(page, tables)),
        glossary=_glossary(prose, tables, {**meta["scenario"], "study": meta.get("study")}),
        money_note=_money_note(page, results),
        assumed=_assumed(results),
        longest_word=_LONGEST_WORD,
        meta=meta,
        inputs={key: file["sha256"] for key, file in meta.get("inputs", {}).items()},
        scenario=_toml(meta["scenario"] | ({"seed": meta["seed"]} if "seed" in meta else {})),
        study=_toml(meta.get("study", {})),
    )


def _image(picture: Picture) -> dict[str, str]:
    """A plot is inline SVG, in which names stay text. matplotlib has escaped them."""
    from runs.plots.figures import render

    if isinstance(picture.drawing, Path):
        return {"png": base64.b64encode(picture.drawing.read_bytes()).decode()}
    svg = render(picture.drawing, "svg").decode()
    return {"svg": svg[svg.index("<svg") :]}


def _least_width_rem(shown: Table) -> int:
    """A width that a table's columns surely fit in. In less, each row is shown as a card."""
    letters = 0.0
    for name, *cells in zip(shown.header, *shown.rows, strict=True):
        widths: list[float] = [len(piece) for piece in _pieces(name)]
        for cell in cells:
            widths += [min(len(word), _LONGEST_WORD) for word in cell.text.split()]
            widths += [0.8 * (len(word) + 1) for word in cell.interval.split()]  # in small type
        letters += max(widths)
    return math.ceil(_LETTER_REM * letters + _PADDING_REM * len(shown.header))


def _pieces(name: str) -> list[str]:
    """A column's name, cut where a line may break."""
    return re.split(r"(?<=[_. ])", name)


def _glossary(prose: str, tables: list[Table], settings: Mapping[str, Any]) -> dict[str, str]:
    """The metrics on the page, then the mechanisms and strategies in its tables or settings.

    Their names are not sought in the prose, because some, like `none`, are ordinary words.
    """
    headers = [name for shown in tables for name in shown.header]
    names = [
        cell.text
        for shown in tables
        for row in shown.rows
        for name, cell in zip(shown.header, row, strict=True)
        if name not in _USERS_NAMES and len(cell.text.split()) < _PROSE_WORDS
    ]
    words = set(re.findall(r"\w+", " ".join([prose, *headers, *names]).lower()))
    terms = {HEADERS.get(name, name): metric.meaning for name, metric in METRICS.items()}
    found = {term: meaning for term, meaning in terms.items() if term in words}
    named = {*re.findall(r"[\w-]+", " ".join(names)), *_chosen_in(settings)}
    for registry in REGISTRIES.values():
        for name, entry in registry.entries().items():
            if name in named and entry.summary:
                found[f"{name} ({entry.kind})"] = entry.summary.replace("`", "")
    return found


def _chosen_in(table: Mapping[str, Any]) -> Iterator[str]:
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _chosen_in(value)
        elif key.rpartition(".")[2] in ("mechanism", "strategy", "method"):
            yield str(value)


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
