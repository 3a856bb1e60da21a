"""The same scenario and seed give the figures that releases 1.0.0 and 1.1.0 gave.

The tables in stored/figures-1.0 and stored/figures-1.1 were written by those releases, from
`tables_of` and `scorecard_of` below. Never rewrite them from a later one. Where a default has
changed since, the scenario spells the old one out, as the changelog says to.
"""

from functools import cache
from pathlib import Path

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from agents import mechanism
from market import Scenario
from market.config.scenario import DAILY_USERS_PER_KM2
from runs import compare, load_plugin
from tests.support import TINY, run

HERE = Path(__file__).parent
TABLES = ("hours", "providers", "operators", "awards")
BIDDING = ("shade", "noisy", "cap", "demand_reduction", "budget", "ucb", "exp3")
SMALL = TINY | {"network.stations": 6, "catalogue.contents": 400, "hours": 4}
FEES = {"market.replacement_price": 2}
RESERVE = {"operators.mno1": {"strategy": "reserve", "price": 0.5}}
RING = {"rings.r": {"members": ["sp3", "sp1"], "strategy": "shade", "factor": 0.6}}
TWISTS = {
    "plain": {},
    "fees": FEES,
    "reserve and fees": RESERVE | FEES,
    "ring": RING | {"providers.sp2.value_weight": 2, "providers.sp2.share": 2},
    "withhold": {"operators.mno2.strategy": "withhold", "delay.choosing_ms": 20},
    "idle hour": {"demand.users_per_km2": [900, 0, 900], "providers.sp1.strategy": "cap"},
}
CASES = {
    f"{name}, {twist}": SMALL | {"market.mechanism": name} | settings
    for name in ("matching", "pay_as_bid", "bundles", "greedy", "most_popular", "none")
    for twist, settings in TWISTS.items()
}
CASES |= {
    f"{name}, {strategy}": SMALL
    | FEES
    | {"market.mechanism": name, "providers.sp1.strategy": strategy}
    for name in ("matching", "bundles")
    for strategy in BIDDING
}
CASES |= {
    "districts": SMALL | FEES | {"market.district_size": 2, "providers.sp2.strategy": "cap"},
    "accuracy": SMALL | {"market.accuracy": 5, "network.layout": "random"},
    "ascending": SMALL | RESERVE | {"market.solver": "ascending"},
    "new block sizes": TINY | FEES | {"hours": 50, "operators.default.strategy": "block_learner"},
    "bound": SMALL | {"record.bound": True},
    "plug-ins": SMALL
    | RESERVE
    | {
        "market.mechanism": "split_the_difference",
        "providers.sp1.strategy": "patient",
        "operators.mno2": {"strategy": "peak_squeeze", "busy_hours": [2]},
    },
    "a plug-in of bundles": SMALL | RESERVE | RING | {"market.mechanism": "first_price_bundles"},
    "the paper's day": {"hours": 2, "providers.sp1.strategy": "shade"},
    "the paper's day in bundles": {"hours": 2, "market.mechanism": "bundles"},
    "many bundles": {"hours": 1, "market.mechanism": "bundles", "market.block_gb": 6} | RESERVE,
}
RELEASE = dict.fromkeys(CASES, "1.0")

