import numpy as np
import pytest
from pyproj import Geod

from market.config import limits
from tests.market.inputs.helpers import refused, warned


def test_columns_are_known_by_spelling_and_unit(sites):
    read = sites(
        "Site ID,X (m),Y (m),Radius (km),capacity_tb,Opérateur\nNA,1,2,0.5,2,007\nb,3,4,,0,\n"
    )
    assert (read.names, read.operators, read.centre) == (["NA", "b"], ["007", None], None)
    assert read.xy_m.tolist() == [[1, 2], [3, 4]]
    np.testing.assert_equal(read.radius_m, [500, np.nan])
    assert read.capacity_gb.tolist() == [2000, 0]
    assert "station = 'Site ID'" in read.source.notes[1]


def test_columns_can_be_mapped_and_unmapped(sites):
    text = "e,n,radius,who\n1,2,3,x\n"
    read = sites(text, columns={"x_m": "E", "y_m": "n", "operator": "who", "radius_m": False})
    assert (read.names, read.operators, np.isnan(read.radius_m[0])) == (["s1"], ["x"], True)
    with refused("network.columns.operator", "Did you mean 'who'"):
        sites(text, columns={"operator": "whom"})


def test_opencellid_needs_no_header_and_its_range_is_no_radius(sites):
    row = "LTE,1,{},3,77,0,20.5,{},900,5,1,1400000000,1500000000,0\n"
    read = sites(row.format(2, 10.25) + row.format(4, 10.25))
    assert (read.names, read.operators) == (["77", "77 (2)"], ["2", "4"])
    assert read.centre == (10.25, 20.5)
    assert np.isnan(read.radius_m).all()
    assert warned(read, "Renamed 1 station")
    assert warned(read, "1 station at the same position")


def test_a_new_name_takes_no_other_stations(sites):
    assert sites("id,x,y\na,0,0\na,1,0\na (2),2,0\n").names == ["a", "a (3)", "a (2)"]


@pytest.mark.parametrize("lons", [(2.30, 2.32), (179.99, -179.99)])
def test_distances_are_those_on_the_ellipsoid(sites, lons):
    read = sites(f"lat,lon\n60,{lons[0]}\n60.01,{lons[1]}\n")
    east, north = read.xy_m[1] - read.xy_m[0]
    assert east > 0
    assert north > 0
    true_m = Geod(ellps="WGS84").inv(lons[0], 60, lons[1], 60.01)[2]
    assert np.hypot(east, north) == pytest.approx(true_m, rel=1e-6)


@pytest.mark.parametrize(
    "text",
    [
        "lat;lon\n-30,125;140,5\n",
        "lat;lon\n30°07'30\"S;E 140°30'\n",
        "coords\n(-30.125, 140.5)\n",
        "coords\n140.5 -30.125\n",
        "coords\n-30,125; 140,5\n",
        "wkt\nPOINT (140.5 -30.125)\n",
        'id,geometry\na,"{""type"": ""Point"", ""coordinates"": [140.5, -30.125]}"\n',
    ],
)
def test_ways_to_write_a_position(sites, text):
    assert sites(text).centre == (-30.125, 140.5)


def test_the_order_of_a_pair_is_never_guessed(sites):
    with refused("row 2", "network.coordinate_order"):
        sites("coords\n48.5, 2.5\n")
    assert sites("coords\n48.5, 2.5\n", coordinate_order="lon_lat").centre == (2.5, 48.5)
    assert sites("Lat/Long\n48.5, 2.5\n").centre == (48.5, 2.5)
    assert sites("lon_lat\n48.5, 2.5\n").centre == (2.5, 48.5)


def test_far_off_sites_are_reported_and_do_not_move_the_centre(sites):
    read = sites("id,lat,lon\na,50,10\nb,50.01,10.01\nlost,0,0\nblank,,\n")
    assert read.centre == (50, 10)
    assert warned(read, "1 station far from the rest: 'lost' (row 4")
    assert warned(read, "1 row (row 5) with no position")


def test_the_box_applies_before_the_limit(sites, monkeypatch):
    monkeypatch.setattr(limits, "STATIONS", 2)
    text = "id,lat,lon\na,1,179.5\nb,1,-179.5\nc,1,100\n"
    with refused("Too many stations", "network.bbox"):
        sites(text)
    assert sites(text, bbox=[99, 0, 101, 2]).names == ["c"]
    assert sites(text, bbox=[179, 0, -179, 2]).names == ["a", "b"]
    with refused("holds no row", "the file covers [-179.5, 1, 179.5, 1]"):
        sites(text, bbox=[0, 80, 2, 89])
    with refused("runs backwards"):
        sites(text, bbox=[101, 0, 99, 2])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("lat,lon\n1,2\n200,2\n", "row 3: '200' in column 'lat' is not a latitude"),
        ("lat,lon\n1,200\n", "is not a longitude"),
        ("lat,lon\nnorth,2\n", "is not a number of degrees"),
        ("lat,name\n1,a\n", "no column for the position"),
        ("X,Y\n2.35121,48.85661\n", "may be degrees or metres"),
        ("x,y,radius_m\n0,0,0\n", "is no radius"),
        ("x,y,capacity_gb\n0,0,-1\n", "is negative"),
        ("location\nTown Hall\n", "is not a position"),
        ("lat,lon\n0,0\n0,0\n0,180\n", "row 4: lies on the far side"),
    ],
)
def test_bad_sites_are_refused(sites, text, message):
    with refused(message):
        sites(text)


@pytest.mark.parametrize(
    "table",
    [
        "name,lat,lon,capacity_gb\na,48.81,2.31,10\nb,48.82,2.32,20\nTotal,97.63,4.63,30\n",
        "name;lat;lon\na;48,81;2,31\nb;48,82;2,32\nTotal;97,63;4,63\n",
        "lat,lon,name\n48.810,2.310,a\n48.820,2.320,b\n97.630,4.630,TOTAL\n",
        "id,name,lat,lon\na,x,48.81,2.31\nb,y,48.82,2.32\n,Total,97.63,4.63\n",
        "town,name,lat,lon\nx,a,48.81,2.31\ny,b,48.82,2.32\nTotal,,97.63,4.63\n",
    ],
)
def test_a_last_row_that_sums_the_coordinates_too(sites, table):
    assert sites(table).names == ["a", "b"]
