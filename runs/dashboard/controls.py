"""The settings beside Mesa's buttons. A change starts a new market at hour 0."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import solara

from market.config import limits
from market.config.scenario import RingTable
from market.config.settings import Key
from market.mechanisms import MECHANISMS
from runs.dashboard.class_settings import ClassSetting, can_be_chosen, settings_of
from runs.dashboard.editable_scenario import CLASS_TABLES, EditableScenario
from runs.dashboard.fields import Choice, Fresh, Typed
from runs.dashboard.presets import Preset, presets
from runs.dashboard.rendering import note
from runs.dashboard.tab_state import Field, TabState
from runs.text import money_note

_MARKET = {
    "Block size (GB)": "block_gb",
    "Replacement price": "replacement_price",
    "District size": "district_size",
    "Bid accuracy": "accuracy",
}
_DELAYS = {
    "Backhaul base (ms)": "backhaul_base_ms",
    "Backhaul per user": "backhaul_ms",
    "Downlink base (ms)": "downlink_base_ms",
    "Downlink per user": "downlink_ms",
}
_MONEY = {
    "Currency": "currency",
    "Per second saved": "per_request_second",
    "Backhaul per GB": "backhaul_per_gb",
    "Storage, GB-month": "storage_per_gb_month",
}
_YES_OR_NO = {True: "yes", False: "no"}
_DEFAULTS = EditableScenario({})


@solara.component
def Presets(tab: TabState) -> None:
    model = tab.model.value

    def open_(name: str, make: Callable[[], Preset]) -> None:
        tab.open_preset(Field(name, "presets"), make())

    with solara.Div(classes=["cm-presets"]):
        for name, make in presets(tab.start.scenario, model.settings, model.world).items():
            choose = partial(open_, name, make)
            solara.Button(name, on_click=choose, small=True, outlined=True, color="primary")


@solara.component
def Settings(tab: TabState) -> None:
    model = tab.model.value
    bidders: dict[Key, str] = {
        ("providers", b.name) if b.ring is None else ("rings", b.ring): b.name
        for b in model.bidders
    }
    operators: dict[Key, str] = {("operators", n): n for n in model.world.operator_names}
    forecasters: dict[Key, str] = {("forecasts", n): n for n in model.world.provider_names}

    with solara.Card("Strategies"):
        _Parties(tab, "Provider", "Bids by", bidders, "All providers")
        _Parties(tab, "Operator", "Sells by", operators, "All operators")
    with solara.Card("Market"), solara.Div(classes=["cm-fields"]):
        _market_fields(tab)
    with solara.Card("World"), solara.Div(classes=["cm-fields"]):
        _world_fields(tab)
    with solara.Card("Forecasts"):
        _Parties(tab, "Forecaster", "Forecasts by", forecasters, "Everyone", opens_on_all=True)
    with solara.Card("Network"), solara.Div(classes=["cm-fields"]):
        _network_fields(tab)
    with solara.Card("Money"), solara.Div(classes=["cm-fields"]):
        _money_fields(tab)


def _market_fields(tab: TabState) -> None:
    model = tab.model.value
    _class_fields(tab, "Mechanism", [("market",)])
    for label, key in _MARKET.items():
        if key not in model.auctioneer.traits.refuses:
            _setting(tab, label, ("market", key))
    field = Field("Twin's mechanism", "twin")
    names = [name for name, entry in MECHANISMS.entries().items() if can_be_chosen(entry)]
    options = {None: "the same"} | {name: name for name in names}
    _choice(tab, field, model.twin_mechanism, options, partial(tab.compare_with, field))


def _world_fields(tab: TabState) -> None:
    model = tab.model.value
    _setting(tab, "Seed", ("seed",))
    field = Field("Hours", ("hours",))
    hours = tab.shown_in(field.group).tables.get("hours", model.world.hours)  # files may have < 24
    _typed(tab, field, hours, lambda typed: tab.in_play.value.with_value(("hours",), typed))
    _setting(tab, "Warm-up hours", ("warmup_hours",))
    contents, field = model.world.inputs.contents, Field("Number of providers", "provider count")
    if not contents or None in contents.providers:
        count = tab.shown_in(field.group).value(("catalogue", "providers"))
        _typed(tab, field, count, partial(_with_provider_count, tab))
    _setting(tab, "Spread of values", ("catalogue", "value_spread"))
    _setting(tab, "Capacity (GB)", ("network", "capacity_gb"))
    if model.world.inputs.sites:
        note("The stations are those of the sites file, with any capacities that it gives.")
    else:
        _option(tab, "Layout", ("network", "layout"), {"hex": "hex", "random": "random"})
        _setting(tab, "Overlap", ("network", "overlap"))


def _network_fields(tab: TabState) -> None:
    _option(tab, "Roaming", ("network", "roaming"), _YES_OR_NO)
    _option(tab, "Backhaul", ("delay", "backhaul"), {"shared": "shared", "station": "by station"})
    for label, key in _DELAYS.items():
        _setting(tab, label, ("delay", key))
    note(
        "Each delay is its base, and so many ms for each user on the link. A hit is spared the "
        "backhaul. With no roaming, users reach only their own operator's stations."
    )


def _money_fields(tab: TabState) -> None:
    field, in_play = Field("Count in", "money"), tab.in_play.value
    has_money = "money" in in_play.tables

    def switch(on: bool) -> None:
        tab.change(field, in_play.with_value(("money",), {} if on else None))

    _choice(tab, field, has_money, {False: "request-ms", True: "a currency"}, switch)
    for label, key in _MONEY.items() if has_money else ():
        _setting(tab, label, ("money", key))
    note(
        "What a provider would pay to save a second on one request, and the operators' costs."
        if has_money
        else money_note(None)
    )


@solara.component
def _Parties(
    tab: TabState,
    noun: str,
    verb: str,
    names: dict[Key, str],
    all_of_them: str,
    opens_on_all: bool = False,
) -> None:
    """The strategy or forecaster of one party, or of all of them."""
    first = next(iter(names))
    group = "providers" if first[0] == "rings" else first[0]
    everyone = (group,)
    chosen, choose = solara.use_state(everyone if opens_on_all else first)
    chosen = chosen if chosen in names or chosen == everyone else first
    in_play, places = tab.in_play.value, [chosen]
    if chosen == everyone:
        # The default table covers those with none of their own, and any who are added later.
        places = [at for at in names if at[1] in in_play.tables.get(at[0], {})]
        if len(places) < len(names):
            places.append((group, "default"))
    with solara.Div(classes=["cm-fields"]):
        Choice(noun, chosen, {everyone: all_of_them} | names, choose)
        _class_fields(tab, verb, places)
        for key in RingTable.switches if chosen[0] == "rings" else ():
            if key not in in_play.entry(chosen).fields:
                _ring_switch(tab, (*chosen, key))


def _ring_switch(tab: TabState, key: Key) -> None:
    field, in_play = Field(key[-1].capitalize(), key), tab.in_play.value

    def switch(on: bool) -> None:
        tab.change(field, in_play.with_value(key, on or None))

    _choice(tab, field, in_play.table(key[:-1]).get(key[-1], False), _YES_OR_NO, switch)


def _class_fields(tab: TabState, label: str, places: list[Key]) -> None:
    """The class that these tables name, and its settings, if they all agree."""
    kind, group = CLASS_TABLES[places[0][0]], tuple(places)
    shown, field = tab.shown_in(group), Field(label, group)
    chosen, *others = (shown.chosen_class(at) for at in places)
    entry = shown.entry(places[0]) if all(other == chosen for other in others) else None

    def choose(name: str) -> None:
        in_play = tab.in_play.value
        is_back = all(in_play.entry(at).name == name for at in places) and shown is not in_play
        tab.change(field, in_play if is_back else in_play.with_class(places, {kind.key: name}))

    def with_setting(name: str, value: Any) -> EditableScenario:
        given = {k: v for k, v in (chosen | {name: value}).items() if v is not None}
        return shown.with_class(places, given)

    offered = [e for e in kind.registry.entries().values() if e is entry or can_be_chosen(e)]
    # A class that lacks a setting stays on show, marked, so that the setting can be typed.
    waits = shown.entry(places[0]) is not tab.in_play.value.entry(places[0])
    names = {e.name: e.name for e in offered}
    Choice(label, entry and entry.name, names, choose, waits or _is_refused(tab, field))
    for setting in settings_of(entry) if entry else ():
        value = chosen.get(setting.name, setting.default)
        edit = partial(with_setting, setting.name)
        _class_setting(tab, Field(setting.name, group), setting, value, edit)
    note(entry.summary.replace("`", "") if entry else "They differ. Choose one for all.")


def _class_setting(
    tab: TabState,
    field: Field,
    setting: ClassSetting,
    value: Any,
    edit: Callable[[Any], EditableScenario],
) -> None:
    if not setting.editable:
        Typed(field.label, value, lambda _: None, disabled=True).key(f"fixed {field.label}")
    elif isinstance(value, bool):
        _choice(tab, field, value, _YES_OR_NO, lambda on: tab.change(field, edit(on)))
    else:
        _typed(tab, field, value, edit, optional=setting.default is None and not setting.required)


def _setting(tab: TabState, label: str, key: Key) -> None:
    """A field for one key of the scenario. An unset seed would be random, so it is not optional."""
    optional = _DEFAULTS.value(key) is None and key != ("seed",)
    value = tab.shown_in(key).value(key)
    _typed(tab, Field(label, key), value, lambda v: tab.in_play.value.with_value(key, v), optional)


def _option(tab: TabState, label: str, key: Key, options: Mapping[Any, str]) -> None:
    field = Field(label, key)

    def choose(value: Any) -> None:
        tab.change(field, tab.in_play.value.with_value(key, value))

    _choice(tab, field, tab.in_play.value.value(key), options, choose)


def _typed(
    tab: TabState,
    field: Field,
    value: Any,
    edit: Callable[[Any], EditableScenario],
    optional: bool = False,
) -> None:
    def take(typed: Any) -> None:
        if typed is None and not optional:
            tab.tell(f"{field.label} cannot be empty, so it keeps its value. The market goes on.")
        else:
            tab.change(field, edit(typed))

    Typed(field.label, value, take, refused=_is_refused(tab, field)).key(f"typed {field.label}")


def _choice(
    tab: TabState, field: Field, value: Any, options: Mapping[Any, str], take: Callable[[Any], None]
) -> None:
    """A list that goes back to the `value` in play if the choice is refused."""
    with Fresh(int(_is_refused(tab, field))).key(f"choice {field.label}"):
        Choice(field.label, value, options, take, _is_refused(tab, field))


def _is_refused(tab: TabState, field: Field) -> bool:
    return tab.refusal.value is not None and tab.refusal.value.field == field


def _with_provider_count(tab: TabState, count: Any) -> EditableScenario:
    edited = tab.in_play.value.with_value(("catalogue", "providers"), count)
    if count not in range(1, limits.PARTIES + 1):
        return edited
    contents = tab.model.value.world.inputs.contents
    named = set(filter(None, contents.providers)) if contents else set()
    return edited.with_only_providers(named | {f"sp{n + 1}" for n in range(int(count))})
