"""How providers bid and operators sell: one small class each."""

# Importing a module registers its strategies.
from agents.strategies import bidding, curves, learners, mixtures, selling  # noqa: F401
from agents.strategies.registries import BIDDING, SELLING, bidding_strategy, selling_strategy

__all__ = ["BIDDING", "SELLING", "bidding_strategy", "selling_strategy"]
