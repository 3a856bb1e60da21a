"""An independent attack on an equilibrium: what can one party gain against replay.toml?

It shares no code with `runs.search`. A provider uses another family, which also looks at the prices
just paid, at what it has spent and at the time of day. Its method is another too: CMA-ES, on copies
of a running market. It attacks twice, by reshaping truthful bids and by reshaping the bids of the
equilibrium itself. An operator tries a grid of reserves, block sizes and shares of its slots. Each
result is measured over whole runs on new seeds.
Usage: python -m benchmarks.attack RESULTS/replay.toml [PROVIDER or OPERATOR ...]
With no names, it attacks the first provider, and all operators unless all play `fixed`.
With no arguments, it first finds the paper's day's equilibria, without and with `--operators`.
"""

import copy
import sys
import tempfile
import warnings
from collections.abc import Iterator
from dataclasses import replace
from itertools import count, product
from pathlib import Path
from typing import Any

import cma
import numpy as np

from agents import BidView, CacheMarket
from market import Scenario
from market.config.registry import Choice, Entry
from market.inputs import read_inputs
from runs import equilibrium

KNOTS, SETTINGS = 6, 17
GENERATIONS, POPULATION, HOURS_A_GENERATION, MEASURING_SEEDS = 30, 12, 2, 8
MEASURING_HOURS = 200  # at least, for an operator, whose reserve may stop a sale only now and then
FIRST_SEED = 7_000_000  # far from all that `equilibrium` uses
MOST_GAIN = 0.03
# An operator's grid. Its reserves are multiples of its own, and of what a GB is worth on average.
OF_OWN, OF_WORTH = (0.8, 0.9, 0.95, 1, 1.05, 1.1, 1.2), (0, 0.1, 0.2, 0.35, 0.5, 0.7, 1, 1.4)
BLOCK_MULTIPLES = (0.25, 0.6, 1, 2.5)  # no smaller than the game allows
SHARES, FINALISTS = (1, 0.9, 0.75, 0.5), 3


