"""The general families of bids, in which `incentives` and `equilibrium` look for the best lie."""

from typing import Annotated

import numba
import numpy as np
from pydantic import Field

from agents.strategies.ranges import SearchRange
from agents.strategies.registries import bidding_strategy
from agents.views import BidView
from market.config.settings import Positive

_Multiple = Annotated[float, Field(ge=1e-9, le=1e3)]
_Power = Annotated[float, Field(ge=-5, le=5)]
_Multiples = Annotated[list[_Multiple], Field(min_length=1)]
_Powers = Annotated[list[_Power], Field(min_length=1)]
_Share = Annotated[float, Field(ge=0, le=1)]


@bidding_strategy("shading_curve")
class ShadingCurve:
    """Bids the reserve and a share of its margin above it, by round, block, lot and own value.

    A block's margin is its net value less the reserve. For its best lot, the share is `factor`
    times each of these, and at most `ceiling`:

    - `by_round`;
    - (the block's margin / a typical margin of its blocks) to the power `by_value`;
    - (the block's rank by margin / a sixth of the lots) to the power `by_rank`;
    - the root mean square of 1 and (the provider's value weight / `usual_weight`), to the power
      `by_weight`. At -1, bids follow low values and level off at high ones, as auction theory's do;
    - (its stake / the hour's scale / `usual_stake`) to the first power in `by_stake` where that
      ratio is below 1, and to the second above.

    For another lot the bid is lower by that share of the margin lost, times `by_lot`. The lists
    `by_round`, `by_value`, `by_rank` and `by_lot` give values evenly spaced from the hour's first
    lot to its last. Last, bids above the reserve are multiplied by `poor_lots` for a lot that is
    worth nothing to its blocks, rising evenly in ratio to 1 for the lot that is worth most to them.
    The defaults bid the truth.
    """

    factor: Annotated[_Multiple, SearchRange(0.1, 1.2, log=True)] = 1.0
    by_round: Annotated[_Multiples, SearchRange(0.1, 4, log=True)] = [1.0] * 5
    by_value: Annotated[_Powers, SearchRange(-1, 1.5)] = [0.0] * 2
    by_rank: Annotated[_Powers, SearchRange(-1, 1)] = [0.0] * 2
    by_lot: Annotated[_Multiples, SearchRange(0.2, 3, log=True)] = [1.0] * 2
    poor_lots: Annotated[_Multiple, SearchRange(0.2, 3, log=True)] = 1.0
    by_weight: Annotated[_Power, SearchRange(-1.5, 1)] = 0.0
    by_stake: Annotated[_Powers, Field(min_length=2, max_length=2), SearchRange(-1, 1)] = [0.0] * 2
    usual_weight: Positive = 1.0
    usual_stake: Positive = 1.0
    ceiling: _Multiple = 1.5  # not searched: a low one would hide the other settings' effects

    def __init__(self) -> None:
        lists = (np.log(self.by_round), self.by_value, self.by_rank, np.log(self.by_lot))
        self._curves = [np.array(values, dtype=float) for values in lists]
        self._sale, self._log_level = (0, ""), 0.0

    def bid(self, view: BidView) -> np.ndarray:
        if (sale := (view.hour, view.zone)) != self._sale:
            self._sale, self._log_level = sale, self._level(view)
        net_values, level = view.net_values, self._log_level
        bids = np.empty_like(net_values)
        _shade(net_values, view.reserves, view.progress, level, self.ceiling, bids, *self._curves)
        if self.poor_lots != 1:
            _tilt(net_values, view.reserves, self.poor_lots, self.ceiling, bids)
        return bids

    def _level(self, view: BidView) -> float:
        """The logarithm of the terms that stay the same for an hour in a zone."""
        level = np.log(self.factor)
        if self.by_weight:
            mean_square = (1 + (view.value_weight / self.usual_weight) ** 2) / 2
            level += self.by_weight * np.log(mean_square) / 2
        if any(self.by_stake) and view.stake > 0 and view.scale > 0:
            above_usual = np.log(view.stake / view.scale / self.usual_stake)
            level += self.by_stake[int(above_usual > 0)] * above_usual
        return float(level)


