"""What to tell the user about a world before it runs: what was read, and what looks wrong."""

from collections.abc import Iterable, Iterator

import numpy as np

from market.config.file_options import READING_KEYS
from market.config.scenario import FILE_KEYS, Catalogue, Network, Scenario
from market.config.settings import join_key
from market.errors import InputError, counted, listing, shown_path
from market.replay.s3fifo import SMALL_SHARE
from market.world.defaults import hours_late_for_users
from market.world.users import PointDemand
from market.world.world import World

PLAUSIBLE_DELAY_MS = (1, 10_000)


def notes(world: World) -> list[str]:
    """What was read, from which columns, and how the clocks line up."""
    lines = [note for table in world.inputs.by_key().values() for note in table.source.notes]
    if world.clocks:
        starts = [f"{start} in {source}" for source, (start, _) in _starts(world).items()]
        lines.append(f"Hour 1 is {'; '.join(starts)}.")
    if world.clocks and "hours" not in world.scenario.model_fields_set:
        lines.append(f"The run lasts {counted(world.hours, 'hour')}, to fit its files.")
    return lines


def assumed(world: World) -> Iterator[str]:
    """The defaults that stand in for what a log does not say, as short phrases."""
    scenario, sites, contents = world.scenario, world.inputs.sites, world.inputs.contents
    network, catalogue, delay = scenario.network, scenario.catalogue, scenario.delay
    assert contents
    if not (sites or contents.stations or "stations" in network.model_fields_set):
        yield f"{counted(len(world.discs), 'station')} for all requests"
    given = network.model_fields_set & {"capacity_gb", "zone_capacity_gb"}
    if not given and not (sites and np.isfinite(sites.capacity_gb).all()):
        yield f"{network.capacity_gb:,g} GB at a station"
    if not delay.model_fields_set and world.has_users:
        yield "the paper's delays, which grow with the users"
    elif (
        not world.has_users
        and not {"downlink_base_ms", "backhaul_base_ms"} <= delay.model_fields_set
    ):
        hit_ms, miss_ms = delay.downlink_base_ms, delay.backhaul_base_ms
        yield f"{hit_ms:g} ms for a hit and {miss_ms:g} ms more for a miss"
    if (sizeless := np.isnan(contents.size_gb)).any() and not catalogue.size_gb:
        how = "sizes drawn from 0.1 to 1 GB" if sizeless.all() else "the median size"
        yield f"{how} for {counted(int(sizeless.sum()), 'content')} with none"
    if (contents.provider < 0).any() and "providers" not in catalogue.model_fields_set:
        yield f"contents dealt at random to {counted(catalogue.providers, 'provider')}"


def cautions(scenario: Scenario, world: World) -> list[str]:
    """Reasons why a world may not be what its author expects, whatever market runs in it."""
    lines = [line for table in world.inputs.by_key().values() for line in table.source.warnings]
    lines += [*_unused_keys(scenario, world), *_coverage(world), *_cut_off(world), *_delays(world)]
    lines += _without_users(world)
    times = {source: hour for source, (_, hour) in _starts(world).items() if hour is not None}
    if len(set(times.values())) > 1 and not hours_late_for_users(world.scenario, world.inputs):
        starts = "; ".join(f"{hour:02}:00 in {source}" for source, hour in times.items())
        lines.append(
            f"The times of day differ: hour 1 is {starts}. Line them up with demand.start or "
            "catalogue.start."
        )
    return lines


def foresight(world: World, providers: list[str]) -> Iterator[str]:
    """A warning if these providers know a file's coming hour by default, as no real one could."""
    contents = world.inputs.contents
    if providers and contents and contents.clock and world.hours > 1:
        yield (
            f"Providers ({listing(providers, 5)}) see each hour's requests in "
            f"{shown_path(contents.source.path)} before they come, so the caches do better than "
            'real ones could. To have them forecast, set forecasts.default.method = "pooled".'
        )


