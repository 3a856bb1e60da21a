"""The search of families: declared ranges, sampled hours, best replies and fictitious play."""

from typing import Annotated

import numpy as np
import pytest
from pydantic import Field

from agents import CacheMarket, SearchRange, bidding_strategy, mechanism
from agents.strategies import BIDDING
from market import InputError, Scenario, ScenarioWarning
from market.streams import stream
from runs import equilibrium, incentives
from runs.batch.pools import Execution
from runs.intervals import greatest_ratio
from runs.search.climbers import EvolutionClimber, SlopeClimber
from runs.search.equilibria import find_equilibrium
from runs.search.families import declared_family
from runs.search.meta_game import MetaGame
from runs.search.payoffs import Episode, Sampler, Tryout
from runs.search.profiles import choose_player
from runs.search.workspace import SearchOptions, Workspace
from runs.studies.findings import tiers
from tests.support import TINY, run, write_csv

QUICK = {"seeds": 2, "budget": 100, "progress": False}


def scenario(settings):
    return Scenario().with_settings(settings)


def test_ranges_come_from_markers_or_bounds_and_limits_are_never_passed():
    @bidding_strategy("many")
    class Many:
        marked: Annotated[float, Field(gt=0), SearchRange(1, 100, log=True)] = 10
        bounded: float = Field(0.5, ge=0, le=2)
        count: Annotated[int, Field(ge=1), SearchRange(1, 5)]
        pair: Annotated[list[Annotated[float, Field(le=3)]], SearchRange(0, 1)] = (0.1, 0.2)
        free: float = 7.0
        word: str = "left alone"

        def bid(self, view): ...

    family = declared_family(BIDDING.entries()["many"])
    middle = {"marked": 10, "bounded": 1, "count": 3, "pair": [0.5, 0.5]}
    assert family.strategy(np.full(5, 0.5)) == {"strategy": "many"} | middle
    far = {"marked": 1e8, "bounded": 2, "count": 17, "pair": [3, 3]}
    assert family.strategy(np.full(5, 4.0)) == {"strategy": "many"} | far
    low = family.strategy(np.full(5, -50.0))
    assert (low["marked"] > 0, low["bounded"], low["count"]) == (True, 0, 1)
    for ends in [(1, 1), (0, np.inf), ("a", "b"), (0, 1, True)]:
        with pytest.raises(InputError):
            SearchRange(*ends)


def test_a_climb_finds_the_best_mean_though_most_worlds_prefer_less():
    # Bidding x against a uniform rival wins (1 - x) with chance x. That is greatest at a half.
    rng = stream(0, "test")
    climb = EvolutionClimber(np.array([0.2]), (np.zeros(1), np.ones(1)), (0.2, 0.05), 60, 100, rng)
    while not climb.done:
        bids = climb.ask()[:, :, 0]
        climb.tell((1 - bids) * (bids > rng.random((100, 1))))
    assert climb.results[0] == pytest.approx([0.5], abs=0.05)


@pytest.mark.parametrize("bidders", [2, 5])
def test_small_steps_reach_the_first_price_equilibrium_of_uniform_values(bidders):
    # Vickrey (1961): each bids (n - 1) / n of its value. The second coordinate changes nothing.
    rng = stream(0, "test")
    ascent = SlopeClimber(np.array([0.1, 0.3]), (np.zeros(2), np.ones(2)), rng)
    for pace in np.geomspace(0.3, 0.02, 400):
        factors = ascent.ask()[:, :, 0]
        own, *rivals = rng.random((bidders, len(factors), 1))
        wins = factors * own > ascent.centres[-1][0] * np.max(rivals, axis=0)
        ascent.tell(own * (1 - factors) * wins, pace)
    assert ascent.result == pytest.approx([1 - 1 / bidders, 0.3], abs=0.03)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"market.mechanism": "entry_fee"},
        {"forecasts.default.method": "average", "warmup_hours": 2, "money.currency": "EUR"},
        {"market.district_size": 2, "catalogue.value_spread": 0.3, "forecasts.sp1.method": "noisy"},
        {"network.zone_size": 2, "catalogue.locality": 1, "forecasts.default.method": "pooled"},
        {"market.mechanism": "royalty", "network.zone_size": 2},
        {"market.mechanism": "entry_fee", "providers.sp2.two_names": True},
    ],
)
def test_a_sampled_hour_pays_what_it_pays_in_a_whole_run(settings, tmp_path):
    settings, half = TINY | {"hours": 5} | settings, {"strategy": "shade", "factor": 0.5}
    workspace = Workspace(scenario(settings), Execution(tmp_path, progress=False), 2, 2)
    game = MetaGame(workspace)
    player = choose_player(game.model)
    with workspace.open("incentives", None):
        tryouts = [Tryout(Episode(77, h, 1, {}), player, [player.honest, half]) for h in (4, 5)]
        sampled = np.array(Sampler(game).payoffs(tryouts))
    rows = run(seed=77, **settings, **{"providers.sp1": half}).providers
    assert sampled[:, 1] == pytest.approx(rows.query("provider == 'sp1' and hour > 3").utility)


