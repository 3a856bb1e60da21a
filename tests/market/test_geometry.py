from collections import Counter

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from market import InputError
from market.world.coverage import Discs
from market.world.layouts import hex_layout, hex_positions, random_layout
from market.world.zones import split_compactly
from tests.support import region_sets


def areas(discs):
    return dict(zip(region_sets(discs.coverage), discs.region_m2, strict=True))


def polygon_areas(xy, radius):
    shapes = [shapely.Point(p).buffer(r, quad_segs=256) for p, r in zip(xy, radius, strict=True)]
    found = Counter()
    for face in shapely.polygonize([shapely.union_all([s.boundary for s in shapes])]).geoms:
        inside = face.representative_point()
        if over := frozenset(n for n, shape in enumerate(shapes) if shape.contains(inside)):
            found[over] += face.area
    return found


def test_the_papers_grid():
    discs = Discs(hex_positions(24, 70), np.full(24, 50.0))
    regions = areas(discs)
    assert len(regions) == 107
    assert discs.overlap == pytest.approx(0.54, abs=0.01)
    assert regions[frozenset({0, 1, 6})] == pytest.approx(411.0, abs=0.05)
    assert sum(a for over, a in regions.items() if {0, 1} <= over) == pytest.approx(
        1477.5, abs=0.05
    )


# A coarse lattice makes discs coincide, nest, touch and cross at one point.
@settings(max_examples=60)
@given(
    st.lists(
        st.tuples(st.integers(0, 4), st.integers(0, 4), st.integers(1, 5)), min_size=1, max_size=7
    ),
    st.sampled_from([0, 5e6]),
)
def test_areas_equal_those_of_fine_polygons(rows, far_off):
    table = 10.0 * np.array(rows)
    ours = areas(Discs(table[:, :2] + far_off, table[:, 2]))
    theirs = polygon_areas(table[:, :2], table[:, 2])
    for over in ours.keys() | theirs.keys():
        assert ours.get(over, 0) == pytest.approx(theirs[over], rel=1e-3, abs=0.02)


def test_each_discs_regions_add_up_to_it_at_great_depth():
    rng = np.random.default_rng(0)
    discs = Discs(rng.uniform(0, 200, (150, 2)), rng.uniform(20, 120, 150))
    assert discs.coverage.depth.max() > 50
    assert discs.region_m2 @ discs.coverage.matrix == pytest.approx(np.pi * discs.radius_m**2)


def test_points_fall_in_the_set_of_stations_that_reach_them():
    rng = np.random.default_rng(0)
    discs = Discs(rng.uniform(0, 300, (20, 2)), rng.uniform(20, 80, 20))
    points = rng.uniform(-50, 350, (500, 2))
    coverage, region = discs.group_points(points)
    sets = [*region_sets(coverage), frozenset()]
    for point, number in zip(points, region, strict=True):
        reach = np.hypot(*(discs.xy_m - point).T) <= discs.radius_m
        assert sets[number] == set(np.flatnonzero(reach))


@pytest.mark.parametrize("stations", [2, 7, 24])
@pytest.mark.parametrize("overlap", [0, 0.2, 0.98])
def test_a_hex_grid_has_the_overlap_asked_for(stations, overlap):
    discs = hex_layout(stations, 50.0, overlap)
    covered = sum(polygon_areas(discs.xy_m, discs.radius_m).values())
    assert stations * np.pi * 2500 / covered - 1 == pytest.approx(overlap, abs=1e-3)


def test_24_stations_stand_in_4_rows_of_6():
    assert sorted(Counter(hex_positions(24, 1)[:, 1]).values()) == [6] * 4


@pytest.mark.parametrize("overlap", [0, 0.2, 0.54, 0.7])
def test_a_random_layout_is_near_its_overlap_and_three_deep_at_most(overlap):
    for seed in range(3):
        discs = random_layout(24, 50.0, overlap, seed)
        assert discs.overlap == pytest.approx(overlap, abs=0.02)
        assert discs.coverage.depth.max() <= 3


def test_overlaps_out_of_reach_are_refused():
    with pytest.raises(InputError, match=r"network\.overlap.*jam"):
        random_layout(24, 50.0, 0.98, 0)
    with pytest.raises(InputError, match=r"network\.overlap"):
        hex_layout(2, 50.0, 1.5)


@pytest.mark.parametrize("size", [1, 7, 24, 100])
def test_districts_hold_every_station_once(size):
    districts = split_compactly(hex_layout(60, 50.0, 0.54), np.arange(60), size)
    assert sorted(np.concatenate(districts)) == list(range(60))
    assert max(map(len, districts)) <= size
    assert len(districts) == np.ceil(60 / size)


def test_districts_follow_overlaps_and_not_a_straight_cut():
    # Two chains, side by side and out of each other's reach.
    xy = np.array([(60.0 * step, 110.0 * chain) for step in range(4) for chain in range(2)])
    districts = split_compactly(Discs(xy, np.full(8, 50.0)), np.arange(8), 4)
    assert [district.tolist() for district in districts] == [[0, 2, 4, 6], [1, 3, 5, 7]]
