import numpy as np
import pytest

from market import InputError, Scenario
from tests.support import TINY, tiny

checks = pytest.importorskip("pettingzoo.test", reason="needs the extra rl")
from agents.environment import MarketEnv  # noqa: E402

SCENARIO = Scenario().with_settings(TINY)


def test_pettingzoos_own_checks():
    checks.parallel_api_test(MarketEnv(SCENARIO), num_cycles=10)
    checks.parallel_seed_test(lambda: MarketEnv(SCENARIO), num_cycles=10)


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
