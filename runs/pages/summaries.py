"""What the commands print about a world, a run and a sweep."""

import numpy as np
import pandas as pd

from agents.model import CacheMarket
from market.diagnosis import notes
from market.errors import counted, listing
from market.results.accounts import HOURS_IN_A_MONTH
from market.results.tables import BOUND_COLUMN, ROUNDING, Results
from market.world.world import World
from runs import analysis
from runs.text import columns, money_note, money_unit, number, percent, printable

FORECAST_COST = (
    "forecast_cost is the value that a provider's forecasts promised, less the value that came."
)
_MOST_ROWS = 60
_MOST_HOURS = 168  # that `check` looks at


def world_summary(model: CacheMarket) -> str:
    """What `check` prints: all that can be known without running the market."""
    world, warmup = model.world, model.settings.warmup_hours
    facts = _network_facts(world) | _content_facts(model) | _money_facts(model)
    facts["Districts"] = f"{len(model.districts):,}"
    facts["Hours"] = f"{world.hours:,}" + f", of which {warmup:,} are a warm-up" * bool(warmup)
    return "\n".join([*map(printable, notes(world)), columns(list(facts.items()))])


def _network_facts(world: World) -> dict[str, str]:
    discs, demand = world.discs, world.demand
    hours = range(1, min(world.hours, _MOST_HOURS) + 1)
    users = np.array([world.users(hour).sum() for hour in hours])
    counts = np.bincount(world.station_operator, minlength=len(world.operator_names))
    owned = zip(world.operator_names, counts, strict=True)
    covered = "all, since they are spread over the covered area"
    if points := world.inputs.points:
        covered = f"{demand.covered_users:,.0f} of {points.users.sum():,.0f} counted"  # type: ignore[union-attr]
    connect = "any user to any station"
    if world.subscribers:
        share = users.sum() / (sum(demand.users(hour).sum() for hour in hours) or 1)
        connect = f"users to their own operator's stations, which reach {share:.0%} of them"
    links = "one for all stations"
    if world.scenario.delay.backhaul == "station":
        links = "one for each station"
    facts = {
        "Stations": f"{len(discs):,}, with a radius of {_span(discs.radius_m)} m and "
        f"{_span(world.capacity_gb)} GB",
        "Operators": listing(f"{name} ({count:,})" for name, count in owned),
        "Coverage": f"{discs.region_m2.sum() / 1e6:.4g} km² in {len(discs.region_m2):,} regions; "
        f"overlap {discs.overlap:.3f}, and up to {discs.coverage.depth.max()} stations deep",
        "Users covered": covered,
        "Who can connect": connect,
        "Users an hour": _span(users),
        "Backhaul links": links,
    }
    if users.any():
        busy = world.traffic(hour := int(users.argmax()) + 1)
        miss_ms = busy.no_cache_delay_ms
        hit_ms = miss_ms - busy.scale / busy.money_per_ms / busy.users
        facts["Busiest hour"] = (
            f"in hour {hour} a hit takes {number(hit_ms)} ms and a miss {number(miss_ms)} ms, "
            f"with {number(float(busy.station_users.mean()))} users under the mean station"
        )
    return facts


def _content_facts(model: CacheMarket) -> dict[str, str]:
    world, block_gb = model.world, model.auctioneer.block_gb
    requests, asked_gb = _hourly_requests(world)
    facts = {
        "Contents": f"{world.content_count:,}, {number(world.catalogue_gb)} GB in all",
        "Requests an hour": f"about {number(round(requests, 2))}, for {number(asked_gb)} GB",
        "Providers": listing(world.provider_names),
    }
    largest_gb, storage = world.capacity_gb.max(), "whole contents"
    if model.uses_blocks:
        slots = world.slots(block_gb)
        largest_gb, storage = slots.max() * block_gb, f"{_span(slots)} slots of {block_gb:g} GB"
        methods = pd.Series(world.provider_names).groupby(
            [provider.method.entry.name for provider in model.providers], sort=False
        )
        facts["Forecasts"] = "; ".join(
            f"{method} ({'all providers' if methods.ngroups == 1 else listing(names, 5)})"
            for method, names in methods
        )
    share = largest_gb / world.catalogue_gb
    facts["Storage"] = f"{storage} in a station; the largest holds {share:.1%} of the catalogue"
    return facts


