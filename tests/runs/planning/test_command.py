"""The command: its folder, its page, its plots, and bad input."""

import re
import shutil
from pathlib import Path

import pandas as pd
import pytest

from market import InputError
from runs import load, plots, report, save
from tests.runs.planning.conftest import invent_log

TOWN = Path(__file__).parents[3] / "examples" / "town"
PRICES = {"money": {"backhaul_per_gb": 1, "storage_per_gb_month": 100}}
DISK = "plan.disks=[{gb=1, per_month=4}]"


def text_of(folder):
    return re.sub(r"<[^>]+>", "", (folder / "report.html").read_text(encoding="utf-8"))


def test_the_priced_town_says_what_to_buy_and_whether_to_sell(cli, tmp_path):
    shutil.copytree(TOWN, tmp_path / "town")
    status, printed, _ = cli("plan", "town/prices.toml", "--out", "o", "--jobs", 1)
    assert status == 0
    found, page = load("o"), text_of(tmp_path / "o")
    assert found.summary["periods"] == {"warmup": 0, "choose": 24, "held_out": 72, "end": 96}
    assert printed.startswith(found.summary["finding"])
    assert len(re.findall(r"\.( |$)", found.summary["finding"])) == 3
    for column in ("price_per_month", "saving_per_month"):
        assert f"{found.stations[column].sum():.2f} EUR a month" in found.summary["finding"]
    parts = ["Buy ", "Where the saving comes from", "Each site, under", "Backhaul through the day"]
    parts += ["Capacity, by station", "Sell: ", "worth_to_operators"]
    places = [page.index(part) for part in parts]
    assert places == sorted(places)

    guide = (TOWN.parents[1] / "docs" / "city.md").read_text(encoding="utf-8")
    stated = re.findall(r"\d+", re.search(r"On prices.toml, .*", guide)[0])
    tariff = found.by_provider.query("way == 'tariff'").set_index("provider")
    bill, bargained = tariff.bill, tariff.bargained_bill
    figures = [bill.films, tariff.worth_to_operators.films, bargained.films]
    figures += [bargained.clips, bill.clips, bill.sum(), bargained.sum()]
    assert stated == [f"{figure:.0f}" for figure in figures]


def test_with_no_settings_the_nasa_log_gives_a_page_with_no_money(cli, shared, tmp_path):
    assert cli("plan", shared / "data" / "nasa_requests.tsv", "--out", "o")[0] == 0
    page = text_of(tmp_path / "o")
    assert "Room for everything would serve" in page
    assert "Money is" not in page
    assert cli("run", "o/replay.toml")[0] == 0


def test_the_folder_is_private_verified_and_keeps_names_as_text(plan, tmp_path):
    names = ["=1+1", "<b>$x$</b>", "_c.d"]
    log = invent_log(sites=names)
    sites = pd.DataFrame({"site": [*names, "unlit"], "x_m": [0, 60, 200, 300], "y_m": 0})
    sites.to_csv("sites.csv", index=False)
    found = plan(log, PRICES | {"network.sites": "sites.csv"}, report=True, out="o")
    assert found.stations.station.tolist() == [*names, "unlit"]
    assert found.stations.capacity_gb.isna().tolist() == [False, False, False, True]
    assert "unlit" not in set(found.curves.station)
    assert "no answer: not in the log" in text_of(found.folder)
    assert pd.read_csv("o/stations.csv").station[0] == "'=1+1"
    assert "<b>" not in Path("o/report.html").read_text(encoding="utf-8")
    for path in Path("o").iterdir():
        held = (
            pd.read_parquet(path).to_csv() if path.suffix == ".parquet" else path.read_text("utf-8")
        )
        assert "secret-" not in held, path
        assert str(tmp_path) not in held, path

    copy = load(save(found, "deeper/copy"))
    assert copy.summary == found.summary
    assert copy.scenario == found.scenario
    assert (copy.folder / "stations.csv").exists()
    with pytest.raises(InputError, match="already holds results"):
        plan(log, out="o")
    Path("o/curves.parquet").write_bytes(b"other")
    with pytest.raises(InputError, match="checksum"):
        report("o")


