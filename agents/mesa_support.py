"""All that bends to Mesa: its seeds, its scenarios, its DataCollector and its `batch_run`."""

import secrets
import sys
import traceback
from collections.abc import Mapping
from functools import partial
from typing import Any

import mesa
import numpy as np

from agents.recording import PlayedHour, Recorder
from market.errors import InputError
from market.results.tables import MarketHour

_RUNNING = {
    "total_welfare": "welfare",
    "total_revenue": "revenue",
    "total_fee": "fee",
    "mean_delay_ms": "delay_ms",
}
_ACCOUNT = ("slots", "slots_sold", "value", "expected_value", "payment", "transfer", "utility")
# batch_run puts the model's and an agent's columns in one row, so their names must differ.
_ALSO_THE_MODELS = ("revenue", "fee", "delay_ms", "backhaul_saved_gb", "profit")
_AGENT_COLUMNS = (
    *("kind", "provider", "operator", "strategy", *_ACCOUNT),
    *(f"agent_{name}" for name in _ALSO_THE_MODELS),
    *("total_utility", "agent_total_revenue"),
)


def split_scenario(scenario: Any) -> tuple[Any, dict[str, Any], Any]:
    """Our scenario, keys to change and a seed. Mesa's own `Scenario` holds only the last two."""
    if not any(base.__module__.startswith("mesa.") for base in type(scenario).__mro__):
        return scenario, {}, None
    keys = dict(vars(scenario))
    rng = keys.pop("rng", None)
    return keys.pop("scenario", None), keys, rng


def seed_of(rng: Any, seed: int | None) -> Any:
    """One whole number, from anything that Mesa takes as `rng`, or else `seed`, or a fresh one."""
    if rng is None:
        return secrets.randbits(48) if seed is None else seed
    if isinstance(rng, int | float | str | np.number):
        return rng
    return int(np.random.default_rng(rng).integers(2**48))


def refuse_two_seeds(rng: Any, keys: Mapping[str, Any]) -> None:
    """`rng` would win, and so `batch_run` would give the same run for each `seed`."""
    if rng is not None and keys.get("seed") is not None:
        raise InputError(f"Both seed = {keys['seed']!r} and rng = {rng!r} are given. Keep one.")


class _RefusingAnAxisOfRng:
    """From Mesa 3.4, `batch_run` overwrites a parameter `rng`, which leaves the runs unseeded.

    No model can tell, and in worker processes the values are gone. But `batch_run` first asks for
    the class's signature, which is the one chance to refuse. None means the usual signature.
    """

    def __get__(self, model: Any, cls: type) -> None:
        for frame, _ in traceback.walk_stack(sys._getframe()):
            if frame.f_code is mesa.batch_run.__code__ and "rng" in frame.f_locals["parameters"]:
                raise InputError(
                    'Mesa\'s batch_run overwrites the parameter "rng", so the runs would have no '
                    'seeds. Vary "seed" instead.'
                )


class MesaModel(mesa.Model):
    """A model that numbers its agents itself, where Mesa does not.

    Mesa 3.3 counts them in a table on their class, which keeps every model alive, and which a copy
    of a model is not in.
    """

    __signature__ = _RefusingAnAxisOfRng()
    _agents_numbered = 0

    def register_agent(self, agent: mesa.Agent) -> None:
        if getattr(mesa.Agent, "_ids", {}).pop(self, None):
            agent.unique_id = self._agents_numbered = self._agents_numbered + 1
        super().register_agent(agent)


class CollectorRecorder(Recorder):
    """Gives the model a Mesa `datacollector`, with each hour's accounts and the totals so far."""

    def start(self, model: Any) -> None:
        self._model = model
        self._cells: dict[str, Any] = {}  # of the model's row
        self._rows: dict[int, list[Any]] = {}  # of the agents, by their ids
        model.datacollector = _Collector(
            # A function with its arguments is the one picklable form that every Mesa 3 accepts.
            {name: [self._of_model, [name]] for name in (*MarketHour._fields, *_RUNNING)},
            {name: partial(self._of_agent, place) for place, name in enumerate(_AGENT_COLUMNS)},
        )

    def add_hour(self, played: PlayedHour) -> None:
        model, totals = self._model, self._model.totals
        market = totals.market
        self._cells = played.accounts.market._asdict()
        self._cells |= {column: market[name] for column, name in _RUNNING.items()}
        utility, revenue = totals.providers["utility"], totals.operators["revenue"]
        self._rows = {model.auctioneer.unique_id: _row("auctioneer", {})}
        for agent, total in zip(model.providers, utility.tolist(), strict=True):
            self._rows[agent.unique_id] = _row("provider", agent.account._asdict(), utility=total)
        for agent, total in zip(model.operators, revenue.tolist(), strict=True):
            self._rows[agent.unique_id] = _row("operator", agent.account._asdict(), revenue=total)
        model.datacollector.collect(model)

    def _of_model(self, name: str) -> Any:
        return self._cells.get(name, np.nan)

    def _of_agent(self, place: int, agent: mesa.Agent) -> Any:
        row = self._rows.get(agent.unique_id) or _row(type(agent).__name__, {})  # a user's own
        return row[place]


def _row(
    kind: str, account: dict[str, Any], utility: float = np.nan, revenue: float = np.nan
) -> list[Any]:
    """An agent's `_AGENT_COLUMNS`."""
    names = [account.get("provider"), account.get("operator"), account.get("strategy", "")]
    amounts = [account.get(name, np.nan) for name in (*_ACCOUNT, *_ALSO_THE_MODELS)]
    return [kind, *names, *amounts, utility, revenue]


class _Collector(mesa.DataCollector):
    def collect(self, model: mesa.Model) -> None:
        super().collect(model)
        if mesa.__version__.startswith(("3.3.", "3.4.")):
            # Their batch_run asks for steps from 0, and would miss the last: rows are filed from 1.
            step = len(self.model_vars["hour"]) - 1
            self._agent_records[step] = self._agent_records.pop(model.steps)
            if hasattr(self, "_collection_steps"):
                self._collection_steps[-1] = step
