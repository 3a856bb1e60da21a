import io
from datetime import UTC, datetime, timedelta, timezone

import pandas as pd
import pytest

from market.inputs.records import Clock
from tests.market.inputs.helpers import parquet, refused, warned, workbook


def log(*times, header="time"):
    return f"{header};page\n" + "".join(f"{time};a\n" for time in times)


def by_hour(read):
    return read.popularity.toarray()[:, 0].tolist()


@pytest.mark.parametrize(
    ("first", "last", "start"),
    [
        ("2024-03-13 23:59", "2024-03-14T01:00:00.5", "2024-03-13 23:00"),
        ("2024-03-13T23", "2024-03-14 01", "2024-03-13 23:00"),
        ("13/03/2024 23:00", "14.03.2024 01:00", "2024-03-13 23:00"),
        ("3/13/2024 11:00 PM", "3/14/2024 1:00:00 am", "2024-03-13 23:00"),
        ("Wed, 13 Mar 2024 23:00:00 GMT", "March 14, 2024 01:00Z", "2024-03-13 23:00 UTC"),
        ("[13/Mar/2024:23:00:01 -0400]", "2024-03-14T05:00Z", "2024-03-13 23:00-04:00"),
        ("2024-03-13T23:10+05:30", "2024-03-14T01:50+05:30", "2024-03-13 23:00+05:30"),
        ("1710370800", "1710378000.25", "2024-03-13 23:00 UTC"),
        ("1710370800000", "1710378000000", "2024-03-13 23:00 UTC"),
        ("2024031323", "2024031401", "2024-03-13 23:00"),
        ("20240313T230000Z", "20240314T010000Z", "2024-03-13 23:00 UTC"),
        ("20240313T2300", "20240314 0100", "2024-03-13 23:00"),
        ("1 710 370 800", "1 710 378 000", "2024-03-13 23:00 UTC"),
        ("45364.9583333", "45365.0416666", "2024-03-13 23:00"),
    ],
)
def test_times_are_counted_into_hours(contents, first, last, start):
    read = contents(log(last, first, last))
    assert by_hour(read) == [1, 0, 2]
    assert read.clock == Clock(3, start, 23)
    assert warned(read, "No rows in 1 hour")


def test_stored_times(contents):
    times = [datetime(2024, 3, 13, 23), datetime(2024, 3, 14, 1)]
    book = workbook(Data=[["time", "page"], *([time, "a"] for time in times)])
    assert contents(book).clock == Clock(3, "2024-03-13 23:00", 23)
    zoned = parquet(time=[time.replace(tzinfo=UTC) for time in times], page=["a", "a"])
    assert contents(zoned).clock == Clock(3, "2024-03-13 23:00 UTC", 23)


def test_a_change_to_summer_time_loses_no_hour(contents):
    assert by_hour(contents(log("2024-03-31T01:00+01:00", "2024-03-31T03:00+02:00"))) == [1, 1]


@pytest.mark.parametrize(
    ("hours", "of_day"),
    [
        ((0, 1, 2), 0),
        ((7, 8, 9), 7),
        ((1, 2, 3), None),
        ((99, 100, 101), None),
        (("12 am", "1 am", "2 am"), 0),
        (("08:00-09:00", "09:00-10:00", "10:00-10:59"), 8),
    ],
)
def test_the_time_of_day_is_given_only_where_evident(contents, hours, of_day):
    read = contents(log(*hours))
    assert (by_hour(read), read.clock.hour_of_day) == ([1, 1, 1], of_day)


@pytest.mark.parametrize(
    "rows",
    [
        ("2024-03-13;23", "2024-03-14;1"),
        ("13/3/2024;23:30", "14/3/2024;01:00"),
        ("20240313;23", "20240314;1"),
        ("45364;23", "45365;1"),
        ("13-Mar-24;23", "14-Mar-24;1"),
    ],
)
def test_a_date_beside_an_hour(contents, rows):
    assert contents(log(*rows, header="date;hour")).clock == Clock(3, "2024-03-13 23:00", 23)


def test_day_or_month_first_matters_only_across_days(contents):
    assert contents(log("5/2/2019;0", "5/2/2019;1", header="date;hour")).clock.hours == 2
    days = log("5/2/2019 00:00", "6/2/2019 00:00")
    with refused("row 2", 'catalogue.date_order = "dmy" or "mdy"'):
        contents(days)
    assert contents(days, date_order="dmy").clock.hours == 24 + 1
    assert contents(days, date_order="mdy").clock.hours == 31 * 24 + 1


def test_days_that_add_up_unseen_are_reported(contents):
    assert warned(contents(log("x;1", "y;1", header="count day;hour")), "catalogue.columns.date")


