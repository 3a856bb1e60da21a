"""A file gives the same trace in whatever batches it is read, and in whatever form it is saved."""

import csv
import gzip
import io
import random
from datetime import UTC, datetime, timedelta

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from market.inputs import columns
from market.inputs.formats import packing
from tests.market.inputs.helpers import refused

START = datetime(2024, 3, 13, 10, tzinfo=UTC)
TIMES = {
    "milliseconds": lambda time: time.isoformat(timespec="milliseconds"),
    "no trailing zeros": lambda time: f"{time:%Y-%m-%d %H:%M:%S.%f}".rstrip("0").rstrip(".") + "Z",
    "a comma": lambda time: f"{time.day}.{time.month}.{time.year} {time:%H:%M:%S,%f}",
    "unix": lambda time: f"{time.timestamp():.3f}",
    "unix in ms": lambda time: str(round(time.timestamp() * 1000)),
}


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(packing, "BLOCK_BYTES", 700)
    monkeypatch.setattr(columns, "_LEAST_WAITING_BYTES", 500)


def random_rows(names):
    rng = random.Random(0)
    return [
        (
            START
            + timedelta(milliseconds=rng.randrange(3 * 3600) * 1000 + rng.choice([0, 50, 123])),
            f"site {rng.randrange(150)}",
            f"{rng.choice(names)}{rng.randrange(40)}",
            rng.randrange(1, 10**7),
        )
        for _ in range(400)
    ]


def assert_holds(read, rows):
    trace = read.trace
    hours = np.repeat(np.arange(3), np.diff(trace.hour_start)).tolist()
    times = [
        START + timedelta(hours=hour, microseconds=microsecond)
        for hour, microsecond in zip(hours, trace.microsecond.tolist(), strict=True)
    ]
    stations = [read.stations[at] for at in trace.station]
    found = zip(times, stations, read.names_of(trace.content), trace.sent_bytes, strict=True)
    assert list(found) == sorted(rows, key=lambda row: row[0])
    assert read.names == list(dict.fromkeys(name for _, _, name, _ in rows))


@pytest.mark.parametrize("times", TIMES)
@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_text_in_small_blocks(contents, times, encoding):
    rows, file = random_rows(["a"] * 30 + ["é", "two\nlines, ", 'a "b" ']), io.StringIO()
    written = [(TIMES[times](time), *rest) for time, *rest in rows]
    csv.writer(file).writerows([("time", "site", "page", "bytes"), *written])
    assert_holds(contents(gzip.compress(file.getvalue().encode(encoding))), rows)


@pytest.mark.parametrize("rows_in_group", [30, 400])
@pytest.mark.parametrize("unit", ["ms", "ns"])
def test_parquet_in_groups(contents, rows_in_group, unit):
    rows, file = random_rows("ab"), io.BytesIO()
    time, site, page, size = zip(*rows, strict=True)
    time, site = pa.array(time, pa.timestamp(unit, "UTC")), pa.array(site).dictionary_encode()
    table = pa.table({"time": time, "site": site, "page": page, "bytes": size})
    pq.write_table(table, file, row_group_size=rows_in_group)
    assert_holds(contents(file.getvalue()), rows)


def test_rows_keep_their_numbers_and_one_decimal_mark_across_blocks(contents):
    table = "page;views\n" + "a;1.200\n" * 200 + '"two\nlines";7\n\n' * 100 + "b;2,5\n"
    assert contents(table).popularity.toarray().tolist() == [[240_000, 700, 2.5]]
    with refused("row 503: 'many'"):
        contents(table + "c;many\n")


def test_a_bad_time_is_shown_with_its_seconds(contents):
    with refused("row 3: '2024-02-30 10:00:37'"):
        contents("time,page\n2024-02-28 10:00:05,a\n2024-02-30 10:00:37,a\n")
