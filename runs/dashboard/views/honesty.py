"""Against honesty: each party's gain or loss beside the truthful twin."""

import solara

from runs.dashboard.comparison import compare, strategic_providers
from runs.dashboard.markup import html
from runs.dashboard.twins import Frame, TwinMarket


@solara.component
def AgainstHonesty(model: TwinMarket, frame: Frame) -> None:
    comparison = compare(model, frame)
    parties = [*comparison.providers, *comparison.operators]
    html(
        "honesty.html",
        hour=frame.hour,
        auctioneer=model.auctioneer,
        strategic=strategic_providers(model),
        comparison=comparison,
        largest=max(abs(party.difference) for party in parties) or 1,
    )
