"""The replay layer alone: what a request gets, caches that change size, and users' own rules."""

from collections import OrderedDict, deque
from pathlib import Path

import numpy as np
import pytest

from agents import eviction_rule
from market import InputError, StrategyError
from market.replay import NO_CACHE, Caches, Requests
from market.trace import Trace
from runs import load_plugin
from tests.support import RULES, libcachesim_hits, tiny

SIEVE = Path(__file__).parents[2] / "examples" / "sieve.py"
FEW = {"catalogue.scale": 0.2, "network.capacity_gb": 4, "market.block_gb": 1}


def plain_lru():
    @eviction_rule("plain_lru")
    class PlainLru:
        def __init__(self):
            self.order = OrderedDict()

        def admit(self, content, size):
            self.order[content] = size

        def hit(self, content):
            self.order.move_to_end(content)

        def evict(self):
            return np.int32(self.order.popitem(last=False)[0])

    return "plain_lru"


def zipf_requests(seed, count=4000, contents=300):
    rng = np.random.default_rng(seed)
    weights = np.arange(1, contents + 1) ** -0.8
    content = rng.choice(contents, count, p=weights / weights.sum())
    return Requests(content, rng.integers(1, 3000, contents).astype(float)[content])


def of_one_content(*rows):
    """Each row is (time, first byte, bytes sent, lifetime), for a content of 100 bytes."""
    time_s, first, sent, lifetime_s = np.array(rows, float).T.copy()
    return Requests(
        np.zeros(len(rows), int), np.full(len(rows), 100.0), sent, first, lifetime_s, time_s
    )


@pytest.mark.parametrize("rule", [*RULES, "plain_lru"])
def test_a_copy_serves_only_what_was_fetched_and_is_fresh(rule):
    plain_lru()
    story = [
        # time, first, sent, lifetime; then a hit, and the bytes from the copy
        (0, 0, 0, 60, False, 0),  # a 304 leaves no copy
        (1, 30, 10, 60, False, 0),  # nor does the middle of a content
        (2, 0, 10, 60, False, 0),
        (3, 0, 30, 60, True, 10),  # the copy grows to 30
        (4, 20, 30, 60, False, 10),  # a part is no request. The copy grows to 50
        (5, 70, 30, 60, False, 0),  # there is a gap, so it does not grow
        (6, 0, 100, 0, False, 0),  # passed by
        (7, 0, 120, 60, True, 50),  # with headers, more was sent than the content has
        (61, 0, 120, 60, True, 100),
        (62, 0, 0, 60, False, 0),  # stale, and a 304 fetches nothing
        (63, 0, 40, 5, False, 0),  # fetched again, with a new lifetime
        (67, 0, 100, 60, True, 40),
        (68, 0, 100, 60, False, 0),
    ]
    served = Caches(rule, [1]).play(of_one_content(*(row[:4] for row in story)), 0)
    assert list(zip(served.hit, served.from_copy, strict=True)) == [row[4:] for row in story]


@pytest.mark.parametrize("seed", range(3))
def test_the_example_of_sieve_has_libcachesims_hits(seed):
    load_plugin(SIEVE)
    requests, capacity = zipf_requests(seed), [2500, 20_000, 150_000][seed]
    hits = libcachesim_hits("Sieve", capacity, requests.content, requests.size)
    assert Caches("sieve", [capacity / 1e9]).play(requests, 0).hit.tolist() == hits.tolist()


