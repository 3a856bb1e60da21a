"""Figures from runs made without the page."""

import numpy as np
import pytest

from agents import CacheMarket
from market import Scenario

SMALL = Scenario().with_settings(
    {"seed": 0, "network.stations": 6, "network.capacity_gb": 160, "catalogue.contents": 600}
)
SHADER = {"providers.sp1": {"strategy": "shade", "factor": 0.5}}


def run(hours, scenario=None, /, **settings):
    model = CacheMarket(scenario, **{"seed": 0} | settings)
    for _ in range(hours):
        model.step()
    return model.results


def totals(table, side, column):
    return pytest.approx(table.groupby(side)[column].sum().to_dict())


def standing(results):
    """What "Who gains" lists: utility, profit, their sum, delay and hits."""
    operators = results.operators.groupby("operator")["profit"].sum()
    utility = results.providers.groupby("provider")["utility"].sum()
    hours = results.hours.dropna(subset="delay_ms")
    weights = hours["requests"] if results.meta["means_over"] == "requests" else None
    means = {name: np.average(hours[name], weights=weights) for name in ("delay_ms", "hit_ratio")}
    users = {"Delay": means["delay_ms"], "Served from a cache": 100 * means["hit_ratio"]}
    money = results.meta["scenario"].get("money", {"currency": "request-ms"})
    both = {f"Both sides together ({money['currency']})": utility.sum() + operators.sum()}
    return {**utility, **operators, **both, **users}


def best_losing_bids(bids):
    """From one auction's rows of `record.bids`: each lot's best bid by a block that won nothing."""
    has_won = bids.groupby(["provider", "block"])["won"].transform("any")
    return bids[~has_won].groupby("lot")["bid"].max().to_dict()


def assert_shows(tab, live, twin):
    live, twin = standing(live), standing(twin)
    assert tab.column(".cm-gains", "live") == pytest.approx(live)
    assert tab.column(".cm-gains", "twin") == pytest.approx(twin)
    differences = {name: live[name] - twin[name] for name in live}
    assert tab.column(".cm-gains", "difference") == pytest.approx(differences, abs=1e-3)
