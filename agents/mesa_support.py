"""The Mesa DataCollector, and what makes `mesa.batch_run` read it rightly in every Mesa 3."""

from functools import partial
from typing import Any

import mesa
import numpy as np

from market.results import MarketHour

_TOTALS = ("total_welfare", "total_revenue", "total_fee", "mean_delay_ms")
_ACCOUNT = ("strategy", "slots", "slots_sold", "value", "payment", "utility")
# batch_run puts the model's and an agent's columns in one row, so their names must differ.
_ALSO_THE_MODELS = ("revenue", "fee", "delay_ms")


class Collector(mesa.DataCollector):
    """Reports each hour's row of `hours` with running totals, and each agent's account."""

    def __init__(self) -> None:
        model_reporters = {name: partial(_from_account, name=name) for name in MarketHour._fields}
        agent_reporters = {
            "kind": "kind",
            **{kind: partial(_name_if, kind=kind) for kind in ("provider", "operator")},
            **{name: partial(_from_account, name=name) for name in _ACCOUNT},
            **{f"agent_{name}": partial(_from_account, name=name) for name in _ALSO_THE_MODELS},
            "total_utility": partial(_attribute, name="total_utility"),
            "agent_total_revenue": partial(_attribute, name="total_revenue"),
        }
        super().__init__(model_reporters | {name: name for name in _TOTALS}, agent_reporters)

    def collect(self, model: mesa.Model) -> None:
        super().collect(model)
        if not hasattr(self, "_collection_steps"):
            # Mesa 3.3's batch_run pairs the nth row of the model, from 0, with the agents' rows
            # that are filed under step n. These were filed under n + 1.
            step = len(self.model_vars["hour"])
            self._agent_records[step - 1] = self._agent_records.pop(step)


def _from_account(owner: Any, name: str) -> Any:
    return getattr(getattr(owner, "account", None), name, "" if name == "strategy" else np.nan)


def _attribute(agent: mesa.Agent, name: str) -> float:
    return getattr(agent, name, np.nan)


def _name_if(agent: Any, kind: str) -> str | None:
    return agent.name if agent.kind == kind else None
