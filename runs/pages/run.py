"""The page of a run."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from market.errors import counted
from market.results.accounts import HOURS_IN_A_MONTH
from market.results.metrics import METRICS, MONEY, PAYMENTS, bills, metric
from market.results.tables import BOUND_COLUMN, ROUNDING, Results
from runs import analysis
from runs.pages.page import PROFIT, Details, Kind, Page, Picture, Table, table
from runs.presentation import period
from runs.text import currency, joined, money_unit, number, percent

NO_DELAY = "No hour had both users and requests, so there is no delay to report."


def _page(results: Results) -> Page:
    hours, outcome = results.hours, analysis.outcomes(results).iloc[0]
    providers = provider_totals(results.providers, ["provider", "strategy"])
    operators = _operator_totals(results)
    sentences = [
        *_service(outcome, analysis.means_over(results)),
        *_division(outcome, providers, f"{money_unit(results)} {period(results)}"),
        *_earnings(outcome, operators, results),
    ]
    page = Page(" ".join(sentences), _facts(results))
    page.tables = [*_provider_tables(providers, results), _operator_table(operators)]
    if BOUND_COLUMN in hours and len(bounded := hours.dropna(subset=BOUND_COLUMN)):
        bound, delay = bounded[BOUND_COLUMN].mean(), bounded["delay_ms"].mean()
        gap = percent(delay / bound - 1 if bound else None)
        page.notes.append(
            f"The bound is {number(bound)} ms over {len(bounded)} hours; this run is {gap}."
        )
    if idle := int(hours["delay_ms"].isna().sum()):
        page.notes.append(f"{counted(idle, 'hour')} had no users or no requests, and so no delay.")
    return page


def _facts(results: Results) -> str:
    scenario = results.meta["scenario"]
    warmup = scenario["warmup_hours"]
    sizes = [
        counted(len(results.hours), "hour") + (f" after {warmup:,} of warm-up" if warmup else ""),
        counted(len(results.stations), "station"),
        counted(len(scenario["providers"]), "provider"),
        counted(len(scenario["operators"]), "operator"),
    ]
    if 1 < (zones := results.stations["zone"].nunique()) < len(results.stations):
        sizes[1] += f" in {zones:,} zones"
    rule = scenario["market"]["mechanism"]
    if (leases := scenario.get("leases")) and results.providers["slots"].any():
        rule += f", leases of {counted(leases['hours'], 'hour')}"
    return f"{', '.join(sizes)}; mechanism {rule}, seed {results.meta['seed']}."


def _service(outcome: pd.Series, over: str) -> Iterator[str]:
    """Delay, hits and bytes, as means over "hours" or over "requests"."""
    delay, without = outcome["delay_ms"], outcome["no_cache_delay_ms"]
    if np.isnan(delay):
        yield NO_DELAY
        return
    change = percent(delay / without - 1 if without else 0.0)
    yield (
        f"Mean delay over {over} is {number(delay)} ms against {number(without)} ms with no "
        f"caching ({change})."
    )
    if over == "hours" and not np.isnan(by_request := outcome["request_delay_ms"]):
        yield f"Over requests, so that busy hours count more, it is {number(by_request)} ms."
    served = "In the mean hour, caches" if over == "hours" else "Caches"
    served += f" serve {outcome['hit_ratio']:.0%} of the requests"
    if np.isnan(outcome["byte_hit_ratio"]):
        yield f"{served}."
        return
    yield f"{served} and {outcome['byte_hit_ratio']:.0%} of the bytes."
    if (saved := outcome["backhaul_saved_gb"]) < 0:
        yield f"Filling them takes {number(-saved)} GB more backhaul than they save."
    else:
        yield f"They save {number(saved)} GB of backhaul."


def _division(outcome: pd.Series, providers: pd.DataFrame, unit: str) -> Iterator[str]:
    """What the caches are worth, and which payments take how much of that."""
    if not (welfare := outcome["welfare"]) > 0:
        return
    worth = f"The caches are worth {number(welfare)} {unit}"
    paid = providers[list(PAYMENTS)].sum()
    shares = [f"{x / welfare:.0%} in {METRICS[str(n)].label.lower()}" for n, x in paid.items() if x]
    if shares:
        yield f"{worth}, of which providers pay {joined(shares)}."
    else:
        yield f"{worth}, and providers pay nothing."


def _earnings(outcome: pd.Series, operators: pd.DataFrame, results: Results) -> Iterator[str]:
    unit = money_unit(results)
    if outcome["revenue"] and (sold := operators["gb_months"].sum()):
        price = number(outcome["revenue"] / sold)
        yield f"A GB-month of storage sells for {price} {unit} on average."
    if currency(results):
        verdict = "make a profit of" if outcome["profit"] >= 0 else "lose"
        text = f"Operators {verdict} {number(abs(outcome['profit']))} {unit} {period(results)}"
        if np.isnan(outcome["storage_cost"]):
            yield f"{text}."
            return
        paid, saved = number(outcome["revenue"] + outcome["fee"]), number(outcome["backhaul_value"])
        yield f"{text}: {paid} from providers and {saved} in backhaul saved,"
        yield f"less {number(outcome['storage_cost'])} for storage."


def provider_totals(hourly: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Providers' accounts and bills, summed by some keys. `forecast_cost` is there if any erred."""
    rows = _totals(hourly.assign(hits=hourly["requests"] * hourly["hit_ratio"]), keys)
    rows = rows.assign(**bills(rows))
    rounding, cost = ROUNDING * rows["value"], rows["expected_value"] - rows["value"]
    rows["prices"] = rows["prices"].mask(rows["prices"].abs() < rounding, 0.0)
    if (is_wrong := cost.abs() > rounding).any():
        rows["forecast_cost"] = cost.where(is_wrong, 0.0)
    return rows


