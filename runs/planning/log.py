"""A scenario's log as sizing plays it: its sites, its periods, and its requests in pieces."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from market.config import limits
from market.config.file_options import READING_KEYS
from market.config.plan import Plan
from market.config.scenario import Scenario
from market.errors import InputError, shown_path, suggest
from market.inputs import Inputs, read_inputs
from market.inputs.records import Clock, Contents
from market.replay import Requests
from market.world.defaults import is_log, with_world_defaults
from market.world.file_catalogue import FileCatalogue, content_sizes
from market.world.stations import place_stations
from runs.planning.periods import SPAN_S, SPANS_IN_AN_HOUR, Periods

_MOST_REQUESTS = 200_000_000  # a site's are all in memory at once
_PIECE = 2**19  # requests that are played at a time
_NO_WEIGHTS = np.empty(0)
# The settings that bear on a plan. It has no users, zones, forecasts or strategies.
_KEPT = {
    **dict.fromkeys(["seed", "hours", "warmup_hours", "money", "plan"], True),
    "network": {*READING_KEYS["network"], "sites", "radius_m", "layout", "stations", "overlap"},
    "catalogue": {*READING_KEYS["catalogue"], "file", "scale", "volume"},
    "delay": {"downlink_base_ms", "backhaul_base_ms"},
    "providers": {"__all__": {"value_weight"}},
}


class Piece(NamedTuple):
    """Some requests, in order."""

    requests: Requests
    span: np.ndarray  # int32: see `Periods.spans`
    weight: np.ndarray  # each one's `value_weight`, or empty if all are 1


def bearing_on_a_plan(scenario: Scenario) -> Scenario:
    """The scenario with a seed, and with nothing else that a plan takes no account of."""
    kept = scenario.model_dump(include=_KEPT, exclude_unset=True, exclude_none=True)  # type: ignore[arg-type]
    kept.get("network", {}).get("columns", {}).pop("zone", None)
    return Scenario.from_dict({"seed": 0} | kept)


class Log:
    """Built from a scenario that has been through `bearing_on_a_plan`."""

    def __init__(self, scenario: Scenario) -> None:
        self.inputs, seed = read_inputs(scenario), scenario.seed or 0
        contents, self.clock = _checked(scenario, self.inputs)
        self.settings = with_world_defaults(scenario, self.inputs)
        self.contents, self.trace, self.plan = contents, contents.trace, scenario.plan or Plan()
        self.sites, self.discs = place_stations(self.settings, self.inputs, seed)
        if len(self.sites) > 1 and not contents.stations:
            raise InputError(
                f"{shown_path(contents.source.path)} does not say at which of the "
                f"{len(self.sites):,} sites each request was made. Name that column in "
                "catalogue.columns.station, or leave out [network] to plan one cache."
            )
        size_gb = content_sizes(contents, scenario.catalogue.size_gb, seed)
        self.size_bytes = FileCatalogue(contents, size_gb, 1).size_bytes
        owners = [*contents.provider_names, "default"]
        for name in scenario.providers.keys() - owners:
            raise InputError(
                f"providers: the log has no provider {name!r}. {suggest(name, owners)}"
            )
        self._weights = np.array([scenario.provider(name).value_weight for name in owners])

        hours = range(1, self.settings.hours + 1)
        self.by_hour = np.array([self.trace.amounts(self.trace.rows(h)).sum() for h in hours])
        fix = "Lower hours, or keep a sample of the contents."
        limits.check(self.by_hour.sum(), _MOST_REQUESTS, "requests to plan from", fix)
        warmup = scenario.warmup_hours if "warmup_hours" in scenario.model_fields_set else None
        self.periods = Periods.of(self.by_hour, warmup, self.plan.held_out_hours)
        played = (rows for h in hours[: self.periods.end] for rows in self.trace.in_order(h, seed))
        self.order = np.concatenate([np.r_[rows].astype(np.int32) for rows in played])

    def site_of(self, rows: np.ndarray) -> np.ndarray:
        """As 16 bits, which hold any number of stations that is allowed, and sort far faster."""
        if self.trace.station is None:
            return np.zeros(len(rows), np.uint16)
        return self.trace.station[rows].astype(np.uint16)

    def rows_by_site(self) -> dict[int, np.ndarray]:
        """In the order of play, for each site that has any."""
        site = self.site_of(self.order)
        ends = np.bincount(site).cumsum()
        each = np.split(self.order[np.argsort(site, kind="stable")], ends[:-1])
        return {number: rows for number, rows in enumerate(each) if len(rows)}

    def pieces(self, rows: np.ndarray) -> Iterator[tuple[np.ndarray, Piece]]:
        """Some of the rows at a time, with their requests."""
        for some in np.split(rows, range(_PIECE, len(rows), _PIECE)):
            requests = Requests.of(self.trace, some, self.size_bytes)
            span = (self.trace.seconds(some) / SPAN_S).astype(np.int32)
            if self.trace.microsecond is None:  # or an hour's bytes would all fall in one span
                span += np.arange(len(some), dtype=np.int32) % SPANS_IN_AN_HOUR
            span = np.maximum(span + 1 - SPANS_IN_AN_HOUR * self.periods.choose, 0)
            weight = _NO_WEIGHTS
            if (self._weights != 1).any():
                weight = self._weights[self.contents.provider[requests.content]]
            yield some, Piece(requests, span, weight)


def _checked(scenario: Scenario, inputs: Inputs) -> tuple[Contents, Clock]:
    contents = inputs.contents
    if contents is None:
        raise InputError("A plan needs a log. Give its path, or name it in catalogue.file.")
    name = shown_path(contents.source.path)
    if contents.clock is None:
        raise InputError(
            f"{name} has no times, so it cannot be cut into periods. Name their column in "
            "catalogue.columns.hour, or give a log that has one."
        )
    if np.isnan(contents.size_gb).all() and not scenario.catalogue.size_gb:
        raise InputError(
            f"{name} has no sizes, so no disk can be chosen. Name their column in "
            "catalogue.columns.size_gb, or give one size for all in catalogue.size_gb."
        )
    if not (is_log(scenario, inputs) and contents.trace.is_exact):
        raise InputError(
            f"{name} holds rates, and a plan plays whole requests. Give a row for each request, "
            'or whole counts with catalogue.volume = "total".'
        )
    if not scenario.catalogue.scale:
        raise InputError("catalogue.scale = 0 leaves nothing to save. Raise it, or leave it unset.")
    return contents, contents.clock
