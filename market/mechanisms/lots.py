"""What a call puts up for sale: single slots, or sets of stations with a slot in each."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from market.arrays import frozen
from market.caching.valuation import Valuation, sum_over_sets
from market.world.hours import Hour


class LotTable(NamedTuple):
    """Lot n is a slot in each of stations[start[n]:start[n + 1]]."""

    start: np.ndarray
    stations: np.ndarray
    reserves: np.ndarray  # (lots,): the sum of the stations' own


class Lots:
    """Things for sale in one hour. Each is one slot in each of some stations, for one block.

    A `Sale` makes them, with `slots_in`, `bundles` or `planned_bundles`. `len` counts them.

    Attributes
    ----------
    ids : array
        A slot's station, or a bundle's number.
    reserves : array
        The least that the operators will take for each.
    stations : list of arrays
        The stations of each.

    Examples
    --------
    >>> from agents import CacheMarket
    >>> from market import Call, mechanism
    >>> @mechanism("pairs")
    ... class Pairs:
    ...     def sell(self, sale):
    ...         lots = sale.bundles([[0, 1], [2, 3]])
    ...         print(len(lots), lots.stations[1], lots.total(sale.slots))
    ...         yield (yield Call(lots)).match()
    >>> CacheMarket(hours=1, **{"market.mechanism": "pairs"}).run_model()
    2 [2 3] [100. 100.]
    """

    noun = "bundles of stations"

    def __init__(self, hour: Hour, numbers: np.ndarray, table: LotTable) -> None:
        # These are for the auctioneer. A mechanism reads copies, through the properties.
        self.hour, self.zone, self.numbers, self.table = hour.number, hour.zone, numbers, table
        self.packed = tuple(table)  # for the ledger's compiled loops

    def __len__(self) -> int:
        return len(self.numbers)

    @property
    def ids(self) -> np.ndarray:
        return frozen(self.numbers)

    @property
    def reserves(self) -> np.ndarray:
        return frozen(self.table.reserves)

    @property
    def stations(self) -> list[np.ndarray]:
        return np.split(frozen(self.table.stations), self.table.start[1:])[:-1]

    def total(self, by_station: np.ndarray) -> np.ndarray:
        """The sum over each lot's stations of an array, or of each row of a table, by station."""
        table = np.asarray(by_station, float)
        if table.shape[-1] <= self.table.stations.max(initial=-1):
            raise ValueError("total() needs a number for every station")
        sums = sum_over_sets(np.atleast_2d(table), self.table.start, self.table.stations)
        return sums if table.ndim == 2 else sums[0]

    def names(self, station_names: Sequence[str]) -> list[str]:
        """What the results and the dashboard call each lot."""
        where = "" if self.zone.is_whole_map else f" of {self.zone.name}"
        return [f"bundle {number + 1}{where}" for number in self.numbers.tolist()]

    def ids_on_map(self) -> np.ndarray:
        """`ids`, with any stations as their rows on the whole map."""
        return self.numbers

    def net_values(self, valuation: Valuation) -> np.ndarray:
        """A new (blocks, lots) table."""
        return valuation.of_sets(self.table.start, self.table.stations)


class Slots(Lots):
    """Lots of one station each, whose values are kept up to date and need only be read."""

    noun = "slots, one in each station"

    def __init__(self, hour: Hour, stations: np.ndarray, reserves: np.ndarray) -> None:
        """`reserves` has every station's."""
        start = np.arange(len(stations) + 1)
        super().__init__(hour, stations, LotTable(start, stations, reserves[stations]))
        self._are_all = len(stations) == len(reserves) and bool((stations == start[:-1]).all())

    def names(self, station_names: Sequence[str]) -> list[str]:
        return [station_names[station] for station in self.ids_on_map().tolist()]

    def ids_on_map(self) -> np.ndarray:
        return self.zone.stations[self.numbers]

    def net_values(self, valuation: Valuation) -> np.ndarray:
        return valuation.of_stations(self.numbers, self._are_all)