CITY = {
    "network.roaming": False,
    "delay.backhaul": "station",
    "delay.backhaul_base_ms": 30,
    "delay.backhaul_ms": 1,
    "delay.downlink_ms": 5,
    "money": {"per_request_second": 0.01, "backhaul_per_gb": 0.02, "storage_per_gb_month": 0.1},
    "catalogue.value_spread": 0.3,
    "warmup_hours": 1,
}
LOG = {key: value for key, value in SMALL.items() if not key.startswith("catalogue.")} | {
    "catalogue.file": str(HERE / "cases" / "requests.log"),
    "demand.users_per_km2": DAILY_USERS_PER_KM2,
    "forecasts.default.method": "perfect",
    "network.capacity_gb": 0.02,
    "market.block_gb": 0.005,
}
COVERT = {"rings.r": RING["rings.r"] | {"covert": True}}
FEW_REQUESTS = {"catalogue.scale": 0.05}
SELLERS = {"bundles": {}, "entry_fee": {"market.fee_share": 0.6}, "posted": {"market.price": 0.5}}
EVICTION = ("lru", "lfu", "s3fifo")
CASES |= {
    f"{name} of bundles, {twist}": SMALL | {"market.mechanism": name} | SELLERS[name] | settings
    for name in ("entry_fee", "posted")
    for twist, settings in TWISTS.items()
}
CASES |= {
    f"{name} of bundles, {twist}": base | {"market.mechanism": name} | own
    for name, own in SELLERS.items()
    for twist, base in {"covert ring": SMALL | COVERT, "city": SMALL | CITY, "log": LOG}.items()
}
CASES |= {
    f"{name}, {twist}": base | {"market.mechanism": name}
    for name in (*EVICTION, "matching", "greedy")
    for twist, base in {
        "few requests": SMALL | FEW_REQUESTS,
        "city": SMALL | FEW_REQUESTS | CITY,
        "log": LOG,
    }.items()
}
CASES |= {
    f"{name}, forecast {method}, {twist}": base
    | {"market.mechanism": name, "forecasts.default.method": method}
    for name in ("matching", "bundles")
    for method in ("last_hour", "average", "noisy")
    for twist, base in {"fees": SMALL | FEES, "log": LOG}.items()
}
CASES["matching, covert ring"] = SMALL | COVERT
SCORECARDS = {"plain": SMALL | FEW_REQUESTS, "city": SMALL | FEW_REQUESTS | CITY}


def tables_of(case):
    load_plugin(HERE.parent / "examples" / "plugin.py")

    @mechanism("first_price_bundles")
    class FirstPriceBundles:
        lots = "bundles"

        def clear(self, auction):
            winners = auction.match().winners
            return winners, auction.winning_bids(winners)

    results = run(seed=7, **CASES[case])
    return {name: getattr(results, name) for name in TABLES}


def scorecard_of(case, folder):
    scenario = Scenario.from_dict({}).with_settings(SCORECARDS[case] | {"seed": 7})
    return compare(scenario, honest=True, seeds=2, jobs=1, out=folder).scorecard


@cache
def stored(release, name):
    return pd.read_parquet(HERE / "stored" / f"figures-{release}" / f"{name}.parquet")


def released(case, name, release):
    rows = stored(release, name)
    return rows[rows.case == case].drop(columns="case").reset_index(drop=True)


@pytest.mark.parametrize("case", CASES)
def test_a_released_scenario_gives_the_released_figures(case):
    for name, found in tables_of(case).items():
        expected = released(case, name, RELEASE.get(case, "1.1"))
        if case != "bound":
            expected = expected.drop(columns="bound_delay_ms", errors="ignore")
        found = found[list(expected)].astype(expected.dtypes)
        # Identical bundles tie, so the processor's rounding decides the order of their rows.
        if "bundles" in case and name == "awards":
            keys = ["hour", "provider", "block", "station"]
            found, expected = (t.sort_values(keys, ignore_index=True) for t in (found, expected))
        # Under pay_as_bid, utility is the rounding error of amounts in the millions.
        assert_frame_equal(found, expected, rtol=1e-9, atol=1e-9 + 1e-6 * (name == "providers"))


@pytest.mark.parametrize("case", SCORECARDS)
def test_an_honest_comparison_gives_the_released_scorecard(case, tmp_path):
    expected = released(case, "scorecard", "1.1").set_index("mechanism")
    expected = expected.select_dtypes("number").dropna(axis="columns", how="all")
    for name in expected.filter(regex="_(low|high)$"):  # that release let some leave the possible
        if "_over_" not in name and not name.startswith(("profit", "utility")):
            expected[name] = expected[name].clip(0, 1 if "ratio" in name else None)
    found = scorecard_of(case, tmp_path / "out").set_index("mechanism")
    found = found.loc[expected.index, list(expected)].where(expected.notna())
    assert_frame_equal(found, expected, rtol=1e-9, atol=1e-6, check_dtype=False)
