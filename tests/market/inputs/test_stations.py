from collections import Counter
from pathlib import Path

import numpy as np
import pytest

from market import Scenario
from market.config.file_options import ContentOptions
from market.inputs import read_contents, read_inputs
from tests.market.inputs.helpers import refused, warned

LOG = "time,cell_id,page\n10:30,west,a\n09:10,east,b\n09:05,west,a\n09:20,moon,c\n09:40,,a\n"


@pytest.fixture
def placed(write):
    return lambda text, stations=("east", "west"), **keys: read_contents(
        write(text), ContentOptions(**keys), stations
    )


def entries(read):
    counts, total = read.trace, Counter()
    hours = np.repeat(np.arange(len(counts.hour_start) - 1), np.diff(counts.hour_start))
    amounts = np.ones(len(hours)) if counts.count is None else counts.count
    for hour, station, content, amount in zip(
        hours, counts.station, counts.content, amounts, strict=True
    ):
        total[hour, station, read.names[content]] += amount
    return total


def test_a_log_keeps_each_requests_station(placed):
    with refused("40.0% of the requests", "'moon', ''", "catalogue.max_left_out = 0.4"):
        placed(LOG)
    read = placed(LOG, max_left_out=0.4)
    assert read.names == ["a", "b"]
    assert (read.trace.content.tolist(), read.trace.station.tolist()) == ([0, 1, 0], [1, 0, 1])
    assert entries(read) == {(0, 1, "a"): 1, (0, 0, "b"): 1, (1, 1, "a"): 1}
    assert read.popularity.toarray().tolist() == [[1, 1], [1, 0]]
    assert warned(read, "2 rows (rows 5, 6) at no station on the map, with 40.0% of the requests")


def test_counts_by_station_add_up_to_the_popularity(placed):
    rng, expected, lines = np.random.default_rng(0), Counter(), ["hour,site,page,views,size_mb"]
    for hour, station, content, views in rng.integers([0, 0, 0, 1], [4, 3, 6, 9], (200, 4)):
        lines.append(f"{hour},{('east', 'west', 'moon')[station]},c{content},{views},{content}")
        if station < 2 and content:  # c0 has no size
            expected[hour, station, f"c{content}"] += views
    read = placed("\n".join(lines), max_left_out=1)
    assert entries(read) == expected
    assert read.popularity.sum() == expected.total()


def test_counts_with_no_hours_or_over_a_span(placed):
    assert entries(placed("site,page,views\nwest,a,3\n")) == {(0, 1, "a"): 3}
    spanned = placed("time,site,page,views\n8-10,west,a,6\n9-11,east,a,2\n")
    assert entries(spanned) == {(0, 1, "a"): 3, (1, 1, "a"): 3, (1, 0, "a"): 1, (2, 0, "a"): 1}


def test_a_station_is_known_in_another_case_unless_two_look_alike(placed):
    log = "site,page\nOLD\xa0TOWN,a\nwest,a\nWest,a\n"
    read = placed(log, ["Old Town", "west", "WEST"], max_left_out=1)
    assert entries(read) == {(0, 0, "a"): 1, (0, 1, "a"): 1}
    assert warned(read, "1 row (row 4) at no station on the map")


def test_an_unused_column_that_speaks_of_stations_is_named_if_it_may_hold_them(placed):
    assert warned(placed("pop_code,page\nLyon,a\n", ()), 'catalogue.columns.station = "pop_code"')
    assert not placed("pop_code,page\nLyon,a\n").source.warnings


def test_a_column_that_names_no_site_is_refused(placed):
    with refused("'cell_id' holds 'west'", "such as 'north'", 'catalogue.columns.station = ""'):
        placed(LOG, ["north"])
    ignored = placed(LOG, columns={"station": ""})
    assert (ignored.trace.station, ignored.stations, ignored.popularity.sum()) == (None, [], 5)
    assert not warned(ignored, "cell_id")


@pytest.mark.parametrize(
    ("network", "stations", "places"),
    [({}, ["s2", "s10"], [1, 0]), ({"stations": 10}, [f"s{n + 1}" for n in range(10)], [9, 1])],
)
def test_a_logs_stations_are_its_own_unless_a_layout_has_them(write, network, stations, places):
    def read(log):
        tables = {"network": network, "catalogue": {"file": str(write(log))}}
        return read_inputs(Scenario.from_dict(tables)).contents

    numbered = read("station,page,views\ns10,a,1\ns2,a,2\n")
    assert (numbered.stations, numbered.trace.station.tolist()) == (stations, places)
    assert read("station,page,views\nwest,a,1\neast,a,2\n").stations == ["east", "west"]


def test_the_towns_log_needs_no_settings():
    path = Path(__file__).parents[3] / "examples" / "town" / "requests.csv.gz"
    read = read_contents(path, ContentOptions())
    assert (len(read.trace.content), len(read.stations), read.source.warnings) == (50_638, 12, ())


def test_zones_are_read_only_when_named(sites):
    text = "x_m,y_m,zone\n0,0,a\n9,9,b\n"
    assert sites(text).zones is None
    assert sites(text, columns={"zone": "zone"}).zones == ["a", "b"]
    with refused("row 4", "names no zone"):
        sites(text + "5,5,\n", columns={"zone": "zone"})


@pytest.mark.parametrize("header", ["Customer", "tenant"])
def test_spellings_of_provider(contents, header):
    assert contents(f"page,{header}\na,films\n").providers == ["films"]
