"""A bare log, with no map and no users, served to other machines behind a token."""

import re
import signal
from urllib.parse import urlsplit

import numpy as np
import pytest

from market import Scenario
from tests.browser import browser  # noqa: F401
from tests.runs.dashboard.driver import serving
from tests.runs.dashboard.expected import assert_shows, run

HOURS, SITES = 200, 45
SECRETS = ("s3cr3t", "alice", "203.0.113.", "2001:db8", "/private/")


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    """An export whose addresses, clients and users are private, away from the served folder."""
    rng, rows = np.random.default_rng(0), ["time,site,url,bytes,client_ip,user"]
    for second in np.sort(rng.integers(0, HOURS * 3600, 30_000)):
        time = np.datetime64("2031-03-03T00:00:00") + second
        site, video = min(rng.zipf(1.3), SITES), min(rng.zipf(1.4), 300)
        client = f"203.0.113.{video % 200}" if second % 2 else f"2001:db8::{video}"
        url = f"/private/{video}.mp4?token=s3cr3t{second}"
        rows.append(f"{time},edge{site},{url},{(1 + video % 7) * 10**9},{client},alice")
    path = tmp_path_factory.mktemp("logs") / "requests.csv"
    path.write_text("\n".join(rows))
    return path


@pytest.fixture(scope="module")
def server(tmp_path_factory, log, browser):  # noqa: F811
    with serving(tmp_path_factory.mktemp("served"), log, "--host", "0.0.0.0") as started:
        yield started


@pytest.fixture
def first_preset():
    return "Your scenario"


def test_nothing_is_served_without_the_printed_token(server):
    address = urlsplit(server.url)
    token = address.query.removeprefix("token=")
    assert (address.hostname, len(token) >= 32) == ("127.0.0.1", True)
    right, wrong = (f"cachemarket-{address.port}={one}" for one in (token, token[:-1]))
    for path in ("/", "/static/main-vuetify.js"):
        assert server.status(path) == server.status(path, Cookie=wrong) == 403
        assert server.status(path, Cookie=right) == 200
    assert server.status("/?token=") == server.status("/?token=%C3%A9") == 403
    assert server.status(f"/?token={token}") == 307
    assert server.websocket_status() == server.websocket_status(Cookie=wrong) == 403
    assert server.websocket_status(Cookie=right, Origin="http://elsewhere.invalid") == 403


def test_the_logs_defaults_are_shown_and_only_what_is_typed_is_given(tab, log, tmp_path):
    assert "token" not in tab.page.url
    assert tab.text(".cm-hour") == f"Hour 0 of {HOURS}"
    assert "20 ms for a hit and 60 ms more for a miss" in tab.text(".cm-assumed")
    for label, value in {"Hours": str(HOURS), "Backhaul base (ms)": "60"}.items():
        tab.await_value(label, value)
    tab.choose("Bids by", "shade")
    tab.type("Capacity (GB)", "100")
    tab.await_value("Block size (GB)", "2")  # a fiftieth of it
    tab.step(2)
    honest = {"network.capacity_gb": 100}
    assert_shows(
        tab, run(2, log, **honest, **{"providers.sp1.strategy": "shade"}), run(2, log, **honest)
    )

    tab.view("Download")
    given = Scenario.from_file(tab.download("scenario.toml", tmp_path)).model_dump(
        exclude_unset=True
    )
    assert given.pop("catalogue").keys() == {"file"}
    assert given == {
        "seed": 0,
        "network": {"capacity_gb": 100},
        "providers": {"sp1": {"strategy": "shade"}},
    }


def test_with_no_map_the_stations_are_a_table(tab, log):
    tab.choose("Mechanism", "lru")
    tab.await_text(".cm-facts", "lru")
    tab.step(2)
    tab.view("Map")
    assert "There is no map" in tab.text(".cm-lead")
    stations = run(2, log, **{"market.mechanism": "lru"}).stations.set_index("station")
    busiest = stations.nlargest(40, "requests")
    assert tab.column(".cm-stations", "requests") == busiest["requests"].to_dict()
    assert tab.column(".cm-stations", "hit_ratio")["edge1"] == pytest.approx(
        100 * stations.at["edge1", "hits"] / stations.at["edge1", "requests"]
    )


def test_no_view_or_download_holds_a_secret_or_an_absolute_path(tab, log, tmp_path):
    tab.open_preset("Leases against one cache")
    tab.step()
    tab.type("Hours", "9999")
    tab.await_text(".cm-problem", "requests.csv has only")
    seen = []
    for view in ("Who gains", "Market", "Map", "Leases", "Inside an auction", "Download"):
        tab.view(view)
        seen.append(tab.page.locator(".cm-page").inner_html())
        if view in ("Map", "Leases"):
            assert tab.overflowing() == []
        assert not re.search(r"\b(nan|inf|None)\b", tab.text(".cm-views"))
    tab.press("Undo")
    names = tab.page.locator(".cm-files").first.locator("button").all_inner_texts()
    assert len(names) == 6  # the scenario, and every table but `contents`
    seen += [tab.download(name.strip(), tmp_path).read_text() for name in names]
    text = " ".join(seen)
    assert [secret for secret in (*SECRETS, str(log.parent)) if secret in text] == []


def test_ctrl_c_ends_it_though_a_tab_is_open(shared_tab, server):
    """Last, since it ends the module's server."""
    server.assert_ends_by(signal.SIGINT, 0)
    assert [secret for secret in SECRETS[:4] if secret in server.log.read_text()] == []
