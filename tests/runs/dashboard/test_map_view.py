"""What the map draws, against the model's own figures."""

from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("solara", reason="the dashboard needs: pip install 'cachemarket[viz]'")

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

from market import Scenario
from runs.dashboard.map_view import by_region, colour_limits, delays_met, draw_map, region_pixels
from tests.runs.dashboard.expected import SHADER, SMALL, run
from tests.runs.dashboard.without_browser import state_after, words_of

TOWN = Scenario.from_file(Path(__file__).parents[3] / "examples/town/town.toml")
BY_SITE = Scenario.from_file(Path(__file__).parents[3] / "examples/town/by_site.toml")
ZONES = {"network.zone_size": 2, "catalogue.locality": 1}


def drawn(model, colour_by="delay_ms", search=""):
    ax = Figure((6.6, 5), 130).add_subplot()
    draw_map(model, model.snapshot, colour_by, search, ax)
    FigureCanvasAgg(ax.figure).draw()
    return ax


def artist(ax, gid):
    [found] = ax.findobj(lambda one: one.get_gid() == gid)
    return found


def delays(model):
    played = model.snapshot.played
    return by_region(
        model.world, played.truth.traffic, delays_met(played.truth.traffic, played.service)
    )


def test_it_names_its_stations_or_those_that_are_sought():
    def names(search):
        return [text.get_text() for text in drawn(model, search=search).texts if text.get_visible()]

    model = state_after(1).model
    assert names("") == ["s1", "s2", "s3", "s4", "s5", "s6"]
    assert names("S4") == ["s4"]


def test_among_260_stations_no_name_covers_a_pie():
    ax = drawn(
        state_after(1, **{"network.stations": 260, "network.capacity_gb": 40}).model,
        search="s1",
    )
    pies = artist(ax, "stations")
    centres = ax.transData.transform(pies.get_offsets())
    radius = pies.get_widths()[0] / 2 * ax.bbox.width / ax.viewLim.width
    boxes = [text.get_bbox_patch().get_window_extent() for text in ax.texts if text.get_visible()]
    assert boxes
    for box in boxes:
        assert np.hypot(*(centres - np.clip(centres, box.min, box.max)).T).min() > radius


def test_the_towns_delays_spread_over_the_scale_and_rims_have_a_white_edge():
    model = state_after(1, TOWN, seed=0).model
    least, most = colour_limits(model.world)["delay_ms"]
    delay_ms = delays(model)["delay_ms"]
    assert least <= np.nanmin(delay_ms) < np.nanmax(delay_ms) <= most
    assert least >= TOWN.delay.downlink_base_ms > 0  # no hit is quicker

    ax = drawn(model)
    colours = ax.images[0].get_array().reshape(-1, 4)
    assert np.ptp(colours[colours[:, 0] > colours[:, 2], 1]) > 30  # in green, from 255

    # White shows on the ground that stations cover only where it edges their rims.
    pixels = np.asarray(ax.figure.canvas.buffer_rgba())[::-1, :, :3]
    discs, turns = model.world.discs, np.exp(2j * np.pi * np.arange(24) / 24)
    rims = (discs.xy_m @ [1, 1j])[:, None] + 0.99 * discs.radius_m[:, None] * turns
    x, y = ax.transData.transform(np.column_stack([rims.real.ravel(), rims.imag.ravel()])).T
    near = [
        pixels[y.astype(int) + dy, x.astype(int) + dx] for dx in (-1, 0, 1) for dy in (-1, 0, 1)
    ]
    assert (np.min(near, axis=2).max(axis=0) > 235).mean() > 0.6  # pies cover much of the rest


@pytest.mark.parametrize("settings", [{}, {"network.roaming": False}, ZONES], ids=str)
def test_regions_delays_average_to_the_hours(settings):
    settings = settings | {"delay.choosing_ms": 30, "catalogue.locality": 0}
    model = state_after(2, **SHADER, **settings).model
    regions = delays(model)
    mean = np.nansum(regions["delay_ms"] * regions["users"]) / np.nansum(regions["users"])
    assert mean == pytest.approx(model.market.account.delay_ms)


def test_each_region_covers_its_own_area():
    world = state_after(0).model.world
    regions, (west, east, south, north) = region_pixels(world)
    pixel_m2 = (east - west) * (north - south) / regions.size
    areas = pixel_m2 * np.bincount(regions[regions >= 0])
    assert areas == pytest.approx(world.discs.region_m2, rel=0.03)


@pytest.mark.parametrize("figure", ["hit_ratio", "profit"])
def test_a_station_is_the_darker_the_higher_its_figure_so_far(figure):
    stations = run(3, SMALL, **ZONES).stations.eval("hit_ratio = hits / requests")
    fills = artist(drawn(state_after(3, **ZONES).model, figure), "stations").get_facecolor()
    lightness = fills[stations[figure].argsort(), :3].sum(axis=1)
    assert (np.diff(lightness) <= 0).all()
    assert lightness[0] > lightness[-1]


def test_a_region_with_users_is_never_grey_and_has_a_delay_if_its_stations_had_requests():
    model = state_after(1, BY_SITE, seed=0).model
    world, played = model.world, model.snapshot.played
    routes = played.truth.traffic.routes
    asked = played.service.stations["requests"][routes.miss_station] > 0
    assert 0 < asked.mean() < 1
    is_known = np.bincount(world.parts.region, routes.users * asked) > 0
    delay_ms = delays(model)["delay_ms"]
    assert list(~np.isnan(delay_ms)) == list(is_known)
    assert 20 - 1e-9 <= delay_ms[is_known].min() < delay_ms[is_known].max() <= 80 + 1e-9

    pixels = drawn(model).images[0].get_array()[region_pixels(world)[0] >= 0]
    assert not (pixels[:, :3] == 0xD0).all(axis=1).any()  # the town has users everywhere


def test_stations_can_be_coloured_by_operator():
    model = state_after(1).model
    owners = model.market.results.stations["operator"]
    fills = artist(drawn(model, "operator"), "stations").get_facecolor()[:, :3]
    np.testing.assert_allclose(fills, [to_rgb(model.operator_colours[name]) for name in owners])


def test_each_colouring_has_its_own_key():
    explains = {
        "hit_ratio": "hit ratio is the share",
        "profit": "profit is what providers paid",
        "operator": "the operator who owns it: mno1 mno2",
        "zone": "Each zone has",
    }
    state = state_after(1, **ZONES)
    for colouring in explains:
        words = words_of(state, "Map", map_colours=colouring)
        assert [name for name, phrase in explains.items() if phrase in words] == [colouring]
