"""Ready-made scenarios. Each has one point to make, and opens on the view that shows it."""

from dataclasses import replace
from typing import Any, NamedTuple

from market.config.scenario import Market, Scenario
from market.config.settings import Key
from market.world.world import World
from runs.dashboard.editable_scenario import EditableScenario, files_of

# The views on which a preset may open.
WHO_GAINS, MARKET, LEASES = "Who gains", "Market", "Leases"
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
_HOURS, _WARMUP, _FORECASTS = ("hours",), ("warmup_hours",), ("forecasts",)
_LEASES, _ZONE_SIZE = ("leases",), ("network", "zone_size")
# What presets may set, or drop with a change of mechanism, beside strategies and the mechanism.
_SET_BY_PRESETS = [_HOURS, _WARMUP, _FORECASTS, _SCALE, _SPREAD, _LEASES, _ZONE_SIZE]
_SET_BY_PRESETS += [("market", key) for key in Market.model_fields if key != "mechanism"]


class Preset(NamedTuple):
    scenario: EditableScenario
    point: str = ""  # what to look for. It states no result, since the world may be the user's
    view: str = WHO_GAINS
    hours_per_frame: int = 1
    starts_afresh: bool = False  # with nothing that was typed


class _Base(NamedTuple):
    """The world on which presets are set, and the keys that the user has typed in it."""

    world: World
    typed: frozenset[Key]

    def suggest(self, edited: EditableScenario, key: Key, value: Any) -> EditableScenario:
        """With a setting that gives way to whatever the user has typed for it."""
        is_typed = any(typed[: len(key)] == key for typed in self.typed)
        return edited if is_typed else edited.with_value(key, value)

    @property
    def has_own_hours(self) -> bool:
        return bool(self.world.clocks) or self.world.is_log or _HOURS in self.typed

    def lasting(self, edited: EditableScenario, hours: int) -> EditableScenario:
        """With so many hours after the warm-up, unless the files or the user have set them."""
        if self.has_own_hours:
            return edited
        return edited.with_value(_HOURS, (edited.value(_WARMUP) or 0) + hours)


def presets(
    start: Scenario, current: EditableScenario, typed: frozenset[Key], world: World
) -> dict[str, Preset]:
    """The presets by name. `world` is that of `current`, in which some keys were `typed`."""
    paper, base = Scenario.from_dict({"seed": current.value(("seed",))}), _Base(world, typed)
    origin = start if files_of(start) == files_of(current.checked()) else paper
    honest = base.lasting(_honest_auction(current, EditableScenario.of(origin), base), _DAY)
    first, with_fees = world.provider_names[0], honest.sold_by("entry_fee")
    cartel = {"members": world.provider_names, "strategy": "divide", "covert": True}
    offered = {
        "Your scenario": Preset(EditableScenario.of(start), starts_afresh=True),
        "The paper's day": Preset(EditableScenario.of(paper), starts_afresh=True),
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
            base.lasting(honest, 10 * _DAY).bid_by({"strategy": "ucb"}),
            "Each provider tries shading factors, and keeps to those that have paid it best. Watch "
            "where the factors settle, and what becomes of revenue.",
            MARKET,
            hours_per_frame=12,
        ),
        "Truthful bundles": Preset(
            honest.sold_by("bundles").bid_by(_SHADE, first),
            f"{first} bids half its values, as in One shader. But here each provider pays the harm "
            "that it does the others, so that the truth is its best bid.",
        ),
        "Entry fees": Preset(
            replace(base.suggest(with_fees, _SPREAD, 0.25), twin_mechanism="bundles"),
            "Bundles with a fee for taking part, against bundles with none. Providers value "
            "storage differently, in private, and one that values it little may be priced out.",
        ),
        "A cartel": Preset(
            with_fees.with_value(("rings", "cartel"), cartel),
            "All providers agree in secret to divide the lots, so that no lot has a second bid. "
            "See what is left to the operators. Then set Mechanism to `royalty`, which also "
            "charges for the delay that was saved, whatever anyone bids.",
        ),
        "Market against LRU": _against_lru(honest, base),
        "Leases against one cache": _leases(honest, base),
    }
    if start.to_dict() | {"seed": paper.seed} == paper.to_dict():
        del offered["Your scenario"]
    return offered


def _against_lru(edited: EditableScenario, base: _Base) -> Preset:
    """The market may not see the coming hour, and LRU is given time to fill its caches."""
    warmup = max(edited.value(_WARMUP) or 0, min(3, base.world.hours // 4))
    edited = base.lasting(base.suggest(edited, _WARMUP, warmup), _DAY)
    if not (base.world.is_log and base.world.clocks):  # whose forecasts use only the past anyway
        edited = edited.with_value(_FORECASTS, {"default": {"method": "last_hour"}})
    point = (
        "Truthful providers, who plan each hour from the requests before it, against stations that "
        "keep whatever was asked for most recently (`lru`), at no charge. Providers who shaded "
        "would pay the operators less."
    )
    edited = replace(edited.with_value(_LEASES, None), twin_mechanism="lru")
    return _with_fewer_requests(Preset(edited, point), base)


def _leases(edited: EditableScenario, base: _Base) -> Preset:
    """The first lease is sold before anyone has seen a request, so it is the warm-up.

    Leases last a day where they can, since a night's lease would be valued by the evening before.
    """
    hours = base.world.hours if base.has_own_hours else 4 * _DAY
    term = edited.value((*_LEASES, "hours")) or min(_DAY, max(1, hours // 4))
    edited = edited.with_value((*_LEASES, "hours"), term).with_value(_ZONE_SIZE, None)
    warmup = max(edited.value(_WARMUP) or 0, min(term, hours // 2))
    edited = base.lasting(base.suggest(edited, _WARMUP, warmup), 2 * _DAY).sold_by("bundles")
    scenario = edited.checked()
    if len({scenario.provider(name).value_weight for name in base.world.provider_names}) == 1:
        edited = base.suggest(edited, _SPREAD, scenario.catalogue.value_spread or 0.5)
    point = (
        "Providers, who value delay differently, lease slots and run their own slices. The twin "
        "has one free cache for all. The view Leases shows why the slots went where they did. In "
        "Who gains, “Both sides together” shows which is worth more."
    )
    edited = replace(edited, twin_mechanism=scenario.provider("default").eviction)
    return _with_fewer_requests(Preset(edited, point, LEASES), base)


def _with_fewer_requests(preset: Preset, base: _Base) -> Preset:
    """On the paper's day a tenth moves LRU's hit ratio by 0.002, and is ten times as quick."""
    if base.world.inputs.contents or _SCALE in base.typed:
        return preset
    scale = preset.scenario.checked().catalogue.scale / 10
    point = f"{preset.point} Requests are cut to a tenth, since caches play them one by one."
    return preset._replace(scenario=preset.scenario.with_value(_SCALE, scale), point=point)


def _honest_auction(
    current: EditableScenario, origin: EditableScenario, base: _Base
) -> EditableScenario:
    """The paper's auction with nobody strategic, among the current stations, users and contents.

    What a preset may set is as typed, or else as in `origin`, so none leaves anything for the next.
    """
    edited = replace(current, twin_mechanism=None).sold_by("matching")
    for key in _SET_BY_PRESETS + [(*at, "eviction") for at in origin.places("providers")]:
        edited = base.suggest(edited, key, origin.value(key))
    return edited.with_only_providers(base.world.provider_names).played_honestly()
