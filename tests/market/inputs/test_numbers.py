import pytest

from tests.market.inputs.helpers import refused, workbook


def views(contents, *cells, **keys):
    rows = "".join(f"p{n};{cell}\n" for n, cell in enumerate(cells))
    return contents("page;views\n" + rows, **keys).popularity.toarray()[0].tolist()


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1,105", "2,5"], [1.105, 2.5]),
        (["1,105", "0,125"], [1.105, 0.125]),
        (["1,105", "2.5"], [1105, 2.5]),
        (["1,105", "1,000,000"], [1105, 1e6]),
        (["1,105", "12,500", "20"], [1105, 12500, 20]),
        (["1.105", "1.234,5"], [1105, 1234.5]),
        (["1\xa0200,500", "1'000"], [1200.5, 1000]),
        (["12,34,567", "+1e3", ".5"], [1234567, 1000, 0.5]),
    ],
)
def test_the_column_settles_the_decimal_mark(contents, cells, values):
    assert views(contents, *cells) == values


@pytest.mark.parametrize("cell", ["1,105", "1.105"])
def test_an_unsettled_mark_needs_the_setting(contents, cell):
    with refused(f"row 3: '{cell}'", "catalogue.decimal"):
        views(contents, "20", cell)
    assert views(contents, cell, decimal=cell[1]) == [1.105]
    assert views(contents, cell, decimal="." if cell[1] == "," else ",") == [1105]


def test_other_columns_settle_the_mark(contents):
    assert contents("page;views;size_gb\na;1.105;0,5\n").popularity.sum() == 1105


def test_a_point_is_decimal_between_commas_unless_the_column_disputes_it(contents):
    assert contents("page,views\na,1.105\n").popularity.sum() == 1.105
    with refused("catalogue.decimal"):
        contents("page,views\na,12.500\nb,20\n")


def test_numbers_that_a_workbook_stores_need_no_mark(contents):
    book = workbook(Data=[["page", "views"], ["a", 1.105], ["b", "2,5"]])
    assert contents(book).popularity.toarray().tolist() == [[1.105, 2.5]]
    with refused("catalogue.decimal"):
        contents(workbook(Data=[["page", "views"], ["a", "1.105"]]))


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("many", "not a finite number"),
        ("inf", "not a finite number"),
        ("1,2,3", "not a finite number"),
        ("-1", "negative"),
        ("1e16", "past the limit"),
        ("1e999", "past the limit"),
        ("2,5", "Use one mark throughout"),
    ],
)
def test_bad_numbers_are_refused(contents, cell, message):
    with refused(f"row 4: '{cell}'", message):
        views(contents, "1.5", "3.5", cell)
