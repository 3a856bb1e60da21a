"""The page's settings. A field shows the value in force, and gives only what is typed."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import solara

from market.config import limits
from market.config.settings import Key, join_key
from market.mechanisms import MECHANISMS
from market.replay import EVICTION_RULES
from runs.dashboard.editable_scenario import CLASS_TABLES, EditableScenario, offered, settings_of
from runs.dashboard.paired_market import PairedMarket
from runs.dashboard.tab import Tab
from runs.dashboard.tab_state import Field, Refusal, TabState
from runs.dashboard.widgets import Choice, Typed, as_typed, note, parse_typed
from runs.text import money_note

_MONEY = {
    "Currency": "currency",
    "Per second saved": "per_request_second",
    "Backhaul per GB": "backhaul_per_gb",
    "Storage, GB-month": "storage_per_gb_month",
}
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


# Draws the fields of some parties, given those parties and the tables that an entry changes.
Fields = Callable[[Form, list[Key], list[Key]], None]


@solara.component
def Settings(form: Form) -> None:
    """A setting that could have no effect on this market has no field."""
    model, world = form.model, form.model.world
    sells_slots = model.market.offering.sells_slots
    bidders: dict[Key, str] = {
        ("providers", b.name) if b.ring is None else ("rings", b.ring): b.name
        for b in model.market.bidders
    }
    with _card("Strategies"):
        if model.traits.takes_bids:
            _Parties(form, "Provider", bidders, _bidding_fields)
        else:
            note(f"Nobody bids under {model.settings.market.mechanism}.")
        if sells_slots:
            operators = _tables("operators", world.operator_names)
            _Parties(form, "Operator", operators, partial(_class_fields, "Sells by"))
    with _card("Market"):
        _market_fields(form)
    with _card("Leases"):
        _lease_fields(form)
    with _card("World"):
        _world_fields(form)
    with _card("Network"):
        _network_fields(form)
    with _card("Money"):
        _money_fields(form)
    if sells_slots and not model.is_leased:
        with _card("Forecasts"):
            names = _tables("forecasts", world.provider_names)
            _Parties(
                form, "Forecaster", names, partial(_class_fields, "Forecasts by"), opens_on_all=True
            )


@contextmanager
def _card(title: str) -> Iterator[None]:
    with solara.Card(title), solara.Div(classes=["cm-fields"]):
        yield


def _market_fields(form: Form) -> None:
    model, labels = form.model, {}
    _class_fields("Mechanism", form, [("market",)], [("market",)])
    if model.market.offering.sells_slots:
        labels["block_gb"] = "Block size (GB)"
    if model.traits.takes_bids and not model.is_leased:
        labels["replacement_price"] = "Replacement price"
    if model.traits.takes_bids and len(model.world.zones) < len(model.world.station_names):
        labels["district_size"] = "District size"
    if model.traits.takes_bids:
        labels["accuracy"] = "Bid accuracy"
    for key, label in labels.items():
        if key not in model.traits.refuses:
            _setting(form, label, ("market", key))
    options = {None: "the same"} | offered(MECHANISMS)
    field, twin = Field("Twin's mechanism", "twin"), form.shown("twin").twin_mechanism
    _input(form, field, twin, lambda now, name: replace(now, twin_mechanism=name), options)


def _lease_fields(form: Form) -> None:
    if not form.model.market.offering.sells_slots:
        note("Each station has one cache, shared by all, so there is nothing to lease.")
    elif _table_switch(form, "For sale", "leases", {False: "blocks", True: "leases"}):
        _setting(form, "Term (hours)", ("leases", "hours"))
        names = _tables("providers", form.model.world.provider_names)
        _Parties(
            form,
            "Slices of",
            names,
            partial(_own_key, "Eviction rule", "eviction", _rules()),
            opens_on_all=True,
        )
        _setting(form, "Half-life (hours)", ("leases", "half_life_hours"))
        rules = {None: "empty"} | {name: f"shared, {name}" for name in _rules()}
        _setting(form, "Unsold slots", ("leases", "rest"), rules)
        note("A provider's slice fills itself by its rule. Its bids go by its past requests.")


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
    if world.has_map and not form.model.settings.leases:
        _setting(form, "Zone size", ("network", "zone_size"))
    if world.has_map and not (contents and contents.stations):
        _setting(form, "Locality of tastes", ("catalogue", "locality"))
    _setting(form, "Capacity (GB)", ("network", "capacity_gb"))
    if world.inputs.sites:
        note("The stations are those of the sites file, with any capacities that it gives.")
    elif world.has_map:
        _setting(form, "Layout", ("network", "layout"), {"hex": "hex", "random": "random"})
        _setting(form, "Overlap", ("network", "overlap"))


def _network_fields(form: Form) -> None:
    _setting(form, "Downlink base (ms)", ("delay", "downlink_base_ms"))
    _setting(form, "Backhaul base (ms)", ("delay", "backhaul_base_ms"))
    if not form.model.world.has_users:
        note("A hit takes the downlink's delay, and a miss the backhaul's too.")
        return
    _setting(form, "Downlink per user", ("delay", "downlink_ms"))
    _setting(form, "Backhaul per user", ("delay", "backhaul_ms"))
    _setting(form, "Roaming", ("network", "roaming"), _YES_OR_NO)
    _setting(form, "Backhaul", ("delay", "backhaul"), {"shared": "shared", "station": "by station"})
    note(
        "Each delay is its base, and so many ms for each user on the link. A hit is spared the "
        "backhaul. With no roaming, users reach only their own operator's stations."
    )


def _money_fields(form: Form) -> None:
    if _table_switch(form, "Count in", "money", {False: "request-ms", True: "a currency"}):
        for label, key in _MONEY.items():
            _setting(form, label, ("money", key))
    note(money_note(form.model.settings))


@solara.component
def _Parties(
    form: Form, label: str, names: dict[Key, str], fields: Fields, opens_on_all: bool = False
) -> None:
    """A list from which to choose one party or all of them, and then their `fields`."""
    first = next(iter(names))
    group = "providers" if first[0] == "rings" else first[0]
    options = {(group,): "Everyone" if opens_on_all else f"All {group}"} | names
    chosen, choose = solara.use_state((group,) if opens_on_all else first)
    chosen = chosen if chosen in options else first
    parties = places = [chosen]
    if chosen == (group,):
        # The default table covers those with none of their own, and any who are added later.
        own = [at for at in names if form.in_play.value(at) is not None]
        parties, places = list(names), [*own, (group, "default")]
    with solara.Div(classes=["cm-parties"]):
        Choice(label, chosen, options, choose)
        fields(form, parties, places)


def _tables(group: str, names: list[str]) -> dict[Key, str]:
    return {(group, name): name for name in names}


def _bidding_fields(form: Form, parties: list[Key], places: list[Key]) -> None:
    _class_fields("Bids by", form, parties, places)
    if all(group == "providers" for group, _ in parties):
        _own_key("Two names", "two_names", _YES_OR_NO, form, parties, places)
    elif len(parties) == 1:
        _own_key("Covert", "covert", _YES_OR_NO, form, parties, places)


def _rules() -> dict[str, str]:
    return {name: name for name in EVICTION_RULES.entries()}


def _table_switch(form: Form, label: str, table: str, options: Mapping[bool, str]) -> bool:
    """A list for a table whose very presence turns something on. It gives whether that is on."""

    def edit(now: EditableScenario, on: bool) -> EditableScenario:
        return now.with_value((table,), {} if on else None)

    _input(form, Field(label, table), table in form.shown(table).tables, edit, options)
    return table in form.in_play.tables


def _own_key(
    label: str, key: str, options: Mapping, form: Form, parties: list[Key], places: list[Key]
) -> None:
    """A list for a key of the parties' own tables. It is blank if they differ."""
    field = Field(label, (key, *places))
    shown, is_refused = form.shown(field.group), field.group in form.refusals
    values = {shown.value((*at, key)) or False for at in (places if is_refused else parties)}
    value = values.pop() if len(values) == 1 else None
    _input(form, field, value, lambda now, new: now.with_own_key(places, key, new), options)


def _class_fields(label: str, form: Form, parties: list[Key], places: list[Key]) -> None:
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
        options: Mapping | None = _YES_OR_NO if isinstance(value, bool) else None
        if (chosen[kind.key], name) == ("tariff", "fill"):
            options = {"planner": "planner"} | _rules()
        if editable or options:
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
