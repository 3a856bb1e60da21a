"""Families of strategies: a registered strategy, and the settings of it that are searched.

A strategy of a family is a point. Each coordinate runs from 0 to 1 over a setting's declared range,
and may pass either end, as far as the setting's hard limits.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np
from pydantic import PydanticUserError, TypeAdapter
from pydantic.fields import FieldInfo

from agents.strategies.ranges import SearchRange
from market.config import limits
from market.config.registry import Entry
from market.config.settings import plain
from runs.search.profiles import Strategy, distinct, parts_of

_FIGURES = 3  # of a setting that was found, so that people can read it
_NEAR = 0.05  # to a limit, as a share of the declared range
_WIDEST_BOUNDS = 1e6  # a pair of limits further apart says nothing about where to look


@dataclass(frozen=True)
class Axis:
    """One number to search: a setting, or an item of a setting that is a list."""

    key: str
    item: int | None
    span: SearchRange
    least: float = -limits.MAGNITUDE
    most: float = limits.MAGNITUDE
    whole: bool = False

    def value(self, place: float) -> float:
        low, high = self._scaled(self.span.low), self._scaled(self.span.high)
        value = low + place * (high - low)
        value = np.exp(min(value, 100)) if self.span.log else value
        rounded = round(value) if self.whole else float(f"{value:.{_FIGURES}g}")
        return (int if self.whole else float)(min(max(rounded, self.least), self.most))

    def place(self, value: float) -> float:
        low, high = self._scaled(self.span.low), self._scaled(self.span.high)
        return (self._scaled(value) - low) / (high - low)

    def _scaled(self, value: float) -> float:
        return float(np.log(max(value, 1 / limits.MAGNITUDE))) if self.span.log else value


@dataclass(frozen=True)
class Family:
    entry: Entry
    axes: tuple[Axis, ...]
    default: Strategy  # has a value for each axis, and for any setting that is held fixed

    @property
    def name(self) -> str:
        return self.entry.name

    @property
    def limits(self) -> tuple[np.ndarray, np.ndarray]:
        """The least and the greatest point."""
        ends = [(axis.place(axis.least), axis.place(axis.most)) for axis in self.axes]
        least, most = np.reshape(ends, (-1, 2)).T
        return least, most

    def strategy(self, point: np.ndarray) -> Strategy:
        table = {key: [*v] if isinstance(v, list) else v for key, v in self.default.items()}
        for axis, place in zip(self.axes, point.tolist(), strict=True):
            if axis.item is None:
                table[axis.key] = axis.value(place)
            else:
                table[axis.key][axis.item] = axis.value(place)
        return table

    def point(self, strategy: Strategy) -> np.ndarray:
        """Where a strategy of this name lies. A setting that it lacks is at its default."""
        places = []
        for axis in self.axes:
            value: Any = strategy.get(axis.key, self.default[axis.key])
            if axis.item is not None:
                same_length = len(value) == len(self.default[axis.key])
                value = (value if same_length else self.default[axis.key])[axis.item]
            places.append(axis.place(value))
        return np.array(places)

    def steps(self, point: np.ndarray, sizes: Sequence[float], along: Any = True) -> list[Strategy]:
        """The other strategies that lie a step of one of these sizes away, along one setting.

        `along` is a mask of the coordinates that may move.
        """
        moves = np.kron(np.outer(sizes, [1, -1]).reshape(-1, 1), np.eye(len(point)) * along)
        tables = distinct(map(self.strategy, np.clip(point + moves, *self.limits)))
        return [table for table in tables if table != self.strategy(point)]

    def plays_in(self, mixture: Strategy) -> float:
        """The chance that a mixture plays one of this family."""
        return sum(chance for _, chance in self._own_parts(mixture))

    def centre(self, mixture: Strategy) -> np.ndarray:
        """The mean point of a mixture's strategies of this family. With none, the default's."""
        own = self._own_parts(mixture) or [(self.default, 1.0)]
        tables, chances = zip(*own, strict=True)
        return np.average([*map(self.point, tables)], axis=0, weights=chances)

    def at_limits(self, mixture: Strategy) -> dict[str, float]:
        """The settings that a mixture has taken from their defaults as far as they can go."""
        places = zip(self.axes, self.centre(mixture), self.point(self.default), strict=True)
        return {
            axis.key: limit
            for axis, place, default in places
            for limit in (axis.least, axis.most)
            if abs(place - axis.place(limit)) < _NEAR < abs(default - axis.place(limit))
        }

    def _own_parts(self, mixture: Strategy) -> list[tuple[Strategy, float]]:
        return [(table, p) for table, p in parts_of(mixture) if table["strategy"] == self.name]

    def without(self, *keys: str) -> "Family":
        """The family with these settings left at their defaults."""
        axes = tuple(axis for axis in self.axes if axis.key not in keys)
        return Family(self.entry, axes, {k: v for k, v in self.default.items() if k not in keys})

    def adjusted(self, key: str, **changes: Any) -> "Family":
        """The family with another `span`, `least` or `most` for a setting."""
        axes = tuple(replace(axis, **changes) if axis.key == key else axis for axis in self.axes)
        return replace(self, axes=axes)


def declared_family(entry: Entry) -> Family | str:
    """The family that a strategy's annotations describe, or why there is none.

    A user's number with no `SearchRange` is searched between its pydantic bounds, if it has both.
    Any other setting stays at its default.
    """
    axes: list[Axis] = []
    default: Strategy = {"strategy": entry.name}
    for key, field in entry.parameters.model_fields.items():
        axis, is_list = _axis(key, field, from_bounds=not entry.built_in)
        given = None if field.is_required() else plain(field.get_default(call_default_factory=True))
        if axis is not None and not is_list:
            axes.append(axis)
            default[key] = given if type(given) in (int, float) else axis.value(0.5)
        elif axis is not None and given:
            axes += [replace(axis, item=item) for item in range(len(given))]
            default[key] = given
        elif field.is_required():
            return f"Its setting {key} has no default. Give it one, or a SearchRange."
    return Family(entry, tuple(axes), default)


def _axis(key: str, field: FieldInfo, from_bounds: bool) -> tuple[Axis | None, bool]:
    """How a setting is searched, if it is, and whether it is a list."""
    try:
        hint = Annotated[field.annotation, *field.metadata, None]  # type: ignore[name-defined]
        schema = TypeAdapter(hint).json_schema()
    except PydanticUserError:
        return None, False
    schema = schema | schema.get("anyOf", [{}])[0]  # the number, of a number or None
    number = schema.get("items", schema)
    if number.get("type") not in ("number", "integer"):
        return None, False
    whole, is_list = number["type"] == "integer", number is not schema
    least = _limit(number, ("minimum", "ge"), ("exclusiveMinimum", "gt"), +1, whole)
    most = _limit(number, ("maximum", "le"), ("exclusiveMaximum", "lt"), -1, whole)
    span = next((mark for mark in field.metadata if isinstance(mark, SearchRange)), None)
    if span is None and from_bounds and not is_list and 0 < most - least <= _WIDEST_BOUNDS:
        span = SearchRange(least, most)
    return (Axis(key, None, span, least, most, whole) if span else None), is_list


def _limit(
    schema: dict[str, Any],
    closed: tuple[str, ...],
    open_: tuple[str, ...],
    inward: int,
    whole: bool,
) -> float:
    """The last value that a JSON schema allows at one end."""
    for word in (*closed, *open_):
        if word in schema:
            step = 1 if whole else 1e-9 * max(1, abs(schema[word]))
            return schema[word] + inward * step * (word in open_)
    return -inward * limits.MAGNITUDE
