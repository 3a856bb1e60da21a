"""The rules that turn bids into awards, and the baselines that they are measured against.

protocol.py says what a mechanism is. Each built-in one is a short file beside it.
"""

# They register themselves, in the order in which they are listed to users.
from market.mechanisms import rounds, bundles, entry_fee, posted, royalty, tariff, baselines  # noqa: F401, I001
from market.mechanisms.auction import Auction
from market.mechanisms.protocol import MECHANISMS, mechanism

__all__ = ["MECHANISMS", "Auction", "mechanism"]
