"""The families that searches use, and mixed strategies."""

from types import SimpleNamespace

import numpy as np
import pytest

from agents.strategies import BIDDING
from market import InputError
from tests.support import tiny


def bids(name, net_values, reserves=0.0, progress=0.0, owners=0, **settings):
    entry, values = BIDDING.entries()[name], np.array(net_values, dtype=float)
    view = SimpleNamespace(
        net_values=values,
        reserves=np.zeros(values.shape[1]) + reserves,
        owners=np.zeros(len(values), int) + owners,
        progress=progress,
        zone="all",
        hour=1,
        value_weight=4.0,
        stake=18.0,
        scale=1.0,
    )
    return entry.build(entry.check(settings, ())).bid(view)


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, [[8, 4], [4, 2]]),
        ({"factor": 0.5, "reserves": 2}, [[5, 3], [3, 0]]),
        ({"by_round": [0.1, 0.4, 1], "progress": 0.25}, [[1.6, 0.8], [0.8, 0.4]]),
        ({"by_value": [1]}, [[9.6, 4.8], [2.4, 1.2]]),  # the typical margin is 80 / 12
        ({"by_rank": [-1]}, [[8, 4], [2, 1]]),
        ({"by_lot": [0.5]}, [[8, 6], [4, 3]]),
        ({"poor_lots": 0.25}, [[8, 2], [4, 1]]),  # the second lot is worth half of the first
        ({"poor_lots": 16, "reserves": 1}, [[8, 5.5], [4, 2.5]]),  # held to the ceiling
        ({"by_weight": -2, "usual_weight": 4 / 3}, [[1.6, 0.8], [0.8, 0.4]]),  # (1 + 3²) / 2 = 5
        ({"by_stake": [3, -0.5], "usual_stake": 4.5}, [[4, 2], [2, 1]]),
        ({"factor": 9, "ceiling": 1.25}, [[10, 5], [5, 2.5]]),
    ],
)
def test_each_setting_of_the_curve_by_hand(settings, expected):
    assert bids("shading_curve", [[8, 4], [4, 2]], **settings) == pytest.approx(np.array(expected))


def test_a_ring_withholds_the_bids_that_its_members_would_pay_for():
    values, ring = [[9, 6, 3], [6, 4, 2], [3, 2, 1]], {"owners": [0, 1, 1], "spacing": 1}
    found = bids("ring_curve", values, elsewhere=0.5, partners=2, **ring)
    assert found == pytest.approx(np.array([[9, 3, 1.5], [6, 8, 2], [3, 2, 2]]))


@pytest.mark.parametrize(("each", "low", "high"), [("hour", 0.15, 0.35), ("run", 0, 1)])
def test_a_mixture_draws_by_its_probabilities(each, low, high):
    idle = {"strategy": "shade", "factor": 0, "probability": 0.75}
    mixture = [{"strategy": "truthful", "probability": 0.25}, idle]
    table = {"strategy": "mixed", "mixture": mixture, "draw_each": each}
    rows = tiny(hours=100, **{"catalogue.providers": 1, "providers.sp1": table}).providers
    share = (rows.slots > 0).mean()
    assert low <= share <= high
    assert (share in (0, 1)) == (each == "run")


def test_an_operator_draws_its_terms_once_a_day():
    terms = [{"strategy": "sale_terms", "block_multiple": n, "probability": 0.5} for n in (1, 2)]
    table = {"strategy": "mixed", "mixture": terms}
    rows = tiny(hours=144, **{"operators.mno1": table}).operators.query("operator == 'mno1'")
    by_day = rows.proposed_gb.to_numpy().reshape(6, 24)
    assert (set(by_day[:, 0]), np.ptp(by_day, axis=1).max()) == ({5, 10}, 0)


@pytest.mark.parametrize(
    ("part", "message"),
    [
        ({"strategy": "shade", "probability": 0.5}, "add up to 0.5"),
        ({"strategy": "shade"}, "probability has no default"),
        ({"strategy": "shad", "probability": 1}, "Did you mean 'shade'"),
        ({"strategy": "shade", "factor": -1, "probability": 1}, "mixture.1.factor"),
    ],
)
def test_a_bad_mixture_is_refused(part, message):
    with pytest.raises(InputError, match=message):
        tiny(**{"providers.sp1": {"strategy": "mixed", "mixture": [part]}})