def test_the_logs_own_hit_ratio_stands_beside_ours(plan):
    log = invent_log()
    log["cache_status"] = ["HIT" if row % 3 else "MISS" for row in log.index]
    found = plan(log, {"plan.held_out_hours": 4, "catalogue.scale": 2}, report=True)
    own = log.cache_status.eq("HIT")[log.time.dt.hour >= 8]
    assert found.stations.logged_hit_ratio.tolist() == pytest.approx(
        [*own.groupby(log.site).mean()]
    )
    assert f"{own.mean():.1%}" in text_of(found.folder)


def test_where_nothing_pays_it_says_so(plan):
    found = plan(
        invent_log(), {"money": {"backhaul_per_gb": 1e-9, "storage_per_gb_month": 100}}, True
    )
    assert found.stations.capacity_gb.tolist() == [0, 0, 0]
    assert "Buy nothing." in text_of(found.folder)


def test_the_curves_mark_the_chosen_sizes(plan):
    found = plan(invent_log(), PRICES)
    marks = plots.curves(found, metric="hit_ratio").collections[-1].get_offsets().tolist()
    assert sorted(marks) == sorted(found.stations[["capacity_gb", "hit_ratio"]].values.tolist())
    with pytest.raises(InputError, match="Did you mean 'rule'"):
        plots.curves(found, by="rules")


def test_the_backhaul_through_the_day_is_pandas(plan):
    log = invent_log(hours=72).assign(time=lambda rows: rows.time + pd.Timedelta(hours=7))
    found = plan(log, {"warmup_hours": 1, "plan.held_out_hours": 48})
    late = log[log.time >= log.time.min().floor("h") + pd.Timedelta(hours=24)]
    span = 12 * late.time.dt.hour + late.time.dt.minute // 5
    mbps = late.size_bytes.groupby(span).sum().reindex(range(288), fill_value=0) * 8 / 300e6 / 2
    assert found.backhaul.sent_mbps.tolist() == pytest.approx(mbps.tolist())
    saved = 1 - found.backhaul.fetched_mbps.sum() / mbps.sum()
    assert saved == pytest.approx(found.summary["byte_hit_ratio"])


@pytest.mark.parametrize(
    ("change", "words", "message"),
    [
        (lambda log: log[log.time.dt.hour < 2], [], "too short for three periods.*three hours"),
        (None, ["--set", "plan.held_out_hours=50"], "too short.*Lower warmup_hours or plan.held"),
        (None, ["--set", "warmup_hours=50"], "too short.*Lower warmup_hours or plan.held"),
        (lambda log: log.drop(columns="size_bytes"), [], "no sizes.*catalogue.size_gb"),
        (lambda log: log.drop(columns="time"), [], "no times.*catalogue.columns.hour"),
        (lambda log: log.assign(popularity=0.5), [], "holds rates"),
        (lambda log: log.drop(columns="site"), ["--set", "network.stations=3"], "columns.station"),
        (None, ["--set", DISK, "--set", "plan.budget_per_month=3"], "cheapest costs 4 a month"),
        (None, ["--set", DISK.replace("4", "-4")], "plan.disks.per_month = -4: must be greater"),
        (None, ["--set", DISK.replace("gb", "tb")], "plan.disks.tb is not a setting"),
        (None, ["--set", "plan.disks=[256]"], "plan.disks must be a table"),
        (None, ["--set", "plan.transit_per_gb=-1"], "transit_per_gb = -1: must be greater"),
        (None, ["--set", 'plan.rules=["lur"]'], "plan.rules = 'lur' is not an eviction rule"),
        (None, ["--set", "providers.nobody.value_weight=2"], "no provider 'nobody'"),
        (None, ["--maximise", "surplus"], "Give money.per_request_second"),
        (None, ["--maximise", "joy"], "Valid: profit, surplus"),
    ],
)
def test_bad_input_names_the_fix_and_leaves_nothing(cli, change, words, message):
    log = invent_log(rows=300)
    (change(log) if change else log).to_csv("log.csv", index=False)
    status, _, error = cli("plan", "log.csv", *words)
    assert status == 2
    assert re.search(message, error), error
    assert not Path("results").exists()