def _hourly_requests(world: World) -> tuple[float, float]:
    """Their number and their GB, as means over a few hours of the first day."""
    sums = [
        hour.traffic.users * np.array([shelf.popularity.sum(), shelf.popularity @ shelf.size_gb])
        for hour in map(world.hour, world.sample_hours)
        for shelf in hour.shelves
    ]
    requests, asked_gb = np.sum(sums, axis=0) / len(world.sample_hours)
    return float(requests), float(asked_gb)


def _money_facts(model: CacheMarket) -> dict[str, str]:
    world, money, unit = model.world, model.settings.money, money_unit(model.settings)
    if money is None:
        return {"Money": "request-milliseconds saved; a [money] table gives prices and profit"}
    facts = {
        "Money": f"a second saved on a request is worth {money.per_request_second:g} {unit}, and "
        f"a GB of backhaul {money.backhaul_per_gb:g} {unit}"
    }
    by_station = money.storage_per_gb_month * world.capacity_gb
    if not (by_station.any() and model.auctioneer.traits.stores):
        return facts
    costs = zip(world.operator_names, np.bincount(world.station_operator, by_station), strict=True)
    facts["Storage cost"] = (
        f"{number(by_station.sum())} {unit} a month: "
        f"{listing(f'{name} {number(cost)}' for name, cost in costs)}"
    )
    ways, block_gb = [], model.auctioneer.block_gb
    if model.uses_blocks and (for_sale_gb := world.slots(block_gb).sum() * block_gb):
        ways.append(
            f"every slot sold at {number(by_station.sum() / for_sale_gb)} {unit} a GB-month"
        )
    if at_stake := money.backhaul_per_gb * _hourly_requests(world)[1] * HOURS_IN_A_MONTH:
        share = by_station.sum() / at_stake
        ways += [f"about {share:.1%} of the requested GB kept off the backhaul"] * bool(share <= 1)
    facts["Break-even"] = ", or ".join(ways) or "never, since savings cannot cover the storage"
    return facts


def run_finding(results: Results) -> str:
    """The delay against no caching, in a sentence."""
    outcome = analysis.outcomes(results).iloc[0]
    delay, without = outcome["delay_ms"], outcome["no_cache_delay_ms"]
    if np.isnan(delay):
        return "No hour had both users and requests, so there is no delay to report."
    change = percent(delay / without - 1 if without else 0.0)
    return (
        f"Mean delay is {number(delay)} ms against {number(without)} ms with no caching "
        f"({change}), and {outcome['hit_ratio']:.0%} of requests are served from a cache."
    )


def operators_findings(results: Results) -> list[str]:
    """Bytes, price and profit, in a sentence each. Results of format 1 have only the price."""
    outcome, unit = analysis.outcomes(results).iloc[0], money_unit(results)
    lines = []
    if not np.isnan(share := outcome["byte_hit_ratio"]):
        saved = outcome["backhaul_saved_gb"]
        effect = f"save {number(saved)} GB of backhaul"
        if saved < 0:
            effect = f"filling them takes {number(-saved)} GB more backhaul than they save"
        lines.append(f"Caches serve {share:.0%} of the bytes, and {effect}.")
    if outcome["revenue"] and (sold := _gb_months_sold(results).sum()):
        price = number(outcome["revenue"] / sold)
        lines.append(f"A GB-month of storage sells for {price} {unit} on average.")
    if results.meta["scenario"].get("money"):
        profit = outcome["profit"]
        verdict = "make a profit of" if profit >= 0 else "lose"
        lines.append(f"Operators {verdict} {number(abs(profit))} {unit} over these hours.")
    return lines


def run_size(results: Results) -> str:
    """How many hours were counted, and after how long a warm-up."""
    warmup = results.meta["scenario"].get("warmup_hours")
    return counted(len(results.hours), "hour") + (f" after {warmup:,} of warm-up" if warmup else "")


