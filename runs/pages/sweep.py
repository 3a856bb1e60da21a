"""The page of a sweep."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from market.config.settings import split_key
from market.errors import counted, listing
from market.results.metrics import METRICS, MONEY
from market.results.tables import Results
from market.results.totals import OUTCOMES
from runs import analysis
from runs.pages.page import (
    PROFIT,
    Details,
    Kind,
    Page,
    Picture,
    Table,
    estimate,
    estimates,
    profit_table,
    table,
)
from runs.pages.run import NO_DELAY, bill_columns, provider_totals, setting_pictures
from runs.presentation import period
from runs.text import currency, money_unit, number, value_label

_MOST_PARTIES = 6  # with a column each
_OVER_SEEDS = "Means over seeds."


def _page(results: Results) -> Page:
    if not _has_runs(results):
        return Page("It has written no results yet.")
    keys, runs = analysis.varied_keys(results), results.runs
    failed = int(runs["error"].notna().sum())
    settings = len(runs[keys].drop_duplicates()) if keys else 1
    page = Page(
        "Every run failed, so there is nothing to compare.",
        f"{len(runs) - failed:,} of {len(runs):,} runs are done: {counted(settings, 'setting')} on "
        f"{counted(runs['seed'].nunique(), 'seed')}.",
    )
    if failed < len(runs):
        means = {name: analysis.summarise(results, name) for name in METRICS if name in OUTCOMES}
        page.finding = " ".join(_finding(results, means, keys))
        if analysis.means_over(results) == "requests":
            del means["request_delay_ms"]  # which delay_ms is
        page.tables = _outcome_tables(means, keys)
        ends = pd.concat(means[name] for name in ("delay_ms", "revenue")).dropna(subset="low")
        if runs["seed"].nunique() == 1:
            page.warnings.append("One seed gives no intervals. Raise seeds and run it again.")
        elif len(ends) and np.allclose(ends["low"], ends["high"], rtol=1e-9, atol=0):
            page.warnings.append(
                "Every seed gave the same figures, which say nothing of other days."
            )
    if failed:
        page.warnings.append(
            f"{failed:,} of {counted(len(runs), 'run')} failed, and the means leave them out."
        )
    return page


def _details(results: Results) -> Details:
    if not _has_runs(results):
        return
    keys, runs = analysis.varied_keys(results), results.runs
    failed = runs[runs["error"].notna()]
    if len(failed) < len(runs):
        for key in keys:
            yield from _pictures(results, key)
        if not keys:
            yield from setting_pictures(results)
        yield _bills(results, keys)
        yield from _party_tables(results, keys)
    rows = _labels(failed, [*keys, "seed"]).assign(error=failed["error"])
    yield table("Failed runs", rows, source="runs.parquet")


def _has_runs(results: Results) -> bool:
    """Until a sweep is finished, its tables may be missing, or date from before it was extended."""
    written = set(results.tables)
    whole = "runs" in written and written == set(results.meta["tables"])
    return whole and len(results.runs) > 0 and {*analysis.varied_keys(results)} <= {*results.runs}


def _outcome_tables(means: dict[str, pd.DataFrame], keys: list[str]) -> list[Table]:
    labels, source = _labels(means["delay_ms"], keys), "runs.analysis.summarise"
    service, money = labels.assign(seeds=means["welfare"]["seeds"]), labels.copy()
    for name, rows in means.items():
        (money if METRICS[name].unit == MONEY else service)[name] = estimates(rows, "mean", name)
    note = f"{_OVER_SEEDS} Profit is that of all operators, and utility that of all providers."
    return [
        table("Delay and caching", service, _OVER_SEEDS, source),
        table("Money", money.drop(columns=list(PROFIT[1:-1])), note, source),
        profit_table(money, keys),
    ]


def _bills(results: Results, keys: list[str]) -> Table:
    by_run = provider_totals(analysis.seeded_table(results, "providers"), [*keys, "seed"])
    means = {n: analysis.over_seeds(by_run, keys, n) for n in bill_columns(results)}
    figures = {name: estimates(rows, "mean", name) for name, rows in means.items()}
    return table("What providers pay", _labels(means["fee"], keys).assign(**figures), _OVER_SEEDS)


def _party_tables(results: Results, keys: list[str]) -> Iterator[Table]:
    """What each party gets, beginning with those that the study singles out."""
    for side, metric in (("provider", "utility"), ("operator", "profit")):
        rows = analysis.seeded_table(results, f"{side}s")
        chosen = _singled_out(results, side, rows)
        names = list(dict.fromkeys([*chosen, *rows[side].unique()]))
        shown = _labels(results.runs, keys).drop_duplicates()
        for name in names[:_MOST_PARTIES]:
            by_run = analysis.by_run(results, metric, **{side: name})
            means = analysis.over_seeds(by_run, keys, metric)
            # A setting need not have every party, so the rows are matched by their labels.
            own = dict(zip(_settings(means, keys), estimates(means, "mean", metric), strict=True))
            cells = [own.get(setting) for setting in _settings(shown.iloc[:, : len(keys)], keys)]
            shown.insert(shown.shape[1], name, pd.Series(cells, shown.index, object), True)
        note = _OVER_SEEDS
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


def _finding(results: Results, means: dict[str, pd.DataFrame], keys: list[str]) -> Iterator[str]:
    delays, over = means["delay_ms"].dropna(subset="mean"), analysis.means_over(results)
    if delays.empty:
        yield NO_DELAY
        return
    unit = money_unit(results)
    named = keys if len(keys) <= 2 else []  # many keys for each setting would bury the figures
    yield f"Mean delay over {over} {_span(delays, 'delay_ms', keys, 'ms')}."
    if over == "hours" and means["request_delay_ms"]["mean"].notna().any():
        yield f"Over requests it {_span(means['request_delay_ms'], 'delay_ms', [], 'ms')}."
    yield f"Revenue {period(results)} {_span(means['revenue'], 'revenue', named, unit)}."
    whose, utility = "all providers", means["utility"]
    if singled_out := _singled_out(results, "provider", results.providers):
        by_run = analysis.by_run(results, "utility", provider=(whose := singled_out[0]))
        utility = analysis.over_seeds(by_run, keys, "utility")
    yield f"The utility of {whose} {_span(utility, 'utility', named, unit)}."


def _span(rows: pd.DataFrame, name: str, keys: list[str], unit: str) -> str:
    """The least and greatest means, with the settings that give them."""
    ends = rows.loc[[rows["mean"].idxmin(), rows["mean"].idxmax()]].to_dict("records")
    least, most = (number(end["mean"]) for end in ends)
    if len(rows) == 1:
        interval = estimate(name, ends[0]["mean"], ends[0]["low"], ends[0]["high"]).interval
        return f"is {least} {unit} (95% interval {interval})" if interval else f"is {least} {unit}"
    if least == most:
        return f"is {least} {unit} in every setting"
    first, last = (
        f" ({listing(f'{key} = {value_label(end[key])}' for key in keys)})" if keys else ""
        for end in ends
    )
    return f"runs from {least} {unit}{first} to {most} {unit}{last}"


def _pictures(results: Results, key: str) -> Iterator[Picture]:
    """Delay and who gets what; for a provider's own key, its utility in place of everyone's."""
    from runs import plots

    section, *rest = split_key(key)
    whose = None
    if section == "providers" and rest and (results.providers["provider"] == rest[0]).any():
        whose = rest[0]
    fourth = "profit" if currency(results) else "welfare"
    fourth = "replacement" if key == "market.replacement_price" else fourth
    for name in ("delay_ms", "revenue", "utility", fourth):
        provider = whose if name == "utility" else None
        of = f" of {provider or 'all providers'}" if name == "utility" else ""
        caption = f"{METRICS[name].label}{of} against {key}, with 95% intervals over seeds."
        yield Picture(plots.outcome(results, key, name, provider=provider), caption)


KIND = Kind("A sweep", _page, _details, shown_unfinished=True)
