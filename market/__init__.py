"""The world and the auctions, as arrays."""

from market.errors import InputError, ScenarioWarning, StrategyError

__all__ = ["InputError", "ScenarioWarning", "StrategyError"]