def run_summary(results: Results) -> str:
    """What `run` prints."""
    hours, mechanism = results.hours, results.meta["scenario"]["market"]["mechanism"]
    lines = [
        f"{run_size(results)}, {counted(len(results.stations), 'station')}, "
        f"mechanism {mechanism}, seed {results.meta['seed']}.",
        run_finding(results),
        *operators_findings(results),
    ]
    if BOUND_COLUMN in hours and len(bounded := hours.dropna(subset=BOUND_COLUMN)):
        bound, delay = bounded[BOUND_COLUMN].mean(), bounded["delay_ms"].mean()
        gap = percent(delay / bound - 1 if bound else None)
        lines.append(
            f"The bound is {number(bound)} ms over {len(bounded)} hours; this run is {gap}."
        )
    providers = provider_totals(results)
    operators = operator_totals(results).drop(columns=["slots", "slots_offered"])
    footnote = money_note(results) + f"\n{FORECAST_COST}" * ("forecast_cost" in providers)
    return "\n\n".join(["\n".join(lines), columns(providers), columns(operators), footnote])


def provider_totals(results: Results) -> pd.DataFrame:
    """Each provider's accounts over a run, with what its forecasts cost it if any was wrong."""
    amounts = ["slots", "value", "payment", "fee", "utility", "expected_value"]
    rows = _party_totals(results.providers, "provider", amounts)
    # Under pay_as_bid, rounding is all that is left of utility.
    rounding = ROUNDING * rows["value"]
    rows["utility"] = rows["utility"].mask(rows["utility"].abs() < rounding, 0.0)
    if "expected_value" in rows:
        cost = rows.pop("expected_value") - rows["value"]
        if (is_wrong := cost.abs() > rounding).any():
            rows["forecast_cost"] = cost.where(is_wrong, 0.0)
    return rows


def operator_totals(results: Results) -> pd.DataFrame:
    """Each operator's accounts over a run, and the mean price at which it sold."""
    amounts = ["slots", "slots_offered", "slots_sold", "revenue", "fee"]
    amounts += ["backhaul_saved_gb", "profit", "gb_months"]
    rows = results.operators.assign(gb_months=_gb_months_sold(results))
    rows = _party_totals(rows, "operator", amounts)
    sold = rows.pop("gb_months")
    if rows["revenue"].any():
        rows["price_per_gb_month"] = rows["revenue"] / sold.where(sold > 0)
    return rows


def _gb_months_sold(results: Results) -> pd.Series:
    """For each row of `operators`."""
    block_gb = results.operators["hour"].map(results.hours.set_index("hour")["block_gb"])
    return results.operators["slots_sold"] * block_gb / HOURS_IN_A_MONTH


def _party_totals(rows: pd.DataFrame, side: str, amounts: list[str]) -> pd.DataFrame:
    known = [name for name in amounts if name in rows]  # format 1 has fewer
    return rows.groupby([side, "strategy"], sort=False)[known].sum(min_count=1).reset_index()


def sweep_summary(results: Results) -> str:
    """What `sweep` prints."""
    keys, runs = analysis.varied_keys(results), results.runs
    table = analysis.summarise(results, "delay_ms").rename(columns={"mean": "delay_ms"})
    table = table[[*keys, "seeds", "delay_ms"]]
    metrics = ["welfare", "revenue", "utility"]
    if results.meta["scenario"].get("money"):
        metrics = ["backhaul_saved_gb", "revenue", "utility", "profit"]
    for metric in metrics:
        table[metric] = analysis.summarise(results, metric)["mean"]
    done = f"{runs['error'].isna().sum():,} of {len(runs):,} runs are done."
    if table.empty:
        return done
    return f"{done} Means over seeds:\n\n{columns(table, _MOST_ROWS)}\n\n{money_note(results)}"


def _span(values: np.ndarray) -> str:
    low, high = number(float(values.min())), number(float(values.max()))
    return low if low == high else f"{low} to {high}"
