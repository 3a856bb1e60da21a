"""Long work: it shows progress, and writes its tables as it goes."""

import io
import re
from functools import partial
from pathlib import Path

import pandas as pd
import pytest

from agents import CacheMarket, bidding_strategy
from market import Scenario
from market.world import layouts
from runs import load, save, sweep
from runs.batch import pieces, single
from runs.batch.checking import build_checked
from runs.pages import page_text
from tests.runs.test_sweeps import assert_same_tables, wait_until
from tests.support import TINY, TINY_FLAGS, tiny

RECORDED = {"record.bids": True, "record.contents": True, "record.bound": True}
ZONES = {"network.zone_size": 2, "catalogue.locality": 1}


def flags(settings):
    return [word for k, v in settings.items() for word in ("--set", f"{k}={str(v).lower()}")]


@pytest.fixture
def hour_by_hour(monkeypatch):
    monkeypatch.setattr(pieces, "ROWS_IN_A_PIECE", 1)


@pytest.mark.parametrize(
    "settings", [RECORDED | ZONES, {"warmup_hours": 1, "market.mechanism": "lru"}]
)
def test_a_run_written_in_pieces_is_the_run_kept_whole(cli, hour_by_hour, settings):
    status, out, _ = cli("run", *TINY_FLAGS, *flags(settings), "--csv", "--out", "pieces")
    whole = tiny(**settings)
    assert (status, out) == (0, f"{page_text(whole)}\n\nResults are in pieces\n")
    save(whole, "whole", csv=True)
    assert set(load("pieces").tables) == set(whole.tables)
    for name in whole.tables:
        assert load("pieces").arrow(name).to_pandas().equals(getattr(whole, name))
        assert Path(f"pieces/{name}.csv").read_text() == Path(f"whole/{name}.csv").read_text()
        assert len(pd.read_csv(f"pieces/{name}.csv")) == len(getattr(whole, name))


def test_rows_are_handed_over_before_they_mount_up(monkeypatch):
    monkeypatch.setattr(pieces, "ROWS_IN_A_PIECE", 5_000)
    scenario = Scenario().with_settings(TINY | {"hours": 60, "record.contents": True})
    parts = pieces.play_in_pieces(build_checked(scenario, 0))
    rows = [sum(map(len, piece.values())) for piece in parts]
    assert sum(rows) > 10_000 > 5_500 > max(rows)


def test_a_sweep_in_pieces_gives_the_same_tables(tmp_path, monkeypatch):
    study = {"set": TINY | RECORDED, "seeds": 2, "awards": True}
    whole = sweep(study, out=tmp_path / "whole")
    monkeypatch.setattr(pieces, "ROWS_IN_A_PIECE", 1)
    monkeypatch.setattr("runs.batch.journal._GROUP_ROWS", 1)
    assert_same_tables(sweep(study, out=tmp_path / "o"), whole)
    assert not (tmp_path / "o" / ".spool").exists()


def test_each_run_of_a_sweep_has_its_own_stations_figures(tmp_path, hour_by_hour):
    settings, rules = TINY | ZONES | {"warmup_hours": 1}, ["matching", "royalty", "gdsf"]
    results = sweep(set=settings, vary={"market.mechanism": rules}, seeds=2, out=tmp_path)
    for (rule, seed), rows in results.stations.groupby(["market.mechanism", "seed"]):
        alone = tiny(seed, **settings, **{"market.mechanism": rule}).stations
        assert rows[alone.columns].reset_index(drop=True).equals(alone)
    assert results.stations.groupby("run").served_gb.sum().nunique() == 6
    for name in ("requests", "backhaul_saved_gb", "revenue", "profit"):
        by_hour = results.hours.groupby("run")[name].sum().tolist()
        assert results.stations.groupby("run")[name].sum().tolist() == pytest.approx(by_hour)


def test_a_bound_too_large_for_one_market_is_allowed_in_zones(cli):
    large = {"network.stations": 300, "market.block_gb": 1, "record.bound": True, "hours": 1}
    assert cli("check", *flags(large | {"network.zone_size": 6}))[0] == 0


def test_progress_shows_within_one_slow_hour(cli, monkeypatch):
    shown = io.StringIO()

    @bidding_strategy("slow")
    class WaitsToBeShown:
        def bid(self, view):
            if view.round == 3:
                wait_until(lambda: "round 3" in shown.getvalue())
            return view.net_values

    at_once = partial(single.progress_bar, delay=0, mininterval=0, file=shown)
    monkeypatch.setattr(single, "progress_bar", at_once)
    cli("run", *TINY_FLAGS, *flags({"providers.sp1.strategy": "slow", "hours": 1}))
    assert re.search(r"0\.4/1 hours .*round 3", shown.getvalue())


@pytest.mark.parametrize("command", ["check", "run"])
@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"market.mechanism": "bundles", "market.block_gb": 0.19}, "Too many bundles"),
        ({"network.stations": 50_000, "market.block_gb": 2.6}, "Too many blocks × stations"),
        ({"network.stations": 50_000, "providers.sp1.strategy": "lie"}, "'lie'"),
        ({"network.stations": 300, "market.block_gb": 1, "record.bound": True}, "in the bound"),
    ],
)
def test_what_a_run_would_refuse_is_refused_first(cli, monkeypatch, command, settings, words):
    if settings.get("network.stations") == 50_000:
        monkeypatch.delattr(layouts, "brentq")  # the slow search for a spacing must not start
    monkeypatch.delattr(CacheMarket, "play_hour")
    status, _, err = cli(command, *flags(settings))
    assert (status, words in err) == (2, True), err
