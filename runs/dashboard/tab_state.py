"""All that one browser tab shows, as a value, and what each click or entry makes of it."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

from market.config.settings import Key, join_key
from market.errors import InputError, StrategyError, listing
from market.inputs import Inputs
from runs.dashboard.editable_scenario import EditableScenario, files_of
from runs.dashboard.paired_market import PairedMarket, Snapshot, Start
from runs.dashboard.presets import WHO_GAINS, Preset, presets

# What an entry makes of the settings in play, which may have changed since its field was drawn.
Edit = Callable[[EditableScenario], EditableScenario]


class Field(NamedTuple):
    """One of the page's inputs. Those of one strategy or mechanism share a `group`."""

    label: str
    group: Hashable


class Refusal(NamedTuple):
    """A group's entries that made no market. They stay until they are corrected or undone."""

    label: str  # of the field that was entered last
    edits: tuple[Edit, ...]
    reason: str


@dataclass(frozen=True, eq=False)
class TabState:
    """Every change returns a new one."""

    start: Start
    model: PairedMarket
    snapshot: Snapshot
    in_play: EditableScenario  # only what was given, so that defaults go on following the files
    typed: frozenset[Key] = frozenset()  # the keys that the user has set on the page
    refusals: Mapping[Hashable, Refusal] = field(default_factory=dict)  # by group
    notice: str = ""  # on the last entry
    point: str = ""  # of the preset, until a setting is changed

    playing: bool = False
    steps_due: int = 0
    busy: bool = False  # with an hour of this market
    hours_per_frame: int = 1

    # The user's place in the views, which outlasts a visit to another view.
    view: str = WHO_GAINS
    zone: str = ""
    auction: int | None = None
    price_step: tuple[object, int] = (None, 0)  # an auction's example, and a step of it
    map_colours: str = "delay_ms"
    station_search: str = ""

    @classmethod
    def opening(cls, start: Start) -> Self:
        model = PairedMarket(start.scenario, start.inputs)
        return cls(start, model, model.snapshot, model.given)

    @property
    def presets(self) -> dict[str, Preset]:
        return presets(self.start.scenario, self.in_play, self.typed, self.model.world)

    @property
    def wants_an_hour(self) -> bool:
        return (self.playing or self.steps_due > 0) and not (self.busy or self.snapshot.is_last)

    def play(self) -> Self:
        return replace(self, playing=not self.snapshot.is_last, notice="")

    def pause(self) -> Self:
        return replace(self, playing=False, steps_due=0)

    def step(self) -> Self:
        return replace(self, steps_due=self.steps_due + 1, notice="")

    def after_frame(self, model: PairedMarket) -> Self:
        """Show the hours that `model` has played, unless another market has taken its place."""
        if model is not self.model:
            return self
        shown = replace(self, snapshot=model.snapshot, busy=False)
        return shown.pause() if model.snapshot.is_last else shown

    def reset(self) -> Self:
        """The same market, at hour 0."""
        return self.pause()._starting(self._build(self.in_play), point=self.point)

    def enter(self, field: Field, edit: Edit) -> Self:
        """Start a new market, if this entry makes one that differs from the one in play.

        Other refused entries are tried with it, since it may be just what they lacked.
        """
        others = dict(self.refusals)
        own = (*others.pop(field.group).edits, edit) if field.group in others else (edit,)
        waiting = tuple(edit for refusal in others.values() for edit in refusal.edits)
        attempts = [(waiting + own, {}), (own, others)] if others else [(own, others)]
        for edits, still_refused in attempts:
            edited = self.in_play.after(edits)
            try:
                model = self._build(edited)
            except (InputError, StrategyError) as error:
                reason = str(error)
            else:
                return replace(self._changed_to(model, edited, field), refusals=still_refused)
        refusal = Refusal(field.label, own, reason)
        return replace(self, refusals=others | {field.group: refusal}, notice="")

    def undo_refused(self) -> Self:
        return replace(self, refusals={})

    def open_preset(self, name: str) -> Self:
        """A preset at hour 0, on its own view. It says which typed settings it had to replace."""
        preset = self.presets[name]
        try:
            model = self._build(preset.scenario)
        except (InputError, StrategyError) as error:
            refusal = Refusal(name, (), str(error))
            return replace(self, refusals={**self.refusals, "preset": refusal})
        changed, point = self.typed & self.in_play.differences(model.given), preset.point
        lost = {key for key in changed if not isinstance(model.given.value(key), dict)}
        if lost:
            point += f" This preset has replaced what you set for {_listed(lost)}."
        return replace(
            self.pause()._starting(model, point=point.strip()),
            typed=frozenset() if preset.starts_afresh else self.typed - lost,
            refusals={},
            view=preset.view,
            hours_per_frame=preset.hours_per_frame,
            auction=None,
        )

    def _build(self, edited: EditableScenario) -> PairedMarket:
        scenario = edited.in_effect().checked()
        # The page's scenarios name the start's files or, like the paper's day, none.
        inputs = self.start.inputs if files_of(scenario) else Inputs()
        return PairedMarket(scenario, inputs, edited.twin_mechanism)

    def _changed_to(self, model: PairedMarket, edited: EditableScenario, field: Field) -> Self:
        old, given = self.model, model.given
        state = replace(self, typed=self.typed | self.in_play.differences(given))
        dropped = edited.lines().keys() - given.lines().keys()
        if (model.resolved, model.twin_mechanism) == (old.resolved, old.twin_mechanism):
            return replace(state, in_play=given)
        notice = f"{field.label} changed, so the market starts again."
        if dropped:
            notice += f" Left out, having no meaning now: {_listed(dropped)}."
        return state._starting(model, notice=notice)

    def _starting(self, model: PairedMarket, notice: str = "", point: str = "") -> Self:
        return replace(
            self,
            model=model,
            snapshot=model.snapshot,
            in_play=model.given,
            steps_due=0,
            busy=False,
            notice=notice,
            point=point,
        )


def _listed(keys: Iterable[Key]) -> str:
    return listing(sorted(map(join_key, keys)))
