"""Who decides what: the Mesa model, its agents and their strategies."""

from agents.model import CacheMarket
from agents.strategies import bidding_strategy, selling_strategy
from agents.strategies.ranges import SearchRange
from agents.views import BidView, Payoff, SellView, Takings
from market import mechanism
from market.replay import eviction_rule
from market.world.forecasts import ForecastView, forecaster

__all__ = [
    "BidView",
    "CacheMarket",
    "ForecastView",
    "Payoff",
    "SearchRange",
    "SellView",
    "Takings",
    "bidding_strategy",
    "eviction_rule",
    "forecaster",
    "mechanism",
    "selling_strategy",
]
