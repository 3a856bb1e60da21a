from collections import Counter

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
    counts, total = read.by_station, Counter()
    hours = np.repeat(np.arange(len(counts.hour_start) - 1), np.diff(counts.hour_start))
    for hour, station, content, amount in zip(
        hours, counts.station, counts.content, counts.amount, strict=True
    ):
        total[hour, station, read.names[content]] += amount
    return total


def test_a_log_keeps_each_requests_station(placed):
    read = placed(LOG)
    assert read.names == ["a", "b"]
    assert (read.log.contents.tolist(), read.log.stations.tolist()) == ([0, 1, 0], [1, 0, 1])
    assert entries(read) == {(0, 1, "a"): 1, (0, 0, "b"): 1, (1, 1, "a"): 1}
    assert read.popularity.toarray().tolist() == [[1, 1], [1, 0]]
    assert warned(read, "2 requests at no station on the map: 'moon', ''")


def test_counts_by_station_add_up_to_the_popularity(placed):
    rng, expected, lines = np.random.default_rng(0), Counter(), ["hour,site,page,views,size_mb"]
    for hour, station, content, views in rng.integers([0, 0, 0, 1], [4, 3, 6, 9], (200, 4)):
        lines.append(f"{hour},{('east', 'west', 'moon')[station]},c{content},{views},{content}")
        if station < 2 and content:  # c0 has no size
            expected[hour, station, f"c{content}"] += views
    read = placed("\n".join(lines))
    assert entries(read) == expected
    assert read.popularity.sum() == expected.total()


def test_counts_with_no_hours_or_over_a_span(placed):
    assert entries(placed("site,page,views\nwest,a,3\n")) == {(0, 1, "a"): 3}
    spanned = placed("time,site,page,views\n8-10,west,a,6\n9-11,east,a,2\n")
    assert entries(spanned) == {(0, 1, "a"): 3, (1, 1, "a"): 3, (1, 0, "a"): 1, (2, 0, "a"): 1}


def test_a_station_is_known_in_another_case_unless_two_look_alike(placed):
    read = placed("site,page\nOLD\xa0TOWN,a\nwest,a\nWest,a\n", ["Old Town", "west", "WEST"])
    assert entries(read) == {(0, 0, "a"): 1, (0, 1, "a"): 1}
    assert warned(read, "1 request at no station on the map: 'West'")


def test_an_unused_column_that_speaks_of_stations_is_named(placed):
    assert warned(placed("pop_code,page\nLyon,a\n"), 'catalogue.columns.station = "pop_code"')


def test_a_column_that_names_no_site_is_added_up(placed):
    read = placed(LOG, ["north"])
    assert read.by_station is read.log.stations is None
    assert read.popularity.sum() == 5
    assert warned(read, 'catalogue.columns.station = "cell_id"')
    ignored = placed(LOG, columns={"station": ""})
    assert (ignored.by_station, ignored.popularity.sum()) == (None, 5)
    assert not warned(ignored, "cell_id")
    with refused("'cell_id' holds 'west'", "such as 'north'"):
        placed(LOG, ["north"], columns={"station": "cell_id"})


def test_a_generated_layouts_stations_count_only_when_named(write):
    file = str(write("station,page,views\ns2,a,1\ns3,a,2\n"))

    def read(stations, **keys):
        tables = {"network": {"stations": stations}, "catalogue": {"file": file, **keys}}
        return read_inputs(Scenario.from_dict(tables)).contents

    assert read(3).stations == ["s1", "s2", "s3"]
    assert entries(read(3, columns={"station": "station"})) == {(0, 1, "a"): 1, (0, 2, "a"): 2}
    assert entries(read(2, columns={"station": "station"})) == {(0, 1, "a"): 1}


def test_zones_are_read_only_when_named(sites):
    text = "x_m,y_m,zone\n0,0,a\n9,9,b\n"
    assert sites(text).zones is None
    assert sites(text, columns={"zone": "zone"}).zones == ["a", "b"]
    with refused("row 4", "names no zone"):
        sites(text + "5,5,\n", columns={"zone": "zone"})


@pytest.mark.parametrize("header", ["Customer", "tenant"])
def test_spellings_of_provider(contents, header):
    assert contents(f"page,{header}\na,films\n").providers == ["films"]
