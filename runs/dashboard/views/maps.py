"""Map: the stations, who holds their storage, and the regions' users or delay."""

import numpy as np
import solara
from matplotlib.axes import Axes

from runs import plots
from runs.dashboard.fields import Choice
from runs.dashboard.markup import Plots, note
from runs.dashboard.regions import on_the_ground
from runs.dashboard.twins import Frame, TwinMarket
from runs.plots import style

_SHADINGS = {"delay": "Delay (ms)", "users": "Users in the region"}


@solara.component
def Map(model: TwinMarket, frame: Frame) -> None:
    shading, choose = solara.use_state("delay")
    with solara.Div():
        with solara.Div(classes=["cm-bar"]):
            Choice("Colour regions by", shading, _SHADINGS, choose)
            note(
                "A circle is a station's reach, drawn in its operator's line. Once an hour has "
                "run, the pie at its centre shows which providers hold its storage."
            )
        Plots(_draw, [model, frame, shading], (11.5, 5.8), fitted=True)


def _draw(model: TwinMarket, frame: Frame, shading: str, ax: Axes) -> None:
    plots.station_map(frame.last_hours, ax, frame.hour or None)
    if frame.played is None:
        return
    values = on_the_ground(model.world, frame.played)[shading]
    if np.isnan(values).all():
        return
    extent = np.array(model.regions.extent_m)
    metres = 1000 if "(km)" in ax.get_xlabel() else 1
    image = ax.imshow(
        model.regions.image(values),
        "Oranges" if shading == "delay" else "Blues",
        extent=tuple(extent / metres),
        origin="lower",
        interpolation="nearest",
        aspect=ax.get_aspect(),
        alpha=0.6,
    )
    image.sticky_edges.x[:] = image.sticky_edges.y[:] = []
    ax.autoscale_view()
    scale = ax.figure.colorbar(image, cax=ax.inset_axes((1.02, 0, 0.015, 0.36)))
    scale.set_label(_SHADINGS[shading], size=style.SMALL)
    scale.ax.tick_params(labelsize=style.SMALL)
