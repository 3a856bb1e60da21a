"""What the commands print about a world, a run and a sweep."""

import numpy as np
import pandas as pd

from agents.model import CacheMarket
from market.diagnosis import notes
from market.errors import counted, listing
from market.results import BOUND_COLUMN, ROUNDING, Results
from runs import analysis
from runs.text import columns, money_note, number, percent, printable

ACCOUNTS = ["slots", "value", "payment", "fee", "utility"]
_MOST_ROWS = 60


def world_summary(model: CacheMarket) -> str:
    world, block_gb = model.world, model.auctioneer.block_gb
    discs, slots = world.discs, world.slots(block_gb)
    users = [world.demand.users(hour).sum() for hour in range(1, min(world.hours, 168) + 1)]
    owned = zip(
        world.operator_names,
        np.bincount(world.station_operator, minlength=len(model.operators)),
        strict=True,
    )
    covered = "all, since they are spread over the covered area"
    if points := world.inputs.points:
        covered = f"{world.demand.covered_users:,.0f} of {points.users.sum():,.0f} counted"  # type: ignore[union-attr]
    facts = {
        "Stations": f"{len(discs):,}, with a radius of {_span(discs.radius_m)} m and "
        f"{_span(world.capacity_gb)} GB",
        "Operators": listing(f"{name} ({count:,})" for name, count in owned),
        "Coverage": f"{discs.region_m2.sum() / 1e6:.4g} km² in {len(discs.region_m2):,} regions; "
        f"overlap {discs.overlap:.3f}, and up to {discs.coverage.depth.max()} stations deep",
        "Users covered": covered,
        "Users an hour": _span(np.array(users)),
        "Contents": f"{world.content_count:,}, {number(world.catalogue_gb)} GB in all",
        "Providers": listing(world.provider_names),
        "Storage": f"{_span(slots)} slots of {block_gb:g} GB in a station; the largest holds "
        f"{slots.max() * block_gb / world.catalogue_gb:.1%} of the catalogue",
        "Districts": f"{len(model.districts):,}",
        "Hours": f"{world.hours:,}",
    }
    return "\n".join([*map(printable, notes(world)), columns(list(facts.items()))])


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


def run_summary(results: Results) -> str:
    hours, mechanism = results.hours, results.meta["scenario"]["market"]["mechanism"]
    lines = [
        f"{counted(len(hours), 'hour')}, {counted(len(results.stations), 'station')}, "
        f"mechanism {mechanism}, seed {results.meta['seed']}.",
        run_finding(results),
    ]
    if BOUND_COLUMN in hours and len(bounded := hours.dropna(subset=BOUND_COLUMN)):
        bound, delay = bounded[BOUND_COLUMN].mean(), bounded["delay_ms"].mean()
        gap = percent(delay / bound - 1 if bound else None)
        lines.append(
            f"The bound is {number(bound)} ms over {len(bounded)} hours; this run is {gap}."
        )
    providers = party_totals(results.providers, "provider", ACCOUNTS)
    # Under pay_as_bid, rounding is all that is left of utility.
    providers.loc[providers["utility"].abs() < ROUNDING * providers["value"], "utility"] = 0
    operators = party_totals(results.operators, "operator", ["slots_sold", "revenue", "fee"])
    return "\n\n".join(
        ["\n".join(lines), columns(providers), columns(operators), money_note(results)]
    )


def sweep_summary(results: Results) -> str:
    keys, runs = analysis.varied_keys(results), results.runs
    table = analysis.summarise(results, "delay_ms").rename(columns={"mean": "delay_ms"})
    table = table[[*keys, "seeds", "delay_ms"]]
    for metric in ("welfare", "revenue", "utility"):
        table[metric] = analysis.summarise(results, metric)["mean"]
    done = f"{runs['error'].isna().sum():,} of {len(runs):,} runs are done."
    if table.empty:
        return done
    return f"{done} Means over seeds:\n\n{columns(table, _MOST_ROWS)}\n\n{money_note(results)}"


def party_totals(rows: pd.DataFrame, side: str, amounts: list[str]) -> pd.DataFrame:
    return rows.groupby([side, "strategy"], sort=False)[amounts].sum().reset_index()


def _span(values: np.ndarray) -> str:
    low, high = number(float(values.min())), number(float(values.max()))
    return low if low == high else f"{low} to {high}"
