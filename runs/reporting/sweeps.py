"""The report of a sweep."""

import pandas as pd

from market.errors import listing
from market.results import Results
from market.settings import split_key
from runs import analysis, plots
from runs.plots.style import metric_name
from runs.plots.sweeps import value_label
from runs.reporting.page import Page, Picture, counted, estimate, estimates, picture, table
from runs.reporting.single import setting_pictures
from runs.text import number

_METRICS = ("delay_ms", "hit_ratio", "welfare", "revenue", "utility")


def sweep_page(results: Results) -> Page:
    if "runs" not in results.tables or results.runs.empty:
        return Page("No run of this sweep has finished yet.")
    runs, keys = results.runs, analysis.varied_keys(results)
    failed = runs[runs["error"].notna()]
    settings = len(runs[keys].drop_duplicates()) if keys else 1
    page = Page(
        "Every run failed, so there is nothing to compare.",
        f"{counted(len(runs), 'run')}: {counted(settings, 'setting')} on "
        f"{counted(runs['seed'].nunique(), 'seed')}.",
    )
    if len(failed) < len(runs):
        means = {metric: analysis.summarise(results, metric) for metric in _METRICS}
        page.finding = _finding(means, keys)
        page.pictures = [shown for key in keys for shown in _pictures(results, key)]
        page.pictures = page.pictures or setting_pictures(results)
        rows = _labels(means["delay_ms"], keys).assign(seeds=means["welfare"]["seeds"])
        rows = rows.assign(**{metric: estimates(means[metric]) for metric in _METRICS})
        note = "Means over seeds, with 95% intervals. Utility is that of all providers."
        page.tables.append(table("Outcomes", rows, note, "runs.analysis.summarise"))
        if runs["seed"].nunique() == 1:
            page.warnings.append("One seed gives no intervals. Raise seeds and run it again.")
    if len(failed):
        page.warnings.append(
            f"{len(failed):,} of {counted(len(runs), 'run')} failed, and the means leave them out."
        )
        rows = _labels(failed, [*keys, "seed"]).assign(error=failed["error"])
        page.tables.append(table("Failed runs", rows, source="runs.parquet"))
    return page


def _labels(rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    return pd.DataFrame({key: rows[key].map(value_label) for key in keys}, rows.index)


def _finding(means: dict[str, pd.DataFrame], keys: list[str]) -> str:
    sentences = []
    for metric, unit in (("delay_ms", "ms"), ("revenue", "request-ms")):
        rows, name = means[metric].dropna(subset="mean"), metric_name(metric)
        if rows.empty:
            sentences.append("No hour had both users and requests, so there is no delay.")
            continue
        low, high = rows["mean"].idxmin(), rows["mean"].idxmax()
        least, most = number(rows["mean"][low]), number(rows["mean"][high])
        if len(rows) == 1:
            sentences.append(
                f"{name} is {estimate(*rows.loc[low, ['mean', 'low', 'high']])} {unit}."
            )
        elif least == most:
            sentences.append(f"{name} is {least} {unit} in every setting.")
        else:
            labels = _labels(rows.loc[[low, high]], keys)
            differing = labels.loc[:, labels.nunique() > 1]
            first, last = (
                listing(f"{key} = {value}" for key, value in setting.items())
                for setting in differing.to_dict("records")
            )
            sentences.append(f"{name} runs from {least} {unit} ({first}) to {most} ({last}).")
    return " ".join(sentences)


def _pictures(results: Results, key: str) -> list[Picture]:
    """Delay and who gets what; for a provider's own key, its utility in place of everyone's."""
    section, *rest = split_key(key)
    whose = None
    if section == "providers" and rest and (results.providers["provider"] == rest[0]).any():
        whose = rest[0]
    fourth = "replacement" if key == "market.replacement_price" else "welfare"
    pictures = []
    for metric in ("delay_ms", "revenue", "utility", fourth):
        provider = whose if metric == "utility" else None
        of = f" of {provider or 'all providers'}" * (metric == "utility")
        ax = plots.outcome(results, key, metric, provider=provider)
        pictures.append(picture(ax, f"{metric_name(metric)}{of} against {key}."))
    return pictures
