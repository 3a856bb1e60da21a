"""Ready-made scenarios. Each has one point to make, and opens on the view that shows it."""

from collections.abc import Callable
from typing import Any, NamedTuple

from market.config.scenario import FILE_KEYS, Scenario
from market.world.world import World
from runs.dashboard.editable_scenario import EditableScenario
from runs.dashboard.variants import TRUTHFUL, all_playing, one_playing, sold_by

WHO_GAINS, MARKET, MAP, AUCTION, DOWNLOAD = (
    "Who gains",
    "Market",
    "Map",
    "Inside an auction",
    "Download",
)
_SHADE = {"strategy": "shade", "factor": 0.5}
# Found by `cachemarket incentives` on the paper's day, for one provider among truthful rivals.
_BEST_LIE = {
    "strategy": "shading_curve",
    "factor": 0.387,
    "by_round": [0.0332, 0.0239, 0.0777, 2.8, 30.7],
    "by_value": [-0.709, 1.86],
    "by_rank": [-0.22, -0.819],
    "by_lot": [0.367, 0.719],
    "ceiling": 0.932,
}
_DAY = 24


class Preset(NamedTuple):
    scenario: Scenario
    point: str = ""  # what to look for. It states no result, since the world may be the user's
    view: str = WHO_GAINS
    twin_mechanism: str | None = None
    hours_per_redraw: int = 1


def files_of(scenario: Scenario) -> dict[tuple[str, str], str]:
    """The path of each file that a scenario names, by its key."""
    paths = {(table, key): getattr(getattr(scenario, table), key) for table, key in FILE_KEYS}
    return {key: path for key, path in paths.items() if path}


def presets(start: Scenario, current: Scenario, world: World) -> dict[str, Callable[[], Preset]]:
    """For each preset's name, a function that makes it. `world` is that of `current`."""
    paper = Scenario.from_dict({"seed": current.seed})
    first = world.provider_names[0]

    def honest(days: int = 1) -> Scenario:
        origin = start if files_of(start) == files_of(current) else paper
        return _lasting(_on_the_map_of(current, origin, world), days * _DAY, world)

    offered = {
        "Your scenario": lambda: Preset(start),
        "The paper's day": lambda: Preset(paper),
        "One shader": lambda: Preset(
            one_playing(honest(), first, _SHADE),
            f"{first} bids half of what storage is worth to it, under the paper's auction.",
        ),
        "The best liar": lambda: Preset(
            one_playing(honest(), first, _BEST_LIE),
            f"{first} bids almost nothing in the early rounds, while prices are high, and nearly "
            "its values in the last. `cachemarket incentives` found these bids on the paper's "
            "day; run it to find the best for another scenario.",
        ),
        "Everyone shades": lambda: Preset(
            all_playing(honest(), _SHADE),
            "Every provider bids half of what storage is worth to it, under the paper's auction.",
        ),
        "Learners": lambda: Preset(
            all_playing(honest(10), {"strategy": "ucb"}),
            "Each provider tries shading factors, and keeps to those that have paid it best. Watch "
            "where the factors settle, and what becomes of revenue.",
            MARKET,
            hours_per_redraw=11,
        ),
        "Truthful bundles": lambda: Preset(
            one_playing(sold_by(honest(), "bundles"), first, _SHADE),
            f"{first} bids half its values, as in One shader. But here each provider pays the harm "
            "that it does the others, so that the truth is its best bid.",
        ),
        "Entry fees": lambda: Preset(
            sold_by(honest(), "entry_fee").with_settings({"catalogue.value_spread": 0.25}),
            "Bundles with a fee for taking part, against bundles with none. Providers value "
            "storage differently, in private, and one that values it little may be priced out.",
            twin_mechanism="bundles",
        ),
        "Market against LRU": lambda: _against_lru(honest(), world),
    }
    if start.to_dict() | {"seed": current.seed} == paper.to_dict():
        del offered["Your scenario"]
    return offered


def _against_lru(scenario: Scenario, world: World) -> Preset:
    """The market may not see the coming hour, and LRU is given time to fill its caches."""
    warmup = max(scenario.warmup_hours, min(3, scenario.hours // 4))
    fair: dict[str, Any] = {"warmup_hours": warmup}
    fair["forecasts"] = {"default": {"method": "last_hour"}}
    point = (
        "Truthful providers, who expect each hour to be like the last, against stations that keep "
        "whatever was asked for most recently (`lru`), at no charge. Providers who shaded "
        "would pay the operators less."
    )
    if not scenario.catalogue.file:
        # On the paper's day this moves LRU's hit ratio by 0.002, and makes it ten times as quick.
        fair["catalogue.scale"] = scenario.catalogue.scale / 10
        point += " Requests are cut to a tenth, since `lru` plays them one by one."
    return Preset(_lasting(scenario.with_settings(fair), _DAY, world), point, twin_mechanism="lru")


def _on_the_map_of(current: Scenario, origin: Scenario, world: World) -> Scenario:
    """The paper's auction with nobody strategic, among the current stations, users and contents.

    Whatever a preset may change is as in `origin`, so that none leaves anything for the next.
    """
    first, edited = EditableScenario.of(origin), EditableScenario.of(current)
    for key in ("warmup_hours", "forecasts", "market"):
        edited = edited.with_value((key,), first.tables.get(key))
    for key in ("scale", "value_spread"):
        edited = edited.with_value(("catalogue", key), first.tables.get("catalogue", {}).get(key))
    edited = edited.with_value(("market", "block_gb"), current.market.block_gb)
    edited = edited.with_value(("operators",), None).with_only_providers(world.provider_names)
    return sold_by(all_playing(edited.checked(), TRUTHFUL), "matching")


def _lasting(scenario: Scenario, hours: int, world: World) -> Scenario:
    """With so many hours after the warm-up, or as many as the files have."""
    limits = [scenario.warmup_hours + hours, *(clock.hours for clock in world.clocks.values())]
    return scenario.with_settings({"hours": min(limits)})
