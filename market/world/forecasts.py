"""How a provider forecasts the coming hour's requests.

A forecaster is a class under `@forecaster(name)` with a method `forecast(view)`, which is called
once an hour and returns a number for each of the provider's contents. Each provider has its own
instance in each zone, which may remember what it was shown.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from market.config.registry import Class, Registry
from market.config.scenario import ForecastTable
from market.config.settings import Positive

FORECASTERS = Registry("forecaster", ("forecast",), "method", ForecastTable)


class ForecasterTraits(NamedTuple):
    foresight: bool


def forecaster(name: str, *, foresight: bool = False) -> Callable[[Class], Class]:
    """Register a way to forecast: a class whose `forecast(view)` returns requests by content.

    The class's annotated attributes are its settings, which go in `[forecasts.NAME]`.

    Parameters
    ----------
    name : str
        What `method` calls it in a scenario.
    foresight : bool
        Let it read `view.truth`, to model an error of a known size. No real provider can.

    Returns
    -------
    A class decorator.

    Raises
    ------
    InputError
        If the name is taken, or the class has no `forecast`.

    Examples
    --------
    >>> from agents import CacheMarket
    >>> @forecaster("hopeful")
    ... class Hopeful:
    ...     growth: float = 1.1
    ...     def forecast(self, view):
    ...         return self.growth * view.last_hour
    >>> model = CacheMarket(seed=0, hours=2, **{"forecasts.default.method": "hopeful"})
    >>> model.run_model()
    >>> (model.results.hours.hit_ratio > 0).tolist()  # hour 1 has no past to go by
    [False, True]
    """
    return FORECASTERS.register(name, ForecasterTraits(foresight))


class HourBefore(NamedTuple):
    """What a provider keeps of an hour in a zone. Arrays have an entry for each of its contents."""

    ids: np.ndarray
    counted: np.ndarray  # requests, in the catalogue's own quantity
    requests_in_a_count: float
    map_popularity: np.ndarray
    map_users: float


@dataclass(eq=False)
class ForecastView:
    """What a provider knows when it forecasts. Arrays have an entry for each of its contents.

    Requests are in the catalogue's own quantity: by each user or, with `volume = "total"`, by all.

    Attributes
    ----------
    hour : int
        The hour to forecast.
    zone : str
        The zone to forecast for. All requests but `last_requests_on_map` are that zone's.
    last_hour : array
        The requests in the hour before. It is 0 in hour 1, and for a content that is new.
    last_requests, last_requests_on_map : arrays
        The same as requests by all users, whatever the `volume`: in this zone, and in all zones.
    is_new : array
        True where a new content has taken an old one's place, so that its past is to be forgotten.
    size_gb : array
    contents : list of str
        The contents' names.
    rng : numpy.random.Generator
        Its own random numbers for this hour.
    truth : array
        The coming hour's requests, only for a forecaster that is registered with `foresight`.

    Examples
    --------
    >>> from agents import CacheMarket
    >>> @forecaster("curious")
    ... class Curious:
    ...     def forecast(self, view):
    ...         print(view.hour, view.contents[0], view.last_hour.shape, view.last_hour.any())
    ...         return view.last_hour
    >>> CacheMarket(seed=0, hours=2, **{"forecasts.sp1.method": "curious"}).run_model()
    1 c1 (2000,) False
    2 c1 (2000,) True
    """

    hour: int
    zone: str
    size_gb: np.ndarray
    _ids: np.ndarray
    _before: HourBefore | None
    _names: Callable[[], list[str]]
    _stream: Callable[[], np.random.Generator]
    _truth: np.ndarray | None

    @cached_property
    def is_new(self) -> np.ndarray:
        return self._before.ids != self._ids if self._before else np.ones(len(self._ids), bool)

    @cached_property
    def last_hour(self) -> np.ndarray:
        return np.where(self.is_new, 0.0, self._before.counted if self._before else 0.0)

    @property
    def last_requests(self) -> np.ndarray:
        return self.last_hour * (self._before.requests_in_a_count if self._before else 0.0)

    @property
    def last_requests_on_map(self) -> np.ndarray:
        before = self._before
        return np.where(
            self.is_new, 0.0, before.map_popularity * before.map_users if before else 0.0
        )

    @cached_property
    def contents(self) -> list[str]:
        return self._names()

    @cached_property
    def rng(self) -> np.random.Generator:
        return self._stream()

    @property
    def truth(self) -> np.ndarray:
        if self._truth is None:
            raise AttributeError("only a forecaster with foresight=True sees the coming hour")
        return self._truth


@forecaster("perfect", foresight=True)
class Perfect:
    """Knows the coming hour's requests, as in the paper."""

    def forecast(self, view: ForecastView) -> np.ndarray:
        return view.truth


@forecaster("last_hour")
class LastHour:
    """Expects the requests of the hour before."""

    def forecast(self, view: ForecastView) -> np.ndarray:
        return view.last_hour


@forecaster("average")
class Average:
    """Expects the mean of all earlier hours, in which an hour's weight halves as it ages."""

    half_life_hours: Positive = 6.0

    def __init__(self) -> None:
        self._weighted_sum: np.ndarray | float = 0.0
        self._weights, self._decay = 0.0, 2 ** (-1 / self.half_life_hours)

    def forecast(self, view: ForecastView) -> np.ndarray:
        if view.hour == 1:
            return view.last_hour
        self._weighted_sum = self._aged(self._weighted_sum, view.last_hour, view)
        self._weights = self._decay * self._weights + 1
        return self._weighted_sum / self._weights

    def _aged(self, sums: np.ndarray | float, latest: np.ndarray, view: ForecastView) -> np.ndarray:
        """Weighted sums, an hour older and with the latest hour in them."""
        sums = self._decay * sums + latest
        sums[view.is_new] = 0
        return sums


@forecaster("pooled")
class Pooled(Average):
    """Like `average`, but a zone leans on all zones' requests until it has evidence of its own.

    With n a content's requests in the zone so far, and m what they would be if tastes were the same
    everywhere, the forecast is in proportion to m × (n + a) / (m + a). a is `prior_requests`.
    """

    prior_requests: Positive = 1.0

    def __init__(self) -> None:
        super().__init__()
        self._in_zone: np.ndarray | float = 0.0
        self._on_map: np.ndarray | float = 0.0

    def forecast(self, view: ForecastView) -> np.ndarray:
        total = super().forecast(view).sum()
        self._in_zone = in_zone = self._aged(self._in_zone, view.last_requests, view)
        self._on_map = on_map = self._aged(self._on_map, view.last_requests_on_map, view)
        if_alike = on_map * (in_zone.sum() / (on_map.sum() or np.inf))
        shape = if_alike * (in_zone + self.prior_requests) / (if_alike + self.prior_requests)
        return shape * (total / (shape.sum() or np.inf))


@forecaster("noisy", foresight=True)
class Noisy:
    """Knows the coming hour up to a log-normal error of mean 1, whose σ is `spread`."""

    spread: Annotated[float, Field(ge=0, le=5)] = 0.5

    def forecast(self, view: ForecastView) -> np.ndarray:
        return view.truth * view.rng.lognormal(-(self.spread**2) / 2, self.spread, len(view.truth))
