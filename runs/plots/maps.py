"""The stations on the ground: what each covers, and who holds its storage or how it fares."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import EllipseCollection, PolyCollection
from matplotlib.colors import CenteredNorm, Normalize, to_rgba_array
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from scipy.spatial import KDTree

from market.errors import InputError, counted, suggest
from market.results.metrics import METRICS, metric
from market.results.tables import Results
from runs.plots import drawing, style

_MOST_NAMED = 10  # more colours than this cannot be told apart
CROWD = 200  # stations; past it lines are thinner, and a vector file holds the map as pixels
_DASHES = ("-", "--", ":", "-.")


def has_map(stations: pd.DataFrame) -> bool:
    """Stations that only a log names have no positions."""
    return bool(stations["x_m"].notna().all())


def draw_stations(
    stations: pd.DataFrame,
    ax: Axes | None = None,
    colour_by: str | None = None,
    names: Sequence[str] | None = None,
    shares: pd.DataFrame | None = None,
    source: Results | None = None,
) -> Axes:
    """Draw a table of stations, as `station_map` describes.

    `shares` (stations × providers) makes each station a pie. `source` gives the providers' colours
    and the currency. The discs have the gid "reach", and the stations' marks "stations".
    """
    if not has_map(stations):
        raise InputError("These stations have no positions to map. Give them in network.sites.")
    extent = np.ptp(stations[["x_m", "y_m"]].to_numpy(), axis=0) + 2 * stations["radius_m"].max()
    unit, metres = ("km", 1000) if extent.max() > 3000 else ("m", 1)
    xy = stations[["x_m", "y_m"]].to_numpy() / metres
    radii, crowded = stations["radius_m"].to_numpy() / metres, len(stations) > CROWD
    width = 10.0 if crowded else 7.5
    height = np.clip((width - 2) * extent[1] / extent[0] + 0.9, 3.4, 9 if crowded else 5.5)
    ax = style.axes(ax, (width, float(height)), grid="")

    radius = _pie_radius(xy, radii, extent.max() / metres)
    if colour_by in (None, "operator"):
        fills, dashes, key = _operators(stations, source)
        rims, tint, rim_alpha = fills, 0.06, 0.35 if crowded else 0.9
        radius *= 1 if shares is not None else 0.65 if crowded else 0.3
        style.title(ax, "Stations and their operators")
    else:
        fills, dashes, key = _colours(ax, stations, str(colour_by), source), ["-"], []
        rims, tint, rim_alpha = to_rgba_array(style.GREY), 0, 0.35
    reach = {"fc": to_rgba_array(rims, tint), "ec": to_rgba_array(rims, rim_alpha), "ls": dashes}
    _circles(ax, xy, radii, gid="reach", **reach)
    ax.update_datalim(np.vstack([xy - radii[:, None], xy + radii[:, None]]))
    centres = _fanned_out(xy, radius)
    if shares is not None and source is not None:
        key += _pies(ax, centres, radius, shares, style.party_colours(source, "provider"))
        fills = to_rgba_array("none")
    _circles(ax, centres, np.full(len(xy), radius), gid="stations", fc=fills, ec=rims)
    if key:
        style.legend(ax, key)
    _name(ax, stations, names, centres, radius)
    ax.set(xlabel=f"East ({unit})", ylabel=f"North ({unit})")
    ax.set_aspect("equal", adjustable="datalim")
    ax.ticklabel_format(useOffset=False, style="plain")
    ax.margins(0.02)
    ax.autoscale_view()
    return ax


def _operators(
    stations: pd.DataFrame, source: Results | None
) -> tuple[np.ndarray, list[str], list[tuple[str, Any]]]:
    """Each station's colour and dashes by its operator, and their entries in the legend."""
    owners = stations["operator"]
    known = style.party_colours(source, "operator") if source else {}  # some may have no station
    inks = style.colours([*owners, *known], style.OPERATOR_PALETTE)
    dashes: dict[str, Any] = dict(zip(inks, cycle("-" if len(owners) > CROWD else _DASHES)))
    named = owners.value_counts().nlargest(_MOST_NAMED).index
    key = [(name, Line2D([], [], c=inks[name], ls=dashes[name])) for name in inks if name in named]
    if more := owners.nunique() - len(named):
        key.append((f"and {more:,} more operators", Line2D([], [], lw=0)))
    return to_rgba_array(list(owners.map(inks))), list(owners.map(dashes)), key


