"""The chosen disks run by the whole model in three ways: free, under a tariff, and leased."""

import numpy as np
import pandas as pd

from agents.model import CacheMarket
from market.config.scenario import Leases, Scenario
from market.errors import counted
from market.inputs import Inputs
from market.mechanisms.tariff import Tariff
from market.replay import EVICTION_RULES
from market.results.accounts import HOURS_IN_A_MONTH
from market.world.defaults import SLOTS_IN_A_CACHE
from runs.batch.pools import Execution, open_pool
from runs.planning.wording import size
from runs.studies.holding_out import holding_out, shut_out

MOST_SHUT_OUT = 20  # providers, the busiest first, since each takes two more runs
_MOST_SLOTS = 1000  # in one disk


def selling_tables(
    replay: Scenario, given: Scenario, capacity_gb: np.ndarray, inputs: Inputs, execution: Execution
) -> dict[str, pd.DataFrame]:
    """`selling` and `by_provider`, for a month like the hours that `replay` counts.

    The royalty, the size of a slot and the terms of a lease are those `given`, if any are.
    """
    ways, terms = _ways(replay, given, capacity_gb)
    plugins = [EVICTION_RULES.entries()[replay.market.mechanism]]
    with open_pool(execution, inputs, plugins) as pool:
        runs = pool.map(play, ways.values(), len(ways), "Selling", "run")
        played = dict(zip(ways, runs, strict=True))
        busiest = played["free"][1].nlargest(MOST_SHUT_OUT, "requests").index
        pairs = [(way, name) for way in ("tariff", "leases") for name in busiest]
        without = (shut_out(ways[way], name) for way, name in pairs)
        runs = pool.map(play, without, len(pairs), "Shutting out", "run")
    rows = []
    for (way, name), (rest, _) in zip(pairs, runs, strict=True):
        market, own = played[way][0], played[way][1].loc[name]
        threat = holding_out(own["value"], own["payment"], market["profit"], rest["profit"])
        labels = {"way": way, "provider": name}
        rows.append(labels | {"value": own["value"], "bill": own["payment"]} | threat)
    selling = pd.DataFrame([{"way": way} | market for way, (market, _) in played.items()])
    selling.insert(1, "terms", terms)
    return {"selling": selling, "by_provider": pd.DataFrame(rows)}


def play(scenario: Scenario, inputs: Inputs) -> tuple[dict[str, float], pd.DataFrame]:
    """The market's figures and each provider's, with totals for a month."""
    model = CacheMarket.with_recorders(scenario, [], inputs=inputs)
    model.run_model()
    months, totals = (scenario.hours - scenario.warmup_hours) / HOURS_IN_A_MONTH, model.totals
    market = {name: totals.market[name] / months for name in ("revenue", "profit", "utility")}
    market |= {"surplus": market["profit"] + market["utility"]}
    providers = pd.DataFrame(totals.providers, model.world.provider_names) / months
    return {"hit_ratio": totals.market["hit_ratio"]} | market, providers


def _ways(
    replay: Scenario, given: Scenario, capacity_gb: np.ndarray
) -> tuple[dict[str, Scenario], list[str]]:
    """The scenario of each way, and its terms in words."""
    rule, own, leases = replay.market.mechanism, given.market, given.leases or Leases()
    royalty = Tariff.royalty
    if own.mechanism == "tariff":
        royalty = own.parameters.get("royalty", royalty)
    usual_gb = np.median(capacity_gb[capacity_gb > 0])
    block_gb = max(usual_gb / SLOTS_IN_A_CACHE, capacity_gb.max() / _MOST_SLOTS)
    if "block_gb" in own.model_fields_set:
        block_gb = own.block_gb
    # The first lease is sold before any request is seen, so it must end before the counted hours.
    hours = min(leases.hours, replay.warmup_hours)
    tariff = {"market": {"mechanism": "tariff", "fill": rule, "royalty": royalty}}
    leased = {
        "market": {"mechanism": "bundles", "block_gb": block_gb},
        "leases": {"hours": hours, "half_life_hours": leases.half_life_hours},
        "providers.default.eviction": rule,
    }
    changes: dict[str, dict] = {"free": {}, "tariff": tariff, "leases": leased}
    ways = {way: replay.with_settings(settings) for way, settings in changes.items()}
    return ways, ["", f"a share of {royalty:g}", f"{size(block_gb)} for {counted(hours, 'hour')}"]
