"""Paths as results hold them. People share results, so those name no absolute path and no home."""

import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w

from market.config.scenario import FILE_KEYS, anchor_paths
from market.config.settings import Key

REPLAYS = "replay*.toml"
PLUGIN_LINE = "# --plugin "  # in a replay, before a plug-in's path from the replay's folder
# The folders of an absolute path in a sentence, and the first of them apart.
_FOLDERS = re.compile(r"(?<![\w.~:/\\*])((?:[A-Za-z]:)?[/\\][^\s/\\]+[/\\])(?:[^\s/\\]+[/\\])*")
_INTO_A_HOME = re.compile(r"(?:\.\./)+(?:[^\s/]+/)*?(?:home|Users)/[^/]+/")


def relative_path(path: str | Path, folder: Path) -> str:
    """The way from a folder to a file. Where that would enter the home folder, it starts at ~."""
    path, folder, home = Path(path).resolve(), folder.resolve(), Path.home().resolve()
    if path.is_relative_to(home) and not folder.is_relative_to(home):
        return f"~/{path.relative_to(home).as_posix()}"
    if path.anchor != folder.anchor:  # no way leads to another drive
        return path.name
    return Path(os.path.relpath(path, folder)).as_posix()


def relative_paths(key: Key, value: Any, folder: Path) -> Any:
    """The value of a setting, with any absolute paths in it made relative to `folder`."""
    if isinstance(value, Mapping):
        return {name: relative_paths((*key, name), item, folder) for name, item in value.items()}
    is_absolute = key in FILE_KEYS and isinstance(value, str) and Path(value).is_absolute()
    return relative_path(value, folder) if is_absolute else value


def without_folders(content: Any) -> Any:
    """Text, or tables and lists of it, with each path from the working folder, or else by name."""
    if isinstance(content, Mapping):
        return {key: without_folders(item) for key, item in content.items()}
    if isinstance(content, list | tuple):
        return [without_folders(item) for item in content]
    if not isinstance(content, str | Path):
        return content
    text, here, home = _INTO_A_HOME.sub("~/", str(content)), Path.cwd(), Path.home()
    if here in home.parents:
        below = re.escape(f"{home.relative_to(here)}{os.sep}")
        text = re.sub(rf"(?<![\w./\\]){below}", "~/", text)
    else:
        text = re.sub(rf"(?<![\w.]){re.escape(f'{here}{os.sep}')}", "", text)
    if home.name:
        text = re.sub(rf"(?<![\w.]){re.escape(str(home))}(?![\w.-])", "~", text)
    # What only looks like a path, such as a part of catalogue.pattern, stays.
    return _FOLDERS.sub(lambda found: "" if os.path.isdir(found[1]) else found[0], text)  # noqa: PTH112


def shareable(meta: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """What the run.json in a folder may say. Its scenario finds its files from that folder."""
    scenario = relative_paths((), meta["scenario"], folder)
    for section, key in FILE_KEYS:
        if key in scenario.get(section, ()):  # the way may lead through somebody else's home
            scenario[section][key] = without_folders(scenario[section][key])
    return without_folders(meta) | {"scenario": scenario}


def moved_replay(text: str, source: Path, folder: Path) -> str:
    """A scenario file whose paths start from `source`, as it must be written in `folder`."""

    def moved(line: str) -> str:
        if not line.startswith(PLUGIN_LINE):
            return line
        path = Path(line.removeprefix(PLUGIN_LINE)).expanduser()
        return PLUGIN_LINE + relative_path(source / path, folder)

    comments = [moved(line) + "\n" for line in text.splitlines() if line.startswith("#")]
    table = tomllib.loads(text)
    there = relative_paths((), anchor_paths((), table, source), folder)
    if there == table and PLUGIN_LINE not in text:
        return text
    return "".join(comments) + tomli_w.dumps(there)
