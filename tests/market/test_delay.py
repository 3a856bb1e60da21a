from itertools import combinations, product

import numpy as np
import pytest
from scipy.optimize import linprog

from market.caching.bound import bound_delay_ms
from market.caching.valuation import Valuation
from market.config.scenario import Delay
from market.world.coverage import Discs
from market.world.delay import load_network, serve_copies
from tests.support import plain_delay, region_sets

seeds = pytest.mark.parametrize("seed", range(12))


def network(seed, stations=6):
    rng = np.random.default_rng(seed)
    discs = Discs(rng.uniform(0, 120, (stations, 2)), rng.uniform(30, 70, stations))
    users = rng.integers(0, 20, len(discs.region_m2)).astype(float)
    rates = {"backhaul_ms": rng.uniform(0.2, 3), "downlink_ms": 5.0, "choosing_ms": 7.0}
    covers = region_sets(discs.coverage)

    def delay(held):
        return plain_delay(set(held), covers, users, **rates)

    return rng, load_network(discs.coverage, users, Delay(**rates)), delay


@seeds
def test_values_stay_the_fall_in_delay_as_a_block_wins_stations(seed):
    rng, traffic, delay = network(seed)
    fees = rng.uniform(0, 50, (2, 6))
    valuation, held = Valuation(np.array([1.0, 2.5]), traffic, fees), []
    assert traffic.no_cache_delay_ms == pytest.approx(delay([])[0] / traffic.users)
    for won in rng.permutation(6):
        valuation.place(np.array([1]), np.array([won]))
        held.append(won)
        falls = np.array([delay(held)[0] - delay([*held, i])[0] for i in range(6)])
        net_values = valuation.of_stations(np.arange(6))[1]
        assert net_values == pytest.approx(2.5 * falls - fees[1])
        assert (net_values == -fees[1])[falls == 0].all()  # no dust is left to bid
        pair = rng.permutation(6)[:2]
        expected = 2.5 * (delay(held)[0] - delay([*held, *pair])[0]) - fees[1, pair].sum()
        assert valuation.of_sets(np.array([0, 2]), pair)[1, 0] == pytest.approx(expected)


@seeds
def test_savings_and_hits_add_up_to_the_delay_model(seed):
    rng, traffic, delay = network(seed)
    block, station = np.divmod(rng.permutation(18)[:10], 6)
    saved, served, served_ms, *_ = serve_copies(traffic, block, station, np.ones(3), np.ones(3))
    for own in (block == n for n in range(3)):
        total, hits = delay(station[own])
        assert saved[own].sum() == pytest.approx(delay([])[0] - total)
        assert served[own].sum() == pytest.approx(hits)
        assert served_ms[own].sum() == pytest.approx(saved[own].sum())


@seeds
def test_greedy_takes_the_best_pair_each_time(seed):
    rng, traffic, delay = network(seed)
    worth, slots = rng.random(5), rng.integers(0, 4, 6)
    held, free = [[] for _ in worth], slots.copy()

    def gain(block, station):
        return worth[block] * (delay(held[block])[0] - delay([*held[block], station])[0])

    def best():
        return max((gain(b, i) for b in range(5) for i in np.flatnonzero(free)), default=0)

    for block, station in zip(*Valuation(worth, traffic).place_greedily(slots), strict=True):
        assert free[station] > 0
        assert gain(block, station) == pytest.approx(best())
        held[block].append(station)
        free[station] -= 1
    assert best() == pytest.approx(0)


@seeds
def test_no_placement_beats_the_bound(seed):
    rng, traffic, delay = network(seed, stations=3)
    popularity, slots = rng.random(4), np.array([1, 2, 1])
    least = min(
        sum(p * delay(i for i in range(3) if b in choice[i])[0] for b, p in enumerate(popularity))
        for choice in product(*(combinations(range(4), n) for n in slots))
    ) / (popularity.sum() * traffic.users)
    assert 0.97 * least <= bound_delay_ms(popularity, traffic, slots) <= least * (1 + 1e-9)


@seeds
def test_the_bound_equals_the_relaxation_written_out_in_full(seed):
    rng, traffic, _ = network(seed, stations=4)
    routes, popularity, slots = traffic.routes, rng.random(12), rng.integers(0, 3, 4)
    region = np.repeat(np.arange(len(routes.users)), np.diff(routes.region_start))
    saving = routes.users[region] * (routes.miss_ms[region] - routes.downlink_ms[routes.stations])
    # x[block, station], then y[block, link]: the share of a region that a station serves.
    eye, at_station, in_region = (
        np.eye(12),
        np.eye(4)[routes.stations],
        np.eye(region[-1] + 1)[region].T,
    )
    links, regions = 12 * len(region), 12 * len(in_region)
    rules = np.block(
        [
            [np.tile(np.eye(4), 12), np.zeros((4, links))],
            [-np.kron(eye, at_station), np.eye(links)],
            [np.zeros((regions, 48)), np.kron(eye, in_region)],
        ]
    )
    room = np.r_[slots, np.zeros(links), np.ones(regions)]
    saved = -linprog(
        np.r_[np.zeros(48), -np.kron(popularity, saving)], rules, room, bounds=(0, 1)
    ).fun
    expected = traffic.no_cache_delay_ms - saved / (popularity.sum() * traffic.users)
    assert bound_delay_ms(popularity, traffic, slots) == pytest.approx(expected)


@seeds
def test_a_link_for_each_station_against_the_rule_written_out(seed):
    rng = np.random.default_rng(seed)
    discs = Discs(rng.uniform(0, 100, (5, 2)), rng.uniform(40, 70, 5))
    covers, users = region_sets(discs.coverage), rng.integers(0, 3, len(discs.region_m2)) * 1.0
    rates = Delay(
        backhaul="station",
        backhaul_base_ms=2,
        backhaul_ms=1,
        downlink_base_ms=1,
        downlink_ms=seed % 2,
    )
    traffic, held = load_network(discs.coverage, users, rates), rng.permutation(5)[:3]
    under = [sum(u for u, over in zip(users, covers, strict=True) if i in over) for i in range(5)]

    def serve(over, held):
        """The least delay. A copy wins a tie, and then the first station."""
        hit_ms = {i: 1 + seed % 2 * under[i] for i in over}
        return min((hit_ms[i] + (i not in held) * (2 + under[i]), i not in held, i) for i in over)

    none, some, every = ([serve(over, h) for over in covers] for h in ([], held, range(5)))
    copies = serve_copies(traffic, np.zeros(3, int), held, np.ones(1), np.ones(1))
    assert (traffic.no_cache_ms - copies.region_saved_ms).tolist() == [ms for ms, *_ in some]
    assert copies.users_served.tolist() == [
        users @ [s[1:] == (False, i) for s in some] for i in held
    ]
    assert traffic.routes.miss_station.tolist() == [i for *_, i in none]
    assert traffic.scale == users @ [a[0] - b[0] for a, b in zip(none, every, strict=True)]
