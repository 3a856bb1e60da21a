"""Map: the stations, coloured by their own figures or over those of the regions."""

from functools import lru_cache

import numpy as np
import pandas as pd
import solara
from matplotlib import colormaps
from matplotlib.artist import getp
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, LogNorm, to_rgba
from matplotlib.patheffects import withStroke
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from market.caching.service import Service
from market.world.coverage import Coverage
from market.world.delay import Traffic
from market.world.world import World
from runs import plots
from runs.dashboard.paired_market import PairedMarket, Snapshot
from runs.dashboard.tab import Tab
from runs.dashboard.tab_state import TabState
from runs.dashboard.widgets import Choice, Plot, Typed, html
from runs.plots import style
from runs.plots.maps import draw_stations

_OF_REGIONS = {"delay_ms": "Delay (ms)", "users": "Users in the region"}
_OF_STATIONS = {
    "hit_ratio": "Stations' hit ratio",
    "profit": "Stations' profit",
    "operator": "Operator",
    "zone": "Zone",
}
# Neither scale starts at white, which is the ground that no station covers.
_SCALES = {
    name: ListedColormap(colormaps[colours](np.linspace(0.08, 0.8, 128)))
    for name, colours in (("delay_ms", "YlOrRd"), ("users", "YlGnBu"))
}
_NARROWEST_RANGE, _WIDEST_RANGE = 1.1, 64  # of a scale, from its palest to its darkest
_NOBODY, _NO_REQUESTS = "#d0d0d0", "#cfe3f5"
_WIDTH, _MARGINS = 6.6, (0.75, 0.9, 0.5, 0.3)  # inches
_PIXELS = 700  # of the regions' picture, along the longer side
_MOST_LINKS = 20_000_000  # pairs of a pixel and a station over it
_SAMPLED_HOURS = 24


@solara.component
def Map(tab: Tab, state: TabState) -> None:
    model, snapshot, search = state.model, state.snapshot, state.station_search
    if not model.world.has_map:
        rows = _stations_so_far(snapshot)
        with solara.Div():
            with solara.Div(classes=["cm-call"]):
                Typed("Find a station", search, tab.setter("station_search"))
            found = rows[rows["station"].isin(_matching(model, search))]
            html("stations.html", model=model, rows=found, search=search)
        return
    options = _OF_REGIONS | _OF_STATIONS
    if not model.world.has_users:
        del options["users"]
    colour_by = state.map_colours if state.map_colours in options else "delay_ms"
    discs, (left, right, bottom, top) = model.world.discs, _MARGINS
    across, up = np.ptp(discs.xy_m, axis=0) + 2 * discs.radius_m.max()
    height = float(np.clip((_WIDTH - left - right) * up / across, 3, 5.4)) + bottom + top
    with solara.Div(classes=["cm-map"]):
        with solara.Div(classes=["cm-map-side"]):
            with solara.Div(classes=["cm-fields"]):
                Choice("Colour by", colour_by, options, tab.setter("map_colours"))
                Typed("Find a station", search, tab.setter("station_search"))
            html(
                "map_key.html",
                model=model,
                colour_by=colour_by,
                search=search,
                found=_matching(model, search),
                zones=style.colours(model.world.zone_names),
                nobody=_NOBODY,
                no_requests=_NO_REQUESTS,
            )
        Plot(draw_map, [model, snapshot, colour_by, search], (_WIDTH, height), _MARGINS)


def draw_map(
    model: PairedMarket, snapshot: Snapshot, colour_by: str, search: str, ax: Axes
) -> None:
    results, names, world = snapshot.last_hour, _matching(model, search), model.world
    if colour_by in _OF_STATIONS:
        draw_stations(_stations_so_far(snapshot), ax, colour_by, names, source=results)
    elif lease := snapshot.lease:  # its slots were awarded in its first hour only
        held = pd.DataFrame(lease.slots * lease.offers.block_gb, columns=world.provider_names)
        shares = held.div(world.capacity_gb, axis=0).fillna(0)
        draw_stations(results.stations, ax, None, names, shares, results)
    else:
        plots.station_map(results, ax, snapshot.hour or None, names=names)
    if colour_by in _OF_REGIONS and snapshot.played:
        traffic, service = snapshot.played.truth.traffic, snapshot.played.service
        _colour_regions(
            world, by_region(world, traffic, delays_met(traffic, service)), colour_by, ax
        )
        style.title(ax, f"{_OF_REGIONS[colour_by]}, in hour {snapshot.hour}")
    if legend := ax.get_legend():
        legend.remove()  # the page has the key, where names of any length can wrap


def _stations_so_far(snapshot: Snapshot) -> pd.DataFrame:
    return snapshot.last_hour.stations.assign(**snapshot.totals.stations)


def _matching(model: PairedMarket, search: str) -> list[str]:
    """The stations whose names hold the text. One of just that name comes first."""
    wanted = search.casefold()
    found = [name for name in model.world.station_names if wanted in name.casefold()]
    return sorted(found, key=lambda name: name.casefold() != wanted)