def test_the_search_follows_a_factor_far_below_its_range(by_hand):
    # At best, a bids a thousandth of its value, and keeps 1000 - 1.
    market = by_hand({"a": [1000], "b": [1]}, {"market.mechanism": "pay_as_bid"})
    assert 995 < incentives(market, **QUICK).summary["best_utility"] <= 999


def test_waiting_for_the_last_round_beats_every_constant_factor(by_hand):
    # The rounds cost b's 9, 6 and 1. Only a bid that rises buys at the last price.
    results = incentives(by_hand({"a": [10], "b": [9, 6, 1]}, slots=3), **QUICK)
    assert (results.summary["truthful_utility"], results.summary["best_utility"]) == (1, 9)
    rounds = results.rounds.set_index("play")
    assert rounds.loc["honest", "price"].tolist() == [9, 6, 1]
    assert rounds.loc["deviating", "won_share"].tolist() == [0, 0, 1]


def test_a_plugin_is_tuned_and_a_broken_one_is_named_and_skipped(by_hand):
    @mechanism("password")
    class Password:
        def clear(self, auction):  # the nearer a's second bid is to 30, the less its first pays
            return [0], [min(9, abs(auction.bids[1, 0] - 30) / 10)]

    @bidding_strategy("knows")
    class Knows:
        word: Annotated[float, SearchRange(0, 20)] = 0

        def bid(self, view):
            return np.array([[10], [self.word]])

    @bidding_strategy("broken")
    class Broken:
        def bid(self, view):
            return 1 / 0

    market = by_hand({"a": [10, 1]}, {"market.mechanism": "password"})
    with pytest.warns(ScenarioWarning, match="'broken' is skipped.*ZeroDivisionError"):
        summary = incentives(market, **QUICK | {"budget": 400}).summary
    assert summary["best_strategy"] == {"strategy": "knows", "word": pytest.approx(30, abs=2)}
    assert list(summary["skipped"]) == ["broken"]
    settled = equilibrium(market, **QUICK).summary
    assert ("knows" in str(settled["profile"]), list(settled["skipped"])) == (True, ["broken"])


def test_a_covert_ring_gains_under_bundles_by_not_bidding_against_itself(by_hand):
    # Apart, a pays c's 8. If c stays out, it pays b's 3.
    market = by_hand({"a": [10], "b": [3], "c": [8]}, {"market.mechanism": "bundles"})
    results = incentives(market, ring=["a", "c"], covert=True, **QUICK)
    assert (results.summary["truthful_utility"], results.summary["best_utility"]) == (2, 7)
    replay = Scenario.from_file(results.folder / "replay.toml")
    assert replay.rings["a+c"].covert
    assert run(replay).operators.revenue.sum() == 3
    with pytest.raises(InputError, match="Only a ring"):
        incentives(market, covert=True)


def test_replay_plays_the_equilibrium_from_any_folder(tmp_path, monkeypatch):
    market = TINY | {"providers.sp2.share": 2, "rings.pair.members": ["sp1", "sp3"], "hours": 2}
    results = equilibrium(scenario(market), out=tmp_path / "o", **QUICK)
    monkeypatch.chdir(tmp_path)
    replay = Scenario.from_file("o/replay.toml")
    assert set(replay.providers) == {"sp1", "sp2", "sp3"}
    utility = [
        run(replay, seed).providers.groupby("provider").utility.sum()
        for seed in results.summary["fresh_seeds"]
    ]
    stored = results.parties.query("play == 'equilibrium' and metric == 'utility'")["mean"]
    assert stored.tolist() == pytest.approx(np.mean(utility, axis=0))
    assert len(results.starts) == 2


def test_a_game_with_no_rest_leads_with_no_equilibrium_found(by_hand):
    @mechanism("undercut")
    class Undercut:
        def clear(self, auction):  # the lower bid wins, for nothing
            bids = np.where(auction.bids[:, 0] > 0, auction.bids[:, 0], np.inf)
            return [int(bids.argmin()) if np.isfinite(bids).any() else -1], [0]

    market = by_hand({"a": [4], "b": [4]}, {"market.mechanism": "undercut"})
    summary = equilibrium(market, compare="bundles", **QUICK).summary
    assert summary["finding"].startswith("No equilibrium found under undercut")
    assert (summary["converged"], "raise" in summary["finding"]) == (False, False)


