"""The defaults that depend on a scenario's files. A value that the user gives always wins.

A *log* is a catalogue with a row for each request, or with counts of all users' requests.
"""

import numpy as np

from market.config.scenario import DAILY_USERS_PER_KM2, ForecastTable, Scenario
from market.errors import InputError, shown_path
from market.inputs import Inputs

HOURS_IN_A_DAY = 24
_LOG_DELAYS = {"downlink_base_ms": 20.0, "backhaul_base_ms": 60.0}
SLOTS_IN_A_CACHE = 50


def is_log(scenario: Scenario, inputs: Inputs) -> bool:
    if inputs.contents is None:
        return False
    if "volume" in scenario.catalogue.model_fields_set:
        return scenario.catalogue.volume == "total"
    return inputs.contents.counts_all_users


def has_users(scenario: Scenario, inputs: Inputs) -> bool:
    """A log needs no users, and has none unless the scenario has a `[demand]`."""
    return bool(scenario.demand.model_fields_set) or not is_log(scenario, inputs)


def with_world_defaults(scenario: Scenario, inputs: Inputs) -> Scenario:
    """The scenario with the hours, network, users and delays that its files call for."""
    network, demand, catalogue = scenario.network, scenario.demand, scenario.catalogue
    delay, clock = scenario.delay, inputs.contents.clock if inputs.contents else None
    if is_log(scenario, inputs):
        catalogue = catalogue.assuming(volume="total")
        if inputs.sites or unmapped_stations(scenario, inputs):
            network = network.assuming(operators=1)
    if not has_users(scenario, inputs):
        delay = delay.assuming(**_LOG_DELAYS, downlink_ms=0.0, backhaul_ms=0.0)
        if delay.downlink_ms or delay.backhaul_ms:
            link = "downlink" if delay.downlink_ms else "backhaul"
            raise InputError(
                f"delay.{link}_ms is a delay for each user, and a log with no [demand] has no "
                f"users. Give a steady delay in delay.{link}_base_ms, or users in [demand]."
            )
    if clock and clock.hour_of_day:
        profile = np.roll(DAILY_USERS_PER_KM2, -clock.hour_of_day).tolist()
        demand = demand.assuming(users_per_km2=profile)
    tables = {"network": network, "demand": demand, "catalogue": catalogue, "delay": delay}
    return scenario.holding(**tables, hours=_hours(scenario, inputs))


def with_market_defaults(
    scenario: Scenario, of_world: Scenario, inputs: Inputs, capacity_gb: np.ndarray
) -> Scenario:
    """The scenario with the defaults `of_world`, and the block size and forecasts for a log."""
    keys = ("hours", "network", "demand", "catalogue", "delay")
    tables = {key: getattr(of_world, key) for key in keys}
    if is_log(scenario, inputs) and capacity_gb.any():
        usual_gb = np.median(capacity_gb) or np.median(capacity_gb[capacity_gb > 0])
        tables["market"] = scenario.market.assuming(block_gb=float(usual_gb) / SLOTS_IN_A_CACHE)
    if is_log(scenario, inputs) and inputs.contents and inputs.contents.clock:
        default = scenario.forecasts.get("default", ForecastTable()).assuming(method="pooled")
        tables["forecasts"] = scenario.forecasts | {"default": default}
    return scenario.holding(**tables)


def unmapped_stations(scenario: Scenario, inputs: Inputs) -> list[str]:
    """The stations of a scenario that has no map: those that its file names, or else one."""
    contents, network = inputs.contents, scenario.network
    if inputs.sites or contents is None:
        return []
    is_laid_out = bool(network.model_fields_set & {"layout", "stations", "overlap"})
    if contents.stations:
        generated = [f"s{number}" for number in range(1, network.stations + 1)]
        return [] if is_laid_out and contents.stations == generated else contents.stations
    return [] if is_laid_out or has_users(scenario, inputs) else ["s1"]


def hours_late_for_users(scenario: Scenario, inputs: Inputs) -> int:
    """A file of users that holds one day is entered at the catalogue's time of day."""
    users, requests = (table.clock if table else None for table in (inputs.points, inputs.contents))
    if not (users and requests and users.hours == HOURS_IN_A_DAY) or scenario.demand.start:
        return 0
    if users.hour_of_day is None or requests.hour_of_day is None:
        return 0
    return (requests.hour_of_day - users.hour_of_day) % HOURS_IN_A_DAY


def _hours(scenario: Scenario, inputs: Inputs) -> int:
    """As many as the catalogue has, if the users last. A file of users with one day repeats."""
    hours, is_given = scenario.hours, "hours" in scenario.model_fields_set
    contents, points = inputs.contents, inputs.points
    if contents and not is_given and contents.clock:
        hours = contents.clock.hours
    elif contents and not is_given and contents.counts_all_users and is_log(scenario, inputs):
        hours = 1
    for table in (contents, points):
        if not (table and table.clock) or table.clock.hours >= hours:
            continue
        if table is points and table.clock.hours == HOURS_IN_A_DAY:
            continue
        has = f"{shown_path(table.source.path)} has only {table.clock.hours}"
        if is_given:
            raise InputError(
                f"hours = {hours}, but {has} from {table.clock.start}. Lower hours, or leave it "
                "unset and the run shortens to fit."
            )
        hours = table.clock.hours
        if contents and contents.clock and is_log(scenario, inputs):
            trace = contents.trace
            late = trace.amounts(slice(trace.hour_start[hours], None)).sum() / trace.amounts().sum()
            if late > scenario.catalogue.max_left_out:
                raise InputError(
                    f"{has} hours of users, so {late:.0%} of the log's requests would be left "
                    f"out. Give users for one day or for all {trace.hours} hours, or set "
                    f"hours = {hours} to play only those."
                )
    return hours
