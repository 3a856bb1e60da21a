"""What `check` prints: all that can be known of a scenario without running the market."""

import numpy as np
import pandas as pd

from agents.model import CacheMarket
from market.diagnosis import notes
from market.errors import counted, listing
from market.replay.requests import BYTES_PER_GB
from market.results.accounts import HOURS_IN_A_MONTH
from market.trace import WHOLE
from market.world.world import World
from runs.text import columns, money_unit, number, printable

_MOST_HOURS = 168  # that `check` looks at, unless a file has more


def world_summary(model: CacheMarket) -> str:
    """What was read from files, then the facts of the network, the contents and the money."""
    world, warmup = model.world, model.settings.warmup_hours
    hours = range(1, (world.hours if world.clocks else min(world.hours, _MOST_HOURS)) + 1)
    requests, asked_gb = np.mean([_requests(world, hour) for hour in hours], axis=0).tolist()
    facts = _network_facts(world) | _user_facts(world, hours) | _zone_facts(model)
    facts["Requests an hour"] = (
        f"{number(round(requests, 2))}, for {number(asked_gb)} GB, as means over "
        f"{'the first' if len(hours) < world.hours else 'the'} {counted(len(hours), 'hour')}"
    )
    facts |= _content_facts(model) | _money_facts(model, asked_gb)
    facts["Hours"] = f"{world.hours:,}"
    if warmup:
        facts["Hours"] += f", with {warmup:,} of warm-up among them"
    if model.assumed:
        facts["Assumed"] = "; ".join(model.assumed)
    return "\n".join([*map(printable, notes(world)), columns(list(facts.items()))])


def _requests(world: World, number: int) -> np.ndarray:
    """An hour's requests and their GB."""
    if world.plays_trace and world.inputs.contents:  # popularity would take long on a large log
        trace = world.inputs.contents.trace
        rows = trace.rows(number)
        sent_gb = world.catalogue.first_size_gb[trace.content[rows]]
        if trace.sent_bytes is not None:
            sent = trace.sent_bytes[rows]
            sent_gb = np.where(sent == WHOLE, sent_gb, sent / BYTES_PER_GB)
        if trace.count is not None:
            sent_gb = sent_gb * trace.count[rows]
        return world.request_weight * np.array([trace.amounts(rows).sum(), sent_gb.sum()])
    hour = world.hour(number)
    by_each_user = [(s.popularity.sum(), s.popularity @ s.size_gb) for s in hour.shelves]
    return hour.traffic.users * np.sum(by_each_user, axis=0)


def _network_facts(world: World) -> dict[str, str]:
    discs, size = world.discs, f"{_span(world.capacity_gb)} GB"
    counts = np.bincount(world.station_operator, minlength=len(world.operator_names))
    owned = zip(world.operator_names, counts, strict=True)
    facts = {
        "Stations": f"{len(discs):,}, with {size} and no positions",
        "Operators": listing(f"{name} ({count:,})" for name, count in owned),
    }
    if world.has_map:
        facts["Stations"] = f"{len(discs):,}, with a radius of {_span(discs.radius_m)} m and {size}"
        facts["Coverage"] = (
            f"{discs.region_m2.sum() / 1e6:.4g} km² in {len(discs.region_m2):,} regions; "
            f"overlap {discs.overlap:.3f}, and up to {discs.coverage.depth.max()} stations deep"
        )
    return facts


def _user_facts(world: World, hours: range) -> dict[str, str]:
    if not world.has_users:
        return {}
    users, demand = np.array([world.users(hour).sum() for hour in hours]), world.demand
    covered = "all, since they are spread over the covered area"
    if points := world.inputs.points:
        covered = f"{demand.covered_users:,.0f} of {points.users.sum():,.0f} counted"  # type: ignore[union-attr]
    connect = f"any user to any station{' of its zone' if len(world.zones) > 1 else ''}"
    if not world.scenario.network.roaming:
        share = users.sum() / (sum(demand.users(hour).sum() for hour in hours) or 1)
        connect = f"users to their own operator's stations, which reach {share:.0%} of them"
    links = "one for all stations"
    if world.scenario.delay.backhaul == "station":
        links = "one for each station"
    facts = {
        "Users covered": covered,
        "Who can connect": connect,
        "Users an hour": _span(users),
        "Backhaul links": links,
    }
    if users.any():
        busy = world.traffic(hour := int(users.argmax()) + 1)
        miss_ms = busy.no_cache_delay_ms
        hit_ms = miss_ms - busy.scale / busy.money_per_ms / busy.users
        facts["With most users"] = (
            f"in hour {hour} a hit takes {number(hit_ms)} ms and a miss {number(miss_ms)} ms, "
            f"with {number(float(busy.station_users.mean()))} users under the mean station"
        )
    return facts


