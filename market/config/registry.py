"""Plug-ins of every kind, by name. A class's annotated attributes are its settings."""

import dataclasses
import inspect
import traceback
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any, ClassVar, TypeVar, get_origin, get_type_hints

from pydantic import ConfigDict, PydanticUserError, create_model

from market.config.scenario import OpenSection
from market.config.settings import Key, Section, join_key, validate
from market.errors import InputError, ScenarioWarning, StrategyError, shown_path, suggest

Class = TypeVar("Class", bound=type)
ENTRY_POINT_GROUP = "cachemarket.plugins"
REGISTRIES: dict[str, "Registry"] = {}
# What users' code may raise. A call of sys.exit() must not end a command as if it had succeeded.
PLUGIN_FAILURES = (Exception, SystemExit)
_BUILT_IN = ("agents.strategies.", "market.mechanisms.", "market.replay.", "market.world.")
_SHARING_NAMES = ("mechanism", "eviction rule")  # since market.mechanism may name either
_OUR_FOLDERS = tuple(
    str(Path(__file__).parents[2] / name / "_")[:-1] for name in ("market", "agents")
)


class _Parameters(Section):
    # Lax, so that a TOML list fills a tuple; `Entry.check` still refuses text for numbers.
    model_config = ConfigDict(strict=False, protected_namespaces=())


@dataclass(frozen=True)
class Entry:
    """A registered class."""

    kind: str
    name: str
    cls: type
    fields: dict[str, Any]  # setting → (type, default)
    traits: Any = None  # what its decorator declared about it

    @property
    def built_in(self) -> bool:
        return self.cls.__module__.startswith(_BUILT_IN)

    @property
    def summary(self) -> str:
        """The first paragraph of the class's docstring."""
        return self.paragraphs[0]

    @property
    def paragraphs(self) -> list[str]:
        """The class's docstring."""
        parts = inspect.cleandoc(self.cls.__doc__ or "").split("\n\n")
        return [" ".join(part.split()) for part in parts]

    @cached_property
    def parameters(self) -> type[Section]:
        return create_model(self.name, __base__=_Parameters, **self.fields)

    def __reduce__(self) -> tuple[Any, ...]:
        return Entry, (self.kind, self.name, self.cls, self.fields, self.traits)

    def check(self, given: Mapping[str, Any], at: Key) -> dict[str, Any]:
        """Every setting, with defaults filled in."""
        settings = dict(validate(self.parameters, given, at))
        for key, value in given.items():
            if isinstance(value, str | bool) and value and type(settings[key]) in (int, float):
                raise InputError(f"{join_key((*at, key))} = {value!r}: must be a number.")
        return settings

    def build(self, settings: Mapping[str, Any]) -> Any:
        """An instance whose settings are in place before its `__init__` runs."""
        if dataclasses.is_dataclass(self.cls):
            return self.cls(**settings)
        instance: Any = object.__new__(self.cls)
        for key, value in settings.items():
            setattr(instance, key, value)
        instance.__init__()
        return instance


@dataclass(frozen=True)
class Choice:
    """The class that a table of the scenario names, with its checked settings."""

    entry: Entry
    settings: dict[str, Any]

    def build(self, owner: str) -> Any:
        try:
            return self.entry.build(self.settings)
        except PLUGIN_FAILURES as error:
            raise self.failure(owner, 0, error) from error

    def failure(self, owner: str, hour: int | None, cause: BaseException | str) -> StrategyError:
        """An error that names the class, its owner and the hour, if that is known."""
        if isinstance(cause, BaseException):
            frames = traceback.extract_tb(cause.__traceback__)
            frame = next((f for f in frames if not f.filename.startswith(_OUR_FOLDERS)), frames[-1])
            place = f"{shown_path(frame.filename)}:{frame.lineno}"
            cause = f"raised {type(cause).__name__}: {cause} ({place})"
        when = {None: "", 0: ", before hour 1,"}.get(hour, f", in hour {hour},")
        return StrategyError(f"The {self.entry.kind} {self.entry.name!r} of {owner}{when} {cause}.")