def _colours(ax: Axes, stations: pd.DataFrame, column: str, source: Results | None) -> np.ndarray:
    """Each station's colour by a column. Draws the title, and a legend or a scale."""
    if "hits" in stations:
        stations = stations.assign(hit_ratio=stations["hits"] / stations["requests"])
    valid = [name for name in stations if name in (*METRICS, "operator", "zone")]
    if column not in valid:
        raise InputError(f"These stations have no {column!r}. {suggest(column, valid)}")
    if column == "zone":
        zones = style.colours(names := stations["zone"].astype(str))
        style.title(ax, f"Stations by zone ({counted(len(zones), 'zone')})")
        if len(zones) <= _MOST_NAMED:
            style.legend(ax, {name: Patch(color=fill) for name, fill in zones.items()})
        return to_rgba_array(list(names.map(zones)))
    values = stations[column].astype(float)
    # A loss is red and a gain blue, however small, so white is always nothing.
    signed = metric(column).least < 0
    scale = ScalarMappable(*((CenteredNorm(), "RdBu") if signed else (Normalize(), "YlGnBu")))
    scale.set_cmap(scale.get_cmap().with_extremes(bad=style.GREY))
    known = values.dropna().unique()
    scale.norm.autoscale(known if len(known) > 1 else [0, known.sum() or 1])
    bar = ax.inset_axes((1.02, 0.15, 0.025, 0.7))
    ax.figure.colorbar(scale, cax=bar).ax.tick_params(labelsize=9)
    style.metric_axis(bar.yaxis, column, source)
    idle = " (grey: no requests)" if values.isna().any() else ""
    style.title(ax, f"{metric(column).label}, by station{idle}")
    return scale.to_rgba(np.ma.masked_invalid(values))


def _name(
    ax: Axes,
    stations: pd.DataFrame,
    names: Sequence[str] | None,
    centres: np.ndarray,
    radius: float,
) -> None:
    if names is None:  # the busiest first
        names = list(
            stations.sort_values(list(stations.filter(["requests"])), ascending=False)["station"]
        )
    names = [names] if isinstance(names, str) else names
    rows = {name: row for row, name in enumerate(stations["station"])}
    for name in set(names) - set(rows):
        raise InputError(f"There is no station {name!r}. {suggest(name, rows)}")
    texts = {rows[name]: style.literal(name, 16) for name in names}
    drawing.labels(ax, centres, texts, lambda: radius * ax.bbox.width / ax.viewLim.width)


def _pie_radius(xy: np.ndarray, radii: np.ndarray, extent: float) -> float:
    """As large as the usual gap between stations allows, and never too small to see."""
    places = np.unique(xy, axis=0)
    gap = np.median(KDTree(places).query(places, k=2)[0][:, 1])  # infinite for a lone place
    return float(max(min(0.36 * gap, 0.45 * np.median(radii)), extent / 180))


def _fanned_out(xy: np.ndarray, radius: float) -> np.ndarray:
    """Stations on one mast are set around it, so that none hides another."""
    masts = pd.DataFrame(xy).groupby([0, 1])[0]
    turn, count = masts.cumcount().to_numpy(), masts.transform("size").to_numpy()
    angle = 2 * np.pi * turn / count
    return xy + (radius * (count > 1) * np.array([np.cos(angle), np.sin(angle)])).T


def _circles(ax: Axes, xy: np.ndarray, radii: np.ndarray, **look: Any) -> None:
    placed: dict[str, Any] = {"units": "xy", "offsets": xy, "offset_transform": ax.transData}
    circles = EllipseCollection(2 * radii, 2 * radii, 0, **placed)
    circles.set(rasterized=len(xy) > CROWD, linewidth=0.3 if len(xy) > CROWD else 0.9, **look)
    ax.add_collection(circles, autolim=False)


def _pies(
    ax: Axes, centres: np.ndarray, radius: float, shares: pd.DataFrame, colours: dict[str, str]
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
    return [(name, Patch(fc=fill, ec=style.GREY, lw=0.4)) for name, fill, _ in slices]
