"""The errors and warnings that users are meant to read."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input. The message names the file, row or key, and the fix."""


class StrategyError(RuntimeError):
    """A strategy or mechanism raised, or gave an answer that the market cannot use."""


class ScenarioWarning(UserWarning):
    """The scenario runs, but perhaps not as its author expects."""


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listing(names: Iterable[object], most: int = 20) -> str:
    """Names joined by commas, cut short after `most`."""
    words = [str(name) for name in names]
    rest = f" and {len(words) - most:,} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def suggest(name: str, valid: Iterable[str]) -> str:
    """The nearest valid name, if one is near, and then all of them."""
    names = list(valid)
    near = get_close_matches(name, names, n=1)
    hint = f"Did you mean {near[0]!r}? " if near else ""
    return f"{hint}Valid: {listing(names) or 'none'}."
