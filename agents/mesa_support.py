"""All that bends to Mesa: its seeds, its scenarios, its DataCollector and its `batch_run`."""

import secrets
from functools import partial
from typing import Any

import mesa
import numpy as np

from agents.recording import PlayedHour, Recorder
from market.results import MarketHour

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


def release_agent_ids(model: mesa.Model) -> None:
    """Mesa 3.3 numbers agents in a table on their class, which would keep every model alive."""
    getattr(mesa.Agent, "_ids", {}).pop(model, None)


class CollectorRecorder(Recorder):
    """Gives the model a Mesa `datacollector`, with each hour's accounts and the totals so far."""

    def start(self, model: Any) -> None:
        self._model = model
        self._market: dict[str, Any] = {}
        reporters = {
            name: partial(self._of_market, name) for name in (*MarketHour._fields, *_RUNNING)
        }
        model.datacollector = _Collector(reporters, {name: name for name in _AGENT_COLUMNS})

    def add_hour(self, played: PlayedHour) -> None:
        totals = self._model.totals.market
        self._market = played.accounts.market._asdict()
        self._market |= {column: totals[name] for column, name in _RUNNING.items()}
        self._model.datacollector.collect(self._model)

    def _of_market(self, name: str, model: Any) -> Any:
        return self._market.get(name, np.nan)


class _Collector(mesa.DataCollector):
    def collect(self, model: mesa.Model) -> None:
        super().collect(model)
        if not hasattr(self, "_collection_steps"):
            # Mesa 3.3's batch_run pairs the nth row of the model, from 0, with the agents' rows
            # that are filed under step n. These were filed under n + 1.
            step = len(self.model_vars["hour"])
            self._agent_records[step - 1] = self._agent_records.pop(model.steps)

    def _record_agents(self, model: Any) -> list[tuple[Any, ...]]:
        """Each agent's row in one go, which is several times quicker than a reporter for a cell."""
        totals = model.totals
        so_far = {"provider": totals.providers["utility"], "operator": totals.operators["revenue"]}
        rows = []
        for agent in model.agents:
            account = agent.account._asdict() if agent.kind in so_far else {}
            total = [float(so_far[k][agent.number]) if k == agent.kind else np.nan for k in so_far]
            names = [account.get("provider"), account.get("operator"), account.get("strategy", "")]
            amounts = [account.get(name, np.nan) for name in (*_ACCOUNT, *_ALSO_THE_MODELS)]
            rows.append((model.steps, agent.unique_id, agent.kind, *names, *amounts, *total))
        return rows
