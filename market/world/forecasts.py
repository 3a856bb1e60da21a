"""How a provider forecasts the coming hour's requests.

A forecaster is a class under `@forecaster(name)` with a method `forecast(view)`, which is called
once an hour and returns a number for each of the provider's contents. Each provider has its own
instance, which may remember what it was shown.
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


@dataclass(eq=False)
class ForecastView:
    """What a provider knows when it forecasts. Arrays have an entry for each of its contents.

    Requests are in the catalogue's own quantity: by each user or, with `volume = "total"`, by all.

    Attributes
    ----------
    hour : int
        The hour to forecast.
    last_hour : array
        The requests in the hour before. It is 0 in hour 1, and for a content that is new.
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
    size_gb: np.ndarray
    _past: Callable[[], tuple[np.ndarray, np.ndarray]]
    _names: Callable[[], list[str]]
    _stream: Callable[[], np.random.Generator]
    _truth: np.ndarray | None

    @cached_property
    def _known(self) -> tuple[np.ndarray, np.ndarray]:
        return self._past()

    @property
    def last_hour(self) -> np.ndarray:
        return self._known[0]

    @property
    def is_new(self) -> np.ndarray:
        return self._known[1]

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
        self._weights = 0.0

    def forecast(self, view: ForecastView) -> np.ndarray:
        if view.hour == 1:
            return view.last_hour
        decay = 2 ** (-1 / self.half_life_hours)
        self._weighted_sum = np.where(view.is_new, 0, decay * self._weighted_sum + view.last_hour)
        self._weights = decay * self._weights + 1
        return self._weighted_sum / self._weights


@forecaster("noisy", foresight=True)
class Noisy:
    """Knows the coming hour up to a log-normal error of mean 1, whose σ is `spread`."""

    spread: Annotated[float, Field(ge=0, le=5)] = 0.5

    def forecast(self, view: ForecastView) -> np.ndarray:
        return view.truth * view.rng.lognormal(-(self.spread**2) / 2, self.spread, len(view.truth))
