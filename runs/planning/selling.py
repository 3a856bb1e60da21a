"""The chosen disks run by the whole model in three ways: free, under a tariff, and leased."""

from typing import Any

import pandas as pd

from agents.model import CacheMarket
from market.config.scenario import Leases, Scenario
from market.inputs import Inputs
from market.replay import EVICTION_RULES
from market.results.accounts import HOURS_IN_A_MONTH
from runs.batch.pools import Execution, open_pool
from runs.studies.holding_out import holding_out, shut_out

MOST_SHUT_OUT = 20  # providers, the busiest first, since each takes two more runs


def selling_tables(
    replay: Scenario, given: Scenario, inputs: Inputs, execution: Execution
) -> dict[str, pd.DataFrame]:
    """`selling` and `by_provider`, for a month like the hours that `replay` counts.

    The royalty, the size of a slot and the terms of a lease are those `given`, if any are.
    """
    ways, plugins = _ways(replay, given), [EVICTION_RULES.entries()[replay.market.mechanism]]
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


def _ways(replay: Scenario, given: Scenario) -> dict[str, Scenario]:
    rule, terms = replay.market.mechanism, given.leases or Leases()
    tariff: dict[str, Any] = {"mechanism": "tariff", "fill": rule}
    if given.market.mechanism == "tariff":
        tariff |= given.market.model_dump(include={"royalty"})
    # The first lease is sold before any request is seen, so it must end before the counted hours.
    hours = min(terms.hours, replay.warmup_hours)
    leased = {
        "market": {"mechanism": "bundles"}
        | given.market.model_dump(include={"block_gb"}, exclude_unset=True),
        "leases": {"hours": hours, "half_life_hours": terms.half_life_hours},
        "providers.default.eviction": rule,
    }
    tariffed = replay.with_settings({"market": tariff})
    return {"free": replay, "tariff": tariffed, "leases": replay.with_settings(leased)}