def test_a_guarantee_skips_the_search_only_within_its_proof(tmp_path):
    rules = [{"mechanism": "entry_fee", "fee_share": share} for share in (0.1, 0.4)]
    bundles = scenario(TINY | {"market.mechanism": "bundles"})
    results = equilibrium(bundles, compare=rules, out=tmp_path, **QUICK)
    answers = results.summary["mechanisms"]
    assert list(answers) == ["bundles", "entry_fee(fee_share=0.1)", "entry_fee(fee_share=0.4)"]
    assert results.summary["sampled_hours"] == 0
    replay = Scenario.from_file(tmp_path / answers["entry_fee(fee_share=0.1)"]["replay"])
    assert replay.market.parameters == {"fee_share": 0.1}
    workspace = Workspace(bundles, Execution(progress=False), 2, 2)
    for beyond in (
        {"market.replacement_price": 1},
        {"forecasts.sp1.method": "last_hour"},
        {"rings.r": {"members": ["sp1", "sp2"], "covert": True}},
    ):
        assert not MetaGame(workspace, beyond).truth_is_guaranteed


def test_private_values_are_shaded_to_raise_what_a_second_price_would(by_hand):
    more = {"market.mechanism": "pay_as_bid", "catalogue.value_spread": 0.25}
    market = by_hand({"": [1, 1]}, more | {"catalogue.providers": 2})
    found = equilibrium(market, **QUICK | {"budget": 8000}).summary["profile"]["sp1"]
    low, high = np.sort(np.exp(0.25 * stream(0, "test").standard_normal((2, 20_000))), axis=0)
    revenue = found["factor"] * high * ((1 + high**2) / 2) ** (found["by_weight"] / 2)
    assert revenue.mean() == pytest.approx(low.mean(), rel=0.08)


def test_a_warm_start_at_an_equilibrium_only_tests_it(by_hand):
    workspace = Workspace(by_hand({"a": [10, 8]}), Execution(progress=False), 2, 2)
    here, near = MetaGame(workspace), MetaGame(workspace, {"catalogue.scale": 2})
    with workspace.open("equilibrium", None):
        cold = find_equilibrium(here, SearchOptions(budget=500))
        warm = find_equilibrium(near, SearchOptions(budget=500), warm=cold)
        assert (cold.found, warm.found, len(warm.best.gains)) == (True, True, 2)


def test_a_fixed_world_takes_its_intervals_over_blocks_of_hours(by_hand, tmp_path):
    # Truthfully a pays 8 in each hour, for each user. At half its values it pays 4.
    users = [1, 2, 3, 6]
    rows = [(0, 0, hour, count) for hour, count in enumerate(users, 1)]
    points = write_csv(tmp_path / "hourly.csv", "x_m,y_m,hour,users", rows)
    market = by_hand({"a": [10, 8]}, {"demand.points": points}, hours=4)
    summary = incentives(market, candidates="shade", **QUICK).summary
    gains = 4 * 4 * np.square(users)  # as a run of four such hours. Backhaul grows with the users
    assert (summary["intervals_over"], summary["absolute_gain"]) == ("4 blocks of hours", 200)
    assert summary["absolute_gain_high"] >= gains.mean() + 3.18 * gains.std(ddof=1) / 2


@pytest.mark.parametrize("command", [incentives, equilibrium])
def test_no_trade_is_not_called_honesty(command, by_hand):
    market = by_hand({"a": [10]}, {"operators.net": {"strategy": "reserve", "price": 50}})
    finding = command(market, **QUICK).summary["finding"]
    assert ("nothing is traded" in finding, "honest" in finding) == (True, False)


@pytest.mark.parametrize("gains", [[0] * 12, [0.02] * 12, [0.05] + [0] * 11])
def test_the_interval_of_a_greatest_gain_covers_the_truth(gains):
    rng, covered = stream(0, "test"), 0
    for _ in range(600):
        staying = np.tile(rng.normal(1, 0.1, 20), (12, 1))
        above = np.array(gains)[:, None] * staying + rng.normal(0, 0.05, (12, 20))
        _, low, high = greatest_ratio(above, staying)
        covered += low <= max(gains) <= high
    assert covered / 600 > 0.93


def test_ranges_that_overlap_are_never_ranked():
    ranges = {"a": (1, 3), "b": (9, 10), "c": (2.5, 5), "d": (4.5, 6), "e": (0, 0.5)}
    assert tiers(ranges) == [["b"], ["a", "c", "d"], ["e"]]


def test_a_rings_name_never_replaces_another_ring():
    other = {"catalogue.providers": 4, ("rings", "sp1+sp2"): {"members": ["sp3", "sp4"]}}
    model = CacheMarket(scenario(TINY | other), seed=0)
    ring = choose_player(model, ring=["sp1", "sp2"])
    assert len(model.settings.with_settings(ring.changes(model.settings, ring.honest)).rings) == 2
