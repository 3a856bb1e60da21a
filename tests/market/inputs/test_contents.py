import pickle

import numpy as np
import pytest

from market.config import limits
from market.config.file_options import ContentOptions
from market.inputs import read_contents
from market.trace import WHOLE
from tests.market.inputs.helpers import refused, warned


def test_a_log_is_counted_and_each_content_takes_its_largest_size(contents):
    read = contents("hour,url,bytes\n1,/b,0\n1,/a,500\n1,/b,2000\n2,/zero,0\n2,/b,7\n2,/c,-\n")
    assert read.names == ["/b", "/a", "/c"]
    assert read.popularity.toarray().tolist() == [[2, 1, 0], [1, 0, 1]]
    np.testing.assert_equal(read.size_gb, [2e-6, 5e-7, np.nan])
    assert read.trace.sent_bytes.tolist() == [0, 500, 2000, 7, WHOLE]
    assert warned(read, "Left out 1 row (row 5) for 1 content of which no byte was ever sent")
    assert warned(read, "The median size is taken for 1 content with none: 1 row (row 7)")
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
    assert warned(read, "first of several providers for 1 content: 2 rows (rows 5, 6)")


def test_outer_spaces_count_only_where_one_hour_lists_both_spellings(contents):
    read = contents("hour,page,views\n1,a,1\n1,a ,2\n1,b,4\n2, b,8\n2,a ,16\n")
    assert read.names == ["a", "a ", "b"]
    assert read.popularity.toarray().tolist() == [[1, 2, 4], [0, 16, 8]]


@pytest.mark.parametrize(
    "table",
    [
        "page,score\na,5\nb,7\n",
        "hour,page,Aufrufe\n1,a,5\n1,b,7\n2,a,5\n",
        "time,page,play_count\n10:01,a,5\n10:02,a,7\n",
        '{"url": "/a", "status": 200, "count": 7}\n',
    ],
)
def test_an_unused_column_that_may_hold_counts_is_refused(contents, table):
    with refused("may hold counts", "catalogue.columns.popularity = "):
        contents(table)
    assert contents(table, columns={"popularity": ""}).trace.count is None


@pytest.mark.parametrize(
    "table",
    [
        "page,user_id\na,5\nb,7\n",
        "time,page,score\n10:01,a,5\n10:02,b,7\n",
        "hour,page,score\n1,a,5\n1,a,7\n",
        "time,page,play_count\n10:01,a,1\n10:02,a,1\n",
        '{"url": "/a", "status": 200, "retry_count": 7}\n',
    ],
)
def test_other_numbers_are_no_counts(contents, table):
    assert contents(table).trace.count is None


def test_a_hint_names_a_column_only_if_its_values_fit(contents):
    rows = (f"a,{1506825423271737 + n},2,{1506826828020 + n},none,true\n" for n in range(3))
    header = "page,session_id,session_size,click_timestamp,size_class,is_edge\n"
    [warning] = contents(header + "".join(rows)).source.warnings
    assert 'catalogue.columns.hour = "click_timestamp"' in warning
    assert warned(contents("page,blob_size\na,5000\na,5000\n"), 'size_gb = "blob_size"')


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
        [str(1710324000 * 10**9 + late) for late in (7200 * 10**9, 2500, 1500, 1500)],
    ],
)
def test_requests_are_kept_in_order_of_time_with_ties_in_the_files_order(contents, times):
    rows = zip([times[1], *times, times[2]], "zabcba", "011111", strict=True)
    read = contents("time,url,bytes\n" + "\n".join(map(",".join, rows)))
    assert [read.names[at] for at in read.trace.content] == list("cbaba")
    assert read.trace.hour_start.tolist() == [0, 4, 4, 5]


def test_ties_stand_only_if_each_file_is_in_order_of_time(contents, tmp_path):
    assert contents("hour,page\n1,a\n1,b\n2,a\n").trace.ties_in_order
    assert not contents("hour,page\n2,a\n1,b\n1,a\n").trace.ties_in_order
    (tmp_path / "a.csv").write_text("hour,page\n2,a\n3,b\n")
    (tmp_path / "b.csv").write_text("hour,page\n1,c\n2,d\n")
    joined = read_contents(tmp_path / "*.csv", ContentOptions())
    assert joined.trace.ties_in_order
    assert joined.names_of(joined.trace.content) == list("cadb")


def test_only_counts_under_the_header_popularity_are_for_each_user(contents):
    assert not contents("page,Popularity\na,1\n").counts_all_users
    assert contents("page,views\na,1\n").counts_all_users
    trace = contents("page\nb\na\nb\n").trace
    assert (trace.count, trace.content.tolist(), len(trace.hour_start)) == (None, [0, 1, 0], 2)


def test_small_daily_counts_stay_whole_and_fill_the_day(contents):
    counts = np.random.default_rng(0).integers(1, 4, 1200)
    rows = (f"2024-03-1{n % 2},p{n},{count}\n" for n, count in enumerate(counts))
    read = contents("day,page,views\n" + "".join(rows))
    assert read.popularity.sum(axis=0).tolist() == counts.tolist()
    assert set(read.trace.count) == {1}
    assert read.popularity.sum(axis=1) == pytest.approx(counts.sum() / 48, rel=0.25)


def test_requests_with_dates_alone_keep_their_order_through_the_day(contents):
    pages = [f"p{n % 7}" for n in range(96)]
    read = contents(
        "day,page\n" + "".join(f"2024-03-1{n // 48},{p}\n" for n, p in enumerate(pages))
    )
    assert read.names_of(read.trace.content) == pages
    assert np.diff(read.trace.hour_start).tolist() == [2] * 48


def test_nginx_counts_seconds_under_the_name_msec(contents):
    read = contents('{"msec": "1710324000.123", "uri": "/a", "status": "200"}\n')
    assert (read.clock.start, read.trace.microsecond[0]) == ("2024-03-13 10:00 UTC", 123_000)


@pytest.mark.parametrize("blank", [",a,1", "1,,1", "1,a,"])
def test_over_a_hundredth_of_a_log_is_not_left_out_unasked(contents, blank):
    def log(blanks, counts="views"):
        return f"hour,page,{counts}\n" + "1,a,1\n" * (200 - blanks) + f"{blank}\n" * blanks

    assert contents(log(2)).popularity.sum() == 198
    with refused("1.5% of the requests", "no usable value in", "catalogue.max_left_out = 0.02"):
        contents(log(3))
    assert contents(log(3), max_left_out=0.02).popularity.sum() == 197
    assert contents(log(3, "popularity")).popularity.sum() == 197
