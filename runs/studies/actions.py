"""What players do under a profile, whichever strategies it has: their bids, and their terms."""

from collections import defaultdict
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from agents.recording import HeldAuction, PlayedHour, Recorder, Run
from runs.search.meta_game import MetaGame
from runs.search.payoffs import totals
from runs.search.profiles import Player, Profile

_SEEDS = 2  # the first of the fresh ones
_SUMS = ("lots", "sold", "won", "paid", "top_bid", "top_value")


def rounds_table(game: MetaGame, plays: Mapping[str, tuple[Player, Profile]]) -> pd.DataFrame:
    """A row for each round of each named play, which follows one player in a profile.

    `price` is the mean price of a lot that was sold. `bid_share` is the player's highest bid for a
    lot over its highest net value for it, and `won_share` the share of the lots that it won.
    """
    rows = []
    for play, (player, profile) in plays.items():
        meter = partial(_ByRound, () if player.sells else player.members)
        by_seed = totals(game, profile, game.seeds.fresh[:_SEEDS], meter, "Rounds")
        rows += [[play, *row] for total in by_seed for row in total]
    sums = pd.DataFrame(rows, columns=["play", "round", *_SUMS]).astype(dict.fromkeys(_SUMS, float))
    sums = sums.groupby(["play", "round"], sort=False).sum()
    sums = sums.mask(sums == 0).assign(**sums[["paid", "won", "top_bid"]])
    columns = {
        "price": sums["paid"] / sums["sold"],
        "bid_share": sums["top_bid"] / sums["top_value"],
        "won_share": sums["won"] / sums["lots"],
    }
    return pd.DataFrame(columns).reset_index()


def bid_shares(rounds: pd.DataFrame) -> list[float]:
    """The mean share of value that is bid early, midway and late in the hour, or else in all."""
    shares = rounds.groupby("round")["bid_share"].mean().dropna().to_numpy()
    parts = np.array_split(shares, 3 if len(shares) >= 3 else 1)
    return [float(part.mean()) for part in parts if len(part)]


def terms_table(game: MetaGame, profile: Profile) -> pd.DataFrame:
    """A row for each operator, with the means of its terms over the hours."""
    by_seed = totals(game, profile, game.seeds.fresh[:_SEEDS], partial(_Terms), "Terms")
    rows = pd.DataFrame([row for total in by_seed for row in total])
    means = rows.groupby("operator", sort=False).mean()
    shares = {f"{name}_share": means[name] / means["slots"] for name in ("offered", "sold")}
    return means[["proposed_gb", "block_gb", "reserve_per_gb"]].assign(**shares).reset_index()


class _ByRound(Recorder):
    """Adds up each round's `_SUMS`, for the market and for some providers."""

    watches_auctions = True

    def __init__(self, members: tuple[str, ...]) -> None:
        self._members, self._sums = members, defaultdict[int, Any](int)

    def start(self, model: Run) -> None:
        self._is_member = np.isin(model.world.provider_names, self._members)

    def add_auction(self, held: HeldAuction) -> None:
        own, winners = self._is_member[held.blocks.owner], held.outcome.winners
        sold = winners >= 0
        tables = (held.auction.bids, held.net_values)
        tops = (table[own].max(axis=0, initial=0).sum() for table in tables)
        sales = (len(sold), sold.sum(), own[winners[sold]].sum(), held.outcome.prices[sold].sum())
        self._sums[held.call.round] += np.array([*sales, *tops])

    @property
    def total(self) -> list[list[float]]:
        return [[number, *self._sums[number]] for number in sorted(self._sums)]


class _Terms(Recorder):
    """Keeps, in `total`, each operator's terms in each hour."""

    def start(self, model: Run) -> None:
        self._owners, self._hours = model.world.station_operator, model.world.hours
        self._term = model.settings.leases.hours if model.settings.leases else 1
        self.total: list[dict[str, Any]] = []

    def add_hour(self, played: PlayedHour) -> None:
        sold_after = (played.truth.number - 1) // self._term * self._term
        term_hours = min(self._term, self._hours - sold_after)
        block_gb, reserves = played.offers.block_gb, played.offers.reserves / term_hours
        self.total += [
            {"operator": row.operator, "proposed_gb": row.proposed_gb, "block_gb": block_gb}
            | {"reserve_per_gb": reserves[self._owners == number].mean() / block_gb}
            | {"slots": row.slots, "offered": row.slots_offered, "sold": row.slots_sold}
            for number, row in enumerate(played.accounts.operators)
            if number in self._owners
        ]
