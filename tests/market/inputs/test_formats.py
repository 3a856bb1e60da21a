import gzip
import hashlib
import io
import json
import random
import zipfile

import openpyxl
import pyarrow as pa
import pytest

from market.config import limits
from market.config.file_options import SiteOptions
from market.inputs import read_sites
from market.inputs.formats import packing
from tests.market.inputs.helpers import CASES, parquet, refused, warned, workbook

PLAIN = "page,views\nCafé,1200\nnull,2.5\n007,3\n"
ROWS = [["page", "views"], ["Café", 1200], ["null", 2.5], ["007", 3]]


def zipped(text):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("table.csv", text)
    return file.getvalue()


SAVED = {
    "plain": PLAIN,
    "mark": PLAIN.encode("utf-8-sig"),
    "utf-16": PLAIN.encode("utf-16"),
    "utf-16 with no mark": PLAIN.encode("utf-16-be"),
    "windows-1252": PLAIN.encode("cp1252"),
    "windows lines": PLAIN.replace("\n", "\r\n"),
    "mac lines": PLAIN.replace("\n", "\r"),
    "separate accent": PLAIN.replace("é", "e\u0301"),
    "tabs": PLAIN.replace(",", "\t"),
    "european": "page;views\nCafé;1.200\nnull;2,5\n007;3",
    "excel hint": "sep=;\n" + PLAIN.replace(",", ";"),
    "spaces": ' PAGE , Views \n "Café" , "1,200" \n null , 2.5\n007 ,3\n',
    "empty rows": "\npage,views,\n\nCafé,1200,\n,,\nnull,2.5,\n  \n007,3,\n,,\n",
    "titles": "Page\nExported, by hand;2024\n\n" + PLAIN,
    "total": PLAIN + "Total,1205.5\n",
    "joined": PLAIN.replace("null", "page,views\nnull"),
    "gzip": gzip.compress(PLAIN.encode()),
    "zip": zipped(PLAIN),
    "xlsx": workbook(Notes=[["Read me"]], Data=[["Report"], [], *ROWS]),
    "parquet": parquet(page=["Café", "null", "007"], views=[1200, 2.5, 3]),
}


@pytest.mark.parametrize("form", SAVED)
def test_every_way_of_saving_reads_alike(contents, form):
    read = contents(SAVED[form])
    assert read.names == ["Café", "null", "007"]
    assert read.popularity.toarray().tolist() == [[1200, 2.5, 3]]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_short_tables_of_names_keep_their_letters(contents, encoding):
    rng, words = random.Random(0), ["Café", "Ærø", "l’été", "€5", "«x»", "½", "Œuvre", "m²", "À"]
    words += [] if encoding == "cp1252" else ["Łódź", "Москва", "上海", "🙂", "دبي"]
    for _ in range(20):
        names = rng.sample(words, rng.randint(1, 3))
        text = "page;views\n" + "".join(f"{name};{rng.randrange(999)}\n" for name in names)
        assert contents(text.encode(encoding)).names == names


def test_the_hash_is_of_the_file_as_saved(contents):
    assert contents(SAVED["gzip"]).source.sha256 == hashlib.sha256(SAVED["gzip"]).hexdigest()


@pytest.mark.parametrize(
    ("content", "row"),
    [
        ("page,views\na,1\n\nb,many\n", 4),
        ('Title\n\npage,views\n"two\nlines",1\nb,many\n', 6),
        (workbook(Data=[["Title"], [], *ROWS, [], ["b", "many"]]), 8),
        (parquet(page=["a", "b"], views=["1", "many"]), 2),
    ],
    ids=["regular", "ragged", "xlsx", "parquet"],
)
def test_errors_count_rows_as_the_user_does(contents, content, row):
    with refused("table", f"row {row}: 'many' in column 'views'"):
        contents(content)


