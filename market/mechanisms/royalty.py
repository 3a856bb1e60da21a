"""Bundles, with a royalty on the delay that the caches really saved."""

from market.config.settings import NonNegative
from market.mechanisms.bundles import Bundles
from market.mechanisms.protocol import IN_BUNDLES, mechanism


@mechanism(
    "royalty",
    guarantees=["truthful", "no_loss"],
    charges_royalty=True,
    remembers=False,
    **IN_BUNDLES,
)
class Royalty(Bundles):
    """`bundles`, in which each provider also pays `royalty` × the delay that it was really saved.

    Operators meter that delay and value it at a weight of 1, so no bid or name changes the bill
    for it. Providers bid for what they would keep. One whose weight is no more than the royalty
    has nothing to bid for.
    """

    royalty: NonNegative = 0.5
