"""Plots of results. Each takes `Results` and an optional matplotlib `Axes`, and returns the Axes.

None of them uses pyplot, so they can be drawn from any thread and with no display.
"""

from runs.plots.figures import save
from runs.plots.plan import curves
from runs.plots.run import delay, prices, revenue, station_map, utility
from runs.plots.strategies import deviations, mechanisms, replies, rounds
from runs.plots.sweep import outcome
from runs.plots.tradeoffs import frontier, revenue_at_risk, scorecard

__all__ = [
    "curves",
    "delay",
    "deviations",
    "frontier",
    "mechanisms",
    "outcome",
    "prices",
    "replies",
    "revenue",
    "revenue_at_risk",
    "rounds",
    "save",
    "scorecard",
    "station_map",
    "utility",
]
