"""What to tell the user about a world before it runs: what was read, and what looks wrong."""

from collections.abc import Iterable, Iterator

import numpy as np

from market.config.file_options import READING_KEYS
from market.config.scenario import FILE_KEYS, Catalogue, Network, Scenario
from market.config.settings import join_key
from market.errors import counted, listing
from market.world.catalogue import rows_of_hour
from market.world.users import PointDemand
from market.world.world import World

PLAUSIBLE_DELAY_MS = (1, 10_000)


def notes(world: World) -> list[str]:
    """What was read, from which columns, and how the clocks line up."""
    lines = [note for table in world.inputs.by_key().values() for note in table.source.notes]
    if world.clocks:
        starts = [f"{start} in {source}" for source, (start, _) in _starts(world).items()]
        lines.append(f"Hour 1 is {'; '.join(starts)}.")
    if world.hours < world.scenario.hours:
        lines.append(f"The run is shortened to {counted(world.hours, 'hour')} to fit its files.")
    return lines


def cautions(scenario: Scenario, world: World) -> list[str]:
    """Reasons why a world may not be what its author expects, whatever market runs in it."""
    lines = [line for table in world.inputs.by_key().values() for line in table.source.warnings]
    lines += [*_unused_keys(scenario, world), *_coverage(world), *_cut_off(world), *_delays(world)]
    lines += _unplayed(world)
    contents, catalogue = world.inputs.contents, scenario.catalogue
    if contents and contents.log and catalogue.volume == "per_user" and catalogue.scale == 1:
        lines.append(
            f"{contents.source.path} is a log, but every user is taken to make all of its "
            'requests. Set catalogue.volume = "total" to take them as they are.'
        )
    times = {source: hour for source, (_, hour) in _starts(world).items() if hour is not None}
    if len(set(times.values())) > 1:
        starts = "; ".join(f"{hour:02}:00 in {source}" for source, hour in times.items())
        lines.append(
            f"The times of day differ: hour 1 is {starts}. Line them up with demand.start or "
            "catalogue.start, or give demand.users_per_km2 from the same hour."
        )
    return lines


def foresight(world: World, providers: list[str]) -> list[str]:
    """A warning if these providers know the coming hour of a file, as no real one could."""
    contents = world.inputs.contents
    if not (providers and contents and contents.clock and world.hours > 1):
        return []
    method = "pooled" if len(world.zones) > 1 else "average"
    return [
        f"Providers ({listing(providers, 5)}) see each hour's requests in {contents.source.path} "
        "before they come, so the caches do better than real ones could. Have them forecast: "
        f'set forecasts.default.method = "{method}" and warmup_hours = 1.'
    ]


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
    starts = {path: (clock.start, clock.hour_of_day) for path, clock in world.clocks.items()}
    if not world.inputs.points and "users_per_km2" not in world.scenario.demand.model_fields_set:
        starts["the daily profile of users"] = ("00:00", 0)
    return starts


def _unused_keys(scenario: Scenario, world: World) -> Iterator[str]:
    for (name, file_key), replaced in FILE_KEYS.items():
        section = getattr(scenario, name)
        has_file = getattr(section, file_key) is not None
        for key in replaced if has_file else READING_KEYS[name]:
            default = type(section).model_fields[key].get_default(call_default_factory=True)
            if getattr(section, key) != default:
                link = "with" if has_file else "without"
                yield f"{name}.{key} has no effect {link} {name}.{file_key}."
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
    if contents and contents.by_station and scenario.catalogue.locality:
        yield "catalogue.locality has no effect, since the catalogue says where requests were made."
    if sites and None not in sites.operators and scenario.network.operators != Network().operators:
        yield "network.operators has no effect, since every site names its operator."
    if contents and None not in contents.providers:
        keys = [
            join_key(("providers", n, "share"))
            for n, t in scenario.providers.items()
            if t.share != 1
        ]
        keys += ["catalogue.providers"] * (scenario.catalogue.providers != Catalogue().providers)
        yield from (f"{key} has no effect, since every content names its provider." for key in keys)


def _coverage(world: World) -> Iterator[str]:
    demand, points = world.demand, world.inputs.points
    if isinstance(demand, PointDemand) and points and demand.uncovered_points:
        yield (
            f"{points.source.path}: {demand.covered_users:,.0f} of {points.users.sum():,.0f} "
            f"counted users are covered. Left out: {demand.uncovered_points:,} of "
            f"{len(points.xy_m):,} positions, which no station reaches."
        )
        if not demand.covered_users:
            yield (
                "No user is covered. Check that the points and the sites are of one place, that "
                "neither has its coordinates swapped (see `columns`), and network.radius_m."
            )


def _cut_off(world: World) -> Iterator[str]:
    if not world.scenario.network.roaming:
        covered = sum(world.demand.users(hour).sum() for hour in world.sample_hours)
        connected = sum(world.users(hour).sum() for hour in world.sample_hours)
        if connected < 0.9995 * covered:
            yield (
                f"With no roaming, about {1 - connected / covered:.1%} of the covered users are "
                "left out, because no station of their own operator reaches them."
            )


def _unplayed(world: World) -> Iterator[str]:
    """A file's requests that lie past the run's end, or come where there is nobody to make them."""
    contents = world.inputs.contents
    if not contents:
        return
    path, by_hour = contents.source.path, contents.popularity.sum(axis=1)
    is_total = world.scenario.catalogue.volume == "total"
    unit = "requests" if is_total else "requests by each user"
    if contents.clock and (late := by_hour[world.hours :].sum()):
        yield (
            f"{path}: {_amount(late)} of {_amount(by_hour.sum())} {unit} lie past the run's last "
            f"hour, {world.hours:,}, and are not played. The file has {contents.clock.hours:,} "
            "hours; set hours to that, if any file of users has as many."
        )
    left_out, asked, counts = 0.0, 0.0, world.counts_by_station
    for hour in range(1, world.hours + 1) if is_total else ():
        is_empty = world.sum_by_zone(world.users(hour)) == 0
        asked += (in_hour := by_hour[hour - 1 if contents.clock else 0])
        if counts and is_empty.any():
            rows = rows_of_hour(counts, hour)
            zone = world.station_zone[counts.station[rows]]
            left_out += counts.amount[rows][is_empty[zone]].sum()
        elif is_empty.all():
            left_out += in_hour
    if left_out:
        yield (
            f"{path}: {_amount(left_out)} of {_amount(asked)} requests are left out, because their "
            f"{'zone' if counts else 'map'} has no users in their hour. Give every station users "
            "in every hour, with demand.points, or demand.users_per_km2 and demand.noise = false."
        )


def _amount(requests: float) -> str:
    return f"{requests:,.0f}" if requests >= 100 else f"{requests:.3g}"


def contest(world: World, slots: np.ndarray, block_gb: float, blocks: int) -> Iterator[str]:
    """Warnings that these slots and blocks leave nothing to compete for."""
    if not slots.any():
        yield (
            f"No station has room for a block of {block_gb:g} GB, so nothing is cached. Raise "
            "network.capacity_gb or lower market.block_gb."
        )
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
