import numpy as np
import pytest

from agents import CacheMarket
from market import InputError, Scenario, diagnosis
from market.config.settings import join_key, split_key
from market.world.world import World
from tests.support import write_csv


def world(**settings):
    return World(Scenario().with_settings(settings), seed=0)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"network.radius": 1}, r"network\.radius is not a setting\. Did you mean 'radius_m'"),
        ({"netwrk.stations": 1}, "Did you mean 'network'"),
        ({"market.block_gb": -1}, r"market\.block_gb = -1: must be above 0"),
        ({"market.block_gb": "ten"}, r"market\.block_gb = 'ten': must be a number"),
        ({"market.block_gb": True}, r"market\.block_gb"),
        ({"market.block_gb": float("nan")}, "finite"),
        ({"network.stations": 2.5}, "whole number"),
        ({"network.stations": 1e9}, r"network\.stations.*at most 50,000"),
        ({"network.layout": "grid"}, "'hex' or 'random'"),
        ({"demand.users_per_km2": [1, -2]}, r"demand\.users_per_km2 = -2"),
        ({"network": 3}, "must be a table"),
        ({"providers.sp1.share": -1}, r"providers\.sp1\.share"),
        ({"a..b": 1}, "is not a key"),
    ],
)
def test_a_bad_setting_is_named_with_its_fix(settings, message):
    with pytest.raises(InputError, match=message):
        Scenario().with_settings(settings)


def test_false_unsets_a_key_but_switches_a_switch():
    scenario = Scenario().with_settings({"market.accuracy": np.int64(9), "providers.a.share": 2})
    after = scenario.with_settings(
        {"market.accuracy": False, "demand.noise": False, "providers.a": False}
    )
    assert (scenario.market.accuracy, after.market.accuracy) == (9, None)
    assert (after.demand.noise, after.providers) == (False, {})


@pytest.mark.parametrize("name", ["a.b", 'say "hi"', "Télé", "a=b", "it's", " x"])
def test_any_name_can_be_in_a_key(name):
    assert split_key(join_key(("providers", name, "share"))) == ("providers", name, "share")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_file_is_read_as_windows_saves_it_with_paths_beside_it(tmp_path, encoding):
    text = '[network]\r\nsites = "a/s.csv"\r\n[providers."Télé"]\r\nshare = 2\r\n'
    (tmp_path / "s.toml").write_bytes(text.encode(encoding))
    scenario = Scenario.from_file(tmp_path / "s.toml")
    assert scenario.network.sites == str(tmp_path / "a" / "s.csv")
    assert scenario.provider("Télé").share == 2
    (tmp_path / "again.toml").write_text(scenario.to_toml(), encoding="utf-8")
    assert Scenario.from_file(tmp_path / "again.toml") == scenario


def test_users_are_area_times_density_with_poisson_noise():
    exact = world(**{"demand.noise": False, "demand.users_per_km2": [100, 300], "demand.scale": 2})
    area_km2 = exact.discs.region_m2 / 1e6
    assert exact.demand.users(4) == pytest.approx(600 * area_km2)
    noisy = world(**{"demand.users_per_km2": 400})
    density = np.array([noisy.demand.users(hour) / area_km2 for hour in range(1, 101)])
    assert (density.mean(), density.var()) == pytest.approx((400, 4000), rel=0.05)


def test_a_run_fits_its_files_hours_or_names_both_lengths(tmp_path):
    file = write_csv(tmp_path / "c.csv", "content,hour", [("a", 1), ("a", 3)])
    assert world(**{"catalogue.file": file}).hours == 3
    with pytest.raises(InputError, match=r"hours = 24.*only 3"):
        world(**{"catalogue.file": file, "hours": 24})


def test_unnamed_sites_and_contents_are_dealt_beside_named_ones(tmp_path):
    sites = [(0, 0, ""), (9, 0, "own"), (0, 9, ""), (9, 9, "")]
    contents = [(f"c{n}", "films" if n < 2 else "") for n in range(10)]
    built = world(
        **{
            "network.sites": write_csv(tmp_path / "s.csv", "x_m,y_m,operator", sites),
            "catalogue.file": write_csv(tmp_path / "c.csv", "content,provider", contents),
            "catalogue.providers": 2,
            "network.operators": 2,
            "providers.sp1.share": 3,
        }
    )
    assert [built.operator_names[n] for n in built.station_operator] == [
        "mno1",
        "own",
        "mno2",
        "mno1",
    ]
    hands = dict(
        zip(built.provider_names, (len(s.ids) for s in built.hour(1).shelves), strict=True)
    )
    assert hands == {"films": 2, "sp1": 6, "sp2": 2}


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (
            {"network.capacity_gb": 100},
            ["more stations (24) than rounds (5)", "district_size", "bundles"],
        ),
        ({"catalogue.contents": 100}, ["fits in every cache"]),
        ({"network.capacity_gb": 0}, ["nothing is cached"]),
        ({"delay.backhaul_ms": 100}, ["implausible", "backhaul_ms"]),
        ({"network.bbox": [0, 0, 1, 1]}, ["network.bbox has no effect"]),
    ],
)
def test_doubtful_scenarios_are_warned_of(settings, words):
    assert CacheMarket(seed=0).cautions == []
    (caution,) = CacheMarket(seed=0, **settings).cautions
    assert all(word in caution for word in words)


def test_clocks_that_differ_in_time_of_day_are_warned_of(tmp_path):
    rows = [(f"c{n}", f"2020-01-01 0{hour}:00") for n in range(30) for hour in (6, 7)]
    points = [(0, 0, f"2020-01-01 0{hour}:00", 5) for hour in (1, 2)]
    files = {"catalogue.file": write_csv(tmp_path / "c.csv", "content,hour", rows)}
    files["demand.points"] = write_csv(tmp_path / "p.csv", "x_m,y_m,hour,users", points)
    built = world(**files, **{"network.stations": 1, "network.overlap": 0})
    (caution,) = (line for line in diagnosis.cautions(built.scenario, built) if "of day" in line)
    assert "01:00 in p.csv; 06:00 in c.csv" in caution


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("seed = 1\r\nhours =\xa02\r\n", r"line 2.*'hours =\\xa02'"),
        ('hours = "2"', "hours = '2': must be a number, written without quotes"),
    ],
)
def test_faults_that_are_hard_to_see_are_shown(tmp_path, text, message):
    (tmp_path / "s.toml").write_bytes(text.encode())
    with pytest.raises(InputError, match=message):
        Scenario.from_file(tmp_path / "s.toml")


def test_an_empty_file_is_the_default_with_a_warning(tmp_path):
    (tmp_path / "s.toml").write_text("\n")
    with pytest.warns(UserWarning, match="is empty"):
        assert Scenario.from_file(tmp_path / "s.toml") == Scenario()


def test_a_partys_table_takes_what_it_leaves_out_from_the_default_table():
    default = {"strategy": "shade", "factor": 0.3, "value_weight": 2}
    own = {"heir": {"share": 5}, "bolder": {"factor": 0.9}, "other": {"strategy": "cap"}}
    scenario = Scenario.from_dict({"providers": {"default": default} | own})
    tables = [scenario.provider(name) for name in own]
    assert [(table.strategy, table.parameters, table.share) for table in tables] == [
        ("shade", {"factor": 0.3}, 5),
        ("shade", {"factor": 0.9}, 1),
        ("cap", {}, 1),
    ]
    assert {table.value_weight for table in tables} == {2}
    again = Scenario.from_dict(scenario.to_dict())
    assert [again.provider(name).model_dump() for name in own] == [t.model_dump() for t in tables]
