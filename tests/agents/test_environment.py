import pickle
from copy import deepcopy

import numpy as np
import pytest

from agents import bidding_strategy
from market import InputError, Scenario
from tests.support import TINY, tiny

checks = pytest.importorskip("pettingzoo.test", reason="needs the extra rl")
from agents.environment import MarketEnv  # noqa: E402

SCENARIO = Scenario().with_settings(TINY)


@pytest.mark.parametrize("mode", ["hour", "auction"])
@pytest.mark.parametrize("operators", [[], ["mno1", "mno2"]])
def test_pettingzoos_own_checks(mode, operators):
    checks.parallel_api_test(MarketEnv(SCENARIO, mode=mode, operators=operators), num_cycles=80)
    checks.parallel_seed_test(lambda: MarketEnv(SCENARIO, mode=mode, operators=operators), 80)


def test_a_policy_earns_what_the_same_strategy_earns_in_a_run():
    others = {"providers.sp2.value_weight": 2, "providers.sp3.strategy": "noisy"}
    env, rewards = MarketEnv(SCENARIO.with_settings(others), providers=["sp2"]), []
    env.reset(seed=4)
    while env.agents:
        seen, reward, *_ = env.step({"sp2": np.array([0.5], np.float32)})
        assert env.observation_space("sp2").contains(seen["sp2"])
        rewards.append(reward["sp2"])
    rows = tiny(4, **others, **{"providers.sp2.strategy": "shade"}).providers
    assert rewards == rows[rows.provider == "sp2"].utility.tolist()


def test_episodes_after_a_seeded_one_differ_but_repeat():
    def seeds():
        env = MarketEnv(SCENARIO)
        return [env.reset(seed) and env.model.world.seed for seed in (7, None, None)]

    assert seeds() == seeds()
    assert len(set(seeds())) == 3


@pytest.mark.parametrize("action", [np.nan, -1, 3, None, [1, 1]])
def test_a_bad_action_is_refused(action):
    env = MarketEnv(SCENARIO, providers=["sp1"])
    env.reset()
    with pytest.raises(InputError, match="action of sp1"):
        env.step({"sp1": action})


def late_bids(seen):
    """A rule that needs the round, the reserves and the prices. It takes a view or a dict."""
    get = seen.get if isinstance(seen, dict) else lambda key: np.nan_to_num(getattr(seen, key))
    margin = (0.2 + 0.7 * get("progress")) * (get("net_values") - get("reserves"))
    return get("reserves") + margin + 0.01 * (get("prices") + get("past_prices") - get("spent") / 9)


def play(env, seen, terms=(5, 1, 0), steps=np.inf):
    earned = dict.fromkeys(env.possible_agents, 0)
    while env.agents and (steps := steps - 1) >= 0:
        assert all(env.observation_space(name).contains(seen[name]) for name in env.agents)
        actions = {n: late_bids(seen[n]) if n.startswith("sp") else terms for n in env.agents}
        seen, rewards, *_ = env.step(actions)
        earned = {name: earned[name] + rewards[name] for name in earned}
    return seen, earned


@pytest.mark.parametrize(
    "more",
    [
        {},
        {"market.replacement_price": 2, "market.district_size": 2},
        {"market.mechanism": "entry_fee", "providers.sp3.strategy": "noisy"},
        {"forecasts.default.method": "average", "warmup_hours": 2, "hours": 5},
    ],
)
def test_a_policy_by_auction_earns_what_the_same_strategy_earns_in_a_run(more):
    bidding_strategy("late")(type("Late", (), {"bid": lambda self, view: late_bids(view)}))
    more = more | {"operators.mno1": {"strategy": "reserve", "price": 0.2}}
    env = MarketEnv(SCENARIO.with_settings(more), providers=["sp2"], mode="auction")
    _, earned = play(env, env.reset(seed=4)[0])
    rows = tiny(4, **more, **{"providers.sp2.strategy": "late"}).providers
    assert earned["sp2"] == rows[rows.provider == "sp2"].utility.cumsum().iloc[-1] != 0


@pytest.mark.parametrize("mode", ["hour", "auction"])
@pytest.mark.parametrize(
    ("terms", "table"),
    [
        ((5, 1, 0.3), {"strategy": "reserve", "price": 0.3}),
        ((2, 0.5, 0), {"strategy": "withhold", "block_gb": 2}),
    ],
)
def test_an_operator_earns_what_the_same_strategy_earns_in_a_run(mode, terms, table):
    env = MarketEnv(SCENARIO, providers=[], operators=["mno1"], mode=mode)
    _, earned = play(env, env.reset(seed=4)[0], terms)
    rows = tiny(4, **{"operators.mno1": table}).operators.query("operator == 'mno1'")
    assert earned["mno1"] == pytest.approx(rows.revenue.sum(), rel=1e-12)


@pytest.mark.parametrize("steps", [0, 3, 6, 8])
@pytest.mark.parametrize("clone", [deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_in_mid_hour_goes_on_to_the_same_results(clone, steps):
    others = {"providers.sp3.strategy": "noisy", "providers.sp2.strategy": "exp3"}
    scenario = SCENARIO.with_settings(others | {"market.replacement_price": 2})
    env = MarketEnv(scenario, providers=["sp1"], operators=["mno2"], mode="auction")
    seen, _ = play(env, env.reset(seed=1)[0], steps=steps)
    copy = clone(env)
    assert play(env, seen)[1] == play(copy, seen)[1]
    assert env.model.results.awards.equals(copy.model.results.awards)


def test_bids_may_be_given_by_block_or_by_lot_and_bad_ones_are_refused():
    env = MarketEnv(SCENARIO, providers=["sp1"], mode="auction")
    env.reset(seed=0)
    blocks, lots = env.action_space("sp1").shape
    for action in (None, np.nan, np.ones((blocks + 1, lots)), np.ones((1, 1, lots)), "x"):
        with pytest.raises(InputError, match="action of sp1"):
            env.step({"sp1": action})
    env.step({"sp1": 1e9 * np.eye(blocks)[:, [2]]})
    while env.agents:
        env.step({"sp1": 1e9 * np.eye(lots)[3]})
    won = env.model.results.awards.query("provider == 'sp1'")
    assert won.block.iloc[0] == 3
    assert set(won.station.iloc[1:]) == {"s4"}
    with pytest.raises(InputError, match="max_blocks"):
        MarketEnv(SCENARIO, mode="auction", max_blocks=2).reset()
