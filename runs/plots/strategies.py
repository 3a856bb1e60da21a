"""What `incentives` and `equilibrium` found: what strategies earn, and how they bid."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter

from market.errors import InputError, listing, suggest
from market.results import metrics
from market.results.tables import Results
from runs.analysis import check_metric, required_table
from runs.intervals import figures_of
from runs.plots import drawing, style
from runs.plots.figures import fitted
from runs.presentation import period
from runs.text import number, percent

_MOST_GROUPS, _MOST_BARS = 10, 40
_UNSETTLED: dict[str, Any] = {"hatch": "////", "facecolor": "white", "edgecolor": style.PALETTE[0]}
_PLAYS = ("truthful", "equilibrium")
_BY_ROUND = {
    "price": "Prices, round by round",
    "bid_share": "What {who} bids, round by round",
    "won_share": "When {who} wins its lots",
}


@fitted
def deviations(results: Results, ax: Axes | None = None) -> Axes:
    """Draw the deviator's payoff under the strategies that were searched, against honest play.

    Each listed strategy has a bar, or else the best of each family. Whiskers are 95% intervals of
    the difference from honest play on the same seeds.

    Parameters
    ----------
    results : Results
        Of `incentives`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    InputError
        For results of another kind.

    Examples
    --------
    >>> from runs import incentives, plots
    >>> found = incentives({"hours": 1}, seeds=2, candidates=["shade"], progress=False)
    >>> plots.deviations(found).get_title("left")
    'What sp1 earns by deviating, under matching'
    """
    search = required_table(results, "incentives", "search", "deviations")
    rows = search.sort_values(["mean", "best"], ascending=False)
    rows, summary = rows.drop(rows[~rows["honest"]].index[_MOST_BARS:]), results.summary
    ax = style.axes(ax, (7.0, 1.8 + 0.3 * len(rows)), grid="x")
    style.metric_axis(
        ax.xaxis, "income" if summary["deviator"] == "operator" else "utility", results
    )
    level, changes = rows.loc[rows["honest"], "mean"].iloc[0], figures_of(rows, "change")
    names = rows["candidate" if summary["method"] == "list" else "strategy"]
    texts = rows["change"].map(lambda c: percent(c / level) if level > 0 else number(c))
    drawing.bars(
        ax,
        list(names.mask(rows["honest"], "honest play")),
        changes - changes[0] + rows["mean"].to_numpy(),
        list(texts.mask(rows["honest"], "")),
        color=[_ink(results) if best else style.PALE for best in rows["best"]],
    )
    ax.axvline(level, color=style.GREY, linestyle="--", linewidth=1)
    gain = number(summary["absolute_gain"]) if summary["gain"] is None else percent(summary["gain"])
    ax.set_xlabel(f"{ax.get_xlabel()}\n(on fresh seeds, the best gains {gain})")
    style.title(ax, f"What {_who(summary)} earns by deviating, under {summary['mechanism']}")
    return ax


@fitted
def rounds(
    results: Results, ax: Axes | None = None, metric: str = "price", mechanism: str | None = None
) -> Axes:
    """Draw a sale round by round, under honest play and the best deviation or the equilibrium.

    Parameters
    ----------
    results : Results
        Of `incentives` or `equilibrium`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.
    metric : str
        "price" is the mean price of a lot that was sold. "bid_share" is a player's highest bid for
        a lot over its highest value for it. "won_share" is the share of the lots that it won. The
        player is the deviator or, at an equilibrium, one of each group of like providers.
    mechanism : str, optional
        One of those that `equilibrium` solved. By default, the scenario's.

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    InputError
        For another metric, or for results that have no table `rounds`.

    Examples
    --------
    >>> from runs import incentives, plots
    >>> found = incentives({"hours": 1}, seeds=2, candidates=["shade"], progress=False)
    >>> honest, deviating = plots.rounds(found, metric="bid_share").lines
    >>> float(honest.get_ydata()[0]), float(deviating.get_ydata()[0])
    (1.0, 0.5)
    """
    settled = getattr(results, "kind", None) == "equilibrium"
    table = required_table(results, "equilibrium" if settled else "incentives", "rounds", "rounds")
    check_metric(metric, [name for name in _BY_ROUND if name in table])
    ax = style.axes(ax)
    if settled:
        mechanism = _solved(results, mechanism)
        table = table[table["mechanism"] == mechanism]
        style.title(ax, f"{metrics.metric(metric).label} by round, under {mechanism}")
    else:
        style.title(ax, _BY_ROUND[metric].format(who=_who(results.summary)))
    style.count_axis(ax.xaxis, "Round")
    style.metric_axis(ax.yaxis, metric, results)
    if table[metric].isna().all():
        why = "Not recorded for this mechanism" if settled else "Nothing was bid or sold"
        return style.nothing_to_show(ax, why)
    entries, plays = {}, table.groupby("play", sort=False)
    for n, (play, rows) in enumerate(plays):  # honest play comes first
        ink = style.GREY if n == 0 else style.colour(n - 1) if settled else _ink(results)
        look: dict[str, Any] = {"color": ink, "ls": "-" if n else "--"}
        look["marker"] = "o" if len(rows) < 5 else ""
        label = {"honest": "honest play", "deviating": "best deviation"}.get(play, play)
        entries[label] = drawing.line(ax, rows["round"], rows[metric], **look)
    ax.set_ylim(0, 1.2 * table[metric].max() or 1)
    style.legend(ax, entries, **({"loc": "upper center", "ncols": 2} if len(plays) < 3 else {}))
    return ax


def _who(summary: dict[str, Any]) -> str:
    return ("the ring of " if summary["deviator"] == "ring" else "") + listing(summary["names"], 4)


def _ink(results: Results) -> str:
    """The deviator's own colour. A ring has none."""
    kind, name = results.summary["deviator"], results.summary["names"][0]
    return style.INK if kind == "ring" else style.party_colours(results, kind)[name]


