"""Map: the stations, who holds their storage, and the regions' users or delay."""

from typing import Any

import numpy as np
import solara
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, LogNorm, to_rgba
from matplotlib.ticker import LogLocator, NullLocator

from runs import plots
from runs.dashboard.fields import Choice
from runs.dashboard.paired_market import PairedMarket, Snapshot
from runs.dashboard.regions import by_region
from runs.dashboard.rendering import Plot, html
from runs.dashboard.tab_state import TabState
from runs.plots import style

_SHADINGS = {"delay": "Delay (ms)", "users": "Users in the region"}
# Neither scale starts at white, which is the ground that no station covers.
_SCALES = {
    name: ListedColormap(colormaps[colours](np.linspace(0.08, end, 128)))
    for name, colours, end in (("delay", "YlOrRd", 0.9), ("users", "YlGnBu", 0.7))
}
_RANGE = 64  # from the palest to the darkest. The scale is logarithmic, so any doubling shows
_NOBODY = "#d0d0d0"
_WIDTH, _MARGINS = 6.6, (0.75, 0.9, 0.5, 0.3)  # inches
_MOST_NAMES, _LETTERS, _NAME_POINTS = 60, 16, 8.5


@solara.component
def Map(tab: TabState, model: PairedMarket, snapshot: Snapshot) -> None:
    shading, search = tab.map_shading.value, tab.station_search.value
    with solara.Div(classes=["cm-map"]):
        with solara.Div(classes=["cm-map-side"]):
            with solara.Div(classes=["cm-fields"]):
                Choice("Colour regions by", shading, _SHADINGS, tab.map_shading.set)
                solara.InputText(
                    "Find a station", tab.station_search, dense=True, hide_details=True
                )
            found = len(_matching(model, search))
            html("map_key.html", model=model, nobody=_NOBODY, search=search, found=found)
        Plot(draw_map, [model, snapshot, shading, search], _inches(model), _MARGINS)


def _inches(model: PairedMarket) -> tuple[float, float]:
    """A picture of about the map's own shape."""
    discs, (left, right, bottom, top) = model.world.discs, _MARGINS
    across, up = np.ptp(discs.xy_m, axis=0) + 2 * discs.radius_m.max()
    return _WIDTH, float(np.clip((_WIDTH - left - right) * up / across, 3, 5.4)) + bottom + top


def draw_map(model: PairedMarket, snapshot: Snapshot, shading: str, search: str, ax: Axes) -> None:
    plots.station_map(snapshot.last_hour, ax, snapshot.hour or None)
    if legend := ax.get_legend():
        legend.remove()  # the page has the key, where names of any length can wrap
    metres = 1000 if "(km)" in ax.get_xlabel() else 1
    if snapshot.played:
        traffic, service = snapshot.played.truth.traffic, snapshot.played.service
        values = by_region(model.world, traffic, service.region_delay_ms)[shading]
        _colour_regions(model, values, shading, metres, ax)
    _name_stations(model, search, metres, ax)


def _colour_regions(
    model: PairedMarket, values: np.ndarray, shading: str, metres: float, ax: Axes
) -> None:
    most = model.colour_limits[shading]
    scale = ScalarMappable(LogNorm(most / _RANGE, most), _SCALES[shading])
    grid = model.regions
    ax.collections[0].set_facecolor("none")  # the stations' tint would falsify the regions' colours
    colours = scale.to_rgba(np.fmax(values, most / _RANGE), bytes=True)
    colours[np.isnan(values)] = nobody = np.round(255 * np.array(to_rgba(_NOBODY)))
    image = ax.imshow(
        grid.image(colours, nobody, uncovered=np.zeros(4)),
        extent=tuple(np.array(grid.extent_m) / metres),
        origin="lower",
        interpolation="nearest",
        aspect=ax.get_aspect(),
    )
    image.sticky_edges.x[:] = image.sticky_edges.y[:] = []
    ax.autoscale_view()
    bar = ax.figure.colorbar(scale, cax=ax.inset_axes((1.02, 0.15, 0.025, 0.7)), extend="both")
    bar.ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    bar.ax.yaxis.set_minor_locator(NullLocator())
    bar.ax.yaxis.set_major_formatter(style.Amounts())
    bar.set_label(_SHADINGS[shading], size=9)
    bar.ax.tick_params(labelsize=9)


def _matching(model: PairedMarket, search: str) -> list[int]:
    """The stations whose names hold the text. One of just that name comes first."""
    names, wanted = [name.casefold() for name in model.world.station_names], search.casefold()
    found = [n for n, name in enumerate(names) if wanted in name]
    return sorted(found, key=lambda n: names[n] != wanted)


def _name_stations(model: PairedMarket, search: str, metres: float, ax: Axes) -> None:
    """Write each name under its station or else over it, unless it would cover another name."""
    ax.apply_aspect()
    places = model.world.discs.xy_m / metres
    points = ax.transData.transform(places) * 72 / ax.figure.dpi
    box = {"fc": "white", "ec": style.INK if search else "none", "alpha": 0.8, "pad": 1}
    look: dict[str, Any] = {"ha": "center", "va": "center", "size": _NAME_POINTS, "bbox": box}
    if search:
        look["arrowprops"] = {"arrowstyle": "-", "lw": 0.8, "shrinkB": 0}
    taken: list[tuple[float, float, float]] = []  # each name's middle and half its width, in points

    def is_free(x: float, y: float, half: float) -> bool:
        return all(abs(x - a) > half + h or abs(y - b) > 1.4 * _NAME_POINTS for a, b, h in taken)

    for station in _matching(model, search)[: 10 * _MOST_NAMES]:
        name = style.literal(model.world.station_names[station], _LETTERS)
        (x, y), half = points[station], 0.33 * _NAME_POINTS * len(name) + 2
        rise = next((rise for rise in (-17, 17) if is_free(x, y + rise, half)), 0)
        if rise and len(taken) < _MOST_NAMES:
            ax.annotate(name, places[station], (0, rise), textcoords="offset points", **look)
            taken.append((x, y + rise, half))
