"""Building a market so that whatever its run would refuse is refused now, and quickly."""

from math import ceil

from agents.model import CacheMarket
from market.config.scenario import Scenario
from market.inputs.files import Inputs
from runs.batch.hangs import naming_hangs
from runs.batch.streaming import PieceRecorder

_SLOW_LAYOUT = 1_000  # stations, above which finding the spacing for an overlap takes a while


def build_checked(scenario: Scenario, seed: int | None = None, warn: bool = True) -> CacheMarket:
    """A market for `play_in_pieces`, checked against every limit that is known before hour 1."""

    def build(scenario: Scenario, inputs: Inputs | None, warn: bool) -> CacheMarket:
        recorders = [PieceRecorder()]
        return CacheMarket.with_recorders(scenario, recorders, seed=seed, inputs=inputs, warn=warn)

    inputs = None
    with naming_hangs():
        if scenario.network.sites is None and scenario.network.stations > _SLOW_LAYOUT:
            # Names, settings and most limits do not depend on where the stations stand.
            apart = scenario.with_settings({"network.layout": "hex", "network.overlap": 0})
            inputs = build(apart, None, False).world.inputs
        model = build(scenario, inputs, warn)
        _ = model.cautions  # in working these out, the mechanism checks its own limits
    bound_variables(model)
    return model


def bound_variables(model: CacheMarket) -> int:
    """The size of the bound's first linear programme, or 0 with none. Too many are refused."""
    hours = bound_hours(model)
    if not hours:
        return 0
    from market.caching import bound  # SciPy's solvers are slow to import

    world, block_gb = model.world, model.auctioneer.block_gb
    slots, most = world.slots(block_gb), 0
    for hour in map(world.hour, {hours[0], hours[min(len(hours), 24) // 2]}):
        wanted = sum(ceil(s.size_gb[s.popularity > 0].sum() / block_gb) for s in hour.shelves)
        if wanted and hour.traffic.users and slots.any():
            most = max(most, bound.first_size(wanted, hour.traffic, slots))
    return most


def bound_hours(model: CacheMarket) -> range:
    """The hours in which the bound is solved."""
    record, warmup = model.settings.record, model.settings.warmup_hours
    first = 1 + ceil(warmup / record.bound_every) * record.bound_every
    return range(first, model.world.hours + 1, record.bound_every) if record.bound else range(0)
