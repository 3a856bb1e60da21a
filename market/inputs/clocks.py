"""Times as minutes on a file's own clock, and how the user is shown them."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

DAY = 24 * 60


@dataclass(frozen=True)
class Times:
    """When each row begins, and how long it lasts."""

    minutes: np.ndarray
    seconds: np.ndarray  # past the minute, which only puts requests in order
    kind: Literal["count", "elapsed", "time of day", "calendar"]  # a count is of whole hours
    zone: int | None = None  # minutes ahead of UTC, where the file tells
    unclear_date: str | None = None  # the file's only date, where it fits two orders
    length: np.ndarray | None = None  # in minutes, where the rows are spans and not moments
    midnights: Literal["dates alone", "written"] | None = None  # where every time is midnight

    def filter(self, keep: np.ndarray) -> "Times":
        if keep.all():
            return self
        length = None if self.length is None else self.length[keep]
        return replace(self, minutes=self.minutes[keep], seconds=self.seconds[keep], length=length)

    def last_hours(self) -> np.ndarray:
        """The last hour of each row. A span of up to an hour lies in the hour of its start."""
        if self.length is None:
            return self.minutes // 60
        return (self.minutes + np.where(self.length > 60, self.length - 1, 0)) // 60

    def label(self, hour: int) -> str:
        if self.kind in ("count", "elapsed"):
            return f"hour {hour}"
        day, clock = hour // 24, f"{hour % 24:02}:00"
        if self.zone is not None:
            offset = "{:02}:{:02}".format(*divmod(abs(self.zone), 60))
            clock += f"{'+' if self.zone > 0 else '-'}{offset}" if self.zone else " UTC"
        if self.kind == "time of day":
            return f"{clock} on day {day + 1}" if day else clock
        return f"{self.unclear_date or np.datetime64(day, 'D')} {clock}"