class Registry:
    """The classes of one kind."""

    def __init__(
        self, kind: str, methods: tuple[str, ...], key: str, *tables: type[OpenSection]
    ) -> None:
        """A class needs one of `methods`, and is named by `key` in any of `tables`."""
        self.kind, self._methods, self._key = kind, methods, key
        self._reserved = {name for table in tables for name in table.model_fields}
        self._entries: dict[str, Entry] = {}
        REGISTRIES[kind] = self

    def register(self, name: str, traits: Any = None) -> Callable[[Class], Class]:
        if not isinstance(name, str) or not name:
            raise InputError(f'The {self.kind} needs a name: give its decorator one, like ("my").')

        def decorate(cls: Class) -> Class:
            self.add(self._describe(name, cls, traits))
            return cls

        return decorate

    def add(self, entry: Entry, replace: bool = False) -> None:
        old = self._taken(entry.name)
        # The same module may define a name again, as a notebook's cell does when it is rerun.
        if old and not replace and old.cls.__module__ != entry.cls.__module__:
            where = "built in" if old.built_in else "already defined in another file"
            raise InputError(f"The {old.kind} {entry.name!r} is {where}. Choose another name.")
        self._entries[entry.name] = entry

    def entries(self) -> dict[str, Entry]:
        _load_entry_points()
        return dict(self._entries)

    def named(self, name: str, key: Key) -> Choice:
        """The class that the setting `key` names, with its defaults."""
        entry = self._required(name, key)
        return Choice(entry, entry.check({}, key))

    def choose(self, table: OpenSection, at: Key) -> Choice:
        """Check the name and settings in a table that stands at the key `at`."""
        name = getattr(table, self._key)
        entry = self._required(name, (*at, self._key))
        given = {k: v for k, v in table.parameters.items() if k in entry.fields or v is not False}
        for key in given.keys() - entry.fields.keys():
            valid = [*entry.fields, *type(table).model_fields]
            how = f" To make it one, annotate it in the class, as in `{key}: float = 0.5`."
            if entry.kind != self.kind:
                how = f" An {entry.kind} takes no settings."
            raise InputError(
                f"{join_key((*at, key))} is not a setting with {self._key} = {name!r}. "
                f"{suggest(key, valid)}{'' if entry.built_in else how}"
            )
        return Choice(entry, entry.check(given, at))

    def choose_each(
        self, group: str, named: Iterable[str], table_of: Callable[[str], OpenSection]
    ) -> defaultdict[str, Choice]:
        """The choices of the parties that are `named` in a group of tables, and of any other."""
        usual = self.choose(table_of("default"), (group, "default"))
        own = {name: self.choose(table_of(name), (group, name)) for name in named}
        return defaultdict(lambda: usual, own)

    def _taken(self, name: str) -> Entry | None:
        """The class that has a name already. Mechanisms and eviction rules share their names."""
        rivals = _SHARING_NAMES if self.kind in _SHARING_NAMES else (self.kind,)
        found = (REGISTRIES[kind]._entries.get(name) for kind in rivals if kind in REGISTRIES)
        return next(filter(None, found), None)

    def _required(self, name: str, key: Key) -> Entry:
        entry = self._entries.get(name) or self.entries().get(name)
        if entry is None:
            article = "an" if self.kind[0] in "aeiou" else "a"
            raise InputError(
                f"{join_key(key)} = {name!r} is not {article} {self.kind}. "
                f"{suggest(name, self.entries())} Load your own with --plugin FILE.py."
            )
        return entry

    def _describe(self, name: str, cls: type, traits: Any) -> Entry:
        about = f"The {self.kind} {name!r}"
        if not isinstance(cls, type) or not any(hasattr(cls, m) for m in self._methods):
            raise InputError(f"{about} must be a class with a method {' or '.join(self._methods)}.")
        fields = {
            key: (hint, getattr(cls, key, ...))
            for key, hint in get_type_hints(cls, include_extras=True).items()
            if not key.startswith("_") and ClassVar not in (hint, get_origin(hint))
        }
        if dataclasses.is_dataclass(cls):
            for field in dataclasses.fields(cls):
                if not field.init:
                    fields.pop(field.name, None)
                elif field.name in fields and field.default_factory is not dataclasses.MISSING:
                    fields[field.name] = (fields[field.name][0], field.default_factory())
        for key in fields.keys() & self._reserved:
            raise InputError(f"{about} has a setting {key!r}, which its table uses. Rename it.")
        entry = Entry(self.kind, name, cls, fields, traits)
        try:
            _ = entry.parameters
        except PydanticUserError:
            raise InputError(
                f"{about} annotates an attribute that cannot be a setting. Settings are numbers, "
                "text, switches or lists; begin other attributes' names with _."
            ) from None
        return entry


@cache
def _load_entry_points() -> None:
    for point in entry_points(group=ENTRY_POINT_GROUP):
        try:
            point.load()
        except PLUGIN_FAILURES as error:
            message = f"The installed plug-in {point.name!r} did not load: {error!r}"
            warnings.warn(message, ScenarioWarning, stacklevel=2)
