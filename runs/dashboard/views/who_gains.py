"""Who gains: each party's gain or loss beside the twin."""

import solara

from runs.dashboard.comparison import compare
from runs.dashboard.paired_market import PairedMarket, Snapshot
from runs.dashboard.rendering import html
from runs.dashboard.tab_state import TabState


@solara.component
def WhoGains(tab: TabState, model: PairedMarket, snapshot: Snapshot) -> None:
    comparison = compare(model, snapshot)
    parties = [*comparison.providers, *comparison.operators]
    html(
        "who_gains.html",
        model=model,
        hour=snapshot.hour,
        comparison=comparison,
        largest=max(abs(party.difference) for party in parties) or 1,
    )
