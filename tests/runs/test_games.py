"""Textbook games, whose equilibria are known."""

import numpy as np
import pytest

from runs.search.fictitious import recent_mixture
from runs.search.games import Game
from runs.search.profiles import parts_of


def symmetric(table):
    table = np.array(table, float)
    return Game([2], len(table), lambda plays: [table[p.strategy, p.field[0][0]] for p in plays])


def two_sided(rows, columns):
    tables = np.array(rows, float), np.array(columns, float).T

    def simulate(plays):
        return [tables[p.group][p.strategy, p.field[1 - p.group][0]] for p in plays]

    return Game([1, 1], len(rows), simulate)


@pytest.mark.parametrize(
    ("game", "mixtures", "cycled"),
    [
        (symmetric([[3, 0], [5, 1]]), [{1: 1}], False),  # prisoner's dilemma
        (symmetric([[1, 1], [1, 1]]), [{0: 1}], False),  # all ties
        (symmetric([[0, 2], [1, 2]]), [{1: 1}], False),  # a tie that is a trap
        (symmetric([[-2, 2], [0, 1]]), [{0: 1 / 3, 1: 2 / 3}], True),  # hawk and dove
        (symmetric([[0, -1, 2], [1, 0, -1], [-2, 1, 0]]), [{0: 0.25, 1: 0.5, 2: 0.25}], True),
        (symmetric([[-2, 2, 0], [0, 1, 0], [-0.1, 1.9, 1]]), [{2: 1}], True),  # beyond the cycle
        (
            two_sided([[2, -1], [-1, 1]], [[-1, 1], [1, -1]]),
            [{0: 0.5, 1: 0.5}, {0: 0.4, 1: 0.6}],
            True,
        ),
        (two_sided([[1, 0], [2, 1]], [[2, 1], [1, 0]]), [{1: 1}, {0: 1}], False),
    ],
)
def test_small_games(game, mixtures, cycled):
    solution = game.solve()
    assert (solution.cycled, solution.converged) == (cycled, True)
    assert solution.mixtures == [pytest.approx(mixture) for mixture in mixtures]


def test_the_volunteers_dilemma_of_five():
    def payoff(play):  # strategy 1 volunteers, at a cost of 0.2
        return 0.8 if play.strategy else float(any(play.field[0]))

    solution = Game([5], 2, lambda plays: [payoff(play) for play in plays]).solve()
    assert solution.mixtures[0][0] == pytest.approx(0.2 ** (1 / 4))


def test_cournot_asks_for_few_profiles_and_none_twice():
    asked = []

    def simulate(plays):
        asked.extend(plays)
        return [p.strategy * (30.1 - p.strategy - p.field[0][0]) for p in plays]

    assert Game([2], 31, simulate).solve().mixtures == [{10: 1}]
    assert len(set(asked)) == len(asked) < 31**2 / 4


@pytest.mark.parametrize("seed", range(30))
def test_nobody_gains_by_leaving_the_solution_of_a_random_game(seed):
    table = np.random.default_rng(seed).random((5, 5))
    mixture = symmetric(table).solve().mixtures[0]
    x = np.array([mixture.get(strategy, 0) for strategy in range(5)])
    assert (table @ x).max() == pytest.approx(x @ table @ x)


@pytest.mark.parametrize("seed", range(20))
def test_the_solution_is_one_of_those_that_nashpy_finds(seed):
    nashpy = pytest.importorskip("nashpy")
    rows, columns = np.random.default_rng(seed).random((2, 3, 3))
    columns = columns if seed % 2 else 0.2 * columns - rows  # nearly zero-sum, so mostly mixed
    solution = two_sided(rows, columns).solve(start=seed % 3)
    ours = [[mixture.get(strategy, 0) for strategy in range(3)] for mixture in solution.mixtures]
    theirs = nashpy.Game(rows, columns).vertex_enumeration()  # by supports, rounding loses some
    assert any(np.allclose(ours, pair, atol=1e-6) for pair in theirs)


def test_mixtures_of_recent_replies_near_the_equilibrium_that_nashpy_finds():
    nashpy = pytest.importorskip("nashpy")
    table = np.array([[0, -1, 2], [1, 0, -1], [-2, 1, 0]])
    replies = [{"strategy": "0"}]
    for _ in range(600):
        chances = np.zeros(3)
        for part, chance in parts_of(recent_mixture(replies)):
            chances[int(part["strategy"])] = chance
        replies.append({"strategy": str(np.argmax(table @ chances))})
    [(expected, _)] = nashpy.Game(table).support_enumeration()
    assert chances == pytest.approx(expected, abs=0.1)
