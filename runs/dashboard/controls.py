"""The settings beside Mesa's buttons. A change starts a new market at hour 0."""

from functools import partial
from typing import Any

import solara

from agents.strategies import BIDDING, SELLING
from market import limits
from market.mechanisms import MECHANISMS
from market.registry import Registry
from market.settings import Key
from runs.dashboard.desk import Desk
from runs.dashboard.draft import Draft
from runs.dashboard.fields import Choice, Typed
from runs.dashboard.markup import note
from runs.dashboard.parameters import parameters
from runs.dashboard.presets import presets

_MARKET = {
    "Block size (GB)": ("market", "block_gb"),
    "Replacement price": ("market", "replacement_price"),
    "District size": ("market", "district_size"),
    "Bid accuracy": ("market", "accuracy"),
}


@solara.component
def Presets(desk: Desk) -> None:
    model = desk.model.value
    offered = presets(desk.start.scenario, model.settings, model.world.provider_names[0])
    with solara.Div(classes=["cm-presets"]):
        for name, scenario in offered.items():
            choose = partial(desk.propose, Draft.of(scenario))
            solara.Button(name, on_click=choose, small=True, outlined=True, color="primary")


@solara.component
def Settings(desk: Desk) -> None:
    model, draft = desk.model.value, desk.draft.value
    bidders: dict[Key, str] = {
        ("providers", b.name) if b.ring is None else ("rings", b.ring): b.name
        for b in model.bidders
    }
    operators: dict[Key, str] = {("operators", n): n for n in model.world.operator_names}

    with solara.Card("Strategies"):
        _Parties(desk, "Provider", "Bids by", BIDDING, bidders)
        _Parties(desk, "Operator", "Sells by", SELLING, operators)
    with solara.Card("Market"), solara.Div(classes=["cm-fields"]):
        _conduct(desk, "Mechanism", MECHANISMS, "mechanism", [("market",)])
        for label, key in _MARKET.items():
            _setting(desk, label, key)
    with solara.Card("World"), solara.Div(classes=["cm-fields"]):
        _setting(desk, "Seed", ("seed",))
        hours = draft.tables.get("hours", model.world.hours)  # a file may have fewer than 24
        Typed("Hours", hours, partial(_change, desk, ("hours",)))
        contents, sites = model.world.inputs.contents, model.world.inputs.sites
        dealt = not contents or None in contents.providers
        count = draft.value(("catalogue", "providers")) if dealt else len(model.providers)
        Typed("Number of providers", count, partial(_change_providers, desk), disabled=not dealt)
        _setting(desk, "Capacity (GB)", ("network", "capacity_gb"))
        if sites:
            note("The stations are those of the scenario's sites file.")
        else:
            layout, layouts = ("network", "layout"), {"hex": "hex", "random": "random"}
            Choice("Layout", draft.value(layout), layouts, partial(_change, desk, layout))
            _setting(desk, "Overlap", ("network", "overlap"))


@solara.component
def _Parties(desk: Desk, noun: str, verb: str, registry: Registry, names: dict[Key, str]) -> None:
    """One party's strategy, or all of theirs."""
    group = f"{noun.lower()}s"
    everyone, first = (group,), next(iter(names))
    chosen, choose = solara.use_state(first)
    chosen = chosen if chosen in names or chosen == everyone else first
    tables = desk.draft.value.tables
    places = [chosen]
    if chosen == everyone:
        # The default table covers those with none of their own, and any who are added later.
        places = [at for at in names if at[1] in tables.get(at[0], {})]
        if len(places) < len(names):
            places.append((group, "default"))
    with solara.Div(classes=["cm-fields"]):
        Choice(noun, chosen, {everyone: f"All {group}"} | names, choose)
        _conduct(desk, verb, registry, "strategy", places)


def _conduct(desk: Desk, label: str, registry: Registry, key: str, places: list[Key]) -> None:
    """The class that these tables name, and its settings, if they all agree."""
    entries = registry.entries()
    conduct, *others = (desk.draft.value.conduct(at) for at in places)
    entry = entries.get(conduct[key]) if all(other == conduct for other in others) else None

    def play(changed: dict[str, Any]) -> None:
        given = {name: value for name, value in changed.items() if value is not None}
        desk.propose(desk.draft.value.playing(places, given))

    names = {name: name for name in entries}
    Choice(label, entry and entry.name, names, lambda name: play({key: name}))
    for name, default, editable in parameters(entry) if entry else ():

        def change(value: Any, name: str = name, editable: bool = editable) -> None:
            if editable:  # a disabled field is only a hint to the browser
                play(conduct | {name: value})

        Typed(name, conduct.get(name, default), change, not editable).key(f"parameter-{name}")
    note(entry.summary.replace("`", "") if entry else "They differ. Choose one for all.")


def _setting(desk: Desk, label: str, key: Key) -> None:
    Typed(label, desk.draft.value.value(key), partial(_change, desk, key)).key(label)


def _change(desk: Desk, key: Key, value: Any) -> None:
    desk.propose(desk.draft.value.setting(key, value))


def _change_providers(desk: Desk, typed: Any) -> None:
    draft = desk.draft.value.setting(("catalogue", "providers"), typed)
    count = draft.value(("catalogue", "providers"))
    if count in range(1, limits.PARTIES + 1):
        contents = desk.model.value.world.inputs.contents
        named = set(filter(None, contents.providers)) if contents else set()
        draft = draft.keeping_providers(named | {f"sp{n + 1}" for n in range(int(count))})
    desk.propose(draft)
