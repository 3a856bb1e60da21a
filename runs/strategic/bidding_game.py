"""The providers' game under one mechanism, with payoffs from simulation."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from agents.bidders import Bidder
from market.config.settings import Key
from market.mechanisms import MECHANISMS
from market.results import ROUNDING
from runs.intervals import bootstrap
from runs.strategic.games import Game, Mixture, Play, Solution, fields
from runs.strategic.trials import Changes, Strategy, Totals, Trials, with_strategy
from runs.text import strategy_label


@dataclass
class BiddingGame:
    """Each provider or ring picks one strategy of the grid, whose first is truthful."""

    trials: Trials
    mechanism: str
    grid: list[Strategy]

    @cached_property
    def groups(self) -> list[list[Bidder]]:
        """Providers are alike only if their contents are dealt at equal shares and weights."""
        world = self.trials.model.world
        named = set(world.inputs.contents.providers) if world.inputs.contents else set()
        groups: dict[Any, list[Bidder]] = {}
        for bidder in self.trials.model.bidders:
            table = self.trials.scenario.provider(bidder.name)
            alone = bidder.ring is not None or bidder.name in named
            groups.setdefault(
                bidder.name if alone else (table.share, table.value_weight), []
            ).append(bidder)
        return list(groups.values())

    @property
    def sizes(self) -> list[int]:
        return [len(group) for group in self.groups]

    @property
    def truthful(self) -> list[Mixture]:
        return [{0: 1.0} for _ in self.groups]

    def check(self) -> None:
        """Try every strategy's settings before anything runs."""
        rivals = next(fields(self.sizes, 0, self.truthful))[0]
        for strategy in range(len(self.grid)):
            self.trials.add(self._variant(Play(0, strategy, rivals))[1])

    def solve(self) -> Solution:
        seeds = self.trials.seeds.search

        def simulate(plays: list[Play]) -> list[float]:
            return self._payoffs(plays, seeds, "best replies").mean(axis=1).tolist()

        welfare = self.outcomes(self.truthful, seeds)["welfare"].mean()
        return Game(self.sizes, len(self.grid), simulate, ROUNDING * welfare).solve()

    def replies(self, mixtures: list[Mixture]) -> np.ndarray:
        """(groups, strategies, fresh seeds): one player's utility while the rest keep to theirs."""
        tables = []
        for group in range(len(self.groups)):
            chances = dict(fields(self.sizes, group, mixtures))
            plays = [Play(group, s, rivals) for s in range(len(self.grid)) for rivals in chances]
            payoffs = self._payoffs(plays, self.trials.seeds.fresh, "regret")
            by_field = payoffs.reshape(len(self.grid), len(chances), -1)
            tables.append(np.einsum("sfn,f->sn", by_field, list(chances.values())))
        return np.array(tables)

    def regret(self, mixtures: list[Mixture]) -> dict[str, float]:
        """The most that anyone gains by leaving the profile, on fresh seeds, with intervals."""
        replies = self.replies(mixtures)
        weights = np.array([[m.get(s, 0) for s in range(len(self.grid))] for m in mixtures])
        noise = ROUNDING * self.outcomes(mixtures, self.trials.seeds.fresh)["welfare"].mean()

        def gains(means: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            means = means.reshape(*weights.shape, -1)
            staying = np.einsum("gs,gsn->gn", weights, means)
            gain = means.max(axis=1) - staying
            return np.where(gain > noise, gain, 0), staying

        def relative(means: np.ndarray) -> np.ndarray:
            gain, staying = gains(means)
            # A bidder with nothing to gain has no regret, even if it earns nothing.
            shares = np.where(staying > noise, gain / staying, np.where(gain > 0, np.nan, 0))
            return np.where((staying > noise).any(axis=0), shares.max(axis=0), np.nan)

        by_seed = replies.reshape(weights.size, -1)
        figures = bootstrap(relative, by_seed) + bootstrap(
            lambda m: gains(m)[0].max(axis=0), by_seed
        )
        names = [
            f"{size}regret{end}" for size in ("", "absolute_") for end in ("", "_low", "_high")
        ]
        return dict(zip(names, np.maximum(figures, 0).tolist(), strict=True))

    def outcomes(self, mixtures: list[Mixture], seeds: range) -> dict[str, np.ndarray]:
        """The market's expected totals under a profile, by seed."""
        chances = {
            Play(0, strategy, rivals): own * chance
            for strategy, own in mixtures[0].items()
            for rivals, chance in fields(self.sizes, 0, mixtures)
        }
        found = self._play(list(chances), seeds, "outcomes")
        weights = np.array(list(chances.values()))
        return {
            name: weights @ [totals.market[name] for totals in found] for name in found[0].market
        }

    def profile(self, mixtures: list[Mixture]) -> dict[str, Strategy]:
        """Each provider's strategy. A ring's members all have the ring's."""
        found = {
            member.name: self.describe(mixture)
            for group, mixture in zip(self.groups, mixtures, strict=True)
            for bidder in group
            for member in bidder.members
        }
        return {name: found[name] for name in self.trials.model.world.provider_names}

    def describe(self, mixture: Mixture) -> Strategy:
        if len(mixture) == 1:
            return self.grid[next(iter(mixture))]
        parts = [self.grid[s] | {"probability": chance} for s, chance in mixture.items()]
        return {"strategy": "mixed", "mixture": parts}

    def _payoffs(self, plays: list[Play], seeds: range, doing: str) -> np.ndarray:
        """(plays, seeds). A group's first bidder stands for it, so its plays are paired."""
        rows = []
        for play, totals in zip(plays, self._play(plays, seeds, doing), strict=True):
            members = self.groups[play.group][0].members
            rows.append(np.sum([totals.utility[member.name] for member in members], axis=0))
        return np.array(rows)

    def _play(self, plays: Sequence[Play], seeds: range, doing: str) -> list[Totals]:
        variants = [self._variant(play) for play in plays]
        return self.trials.play(variants, seeds, f"{self.mechanism}: {doing}")

    def _variant(self, play: Play) -> tuple[str, Changes]:
        scenario, changes = self.trials.scenario, self._rules()
        labels: dict[str, list[str]] = {}
        for number, (group, rivals) in enumerate(zip(self.groups, play.field, strict=True)):
            chosen = (play.strategy, *rivals) if number == play.group else rivals
            for bidder, strategy in zip(group, chosen, strict=True):
                table = self.grid[strategy]
                labels.setdefault(strategy_label(table), []).append(bidder.ring or bidder.name)
                if bidder.ring is None:
                    changes |= with_strategy(scenario, bidder.name, table)
                else:
                    changes["rings", bidder.ring] = {
                        "members": scenario.rings[bidder.ring].members
                    } | table
        who = "; ".join(f"{', '.join(names)}: {label}" for label, names in labels.items())
        return f"{self.mechanism}; {who}", changes

    def _rules(self) -> dict[Key, Any]:
        """The scenario's market under this mechanism, less the settings that it has no use for."""
        market = self.trials.scenario.market
        if self.mechanism == market.mechanism:
            return {}
        entry = MECHANISMS.entries().get(self.mechanism)
        unused = list(market.parameters)
        unused += entry.traits.refuses if entry else ()
        return {("market", "mechanism"): self.mechanism} | {
            ("market", key): False for key in unused
        }
