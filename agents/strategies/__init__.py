"""How providers bid and operators sell: one small class each."""

from agents.strategies import bidding, learners, selling  # noqa: F401  (they register themselves)
from agents.strategies.registries import BIDDING, SELLING, bidding_strategy, selling_strategy

__all__ = ["BIDDING", "SELLING", "bidding_strategy", "selling_strategy"]