@pytest.mark.parametrize("seed", range(4))
def test_caches_that_change_size_do_what_a_plain_lru_does(seed):
    rng, ours, plain = (
        np.random.default_rng(seed),
        Caches("lru", [0] * 3),
        Caches(plain_lru(), [0] * 3),
    )
    for term in range(6):
        capacity_gb = rng.choice([0, 2e-6, 2e-5, 1e-4, np.inf], 3)
        requests, cache = zipf_requests(10 * seed + term, 800), rng.integers(NO_CACHE, 3, size=800)
        for caches in (ours, plain):
            caches.resize(capacity_gb)
        found, expected = ours.play(requests, cache), plain.play(requests, cache)
        assert found.outcome.tolist() == expected.outcome.tolist()


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("seed", range(3))
def test_no_cache_is_ever_overfull(rule, seed):
    rng, caches = np.random.default_rng(seed), Caches(rule, [0])
    size, one = rng.integers(2, 500, 300).astype(float), np.ones(300)

    def held_bytes():
        """Each content's second byte is asked for. Only a copy serves it, and nothing changes."""
        return size[caches.play(Requests(np.arange(300), one * 2, one, one), 0).from_copy > 0].sum()

    for capacity in rng.choice([2, 6000, 20_000, 50_000], 8):
        before = held_bytes()
        caches.resize([capacity / 1e9])
        assert min(before, capacity - 500) <= held_bytes() <= capacity
        content = rng.integers(300, size=1500)
        caches.play(Requests(content, size[content], size[content], np.zeros(1500)), 0)
        assert capacity - 1000 <= held_bytes() <= capacity


def test_caches_of_several_rules_each_follow_their_own():
    load_plugin(SIEVE)
    rules, requests = [*RULES, "sieve"], zipf_requests(0, 9000)
    cache = np.arange(9000) % len(rules)
    hits = Caches(rules, np.full(len(rules), 4e-5)).play(requests, cache).hit
    for number, rule in enumerate([*RULES, "Sieve"]):
        own = cache == number
        expected = libcachesim_hits(rule, 40_000, requests.content[own], requests.size[own])
        assert hits[own].tolist() == expected.tolist()


def test_a_users_rule_works_wherever_a_built_in_one_does():
    name, few = plain_lru(), FEW
    for settings in (
        lambda rule: {"market.mechanism": rule},
        lambda rule: {"market.mechanism": "tariff", "market.fill": rule},
        lambda rule: {"leases.hours": 1, "providers.sp2.eviction": rule},
        lambda rule: (
            {"leases.rest": rule, "operators.default.strategy": "withhold"}
            | {"providers.sp1": {"strategy": "shade", "factor": 0}}
        ),
    ):
        ours, theirs = tiny(**few, **settings("lru")), tiny(**few, **settings(name))
        assert ours.providers.hit_ratio.max() > 0
        assert theirs.providers.equals(ours.providers)


@pytest.mark.parametrize(
    ("evict", "fault"),
    [
        (
            lambda self: 10**6,
            r"'faulty' of a cache returned 1000000 from evict\(\), which it lacks",
        ),
        (lambda self: None, r"returned None from evict\(\)"),
        (lambda self: deque().pop(), "raised IndexError"),
    ],
)
def test_a_faulty_rule_is_named(evict, fault):
    eviction_rule("faulty")(type("Faulty", (), {"admit": lambda *_: None, "evict": evict}))
    with pytest.raises(StrategyError, match=fault):
        tiny(**FEW | {"market.mechanism": "faulty"})


@pytest.mark.parametrize("name", ["lru", "bundles"])
def test_a_rule_may_not_take_a_built_in_name(name):
    with pytest.raises(InputError, match="is built in"):
        eviction_rule(name)(type("Mine", (), {"admit": None, "evict": None}))


def test_counts_become_exactly_those_requests_in_a_fair_order(monkeypatch):
    monkeypatch.setattr("market.trace._SHUFFLED_AT_ONCE", 500)
    trace = Trace(np.array([0, 3]), np.arange(3), count=np.array([3000.0, 1, 1000]))
    rows = np.concatenate(list(trace.in_order(1, seed=0)))
    assert np.bincount(rows).tolist() == [3000, 1, 1000]
    for quarter in np.array_split(rows, 4):
        assert np.mean(quarter == 2) == pytest.approx(0.25, abs=0.05)


def test_only_ties_are_shuffled_and_only_in_a_file_that_is_out_of_order():
    def order(seed, **flags):
        trace = Trace(np.array([0, 40]), np.arange(40), None, np.arange(40) // 10, **flags)
        return np.concatenate([trace.content[rows] for rows in trace.in_order(1, seed)])

    assert order(0).tolist() == list(range(40))
    one, other = (order(seed, ties_in_order=False) for seed in (0, 1))
    assert one.tolist() != other.tolist()
    assert (one // 10).tolist() == (np.arange(40) // 10).tolist()
    assert sorted(one) == list(range(40))
