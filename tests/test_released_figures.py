"""The same scenario and seed give the figures that release 1.0.0 gave.

The tables in stored/figures were written by that release, from `tables_of` below. Never rewrite
them from a later one.
"""

from functools import cache
from pathlib import Path

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from agents import mechanism
from runs import load_plugin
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


@cache
def stored(name):
    return pd.read_parquet(HERE / "stored" / "figures" / f"{name}.parquet")


@pytest.mark.parametrize("case", CASES)
def test_a_released_scenario_gives_the_released_figures(case):
    for name, found in tables_of(case).items():
        expected = stored(name).query("case == @case").drop(columns="case").reset_index(drop=True)
        if case != "bound":
            expected = expected.drop(columns="bound_delay_ms", errors="ignore")
        found = found[list(expected)].astype(expected.dtypes)
        # Identical bundles tie, so the processor's rounding decides the order of their rows.
        if "bundles" in case and name == "awards":
            keys = ["hour", "provider", "block", "station"]
            found, expected = (t.sort_values(keys, ignore_index=True) for t in (found, expected))
        # Under pay_as_bid, utility is the rounding error of amounts in the millions.
        assert_frame_equal(found, expected, rtol=1e-9, atol=1e-9 + 1e-6 * (name == "providers"))
