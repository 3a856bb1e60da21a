"""Mesa's batch_run never gives runs that are unseeded, or the same, against the user's wish."""

import inspect

import mesa
import pytest

from agents import CacheMarket
from market import InputError
from tests.support import TINY, tiny

HAS_ITS_OWN_RNG = "rng" in inspect.signature(mesa.batch_run).parameters


def welfares(axes, **options):
    rows = mesa.batch_run(CacheMarket, TINY | axes, display_progress=False, **options)
    return list({row["RunId"]: row["total_welfare"] for row in rows}.values())


def test_rng_seeds_each_run_or_is_refused():
    expected = pytest.approx([tiny(seed).hours.welfare.sum() for seed in (1, 2)])
    assert welfares({"seed": [1, 2]}) == expected
    if HAS_ITS_OWN_RNG:
        assert welfares({}, rng=[1, 2]) == expected
        with pytest.raises(InputError, match='Vary "seed"'):
            welfares({"rng": [1, 2]}, number_processes=2)
    else:
        assert welfares({"rng": [1, 2]}) == expected


def test_seeds_that_rng_would_override_are_refused():
    axes, options = ({}, {"rng": [7]}) if HAS_ITS_OWN_RNG else ({"rng": [7]}, {})
    with pytest.raises(InputError, match="Both seed = 1 and rng = 7"):
        welfares({"seed": [1, 2]} | axes, **options)
