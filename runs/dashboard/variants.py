"""The same world under other bids or another mechanism, for presets and for comparison."""

from collections.abc import Mapping
from typing import Any

from market.config.scenario import Scenario
from runs.dashboard.editable_scenario import EditableScenario

TRUTHFUL = {"strategy": "truthful"}


def all_playing(scenario: Scenario, strategy: Mapping[str, Any]) -> Scenario:
    """Every provider bids by this strategy, and none is in a ring."""
    tables = {
        name: scenario.provider(name).playing(strategy) for name in ["default", *scenario.providers]
    }
    return scenario.with_settings({"providers": tables, "rings": False})


def one_playing(scenario: Scenario, provider: str, strategy: Mapping[str, Any]) -> Scenario:
    """One provider leaves any ring and bids by this strategy. The others bid as before."""
    changes: dict[Any, Any] = {
        ("providers", provider): scenario.provider(provider).playing(strategy)
    }
    for name, ring in scenario.rings.items():
        rest = [member for member in ring.members if member != provider]
        changes["rings", name] = ring.model_dump() | {"members": rest} if rest else False
    return scenario.with_settings(changes)


def sold_by(scenario: Scenario, mechanism: str, **settings: Any) -> Scenario:
    """Another mechanism sells. Keys that have no meaning under it are left out."""
    chosen = {"mechanism": mechanism, **settings}
    return EditableScenario.of(scenario).with_class([("market",)], chosen).checked()