def _zone_facts(model: CacheMarket) -> dict[str, str]:
    world, facts = model.world, {}
    if len(world.zones) > 1:
        sizes = np.bincount(world.station_zone)
        tastes = "the same in all; see catalogue.locality"
        if world.counts_by_zone:
            tastes = "each zone's own, from the stations in the catalogue"
        elif world.locality:
            tastes = f"drawn for each zone, with locality {world.scenario.catalogue.locality:g}"
        facts["Zones"] = (
            f"{len(sizes):,}, each with its own market and {_span(sizes)} of the stations: "
            f"{listing(world.zone_names, 5)}"
        )
        facts["Tastes"] = tastes
    if len(model.districts) > len(world.zones):
        facts["Districts"] = f"{len(model.districts):,}"
    return facts


def _content_facts(model: CacheMarket) -> dict[str, str]:
    world, block_gb = model.world, model.auctioneer.block_gb
    facts = {
        "Contents": f"{world.content_count:,}, {number(world.catalogue_gb)} GB in all",
        "Providers": listing(world.provider_names),
    }
    largest_gb, storage = world.capacity_gb.max(), "whole contents"
    if model.offering.sells_slots:
        slots = world.slots(block_gb)
        largest_gb, storage = slots.max() * block_gb, f"{_span(slots)} slots of {block_gb:g} GB"
    if model.offering.sells_slots and (leases := model.settings.leases):
        rules = (model.settings.provider(name).eviction for name in world.provider_names)
        facts["Leases"] = (
            f"{counted(leases.hours, 'hour')}, run under {listing(dict.fromkeys(rules))}"
        )
    elif model.offering.sells_slots:
        methods = pd.Series(world.provider_names).groupby(
            [provider.method.entry.name for provider in model.providers], sort=False
        )
        facts["Forecasts"] = "; ".join(
            f"{method} ({'all providers' if methods.ngroups == 1 else listing(names, 5)})"
            for method, names in methods
        )
        if len(world.zones) > 1 and "pooled" not in methods.groups:
            facts["Forecasts"] += (
                '. A zone has few requests to go by; forecasts.default.method = "pooled" leans on '
                "the others"
            )
    share = min(1.0, largest_gb / world.catalogue_gb)
    facts["Storage"] = f"{storage} in a station; the largest holds {share:.1%} of the catalogue"
    return facts


def _money_facts(model: CacheMarket, asked_gb: float) -> dict[str, str]:
    world, money, unit = model.world, model.settings.money, money_unit(model.settings)
    if money is None:
        return {"Money": "request-milliseconds saved; a [money] table gives prices and profit"}
    facts = {
        "Money": f"a second saved on a request is worth {money.per_request_second:g} {unit}, and "
        f"a GB of backhaul {money.backhaul_per_gb:g} {unit}"
    }
    by_station = money.storage_per_gb_month * world.capacity_gb
    if not (by_station.any() and model.auctioneer.traits.stores):
        return facts
    costs = zip(world.operator_names, np.bincount(world.station_operator, by_station), strict=True)
    facts["Storage cost"] = (
        f"{number(by_station.sum())} {unit} a month: "
        f"{listing(f'{name} {number(cost)}' for name, cost in costs)}"
    )
    ways, block_gb = [], model.auctioneer.block_gb
    if model.offering.sells_slots and (for_sale_gb := world.slots(block_gb).sum() * block_gb):
        ways.append(
            f"every slot sold at {number(by_station.sum() / for_sale_gb)} {unit} a GB-month"
        )
    if at_stake := money.backhaul_per_gb * asked_gb * HOURS_IN_A_MONTH:
        share = by_station.sum() / at_stake
        if share <= 1:
            ways.append(f"about {share:.1%} of the requested GB kept off the backhaul")
    facts["Break-even"] = ", or ".join(ways) or "never, since savings cannot cover the storage"
    return facts


def _span(values: np.ndarray) -> str:
    low, high = number(float(values.min())), number(float(values.max()))
    return low if low == high else f"{low} to {high}"
