"""The text of each study file: as shipped, or cut down by --quick and changed by --set."""

import tomllib
from collections.abc import Mapping
from importlib.resources import files
from typing import Any

import tomli_w

from market.config.scenario import FILE_KEYS
from market.config.settings import Key, join_key, plain, split_key
from market.errors import InputError

STUDIES = ("day", "capacity", "overlap", "layouts", "replacement", "accuracy", "bidding")


def study_texts(quick: bool, settings: Mapping[str, Any]) -> dict[str, str]:
    """Each study as a file that stands alone. `settings` join the `set` of every one."""
    home = files(__package__)
    cuts = tomllib.loads((home / "quick.toml").read_text(encoding="utf-8")) if quick else {}
    texts = {}
    for name in STUDIES:
        text = (home / "studies" / f"{name}.toml").read_text(encoding="utf-8")
        shipped = tomllib.loads(text)
        for key in settings:
            _check_free(split_key(key), name, shipped)
        changes = cuts.get(name, {}) | ({"set": plain(settings)} if settings else {})
        comment = text.partition("\n\n")[0]
        texts[name] = (
            f"{comment}\n\n{tomli_w.dumps(_merged(shipped, changes))}" if changes else text
        )
    return texts


def _check_free(key: Key, name: str, study: dict[str, Any]) -> None:
    fix = f"Leave it out, or copy the study {name}.toml and run `cachemarket sweep` on it."
    if any(key == file_key[: len(key)] for file_key in FILE_KEYS):
        raise InputError(
            f"{join_key(key)} cannot be set: the paper's experiments generate their own stations, "
            f"users and contents. {fix}"
        )
    for table in (study.get("set", {}), study.get("vary", {}), *study.get("cases", {}).values()):
        for own in map(split_key, table):
            if key[: len(own)] == own[: len(key)]:
                raise InputError(
                    f"{join_key(key)} cannot be set: an experiment decides {join_key(own)}. {fix}"
                )


def _merged(table: dict[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(table)
    for key, value in changes.items():
        both_tables = isinstance(value, Mapping) and key in table
        merged[key] = _merged(table[key], value) if both_tables else value
    return merged
