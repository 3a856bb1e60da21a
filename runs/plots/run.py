"""The plots of one run: its map, its delay and prices, and what each party gets."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from market.errors import InputError
from market.results.metrics import metric
from market.results.tables import BOUND_COLUMN, Results
from runs import analysis
from runs.intervals import figures_of
from runs.plots import drawing, style
from runs.plots.figures import fitted
from runs.plots.maps import draw_stations
from runs.text import amount, joined, number

_MOST_BARS = 60


@fitted
def station_map(
    results: Results,
    ax: Axes | None = None,
    hour: int | None = None,
    colour_by: str | None = None,
    names: Sequence[str] | None = None,
) -> Axes:
    """Draw each station's reach in its operator's colour, around a pie of its storage by provider.

    Parameters
    ----------
    results : Results
        Of a run. If it has no awards, there are no pies.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.
    hour : int, optional
        The hour to show. By default, the mean over the run.
    colour_by : str, optional
        In place of the pies, colour each station by "hit_ratio" or by a column of `stations`, such
        as "profit", "capacity_gb" or "zone". The figures are of the whole run.
    names : list of str, optional
        Stations to name, the most wanted first: by default all, from the busiest. A name is left
        out where it would cover a station.

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    InputError
        If the results are not a run's, or lack that hour, column or station, or positions.

    Examples
    --------
    >>> from agents import CacheMarket
    >>> model = CacheMarket(seed=0, hours=2)
    >>> model.run_model()
    >>> station_map(model.results, hour=2).get_title("left")
    "Who holds each station's storage, hour 2"
    """
    stations = analysis.required_table(results, "run", "stations", "station_map")
    if colour_by is not None and hour is not None:
        raise InputError("Stations' figures are of the whole run. Leave out hour or colour_by.")
    shares = _storage_shares(results, hour) if colour_by is None else None
    ax = draw_stations(stations, ax, colour_by, names, shares, results)
    if shares is not None:
        when = "mean over the run" if hour is None else f"hour {hour}"
        style.title(ax, f"Who holds each station's storage, {when}")
    return ax


def _storage_shares(results: Results, hour: int | None) -> pd.DataFrame | None:
    """Stations × providers: the share of a station's capacity that a provider's slots take."""
    hours = results.hours.assign(sale=_sale_of(results, results.hours["hour"]))
    hours = hours[hours["sale"] >= hours["hour"].min()]  # a sale in the warm-up left no awards
    hours = _in_hour(results, hours, hour)
    if "awards" not in results.tables:
        return None
    gb_hours = hours.groupby("sale")["block_gb"].sum()  # that a slot of each sale stands for
    awards = results.awards[results.awards["hour"].isin(gb_hours.index)]
    if awards.empty:
        return None
    by_party = awards["hour"].map(gb_hours).groupby([awards["station"], awards["provider"]])
    held = by_party.sum().unstack(fill_value=0)
    capacity = results.stations.set_index("station")["capacity_gb"]
    return held.reindex(capacity.index).div(capacity * len(hours), axis=0).fillna(0)


@fitted
def delay(results: Results, ax: Axes | None = None) -> Axes:
    """Draw each hour's mean delay against no caching, and the bound if the run has it.

    Parameters
    ----------
    results : Results
        Of a run, or of a sweep that varies only the seed.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    InputError
        If the results are of several settings.

    Examples
    --------
    >>> from agents import CacheMarket
    >>> model = CacheMarket(seed=0, hours=2)
    >>> model.run_model()
    >>> delay(model.results).get_title("left")
    'Delay through the day'
    """
    hours = _one_setting(results, "delay", "hours")
    ax = style.axes(ax)
    style.title(ax, "Delay through the day" if hours["hour"].nunique() <= 24 else "Delay by hour")
    style.count_axis(ax.xaxis, "Hour")
    style.metric_axis(ax.yaxis, "delay_ms")
    if hours["delay_ms"].isna().all():
        return style.nothing_to_show(ax, "No hour with users and requests")
    mechanism = results.meta["scenario"]["market"]["mechanism"]
    lines = {
        "no caching": _curve(ax, hours, "hour", "no_cache_delay_ms", color=style.GREY, ls="--"),
        mechanism: _curve(ax, hours, "hour", "delay_ms"),
    }
    if BOUND_COLUMN in hours and hours[BOUND_COLUMN].notna().any():
        # Marks and no line: the bound may be known in some hours only.
        marks = {"color": style.PALETTE[5], "marker": "x", "ms": 5, "ls": ""}
        lines["bound"] = _curve(ax, hours, "hour", BOUND_COLUMN, **marks)
    ax.set_ylim(0, 1.18 * ax.dataLim.ymax or 1)
    style.legend(ax, lines, loc="upper left", ncols=3)
    return ax


@fitted
def prices(results: Results, ax: Axes | None = None, hour: int | None = None) -> Axes:
    """Draw the mean price of a sold slot in each round, beside its value to the winner.

    Parameters
    ----------
    results : Results
        Of a run, or of a sweep that varies only the seed.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.
    hour : int, optional
        The hour to show. By default, the mean over the run.

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    InputError
        If the results are of several settings, have no `awards`, or lack that hour.

    Examples
    --------
    >>> from agents import CacheMarket
    >>> model = CacheMarket(seed=0, hours=2)
    >>> model.run_model()
    >>> prices(model.results, hour=2).get_title("left")
    'Prices by round, in hour 2'
    """
    awards = _one_setting(results, "prices", "awards")
    if hour is not None:
        sales = _sale_of(results, _in_hour(results, results.hours, hour)["hour"])
        awards = awards[awards["hour"].isin(sales)]
    at_once = awards["round"].nunique() == 1  # as bundles are sold, which makes no curve
    ax = style.axes(ax, grid="x" if at_once else "y")
    when = "over all hours" if hour is None else f"in hour {hour}"
    style.title(ax, f"Prices {'in the only' if at_once else 'by'} round, {when}")
    span = "a lease" if results.meta["scenario"].get("leases") else "an hour"
    style.money_axis(ax.xaxis if at_once else ax.yaxis, f"A slot for {span}", results)
    paid = results.providers if "providers" in results.tables else {}
    apart = [metric(n).label.lower() for n in ("transfer", "royalty") if np.any(paid.get(n, 0))]
    price = f"price, without\n{joined(apart)}" if apart else "price"
    if at_once:
        means = pd.concat(analysis.over_seeds(awards, [], c, "mean") for c in ("value", "price"))
        names, texts = ["value to\nthe winner", price], list(map(number, means["mean"]))
        drawing.bars(ax, names, figures_of(means), texts, color=[style.PALE, style.INK])
        return ax
    style.count_axis(ax.xaxis, "Round")
    if awards.empty:
        return style.nothing_to_show(ax, "No slot was filled")
    lines = {
        "value to the winner": _curve(ax, awards, "round", "value", color=style.GREY, ls="--"),
        price: _curve(ax, awards, "round", "price"),
    }
    ax.set_ylim(0, 1.18 * ax.dataLim.ymax or 1)
    style.legend(ax, lines, loc="upper right")
    return ax


def _curve(ax: Axes, rows: pd.DataFrame, along: str, column: str, **look: Any) -> Line2D:
    means = analysis.over_seeds(rows, [along], column, "mean").sort_values(along)
    return drawing.line(ax, means[along], figures_of(means), band=True, **look)


@fitted
def utility(results: Results, ax: Axes | None = None) -> Axes:
    """Draw each provider's utility over the run as a bar.

    Parameters
    ----------
    results : Results
        Of a run, or of a sweep that varies only the seed.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    InputError
        If the results are of several settings.

    Examples
    --------
    >>> from agents import CacheMarket
    >>> model = CacheMarket(seed=0, hours=2)
    >>> model.run_model()
    >>> utility(model.results).get_title("left")
    'Utility by provider'
    """
    return totals(results, "provider", "utility", ax)


@fitted
def revenue(results: Results, ax: Axes | None = None) -> Axes:
    """Draw each operator's revenue over the run as a bar. Replacement fees are not in it.

    Parameters
    ----------
    results : Results
        Of a run, or of a sweep that varies only the seed.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    InputError
        If the results are of several settings.

    Examples
    --------
    >>> from agents import CacheMarket
    >>> model = CacheMarket(seed=0, hours=2)
    >>> model.run_model()
    >>> revenue(model.results).get_title("left")
    'Revenue by operator'
    """
    return totals(results, "operator", "revenue", ax)


def totals(results: Results, side: str, column: str, ax: Axes | None = None) -> Axes:
    """A bar for each "provider" or "operator", with the run's total of a column of its table."""
    rows = _one_setting(results, column, f"{side}s")
    fills = style.party_colours(results, side)
    strategies = rows.groupby(side)["strategy"].first()
    names = {n: f"{n} ({s})" if strategies.nunique() > 1 else n for n, s in strategies.items()}
    # A caller's Axes may be too short for a legible name on every bar. Its title and axis, and
    # a legend above its neighbour, can take 1.3 inches.
    most = (
        _MOST_BARS
        if ax is None
        else max(3, int(72 * (style.room(ax)[1] - 1.3) / (1.25 * style.TINY)))
    )
    shown = min(len(fills), _MOST_BARS, most)
    width = style.SIZE[0] + np.clip(max(map(len, names.values()), default=0) - 20, 0, 24) / 14
    ax = style.axes(ax, (width, max(1.2 + 0.3 * min(shown, 8), 1 + 0.17 * shown)), "x")
    cut = f": the {shown} highest of {len(fills):,}" if shown < len(fills) else ""
    style.title(ax, f"{metric(column).label} by {side}{cut}")
    style.metric_axis(ax.xaxis, column, results)
    if rows.empty:
        return style.nothing_to_show(ax, "No hour has been run")
    sums = analysis.over_seeds(rows, [side], column, "sum").nlargest(shown, "mean").sort_index()
    texts, inks = list(map(number, sums["mean"])), list(sums[side].map(fills))
    drawing.bars(ax, list(sums[side].map(names)), figures_of(sums), texts, color=inks)
    return ax


