"""How a bidder's bids and the market's prices run through the hour, round by round."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from agents.recording import AuctionWatcher, HeldAuction
from agents.views import BidView
from runs.batch.checking import digest
from runs.batch.worker import WorkerSupplies
from runs.search.arena import Arena
from runs.search.players import Player, Profile

_SEEDS = 2
_SUMS = ("lots", "sold", "won", "paid", "top_bid", "top_value")


def rounds_table(arena: Arena, player: Player, profiles: Mapping[str, Profile]) -> pd.DataFrame:
    """A row for each named profile and round, over all hours of the first fresh seeds.

    `price` is the mean price of a lot that was sold. `bid_share` is the player's highest bid for a
    lot over its highest net value for it, and `won_share` the share of the lots that it won.
    """
    seeds, jobs = arena.seeds.fresh[:_SEEDS], []
    for profile in profiles.values():
        checked = arena.check(profile)
        own = () if player.sells else player.members
        jobs += [_Rounds(checked.key, checked.scenario, checked.inputs, s, own) for s in seeds]
    values, rows = iter(arena.trials.batch.compute(jobs, "Rounds")), []
    for play in profiles:
        rows += [[play, *row] for _ in seeds for row in next(values)]
    sums = pd.DataFrame(rows, columns=["play", "round", *_SUMS]).astype(dict.fromkeys(_SUMS, float))
    sums = sums.groupby(["play", "round"], sort=False).sum()
    sums = sums.mask(sums == 0).assign(**sums[["paid", "won", "top_bid"]])
    columns = {
        "price": sums["paid"] / sums["sold"],
        "bid_share": sums["top_bid"] / sums["top_value"],
        "won_share": sums["won"] / sums["lots"],
    }
    return pd.DataFrame(columns).reset_index()


@dataclass(frozen=True)
class _Rounds:
    """A job: one run's sums for each round."""

    scenario_key: str
    scenario: str
    inputs: int
    seed: int
    members: tuple[str, ...]

    @property
    def key(self) -> str:
        return digest(["rounds", self.scenario_key, self.seed, self.members])

    def run(self, supplies: WorkerSupplies) -> list[list[float]]:
        sums: dict[int, dict[str, float]] = defaultdict(lambda: dict.fromkeys(_SUMS, 0.0))

        def add_sales(held: HeldAuction) -> None:
            row, sold = sums[held.call.round], held.outcome.winners >= 0
            row["lots"] += len(sold)
            row["sold"] += sold.sum()
            row["paid"] += held.outcome.prices[sold].sum()
            row["won"] += np.isin(held.blocks.owner[held.outcome.winners[sold]], numbers).sum()

        def add_bids(view: BidView, bids: np.ndarray) -> None:
            if view.hour > model.settings.warmup_hours:
                sums[view.round]["top_bid"] += np.max(bids, axis=0, initial=0).sum()
                sums[view.round]["top_value"] += np.max(view.net_values, axis=0, initial=0).sum()

        model = supplies.model(self.scenario, self.seed, self.inputs, [AuctionWatcher(add_sales)])
        numbers = [p.number for p in model.providers if p.name in self.members]
        for bidder in model.bidders:
            if bidder.members[0].name in self.members:
                bidder.strategy = _Overheard(bidder.strategy, add_bids)
        model.run_model()
        return [[round_, *sums[round_].values()] for round_ in sorted(sums)]


class _Overheard:
    """A strategy whose bids are also shown to a function."""

    def __init__(self, strategy: Any, listen: Any) -> None:
        self._strategy, self._listen = strategy, listen

    def bid(self, view: BidView) -> np.ndarray:
        bids = self._strategy.bid(view)
        self._listen(view, np.asarray(bids, dtype=float))
        return bids

    def __getattr__(self, name: str) -> Any:
        return getattr(self._strategy, name)
