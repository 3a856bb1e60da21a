import pytest

from market import Scenario
from market.inputs import read_inputs
from tests.market.inputs.helpers import refused, warned


def test_rows_add_up_by_position_and_hour(points):
    read = points("hour,x,y,people\n1,9,9,1\n1,0,0,2\n1,9,9,4\n2,0,0,8\n2,5,5,n/a\n")
    assert read.xy_m.tolist() == [[9, 9], [0, 0]]
    assert read.users.toarray().tolist() == [[5, 2], [0, 8]]
    assert warned(read, "1 row (row 6) with no usable value in 'people'")


def test_a_bare_position_is_one_user_in_every_hour(points):
    read = points("x,y\n1,1\n2,2\n1,1\n")
    assert (read.users.toarray().tolist(), read.clock) == ([[2, 1]], None)


def test_the_box_does_not_move_hour_one(points):
    read = points("hour,x,y\n0,500,500\n1,5,5\n", bbox=[0, 0, 10, 10])
    assert read.users.toarray().tolist() == [[0], [1]]


def test_points_share_the_sites_plane_which_settles_their_order(sites, points):
    stations = sites("lat,lon\n48.5,2.5\n48.6,2.7\n")
    for pair in ("48.6, 2.7", "2.7, 48.6"):
        read = points(f"coords\n{pair}\n", stations.centre)
        assert read.xy_m[0] == pytest.approx(stations.xy_m[1])
    for pair in ("48.6, 2.7", "48.6 2.7"):
        read = points(f"lat lon\n{pair}\n", stations.centre)
        assert read.xy_m[0] == pytest.approx(stations.xy_m[1])


def test_degrees_and_metres_do_not_mix(points):
    with refused("stations are in metres"):
        points("lat,lon\n1,2\n")
    with refused("points are in metres"):
        points("x_m,y_m\n1,2\n", (1, 2))
    assert points("lat,lon,x_m,y_m\n1,2,3,4\n").xy_m.tolist() == [[3, 4]]


def test_projected_points_meet_sites_in_degrees(sites, points):
    centre = sites("lat,lon\n0,9\n").centre  # where UTM zone 32 has x = 500 km and y = 0
    for text in ("x,y\n500000,999.6\n", "wkt\nPOINT (500000 999.6)\n"):  # its scale is 0.9996
        assert points(text, centre, crs=32632).xy_m[0] == pytest.approx([0, 1000], abs=0.01)
    with refused("demand.crs"):
        points("x,y\n500000,1000\n", centre)
    with refused("network.crs"):
        points("x,y\n500000,1000\n", crs=32632)


def test_a_wrong_crs_is_noticed(sites):
    with refused("'Lambert-39' is not a known crs"):
        sites("x,y\n648237,6862272\n", crs="Lambert-39")
    assert warned(sites("x,y\n6862272,648237\n", crs="EPSG:2154"), "outside the area")
    assert warned(sites("lat,lon\n48,2\n", crs="EPSG:2154"), "network.crs has no effect")


def test_a_daily_total_of_users_needs_a_scale(write):
    file = str(write("date,x_m,y_m,users\n2024-03-13,0,0,2400\n2024-03-14,0,0,4800\n"))
    with refused("daily total", "demand.scale"):
        read_inputs(Scenario.from_dict({"demand": {"points": file}}))
    points = read_inputs(Scenario.from_dict({"demand": {"points": file, "scale": 1}})).points
    assert points.users.sum(axis=1).tolist() == [2400] * 24 + [4800] * 24
