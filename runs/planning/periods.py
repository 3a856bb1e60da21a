"""The three periods in which a log is counted: warm-up, `choose` and `held_out`."""

from typing import NamedTuple

import numpy as np

from market.errors import InputError, counted
from market.world.defaults import HOURS_IN_A_DAY

PERIODS = ("choose", "held_out")
CHOOSE, HELD_OUT = range(2)
SPANS_IN_AN_HOUR, SPAN_S = 12, 300  # links are billed by spans of five minutes
_QUIET_SHARE = 0.001  # of the requests, at either end


class Periods(NamedTuple):
    """The hour at which each begins, counted from 0, and that at which the last ends."""

    warmup: int
    choose: int
    held_out: int
    end: int

    @classmethod
    def of(cls, requests: np.ndarray, warmup: int | None, held_out: int | None) -> "Periods":
        """From each hour's requests, and the lengths in hours that the user gives."""
        first = _hours_under(requests, _QUIET_SHARE)
        end = len(requests) - _hours_under(requests[::-1], _QUIET_SHARE)
        if warmup is None:
            warmup = min(_hours_under(requests[first:end], 1 / 4) + 1, HOURS_IN_A_DAY)
        if held_out is None:
            held_out = _hours_under(requests[first:end][::-1], 1 / 4) + 1
            if held_out > HOURS_IN_A_DAY:
                held_out -= held_out % HOURS_IN_A_DAY
        if not requests[first + warmup : max(end - held_out, 0)].any():
            fix = "Give a log of at least three hours, and of several days if you can."
            if end - first >= 3:
                fix = "Lower warmup_hours or plan.held_out_hours, or give a longer log."
            raise InputError(
                f"The log is too short for three periods. Its requests lie in "
                f"{counted(end - first, 'hour')}, and with {warmup:,} to warm up and {held_out:,} "
                f"held out, none are left to choose by. {fix}"
            )
        return cls(first, first + warmup, end - held_out, end)

    @property
    def hours(self) -> np.ndarray:
        """The length of each of `PERIODS`."""
        return np.diff([self.choose, self.held_out, self.end])

    @property
    def spans(self) -> tuple[slice, slice]:
        """The spans of each of `PERIODS`. Span 0 stands for all that comes before them."""
        middle, end = (1 + SPANS_IN_AN_HOUR * self.hours.cumsum()).tolist()
        return slice(1, middle), slice(middle, end)


def _hours_under(requests: np.ndarray, share: float) -> int:
    """How many of the first hours hold, together, less than that share of the requests."""
    return int(np.searchsorted(requests.cumsum(), share * requests.sum()))