@pytest.mark.parametrize("start", ["2024-03-13 09:00", datetime(2024, 3, 13, 9), "09:00", 9])
def test_start_leaves_out_earlier_rows(contents, start):
    read = contents(log("2024-03-13 08:00", "2024-03-13 10:00"), start=start)
    assert (by_hour(read), read.clock) == ([0, 1], Clock(2, "2024-03-13 09:00", 9))
    assert warned(read, "1 row (row 2) before catalogue.start")


def test_start_is_moved_to_the_files_zone(contents):
    read = contents(log("1710370800"), start="2024-03-14T00:00+02:00")
    assert read.clock == Clock(2, "2024-03-13 22:00 UTC", 22)


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (log(1, 2, "noon"), {}, "row 4: 'noon'"),
        (log(1, 2.5), {}, "row 3: '2.5' in column 'time' is not a whole hour"),
        (log(800, 900, 1000), {}, "may be a time or a count"),
        (log("2024-02-30 01:00"), {}, "is not a date"),
        (log("2024-02-01 25:00"), {}, "no such hour"),
        (log("13/1/2024 01:00", "1/13/2024 01:00"), {}, "row 3"),
        (log("2024-02-01 01:00Z", "2024-02-01 02:00"), {}, "has no time zone"),
        (log("1970-01-01 00:00", "2024-01-01 00:00"), {}, "Check rows 2 and 3"),
        (log(*range(7201)), {}, "catalogue.time_unit"),
        (log(0, 30, 60, 90), {}, "catalogue.time_unit"),
        (log(0.25, 3600.5), {}, "catalogue.time_unit"),
        (log(36_000.123, 43_200.456), {}, "catalogue.time_unit"),
        (log(200_000_000, 207_200_000), {}, "catalogue.time_unit"),
        (log("08:00 to 10:00", "11:00"), {}, "row 3: '11:00' in column 'time' is not a span"),
        (log("2024-03-02/2024-03-01"), {}, "row 2"),
        (log("3;13;1", "4;13;1", header="month;day;hour"), {}, "catalogue.columns.year"),
        (log("03-13", "03-14", header="date"), {}, "may be a day or a span"),
        ("page\na\n", {"time_unit": "s"}, "no column has hours"),
        (log("2024-02-01;30", header="date;hour"), {}, "not an hour of the day"),
        (log(1, 2), {"start": 3}, "after the file's last hour"),
        (log(1, 2), {"start": "2024-01-01"}, "not an hour on this file's clock"),
        (log("5/2/2019 00:00"), {"start": "2019-05-02"}, "catalogue.date_order"),
        ("page\na\n", {"start": 3}, "no column has hours"),
    ],
)
def test_bad_times_are_refused(contents, text, keys, message):
    with refused(message):
        contents(text, **keys)


@pytest.mark.parametrize(
    ("header", "unit", "step"),
    [
        ("time (s)", None, 3600),
        ("Time_ms", None, 3_600_000),
        ("timestampUs", None, 3_600_000_000),
        ("time [min]", None, 60),
        ("hour", None, 1),
        ("time", "h", 1),
        ("time (ms)", "s", 3600),
        ("time", "ns", 3600 * 10**9),
    ],
)
def test_plain_numbers_take_their_unit_from_the_setting_or_the_header(contents, header, unit, step):
    read = contents(log(500 * step, 501 * step - 1, 502 * step, header=header), time_unit=unit)
    assert (by_hour(read), read.clock) == ([2, 0, 1], Clock(3, "hour 500", None))


def test_two_days_of_numbered_hours_are_read_with_a_warning(contents):
    read = contents(log(*range(48)))
    assert by_hour(read) == [1] * 48
    assert warned(read, "catalogue.time_unit")


def counts(header, *times):
    return f"{header};page;views\n" + "".join(f"{time};a;5040\n" for time in times)


