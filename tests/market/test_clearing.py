import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from scipy.optimize import linear_sum_assignment

from market import InputError, clear
from market.clearing import quantise
from tests.support import best_total

solvers = pytest.mark.parametrize("solver", ["fast", "ascending"])
shapes = array_shapes(min_dims=2, max_dims=2, min_side=1, max_side=5)
tied = arrays(float, shapes, elements=st.integers(-2, 4), fill=st.nothing())
untidy = arrays(float, shapes, elements=st.floats(-50, 100), fill=st.nothing())


def assert_optimal_with_vcg_prices(bids, outcome, total_of):
    sold = np.flatnonzero(outcome.winners >= 0)
    rows = outcome.winners[sold]
    assert len(set(rows)) == len(rows)
    assert (bids[rows, sold] > 0).all()
    total = total_of(bids)
    assert bids[rows, sold].sum() == pytest.approx(total, abs=1e-8)
    expected = np.zeros(bids.shape[1])
    for row, slot in zip(rows, sold, strict=True):
        expected[slot] = total_of(np.delete(bids, row, axis=0)) - (total - bids[row, slot])
    assert outcome.prices == pytest.approx(expected, abs=1e-8)


@solvers
@pytest.mark.parametrize(
    ("bids", "winners", "prices"),
    [
        ([[12, 4, 2], [8, 7, 6], [7, 5, 2]], [0, 2, 1], [3, 1, 0]),
        ([[30, 15, 6], [20, 10, 4], [10, 5, 2]], [0, 1, 2], [13, 3, 0]),
        ([[0, -1]], [-1, -1], [0, 0]),
        (np.empty((0, 2)), [-1, -1], [0, 0]),
        (np.empty((2, 0)), [], []),
    ],
)
def test_worked_examples(solver, bids, winners, prices):
    outcome = clear(bids, solver=solver)
    assert outcome.winners.tolist() == winners
    assert outcome.prices.tolist() == prices


@solvers
@settings(max_examples=300)
@given(bids=tied | untidy, seed=st.integers(0, 99))
def test_equals_brute_force(solver, bids, seed):
    assert_optimal_with_vcg_prices(bids, clear(bids, solver=solver, seed=seed), best_total)


@solvers
@pytest.mark.parametrize("shape", [(120, 12), (12, 40), (25, 25)])
@pytest.mark.parametrize("levels", [None, 5])
def test_equals_scipy_on_large_tables_of_nearly_one_rank(solver, shape, levels):
    def scipy_total(bids):
        bids = np.maximum(bids, 0)
        return bids[linear_sum_assignment(bids, maximize=True)].sum()

    rng = np.random.default_rng(1)
    for seed in range(5):
        bids = np.outer(*map(rng.random, shape)) * rng.uniform(0.8, 1, shape) - 0.05
        bids = bids if levels is None else np.floor(bids * levels)
        assert_optimal_with_vcg_prices(bids, clear(bids, solver=solver, seed=seed), scipy_total)


@solvers
@given(bids=tied, data=st.data())
def test_reserves_give_the_least_prices_that_clear_above_them(solver, bids, data):
    reserves = data.draw(arrays(float, bids.shape[1], elements=st.integers(0, 3)))
    outcome = clear(bids, solver=solver, reserves=reserves)
    outcome.prices -= reserves * (outcome.winners >= 0)
    assert_optimal_with_vcg_prices(bids - reserves, outcome, best_total)


@solvers
def test_ties_favour_no_row(solver):
    wins = np.zeros(6)
    for seed in range(600):
        wins[clear(np.ones((6, 2)), solver=solver, seed=seed).winners] += 1
    assert wins == pytest.approx(200, abs=40)  # 3.5 standard deviations


def test_the_ascending_solver_counts_its_graphs():
    assert clear([[5, 0], [0, 5]], solver="ascending").iterations == 1
    assert clear([[5], [3]], solver="ascending").iterations == 2  # one rise, from 0 to 3


def test_bids_round_down_to_a_share_of_the_largest():
    bids = np.array([[1.0, 0.3, 0.29], [0.09, -4, 0.999]])
    quantise(bids, 10)
    assert bids == pytest.approx(np.array([[1, 0.3, 0.2], [0, 0, 0.9]]))
    assert bids[0, 0] - bids[1, 2] == bids[0, 1] - bids[0, 2]  # exactly, so that ties are ties


@pytest.mark.parametrize(
    "bids", [[[1, np.nan]], [[np.inf]], [[-np.inf]], [1, 2], [[1], [1, 2]], [["x"]], [[1e308]]]
)
def test_unusable_bids_are_refused(bids):
    with pytest.raises(InputError, match="bids"):
        clear(bids)
