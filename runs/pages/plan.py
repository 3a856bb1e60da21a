"""The page of `plan`."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import pandas as pd

from market.errors import counted, listing
from market.results.metrics import MONEY, metric
from market.results.tables import Results
from runs.pages.page import Cell, Details, Kind, Page, Picture, Table, table
from runs.planning.answer import REACHED, SHOWN, UNNAMED
from runs.planning.selling import MOST_SHUT_OUT
from runs.planning.wording import cents, size
from runs.text import number

_SERVED = ["requests", "hit_ratio", "logged_hit_ratio", "byte_hit_ratio"]
_MONEY = ["price_per_month", "saving_per_month"]


def _page(results: Results) -> Page:
    summary, stations = results.summary, results.stations
    is_priced = not summary["lacking"]
    page = Page(summary["finding"], _facts(summary), has_money=is_priced)
    page.leading = [_by_site(results), _sources(summary)] if is_priced else [_reach(summary)]
    if not is_priced and (len(stations) > 1 or "logged_hit_ratio" in stations):
        page.leading.append(_by_site(results))
    if "layouts" in results.tables:
        page.leading.append(_layouts(results.layouts))
    if "selling" in results.tables:
        page.tables += _selling(results)
    if len(unnamed := stations.loc[stations["note"] == UNNAMED, "station"]):
        page.notes.append(f"There is no answer for sites not in the log: {listing(unnamed)}.")
    return page


def _facts(summary: Mapping[str, Any]) -> str:
    warmup, choose, held_out, end = summary["periods"].values()
    return (
        f"After {counted(choose - warmup, 'hour')} of warm-up, sizes were chosen on hours "
        f"{choose + 1:,} to {held_out:,}. Every figure is of hours {held_out + 1:,} to {end:,}, "
        f"which were held out. Hour 1 is {summary['start']}."
    )


def _table(title: str, rows: pd.DataFrame, note: str, source: str = "") -> Table:
    """With money and sizes as a price list gives them, and no column that is empty."""
    rows = rows.loc[:, (rows.notna() & rows.ne("")).any()].copy()
    for name in rows.select_dtypes(float):
        if name in ("capacity_gb", "parent_gb", *REACHED):
            write: Callable = size if rows[name].between(0, 1, "neither").any() else number
        elif metric(name).unit == MONEY:
            write = cents
        else:
            continue
        rows[name] = [Cell("-" if pd.isna(cell) else write(cell)) for cell in rows[name]]
    return table(title, rows, note, source)


def _by_site(results: Results) -> Table:
    summary, stations = results.summary, results.stations
    rows = stations.sort_values("requests", ascending=False, kind="stable")
    first = []
    if len(rows) > 1 or summary.get("parent_gb"):
        total = rows.sum(numeric_only=True, min_count=1).to_dict() | summary | {"station": "In all"}
        if "logged_hit_ratio" in rows:
            hits = (rows["logged_hit_ratio"] * rows["requests"]).sum()
            total["logged_hit_ratio"] = hits / total["requests"]
        first.append(total)
    if parent_gb := summary.get("parent_gb"):
        first[0]["capacity_gb"] += parent_gb
        first.append({"station": "The parent", "capacity_gb": parent_gb, **summary["parent"]})
    shown = ["station", "capacity_gb", *REACHED, *_MONEY, *_SERVED, "note"]
    rows = pd.DataFrame([*first, *rows.to_dict("records")]).filter(shown).fillna({"note": ""})
    if summary["lacking"]:
        note = "The least size that saves each share. The hit ratios are at the size for 80%."
        return _table("Sizes by site", rows, note, "stations.csv")
    note = f"All run {summary['rule']}. A saving is what is left after paying for the disk."
    return _table("The list by site", rows, note, "stations.csv")


def _reach(summary: Mapping[str, Any]) -> Table:
    names = {name: f"{share:.0%} of the saving" for name, share in REACHED.items()}
    names["everything"] = "room for everything"
    rows = pd.DataFrame([{"sized for": names[n]} | own for n, own in summary["reach"].items()])
    note = (
        "Each site has the least size, on a ladder of doublings, that saved that share of the GB "
        "before the held-out hours. The sites' peaks come to "
        f"{number(summary['no_cache_peak_mbps'])} Mbit/s with no cache."
    )
    return _table("What each size does", rows.drop(columns="no_cache_peak_mbps"), note)


def _sources(summary: Mapping[str, Any]) -> Table:
    before, after = (number(summary[name]) for name in ("no_cache_peak_mbps", "peak_mbps"))
    parent = " and the parent" if summary["parent_gb"] else ""
    reasons = {
        "backhaul_per_month": f"Backhaul: {number(summary['saved_gb_per_month'])} GB not fetched",
        "peak_per_month": f"Peaks: from {before} to {after} Mbit/s in all",
        "transit_per_month": f"Transit saved by the sites{parent}",
        "delay_per_month": "The worth of the delay saved",
    }
    rows = [(reason, summary[name]) for name, reason in reasons.items() if summary[name]]
    if rows:
        rows.append(("Less the disks", -summary["price_per_month"]))
        rows.append(("Saving", summary["saving_per_month"]))
    note = f"The hours that decided the choice gave {cents(summary['saving_when_chosen'])}."
    sources = pd.DataFrame(rows, columns=["source", "a month"])
    return _table("Where the saving comes from", sources, note)


def _layouts(layouts: pd.DataFrame) -> Table:
    shown = ["layout", "rule", "capacity_gb", "parent_gb", *_MONEY, "saving_when_chosen"]
    note = (
        "The last column decided. A parent saves transit, and no backhaul or delay. For both, the "
        "sites' disks are the best of several lists that were tried, and not of all."
    )
    return _table("Whether a parent pays", layouts[shown], note)


def _selling(results: Results) -> Iterator[Table]:
    note = (
        "The sites' disks for a month, if all bid the truth. Under the tariff, providers pay a "
        "share of the worth of the delay saved. Leases are auctioned under bundles."
    )
    yield _table(results.summary["selling"].removesuffix("."), results.selling, note)
    rows = results.by_provider
    note = f"For a month, and for the {MOST_SHUT_OUT} busiest at most."
    if (rows["worth_to_operators"] > 0).any():
        note += (
            " Where worth_to_operators is above 0, you earn more by caching for nothing than by "
            "shutting that provider out, so expect the bargained bill."
        )
    yield _table("Who would pay", rows, note)


def _details(results: Results) -> Details:
    from runs.plots.maps import draw_stations
    from runs.plots.plan import backhaul, curves

    is_priced, stations = not results.summary["lacking"], results.stations
    sizes = "the chosen sizes" if is_priced else "the sizes that reach 80%"
    caption = f"Each line is a site, on the held-out hours. Dots mark {sizes}."
    shown = "byte_hit_ratio" if len(stations) > 1 else "hit_ratio"  # or the next plot repeats it
    yield Picture(curves(results, metric=shown), caption)
    caption = "Every site has the same size here. Which rule is best depends on the log."
    yield Picture(curves(results, by="rule"), caption)
    caption = f"All sites together, in spans of five minutes on the held-out hours, with {sizes}."
    yield Picture(backhaul(results), caption, wide=True)
    if "x_m" in stations:
        stations = stations.assign(capacity_gb=stations["capacity_gb" if is_priced else SHOWN])
        names = stations.sort_values("requests", ascending=False)["station"].tolist()[:30]
        ax = draw_stations(stations, None, "capacity_gb", names, source=results)
        yield Picture(ax, f"The sites, with {sizes}.", wide=True)


KIND = Kind("What to buy", _page, _details)
