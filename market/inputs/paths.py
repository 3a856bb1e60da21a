"""The files that a path or a pattern such as `access.log*` names, and their hash."""

import re
from hashlib import file_digest, sha256
from pathlib import Path

_PACKED = r"(?:\.(?:gz|zst|zip|bz2|xz))?"


def expand(path: Path) -> list[Path]:
    """The path itself if it exists, or else the files that it matches, oldest rotation first."""
    try:
        if path.exists():
            return [path]
        # A folder that exists is no pattern, even with brackets in its name.
        folder = next(parent for parent in path.parents if parent.exists())
        found = folder.glob(str(path.relative_to(folder)))
        return sorted(filter(Path.is_file, found), key=_rotation)
    except (OSError, ValueError, StopIteration):
        return []


def unpacked_name(path: Path) -> str:
    return re.sub(f"{_PACKED}$", "", str(path))


def _rotation(path: Path) -> tuple[str, int, Path]:
    """Puts `log.10` before `log.2`, and both of them and `log-20240313` before `log`."""
    name = unpacked_name(path)
    numbered = re.fullmatch(r"(?s)(.*)\.(\d{1,3})", name)
    stem, age = (numbered[1], int(numbered[2])) if numbered else (name, -1)
    return stem + "\U0010ffff", -age, path


def joint_hash(hashes: list[str]) -> str:
    """One file's own SHA-256, or that of several files' hashes in order."""
    return hashes[0] if len(hashes) == 1 else sha256("".join(hashes).encode()).hexdigest()


def file_hash(path: Path) -> str:
    with path.open("rb") as file:
        return file_digest(file, "sha256").hexdigest()
