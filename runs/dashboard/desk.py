"""The state of one browser tab: its market, and the settings in its fields."""

from dataclasses import dataclass
from typing import Self

import solara

from market.errors import InputError, StrategyError
from market.files import Inputs, read_inputs
from market.scenario import FILE_KEYS, Scenario
from runs.dashboard.draft import Draft
from runs.dashboard.twins import TwinMarket


@dataclass(frozen=True, eq=False)
class Start:
    """What every tab begins with. Its files are read here, once, and the page opens no others."""

    scenario: Scenario
    inputs: Inputs

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        """Raises `InputError` unless the scenario makes a market. It fixes an unset seed."""
        inputs = read_inputs(scenario)
        return cls(TwinMarket(lambda: (scenario, inputs)).settings, inputs)

    def with_inputs(self, scenario: Scenario) -> tuple[Scenario, Inputs]:
        """The page's scenarios name the start's files or, like the paper's day, none."""
        has_files = any(getattr(getattr(scenario, section), key) for section, key in FILE_KEYS)
        return scenario, self.inputs if has_files else Inputs()


class Desk:
    def __init__(self, start: Start) -> None:
        self.start, self._scenario = start, start.scenario
        self.model = solara.reactive(TwinMarket(self.source))
        self.draft = solara.reactive(Draft.of(start.scenario))
        self.problem = solara.reactive("")
        self.view = solara.reactive(0)
        # Mesa's buttons stay disabled after a last hour until its own Reset, or until they are
        # made anew, which a change in this number brings about.
        self.buttons = solara.reactive(0)

    def source(self) -> tuple[Scenario, Inputs]:
        """The last good settings, from which Mesa's Reset builds its market."""
        return self.start.with_inputs(self._scenario)

    def propose(self, draft: Draft) -> None:
        """Start a market with these settings, or say why not and leave the old one standing."""
        try:
            scenario = Scenario.from_dict(draft.tables)
            model = TwinMarket(lambda: self.start.with_inputs(scenario))
        except (InputError, StrategyError) as error:
            self.draft.value, self.problem.value = draft, str(error)
            return
        old, self._scenario = self.model.value, model.settings
        self.model.value = model
        if not old.running:
            self.buttons.value += 1

    def settle(self) -> None:
        """Show a new market's own settings in the fields."""
        self.draft.value, self.problem.value = Draft.of(self._scenario), ""
