"""What all settings share: strict tables, dotted keys, TOML files and readable errors."""

import re
import tomllib
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from types import UnionType
from typing import Annotated, Any, Self, TypeVar, get_args, get_origin

import numpy as np
import tomli_w
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from market.config import limits
from market.config.decoding import decode
from market.errors import InputError, ScenarioWarning, suggest

Key = tuple[str, ...]
Model = TypeVar("Model", bound=BaseModel)
# Our words for pydantic's kinds of error.
_RULES = {
    **dict.fromkeys(
        ["list_type", "tuple_type"], 'must be a list in brackets, like [1, 2] or ["a"]'
    ),
    **dict.fromkeys(["int_type", "int_from_float"], "must be a whole number"),
    **dict.fromkeys(["bool_type", "bool_parsing"], "must be true or false"),
    "float_type": "must be a number",
    "finite_number": "must be a finite number",
    "string_type": "must be text, in quotes",
    "string_too_short": "must not be empty",
    "string_too_long": "must have at most {max_length} letters",
    "too_short": "must list at least {min_length}",
    "too_long": "must list at most {max_length}",
}


def _whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


Whole = Annotated[int, BeforeValidator(_whole)]  # 1e6 is a fair way to write a million
Positive = Annotated[float, Field(ge=1 / limits.MAGNITUDE, le=limits.MAGNITUDE)]
NonNegative = Annotated[float, Field(ge=0, le=limits.MAGNITUDE)]
Seed = Annotated[Whole, Field(ge=0, lt=2**63)]


class Section(BaseModel):
    """A frozen table of settings. `false` or None unsets any key that is not a switch."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _drop_unset(cls, table: Any) -> Any:
        if not isinstance(table, Mapping):
            return table
        return {key: value for key, value in table.items() if not cls._unsets(key, value)}

    def assuming(self, **defaults: Any) -> Self:
        """A copy with other defaults for these keys. They still count as not given."""
        copy = self.model_copy()
        vars(copy).update({k: v for k, v in defaults.items() if k not in self.model_fields_set})
        return copy

    def holding(self, **tables: Any) -> Self:
        """A copy with these tables in place of its own, each as given or unset as before."""
        copy = self.model_copy()
        vars(copy).update(tables)
        return copy

    @classmethod
    def _unsets(cls, key: str, value: Any) -> bool:
        if not (value is None or value is False) or key not in cls.model_fields:
            return False
        kind = cls.model_fields[key].annotation
        return value is None or bool not in (kind, *get_args(kind))


def plain(value: Any) -> Any:
    """A deep copy in TOML's own types, so that NumPy values, tuples and paths are accepted."""
    if type(value) in (float, int, str):  # most are, and the tests below are slow
        return value
    if isinstance(value, BaseModel):
        return value.model_dump(exclude_unset=True)
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    return str(value) if isinstance(value, Path) else value


def split_key(key: str | Key) -> Key:
    """`providers."a.b".factor` as its three parts."""
    if isinstance(key, tuple):
        return key
    if '"' not in key and "'" not in key:
        parts = [part.strip() for part in key.split(".")]
    else:
        parts = []
        try:
            node = tomllib.loads(f"{key} = 0")
        except tomllib.TOMLDecodeError:
            node = {}
        while isinstance(node, dict) and len(node) == 1:
            ((part, node),) = node.items()
            parts.append(part)
    if not parts or not all(parts):
        raise InputError(f"{key!r} is not a key. Write it like market.block_gb.")
    return tuple(parts)


def join_key(parts: Iterable[object]) -> str:
    """The dotted key that `split_key` reads back."""
    words = (str(part) for part in parts)
    return ".".join(toml_value(word) if set(word) & set(".\"'= ") else word for word in words)


def toml_value(value: Any) -> str:
    """A value on one line, as it is typed in TOML or after `--set KEY=`."""
    if isinstance(value, Mapping):
        pairs = (f"{join_key([key])} = {toml_value(item)}" for key, item in value.items())
        return "{ " + ", ".join(pairs) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(toml_value, value)) + "]"
    return tomli_w.dumps({"v": False if value is None else value})[4:].strip()