@fitted
def mechanisms(results: Results, ax: Axes | None = None, metric: str = "revenue") -> Axes:
    """Draw each mechanism under truthful bids and at its own equilibrium.

    Whiskers are 95% intervals. A bar is hatched where no equilibrium was found.

    Parameters
    ----------
    results : Results
        Of `equilibrium`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.
    metric : str
        "revenue", "utility", "welfare" or "delay_ms".

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    InputError
        For another metric, or results of another kind.

    Examples
    --------
    >>> from runs import equilibrium, plots
    >>> found = equilibrium({"hours": 1}, seeds=2, factors=[0.3], progress=False)
    >>> truthful, settled = plots.mechanisms(found).patches
    >>> round(float(settled.get_width() / truthful.get_width()), 2)
    0.3
    """
    table = required_table(results, "equilibrium", "mechanisms", "mechanisms")
    check_metric(metric, [name for name in table if f"{name}_low" in table])
    names = list(table["mechanism"].unique())
    ax = style.axes(ax, (8.0, 1.2 + 0.65 * len(names)), grid="")
    style.metric_axis(ax.xaxis, metric, results)
    whose = {"revenue": "Operators' revenue", "utility": "Providers' utility"}
    heading = whose.get(metric, metrics.metric(metric).label)
    style.title(ax, f"{heading}, with honest and with strategic bidders")
    rows = table.set_index(["play", "mechanism"])
    honest, settled = (figures_of(rows.loc[play].loc[names], metric) for play in _PLAYS)
    drawing.bars(ax, names, honest, list(map(number, honest[0])), -1, color=style.PALE)
    texts = [
        f"{number(after)} ({percent(after / before - 1)})" if before > 0 else number(after)
        for before, after in zip(honest[0], settled[0], strict=True)
    ]
    drawing.bars(ax, names, settled, texts, 1, color=style.PALETTE[0])
    ax.margins(x=1.5 / style.room(ax)[0] + 0.3 * style.is_small(ax))
    key = {"all truthful": Patch(color=style.PALE), "equilibrium": Patch(color=style.PALETTE[0])}
    for name, bar in zip(names, ax.patches[len(names) :], strict=True):
        if not results.summary["mechanisms"][name]["converged"]:
            bar.set(**_UNSETTLED)
            key["no equilibrium found"] = Patch(**_UNSETTLED)
    style.legend(ax, key)
    return ax


