"""Plots of results. Each takes `Results` and an optional matplotlib `Axes`, and returns the Axes.

None of them uses pyplot, so they can be drawn from any thread and with no display.
"""

from runs.plots.accounts import revenue, utility
from runs.plots.choosing import frontier, scorecard
from runs.plots.equilibria import mechanisms, replies
from runs.plots.files import save
from runs.plots.maps import station_map
from runs.plots.search import deviations, rounds
from runs.plots.sweeps import outcome
from runs.plots.timelines import delay, prices

__all__ = [
    "delay",
    "deviations",
    "frontier",
    "mechanisms",
    "outcome",
    "prices",
    "replies",
    "revenue",
    "rounds",
    "save",
    "scorecard",
    "station_map",
    "utility",
]
