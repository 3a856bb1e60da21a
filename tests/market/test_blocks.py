import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from market.caching.blocks import Blocks, cut_ribbon
from market.caching.caches import BlockCaches, kept_shares
from market.world.catalogue import GeneratedCatalogue, Shelf, apportion
from market.world.world import count_slots


def shelf(sizes, popularity, ids=None):
    ids = np.arange(len(sizes)) if ids is None else np.array(ids)
    return Shelf(ids, np.array(sizes, float), np.array(popularity, float))


def units(sizes, popularity, block):
    """The ribbon laid out one whole GB at a time, as (content, GB within it), in blocks."""
    order = sorted(range(len(sizes)), key=lambda n: -popularity[n] / sizes[n])
    laid = [(n, unit) for n in order for unit in range(sizes[n])]
    return [laid[start : start + block] for start in range(0, len(laid), block)]


def test_a_ribbon_by_hand():
    # By density: 3 GB at 2 a GB, then 1 GB at 1 a GB, then 1 GB that nobody wants.
    ribbon = cut_ribbon(shelf([1, 1, 3], [0, 1, 6]), 2.0)
    assert ribbon.popularity.tolist() == [4, 3, 0]
    assert ribbon.size_gb.tolist() == [2, 2, 1]
    assert np.transpose(ribbon.pieces()).tolist() == [
        [0, 2, 0, 2],
        [1, 2, 2, 3],
        [1, 1, 0, 1],
        [2, 0, 0, 1],
    ]


def test_rounding_makes_no_sliver_of_a_block_and_loses_no_slot():
    assert len(cut_ribbon(shelf([0.1] * 3, [1] * 3), 0.3)) == 1
    assert count_slots(np.array([0.3]), 0.1) == 3


@given(
    st.lists(
        st.tuples(st.integers(1, 9), st.integers(0, 4), st.integers(0, 4), st.booleans()),
        min_size=1,
    ),
    st.integers(1, 6),
    st.integers(1, 6),
    st.randoms(),
)
def test_popularity_and_kept_shares_equal_a_count_of_whole_gigabytes(rows, old_gb, new_gb, random):
    sizes, before, now, replaced = zip(*rows, strict=True)
    old_blocks, new_blocks = units(sizes, before, old_gb), units(sizes, now, new_gb)
    held = np.array([[random.random() < 0.5 for _ in range(2)] for _ in old_blocks])
    ids = [n + 1000 * new for n, new in enumerate(replaced)]
    ribbon = cut_ribbon(shelf(sizes, now, ids), float(new_gb))
    old = Blocks.stack([cut_ribbon(shelf(sizes, before), float(old_gb))], [0])
    kept = kept_shares(Blocks.stack([ribbon], [0]), BlockCaches(old, *held.nonzero(), None), 2)

    assert ribbon.popularity == pytest.approx(
        [sum(now[n] / sizes[n] for n, _ in b) for b in new_blocks]
    )
    for station in range(2):
        there = {u for b, h in zip(old_blocks, held, strict=True) if h[station] for u in b}
        shares = [np.mean([u in there and not replaced[u[0]] for u in b]) for b in new_blocks]
        assert kept[:, station] == pytest.approx(shares)


def test_mean_popularity_is_that_of_equation_22():
    # Ages are uniform over 100 hours, so the mean is E[a] × E[b × F(age limit / b)] / 100.
    lifespans = np.linspace(4, 12, 1000)
    expected = 1.5 * np.mean(lifespans * stats.lognorm(0.5, scale=np.e).cdf(87 / lifespans)) / 100
    found = GeneratedCatalogue(200_000, 1.0, seed=0).at(12)
    assert found.popularity.mean() == pytest.approx(expected, rel=0.015)
    assert (found.size_gb.min(), found.size_gb.max()) == pytest.approx((0.1, 1), abs=1e-3)


def test_the_catalogue_renews_itself_after_the_first_day_and_keeps_its_character():
    catalogue = GeneratedCatalogue(20_000, 1.0, seed=0)
    first, day, later, much_later = (catalogue.at(hour) for hour in (1, 24, 75, 500))
    assert (day.ids == first.ids).all()
    assert (later.ids != first.ids).mean() == pytest.approx(0.5, abs=0.02)
    assert ((later.size_gb != first.size_gb) == (later.ids != first.ids)).all()
    assert not set(much_later.ids) & set(first.ids)
    assert much_later.popularity.sum() == pytest.approx(day.popularity.sum(), rel=0.06)
    assert (catalogue.at(75).popularity == later.popularity).all()


def test_contents_are_dealt_in_proportion_to_shares():
    assert apportion(10, np.array([3.0, 1, 0, 2])).tolist() == [5, 2, 0, 3]
