"""The settings beside Mesa's buttons. A change starts a new market at hour 0."""

from functools import partial
from typing import Any

import solara

from agents.strategies import BIDDING, SELLING
from market.config import limits
from market.config.registry import Registry
from market.config.settings import Key
from market.mechanisms import MECHANISMS
from runs.dashboard.draft import Draft
from runs.dashboard.fields import Choice, Typed
from runs.dashboard.markup import note
from runs.dashboard.parameters import parameters
from runs.dashboard.presets import presets
from runs.dashboard.tab_state import TabState

_MARKET = {
    "Block size (GB)": ("market", "block_gb"),
    "Replacement price": ("market", "replacement_price"),
    "District size": ("market", "district_size"),
    "Bid accuracy": ("market", "accuracy"),
}


@solara.component
def Presets(tab: TabState) -> None:
    model = tab.model.value
    offered = presets(tab.start.scenario, model.settings, model.world.provider_names[0])
    with solara.Div(classes=["cm-presets"]):
        for name, scenario in offered.items():
            choose = partial(tab.propose, Draft.of(scenario))
            solara.Button(name, on_click=choose, small=True, outlined=True, color="primary")


@solara.component
def Settings(tab: TabState) -> None:
    model, draft = tab.model.value, tab.draft.value
    bidders: dict[Key, str] = {
        ("providers", b.name) if b.ring is None else ("rings", b.ring): b.name
        for b in model.bidders
    }
    operators: dict[Key, str] = {("operators", n): n for n in model.world.operator_names}

    with solara.Card("Strategies"):
        _Parties(tab, "Provider", "Bids by", BIDDING, bidders)
        _Parties(tab, "Operator", "Sells by", SELLING, operators)
    with solara.Card("Market"), solara.Div(classes=["cm-fields"]):
        _class_fields(tab, "Mechanism", MECHANISMS, "mechanism", [("market",)])
        for label, key in _MARKET.items():
            _setting(tab, label, key)
    with solara.Card("World"), solara.Div(classes=["cm-fields"]):
        _setting(tab, "Seed", ("seed",))
        hours = draft.tables.get("hours", model.world.hours)  # a file may have fewer than 24
        Typed("Hours", hours, partial(_change, tab, ("hours",)))
        contents, sites = model.world.inputs.contents, model.world.inputs.sites
        dealt = not contents or None in contents.providers
        count = draft.value(("catalogue", "providers")) if dealt else len(model.providers)
        Typed("Number of providers", count, partial(_change_providers, tab), disabled=not dealt)
        _setting(tab, "Capacity (GB)", ("network", "capacity_gb"))
        if sites:
            note("The stations are those of the scenario's sites file.")
        else:
            layout, layouts = ("network", "layout"), {"hex": "hex", "random": "random"}
            Choice("Layout", draft.value(layout), layouts, partial(_change, tab, layout))
            _setting(tab, "Overlap", ("network", "overlap"))


@solara.component
def _Parties(
    tab: TabState, noun: str, verb: str, registry: Registry, names: dict[Key, str]
) -> None:
    """One party's strategy, or all of theirs."""
    group = f"{noun.lower()}s"
    everyone, first = (group,), next(iter(names))
    chosen, choose = solara.use_state(first)
    chosen = chosen if chosen in names or chosen == everyone else first
    tables = tab.draft.value.tables
    places = [chosen]
    if chosen == everyone:
        # The default table covers those with none of their own, and any who are added later.
        places = [at for at in names if at[1] in tables.get(at[0], {})]
        if len(places) < len(names):
            places.append((group, "default"))
    with solara.Div(classes=["cm-fields"]):
        Choice(noun, chosen, {everyone: f"All {group}"} | names, choose)
        _class_fields(tab, verb, registry, "strategy", places)


def _class_fields(
    tab: TabState, label: str, registry: Registry, key: str, places: list[Key]
) -> None:
    """The class that these tables name, and its settings, if they all agree."""
    entries = registry.entries()
    chosen, *others = (tab.draft.value.chosen_class(at) for at in places)
    entry = entries.get(chosen[key]) if all(other == chosen for other in others) else None

    def play(changed: dict[str, Any]) -> None:
        given = {name: value for name, value in changed.items() if value is not None}
        tab.propose(tab.draft.value.playing(places, given))

    names = {name: name for name in entries}
    Choice(label, entry and entry.name, names, lambda name: play({key: name}))
    for name, default, editable in parameters(entry) if entry else ():

        def change(value: Any, name: str = name, editable: bool = editable) -> None:
            if editable:  # a disabled field is only a hint to the browser
                play(chosen | {name: value})

        Typed(name, chosen.get(name, default), change, not editable).key(f"parameter-{name}")
    note(entry.summary.replace("`", "") if entry else "They differ. Choose one for all.")


def _setting(tab: TabState, label: str, key: Key) -> None:
    Typed(label, tab.draft.value.value(key), partial(_change, tab, key)).key(label)


def _change(tab: TabState, key: Key, value: Any) -> None:
    tab.propose(tab.draft.value.setting(key, value))


def _change_providers(tab: TabState, typed: Any) -> None:
    draft = tab.draft.value.setting(("catalogue", "providers"), typed)
    count = draft.value(("catalogue", "providers"))
    if count in range(1, limits.PARTIES + 1):
        contents = tab.model.value.world.inputs.contents
        named = set(filter(None, contents.providers)) if contents else set()
        draft = draft.keeping_providers(named | {f"sp{n + 1}" for n in range(int(count))})
    tab.propose(draft)