def too_large_to_keep(world: World, rules: list[str]) -> Iterator[str]:
    """A warning if most caches can keep only a few of the contents."""
    largest_gb, limit = (
        np.median(world.capacity_gb),
        "No content is kept that is larger than the cache",
    )
    if "s3fifo" in rules:
        largest_gb = np.nextafter(SMALL_SHARE * largest_gb, 0)
        limit = "s3fifo keeps no content that is over a tenth of the cache"
    share = np.mean(world.catalogue.first_size_gb > largest_gb)
    if largest_gb and share > 0.5:
        yield (
            f"{limit}, {largest_gb:.3g} GB here, and {share:.0%} of the contents are. Raise "
            "network.capacity_gb, or check the unit of the sizes."
        )


def one_blind_lease(term_hours: int, hours: int) -> str:
    return (
        f"The run's {counted(hours, 'hour')} are one lease of {term_hours}, which is sold before "
        "any provider has seen a request. Lower leases.hours, so that later sales have evidence."
    )


def nothing_sold(mechanism_settings: Iterable[str]) -> str:
    keys = "".join(f"market.{key}, " for key in mechanism_settings)
    return (
        f"Nothing was sold in any hour. Check {keys}the operators' reserves and the replacement "
        "fee against what blocks are worth, and that there are users and requests."
    )


def nobody_pays_royalty(royalty: float) -> str:
    return (
        f"Nothing will be cached: no provider's value weight is above the royalty of {royalty:g}. "
        "Lower market.royalty."
    )


def _starts(world: World) -> dict[str, tuple[str, int | None]]:
    return {shown_path(path): (own.start, own.hour_of_day) for path, own in world.clocks.items()}


def _unused_keys(scenario: Scenario, world: World) -> Iterator[str]:
    for (name, file_key), replaced in FILE_KEYS.items():
        section = getattr(scenario, name)
        has_file = getattr(section, file_key) is not None
        for key in replaced if has_file else READING_KEYS[name]:
            default = type(section).model_fields[key].get_default(call_default_factory=True)
            if key in section.model_fields_set and getattr(section, key) != default:
                link = "with" if has_file else "without"
                yield f"{name}.{key} has no effect {link} {name}.{file_key}."
    if not world.has_map and scenario.network.model_fields_set & {"layout", "stations", "overlap"}:
        yield "network.stations and its layout have no effect, since the log names its stations."
    if scenario.network.subscribers and scenario.network.roaming:
        yield "network.subscribers has no effect without network.roaming = false."
    tableless = (g for g, name in world.own_tables(scenario) if name not in getattr(scenario, g))
    for group in dict.fromkeys(tableless):
        if "default" in getattr(scenario, group):
            yield (
                f"A file names a party 'default', and [{group}.default] also covers all who have "
                "no table. To set that party alone, rename it or give the others tables."
            )
    sites, contents = world.inputs.sites, world.inputs.contents
    if sites and sites.zones and scenario.network.zone_size:
        yield "network.zone_size has no effect, since the sites name their zones."
    if contents and contents.stations and scenario.catalogue.locality:
        yield "catalogue.locality has no effect, since the catalogue says where requests were made."
    if sites and None not in sites.operators and scenario.network.operators > Network().operators:
        yield "network.operators has no effect, since every site names its operator."
    if contents and (contents.provider >= 0).all():
        keys = [
            join_key(("providers", n, "share"))
            for n, t in scenario.providers.items()
            if t.share != 1
        ]
        if scenario.catalogue.providers != Catalogue().providers:
            keys.append("catalogue.providers")
        yield from (f"{key} has no effect, since every content names its provider." for key in keys)


