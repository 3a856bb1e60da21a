"""The paper's ascending auction, step by step, on a few of a round's lots."""

import solara

from runs.dashboard.ascending_example import Example
from runs.dashboard.fields import Stepper
from runs.dashboard.rendering import html


@solara.component
def AscendingSteps(
    example: Example, blocks: list[str], lots: list[str], place: solara.Reactive[int]
) -> None:
    """`blocks` names the example's blocks, and `lots` all the lots of its auction."""
    steps = example.steps()
    index = min(place.value, len(steps) - 1)
    with solara.Div(classes=["cm-ascending"]):
        solara.Text("How the prices rise", classes=["cm-heading"])
        Stepper("price step", f"Step {index + 1} of {len(steps)}", index, len(steps), place.set)
        html(
            "ascending_steps.html",
            step=steps[index],
            example=example,
            blocks=blocks,
            lots=[lots[lot] for lot in example.lots],
        )
