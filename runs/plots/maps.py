"""The stations on the ground: what each covers, who owns it and who holds its storage."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection, PolyCollection
from matplotlib.colors import to_rgba_array
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from scipy.spatial import KDTree

from market.results.tables import Results
from runs.plots import style
from runs.plots.fitting import fitted
from runs.plots.rows import in_hour, require

_MOST_NAMED = 10  # more colours than this cannot be told apart
CROWD = 200  # stations; past it lines are thinner, and a vector file holds the map as pixels
_DASHES: tuple[Any, ...] = ("-", "--", ":", "-.")


@fitted
def station_map(results: Results, ax: Axes | None = None, hour: int | None = None) -> Axes:
    """Draw each station's reach in its operator's colour, around a pie of its storage by provider.

    Parameters
    ----------
    results : Results
        Of a run. If it has no awards, there are no pies.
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
        If the results are not a run's, or lack that hour.

    Examples
    --------
    >>> from agents import CacheMarket
    >>> model = CacheMarket(seed=0, hours=2)
    >>> model.run_model()
    >>> station_map(model.results, hour=2).get_title("left")
    "Who holds each station's storage, hour 2"
    """
    stations = require(results, "station_map", "run", "stations")
    shares = _storage_shares(results, hour)
    extent = np.ptp(stations[["x_m", "y_m"]].to_numpy(), axis=0) + 2 * stations["radius_m"].max()
    unit, metres = ("km", 1000) if extent.max() > 3000 else ("m", 1)
    xy = stations[["x_m", "y_m"]].to_numpy() / metres
    radii, crowded = stations["radius_m"].to_numpy() / metres, len(stations) > CROWD
    width = 10.0 if crowded else 7.5
    height = np.clip((width - 2) * extent[1] / extent[0] + 0.9, 3.4, 9 if crowded else 5.5)
    ax = style.axes(ax, (width, float(height)), grid="")

    owners = style.operator_colours(results)
    dashes = {name: _DASHES[0 if crowded else n % len(_DASHES)] for n, name in enumerate(owners)}
    edges = to_rgba_array([owners[name] for name in stations["operator"]])
    _circles(
        ax,
        xy,
        radii,
        facecolors=to_rgba_array(edges, 0.06),
        edgecolors=to_rgba_array(edges, 0.35 if crowded else 0.9),
        linestyles="-" if crowded else [dashes[name] for name in stations["operator"]],
        linewidths=0.3 if crowded else 0.9,
    )
    ax.update_datalim(np.vstack([xy - radii[:, None], xy + radii[:, None]]))
    counts = stations["operator"].value_counts()
    named = counts.nlargest(_MOST_NAMED).index
    entries: list[tuple[str, Any]] = [
        (name, Line2D([], [], color=owners[name], linestyle=dashes[name]))
        for name in owners
        if name in named
    ]
    if len(counts) > len(named):
        entries.append((f"and {len(counts) - len(named):,} more operators", Line2D([], [], lw=0)))

    radius = _pie_radius(xy, radii, extent.max() / metres)
    if shares is None:
        radius *= 0.65 if crowded else 0.3
    centres = _fanned_out(xy, radius)
    if shares is None:
        _circles(ax, centres, np.full(len(xy), radius), facecolors=edges, linewidths=0)
        style.title(ax, "Stations and their operators")
    else:
        entries += _pies(ax, centres, radius, shares, style.provider_colours(results), edges)
        when = "mean over the run" if hour is None else f"hour {hour}"
        style.title(ax, f"Who holds each station's storage, {when}")
    ax.set(xlabel=f"East ({unit})", ylabel=f"North ({unit})")
    ax.set_aspect("equal", adjustable="datalim")
    ax.ticklabel_format(useOffset=False, style="plain")
    ax.margins(0.02)
    ax.autoscale_view()
    style.legend(ax, entries)
    return ax


def _storage_shares(results: Results, hour: int | None) -> pd.DataFrame | None:
    """Stations × providers: the share of a station's capacity that a provider's slots take."""
    hours = in_hour(results, results.hours, hour)
    if "awards" not in results.tables or (awards := in_hour(results, results.awards, hour)).empty:
        return None
    slot_gb = awards["hour"].map(hours.set_index("hour")["block_gb"])
    held = slot_gb.groupby([awards["station"], awards["provider"]]).sum().unstack(fill_value=0)
    capacity = results.stations.set_index("station")["capacity_gb"]
    return held.reindex(capacity.index).div(capacity * len(hours), axis=0).fillna(0)


def _pie_radius(xy: np.ndarray, radii: np.ndarray, extent: float) -> float:
    """As large as the usual gap between stations allows, and never too small to see."""
    places = np.unique(xy, axis=0)
    gap = np.median(KDTree(places).query(places, k=2)[0][:, 1])  # infinite for a lone place
    return float(max(min(0.36 * gap, 0.45 * np.median(radii)), extent / 220))


def _fanned_out(xy: np.ndarray, radius: float) -> np.ndarray:
    """Stations on one mast are set around it, so that none hides another."""
    masts = pd.DataFrame(xy).groupby([0, 1])[0]
    turn, count = masts.cumcount().to_numpy(), masts.transform("size").to_numpy()
    angle = 2 * np.pi * turn / count
    return xy + (radius * (count > 1) * np.array([np.cos(angle), np.sin(angle)])).T


def _circles(ax: Axes, xy: np.ndarray, radii: np.ndarray, **look: Any) -> None:
    placed: dict[str, Any] = {"units": "xy", "offsets": xy, "offset_transform": ax.transData}
    circles = EllipseCollection(2 * radii, 2 * radii, 0, **placed | look)
    circles.set_rasterized(len(xy) > CROWD)
    ax.add_collection(circles, autolim=False)


def _pies(
    ax: Axes,
    centres: np.ndarray,
    radius: float,
    shares: pd.DataFrame,
    colours: dict[str, str],
    rims: np.ndarray,
) -> list[tuple[str, Patch]]:
    """Draws them, and returns their entries in the legend."""
    largest = shares.sum().nlargest(_MOST_NAMED - (len(shares.columns) > _MOST_NAMED)).index
    slices = [(name, colours[name], shares[name]) for name in colours if name in largest]
    if len(rest := shares.columns.difference(largest)):
        slices.append((f"{len(rest):,} other providers", style.PALE, shares[rest].sum(axis=1)))
    if (empty := 1 - shares.sum(axis=1)).max() > 1e-6:
        slices.append(("empty", "white", empty))
    crowded = len(centres) > CROWD
    sizes = np.column_stack([share for _, _, share in slices])
    station, part = np.nonzero(sizes > 1e-9)
    back = np.linspace(1, 0, 16 if crowded else 40)
    turns = sizes.cumsum(axis=1)[station, part, None] - sizes[station, part, None] * back
    arcs = radius * np.stack([np.sin(2 * np.pi * turns), np.cos(2 * np.pi * turns)], axis=-1)
    wedges = np.pad(arcs, ((0, 0), (1, 0), (0, 0))) + centres[station, None]
    fills = to_rgba_array([fill for _, fill, _ in slices])[part]
    pies = PolyCollection(wedges, facecolors=fills, linewidths=0, rasterized=crowded)  # type: ignore[arg-type]
    ax.add_collection(pies)
    rim = {"facecolors": "none", "edgecolors": rims, "linewidths": 0.25 if crowded else 0.9}
    _circles(ax, centres, np.full(len(centres), radius), **rim)
    return [(name, Patch(fc=fill, ec=style.GREY, lw=0.4)) for name, fill, _ in slices]
