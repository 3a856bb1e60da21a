"""Readers for sites, demand points, catalogues and bids, as people save them."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from market.inputs.bids import read_bids
    from market.inputs.contents import read_contents
    from market.inputs.points import read_points
    from market.inputs.sites import read_sites

__all__ = ["read_bids", "read_contents", "read_points", "read_sites"]


def __getattr__(name: str) -> Any:
    # Every scenario imports `options`, and must not wait for Arrow, SciPy and PROJ to load.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{name.removeprefix('read_')}"), name)
