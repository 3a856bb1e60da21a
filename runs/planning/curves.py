"""The curves: each site's requests, played under every rule at every size."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from market.compiled import in_place
from market.replay import BYTES_PER_GB, EVICTION_RULES, Caches, Served, whole_bytes
from market.replay.requests import HIT, KEPT
from market.replay.s3fifo import SMALL_SHARE
from runs.batch.pools import Execution, open_pool
from runs.planning.log import Log, Piece
from runs.planning.periods import PERIODS, SPAN_S, Periods

COLUMNS = ["requests", "hits", "sent_gb", "fetched_gb", "peak_mbps"]
FIGURES = np.dtype([(name, float) for name in (*COLUMNS, "weighted_hits")])
MBPS_FOR_A_BYTE = 8 / 1e6 / SPAN_S  # in one span
REQUESTS, HITS, SENT, FETCHED, WEIGHTED_HITS, ADMITTED = range(6)
_LOWEST_SHARE = 0.001
_SPANS_FOR_ONE_DROPPED = 20


class Tally:
    """Sums for each span, with amounts in bytes, and before `catalogue.scale`."""

    def __init__(self, periods: Periods) -> None:
        self._spans = periods.spans
        self.sums = np.zeros((ADMITTED + 1, self._spans[-1].stop))

    def add(self, piece: Piece, served: Served) -> None:
        asked = piece.requests
        rows = (piece.span, piece.weight, asked.size, asked.sent_bytes, asked.first_byte)
        _add_requests(self.sums, *rows, served.outcome, served.from_copy)

    def figures(self, scale: float) -> np.ndarray:
        """The `FIGURES` of each period."""
        rows = []
        for spans in self._spans:
            requests, hits, sent, fetched, weighted_hits, _ = self.sums[:, spans].sum(axis=1)
            by_span = self.sums[FETCHED, spans]
            place = len(by_span) - 1 - len(by_span) // _SPANS_FOR_ONE_DROPPED
            peak = np.partition(by_span, place)[place] * MBPS_FOR_A_BYTE
            gb = (sent / BYTES_PER_GB, fetched / BYTES_PER_GB)
            rows.append((requests, hits, *gb, peak, weighted_hits))
        return (scale * np.array(rows)).view(FIGURES)[:, 0]


@in_place
def _add_requests(
    sums: np.ndarray,
    span: np.ndarray,
    weight: np.ndarray,
    size: np.ndarray,
    sent: np.ndarray,
    first_byte: np.ndarray,
    outcome: np.ndarray,
    from_copy: np.ndarray,
) -> None:
    for n in range(len(span)):
        at, hit = np.uint32(span[n]), outcome[n] == HIT
        sums[REQUESTS, at] += first_byte[n] == 0 if len(first_byte) else True
        sums[HITS, at] += hit
        sums[SENT, at] += sent[n]
        sums[FETCHED, at] += sent[n] - from_copy[n]
        sums[WEIGHTED_HITS, at] += hit * (weight[n] if len(weight) else 1.0)
        sums[ADMITTED, at] += (outcome[n] == KEPT) * size[n]


@dataclass(frozen=True, eq=False)
class Curves:
    sites: np.ndarray  # the numbers of those that have requests
    rules: list[str]
    sizes_gb: np.ndarray  # rising, from 0
    figures: np.ndarray  # (sites, rules, sizes, periods) of `FIGURES`

    def saved(self, name: str) -> np.ndarray:
        """How much lower a figure is than with no cache."""
        return self.figures[name][:, :, :1] - self.figures[name]

    def table(self, names: list[str]) -> pd.DataFrame:
        """`names` are those of all sites."""
        levels = ([names[site] for site in self.sites], self.rules, self.sizes_gb, PERIODS)
        index = pd.MultiIndex.from_product(
            levels, names=["station", "rule", "capacity_gb", "period"]
        )
        return pd.DataFrame(self.figures.ravel(), index)[COLUMNS].reset_index()


class _Shared(NamedTuple):
    periods: Periods
    sizes_gb: np.ndarray
    scale: float


def sizes_to_play(log: Log) -> np.ndarray:
    """None, each disk, and a ladder that doubles up to room for everything.

    It starts from a small share of what a site may be asked for, or else from the usual content.
    """
    size_bytes = log.size_bytes
    at_a_site = min(size_bytes.sum(), size_bytes.mean() * log.by_hour.sum() / len(log.sites))
    bottom = max(_LOWEST_SHARE * at_a_site, np.median(size_bytes))
    top = _room_for_everything(size_bytes.sum(), size_bytes.max())
    unit_gb = 1 if top > 16 * BYTES_PER_GB else 0.001  # so that most rungs are whole GB or whole MB
    first, last = np.ceil(np.log2(np.array([bottom, top]) / BYTES_PER_GB / unit_gb))
    ladder = unit_gb * 2 ** np.arange(first, last + 1)
    return np.unique([0, *ladder, *(disk.gb for disk in log.plan.disks or ())])


def play_curves(log: Log, rules: list[str], sizes_gb: np.ndarray, execution: Execution) -> Curves:
    """Each task is one site under one rule, and carries only that site's requests."""
    rows = log.rows_by_site()
    busiest_first = sorted(rows, key=lambda site: -len(rows[site]))  # so that jobs end together

    def tasks() -> Iterator[tuple[str, list[Piece]]]:
        for site in busiest_first:
            pieces = [piece for _, piece in log.pieces(rows[site])]
            yield from ((rule, pieces) for rule in rules)

    shared = _Shared(log.periods, sizes_gb, log.settings.catalogue.scale)
    plugins = [EVICTION_RULES.entries()[rule] for rule in rules]
    execution = replace(execution, jobs=min(execution.jobs, len(rows)))
    with open_pool(execution, shared, plugins) as pool:
        played = pool.map(play_curve, tasks(), len(rows) * len(rules), "Sizing", "curve")
    figures = np.reshape(played, (len(rows), len(rules), len(sizes_gb), len(PERIODS)))
    return Curves(np.array([*rows]), rules, sizes_gb, figures[np.argsort(busiest_first)])


def play_curve(task: tuple[str, list[Piece]], shared: _Shared) -> np.ndarray:
    """(sizes, periods) of `FIGURES`. Sizes with room for everything share one play."""
    rule, pieces = task

    def play(rule: str, capacity_gb: float) -> Tally:
        cache, tally = Caches(rule, [capacity_gb]), Tally(shared.periods)
        for piece in pieces:
            tally.add(piece, cache.play(piece.requests, 0))
        return tally

    unlimited, largest = play("lru", np.inf), max(piece.requests.size.max() for piece in pieces)
    enough = _room_for_everything(unlimited.sums[ADMITTED].sum(), largest)
    figures = np.tile(unlimited.figures(shared.scale), (len(shared.sizes_gb), 1))
    for place in np.flatnonzero(whole_bytes(shared.sizes_gb) < enough):
        figures[place] = play(rule, shared.sizes_gb[place]).figures(shared.scale)
    return figures


def _room_for_everything(total_bytes: float, largest_bytes: float) -> float:
    """The least in which no rule evicts or refuses a content. `s3fifo` refuses large ones."""
    return max(total_bytes, (largest_bytes + 2) / SMALL_SHARE)
