"""The state of one browser tab: its market, and the settings in its fields."""

import threading
from dataclasses import dataclass
from typing import Self

import solara

from market.config.scenario import FILE_KEYS, Scenario
from market.errors import InputError, StrategyError
from market.inputs.files import Inputs, read_inputs
from runs.dashboard.draft import Draft
from runs.dashboard.twins import Setup, TwinMarket


@dataclass(frozen=True, eq=False)
class Start:
    """What every tab begins with. Its files are read here, once, and the page opens no others."""

    scenario: Scenario
    inputs: Inputs

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        """Raises `InputError` unless the scenario makes a market. It fixes an unset seed."""
        inputs = read_inputs(scenario)
        return cls(TwinMarket(lambda: Setup(scenario, inputs)).settings, inputs)

    def setup(self, scenario: Scenario) -> Setup:
        """The page's scenarios name the start's files or, like the paper's day, none."""
        has_files = any(getattr(getattr(scenario, section), key) for section, key in FILE_KEYS)
        return Setup(scenario, self.inputs if has_files else Inputs())


class TabState:
    def __init__(self, start: Start) -> None:
        self.start, self._scenario = start, start.scenario
        self.model = solara.reactive(TwinMarket(lambda: start.setup(start.scenario)))
        self.draft = solara.reactive(Draft.of(start.scenario))
        self.problem = solara.reactive("")
        self.view = solara.reactive(0)
        # Mesa's buttons stay disabled after a last hour until its own Reset, or until they are
        # made anew, which a change in this number brings about.
        self.buttons = solara.reactive(0)

    def setup(self) -> Setup:
        """The last good settings, from which Mesa's Reset builds its market."""
        player = self.model.value.stepped_by
        ignored = None if player is threading.current_thread() else player
        return self.start.setup(self._scenario)._replace(ignored=ignored)

    def propose(self, draft: Draft) -> None:
        """Start a market with these settings, or say why not and leave the old one standing."""
        try:
            scenario = Scenario.from_dict(draft.tables)
            model = TwinMarket(lambda: self.start.setup(scenario))
        except (InputError, StrategyError) as error:
            self.draft.value, self.problem.value = draft, str(error)
            return
        ended, self._scenario = not self.model.value.running, model.settings
        self.model.value = model
        if ended:
            self.buttons.value += 1

    def settle(self) -> None:
        """Show a new market's own settings in the fields."""
        self.draft.value, self.problem.value = Draft.of(self._scenario), ""
