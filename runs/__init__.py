"""What people do with the market: run batches, measure incentives, store, analyse and plot."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from runs import analysis, plots
    from runs.batch.sweeps import sweep
    from runs.choosing.best_settings import design
    from runs.choosing.scorecard import compare
    from runs.plugins import load_plugin
    from runs.reporting import report
    from runs.reproduction import reproduce
    from runs.storage import load, save
    from runs.strategic.deviations import incentives
    from runs.strategic.equilibria import equilibrium

__all__ = [
    "analysis",
    "compare",
    "design",
    "equilibrium",
    "incentives",
    "load",
    "load_plugin",
    "plots",
    "report",
    "reproduce",
    "save",
    "sweep",
]

_HOMES = {
    "compare": "choosing.scorecard",
    "design": "choosing.best_settings",
    "equilibrium": "strategic.equilibria",
    "incentives": "strategic.deviations",
    "load": "storage",
    "load_plugin": "plugins",
    "report": "reporting",
    "reproduce": "reproduction",
    "save": "storage",
    "sweep": "batch.sweeps",
}


def __getattr__(name: str) -> Any:
    # The command line lives in this package, and its help must not wait for Mesa or numba.
    if name in _HOMES:
        return getattr(import_module(f"runs.{_HOMES[name]}"), name)
    if name in __all__:
        return import_module(f"runs.{name}")
    raise AttributeError(f"module 'runs' has no attribute {name!r}")