def _provider_tables(rows: pd.DataFrame, results: Results) -> Iterator[Table]:
    shown = ["slots", "requests", "hit_ratio", "served_gb", "value", "bill", "utility"]
    if not rows["slots"].any():  # as in a shared cache, where nobody holds any
        shown.remove("slots")
    note = f"forecast_cost: {METRICS['forecast_cost'].meaning}" if "forecast_cost" in rows else ""
    yield table("Providers", rows.filter(["provider", "strategy", *shown, "forecast_cost"]), note)
    if rows[list(PAYMENTS)].any(axis=None):
        yield table("Their bills", rows.filter(["provider", *bill_columns(results)]))


def bill_columns(results: Results) -> list[str]:
    """Each payment and, in a real currency, what users compare with other prices."""
    return [*PAYMENTS, *(["bill_per_gb", "bill_per_1000_hits"] if currency(results) else [])]


def _operator_totals(results: Results) -> pd.DataFrame:
    hourly = results.operators
    block_gb = hourly["hour"].map(results.hours.set_index("hour")["block_gb"])
    sold = hourly["slots_sold"] * block_gb / HOURS_IN_A_MONTH
    return _totals(hourly.assign(gb_months=sold), ["operator", "strategy"])


def _operator_table(rows: pd.DataFrame) -> Table:
    if rows["revenue"].any():
        sold = rows["gb_months"]
        rows = rows.assign(price_per_gb_month=rows["revenue"] / sold.where(sold > 0))
    unsold = [n for n in ("slots", "slots_offered") if (rows[n] != rows["slots_sold"]).any()]
    parts = [name for name in PROFIT if name in ("revenue", "profit") or rows[name].any()]
    shown = [*unsold, "slots_sold", "backhaul_saved_gb", *parts, "price_per_gb_month"]
    note = "Revenue is prices, entry fees and royalties."
    if "storage_cost" in parts:
        note += " Profit is revenue, any replacement fees and backhaul_value, less storage_cost."
    return table("Operators", rows.filter(["operator", "strategy", *shown]), note)


