"""The `[plan]` table: what `cachemarket plan` may buy, and the prices that only it knows."""

from functools import partial
from typing import Annotated

from pydantic import BeforeValidator, Field

from market.config import limits
from market.config.settings import NonNegative, Positive, Section, Whole, validate


class Disk(Section):
    gb: Positive
    per_month: NonNegative


# Each is checked by itself, so that an error names its key and not only the list.
_ListedDisk = Annotated[Disk, BeforeValidator(partial(validate, Disk, at=("plan", "disks")))]


class Plan(Section):
    disks: Annotated[list[_ListedDisk], Field(min_length=1, max_length=100)] | None = None
    budget_per_month: NonNegative | None = None
    rules: Annotated[list[str], Field(min_length=1)] | None = None  # by default, all
    held_out_hours: Annotated[Whole, Field(ge=1, le=limits.HOURS)] | None = None
    backhaul_per_mbps_month: NonNegative = 0.0
    transit_per_gb: NonNegative = 0.0
