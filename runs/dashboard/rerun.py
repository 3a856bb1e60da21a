"""The scenario file and the command that give a page's numbers again."""

import os
import shlex
import sys
from pathlib import Path

import tomli_w

from market.config.scenario import Scenario
from runs.batch.hangs import PLUGIN_MODULE
from runs.dashboard.editable_scenario import EditableScenario
from runs.dashboard.presets import files_of

SCENARIO_FILE = "scenario.toml"


def portable_toml(scenario: Scenario, folder: Path) -> str:
    """A scenario file to be saved in `folder`, from which its paths start."""
    edited = EditableScenario.of(scenario)
    for key, path in files_of(scenario).items():
        edited = edited.with_value(key, _relative(path, folder))
    return tomli_w.dumps(edited.tables)


def command(folder: Path, hours: int | None) -> str:
    """To be run in `folder`. `hours` stops the run early."""
    words = ["cachemarket", "run", SCENARIO_FILE, "--csv"]
    words += ["--set", f"hours={hours}"] if hours else []
    # Every plug-in is named, since a class may be used from inside a mixture or another plug-in.
    for name, module in list(sys.modules.items()):
        if name.startswith(PLUGIN_MODULE) and hasattr(module, "__source_hash__"):
            words += ["--plugin", _relative(str(module.__file__), folder)]
    return shlex.join(words)


def _relative(path: str, folder: Path) -> str:
    try:
        return Path(os.path.relpath(path, folder)).as_posix()
    except ValueError:  # on another of Windows' drives
        return path