def by_station(results: Results, column: str) -> Axes:
    """A bar for each of a run's busiest stations, for where there is no map to draw them on."""
    rows = results.stations.eval("hit_ratio = hits / requests").nlargest(
        _MOST_BARS // 2, "requests"
    )
    ax = style.axes(None, (style.SIZE[0], 1.3 + 0.2 * len(rows)), "x")
    which = f"the {len(rows)} busiest stations" if len(rows) < len(results.stations) else "station"
    style.title(ax, f"{metric(column).label}, by {which}")
    style.metric_axis(ax.xaxis, column, results)
    texts = [amount(column, value) for value in rows[column]]
    figures = np.tile(rows[column].fillna(0), (3, 1))
    drawing.bars(ax, list(rows["station"]), figures, texts, color=style.PALETTE[0])
    return ax


def _one_setting(results: Results, plot: str, table: str) -> pd.DataFrame:
    """A table of a run, or of a sweep over seeds alone, with a `seed` column."""
    if analysis.varied_keys(results) or results.kind not in ("run", "sweep"):
        raise InputError(
            f"plots.{plot} draws one setting, and this {results.kind} has many. Give it a run, or "
            "use plots.outcome."
        )
    return analysis.seeded_table(results, table)


def _sale_of(results: Results, hours: pd.Series) -> pd.Series:
    """For each hour, the one in which its slots were sold. Under leases that starts the term."""
    return hours - (hours - 1) % (results.meta["scenario"].get("leases") or {"hours": 1})["hours"]


def _in_hour(results: Results, rows: pd.DataFrame, hour: int | None) -> pd.DataFrame:
    """One hour's rows, or with no hour all of them."""
    if hour is None:
        return rows
    hours = results.hours["hour"]
    if not (hours == hour).any():
        valid = (
            f"Choose one from {hours.min()} to {hours.max()}"
            if len(hours)
            else "None has been run yet"
        )
        raise InputError(f"These results have no hour {hour!r}. {valid}.")
    return rows[rows["hour"] == hour]
