"""An independent attack on an equilibrium: what can one provider gain against replay.toml?

It shares no code with `runs.search`. Its family is another, which also looks at the prices just
paid, at what it has spent and at the time of day. Its method is another too: CMA-ES, on copies of
a running market. It attacks twice, by reshaping truthful bids and by reshaping the bids of the
equilibrium itself, and measures each result over whole runs on new seeds.
Usage: python -m benchmarks.attack RESULTS/replay.toml [PROVIDER ...]
With no arguments, it first finds the equilibrium of the paper's day.
"""

import copy
import sys
import tempfile
import warnings
from collections.abc import Iterator
from itertools import count
from pathlib import Path
from typing import Any

import cma
import numpy as np

from agents import BidView, CacheMarket
from market import Scenario
from market.inputs.files import read_inputs
from runs import equilibrium

KNOTS, SETTINGS = 6, 17
GENERATIONS, POPULATION, HOURS_A_GENERATION, MEASURING_SEEDS = 30, 12, 2, 8
FIRST_SEED = 7_000_000  # far from all that `equilibrium` uses
MOST_GAIN = 0.03


class Attack:
    """Rescales each margin over the reserve: of the truth, or of another strategy's bids."""

    def __init__(self, settings: np.ndarray, base: Any = None) -> None:
        self.curve, self.weights, self.base = settings[:KNOTS], 0.5 * settings[KNOTS:], base

    def bid(self, view: BidView) -> np.ndarray:
        reserves, now = view.reserves, view.progress
        truth = np.maximum(view.net_values - reserves, 0)
        margins = truth if self.base is None else np.maximum(self.base.bid(view) - reserves, 0)
        best = truth.max(axis=1)
        if not (top := best.max()) > 0:
            return view.net_values
        early, late, order, gap, lot, dear, level, spent, sine, cosine, cap = self.weights
        prices = np.maximum(np.nan_to_num(view.prices) - reserves, 0)
        clock = 2 * np.pi * view.hour / 24
        overall = (
            np.interp(now, np.linspace(0, 1, KNOTS), self.curve)
            + level * (np.sqrt(prices.mean() / top) - 0.5) * 2
            + spent * (view.spent / view.stake - 0.2 * now) * 5
            + 0.5 * (sine * np.sin(clock) + cosine * np.cos(clock))
        )
        place = np.sqrt(np.arange(len(best)) / len(best))
        by_block = 2 * (early * (1 - now) + late * now) * (best / top - 0.6) + order * (place - 0.4)
        worth = truth.sum(axis=0)
        by_lot = lot * (worth / worth.max() - 0.7)
        if prices.any():
            by_lot += dear * (prices / prices.max() - 0.7)
        bids = margins * np.outer(np.exp(overall + by_block), np.exp(by_lot))
        bids -= 0.3 * gap * (best[:, None] - truth) * (truth > 0)
        if cap > 0 and prices.any():  # lean toward just outbidding the round before
            bids -= min(cap, 1) * np.maximum(bids - 1.1 * prices.max(), 0)
        return np.where(truth > 0, reserves + np.minimum(bids, 1.5 * truth), 0)


class Target:
    """One provider of a scenario, whose strategy is to be replaced."""

    def __init__(self, scenario: Scenario, provider: str) -> None:
        self.scenario, self.provider, self.inputs = scenario, provider, read_inputs(scenario)

    def market(self, seed: int) -> CacheMarket:
        return CacheMarket.with_recorders(self.scenario, [], seed=seed, inputs=self.inputs)

    def arm(self, model: CacheMarket, settings: np.ndarray, on_truth: bool) -> None:
        [bidder] = [bidder for bidder in model.bidders if bidder.name == self.provider]
        bidder.strategy = Attack(settings, None if on_truth else bidder.strategy)

    def utility(self, model: CacheMarket) -> float:
        return model.totals.providers["utility"][model.world.provider_names.index(self.provider)]

    def moments(self, rng: np.random.Generator) -> Iterator[CacheMarket]:
        """The market as it stands before an hour, at one hour in two of run after run."""
        for seed in count(FIRST_SEED + MEASURING_SEEDS):
            model = self.market(seed)
            while model.running:
                if rng.random() < 0.5:
                    yield model
                model.step()

    def search(self, on_truth: bool) -> np.ndarray:
        rng, start = np.random.default_rng(int(on_truth)), np.zeros(SETTINGS)
        start[:KNOTS] = np.log(np.geomspace(0.2, 0.9, KNOTS)) * on_truth
        options = {"popsize": POPULATION, "verbose": -9, "seed": 1}
        search = cma.CMAEvolutionStrategy(start, 0.4 if on_truth else 0.2, options)
        moments, means = self.moments(rng), []
        for _ in range(GENERATIONS):
            tried, utility = search.ask(), np.zeros(POPULATION)
            for _ in range(HOURS_A_GENERATION):
                model = next(moments)
                for number, settings in enumerate(tried):
                    twin = copy.deepcopy(model, _shared_parts(model))
                    self.arm(twin, settings, on_truth)
                    twin.step()
                    utility[number] += self.utility(twin)
            search.tell(tried, list(-utility))
            means.append(search.mean.copy())
        return np.mean(means[-GENERATIONS // 3 :], axis=0)

    def by_seed(self, settings: np.ndarray | None = None, on_truth: bool = False) -> np.ndarray:
        utility = []
        for seed in range(FIRST_SEED, FIRST_SEED + MEASURING_SEEDS):
            model = self.market(seed)
            if settings is not None:
                self.arm(model, settings, on_truth)
            model.run_model()
            utility.append(self.utility(model))
        return np.array(utility)


def _shared_parts(model: CacheMarket) -> dict[int, Any]:
    """What an hour never changes, so that a copy of the model need not copy it."""
    parts = [model.settings, *model.choices()]
    for bidder in model.bidders:
        parts += [getattr(bidder.strategy, name, None) for name in ("mixture", "choices")]
    return {id(part): part for part in parts}


def attack(replay: Path, providers: list[str]) -> float:
    """Print each attack's gain, and return the greatest."""
    scenario, gains = Scenario.from_file(replay), []
    for provider in providers or list(scenario.providers)[:1]:
        target = Target(scenario, provider)
        staying = target.by_seed()
        for on_truth, name in ((True, "truthful bids"), (False, "its equilibrium bids")):
            gain = (target.by_seed(target.search(on_truth), on_truth) - staying) / staying.mean()
            error = gain.std(ddof=1) / np.sqrt(len(gain))
            print(f"{provider}, reshaping {name}: {gain.mean():+.1%} ± {error:.1%}", flush=True)
            gains.append(gain.mean())
    return max(gains)


def main() -> None:
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        if len(sys.argv) < 2:
            equilibrium(out=folder, jobs=2)
        replay = Path(sys.argv[1]) if sys.argv[1:] else Path(folder, "replay.toml")
        if attack(replay, sys.argv[2:]) > MOST_GAIN:
            sys.exit(f"An attack gains more than {MOST_GAIN:.0%}.")


if __name__ == "__main__":
    main()