class Attack:
    """Rescales each margin over the reserve: of the truth, or of another strategy's bids."""

    knobs: np.ndarray | None = None  # with none, it bids as its base does
    base: Choice | None = None  # with none, the truth

    def __init__(self) -> None:
        self._base = self.base and self.base.build("the attacker")

    def bid(self, view: BidView) -> np.ndarray:
        bids = view.net_values if self._base is None else self._base.bid(view)
        if self.knobs is None:
            return bids
        reserves, now = view.reserves, view.progress
        truth = np.maximum(view.net_values - reserves, 0)
        margins = np.maximum(bids - reserves, 0)
        best = truth.max(axis=1)
        if not (top := best.max()) > 0:
            return view.net_values
        early, late, order, gap, lot, dear, level, spent, sine, cosine, cap = (
            0.5 * self.knobs[KNOTS:]
        )
        prices = np.maximum(np.nan_to_num(view.prices) - reserves, 0)
        clock = 2 * np.pi * view.hour / 24
        overall = (
            np.interp(now, np.linspace(0, 1, KNOTS), self.knobs[:KNOTS])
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
        bidders = CacheMarket.with_recorders(scenario, [], inputs=self.inputs).bidders
        [self.own] = [bidder.choice for bidder in bidders if bidder.name == provider]

    def market(self, seed: int) -> CacheMarket:
        entry = Entry("bidding strategy", "attack", Attack, {})
        outside = {self.provider: replace(self.own, entry=entry, settings={"base": self.own})}
        return CacheMarket.with_recorders(
            self.scenario, [], seed=seed, inputs=self.inputs, outside=outside
        )

    def arm(self, model: CacheMarket, settings: np.ndarray, on_truth: bool) -> None:
        [bidder] = [bidder for bidder in model.bidders if bidder.name == self.provider]
        bidder.act({"knobs": settings, "base": None if on_truth else self.own})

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
        parts += [getattr(bidder.strategy, name, None) for name in ("mixture", "choices", "base")]
    return {id(part): part for part in parts}


class Seller:
    """One operator of a scenario, which tries other terms of sale."""

    def __init__(self, scenario: Scenario, operator: str) -> None:
        self.scenario, self.operator, self.inputs = scenario, operator, read_inputs(scenario)
        table = scenario.operator(operator)
        self.own = {"price_per_gb": 0, "share": 1, "block_multiple": 1}
        self.own |= table.parameters if table.strategy == "sale_terms" else {}
        self.table = {"strategy": "sale_terms", "block_gb": table.block_gb or False}
        self.seeds = max(MEASURING_SEEDS, MEASURING_HOURS // self.market(None, 0).world.hours)

    def market(self, terms: dict | None, seed: int) -> CacheMarket:
        changes = {("operators", self.operator): self.table | terms} if terms else {}
        scenario = self.scenario.with_settings(changes)
        return CacheMarket.with_recorders(scenario, [], seed=seed, inputs=self.inputs)

    def income(self, model: CacheMarket) -> float:
        """So far: its takings, and the worth of the backhaul that it has saved."""
        totals, money = model.totals.operators, self.scenario.money
        saved = totals["backhaul_saved_gb"] * (money.backhaul_per_gb if money else 0)
        incomes = totals["revenue"] + totals["fee"] + saved
        return incomes[model.world.operator_names.index(self.operator)]

    def in_a_few_hours(self, terms: dict) -> float:
        """Its income in hours that are spread over the run, each in a world of its own."""
        income, hours = 0.0, self.market(None, FIRST_SEED).world.hours
        places = np.linspace(self.scenario.warmup_hours, hours, max(4, 48 // hours), endpoint=False)
        for seed, place in enumerate(places, FIRST_SEED + MEASURING_SEEDS):
            model, hour = self.market(terms, seed), int(place) + 1
            linked = model.auctioneer.traits.remembers or self.scenario.money
            model.skip_to(max(1, hour - bool(linked or self.scenario.market.replacement_price)), {})
            while model.hour < hour:
                before = self.income(model)
                model.step()
            income += self.income(model) - before
        return income

    def search(self) -> list[dict]:
        """The best few of a grid of reserves and block sizes, and then of shares and reserves."""
        model = self.market(self.own | {"price_per_gb": 0}, FIRST_SEED)
        model.run_model()
        scales = sum(model.world.hour(h + 1).traffic.station_scales for h in range(model.hour))
        worth = model.totals.market["welfare"] / (scales @ model.world.capacity_gb)
        prices = {*(worth * np.array(OF_WORTH)), *(self.own["price_per_gb"] * np.array(OF_OWN))}
        incomes: dict[tuple[float, float, float], float] = {}

        def ranked(grid: Iterator[tuple[float, float, float]]) -> list[dict]:
            for point in set(grid) - set(incomes):
                incomes[point] = self.in_a_few_hours(_terms(point))
            return [_terms(point) for point in sorted(incomes, key=lambda p: (-incomes[p], p))]

        multiples = {*BLOCK_MULTIPLES, self.own["block_multiple"]}
        best = ranked(product(prices, [self.own["share"]], multiples))[0]
        lower = best["price_per_gb"] * np.array([0, 0.8, 1])
        found = ranked(product(lower, SHARES, [best["block_multiple"]]))
        return [terms for terms in found if terms != self.own][:FINALISTS]

    def by_seed(self, terms: dict | None = None) -> np.ndarray:
        incomes = []
        for seed in range(FIRST_SEED - self.seeds, FIRST_SEED):
            model = self.market(terms, seed)
            model.run_model()
            incomes.append(self.income(model))
        return np.array(incomes)


def _terms(point: tuple[float, float, float]) -> dict:
    return dict(zip(("price_per_gb", "share", "block_multiple"), map(float, point), strict=True))


def attack(replay: Path, names: list[str]) -> float:
    """Print each attack's gain, and return the greatest."""
    scenario, gains = Scenario.from_file(replay), []
    operators = list(scenario.operators)
    any_chose = any(scenario.operator(name).strategy != "fixed" for name in operators)
    for name in names or [*list(scenario.providers)[:1], *operators * any_chose]:
        if name in operators:
            seller = Seller(scenario, name)
            staying = seller.by_seed()
            tried = {
                ", ".join(f"{k} = {v:.3g}" for k, v in terms.items()): seller.by_seed(terms)
                for terms in seller.search()
            }
        else:
            target = Target(scenario, name)
            staying = target.by_seed()
            tried = {
                f"reshaping {what} bids": target.by_seed(target.search(on_truth), on_truth)
                for on_truth, what in ((True, "truthful"), (False, "its equilibrium"))
            }
        for how, payoffs in tried.items():
            gain = (payoffs - staying) / staying.mean()
            error = gain.std(ddof=1) / np.sqrt(len(gain))
            print(f"{name}, {how}: {gain.mean():+.1%} ± {error:.1%}", flush=True)
            gains.append(gain.mean())
    return max(gains)


def main() -> None:
    warnings.simplefilter("ignore")
    if sys.argv[1:]:
        gains = [attack(Path(sys.argv[1]), sys.argv[2:])]
    else:
        gains = []
        for mechanism, operators in (("matching", False), ("matching", True), ("bundles", True)):
            print(f"{mechanism}{', with operators' * operators}:")
            with tempfile.TemporaryDirectory() as folder:
                scenario = {"market": {"mechanism": mechanism}}
                equilibrium(scenario, operators=operators, out=folder, jobs=2)
                gains.append(attack(Path(folder, "replay.toml"), []))
    if max(gains) > MOST_GAIN:
        sys.exit(f"An attack gains more than {MOST_GAIN:.0%}.")


if __name__ == "__main__":
    main()
