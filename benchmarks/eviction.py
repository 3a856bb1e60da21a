"""Eviction rules against libCacheSim on one trace, and how they scale.

Both start from a trace that is ready to play: ours a log as the reader leaves it, and libCacheSim's
a file in its own binary format, which is its quickest. Ours is a whole run of the model, with its
delays and accounts. Times are of the processor, and the least of three.
Usage: python -m benchmarks.eviction
"""

import sys
import tempfile
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from time import process_time

import libcachesim
import numpy as np

from agents import CacheMarket
from agents.recording.tables import TableRecorder
from benchmarks.measure import measure
from market import Scenario
from market.inputs import read_inputs
from market.replay import EVICTION_RULES
from market.trace import Trace

REQUESTS = 10_000_000
MOST_RATIO = 0.6
ORACLE_GENERAL = np.dtype([("time", "<u4"), ("id", "<u8"), ("size", "<u4"), ("next", "<i8")])
DRAWN = """
from time import process_time
from agents import CacheMarket
from agents.recording.tables import TableRecorder
settings = {{"market.mechanism": "lru", "hours": 1, "demand.noise": False}}
CacheMarket(seed=0, **settings, **{{"catalogue.scale": 1e-3}}).run_model()
model = CacheMarket(seed=0, **settings, **{settings})
start = process_time()
model.run_model()
print(model.account.requests, process_time() - start)
"""


def timed(work: Callable[..., float], *arguments: object) -> tuple[float, float]:
    """The least seconds of three tries, and the work's answer."""
    seconds = []
    for _ in range(3):
        start = process_time()
        answer = work(*arguments)
        seconds.append(process_time() - start)
    return min(seconds), answer


def zipf_trace(requests: int, count: int) -> tuple[np.ndarray, np.ndarray, int]:
    """Requests for `count` contents, their unequal sizes, and a capacity of a tenth of them."""
    rng = np.random.default_rng(0)
    weights = rng.permutation(np.arange(1, count + 1) ** -0.8)
    trace = rng.choice(count, requests, p=weights / weights.sum()).astype(np.int32)
    sizes = np.ceil(rng.lognormal(9, 1.5, count))
    return trace, sizes, int(sizes.sum() / 10)


def write_trace(path: Path, trace: np.ndarray, sizes: np.ndarray) -> Callable[[], object]:
    """Write libCacheSim's binary file, and return a function that opens it."""
    rows = np.zeros(len(trace), ORACLE_GENERAL)
    rows["id"], rows["size"] = trace + 1, sizes[trace]
    rows.tofile(path)
    return partial(libcachesim.TraceReader, str(path), libcachesim.TraceType.ORACLE_GENERAL_TRACE)


def replay(count: int, folder: Path) -> bool:
    """Whether every rule meets its target, on a trace over `count` contents."""
    trace, sizes, capacity = zipf_trace(REQUESTS, count)
    reader = write_trace(folder / "trace.bin", trace, sizes)
    (folder / "log.csv").write_text("time,content,provider,bytes\n2025-01-01 00:00,a,sp1,1\n")
    scenario = Scenario.from_file(folder / "log.csv")
    scenario = scenario.with_settings({"network.capacity_gb": capacity / 1e9})
    inputs = read_inputs(scenario)
    as_read = {"provider": np.zeros(count, np.int32), "size_gb": sizes / 1e9}

    def logged(requests: int) -> object:
        own = Trace(np.array([0, requests]), trace[:requests])
        return replace(inputs, contents=replace(inputs.contents, trace=own, **as_read))

    def ours(rule: str, log: object) -> float:
        ruled = scenario.with_settings({"market.mechanism": rule})
        model = CacheMarket.with_recorders(ruled, [TableRecorder()], seed=0, inputs=log)
        model.run_model()
        return model.account.hit_ratio

    def theirs(rule: str) -> float:
        cache = getattr(libcachesim, rule.upper())(capacity, hashpower=count.bit_length())
        return 1 - cache.process_trace(reader())[0]

    whole, tenth = logged(REQUESTS), logged(REQUESTS // 10)
    is_met = True
    for rule in EVICTION_RULES.entries():
        (short, _), (seconds, hits) = timed(ours, rule, tenth), timed(ours, rule, whole)
        peer, peer_hits = timed(theirs, rule)
        print(
            f"{rule:<8}{count:>10,}{seconds:7.2f} s{peer:11.2f} s{seconds / peer:7.2f}×"
            f"{seconds / short:14.1f}×{hits:10.5f}{peer_hits:13.5f}"
        )
        is_met &= seconds <= MOST_RATIO * peer
    return is_met


def main() -> int:
    warnings.simplefilter("ignore")
    # These come first, since a process inherits its parent's peak of memory.
    print(f"Drawn requests under lru, each in a fresh process\n{'Requests':>48}    Time   Memory")
    city = {"network.stations": 2000, "catalogue.contents": 1_000_000, "catalogue.scale": 0.0025}
    for name, settings in {
        "24 stations, 10,000 contents": {"catalogue.scale": 2},
        "  ten times the requests": {"catalogue.scale": 20},
        "2,000 stations, 1,000,000 contents": city,
    }.items():
        _, megabytes, [line] = measure(DRAWN.format(settings=settings))
        requests, seconds = map(float, line.split())
        print(f"{name:<36}{requests:12,.0f}{seconds:6.2f} s{megabytes:6.0f} MB")

    print(f"\nA log of {REQUESTS:,} requests, on one station")
    print("Rule      Contents     Ours  libCacheSim   Ratio  Over a tenth  Hit ratio  libCacheSim")
    is_met = True
    for count in (10_000, 1_000_000):
        with tempfile.TemporaryDirectory() as folder:
            is_met &= replay(count, Path(folder))
    return int(not is_met)


if __name__ == "__main__":
    sys.exit(main())
