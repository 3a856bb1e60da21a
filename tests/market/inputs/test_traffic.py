"""The files of tests/cases/traffic, played by one cache with room for everything."""

import csv

import pytest

from agents import CacheMarket
from tests.market.inputs.helpers import CASES, refused

TRAFFIC = CASES.parent / "traffic"
EXPECTED = {
    row["file"]: row for row in csv.DictReader((TRAFFIC / "expected.csv").read_text().split())
}


def played(row):
    settings = {"market.mechanism": "lru", "network.capacity_gb": 1000}
    if row["setting"]:
        key, value = row["setting"].split("=")
        settings[key] = float(value)
    model = CacheMarket(TRAFFIC / row["file"], seed=0, **settings)
    model.run_model()
    return model.results.hours


@pytest.mark.filterwarnings("ignore::market.ScenarioWarning")
@pytest.mark.parametrize("name", [name for name, row in EXPECTED.items() if row["requests"]])
def test_what_a_cache_makes_of_each_log(name):
    hours = played(EXPECTED[name])
    found = {
        "requests": hours.requests.sum(),
        "hits": (hours.requests * hours.hit_ratio).sum(),
        "sent_mb": 1000 * hours.sent_gb.sum(),
        "saved_mb": 1000 * hours.backhaul_saved_gb.sum(),
    }
    assert found == pytest.approx({key: float(EXPECTED[name][key]) for key in found}, rel=1e-9)


@pytest.mark.parametrize("name", [name for name, row in EXPECTED.items() if not row["requests"]])
def test_a_log_of_parts_that_cannot_be_told_apart_is_refused(name):
    with refused("status 206", "neither a range nor the content's size", "Content-Range"):
        played(EXPECTED[name])
