from datetime import UTC, datetime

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
        (log("2024-02-01", "2024-02-02", header="date"), {}, "days but no hours"),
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