def test_an_open_quote_swallows_no_rows(contents):
    read = contents('page\tviews\n"Heroes\t1\nb\t2\n"Al" Y\t3\n')
    assert read.names == ['"Heroes', "b", '"Al" Y']
    assert warned(read, "2 rows (rows 2, 4) with a stray quote")


def test_a_page_named_like_a_header_or_a_total_is_data(contents):
    assert contents("page,views\nurl,1\npage,2\nTotal,9\n").names == ["url", "page", "Total"]


def test_sheets_that_could_each_be_the_table_need_naming(contents):
    book = workbook(May=ROWS, June=ROWS[:2])
    with refused("'May', 'June'", "catalogue.sheet"):
        contents(book)
    assert contents(book, sheet="june").names == ["Café"]
    with refused("Did you mean 'June'"):
        contents(book, sheet="Jume")


def collection(*geometries, **members):
    features = [
        {"type": "Feature", "id": f"f{n}", "properties": {"lat": 0}, "geometry": geometry}
        for n, geometry in enumerate(geometries, 1)
    ]
    return json.dumps({"type": "FeatureCollection", "features": features, **members})


def test_geojson_takes_points_and_reports_other_shapes(sites):
    point = {"type": "Point", "coordinates": [10.5, 50.25, 30]}
    read = sites(collection(point, {"type": "LineString", "coordinates": [[0, 0], [1, 1]]}, None))
    assert (read.names, read.centre) == (["f1"], (50.25, 10.5))
    assert warned(read, "2 features (features 2, 3) with no position")


def test_geojson_may_name_its_own_crs(sites):
    origin = {"type": "Point", "coordinates": [700_000, 6_600_000]}  # Lambert-93's, by definition
    read = sites(collection(origin, crs={"properties": {"name": "urn:ogc:def:crs:EPSG::2154"}}))
    assert read.centre == (46.5, 3)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("page,views\n", "no rows of data"),
        ("page,views\na,1,5\n", "row 2: 3 cells, but the header has 2"),
        ("thing,views\na,1\n", 'catalogue.columns = { content = "NAME" }'),
        ("page,views,Views\na,1,2\n", "could each be popularity"),
        (SAVED["gzip"][:-9], "cannot be unpacked"),
        (SAVED["xlsx"][:500], "cannot be unpacked"),
        (SAVED["parquet"][:-9], "not readable as Parquet"),
        ('{"features": [', "not valid JSON"),
        (SAVED["utf-16"][:-1], "cut short"),
        (bytes(range(1, 256)), "this format is not read"),
    ],
    ids=lambda value: value if isinstance(value, str) else "bytes",
)
def test_broken_files_are_refused(contents, content, message):
    with refused(message):
        contents(content)


@pytest.mark.parametrize("name", ["absent.csv", "."])
def test_a_path_that_is_no_file_is_refused(tmp_path, name):
    with refused("Check the path"):
        read_sites(tmp_path / name, SiteOptions())


LONG = "page\n" + ("x" * 999 + "\n") * 200
PAST_LIMITS = {
    "plain": (LONG, "FILE_BYTES"),
    "gzip": (gzip.compress(LONG.encode()), "FILE_BYTES"),
    "zip": (zipped(LONG), "FILE_BYTES"),
    "utf-16": (gzip.compress(LONG.encode("utf-16")), "HELD_BYTES"),
    "xlsx": (workbook(Data=[["page"], *[["x" * 999]] * 200]), "HELD_BYTES"),
    "gzip of empty rows": (gzip.compress(b"page" + b"\n" * 150_000), "LOG_ROWS"),
    "parquet of nulls": (parquet(page=pa.nulls(150_000, pa.string())), "LOG_ROWS"),
}


@pytest.mark.parametrize("form", PAST_LIMITS)
def test_a_file_past_a_limit_is_refused_with_that_limit(contents, monkeypatch, form):
    data, limit = PAST_LIMITS[form]
    monkeypatch.setattr(limits, limit, 100_000)
    with refused("Too many", "the limit is 100,000"):
        contents(data)


