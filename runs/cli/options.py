"""The options that commands share."""

import gc
import os
import sys
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

if TYPE_CHECKING:
    from market import Scenario

ScenarioFile = Annotated[
    Path | None, Argument(metavar="SCENARIO.toml", help="With none, the paper's day.")
]
Out = Annotated[
    Path | None, Option(metavar="DIR", help="The results folder. Default: a new one in results/.")
]
Set = Annotated[
    list[str] | None,
    Option(
        "--set", metavar="KEY=VALUE", help="Change a scenario key; false unsets it. Repeatable."
    ),
]
Seed = Annotated[
    int | None,
    Option(metavar="N", help="The seed, or the first of many. Default: the scenario's, or 0."),
]
Plugins = Annotated[
    list[Path] | None,
    Option(
        "--plugin", metavar="FILE.py", help="Load your own strategies or mechanisms. Repeatable."
    ),
]
Jobs = Annotated[
    int | None, Option(metavar="N", help="Local processes. Default: one for each core, up to 8.")
]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")]
TimeLimit = Annotated[
    float | None, Option(metavar="SECONDS", help="Stop any one run that takes longer, as failed.")
]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace the results in --out.")]


def import_simulator() -> None:
    """Import Mesa, numba and the market, sooner than usual.

    They make many objects and little garbage, so the collector is kept from walking them: now,
    during the run, and at exit. Users' objects come later, and are collected as usual.
    """
    if "agents.model" in sys.modules or not gc.isenabled():
        return
    gc.disable()
    try:
        import_module("agents.model")
        gc.freeze()
    finally:
        gc.enable()


def load_plugins(paths: list[Path] | None) -> None:
    import_simulator()
    from runs.batch.plugins import load_plugin

    for path in paths or ():
        load_plugin(path)


def parse_settings(assignments: list[str] | None, seed: int | None) -> dict[str, Any]:
    """Dotted keys and their values, from `--set` and `--seed`."""
    import re

    from market.config.settings import parse_value
    from market.errors import InputError

    settings: dict[str, Any] = {}
    for assignment in assignments or ():
        match = re.fullmatch(r"""((?:"[^"]*"|'[^']*'|[^="'])+)=(.+)""", assignment, re.DOTALL)
        if not match:
            raise InputError(f"--set {assignment}: write KEY=VALUE, like market.block_gb=10.")
        settings.pop(match[1].strip(), None)  # the later one counts, and in its own place
        settings[match[1].strip()] = parse_value(match[2])
    return settings if seed is None else settings | {"seed": seed}


def build_scenario(
    path: Path | None, assignments: list[str] | None, seed: int | None, plugins: list[Path] | None
) -> "Scenario":
    """The scenario that the options describe, with plug-ins loaded and a seed set."""
    load_plugins(plugins)
    from market.config.scenario import as_scenario

    scenario = as_scenario(path).with_settings(parse_settings(assignments, seed))
    return scenario.with_settings({"seed": scenario.seed or 0})


def execution(
    out: Path | None,
    jobs: int | None,
    scheduler: str | None,
    overwrite: bool,
    time_limit: float | None,
) -> dict[str, Any]:
    """The keywords that every batch function takes."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    jobs = min(cores or 1, 8) if jobs is None else jobs
    where = {"out": out, "jobs": jobs, "scheduler": scheduler}
    return where | {"time_limit": time_limit, "overwrite": overwrite}
