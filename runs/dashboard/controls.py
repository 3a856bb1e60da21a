"""The settings beside Mesa's buttons. A change starts a new market at hour 0."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import solara

from market.config import limits
from market.config.settings import Key, join_key
from market.mechanisms import MECHANISMS
from runs.dashboard.editable_scenario import CLASS_TABLES, EditableScenario, offered, settings_of
from runs.dashboard.presets import presets
from runs.dashboard.tab_state import Field, TabState
from runs.dashboard.widgets import Choice, Fresh, Typed, as_typed, note, parse_typed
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
# What an entry makes of the settings in play, which may have changed since its field was drawn.
Edit = Callable[[EditableScenario, Any], EditableScenario]


@solara.component
def Presets(tab: TabState) -> None:
    model = tab.model.value
    with solara.Div(classes=["cm-presets"]):
        for name, preset in presets(tab.start.scenario, model.settings, model.world).items():
            choose = partial(tab.open_preset, name, preset)
            solara.Button(name, on_click=choose, small=True, outlined=True, color="primary")


@solara.component
def Settings(tab: TabState) -> None:
    model = tab.model.value
    bidders: dict[Key, str] = {
        ("providers", b.name) if b.ring is None else ("rings", b.ring): b.name
        for b in model.market.bidders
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
    _class_fields(tab, "Mechanism", [("market",)])
    for label, key in _MARKET.items():
        if key not in tab.model.value.traits.refuses:
            _setting(tab, label, ("market", key))
    options = {None: "the same"} | offered(MECHANISMS)
    field, twin = Field("Twin's mechanism", "twin"), tab.in_play.value.twin_mechanism
    _input(tab, field, twin, lambda now, name: replace(now, twin_mechanism=name), options)


def _world_fields(tab: TabState) -> None:
    world = tab.model.value.world
    _setting(tab, "Seed", ("seed",))
    field = Field("Hours", "hours")
    hours = tab.shown_in(field.group).tables.get("hours", world.hours)  # files may have < 24
    _input(tab, field, hours, lambda now, typed: now.with_value(("hours",), typed))
    _setting(tab, "Warm-up hours", ("warmup_hours",))
    contents, field = world.inputs.contents, Field("Number of providers", "provider count")
    if not contents or None in contents.providers:
        count = tab.shown_in(field.group).value(("catalogue", "providers"))
        _input(tab, field, count, partial(_with_provider_count, contents))
    _setting(tab, "Spread of values", ("catalogue", "value_spread"))
    _setting(tab, "Scale of requests", ("catalogue", "scale"))
    _setting(tab, "Zone size", ("network", "zone_size"))
    _setting(tab, "Locality of tastes", ("catalogue", "locality"))
    _setting(tab, "Capacity (GB)", ("network", "capacity_gb"))
    if world.inputs.sites:
        note("The stations are those of the sites file, with any capacities that it gives.")
    else:
        _setting(tab, "Layout", ("network", "layout"), {"hex": "hex", "random": "random"})
        _setting(tab, "Overlap", ("network", "overlap"))


def _network_fields(tab: TabState) -> None:
    _setting(tab, "Roaming", ("network", "roaming"), _YES_OR_NO)
    _setting(tab, "Backhaul", ("delay", "backhaul"), {"shared": "shared", "station": "by station"})
    for label, key in _DELAYS.items():
        _setting(tab, label, ("delay", key))
    note(
        "Each delay is its base, and so many ms for each user on the link. A hit is spared the "
        "backhaul. With no roaming, users reach only their own operator's stations."
    )


def _money_fields(tab: TabState) -> None:
    def switch(now: EditableScenario, on: bool) -> EditableScenario:
        return now.with_value(("money",), {} if on else None)

    has_money = "money" in tab.in_play.value.tables
    units = {False: "request-ms", True: "a currency"}
    _input(tab, Field("Count in", "money"), has_money, switch, units)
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
        for key in CLASS_TABLES[chosen[0]].section.switches:
            if own := [at for at in places if in_play.has_switch(at, key)]:
                states = {in_play.table(at).get(key, False) for at in own}
                field = Field(key.replace("_", " ").capitalize(), key)
                state = states.pop() if len(states) == 1 else None
                edit = partial(EditableScenario.with_switch, places=own, key=key)
                _input(tab, field, state, edit, _YES_OR_NO)


def _class_fields(tab: TabState, label: str, places: list[Key]) -> None:
    """The class that these tables name, and its settings, if they all agree."""
    kind, group, in_play = CLASS_TABLES[places[0][0]], tuple(places), tab.in_play.value
    shown, refusal = tab.shown_in(group), tab.refusal.value
    chosen, *others = (shown.chosen_class(at) for at in places)
    entry = shown.entry(places[0]) if all(other == chosen for other in others) else None
    # A class that lacks a setting stays on show, so that the setting can be typed.
    waits = any(shown.entry(at) is not in_play.entry(at) for at in places)
    settings = settings_of(entry) if entry else []
    # The fields to mend are those that a refusal names, whichever was entered last.
    reason = refusal.reason if refusal else ""
    named = {s.name for s in settings for at in places if f"{join_key((*at, s.name))} " in reason}

    def with_name(now: EditableScenario, name: str) -> EditableScenario:
        is_back = waits and all(now.entry(at).name == name for at in places)
        return now if is_back else now.with_class(places, {kind.key: name})

    def with_setting(name: str, now: EditableScenario, value: Any) -> EditableScenario:
        given = (chosen if waits else now.chosen_class(places[0])) | {name: value}
        return now.with_class(places, {k: v for k, v in given.items() if v is not None})

    names, field = offered(kind.registry, entry), Field(label, group)
    _input(tab, field, entry and entry.name, with_name, names, named=named)
    for name, default, required, editable in settings:
        value, edit = chosen.get(name, default), partial(with_setting, name)
        options = _YES_OR_NO if isinstance(value, bool) else None
        optional = default is None and not required
        if editable:
            _input(tab, Field(name, group), value, edit, options, optional, named)
        else:
            Typed(name, as_typed(value), None).key(f"fixed {name}")
    note(entry.summary.replace("`", "") if entry else "They differ. Choose one for all.")


def _setting(tab: TabState, label: str, key: Key, options: Mapping[Any, str] | None = None) -> None:
    """A field for one key of the scenario. An unset seed would be random, so it is not optional."""
    optional = _DEFAULTS.value(key) is None and key != ("seed",)
    value = (tab.in_play.value if options else tab.shown_in(key)).value(key)
    _input(tab, Field(label, key), value, lambda now, v: now.with_value(key, v), options, optional)


def _input(
    tab: TabState,
    field: Field,
    value: Any,
    edit: Edit,
    options: Mapping[Any, str] | None = None,
    optional: bool = False,
    named: set[str] | None = None,
) -> None:
    """A list of `options`, or else a value typed as in TOML.

    It is marked if its entry was refused, unless the refusal `named` the fields that are at fault.
    """
    refused = tab.refusal.value is not None and tab.refusal.value.field == field
    marked = field.label in named if named else refused

    def take(entered: Any) -> None:
        if entered is None and not (optional or options):
            tab.tell(f"{field.label} cannot be empty, so it keeps its value. The market goes on.")
        else:
            tab.change(field, edit(tab.in_play.value, entered))

    if options:
        with Fresh(int(refused)).key(f"choice {field.label}"):  # so a refused choice is undone
            Choice(field.label, value, options, take, marked)
    else:
        typed = Typed(field.label, as_typed(value), lambda text: take(parse_typed(text)), marked)
        typed.key(f"typed {field.label}")


def _with_provider_count(contents: Any, now: EditableScenario, count: Any) -> EditableScenario:
    edited = now.with_value(("catalogue", "providers"), count)
    if count not in range(1, limits.PARTIES + 1):
        return edited
    named = set(filter(None, contents.providers)) if contents else set()
    return edited.with_only_providers(named | {f"sp{n + 1}" for n in range(int(count))})
