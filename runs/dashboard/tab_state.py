"""The state of one browser tab: its market, its place in the views, and any entry it refused."""

from collections.abc import Hashable
from time import monotonic
from typing import NamedTuple

import solara

from market.errors import InputError, StrategyError, listing
from market.inputs import Inputs
from runs.dashboard.editable_scenario import EditableScenario, files_of
from runs.dashboard.paired_market import PairedMarket, Start
from runs.dashboard.presets import WHO_GAINS, Preset

_READING_S = 10  # the least time for which a notice is shown


class Field(NamedTuple):
    """One of the page's inputs. Those of one strategy or mechanism share a `group`."""

    label: str
    group: Hashable


class Refusal(NamedTuple):
    """An entry that made no market. Only its own group of fields shows the `refused` settings."""

    field: Field
    refused: EditableScenario
    reason: str


class Notice(NamedTuple):
    """A word on the last entry."""

    words: str
    hour: int
    given_s: float

    def is_due(self, hour: int) -> bool:
        """It stays until another hour has been run, and there has been time to read it."""
        return hour == self.hour or monotonic() < self.given_s + _READING_S


class TabState:
    def __init__(self, start: Start) -> None:
        self.start = start
        self.model = solara.reactive(PairedMarket(start.scenario, start.inputs))
        self.in_play = solara.reactive(EditableScenario.of(start.scenario))
        self.refusal: solara.Reactive[Refusal | None] = solara.reactive(None)
        self.notice: solara.Reactive[Notice | None] = solara.reactive(None)
        self.point = solara.reactive("")  # of the preset, until a setting is changed
        self.hours_per_redraw = solara.reactive(1)
        # The user's place in the views, which outlasts a visit to another view.
        self.view = solara.reactive(WHO_GAINS)
        self.zone = solara.reactive("")
        self.auction: solara.Reactive[int | None] = solara.reactive(None)
        self.price_step = solara.reactive((object(), 0))  # an auction's example, and a step of it
        self.map_colours = solara.reactive("delay_ms")
        self.station_search = solara.reactive("")
        # Mesa's buttons stay disabled after a last hour until its own Reset, or until they are
        # made anew, which a change in this number brings about.
        self.buttons = solara.reactive(0)

    def reset(self) -> None:
        """Start the same market again."""
        old = self.model.value
        self.refusal.value = self.notice.value = None
        self.model.value = PairedMarket(old.settings, old.world.inputs, old.twin_mechanism)

    def shown_in(self, group: Hashable) -> EditableScenario:
        """The settings that a group of fields shows."""
        refusal = self.refusal.value
        return refusal.refused if refusal and refusal.field.group == group else self.in_play.value

    def change(self, field: Field, edited: EditableScenario) -> None:
        """Start a new market, if these settings are valid and differ from those in play."""
        old, model = self.model.value, self._build(field, edited)
        if model is None:
            return
        if (model.resolved, model.twin_mechanism) == (old.resolved, old.twin_mechanism):
            self.refusal.value = self.notice.value = None
            return
        given = old.settings.market.model_fields_set
        dropped = [f"market.{key}" for key in model.traits.refuses if key in given]
        self._adopt(model, "")
        words = f"{field.label} changed, so the market starts again."
        if dropped:
            words += f" Left out, having no meaning under this mechanism: {listing(dropped)}."
        self.tell(words)

    def open_preset(self, name: str, preset: Preset) -> None:
        """Start a preset at hour 0, on its own view."""
        if model := self._build(Field(name, "presets"), preset.scenario):
            self.auction.value = self.notice.value = None
            self.view.value, self.hours_per_redraw.value = preset.view, preset.hours_per_redraw
            self._adopt(model, preset.point)

    def tell(self, words: str) -> None:
        """Show a notice in place of any refusal."""
        self.refusal.value = None
        self.notice.value = Notice(words, self.model.value.snapshot.hour, monotonic())

    def _build(self, field: Field, edited: EditableScenario) -> PairedMarket | None:
        try:
            scenario = edited.checked()
            # The page's scenarios name the start's files or, like the paper's day, none.
            inputs = self.start.inputs if files_of(scenario) else Inputs()
            return PairedMarket(scenario, inputs, edited.twin_mechanism)
        except (InputError, StrategyError) as error:
            self.refusal.value, self.notice.value = Refusal(field, edited, str(error)), None
            return None

    def _adopt(self, model: PairedMarket, point: str) -> None:
        ended = not self.model.value.running
        self.in_play.value = EditableScenario.of(model.settings, model.twin_mechanism)
        self.refusal.value, self.point.value, self.model.value = None, point, model
        if ended:
            self.buttons.value += 1
