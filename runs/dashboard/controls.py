"""The page's settings. A field shows the value in force, and gives only what is typed."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import solara

from market.config import limits
from market.config.settings import Key, join_key
from market.mechanisms import MECHANISMS
from runs.dashboard.editable_scenario import CLASS_TABLES, EditableScenario, offered, settings_of
from runs.dashboard.paired_market import PairedMarket
from runs.dashboard.tab import Tab
from runs.dashboard.tab_state import Field, Refusal, TabState
from runs.dashboard.widgets import Choice, Typed, as_typed, note, parse_typed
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
_SWITCHES = {"providers": ("Two names", "two_names"), "rings": ("Covert", "covert")}
_YES_OR_NO = {True: "yes", False: "no"}


class Form(NamedTuple):
    """What the fields are drawn from. An hour changes none of it, and so redraws none of them."""

    tab: Tab
    model: PairedMarket
    in_play: EditableScenario
    refusals: Mapping[Hashable, Refusal]

    def shown(self, group: Hashable) -> EditableScenario:
        """The settings that a group of fields shows: its refused entries, or those in force."""
        if group in self.refusals:
            return self.in_play.after(self.refusals[group].edits)
        return EditableScenario(self.model.resolved, self.model.twin_mechanism)


@solara.component
def Settings(form: Form) -> None:
    model, world = form.model, form.model.world
    bidders: dict[Key, str] = {
        ("providers", b.name) if b.ring is None else ("rings", b.ring): b.name
        for b in model.market.bidders
    }
    operators: dict[Key, str] = {("operators", n): n for n in world.operator_names}
    forecasters: dict[Key, str] = {("forecasts", n): n for n in world.provider_names}

    with solara.Card("Strategies"):
        _Parties(form, "Provider", "Bids by", bidders, "All providers")
        _Parties(form, "Operator", "Sells by", operators, "All operators")
    with solara.Card("Market"), solara.Div(classes=["cm-fields"]):
        _market_fields(form)
    with solara.Card("World"), solara.Div(classes=["cm-fields"]):
        _world_fields(form)
    with solara.Card("Forecasts"):
        _Parties(form, "Forecaster", "Forecasts by", forecasters, "Everyone", opens_on_all=True)
    with solara.Card("Network"), solara.Div(classes=["cm-fields"]):
        _network_fields(form)
    with solara.Card("Money"), solara.Div(classes=["cm-fields"]):
        _money_fields(form)


def _market_fields(form: Form) -> None:
    _class_fields(form, "Mechanism", [("market",)], [("market",)])
    for label, key in _MARKET.items():
        if key not in form.model.traits.refuses:
            _setting(form, label, ("market", key))
    options = {None: "the same"} | offered(MECHANISMS)
    field, twin = Field("Twin's mechanism", "twin"), form.shown("twin").twin_mechanism
    _input(form, field, twin, lambda now, name: replace(now, twin_mechanism=name), options)


def _world_fields(form: Form) -> None:
    world = form.model.world
    _setting(form, "Seed", ("seed",))
    _setting(form, "Hours", ("hours",))
    _setting(form, "Warm-up hours", ("warmup_hours",))
    contents, field = world.inputs.contents, Field("Number of providers", "provider count")
    if not contents or (contents.provider < 0).any():
        count = form.shown(field.group).value(("catalogue", "providers"))
        named = contents.provider_names if contents else []
        _input(form, field, count, partial(_with_provider_count, named))
    _setting(form, "Spread of values", ("catalogue", "value_spread"))
    _setting(form, "Scale of requests", ("catalogue", "scale"))
    _setting(form, "Zone size", ("network", "zone_size"))
    _setting(form, "Locality of tastes", ("catalogue", "locality"))
    _setting(form, "Capacity (GB)", ("network", "capacity_gb"))
    if world.inputs.sites:
        note("The stations are those of the sites file, with any capacities that it gives.")
    else:
        _setting(form, "Layout", ("network", "layout"), {"hex": "hex", "random": "random"})
        _setting(form, "Overlap", ("network", "overlap"))


def _network_fields(form: Form) -> None:
    _setting(form, "Roaming", ("network", "roaming"), _YES_OR_NO)
    _setting(form, "Backhaul", ("delay", "backhaul"), {"shared": "shared", "station": "by station"})
    for label, key in _DELAYS.items():
        _setting(form, label, ("delay", key))
    note(
        "Each delay is its base, and so many ms for each user on the link. A hit is spared the "
        "backhaul. With no roaming, users reach only their own operator's stations."
    )


def _money_fields(form: Form) -> None:
    def switch(now: EditableScenario, on: bool) -> EditableScenario:
        return now.with_value(("money",), {} if on else None)

    has_money = "money" in form.in_play.tables
    units = {False: "request-ms", True: "a currency"}
    _input(form, Field("Count in", "money"), has_money, switch, units)
    if has_money:
        for label, key in _MONEY.items():
            _setting(form, label, ("money", key))
    note(money_note(form.model.settings))


@solara.component
def _Parties(
    form: Form,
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
    parties = places = [chosen]
    if chosen == everyone:
        # The default table covers those with none of their own, and any who are added later.
        parties, places = list(names), [at for at in names if form.in_play.value(at) is not None]
        if len(places) < len(names):
            places.append((group, "default"))
    with solara.Div(classes=["cm-fields"]):
        Choice(noun, chosen, {everyone: all_of_them} | names, choose)
        _class_fields(form, verb, parties, places)
        if chosen[0] in _SWITCHES:
            _switch(form, *_SWITCHES[chosen[0]], [at for at in places if at[0] == chosen[0]])


def _switch(form: Form, label: str, key: str, places: list[Key]) -> None:
    def edit(now: EditableScenario, on: bool) -> EditableScenario:
        return now.with_own_key(places, key, on or None)

    field = Field(label, (key, *places))
    shown = form.shown(field.group) if field.group in form.refusals else form.in_play
    states = {shown.table(at).get(key, False) for at in places}
    _input(form, field, states.pop() if len(states) == 1 else None, edit, _YES_OR_NO)


def _class_fields(form: Form, label: str, parties: list[Key], places: list[Key]) -> None:
    """The class of these parties and its settings, if they all agree. `places` are their tables."""
    kind, group = CLASS_TABLES[places[0][0]], tuple(places)
    shown, refusal = form.shown(group), form.refusals.get(group)
    chosen, *others = (shown.chosen_class(at) for at in (places if refusal else parties))
    entry = kind.registry.entries()[chosen[kind.key]] if all(o == chosen for o in others) else None
    settings = settings_of(entry) if entry else []
    # The fields to mend are those that a refusal names, whichever was entered last.
    reason = refusal.reason if refusal else ""
    named = {s.name for s in settings for at in places if f"{join_key((*at, s.name))} " in reason}

    def with_name(now: EditableScenario, name: str) -> EditableScenario:
        return now.with_class(places, {kind.key: name})

    def with_setting(name: str, now: EditableScenario, value: Any) -> EditableScenario:
        given = now.chosen_class(places[0])
        if given[kind.key] != chosen[kind.key]:  # it is in force as a default, or was just replaced
            given = chosen
        given = {key: one for key, one in (given | {name: value}).items() if one is not None}
        return now.with_class(places, given)

    names, field = offered(kind.registry, entry), Field(label, group)
    _input(form, field, entry and entry.name, with_name, names, named)
    for name, default, _, editable in settings:
        value = chosen.get(name, default)
        if editable:
            options = _YES_OR_NO if isinstance(value, bool) else None
            _input(form, Field(name, group), value, partial(with_setting, name), options, named)
        else:
            Typed(name, as_typed(value), None).key(f"fixed {name}")
    note(entry.summary.replace("`", "") if entry else "They differ. Choose one for all.")


def _setting(form: Form, label: str, key: Key, options: Mapping[Any, str] | None = None) -> None:
    """A field for one key of the scenario. Emptying it brings back the default."""
    value = form.shown(key).value(key)
    _input(form, Field(label, key), value, lambda now, new: now.with_value(key, new), options)


def _input(
    form: Form,
    field: Field,
    value: Any,
    edit: Callable[[EditableScenario, Any], EditableScenario],
    options: Mapping[Any, str] | None = None,
    named: set[str] | None = None,
) -> None:
    """A list of `options`, or else a value typed as in TOML.

    It is marked if its entry was refused, unless the refusal `named` the fields that are at fault.
    """
    refusal = form.refusals.get(field.group)
    marked = field.label in named if named else bool(refusal and refusal.label == field.label)

    def take(entered: Any) -> None:
        form.tab.send(TabState.enter, field, lambda now: edit(now, entered))

    if options:
        Choice(field.label, value, options, take, marked).key(f"choice {field.label}")
    else:
        typed = Typed(field.label, as_typed(value), lambda text: take(parse_typed(text)), marked)
        typed.key(f"typed {field.label}")


def _with_provider_count(named: list[str], now: EditableScenario, count: Any) -> EditableScenario:
    """`named` are the providers that a file names, who stay however many others there are."""
    edited = now.with_value(("catalogue", "providers"), count)
    if count not in range(1, limits.PARTIES + 1):
        return edited
    return edited.with_only_providers([*named, *(f"sp{n + 1}" for n in range(int(count)))])
