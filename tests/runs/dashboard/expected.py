"""Figures from runs made without the page."""

import pytest

from agents import CacheMarket

SHADER = {"providers.sp1": {"strategy": "shade", "factor": 0.5}}


def run(hours, scenario=None, /, **settings):
    model = CacheMarket(scenario, **{"seed": 0} | settings)
    for _ in range(hours):
        model.step()
    return model.results


def totals(table, side, column):
    return pytest.approx(table.groupby(side)[column].sum().to_dict())


def standing(results):
    """What the view against honesty lists: utility, income and delay."""
    operators = results.operators.groupby("operator")[["revenue", "fee"]].sum().sum(axis=1)
    utility = results.providers.groupby("provider")["utility"].sum()
    return {**utility, **operators, "All users": results.hours["delay_ms"].mean()}


def assert_shows(tab, live, twin):
    live, twin = standing(live), standing(twin)
    assert tab.column(".cm-honesty", "live") == pytest.approx(live)
    assert tab.column(".cm-honesty", "truthful") == pytest.approx(twin)
    differences = {name: live[name] - twin[name] for name in live}
    assert tab.column(".cm-honesty", "difference") == pytest.approx(differences, abs=1e-3)
