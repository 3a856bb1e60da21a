"""Who decides what: the Mesa model, its agents and their strategies."""

from agents.model import CacheMarket
from agents.strategies import bidding_strategy, selling_strategy
from agents.views import BidView, Payoff, SellView, Takings
from market import mechanism

__all__ = [
    "BidView",
    "CacheMarket",
    "Payoff",
    "SellView",
    "Takings",
    "bidding_strategy",
    "mechanism",
    "selling_strategy",
]