@bidding_strategy("ring_curve")
class RingCurve(ShadingCurve):
    """For a covert ring: `shading_curve`, less the bids that raise its members' prices and fees.

    Where one auction sells bundles, best first, the ring's nth best block aims at bundle number
    `spacing` × n. Its bids for all others are multiplied by `elsewhere`. Those are the bids that
    set a partner's price, and that make the stand-in behind a partner's entry fee worth anything.
    All members but the first then multiply their bids by `partners`.
    """

    elsewhere: Annotated[_Share, SearchRange(0, 1)] = 1.0
    spacing: Annotated[Positive, SearchRange(1, 6, log=True)] = 2.5
    partners: Annotated[_Multiple, SearchRange(0.3, 2, log=True)] = 1.0
    ceiling: _Multiple = 100.0  # a bid for one bundle alone can be far above its value

    def bid(self, view: BidView) -> np.ndarray:
        bids = super().bid(view)
        rank = np.argsort(np.argsort(-view.net_values.max(axis=1), kind="stable"))
        aims = np.floor(self.spacing * (rank + 0.5))
        bids[aims[:, None] != np.arange(bids.shape[1])] *= self.elsewhere
        bids[view.owners > 0] *= self.partners
        return bids


@numba.njit(cache=True)
def _along(values: np.ndarray, progress: float) -> float:
    """The straight lines through evenly spaced values, at a share of the way along."""
    place = progress * (len(values) - 1)
    before = int(place)
    after = min(before + 1, len(values) - 1)
    return values[before] + (place - before) * (values[after] - values[before])


@numba.njit(cache=True, fastmath=True)
def _shade(
    net_values: np.ndarray,
    reserves: np.ndarray,
    progress: float,
    log_level: float,
    ceiling: float,
    bids: np.ndarray,
    log_by_round: np.ndarray,
    by_value: np.ndarray,
    by_rank: np.ndarray,
    log_by_lot: np.ndarray,
) -> None:
    """Fill `bids` (blocks, lots). Powers are taken for each block, never for each bid."""
    blocks, lots = net_values.shape
    best = np.zeros(blocks)  # each block's greatest margin
    for block in range(blocks):
        greatest = 0.0
        for lot in range(lots):
            greatest = max(greatest, net_values[block, lot] - reserves[lot])
        best[block] = greatest
    # A mean weighted by the margins themselves, which worthless blocks do not move.
    typical = (best * best).sum() / max(best.sum(), 1e-300)

    log_level += _along(log_by_round, progress)
    value_power, rank_power = _along(by_value, progress), _along(by_rank, progress)
    steepness, log_ceiling = np.exp(_along(log_by_lot, progress)), np.log(ceiling)
    for rank, block in enumerate(np.argsort(-best, kind="mergesort")):
        if best[block] <= 0 or typical <= 0:
            bids[block] = 0.0
            continue
        log_share = (
            log_level
            + value_power * np.log(best[block] / typical)
            + rank_power * np.log((rank + 1) / max(1.0, lots / 6))
        )
        share = np.exp(min(log_share, log_ceiling))
        slope, offset = share * steepness, share * best[block] * (1 - steepness)
        for lot in range(lots):
            margin = net_values[block, lot] - reserves[lot]
            extra = min(slope * margin + offset, ceiling * margin)
            bids[block, lot] = reserves[lot] + extra if margin > 0 else 0.0


@numba.njit(cache=True)
def _tilt(
    net_values: np.ndarray, reserves: np.ndarray, poor_lots: float, ceiling: float, bids: np.ndarray
) -> None:
    """Rescale `bids` lot by lot, by the sum of the blocks' margins for it."""
    blocks, lots = net_values.shape
    worth = np.zeros(lots)
    for block in range(blocks):
        for lot in range(lots):
            worth[lot] += max(net_values[block, lot] - reserves[lot], 0.0)
    multiples = poor_lots ** (1 - worth / max(worth.max(), 1e-300))
    for block in range(blocks):
        for lot in range(lots):
            margin = net_values[block, lot] - reserves[lot]
            if margin > 0:
                extra = multiples[lot] * (bids[block, lot] - reserves[lot])
                bids[block, lot] = reserves[lot] + min(extra, ceiling * margin)
