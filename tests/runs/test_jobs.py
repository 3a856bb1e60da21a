"""General jobs and time limits, on a batch's pools and journal."""

import operator
import re
import signal
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

from agents import bidding_strategy
from agents.recording.tables import TableRecorder
from market import InputError, Scenario, ScenarioWarning, StrategyError
from runs import sweep
from runs.batch.checking import ScenarioChecker
from runs.batch.pools import Execution, open_pool
from runs.batch.runner import open_batch
from tests.support import TINY, TINY_FLAGS, tiny


@dataclass
class Welfare:
    key: str
    scenario: str
    seed: int

    def run(self, supplies):
        model = supplies.model(self.scenario, self.seed, 0, [TableRecorder()])
        model.run_model()
        return np.array([self.seed, model.totals.market["welfare"]])


@dataclass
class Broken:
    key: str

    def run(self, supplies):
        raise StrategyError(f"No {self.key}.")


@dataclass
class Stuck:
    key: str

    def run(self, supplies):
        return bool(re.match("(a+)+b", "a" * 80))  # compiled code, which no thread can interrupt


def batch_in(folder, **options):
    checker = ScenarioChecker()
    setting, resolved = checker.check(Scenario().with_settings(TINY), 0)
    meta = {"kind": "search", "request": "", "seeds": [0], "scenario": resolved}
    return open_batch(meta, checker, Execution(folder, **options)), setting.scenario


@pytest.mark.parametrize("jobs", [1, 2])
def test_jobs_give_their_values_in_order_and_are_not_done_twice(tmp_path, jobs):
    seeds = [2, 0, 2, 1]
    opening, scenario = batch_in(tmp_path, jobs=jobs)
    with opening as batch:
        values = batch.compute([Welfare(str(seed), scenario, seed) for seed in seeds], "Jobs")
        with pytest.raises(StrategyError, match="No luck"):
            batch.compute([Broken("luck")], "Jobs")
    assert values == [[seed, pytest.approx(tiny(seed).hours.welfare.sum())] for seed in seeds]
    with batch_in(tmp_path)[0] as batch:
        assert batch.compute([Broken(str(seed)) for seed in seeds], "Jobs") == values
        assert batch.compute([Welfare("luck", scenario, 2)], "Jobs") == values[:1]


def test_a_run_past_the_time_limit_fails_alone_and_its_plugin_is_named(tmp_path):
    @bidding_strategy("slow")
    class Slow:
        sleeps: float = 0

        def bid(self, view):
            time.sleep(self.sleeps)
            return view.net_values

    settings, vary = TINY | {"providers.sp1.strategy": "slow"}, {"providers.sp1.sleeps": [1e4, 0]}
    with pytest.warns(ScenarioWarning, match=r"1 of 2 runs.*limit of 4 s.*'slow'.*test_jobs\.py"):
        results = sweep(set=settings, vary=vary, out=tmp_path, time_limit=4)
    assert results.hours.delay_ms.equals(tiny().hours.delay_ms)


def test_compiled_code_is_stopped_at_the_time_limit_too(tmp_path):
    opening, _ = batch_in(tmp_path, time_limit=0.1)
    with opening as batch, pytest.raises(StrategyError, match=r"time limit of 0\.1 s"):
        batch.compute([Stuck("stuck")])


@pytest.mark.parametrize("limit", [0, -1, float("nan"), float("inf"), "long"])
def test_a_time_limit_is_a_number_of_seconds(limit):
    with pytest.raises(InputError, match="time_limit"):
        Execution(time_limit=limit)


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_pool_maps_any_function_in_order_and_raises_a_failure(jobs):
    with open_pool(Execution(jobs=jobs), shared=10) as pool:
        assert pool.map(operator.mul, iter(range(30)), 30, "", "") == list(range(0, 300, 10))
        with pytest.raises(StrategyError, match="TypeError"):
            pool.map(operator.mul, [1, None], 2, "", "")


@pytest.fixture
def ctrl_c_works():
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, usual)


@pytest.mark.parametrize("fate", ["SystemError", "lost"])
@pytest.mark.parametrize("command", ["run", "sweep", "equilibrium"])
def test_ctrl_c_stops_a_command_whatever_becomes_of_it(cli, ctrl_c_works, command, fate):
    hours = []

    @bidding_strategy("compiled")
    class LikeCompiledCode:
        def bid(self, view):
            hours.append(view.hour)
            try:
                if len(hours) == 1:
                    signal.raise_signal(signal.SIGINT)
            except KeyboardInterrupt as stop:
                if fate == "SystemError":
                    raise SystemError("returned a result with an exception set") from stop
            return view.net_values

    Path("s.toml").write_text("seeds = 3" if command == "sweep" else "seed = 0")
    flags = [*TINY_FLAGS, "--set", "providers.sp1.strategy=compiled"]
    status, out, err = cli(command, "s.toml", *flags, *([] if command == "run" else ["--jobs", 1]))
    assert (status, out) == (1, "")
    assert re.search(r"Interrupted\. It was in the bidding strategy 'compiled' .*test_jobs", err)
    assert ("the same command resumes" in err) == (command != "run")
