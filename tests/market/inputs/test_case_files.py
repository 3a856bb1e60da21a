"""The files of tests/cases/files, whose README gives the right readings."""

import numpy as np
import pytest

from market.config.file_options import ContentOptions, PointOptions, SiteOptions
from market.inputs import read_contents, read_points, read_sites
from tests.market.inputs.helpers import CASES, refused, warned

BY_POSITION = {"columns": {"hour": 1, "content": 2, "size_gb": 3}, "size_unit": "bytes"}
LOGS = {
    "combined.log": {},
    "w3c.log": {},
    "squid.log": {},
    "lines.jsonl": {},
    "spaces.tr": BY_POSITION | {"time_unit": "s"},
    "commented.csv": {},
    "uptime.csv": {"time_unit": "s"},
    "trace.oracleGeneral.zst": {},
}


@pytest.mark.parametrize("name", LOGS)
def test_every_log_holds_the_same_five_requests(name):
    read = read_contents(CASES / name, ContentOptions(**LOGS[name]))
    assert read.popularity.toarray().tolist() == [[2, 1, 0], [0, 0, 1], [1, 0, 0]]
    assert (read.size_gb * 1e9).tolist() == pytest.approx([3_000_000, 20_000, 500])
    assert read.trace.content.tolist() == [0, 1, 0, 2, 0]
    assert read.trace.hour_start.tolist() == [0, 3, 4, 5]
    assert (read.trace.content.dtype, read.trace.hour_start.dtype) == (np.int32, np.int64)
    assert "Not used: time" not in read.source.notes[1]
    assert "192.0.2" not in repr(read)


def test_what_a_log_leaves_out_is_reported():
    read = read_contents(CASES / "combined.log", ContentOptions())
    assert warned(read, "1 line (line 4) whose method is not GET")
    assert warned(read, "1 line (line 5) with a status of 400 or more")
    assert warned(read, "1 line (line 6) that could not be read")


@pytest.mark.parametrize(("name", "keys"), [("uptime.csv", {}), ("spaces.tr", BY_POSITION)])
def test_seconds_need_their_unit(name, keys):
    with refused("catalogue.time_unit"):
        read_contents(CASES / name, ContentOptions(**keys))


def test_weekly_counts():
    read = read_contents(CASES / "weekly.tsv", ContentOptions())
    assert read.popularity.sum(axis=1).tolist() == [12] * 168 + [5] * 168


@pytest.mark.parametrize(
    ("name", "users"),
    [
        ("spans.csv", [10] * 24),
        ("rounded_times.xlsx", list(range(1, 25))),
        ("merged.xlsx", [11, 11]),
        ("indexed.parquet", [1, 2, 3]),
    ],
)
def test_users_by_hour(name, users):
    assert read_points(CASES / name, PointOptions(), None).users.sum(axis=1).tolist() == users


def test_a_register_in_lambert_93_meets_points_in_degrees():
    sites = read_sites(CASES / "lambert_sites.csv", SiteOptions(crs="EPSG:2154"))
    points = read_points(CASES / "lambert_points.csv", PointOptions(), sites.centre)
    nearest_m = np.linalg.norm(points.xy_m[:, None] - sites.xy_m, axis=2).min(axis=1)
    assert points.users.toarray()[0, nearest_m < 100].sum() == 7
