"""The `cachemarket` command.

Commands import what they need when they run, so that `--help` never waits for Mesa or numba.
"""

import io
import os
import shlex
import sys
import warnings
from functools import partial
from typing import Annotated, Any

import typer

# These declare the commands, in the order in which the help lists them.
from runs.cli import general, plan, searches  # noqa: F401
from runs.cli.options import app
from runs.store import command

__all__ = ["app", "main"]


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"cachemarket {version('cachemarket')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Simulate a market for cache space in small-cell networks, and ask who gains by lying."""


def main(arguments: list[str] | None = None) -> int:
    """Run a command. The exit status is 0 when done, 2 for bad input, and 1 for anything else."""
    arguments = sys.argv[1:] if arguments is None else arguments
    recorded = command.set(shlex.join(["cachemarket", *arguments]))
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = partial(_show_warning, set())
            group = typer.main.get_command(app)
            group.invoke = partial(_reporting, group.invoke)  # type: ignore[method-assign]
            group.main(arguments, prog_name="cachemarket")
    except SystemExit as stop:
        return int(stop.code or 0)
    finally:
        command.reset(recorded)
    return 0


def _reporting(invoke: Any, context: Any) -> Any:
    """Turn the failures that users can meet into a message and an exit status."""
    try:
        return invoke(context)
    except KeyboardInterrupt as stop:
        print(f"\nInterrupted. {stop}".rstrip(), file=sys.stderr)
        raise SystemExit(1) from None
    except (typer.Exit, BrokenPipeError):
        raise
    except (ValueError, RuntimeError, OSError, MemoryError) as error:
        from market.errors import InputError, StrategyError
        from runs.batch.attempts import OUT_OF_MEMORY

        expected = isinstance(error, InputError | StrategyError | OSError | MemoryError)
        if not expected or os.environ.get("CACHEMARKET_TRACEBACK"):
            raise
        _tell("error", OUT_OF_MEMORY if isinstance(error, MemoryError) else error)
        raise SystemExit(2 if isinstance(error, InputError) else 1) from None


def _show_warning(said: set[str], message: Any, *_: Any, **__: Any) -> None:
    if str(message) not in said:
        said.add(str(message))
        _tell("warning", message)


def _tell(kind: str, message: object) -> None:
    from runs.text import printable

    print(f"{kind}: {printable(message)}", file=sys.stderr)
