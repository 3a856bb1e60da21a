"""Checksums of a results folder's files, so that damage is never read as data."""

import json
from collections.abc import Mapping
from hashlib import file_digest, sha256
from pathlib import Path
from typing import Any

from market.errors import InputError

FILES, OWN = "checksums", "own_checksum"  # keys of run.json


def of_file(path: Path) -> str:
    with path.open("rb") as file:
        return file_digest(file, "sha256").hexdigest()


def of_meta(meta: Mapping[str, Any]) -> str:
    """The checksum of what run.json says, however it is laid out."""
    content = {key: value for key, value in meta.items() if key != OWN}
    return sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def is_as_written(meta: Mapping[str, Any]) -> bool:
    """Whether run.json is known to be unchanged. That of format 1 never is."""
    return meta.get(OWN) == of_meta(meta)


def verify(path: Path, meta: Mapping[str, Any]) -> None:
    """Refuse a file that is missing, or is not the one that its folder's run.json describes."""
    if not path.is_file():
        raise InputError(f"{path} is missing. Restore it, or rerun.")
    expected = meta.get(FILES, {}).get(path.name)
    if expected is not None and of_file(path) != expected:
        raise InputError(
            f"{path} is damaged or has been changed: its checksum is not the one in run.json. "
            "Restore it, or rerun."
        )
