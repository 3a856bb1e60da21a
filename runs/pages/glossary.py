"""What the words in a report mean. Each report explains those that it uses."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import agents  # noqa: F401  (it registers the strategies)
from market.config.registry import REGISTRIES

_TERMS = {
    "delay_ms": "The mean time that a request takes, in milliseconds.",
    "no_cache_delay_ms": "What the delay would be with no caches.",
    "bound_delay_ms": "A delay that no placement of the same blocks can beat.",
    "hit_ratio": "The share of requests that are served from a cache.",
    "byte_hit_ratio": "The share of the requested GB that are served from a cache.",
    "backhaul_saved_gb": "The GB served from caches, less the GB brought into them for the market.",
    "replacement": "The GB newly stored in a station in an hour, over its capacity.",
    "block_gb": "The size of a block, which is the amount of content that is sold as one.",
    "slots": "Places in a cache for one block. Summed over hours, they count slot-hours.",
    "value": "What the delay that its users were spared is worth to a provider.",
    "expected_value": "The value that a provider's forecast promised for what it won.",
    "forecast_cost": "The value that a provider's forecasts promised, less the value that came.",
    "welfare": "The value of the caches to all providers together, before anyone pays.",
    "payment": "What a provider pays for storage, without replacement fees.",
    "transfer": "The part of a payment that is tied to no slot, such as an entry fee.",
    "fee": "What a provider pays to have new content brought into a cache.",
    "utility": "What a provider keeps: its value, less its payments and fees.",
    "revenue": "The payments that operators receive, without replacement fees.",
    "income": "An operator's revenue, its fees, and the worth of the backhaul that it saves.",
    "profit": "Revenue, fees and the worth of the backhaul saved, less the cost of storage.",
    "price_per_gb_month": "Revenue over the storage sold, as the rent of one GB for 730 hours.",
    "regret": "The most that one player could gain by changing its strategy alone.",
}


def meanings(prose: str, choices: list[str], scenario: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Each term in `prose`, then each mechanism or strategy in `choices` or in the scenario.

    Their names are kept apart from the prose because some, like `none`, are ordinary words.
    """
    words = set(re.findall(r"\w+", prose.lower()))
    found = [(term, meaning) for term, meaning in _TERMS.items() if term in words]
    named = {word for text in choices for word in re.findall(r"[\w-]+", text)}
    chosen = set(_chosen_in(scenario))
    for registry in REGISTRIES.values():
        for name, entry in registry.entries().items():
            if name in named | chosen and entry.summary:
                found.append((f"{name} ({entry.kind})", entry.summary.replace("`", "")))
    return found


def _chosen_in(table: Mapping[str, Any]) -> Iterator[str]:
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _chosen_in(value)
        elif key in ("mechanism", "strategy", "method"):
            yield str(value)