@fitted
def replies(results: Results, ax: Axes | None = None, mechanism: str | None = None) -> Axes:
    """Draw what a player gains by switching its strategy alone.

    After a search, that is the gain of each round's best reply, from each start, and then the
    regret on fresh seeds. For listed strategies, it is the gain of each at the equilibrium, with a
    mark for each group of like providers.

    Parameters
    ----------
    results : Results
        Of `equilibrium`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.
    mechanism : str, optional
        One of those that were solved. By default, the scenario's.

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    InputError
        For a mechanism that was not solved, or results of another kind.

    Examples
    --------
    >>> from runs import equilibrium, plots
    >>> found = equilibrium({"hours": 1}, seeds=2, factors=[0.3], progress=False)
    >>> plots.replies(found).get_title("left")
    'Gain from leaving the equilibrium alone, under matching'
    """
    required_table(results, "equilibrium", "mechanisms", "replies")
    ax, mechanism = style.axes(ax, (6.0, 3.6)), _solved(results, mechanism)
    method = results.summary["mechanisms"][mechanism]["method"]
    if method == "search":
        style.title(ax, f"Gain of a best reply as play settles, under {mechanism}")
        return _by_round(ax, results, mechanism)
    style.title(ax, f"Gain from leaving the equilibrium alone, under {mechanism}")
    if method == "proof":
        return style.nothing_to_show(ax, "None: truth is guaranteed")
    return _by_strategy(ax, results, mechanism)


def _solved(results: Results, mechanism: str | None) -> str:
    """The mechanism that was asked for, or else the scenario's."""
    answers = results.summary["mechanisms"]
    mechanism = results.summary["mechanism"] if mechanism is None else mechanism
    if mechanism not in answers:
        raise InputError(f"{mechanism!r} was not solved. {suggest(mechanism, answers)}")
    return mechanism


def _by_round(ax: Axes, results: Results, mechanism: str) -> Axes:
    progress = results.progress[results.progress["mechanism"] == mechanism]
    tolerance, entries = results.summary["tolerance"], {}
    fresh: dict[str, Any] = {"marker": "D", "ms": 5, "mfc": "white", "ls": "", "clip_on": False}
    starts = results.starts[results.starts["mechanism"] == mechanism].groupby("start", sort=False)
    for n, (start, end) in enumerate(starts):
        gains = progress[progress["start"] == start].groupby("round")["gain"].max().clip(lower=0)
        entries[f"start: {start}"] = drawing.line(ax, gains.index, gains, color=style.colour(n))
        after, aside = max(gains.index, default=0) + 1, (drawing.dodge(n, 2), 0)
        drawing.line(
            ax, after, figures_of(end, "regret"), dodge=aside, color=style.colour(n), **fresh
        )
    entries["on fresh seeds"] = Line2D([], [], color=style.INK, **fresh)
    entries["tolerance"] = ax.axhline(tolerance, color=style.GREY, linestyle="--", linewidth=1)
    ax.set_yscale("symlog", linthresh=tolerance, linscale=0.6)
    ax.set_ylim(0, max(5 * tolerance, 1.5 * progress["gain"].max()))
    ax.yaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:g}%"))
    ax.set_ylabel("Greatest gain of one player")
    style.count_axis(ax.xaxis, "Round of best replies")
    style.legend(ax, entries)
    return ax


def _by_strategy(ax: Axes, results: Results, mechanism: str) -> Axes:
    table = results.replies[results.replies["mechanism"] == mechanism]
    names = list(table.sort_values("factor")["candidate"].unique())
    table = table.assign(at=table["candidate"].map(names.index))
    style.money_axis(ax.xaxis, f"Change in utility {period(results)}", results)
    ax.set_yticks(range(len(names)), [style.literal(name, 44) for name in names])
    ax.set_ylim(len(names) - 0.5, -0.5)
    ax.axvline(0, color=style.GREY, linewidth=0.8)
    groups, entries = table.groupby("group", sort=False), []
    for n, (name, rows) in enumerate(groups):
        # A provider's colour is its own, so a group of several, or a ring, has none.
        look: dict[str, Any] = {
            "color": style.party_colours(results, "provider").get(name, style.INK)
        }
        look |= {"marker": style.MARKERS[n % len(style.MARKERS)], "ls": "", "ms": 5}
        aside = (0, -drawing.dodge(n, len(groups)))
        marks = drawing.line(ax, figures_of(rows, "change"), rows["at"], dodge=aside, **look)
        entries.append((str(name), marks))
        played = rows[rows["probability"] > 0]
        look = {"ls": "", "ms": 11, "mfc": "none", "color": style.PALETTE[5]}
        rings = drawing.line(ax, played["change"], played["at"], dodge=aside, **look)
        for row in played[played["probability"] < 1].to_dict("records"):
            chance, at = f"{row['probability']:.0%}", (row["change"], row["at"])
            ax.annotate(chance, at, (8, 3 + aside[1]), textcoords="offset points", size=style.SMALL)
    if len(entries) > _MOST_GROUPS:
        entries[_MOST_GROUPS:] = [(f"and {len(entries) - _MOST_GROUPS} more", Line2D([], [], lw=0))]
    style.legend(ax, [*entries, ("played", rings)])
    return ax
