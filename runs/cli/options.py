"""What commands share: their options, how they are declared, and how they show results."""

import gc
import inspect
import os
import re
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option, Typer

if TYPE_CHECKING:
    from market import Results, Scenario

app = Typer(
    name="cachemarket",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

ScenarioFile = Annotated[
    Path | None,
    Argument(
        metavar="SCENARIO_OR_LOG",
        help="A .toml file, or else a log of requests. With none, the paper's day.",
    ),
]
Out = Annotated[
    Path | None, Option(metavar="DIR", help="The results folder. Default: a new one in results/.")
]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace the results in --out.")]
Plugins = Annotated[
    list[Path] | None,
    Option("--plugin", metavar="FILE.py", help="Load your own strategies or rules. Repeatable."),
]


@dataclass
class Changes:
    """The options that change a scenario."""

    settings: Annotated[
        list[str] | None,
        Option(
            "--set", metavar="KEY=VALUE", help="Change a scenario key; false unsets it. Repeatable."
        ),
    ] = None
    seed: Annotated[
        int | None,
        Option(metavar="N", help="The seed, or the first of many. Default: the scenario's, or 0."),
    ] = None
    plugins: Plugins = None

    def keys(self) -> dict[str, Any]:
        """Dotted keys and their values, from `--set` and `--seed`."""
        from market.config.settings import parse_value
        from market.errors import InputError

        keys: dict[str, Any] = {}
        for assignment in self.settings or ():
            match = re.fullmatch(r"""((?:"[^"]*"|'[^']*'|[^="'])+)=(.+)""", assignment, re.DOTALL)
            if not match:
                raise InputError(f"--set {assignment}: write KEY=VALUE, like market.block_gb=10.")
            keys.pop(match[1].strip(), None)  # the later one counts, and in its own place
            keys[match[1].strip()] = parse_value(match[2])
        return keys if self.seed is None else keys | {"seed": self.seed}

    def scenario(self, path: Path | None) -> "Scenario":
        """The scenario of a file or log, or the paper's day, with these changes and a seed."""
        from market.config.scenario import as_scenario

        scenario = as_scenario(path).with_settings(self.keys())
        return scenario.with_settings({"seed": scenario.seed or 0})


@dataclass
class Batch(Changes):
    """The options of a command that does many runs."""

    out: Out = None
    jobs: Annotated[
        int | None,
        Option(metavar="N", help="Local processes. Default: one for each core, up to 8."),
    ] = None
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None
    time_limit: Annotated[
        float | None,
        Option(metavar="SECONDS", help="Stop any one run that takes longer, as failed."),
    ] = None
    overwrite: Overwrite = False

    def execution(self) -> dict[str, Any]:
        """The keywords that say where a study's runs are done and stored."""
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        jobs = min(cores or 1, 8) if self.jobs is None else self.jobs
        where = {"out": self.out, "jobs": jobs, "scheduler": self.scheduler}
        return where | {"time_limit": self.time_limit, "overwrite": self.overwrite}


def command(function: Callable[..., None]) -> None:
    """Declare a command whose first parameter is `Changes` or `Batch`.

    It gets that class's options after its own, and runs once the plug-ins are loaded.
    """
    first, *own = inspect.signature(function).parameters.values()
    shared = inspect.signature(first.annotation).parameters

    @wraps(function)
    def with_options(**given: Any) -> None:
        options = first.annotation(**{name: given.pop(name) for name in shared})
        load_plugins(options.plugins)
        from runs.batch.interrupts import interruptible

        with interruptible():
            function(options, **given)

    every = [*own, *shared.values()]
    with_options.__signature__ = inspect.Signature(every)  # type: ignore[attr-defined]
    with_options.__annotations__ = {parameter.name: parameter.annotation for parameter in every}
    app.command()(with_options)


def _import_simulator() -> None:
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
    """Import the simulator, and then the users' own files."""
    _import_simulator()
    from runs.batch.plugins import load_plugin

    for path in paths or ():
        load_plugin(path)


def show(results: "Results", out: Path | None) -> None:
    """Print the page of some results, and where they are."""
    from runs.pages import page_text

    print(f"{page_text(results)}\n\nResults are in {out or results.folder}")
