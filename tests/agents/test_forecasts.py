import numpy as np
import pytest

from agents import CacheMarket, bidding_strategy, forecaster
from market import InputError, StrategyError
from tests.support import TINY, one_station, run, tiny, write_csv


def hourly(folder, requests, **more):
    """One station of one slot. `requests` is (hours, contents), and all are a's but the last."""
    owners = ["a"] * (len(requests[0]) - 1) + ["b"]
    rows = [
        (hour, f"c{n}", owners[n], 1, count)
        for hour, counts in enumerate(requests, 1)
        for n, count in enumerate(counts)
    ]
    market = one_station(folder, {"a": [1]}, hours=len(requests))
    header = "hour,content,provider,size_gb,popularity"
    return market | {"catalogue.file": write_csv(folder / "h.csv", header, rows)} | more


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        ({"method": "perfect"}, [8, 2, 6]),
        ({"method": "last_hour"}, [0, 8, 2]),
        ({"method": "average", "half_life_hours": 1}, [0, 8, (8 / 2 + 2) / 1.5]),
    ],
)
def test_forecasts_by_hand(tmp_path, table, expected):
    market = hourly(tmp_path, [[8, 1], [2, 1], [6, 1]], **{"forecasts.default": table})
    rows = run(**market).providers.query("provider == 'a'")
    assert rows.expected_value.tolist() == pytest.approx(expected)
    assert rows.value.tolist() == [8 * bool(expected[0]), 2, 6]


def test_a_truthful_provider_can_lose_money_and_foresight_is_warned_of(tmp_path):
    market = hourly(tmp_path, [[9, 5], [0, 5]])
    assert "see each hour's requests" in " ".join(run(**market).meta["warnings"])
    results = run(**market, **{"forecasts.default.method": "last_hour"})
    assert results.providers.utility.tolist() == [0, 0, -5, 0]
    assert "see each hour's requests" not in " ".join(results.meta["warnings"])


@pytest.mark.parametrize("mechanism", ["matching", "entry_fee"])
@pytest.mark.parametrize("method", ["last_hour", "average", "perfect"])
def test_changing_an_hour_changes_no_bid_until_the_next(tmp_path, method, mechanism):
    @bidding_strategy("nosy")
    class Nosy:
        def bid(self, view):
            return view.net_values + view.stake + view.popularity[:, None]

    rng = np.random.default_rng(0)
    requests = rng.integers(1, 50, (5, 8))
    more = {"forecasts.default.method": method, "market.mechanism": mechanism, "record.bids": True}
    more |= {"providers.a.strategy": "nosy", "network.capacity_gb": 3}
    before = run(**hourly(tmp_path, requests, **more)).bids
    requests[3:] = rng.integers(1, 50, (2, 8))
    after = run(**hourly(tmp_path, requests, **more)).bids
    assert before.query("hour <= 4").equals(after.query("hour <= 4")) == (method != "perfect")
    assert not before.equals(after)


def test_a_forecaster_sees_its_owners_past_alone_and_a_new_content_has_none():
    views = []

    @forecaster("spy")
    class Spy:
        def forecast(self, view):
            views.append(view)
            return view.last_hour

    model = CacheMarket(seed=0, **TINY | {"hours": 40, "forecasts.sp2.method": "spy"})
    model.run_model()
    last, before = views[-1], model.world.hour(39).shelves[1]
    assert any(view.is_new.any() for view in views[1:])
    assert not any(view.last_hour[view.is_new].any() for view in views)
    assert (last.last_hour == before.popularity * ~last.is_new).all()
    assert not hasattr(last, "truth")


def test_noisy_forecasts_are_right_on_average():
    market = {"forecasts.default": {"method": "noisy", "spread": 0.5}, "hours": 1}
    model = CacheMarket(seed=0, **market)
    model.step()
    believed, true = model.last_hour.blocks[0].ribbons[0].shelf, model.last_hour.truth.shelves[0]
    errors = believed.popularity[true.popularity > 0] / true.popularity[true.popularity > 0]
    assert (errors.mean(), np.log(errors).std()) == pytest.approx((1, 0.5), abs=0.04)


@pytest.mark.parametrize("answer", [None, [1], "x", np.full(50, -1), np.full(50, np.nan)])
def test_a_bad_forecast_is_refused(answer):
    forecaster("bad")(type("Bad", (), {"forecast": lambda self, view: answer}))
    with pytest.raises(StrategyError, match="forecaster 'bad' of sp1, in hour 1, must return"):
        tiny(**{"forecasts.sp1.method": "bad"})


def test_a_total_volume_is_not_multiplied_by_users(tmp_path):
    market = one_station(tmp_path, {"a": [30], "b": [10]}, users=5)
    assert run(**market).hours.requests[0] == 200
    assert run(**market, **{"catalogue.volume": "total"}).hours.requests[0] == 40


def test_private_values_are_log_normal_and_leave_the_world_as_it_was():
    spread = {
        "catalogue.value_spread": 0.5,
        "catalogue.providers": 1000,
        "providers.sp1.value_weight": 2,
    }
    weights = np.log([p.value_weight for p in CacheMarket(seed=0, **spread).providers])
    assert (np.median(weights), weights.std()) == pytest.approx((0, 0.5), abs=0.06)
    plain, private = tiny(), tiny(**{"catalogue.value_spread": 0.5})
    assert plain.hours.requests.equals(private.hours.requests)
    assert (private.providers.stake / plain.providers.stake).round(9).nunique() == 3


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"forecasts.sp9.method": "average"}, r"forecasts\.sp9: there is no provider"),
        ({"forecasts.default.method": "mean"}, "not a forecaster"),
        ({"network.roaming": False, "network.subscribers": {"mno1": 1}}, "no number for mno2"),
        ({"network.roaming": False, "network.subscribers": {"mno": 1}}, "no operator 'mno'"),
        ({"money.currancy": "EUR"}, "Did you mean 'currency'"),
        ({"money.per_request_second": 0}, r"money\.per_request_second = 0: must be above 0"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        tiny(**settings)
