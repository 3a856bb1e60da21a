"""The providers' side of one sale: they value their blocks, and answer each call."""

from collections.abc import Mapping

import numpy as np

from agents.bidders import Bidder
from agents.history import PriceBoard
from agents.views import BidView
from market.arrays import frozen
from market.caching.blocks import Blocks
from market.caching.valuation import Valuation
from market.clearing import first_unusable
from market.mechanisms.ledger import Ledger
from market.mechanisms.sale import Call


class Bidding:
    """Everyone's values lie in one table, for speed. Each bidder is shown its own rows alone."""

    def __init__(
        self,
        bidders: list[Bidder],
        blocks: Blocks,
        valuation: Valuation,
        board: PriceBoard,
        ledger: Ledger,
    ) -> None:
        briefings = (bidder.brief(blocks, valuation.fees, board, ledger) for bidder in bidders)
        self._briefed = dict(zip(bidders, briefings, strict=True))
        self._with_blocks = [
            (bidder, briefing, briefing.rows)
            for bidder, briefing in self._briefed.items()
            if len(briefing.popularity)
        ]
        self._valuation, self._ledger, self._hour = valuation, ledger, board.hour
        self._heard = 0  # of the ledger's entries

    def bids(self, call: Call, given: Mapping[Bidder, np.ndarray] | None = None) -> np.ndarray:
        """A new (blocks, lots) table. Bids that are `given` stand in for those of a strategy."""
        table = self.net_values(call)
        shown = table.view()
        shown.setflags(write=False)
        for bidder, briefing, rows in self._with_blocks:
            own = shown[rows]
            bids = given[bidder] if given and bidder in given else bidder.bid(own, call, briefing)
            if bids is not own:
                table[rows] = bids
        if (cell := first_unusable(table)) >= 0:
            row = cell // len(call.lots)
            bidder = next(bidder for bidder, _, rows in self._with_blocks if row < rows.stop)
            found = "NaN" if np.isnan(table.flat[cell]) else f"{table.flat[cell]:g}"
            fault = f"bid {found} in round {call.round}; bids must be finite numbers"
            raise bidder.failure(self._hour, fault)
        return table

    def block_count(self, bidder: Bidder) -> int:
        return len(self._briefed[bidder].popularity)

    def view(self, bidder: Bidder, call: Call) -> BidView:
        """What a bidder would be shown for this call."""
        briefing = self._briefed[bidder]
        return BidView(frozen(self.net_values(call)[briefing.rows]), call, briefing)

    def net_values(self, call: Call) -> np.ndarray:
        """A new (blocks, lots) table of truthful bids."""
        ledger = self._ledger
        if self._heard < ledger.count:  # blocks that have won since are worth less elsewhere
            new, self._heard = slice(self._heard, ledger.count), ledger.count
            self._valuation.place(ledger.rows[new], ledger.stations[new])
        return call.lots.net_values(self._valuation)
