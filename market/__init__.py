"""The world and the auctions, as arrays. It knows nothing of Mesa or of plots."""

from market import compiled  # noqa: F401  (it must come first)
from market.clearing import Outcome, clear
from market.config.scenario import Scenario
from market.errors import InputError, ScenarioWarning, StrategyError
from market.mechanisms import Auction, mechanism
from market.mechanisms.lots import Lots
from market.mechanisms.sale import Call, Placement, Sale
from market.results.tables import Results

__all__ = [
    "Auction",
    "Call",
    "InputError",
    "Lots",
    "Outcome",
    "Placement",
    "Results",
    "Sale",
    "Scenario",
    "ScenarioWarning",
    "StrategyError",
    "clear",
    "mechanism",
]
