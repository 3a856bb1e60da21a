"""Ready-made scenarios, and the truthful twin of any scenario."""

from collections.abc import Mapping
from typing import Any

from market.config.scenario import Scenario

TRUTHFUL = {"strategy": "truthful"}
_SHADE = {"strategy": "shade", "factor": 0.5}
_OWN = "Your scenario"


def all_playing(scenario: Scenario, strategy: Mapping[str, Any]) -> Scenario:
    """The same market, with every provider bidding alone by one strategy."""
    tables = {
        name: scenario.provider(name).playing(strategy) for name in ["default", *scenario.providers]
    }
    return scenario.with_settings({"providers": tables, "rings": False})


def presets(start: Scenario, current: Scenario, first_provider: str) -> dict[str, Scenario]:
    """Each preset by name. Those about bidding keep the current stations, users and contents."""
    paper = Scenario.from_dict({"seed": current.seed})
    matching = _selling_by(current, "matching")
    honest = all_playing(matching, TRUTHFUL)
    shader = {("providers", first_provider): honest.provider(first_provider).playing(_SHADE)}
    bundles = _selling_by(honest, "bundles").with_settings(
        {"market.accuracy": False, "market.district_size": False}
    )
    is_own = start.to_dict() | {"seed": current.seed} != paper.to_dict()
    return ({_OWN: start} if is_own else {}) | {
        "The paper's day": paper,
        "One shader": honest.with_settings(shader),
        "Everyone shades": all_playing(matching, _SHADE),
        "Learners": all_playing(matching, {"strategy": "ucb"}),
        "Truthful bundles": bundles,
    }


def _selling_by(scenario: Scenario, mechanism: str) -> Scenario:
    rules = scenario.market.model_dump(exclude_unset=True, exclude=set(scenario.market.parameters))
    return scenario.with_settings({"market": rules | {"mechanism": mechanism}})