def parse_value(text: str) -> Any:
    """A TOML value, or the text itself where it is a bare word."""
    try:
        return tomllib.loads(f"v = {text}")["v"]
    except tomllib.TOMLDecodeError:
        return text.strip()


def assign(table: dict[str, Any], key: Key, value: Any) -> None:
    """Put a value at a dotted key, making the tables on the way."""
    for depth, part in enumerate(key[:-1], 1):
        table = table.setdefault(part, {})
        if not isinstance(table, dict):
            raise InputError(
                f"{join_key(key)}: {join_key(key[:depth])} is a value, not a table. Set it whole."
            )
    table[key[-1]] = plain(value)


def read_toml(path: Path) -> dict[str, Any]:
    """A TOML file, in any encoding that Windows editors save."""
    try:
        with path.open("rb") as file:
            raw = file.read(2**24 + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path.") from None
    limits.check(len(raw), 2**24, f"bytes in {path}", "Name a TOML file of settings.")
    text, _ = decode(raw)
    if not text.strip():
        warnings.warn(f"{path} is empty, so all is as by default.", ScenarioWarning, stacklevel=2)
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        # Quoted with escapes, since the fault may be a character that looks like a space.
        line = re.search(r"at line (\d+)", str(error))
        shown = f": {text.split(chr(10))[int(line[1]) - 1][:100]!r}" if line else ""
        raise InputError(
            f"{path} is not valid TOML: {error}{shown}. Write each setting as key = value, with "
            "plain spaces, text in straight quotes, decimals with a point, and / in paths."
        ) from None


def validate(model: type[Model], table: Mapping[str, Any], at: Key = ()) -> Model:
    """Check a table of settings that stands at the key `at`, or raise `InputError`."""
    try:
        return model.model_validate(plain(table))
    except ValidationError as error:
        problems: dict[Key, str] = {}
        for problem in error.errors():
            key, owner = _locate(model, problem["loc"])
            # Each branch of a union complains. One about the value beats one about its type.
            if key not in problems or not problem["type"].endswith("_type"):
                problems[key] = _explain(problem, (*at, *key), owner)
        raise InputError("\n".join(problems.values())) from None


def _locate(model: Any, location: tuple[int | str, ...]) -> tuple[Key, Any]:
    """The key in a pydantic location, and the table that holds it."""
    key: list[str] = []
    owner = node = model
    for part in location:
        if isinstance(node, type) and issubclass(node, BaseModel):
            owner, field = node, node.model_fields.get(str(part))
            node = field.annotation if field else None
            # An optional table is located as the table itself.
            tables = (arg for arg in get_args(node) if isinstance(arg, type))
            if get_origin(node) is UnionType:
                node = next((arg for arg in tables if issubclass(arg, BaseModel)), node)
        elif get_origin(node) is dict:
            node = get_args(node)[1]
        else:
            break
        key.append(str(part))
    return tuple(key), owner


def _explain(problem: Any, key: Key, owner: type[BaseModel]) -> str:
    name, kind, value = join_key(key), problem["type"], problem["input"]
    if kind == "extra_forbidden":
        return f"{name} is not a setting. {suggest(key[-1], owner.model_fields)}"
    if kind == "missing":
        return f"{name} has no default. Give it a value."
    if kind in ("model_type", "dict_type"):
        return f"{name} must be a table, such as [{name}], not {value!r}."
    if kind == "value_error":
        reason = str(problem["ctx"]["error"])
        return reason if isinstance(value, Mapping) else f"{name} = {value!r}: {reason}"
    context = problem.get("ctx", {})
    if context.get("ge") == 1 / limits.MAGNITUDE:
        rule = "must be above 0" if value <= 0 else f"must be at least {context['ge']:g}"
    elif "le" in context:
        rule = f"must be at most {context['le']:,.15g}"
    elif kind.startswith(("int_", "float_")) and isinstance(value, str):
        is_quoted = isinstance(parse_value(value), int | float)
        rule = f"must be a number, written without {'quotes' if is_quoted else 'words or units'}"
    else:
        rule = _RULES.get(kind, "").format_map(context)
        rule = rule or problem["msg"].replace("Input should", "must")
    return f"{name} = {value!r}: {rule}."
