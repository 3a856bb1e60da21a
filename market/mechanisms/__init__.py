"""The rules that turn bids into awards, and the baselines that they are measured against."""

from market.mechanisms import rounds, bundles, baselines  # noqa: F401, I001  (in listing order)
from market.mechanisms.auction import MECHANISMS, Auction, mechanism

__all__ = ["MECHANISMS", "Auction", "mechanism"]