def test_far_too_many_rows_are_refused_by_the_first(contents, monkeypatch):
    monkeypatch.setattr(limits, "LOG_ROWS", 10_000)
    monkeypatch.setattr(packing, "BLOCK_BYTES", 1000)
    with refused("Too many rows, going by the first", "the limit is 10,000"):
        contents("page\n" + "a\n" * 30_000)


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("page  views\n a 1\n\nb\t 2 \n", {}),
        ('page views\n"a" 1\n  b  2\n', {}),
        ("# Views of each page by us\n# page views\na 1\n# the second part\nb 2\n", {}),
        ("#Columns: page, view count\na 1\nb 2\n", {}),
        ("# page,views\na,1\n# the second part\nb,2\n", {}),
        ("# By us\na 1\nb 2\n", {"content": 1, "popularity": 2}),
        ("a,1\nb,2\n", {"content": 1, "popularity": 2}),
        ("Seite,Aufrufe\na,1\nb,2\n", {"content": 1, "popularity": 2}),
        ("page,Aufrufe\na,1\nb,2\n", {"popularity": 2}),
        ('{"page": "a", "views": 1}\n\n{"views": "2", "page": "b", "status": "new"}\n', {}),
    ],
)
def test_spaces_comments_and_positions(contents, text, columns):
    read = contents(text, columns=columns)
    assert (read.names, read.popularity.toarray().tolist()) == (["a", "b"], [[1, 2]])


def test_spaces_in_a_lone_column_belong_to_the_names(contents):
    assert contents("page title\nMain Page\n#1 Hits\n").names == ["Main Page", "#1 Hits"]


def test_a_long_quoted_cell(contents):
    shape = "1 2,\n" * 40_000
    assert contents(f'page,shape,views\na,"{shape}",1\nb,,2\n').names == ["a", "b"]


def ods(rows):
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text")
    )
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body><office:spreadsheet>"
            f'<table:table table:name="Data">{rows}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )
    return file.getvalue()


def ods_cell(text, more=""):
    start = f'<table:table-cell office:value-type="string" {more}>'
    return f"{start}<text:p>{text}</text:p></table:table-cell>"


def ods_row(*cells, repeats=1):
    start = f'<table:table-row table:number-rows-repeated="{repeats}">'
    return f"{start}{''.join(cells)}</table:table-row>"


def test_ods_with_merged_cells(contents):
    rows = [
        ods_row("<table:table-cell/>", repeats=2),
        ods_row(ods_cell("owner"), ods_cell("page")),
        ods_row(ods_cell("x", 'table:number-rows-spanned="2"'), ods_cell("a")),
        ods_row("<table:covered-table-cell/>", ods_cell("b")),
        ods_row("<table:table-cell/>", ods_cell("c")),
    ]
    read = contents(ods("".join(rows)))
    assert (read.names, read.providers) == (["a", "b", "c"], ["x", "x", None])


def test_xls_with_merged_cells_and_times(points):
    read = points((CASES / "merged.xls").read_bytes())
    assert (read.users.sum(axis=1).tolist(), read.clock.start) == ([11, 11], "2024-03-13 10:00")


def test_a_sheet_whose_cells_lie_far_apart_is_refused_before_it_is_laid_out(contents):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"] = book.active["XFD1000000"] = "page"
    book.save(file)
    repeated = ods_row(ods_cell("page", 'table:number-columns-repeated="16000"'), repeats=10**6)
    for content in (file.getvalue(), ods(repeated)):
        with refused("Too many cells"):
            contents(content)


def test_a_year_of_adding_an_hour_to_the_cell_above(contents):
    book, file, serial = openpyxl.Workbook(), io.BytesIO(), 45292.0
    book.active.append(["time", "page"])
    for row in range(2, 8762):
        book.active.append([serial, "a"])
        book.active.cell(row, 1).number_format = "yyyy-mm-dd hh:mm"
        serial += 1 / 24
    book.save(file)
    assert contents(file.getvalue()).popularity.toarray().tolist() == [[1]] * 8760