def _coverage(world: World) -> Iterator[str]:
    demand, points = world.demand, world.inputs.points
    if isinstance(demand, PointDemand) and points and demand.uncovered_points:
        yield (
            f"{shown_path(points.source.path)}: {demand.covered_users:,.0f} of "
            f"{points.users.sum():,.0f} counted users are covered. Left out: "
            f"{demand.uncovered_points:,} of {len(points.xy_m):,} positions, which no station "
            "reaches."
        )
        if not demand.covered_users:
            yield (
                "No user is covered. Check that the points and the sites are of one place, that "
                "neither has its coordinates swapped (see `columns`), and network.radius_m."
            )


def _cut_off(world: World) -> Iterator[str]:
    if world.has_users and not world.scenario.network.roaming:
        covered = sum(world.demand.users(hour).sum() for hour in world.sample_hours)
        connected = sum(world.users(hour).sum() for hour in world.sample_hours)
        if connected < 0.9995 * covered:
            yield (
                f"With no roaming, about {1 - connected / covered:.1%} of the covered users are "
                "left out, because no station of their own operator reaches them."
            )


def _without_users(world: World) -> Iterator[str]:
    """A log's requests that come where `[demand]` has nobody to make them. Many are refused."""
    contents = world.inputs.contents
    if not (contents and world.is_log and world.has_users):
        return
    trace, left_out, asked = contents.trace, 0.0, 0.0
    for hour in range(1, world.hours + 1):
        rows, is_empty = trace.rows(hour), world.sum_by_zone(world.users(hour)) == 0
        asked += (amounts := trace.amounts(rows)).sum()
        if trace.station is not None and is_empty.any():
            left_out += amounts[is_empty[world.station_zone[trace.station[rows]]]].sum()
        elif is_empty.all():
            left_out += amounts.sum()
    message = (
        f"{shown_path(contents.source.path)}: {_amount(left_out)} of {_amount(asked)} requests "
        f"find no users in their {'zone' if world.counts_by_zone else 'map'} in their hour, and "
        "are left out. To play them all, remove [demand], or give every station users in every hour"
    )
    if left_out > world.scenario.catalogue.max_left_out * asked:
        raise InputError(f"{message}. To allow it, raise catalogue.max_left_out.")
    if left_out:
        yield f"{message}."


def _amount(requests: float) -> str:
    return f"{requests:,.0f}" if requests >= 100 else f"{requests:.3g}"


def no_room(slots: np.ndarray, block_gb: float) -> Iterator[str]:
    if not slots.any():
        yield (
            f"No station has room for a block of {block_gb:g} GB, so nothing is cached. Raise "
            "network.capacity_gb or lower market.block_gb."
        )


def contest(world: World, slots: np.ndarray, block_gb: float, blocks: int) -> Iterator[str]:
    """Warnings that these slots and blocks leave nothing to compete for."""
    if not slots.any():
        yield from no_room(slots, block_gb)
    elif blocks <= slots[slots > 0].min():
        yield (
            f"There is no contest: the whole catalogue ({world.catalogue_gb:,.4g} GB in {blocks:,} "
            "blocks) fits in every cache. Lower network.capacity_gb, and market.block_gb with it."
        )
    elif blocks <= len(world.provider_names) and world.catalogue_gb < block_gb:
        yield (
            f"The whole catalogue ({world.catalogue_gb:,.4g} GB) is smaller than one block. Lower "
            "market.block_gb and network.capacity_gb."
        )


def _delays(world: World) -> Iterator[str]:
    delays = np.array([world.traffic(hour).no_cache_delay_ms for hour in world.sample_hours])
    if np.isnan(delays).all():
        return
    mean, (low, high) = np.nanmean(delays), PLAUSIBLE_DELAY_MS
    if not low <= mean <= high:
        shown = f"{mean:,.0f}" if mean > high else f"{mean:.2g}"
        fix = "Scale delay.backhaul_ms, delay.downlink_ms or demand.scale to the city."
        if world.scenario.delay.backhaul == "shared":
            fix += (
                " Backhaul delay grows with every user on the map, unless you set "
                'delay.backhaul = "station".'
            )
        yield f"The delay without caching is about {shown} ms, which is implausible. {fix}"