@pytest.mark.parametrize(
    ("header", "times", "lengths"),
    [
        ("date", ("2024-03-13", "2024-03-14"), (24, 24)),
        ("time", ("13/03/2024", "14/03/2024"), (24, 24)),
        ("date", (20240313, 20240314), (24, 24)),
        ("date", (45364, 45365), (24, 24)),
        ("day", (1, 2), (24, 24)),
        ("timestamp", ("2024-03-31 00:00+01:00", "2024-04-01 00:00+02:00"), (24, 24)),
        ("week", ("2024-03-03",), (168,)),
        ("week", ("2024-W52", "2025-W01"), (168, 168)),
        ("week", (10, 11), (168, 168)),
        ("date", ("2024-03-03", "2024-03-10"), (168, 168)),
        ("month", ("2024-02", "2024-03"), (29 * 24, 31 * 24)),
        ("time", ("2024-03-04/2024-03-10", "2024-03-11 to 2024-03-12"), (168, 48)),
        ("hour", ("00:00-02:00", "02:00-05:00", "05:00-00:00"), (2, 3, 19)),
        ("hour", ("00:00 - 11:59", "12:00 – 24:00"), (12, 12)),
        ("hour", ("06:00-22:00", "22:00-06:00"), (16, 8)),
        ("hour", ("7-9", "9-12"), (2, 3)),
        ("hour", ("07h-09h", "09h-12h"), (2, 3)),
        ("hour", ("10am-1pm", "1pm-3pm"), (3, 2)),
        ("time", ("2024-03-13 00:00-02:00", "2024-03-13 02:00-04:00"), (2, 2)),
        ("time", ("2024-03-13T00:00Z/2024-03-13T06:00Z",), (6,)),
        ("date;hour", ("2024-03-13;20:00-00:00", "2024-03-14;00:00-02:00"), (4, 2)),
        ("year;month;day", ("2023;12;31", "2024;1;1"), (24, 24)),
    ],
)
def test_counts_are_spread_over_their_hours(contents, header, times, lengths):
    expected = [5040 / length for length in lengths for _ in range(length)]
    read = contents(counts(header, *times))
    assert by_hour(read) == pytest.approx(expected, abs=0.999)  # rounded to whole requests
    assert sum(by_hour(read)) == 5040 * len(lengths)
    assert not warned(read, "No rows")


def test_a_span_shares_out_requests_but_not_users(contents, points):
    assert by_hour(contents(counts("hour", "08:30-10:00"))) == [1680, 3360]
    assert points("x_m,y_m,hour,users\n0,0,08:30-10:00,8\n").users.toarray().tolist() == [[4], [8]]


def test_start_may_fall_inside_a_span(contents):
    assert by_hour(contents(counts("hour", "0-2", "2-6"), start="03:00")) == [1260] * 3


def test_a_week_may_be_named_by_its_end(contents):
    assert contents(counts("Week ending", "2024-03-10")).clock.start == "2024-03-04 00:00"


@pytest.mark.parametrize(
    "times",
    [
        ("02:00-04:00", "03:00-04:00"),
        ("2024-03-13 02:00-04:00", "2024-03-13 03:00-04:00"),
        ("2024-03-10T01:00-05:00", "2024-03-10T03:00-04:00"),
        ("2024-11-03T01:00-04:00", "2024-11-03T01:00-05:00"),
    ],
)
def test_offsets_are_not_spans(contents, times):
    assert by_hour(contents(log(*times))) == [1, 1]


def test_two_times_far_apart_are_not_spans(contents):
    assert by_hour(contents(log("2024-03-13T01:00-05:00", "2024-03-13T23:00-05:00")))[::22] == [
        1,
        1,
    ]


def test_columns_that_only_resemble_the_time(contents):
    assert contents("page,views,times\na,1,5\nb,1,7000\n").clock is None
    assert warned(contents("page,views,time (min)\na,5,90\nb,7,130\n"), "running times")


def test_a_date_over_three_columns(contents):
    read = contents(log("2023;Dec;31;23", "2024;1;1;1", header="Year;Month;Day;Hour"))
    assert read.clock == Clock(3, "2023-12-31 23:00", 23)


@pytest.mark.parametrize("name", [None, "when"])
@pytest.mark.parametrize("zone", [None, timezone(timedelta(hours=-3, minutes=-30))])
def test_a_time_that_pandas_saved_as_the_index(contents, name, zone):
    index = pd.date_range("2024-03-13 05:00", periods=3, freq="h", name=name, tz=zone)
    frame, file = pd.DataFrame({"page": "a", "views": [1, 2, 3]}, index), io.BytesIO()
    frame.to_parquet(file)
    read = contents(file.getvalue())
    assert (by_hour(read), read.clock.start) == (
        [1, 2, 3],
        "2024-03-13 05:00" + "-03:30" * bool(zone),
    )
    if name:  # in CSV, nothing marks a named column as the index
        assert warned(contents(frame.to_csv()), 'catalogue.columns.hour = "when"')
    else:
        assert contents(frame.to_csv()).clock == read.clock


def test_row_numbers_that_pandas_saved_are_no_times(contents):
    assert contents(",page,views\n0,a,1\n1,b,2\n").clock is None


def test_an_unused_column_of_times_or_sizes_is_pointed_out(contents):
    text = "page,views,seen,payloadBytes\na,1,2024-03-13 10:00,5\n"
    assert warned(contents(text), 'catalogue.columns.hour = "seen"')
    assert warned(contents(text), 'catalogue.columns.size_gb = "payloadBytes"')
    assert not contents(text, columns={"hour": "", "size_gb": ""}).source.warnings
