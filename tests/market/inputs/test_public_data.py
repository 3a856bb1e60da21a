import numpy as np
import pandas as pd
import pytest

from market.config.file_options import ContentOptions, PointOptions, SiteOptions
from market.inputs import read_contents, read_points, read_sites


@pytest.mark.parametrize(
    ("name", "stations", "operators", "centre"),
    [
        ("melbourne_optus_sites.csv", 125, 0, (-37.8, 145.0)),
        ("melbourne_opencellid.csv", 852, 3, (-37.8, 145.0)),
        ("paris_antennas.csv", 2014, 4, (48.9, 2.3)),
        ("tartu_towers.geojson", 1996, 3, (58.4, 26.7)),
    ],
)
def test_sites_need_no_settings(shared, name, stations, operators, centre):
    sites = read_sites(shared / "data" / name, SiteOptions())
    assert len(set(sites.names)) == len(sites.xy_m) == stations
    assert len(set(sites.operators) - {None}) == operators
    assert sites.centre == pytest.approx(centre, abs=0.1)
    assert np.isnan(sites.radius_m).all()


@pytest.mark.parametrize("columns", [{}, {"hour": "time", "users": "hourly_counts"}])
def test_pedestrians(shared, columns):
    path = shared / "data" / "melbourne_pedestrians.csv"
    points = read_points(path, PointOptions(columns=columns), (-37.81, 144.96))
    assert (points.users.shape, points.users.sum()) == ((24, 52), 765_930)
    assert points.clock.hour_of_day == 0


def test_wikipedia(shared):
    pages = read_contents(shared / "data" / "wikipedia_hourly.csv", ContentOptions())
    assert (pages.popularity.shape, pages.popularity.sum()) == ((48, 4267), 70_515_948)
    assert {"null", "undefined"} <= set(pages.names)


def test_nasa(shared):
    path = shared / "data" / "nasa_requests.tsv"
    rows = pd.read_csv(path, sep="\t", encoding="latin-1", quoting=3)
    rows = rows[(rows.method == "GET") & rows.response.isin([200, 304])]
    rows = rows[rows.groupby("url").bytes.transform("max") > 0]
    log = read_contents(path, ContentOptions())
    assert log.popularity.shape == (13, rows.url.nunique())
    assert log.trace.sent_bytes.tolist() == rows.bytes.tolist()
