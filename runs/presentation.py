"""What pages and plots both need to show results: a period, a key in words, and no noise."""

import re
from functools import partial

import pandas as pd

from market.config.settings import split_key
from market.errors import counted
from market.results.tables import Results
from runs.text import money_unit

_NOISE = 1e-12  # of a run's welfare
# Amounts of money that are differences, of which rounding error can be all that is left.
_DIFFERENCE = re.compile(
    r"(utility|profit|surplus|mean|low|high|truthful|deviating|change|objective|shortfall|gain_over_single"
    r"|worth_to_operators|bargained_bill)(_over_lru)?(_low|_high)?"
)
_BY_EACH_USER = "requests by each user"
# Keys whose last part does not say what they are: by its section and that part, or by that alone.
_KEYS = {
    "block_gb": ("block size", "GB"),
    "factor": ("shading factor", "bid / net value"),
    "price": ("price", _BY_EACH_USER),
    "price_per_gb": ("reserve for a GB", _BY_EACH_USER),
    "replacement_price": ("replacement price", "× backhaul delay"),
    "users_per_km2": ("users", "per km²"),
    "leases.hours": ("term of a lease", "hours"),
    "money.per_request_second": ("worth of a second saved", "money"),
    "money.backhaul_per_gb": ("price of a GB of backhaul", "money"),
    "money.storage_per_gb_month": ("cost of a GB-month of storage", "money"),
}
_UNITS = {"gb": "GB", "ms": "ms", "m": "m", "hours": "hours"}


def period(results: Results) -> str:
    """What a run's totals are for, such as "over 72 hours". It is empty if there is no one span."""
    if held_out := results.summary.get("held_out_hours"):
        return f"over {counted(held_out[1] - held_out[0] + 1, 'held-out hour')}"
    if "hours" not in results.tables:
        return ""
    rows = results.hours
    lengths = rows["run"].value_counts().unique() if "run" in rows else [len(rows)]
    return f"over {counted(int(lengths[0]), 'hour')}" if len(lengths) == 1 else "over each run"


def key_label(key: str, results: Results) -> str:
    """A scenario's key in words, with its unit: "sp1's shading factor (bid / net value)"."""
    *tables, name = split_key(key)
    start, _, end = name.rpartition("_")
    guess = (start, _UNITS[end]) if start and end in _UNITS else (name, "")
    words, unit = _KEYS.get(key) or _KEYS.get(name) or guess
    words = words.replace("_", " ")
    if len(tables) == 2:
        words = f"{tables[0]}' {words}" if tables[1] == "default" else f"{tables[1]}'s {words}"
    elif tables and tables[0] in ("providers", "operators", "rings", "forecasts"):
        words = f"{name}'s {'forecasts' if tables[0] == 'forecasts' else 'settings'}"
    else:
        words = words[:1].upper() + words[1:]
    return f"{words} ({money_unit(results) if unit == 'money' else unit})" if unit else words


class Denoised(Results):
    """Results in which an amount of money that is only rounding error is 0.

    Where winners pay their whole value, utility is such an error, and would fill a plot.
    """

    def __init__(self, results: Results) -> None:
        loaders = {name: partial(results.arrow, name) for name in results.tables}
        super().__init__(results.meta, loaders, results.summary, results.folder)
        self._given = results

    def __getattr__(self, name: str) -> pd.DataFrame:
        rows = getattr(self._given, name)
        if amounts := [n for n in rows.select_dtypes(float) if _DIFFERENCE.fullmatch(n)]:
            is_noise = rows[amounts].abs() < _NOISE * self._welfare()
            if "metric" in rows:  # a row for each figure, of which some are in milliseconds
                is_noise.loc[rows["metric"] == "delay_ms"] = False
            rows = rows.assign(**rows[amounts].mask(is_noise, 0.0))
        setattr(self, name, rows)
        return rows

    def _welfare(self) -> float:
        if "runs" in self.tables:
            return self._given.runs.get("welfare", pd.Series()).mean()
        return self._given.hours.get("welfare", pd.Series()).sum() if "hours" in self.tables else 0
