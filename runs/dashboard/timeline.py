"""Figures for every hour of a run, in few enough points to draw quickly however long it is."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field

import numpy as np

MOST_POINTS = 480


@dataclass(frozen=True, eq=False)
class Timeline:
    """Each point is the mean of `hours_per_point` hours, which doubles when the points run out."""

    hours: int = 0
    hours_per_point: int = 1
    _names: tuple[Hashable, ...] = ()
    # (points, 2, names): the sum of the figures that are not NaN, and their count
    _sums: np.ndarray = field(default_factory=lambda: np.zeros((0, 2, 1)))

    def plus(self, figures: Mapping[Hashable, float]) -> "Timeline":
        """A new timeline with one more hour. Every hour has the same names, in the same order."""
        row = np.array(list(figures.values()), float)
        sums, width = self._sums, self.hours_per_point
        if self.hours == MOST_POINTS * width:
            sums, width = sums[::2] + sums[1::2], 2 * width
        longer = np.zeros((self.hours // width + 1, 2, len(row)))
        longer[: len(sums)] = sums
        longer[-1] += [np.nan_to_num(row), ~np.isnan(row)]
        return Timeline(self.hours + 1, width, tuple(figures), longer)

    def __getitem__(self, name: Hashable) -> np.ndarray:
        """One figure at each point. It is NaN where none of the point's hours had it."""
        total, count = self._sums[:, :, self._names.index(name)].T
        return total / np.where(count > 0, count, np.nan)
