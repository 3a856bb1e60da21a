"""Which of the settings of a strategy, forecaster or mechanism the page may change."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from pydantic import PydanticUserError

from market.config.registry import Entry
from market.config.settings import plain


class ClassSetting(NamedTuple):
    name: str
    default: Any  # None if it has none
    required: bool
    editable: bool


def settings_of(entry: Entry) -> list[ClassSetting]:
    """Free text could name a file or carry code for a plug-in, so a visitor cannot edit it."""
    try:
        schemas = entry.parameters.model_json_schema()["properties"]
    except PydanticUserError:
        schemas = {}
    return [
        ClassSetting(
            name,
            None if field.is_required() else plain(field.get_default(call_default_factory=True)),
            field.is_required(),
            _holds_no_text(schemas.get(name, {})),
        )
        for name, field in entry.parameters.model_fields.items()
    ]


def can_be_chosen(entry: Entry) -> bool:
    """False if it needs a setting that only a scenario file can give, as a mixture does."""
    return all(setting.editable or not setting.required for setting in settings_of(entry))


def _holds_no_text(schema: Mapping[str, Any]) -> bool:
    """Whether a JSON schema allows only numbers, switches, listed words, and lists of these."""
    if "anyOf" in schema:
        return all(map(_holds_no_text, schema["anyOf"]))
    if schema.get("type") == "array":
        return all(map(_holds_no_text, schema.get("prefixItems", [schema.get("items", {})])))
    return "enum" in schema or schema.get("type") in ("number", "integer", "boolean", "null")