def _totals(rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """The sum of each column that adds up, and the hit ratio over all the requests."""
    numbers = rows.drop(columns=keys).select_dtypes("number")
    amounts = [name for name in numbers if metric(name).over_hours == "sum"]
    sums = analysis.grouped(rows, keys)[amounts].sum(min_count=1).reset_index()
    return sums.assign(hit_ratio=sums["hits"] / sums["requests"]) if "hits" in sums else sums


def _details(results: Results) -> Details:
    yield from _maps(results)
    yield from setting_pictures(results)
    yield from _places(results)
    hours = results.hours
    money = [name for name in hours if name in METRICS and METRICS[name].unit == MONEY]
    idle = [] if results.providers["slots"].any() else ["block_gb"]
    yield table(
        "Delay and caching by hour", hours.drop(columns=money + idle), source="hours.parquet"
    )
    parts = [name for name in PROFIT if hours[name].any()]
    yield table("Money by hour", hours[["hour", "welfare", *parts]], source="hours.parquet")


def _places(results: Results) -> Details:
    from runs import plots
    from runs.plots.maps import has_map
    from runs.plots.run import by_station

    stations = results.stations
    for name, known, caption in (
        (
            "hit_ratio",
            "hits",
            "The share of each station's requests that it served from its cache.",
        ),
        ("profit", "profit", "What each station earns and saves, less the cost of its storage."),
    ):
        if stations[known].any() and has_map(stations):
            yield Picture(plots.station_map(results, colour_by=name), caption, wide=True)
        elif stations[known].any() and len(stations) > 1:
            yield Picture(by_station(results, name), caption)
    figures = ["requests", "hit_ratio", "served_gb", "backhaul_saved_gb", "revenue", "profit"]
    zones, labels = stations["zone"].nunique(), ["station", "operator", "capacity_gb"]
    if 1 < zones < len(stations):
        labels.insert(1, "zone")
        caption = "Each zone has its own users, popularities and market."
        yield Picture(plots.station_map(results, colour_by="zone"), caption, wide=True)
        by_zone = _totals(stations.assign(stations=1), ["zone"])
        yield table("Zones", by_zone[["zone", "stations", *figures]], source="stations.parquet")
    rows = _totals(stations, labels).sort_values(["profit", "requests"], ascending=False)
    yield table("Stations", rows[labels + figures], "The most profit first.", "stations.parquet")


def _maps(results: Results) -> Iterator[Picture]:
    from runs import plots
    from runs.plots.maps import CROWD, has_map

    if not has_map(results.stations):
        return
    caption = "Each disc is a station's reach, in its operator's colour."
    if "awards" not in results.tables:
        caption += " Awards were not kept. Set record.awards = true to see storage and prices."
    elif len(results.awards):
        if len(results.stations) > CROWD:  # the pies are then all that the eye can make out
            yield Picture(plots.station_map(results, colour_by="operator"), caption, wide=True)
        caption += " Each pie is its storage, by provider."
    yield Picture(plots.station_map(results), caption, wide=True)


def setting_pictures(results: Results) -> Iterator[Picture]:
    """The plots of one setting, on one seed or on many."""
    from runs import plots
    from runs.plots.run import totals

    caption = "The mean delay of a request in each hour."
    if BOUND_COLUMN in results.hours:
        caption += " No placement of these blocks can beat the bound."
    yield Picture(plots.delay(results), caption)
    if "awards" in results.tables and len(results.awards) and results.hours["revenue"].any():
        caption = "A round sells one slot of each station, and bundles sell in a single round."
        yield Picture(plots.prices(results), caption)
    yield Picture(plots.utility(results), METRICS["utility"].meaning)
    name = "profit" if currency(results) else "revenue"
    if results.operators[name].any():
        yield Picture(totals(results, "operator", name), METRICS[name].meaning)


KIND = Kind("A run of the market", _page, _details)
