"""The state of one browser tab: its market, its place in the views, and any entry it refused."""

from collections.abc import Hashable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Self

import solara

from market.config.scenario import Scenario
from market.errors import InputError, StrategyError, listing
from market.inputs.files import Inputs, read_inputs
from runs.dashboard.editable_scenario import EditableScenario
from runs.dashboard.mesa_buttons import StepFilter
from runs.dashboard.paired_market import PairedMarket, Setup
from runs.dashboard.presets import WHO_GAINS, Preset, files_of


@dataclass(frozen=True, eq=False)
class Start:
    """What every tab begins with. Its files are read here, once, and the page opens no others."""

    scenario: Scenario
    inputs: Inputs
    folder: Path  # in which the dashboard was started

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        """Raises `InputError` unless the scenario makes a market. It fixes an unset seed."""
        inputs = read_inputs(scenario)
        model = PairedMarket(lambda: Setup(scenario, inputs))
        seeded = model.settings.with_settings(model.world.own_tables(scenario))
        return cls(seeded, inputs, Path.cwd())

    def setup(self, scenario: Scenario, *more: object) -> Setup:
        """The page's scenarios name the start's files or, like the paper's day, none."""
        return Setup(scenario, self.inputs if files_of(scenario) else Inputs(), *more)  # type: ignore[arg-type]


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
    """A word on the last entry, which stays until another hour is run."""

    words: str
    hour: int


class TabState:
    def __init__(self, start: Start) -> None:
        self.start, self._steps = start, StepFilter()
        first = PairedMarket(lambda: start.setup(start.scenario, None, self._steps))
        self.model = solara.reactive(first)
        self.in_play = solara.reactive(EditableScenario.of(start.scenario))
        self.refusal: solara.Reactive[Refusal | None] = solara.reactive(None)
        self.notice: solara.Reactive[Notice | None] = solara.reactive(None)
        self.preset: solara.Reactive[Preset | None] = solara.reactive(None)  # until it is changed
        self.hours_per_redraw = solara.reactive(1)
        # The user's place in the views, which outlasts a visit to another view.
        self.view = solara.reactive(WHO_GAINS)
        self.auction: solara.Reactive[int | None] = solara.reactive(None)
        self.ascending_step = solara.reactive(0)
        self.map_shading = solara.reactive("delay")
        self.station_search = solara.reactive("")
        # Mesa's buttons stay disabled after a last hour until its own Reset, or until they are
        # made anew, which a change in this number brings about.
        self.buttons = solara.reactive(0)

    def reset(self) -> Setup:
        """The settings in play, from which Mesa's Reset builds its market."""
        self._steps = self._steps.after_reset()
        self.refusal.value = self.notice.value = None
        twin_mechanism = self.model.value.twin_mechanism
        return self.start.setup(self.in_play.value.checked(), twin_mechanism, self._steps)

    def shown_in(self, group: Hashable) -> EditableScenario:
        """The settings that a group of fields shows."""
        refusal = self.refusal.value
        return refusal.refused if refusal and refusal.field.group == group else self.in_play.value

    def change(self, field: Field, edited: EditableScenario) -> None:
        """Start a new market, if these settings are valid and differ from those in play."""
        self._try(field, edited, self.model.value.twin_mechanism)

    def compare_with(self, field: Field, mechanism: str | None) -> None:
        """Start again with a twin under this mechanism, or with None under the market's own."""
        self._try(field, self.in_play.value, mechanism)

    def open_preset(self, field: Field, preset: Preset) -> None:
        """Start a preset at hour 0, on its own view."""
        if model := self._build(field, EditableScenario.of(preset.scenario), preset.twin_mechanism):
            self.auction.value = self.notice.value = None
            self.view.value, self.hours_per_redraw.value = preset.view, preset.hours_per_redraw
            self._adopt(model, preset)

    def tell(self, words: str) -> None:
        """Show a notice in place of any refusal."""
        self.refusal.value, self.notice.value = None, Notice(words, self.model.value.snapshot.hour)

    def _try(self, field: Field, edited: EditableScenario, twin_mechanism: str | None) -> None:
        old, model = self.model.value, self._build(field, edited, twin_mechanism)
        if model is None:
            return
        if (model.resolved, twin_mechanism) == (old.resolved, old.twin_mechanism):
            self.refusal.value = self.notice.value = None
            return
        refused = model.auctioneer.traits.refuses
        dropped = [
            f"market.{key}" for key in refused if key in old.settings.market.model_fields_set
        ]
        self._adopt(model, None)
        words = f"{field.label} changed, so the market starts again."
        if dropped:
            words += f" Left out, having no meaning under this mechanism: {listing(dropped)}."
        self.tell(words)

    def _build(
        self, field: Field, edited: EditableScenario, twin_mechanism: str | None
    ) -> PairedMarket | None:
        try:
            setup = self.start.setup(edited.checked(), twin_mechanism, self._steps)
            return PairedMarket(lambda: setup)
        except (InputError, StrategyError) as error:
            self.refusal.value, self.notice.value = Refusal(field, edited, str(error)), None
            return None

    def _adopt(self, model: PairedMarket, preset: Preset | None) -> None:
        ended = not self.model.value.running
        self.refusal.value, self.preset.value = None, preset
        self.in_play.value, self.model.value = EditableScenario.of(model.settings), model
        if ended:
            self.buttons.value += 1
