"""How providers bid and operators sell: one small class each."""

# Importing a module registers its strategies, in the order in which they are listed to users.
from agents.strategies import bidding, curves, selling, learners, mixtures  # noqa: F401, I001
from agents.strategies.registries import BIDDING, SELLING, bidding_strategy, selling_strategy

__all__ = ["BIDDING", "SELLING", "bidding_strategy", "selling_strategy"]
