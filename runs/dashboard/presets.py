"""Ready-made scenarios. Each has one point to make, and opens on the view that shows it."""

from dataclasses import replace
from typing import NamedTuple

from market.config.scenario import Scenario
from market.world.world import World
from runs.dashboard.editable_scenario import TRUTHFUL, EditableScenario, files_of

WHO_GAINS, MARKET = "Who gains", "Market"  # the views on which a preset may open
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
_SCALE, _SPREAD = ("catalogue", "scale"), ("catalogue", "value_spread")


class Preset(NamedTuple):
    scenario: EditableScenario
    point: str = ""  # what to look for. It states no result, since the world may be the user's
    view: str = WHO_GAINS
    hours_per_redraw: int = 1


def presets(start: Scenario, current: Scenario, world: World) -> dict[str, Preset]:
    """The presets by name. `world` is that of `current`."""
    paper = Scenario.from_dict({"seed": current.seed})
    origin = start if files_of(start) == files_of(current) else paper
    honest = _lasting(_on_the_map_of(current, origin, world), _DAY, world)
    first, with_fees = world.provider_names[0], honest.sold_by("entry_fee")
    cartel = {"members": world.provider_names, "strategy": "divide", "covert": True}
    offered = {
        "Your scenario": Preset(EditableScenario.of(start)),
        "The paper's day": Preset(EditableScenario.of(paper)),
        "One shader": Preset(
            honest.bid_by(_SHADE, first),
            f"{first} bids half of what storage is worth to it, under the paper's auction.",
        ),
        "The best liar": Preset(
            honest.bid_by(_BEST_LIE, first),
            f"{first} bids almost nothing in the early rounds, while prices are high, and nearly "
            "its values in the last. `cachemarket incentives` found these bids on the paper's "
            "day; run it to find the best for another scenario.",
        ),
        "Everyone shades": Preset(
            honest.bid_by(_SHADE),
            "Every provider bids half of what storage is worth to it, under the paper's auction.",
        ),
        "Learners": Preset(
            _lasting(honest, 10 * _DAY, world).bid_by({"strategy": "ucb"}),
            "Each provider tries shading factors, and keeps to those that have paid it best. Watch "
            "where the factors settle, and what becomes of revenue.",
            MARKET,
            hours_per_redraw=11,
        ),
        "Truthful bundles": Preset(
            honest.sold_by("bundles").bid_by(_SHADE, first),
            f"{first} bids half its values, as in One shader. But here each provider pays the harm "
            "that it does the others, so that the truth is its best bid.",
        ),
        "Entry fees": Preset(
            replace(with_fees.with_value(_SPREAD, 0.25), twin_mechanism="bundles"),
            "Bundles with a fee for taking part, against bundles with none. Providers value "
            "storage differently, in private, and one that values it little may be priced out.",
        ),
        "A cartel": Preset(
            with_fees.with_value(("rings", "cartel"), cartel),
            "All providers agree in secret to divide the lots, so that no lot has a second bid. "
            "See what is left to the operators. Then set Mechanism to `royalty`, which also "
            "charges for the delay that was saved, whatever anyone bids.",
        ),
        "Market against LRU": _against_lru(honest, world),
    }
    if start.to_dict() | {"seed": current.seed} == paper.to_dict():
        del offered["Your scenario"]
    return offered


def _against_lru(edited: EditableScenario, world: World) -> Preset:
    """The market may not see the coming hour, and LRU is given time to fill its caches."""
    warmup = max(edited.value(("warmup_hours",)), min(3, edited.value(("hours",)) // 4))
    edited = _lasting(edited.with_value(("warmup_hours",), warmup), _DAY, world)
    edited = edited.with_value(("forecasts",), {"default": {"method": "last_hour"}})
    point = (
        "Truthful providers, who expect each hour to be like the last, against stations that keep "
        "whatever was asked for most recently (`lru`), at no charge. Providers who shaded "
        "would pay the operators less."
    )
    if not world.inputs.contents:
        # On the paper's day this moves LRU's hit ratio by 0.002, and makes it ten times as quick.
        edited = edited.with_value(_SCALE, edited.value(_SCALE) / 10)
        point += " Requests are cut to a tenth, since `lru` plays them one by one."
    return Preset(replace(edited, twin_mechanism="lru"), point)


def _on_the_map_of(current: Scenario, origin: Scenario, world: World) -> EditableScenario:
    """The paper's auction with nobody strategic, among the current stations, users and contents.

    Whatever a preset may change is as in `origin`, so that none leaves anything for the next.
    """
    first, edited = EditableScenario.of(origin), EditableScenario.of(current)
    for key in ("warmup_hours", "forecasts", "market"):
        edited = edited.with_value((key,), first.tables.get(key))
    for setting in (_SCALE, _SPREAD):
        edited = edited.with_value(setting, first.value(setting))
    edited = edited.with_value(("market", "block_gb"), current.market.block_gb)
    edited = edited.with_value(("operators",), None).with_only_providers(world.provider_names)
    return edited.bid_by(TRUTHFUL).sold_by("matching")


def _lasting(edited: EditableScenario, hours: int, world: World) -> EditableScenario:
    """With so many hours after the warm-up, or as many as the files have."""
    in_files = [clock.hours for clock in world.clocks.values()]
    return edited.with_value(("hours",), min([edited.value(("warmup_hours",)) + hours, *in_files]))
