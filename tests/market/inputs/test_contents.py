import pickle

import numpy as np
import pytest

from market.config import limits
from tests.market.inputs.helpers import refused, warned


def test_a_log_is_counted_and_each_content_takes_its_largest_size(contents):
    read = contents("hour,url,bytes\n1,/b,0\n1,/a,500\n1,/b,2000\n2,/zero,0\n2,/b,7\n2,/c,-\n")
    assert read.names == ["/b", "/a", "/c"]
    assert read.popularity.toarray().tolist() == [[2, 1, 0], [1, 0, 1]]
    np.testing.assert_equal(read.size_gb, [2e-6, 5e-7, np.nan])
    assert warned(read, "largest of several sizes for 1 content: '/b'")
    assert warned(read, "Left out 1 content of size 0, with 16.7% of the popularity: '/zero'")
    assert pickle.loads(pickle.dumps(read)).source == read.source


@pytest.mark.parametrize(
    ("header", "cell", "keys"),
    [
        ("size_gb", "0.25", {}),
        ("Size (MB)", "250", {}),
        ("SizeKB", "250000", {}),
        ("Content-Length", "250000000", {}),
        ("size", "250 MB", {}),
        ("size", "250", {"size_unit": "mb"}),
        ("weight", "0.25", {"columns": {"size_gb": "weight"}}),
        ("weight_mb", "250", {"columns": {"size_gb": "weight_mb"}}),
    ],
)
def test_size_units(contents, header, cell, keys):
    assert contents(f"page,{header}\na,{cell}\n", **keys).size_gb.tolist() == [0.25]


@pytest.mark.parametrize("keys", [{}, {"columns": {"size_gb": "size"}}])
def test_a_size_with_no_unit_needs_the_setting(contents, keys):
    with refused("row 2", "catalogue.size_unit"):
        contents("page,size\na,250000\n", **keys)


def test_one_row_is_enough_to_name_a_provider(contents):
    read = contents("page,owner\na,\na,NA\nb,\nc,x\nc,y\n")
    assert read.providers == ["NA", None, "x"]
    assert warned(read, "first of several providers for 1 content: 'c'")


def test_outer_spaces_count_only_where_one_hour_lists_both_spellings(contents):
    read = contents("hour,page,views\n1,a,1\n1,a ,2\n1,b,4\n2, b,8\n2,a ,16\n")
    assert read.names == ["a", "a ", "b"]
    assert read.popularity.toarray().tolist() == [[1, 2, 4], [0, 16, 8]]


def test_a_popularity_column_that_was_missed_is_noticed(contents):
    assert warned(contents("page,score\na,5\nb,7\n"), "catalogue.columns.popularity")


def test_the_number_of_contents_is_limited(contents, monkeypatch):
    monkeypatch.setattr(limits, "CONTENTS", 2)
    assert contents("page\na\nb\na\n").names == ["a", "b"]
    with refused("Too many contents"):
        contents("page\na\nb\nc\n")


@pytest.mark.parametrize(
    "times",
    [
        ("12:00:00", "10:00:00.2", "10:00:00.1", "10:00:00.1"),
        ("20240313120000", "20240313100002", "20240313100001", "20240313100001"),
        ("1710331200", "1710324000.002", "1710324000.001", "1710324000.001"),
        [str(1710324000 * 10**9 + late) for late in (7200 * 10**9, 2, 1, 1)],
    ],
)
def test_requests_are_kept_in_order_of_time_with_ties_in_the_files_order(contents, times):
    rows = zip([times[1], *times, times[2]], "zabcba", "011111", strict=True)
    read = contents("time,url,bytes\n" + "\n".join(map(",".join, rows)))
    assert [read.names[at] for at in read.log.contents] == list("cbaba")
    assert read.log.hour_start.tolist() == [0, 4, 4, 5]


def test_counts_and_rows_with_no_times_are_no_log(contents):
    assert contents("hour,page,views\n1,a,1\n").log is None
    assert contents("page\na\na\n").log is None
