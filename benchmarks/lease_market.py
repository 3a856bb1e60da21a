"""The experiments on leases behind docs/findings.md.

  sharing [LOG]   leases and equal shares against one shared cache, on the town or on NASA's log
  warmth          whether a provider can play one lease against the next
  free_riders     who would rather not bid, when unsold slots are a free cache

Usage: python -m benchmarks.lease_market NAME [LOG]
"""

import sys
import warnings
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from agents import BidView, CacheMarket, bidding_strategy
from market import Scenario
from runs.intervals import mean_interval

TOWN = Scenario.from_file(Path(__file__).parents[1] / "examples" / "town" / "leased.toml")
PROVIDERS = ("clips", "films", "news", "series")
SEEDS = range(20)


def played(scenario: Scenario, settings: dict, seed: int = 0) -> CacheMarket:
    model = CacheMarket.with_recorders(scenario.with_settings(settings), [], seed=seed)
    model.run_model()
    return model


def utility(model: CacheMarket, name: str) -> float:
    return model.totals.providers["utility"][model.world.provider_names.index(name)]


def sharing(log: str | None = None) -> None:
    """Welfare over the shared cache's, with private values and contents dealt by the seed."""
    base, terms = TOWN.with_settings({"providers": {}}), (6, 24)
    if log:
        small = {"network.capacity_gb": 0.01, "warmup_hours": 4}
        base, terms = Scenario.from_file(log).with_settings(small), (2, 4)
    counts = [2, 4, 16] if log else ["named", 2, 16]
    print("Rule  Providers  Spread  " + "".join(f"{f'Leases of {t} h':>24}" for t in terms), end="")
    print(f"{'Equal shares':>24}")
    for rule, count, spread in product(("lru", "gdsf"), counts, (0, 0.5, 1.5)):
        world = {"catalogue.value_spread": spread, "providers.default.eviction": rule}
        if count != "named":
            world |= {"catalogue.columns.provider": "", "catalogue.providers": count}
        rivals = [{"market.mechanism": rule, "leases.hours": 1}]
        rivals += [{"market.mechanism": "bundles", "leases.hours": term} for term in terms]
        rivals += [{"market.mechanism": "equal_shares", "leases.hours": terms[-1]}]
        shared, *others = np.transpose(
            [
                [played(base, world | own, s).totals.market["welfare"] for own in rivals]
                for s in SEEDS
            ]
        )
        changes = (mean_interval(100 * (own / shared - 1)) for own in others)
        cells = "".join(f"{mean:+9.1f}% ({low:+5.1f}, {high:+5.1f})" for mean, low, high in changes)
        print(f"{rule:<6}{count:>9}{spread:8}  {cells}", flush=True)


@bidding_strategy("by_lease")
class ByLease:
    """Bids each of `factors` × its net values, in one sale after another."""

    factors: list[float]
    term: int

    def bid(self, view: BidView) -> np.ndarray:
        return self.factors[(view.hour - 1) // self.term % len(self.factors)] * view.net_values


def warmth() -> None:
    """Each provider's best steady factor under `bundles`, and its best cycle of two."""
    factors = (0, 0.7, 1, 1.4, 3)
    print("Term  Provider  Best steady factor and gain  Best cycle and gain")
    for term, name in product((3, 24), PROVIDERS):
        table = {"strategy": "by_lease", "term": term}
        table["value_weight"] = TOWN.provider(name).value_weight
        gains = {}
        for cycle in product(factors, repeat=2):
            own = {f"providers.{name}": table | {"factors": cycle}, "leases.hours": term}
            gains[cycle] = utility(played(TOWN, own), name)
        gains = {cycle: own / gains[1, 1] - 1 for cycle, own in gains.items()}
        steady = max(((one, one) for one in factors), key=gains.__getitem__)
        best = max(gains, key=gains.__getitem__)
        print(
            f"{term:4}  {name:<8}{steady[0]:20}{gains[steady]:+9.1%}{best!s:>14}{gains[best]:+8.1%}"
        )


def free_riders() -> None:
    """Every set of providers that may abstain. It is stable if nobody gains by changing sides."""
    operators = {
        "all slots offered": {},
        "a quarter withheld": {"operators.default": {"strategy": "withhold", "share": 0.75}},
        "half withheld": {"operators.default": {"strategy": "withhold", "share": 0.5}},
        "a reserve of 2": {"operators.default": {"strategy": "reserve", "price": 2}},
    }
    rows = []
    for (terms, selling), rest in product(operators.items(), (False, "gdsf")):
        runs = {}
        for bids in product((True, False), repeat=len(PROVIDERS)):
            settings = selling | {"leases.rest": rest}
            for name, does in zip(PROVIDERS, bids, strict=True):
                settings |= {
                    f"providers.{name}.strategy": "shade",
                    f"providers.{name}.factor": +does,
                }
            runs[bids] = played(TOWN, settings)
        for bids, model in runs.items():
            switched = [runs[(*bids[:n], not bids[n], *bids[n + 1 :])] for n in range(len(bids))]
            gains = [
                utility(o, n) - utility(model, n) for o, n in zip(switched, PROVIDERS, strict=True)
            ]
            if (is_stable := max(gains) <= 1e-9) or all(bids):
                riders = ", ".join(n for n, does in zip(PROVIDERS, bids, strict=True) if not does)
                figures = {
                    key: model.totals.market[key] for key in ("revenue", "welfare", "utility")
                }
                labels = {"operators": terms, "rest": rest, "abstain": riders, "stable": is_stable}
                rows.append(labels | figures)
    print(pd.DataFrame(rows).round(2).to_string(index=False))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    experiments = {work.__name__: work for work in (sharing, warmth, free_riders)}
    if sys.argv[1:2] == [] or sys.argv[1] not in experiments:
        sys.exit(__doc__)
    experiments[sys.argv[1]](*sys.argv[2:])
