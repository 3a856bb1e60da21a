"""Which bills can be enforced: what operators would lose by shutting a provider out.

An operator gains from a cache even if nobody pays, since it saves backhaul. So its threat to shut
out a provider who will not pay may be empty.
"""

from typing import Any

from market.config.scenario import Scenario

# A provider to whom caching is worth nothing bids for nothing, and subscribes to nothing.
SHUT_OUT = {"strategy": "truthful", "value_weight": 0.0}


def shut_out(scenario: Scenario, provider: str) -> Scenario:
    """The scenario with none of a provider's contents cached, under a rule that charges."""
    return scenario.with_settings(
        {("providers", provider): scenario.provider(provider).playing(SHUT_OUT)}
    )


def holding_out(value: Any, bill: Any, profit: Any, profit_without: Any) -> dict[str, Any]:
    """`worth_to_operators` and `bargained_bill`, from numbers or from arrays of them.

    `value` and `bill` are the provider's. `profit` is the operators', and `profit_without` is that
    when the provider is shut out and the others keep their strategies.
    """
    worth = profit - bill - profit_without
    return {"worth_to_operators": worth, "bargained_bill": (value - worth) / 2}  # Nash's split
