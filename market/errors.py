"""The errors and warnings that users are meant to read."""

import re
from collections.abc import Iterable
from difflib import get_close_matches
from pathlib import Path


class InputError(ValueError):
    """Bad input. The message names the file, row or key, and the fix.

    Examples
    --------
    >>> from market import Scenario
    >>> Scenario.from_dict({"hours": 0})
    Traceback (most recent call last):
    market.errors.InputError: hours = 0: must be greater than or equal to 1.
    """


class StrategyError(RuntimeError):
    """A strategy, forecaster or mechanism raised, or gave an answer that the market cannot use.

    The message names the class, its owner and the hour.

    Examples
    --------
    >>> from agents import CacheMarket, bidding_strategy
    >>> @bidding_strategy("silent")
    ... class Silent:
    ...     def bid(self, view):
    ...         return None
    >>> CacheMarket(**{"providers.sp1.strategy": "silent"}).step()
    Traceback (most recent call last):
    market.errors.StrategyError: The bidding strategy 'silent' of sp1, in hour 1, returned None...
    """


class ScenarioWarning(UserWarning):
    """The scenario runs, but perhaps not as its author expects.

    Examples
    --------
    >>> import warnings
    >>> from agents import CacheMarket
    >>> with warnings.catch_warnings(action="error", category=ScenarioWarning):
    ...     CacheMarket(**{"network.capacity_gb": 1})
    Traceback (most recent call last):
    market.errors.ScenarioWarning: No station has room for a block of 20 GB...
    """


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listing(names: Iterable[object], most: int = 20) -> str:
    """Names joined by commas, cut short after `most`."""
    words = [str(name) for name in names]
    rest = f" and {len(words) - most:,} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def natural_order(names: Iterable[str]) -> list[str]:
    """Names sorted so that sp2 comes before sp10."""

    def key(name: str) -> tuple[str, str]:
        return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name.casefold()), name

    return sorted(names, key=key)


def suggest(name: str, valid: Iterable[str]) -> str:
    """The nearest valid name, if one is near, and then all of them."""
    names = list(valid)
    near = get_close_matches(name, names, n=1)
    hint = f"Did you mean {near[0]!r}? " if near else ""
    return f"{hint}Valid: {listing(names) or 'none'}."


def shown_path(path: str | Path) -> str:
    """A path as messages and results give it: from the working folder if it is inside, or by name.

    An absolute path would tell whoever is sent the message the user's name and folders.
    """
    path = Path(path)
    if not path.is_absolute():
        return str(path)
    return str(path.relative_to(Path.cwd())) if path.is_relative_to(Path.cwd()) else path.name
