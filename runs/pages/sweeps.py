"""The report of a sweep."""

from collections.abc import Iterator

import pandas as pd

from market.config.settings import split_key
from market.errors import counted, listing
from market.results import metrics
from market.results.tables import Results
from runs import analysis, plots
from runs.analysis import without_rounding
from runs.pages.page import Page, Picture, Table, estimates, picture, table
from runs.pages.single import setting_pictures
from runs.plots.sweep import value_label
from runs.text import money_unit, number

_SERVICE = ("delay_ms", "hit_ratio", "byte_hit_ratio", "backhaul_saved_gb", "replacement")
_MONEY = ("welfare", "revenue", "profit", "utility")
_MOST_PARTIES = 6  # with a column each
_INTERVALS = "Means over seeds, with 95% intervals in brackets."


def sweep_page(results: Results) -> Page:
    # Until a sweep is finished, its tables may be missing, or date from before it was extended.
    keys, written = analysis.varied_keys(results), set(results.tables)
    whole = "runs" in written and written == set(results.meta["tables"])
    if not whole or results.runs.empty or not set(keys) <= set(results.runs):
        return Page("It has written no results yet.")
    runs = results.runs
    failed = runs[runs["error"].notna()]
    settings = len(runs[keys].drop_duplicates()) if keys else 1
    page = Page(
        "Every run failed, so there is nothing to compare.",
        f"{counted(len(runs), 'run')}: {counted(settings, 'setting')} on "
        f"{counted(runs['seed'].nunique(), 'seed')}.",
    )
    if len(failed) < len(runs):
        known = [metric for metric in (*_SERVICE, *_MONEY) if metric in analysis.metrics(results)]
        means = {metric: analysis.summarise(results, metric) for metric in known}
        means["utility"] = without_rounding(results, means["utility"], ["mean", "low", "high"])
        page.finding = _finding(means, keys, money_unit(results))
        page.pictures = [shown for key in keys for shown in _pictures(results, key)]
        page.pictures = page.pictures or setting_pictures(results)
        page.tables = [*_outcome_tables(means, keys), *_party_tables(results, keys)]
        if runs["seed"].nunique() == 1:
            page.warnings.append("One seed gives no intervals. Raise seeds and run it again.")
    if len(failed):
        page.warnings.append(
            f"{len(failed):,} of {counted(len(runs), 'run')} failed, and the means leave them out."
        )
        rows = _labels(failed, [*keys, "seed"]).assign(error=failed["error"])
        page.tables.append(table("Failed runs", rows, source="runs.parquet"))
    return page


def _outcome_tables(means: dict[str, pd.DataFrame], keys: list[str]) -> list[Table]:
    labels, source = _labels(means["delay_ms"], keys), "runs.analysis.summarise"
    service, money = (
        labels.assign(**{name: estimates(means[name]) for name in names if name in means})
        for names in (_SERVICE, _MONEY)
    )
    service.insert(len(keys), "seeds", means["welfare"]["seeds"])
    whose = "Profit is that of all operators, and utility" if "profit" in means else "Utility is"
    return [
        table("Delay and caching", service, _INTERVALS, source),
        table("Money", money, f"{_INTERVALS} {whose} that of all providers.", source),
    ]


def _party_tables(results: Results, keys: list[str]) -> Iterator[Table]:
    """What each party gets, beginning with those that the study singles out."""
    earned = "profit" if "profit" in results.operators else "revenue"
    for side, metric in (("provider", "utility"), ("operator", earned)):
        rows = analysis.seeded_table(results, f"{side}s")
        chosen = _singled_out(results, side, rows)
        names = list(dict.fromkeys([*chosen, *rows[side].unique()]))
        shown = _labels(results.runs, keys).drop_duplicates()
        for name in names[:_MOST_PARTIES]:
            by_run = analysis.by_run(results, metric, **{side: name})
            means = analysis.over_seeds(by_run, keys, metric)
            means = without_rounding(results, means, ["mean", "low", "high"])
            # A setting need not have every party, so the rows are matched by their labels.
            own = dict(zip(_settings(means, keys), estimates(means), strict=True))
            cells = [own.get(setting) for setting in _settings(shown.iloc[:, : len(keys)], keys)]
            shown.insert(shown.shape[1], name, pd.Series(cells, shown.index, object), True)
        note = _INTERVALS
        if len(names) > _MOST_PARTIES:
            note += f" These are {_MOST_PARTIES} of {len(names):,} {side}s."
        shown = shown if keys else shown.head(1)
        yield table(f"{metric.capitalize()} of each {side}", shown, note, f"{side}s.parquet")


def _singled_out(results: Results, side: str, rows: pd.DataFrame) -> list[str]:
    """Parties that a varied key names, then those whose strategy is not always the usual one."""
    named = [split_key(key)[1:2] for key in analysis.varied_keys(results)]
    unusual = rows["strategy"] != rows["strategy"].mode().get(0)
    present = set(rows[side].unique())
    return [
        *(name[0] for name in named if name and name[0] in present),
        *rows.loc[unusual, side].unique(),
    ]


def _settings(rows: pd.DataFrame, keys: list[str]) -> list[tuple[str, ...]]:
    return [tuple(labels) for labels in _labels(rows, keys).to_numpy()]


def _labels(rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    return pd.DataFrame({key: rows[key].map(value_label) for key in keys}, rows.index)


def _finding(means: dict[str, pd.DataFrame], keys: list[str], money: str) -> str:
    delays = means["delay_ms"].dropna(subset="mean")
    if delays.empty:
        return "No hour had both users and requests, so there is no delay to report."
    # Naming four settings of many keys each would bury the figures.
    revenue = _span(means["revenue"], keys if len(keys) <= 2 else [], money)
    return f"Mean delay {_span(delays, keys, 'ms')}. Revenue {revenue}."


def _span(rows: pd.DataFrame, keys: list[str], unit: str) -> str:
    """The least and greatest means, with the settings that give them."""
    ends = rows.loc[[rows["mean"].idxmin(), rows["mean"].idxmax()]].to_dict("records")
    least, most = (number(end["mean"]) for end in ends)
    if len(rows) == 1:
        low, high = ends[0]["low"], ends[0]["high"]
        interval = "" if pd.isna(low) else f" (95% interval {number(low)} to {number(high)})"
        return f"is {least} {unit}{interval}"
    if least == most:
        return f"is {least} {unit} in every setting"
    first, last = (
        f" ({listing(f'{key} = {value_label(end[key])}' for key in keys)})" if keys else ""
        for end in ends
    )
    return f"runs from {least} {unit}{first} to {most} {unit}{last}"


def _pictures(results: Results, key: str) -> list[Picture]:
    """Delay and who gets what; for a provider's own key, its utility in place of everyone's."""
    section, *rest = split_key(key)
    whose = None
    if section == "providers" and rest and (results.providers["provider"] == rest[0]).any():
        whose = rest[0]
    fourth = "profit" if results.meta["scenario"].get("money") else "welfare"
    fourth = "replacement" if key == "market.replacement_price" else fourth
    pictures = []
    for metric in ("delay_ms", "revenue", "utility", fourth):
        provider = whose if metric == "utility" else None
        of = f" of {provider or 'all providers'}" * (metric == "utility")
        ax = plots.outcome(results, key, metric, provider=provider)
        caption = (
            f"{metrics.metric(metric).label}{of} against {key}, with 95% intervals over seeds."
        )
        pictures.append(picture(ax, caption))
    return pictures
