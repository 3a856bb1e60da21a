"""Which of a strategy's or mechanism's settings the page may change."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from pydantic import PydanticUserError

from market.config.registry import Entry
from market.config.settings import plain


class Parameter(NamedTuple):
    name: str
    default: Any  # None if it has none
    editable: bool


def parameters(entry: Entry) -> list[Parameter]:
    """Free text could name a file or carry code for a plug-in, so a visitor cannot edit it."""
    try:
        schemas = entry.parameters.model_json_schema()["properties"]
    except PydanticUserError:
        schemas = {}
    return [
        Parameter(
            name,
            None if field.is_required() else plain(field.get_default(call_default_factory=True)),
            _holds_no_text(schemas.get(name, {})),
        )
        for name, field in entry.parameters.model_fields.items()
    ]


def _holds_no_text(schema: Mapping[str, Any]) -> bool:
    """Whether a JSON schema allows only numbers, switches, listed words, and lists of these."""
    if "anyOf" in schema:
        return all(map(_holds_no_text, schema["anyOf"]))
    if schema.get("type") == "array":
        return all(map(_holds_no_text, schema.get("prefixItems", [schema.get("items", {})])))
    return "enum" in schema or schema.get("type") in ("number", "integer", "boolean", "null")