def _colour_regions(world: World, figures: dict[str, np.ndarray], figure: str, ax: Axes) -> None:
    least, most = colour_limits(world)[figure]
    most = most or 1.0
    least = float(np.clip(least, most / _WIDEST_RANGE, most / _NARROWEST_RANGE))
    scale = ScalarMappable(LogNorm(least, most), _SCALES[figure])  # any doubling shows alike
    [reach] = ax.findobj(lambda artist: artist.get_gid() == "reach")
    # The stations' tint would falsify the regions' colours, on which a white edge keeps rims clear.
    width = 1.2 * getp(reach, "linewidth")[0]
    edge = withStroke(linewidth=2 * width, foreground="white")
    reach.set(facecolor="none", linestyle="-", linewidth=width, path_effects=[edge])
    colours = scale.to_rgba(np.fmax(figures[figure], least))
    colours[np.isnan(figures[figure])] = to_rgba(_NO_REQUESTS)
    colours[np.isnan(figures["users"])] = to_rgba(_NOBODY)
    colours = np.vstack([colours, to_rgba(_NOBODY), np.zeros(4)])  # for regions −2 and −1
    colours = np.round(255 * colours).astype(np.uint8)
    regions, extent_m = region_pixels(world)
    extent = tuple(extent_m / (1000 if "(km)" in ax.get_xlabel() else 1))
    image = ax.imshow(colours.take(regions, 0), extent=extent, origin="lower", aspect="equal")
    image.set_interpolation("nearest")
    image.sticky_edges.x[:] = image.sticky_edges.y[:] = []
    ax.autoscale_view()
    bar = ax.figure.colorbar(scale, cax=ax.inset_axes((1.02, 0.15, 0.025, 0.7)), extend="both")
    bar.locator = LogLocator(subs=(1, 2, 5)) if most > 10 * least else MaxNLocator(5)
    bar.formatter = style.Amounts()
    bar.ax.tick_params(labelsize=9)
    bar.ax.yaxis.set_minor_locator(NullLocator())
    bar.set_label(_OF_REGIONS[figure], size=9)


def delays_met(traffic: Traffic, service: Service) -> np.ndarray:
    """The mean delay in each part of a region.

    Where requests are played one by one, many parts happen to draw none. Such a part is given the
    mean saving of its station's requests, and is NaN only if that station had none.
    """
    requests = service.stations["requests"]
    saved_ms = service.stations["saved_ms"] / np.where(requests > 0, requests, np.nan)
    expected_ms = traffic.no_cache_ms - saved_ms[traffic.routes.miss_station]
    return np.where(np.isnan(service.region_delay_ms), expected_ms, service.region_delay_ms)


def by_region(world: World, traffic: Traffic, delay_ms: np.ndarray) -> dict[str, np.ndarray]:
    """Each region's users, and the mean delay of those who have one. NaN stands for none.

    A region has a part for each zone, and with no roaming each operator. They are taken together.
    """
    users = traffic.routes.users
    timed = np.where(np.isnan(delay_ms), 0, users)
    users, timed, waited_ms = (
        np.bincount(world.parts.region, amounts)
        for amounts in (users, timed, timed * np.nan_to_num(delay_ms))
    )
    return {
        "users": np.where(users > 0, users, np.nan),
        "delay_ms": waited_ms / np.where(timed > 0, timed, np.nan),
    }


@lru_cache(maxsize=4)
def colour_limits(world: World) -> dict[str, tuple[float, float]]:
    """The least and most users and delay that a region can have, in hours from across the run.

    Delay lies between that of a hit and that with no caching. No strategy or mechanism changes
    these, so maps of different hours and markets compare.
    """
    first_day = range(1, min(world.hours, _SAMPLED_HOURS) + 1)
    spread = np.linspace(1, world.hours, _SAMPLED_HOURS).astype(int).tolist()
    limits = dict.fromkeys(_OF_REGIONS, (np.inf, 0.0))
    for traffic in map(world.traffic, {*first_day, *spread}):
        routes = traffic.routes
        hit_ms = np.minimum.reduceat(routes.downlink_ms[routes.stations], routes.region_start[:-1])
        for delay_ms in (hit_ms + traffic.no_cache_ms - routes.miss_ms, traffic.no_cache_ms):
            for name, values in by_region(world, traffic, delay_ms).items():
                (least, most), values = limits[name], values[~np.isnan(values)]
                limits[name] = values.min(initial=least), values.max(initial=most)
    return limits


@lru_cache(maxsize=4)
def region_pixels(world: World) -> tuple[np.ndarray, np.ndarray]:
    """The region under each pixel as (y, x), and the west, east, south and north edges in metres.

    It is −2 where a file of points has nobody, and −1 where no station reaches.
    """
    discs = world.discs
    low = (discs.xy_m - discs.radius_m[:, None]).min(axis=0)
    high = (discs.xy_m + discs.radius_m[:, None]).max(axis=0)
    discs_m2 = np.pi * np.sum(discs.radius_m**2)
    side_m = max((high - low).max() / _PIXELS, np.sqrt(discs_m2 / _MOST_LINKS))
    counts = np.ceil((high - low) / side_m).astype(int)
    x, y = (low[axis] + side_m * (np.arange(counts[axis]) + 0.5) for axis in (0, 1))
    seen, pixel = discs.group_points(np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2))
    known = {stations: n for n, stations in enumerate(_station_sets(world.demand.coverage))}
    regions = np.array([*(known.get(stations, -2) for stations in _station_sets(seen)), -1])
    return regions[pixel].reshape(len(y), len(x)), np.ravel([low, low + side_m * counts], "F")


def _station_sets(coverage: Coverage) -> list[frozenset[int]]:
    matrix = coverage.matrix
    rows = np.split(matrix.indices, matrix.indptr[1:])[:-1]
    return [frozenset(row.tolist()) for row in rows]
