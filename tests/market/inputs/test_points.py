import pytest

from tests.market.inputs.helpers import refused, warned


def test_rows_add_up_by_position_and_hour(points):
    read = points("hour,x,y,people\n1,9,9,1\n1,0,0,2\n1,9,9,4\n2,0,0,8\n2,5,5,n/a\n")
    assert read.xy_m.tolist() == [[9, 9], [0, 0]]
    assert read.users.toarray().tolist() == [[5, 2], [0, 8]]
    assert warned(read, "1 row (row 6) with no value in 'people'")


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


def test_degrees_and_metres_do_not_mix(points):
    with refused("stations are in metres"):
        points("lat,lon\n1,2\n")
    with refused("points are in metres"):
        points("x_m,y_m\n1,2\n", (1, 2))
    assert points("lat,lon,x_m,y_m\n1,2,3,4\n").xy_m.tolist() == [[3, 4]]
