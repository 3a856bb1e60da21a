"""What people do with the market: run batches, measure incentives, store, analyse and plot."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from runs import analysis, plots
    from runs.batch.plugins import load_plugin
    from runs.batch.sweeps import sweep
    from runs.pages import report
    from runs.reproduction import reproduce
    from runs.store.storage import load, save
    from runs.studies.compare import compare
    from runs.studies.design import design
    from runs.studies.equilibrium import equilibrium
    from runs.studies.incentives import incentives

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
    "compare": "studies.compare",
    "design": "studies.design",
    "equilibrium": "studies.equilibrium",
    "incentives": "studies.incentives",
    "load": "store.storage",
    "load_plugin": "batch.plugins",
    "report": "pages",
    "reproduce": "reproduction",
    "save": "store.storage",
    "sweep": "batch.sweeps",
}


def __getattr__(name: str) -> Any:
    # The command line lives in this package, and its help must not wait for Mesa or numba.
    if name in _HOMES:
        return getattr(import_module(f"runs.{_HOMES[name]}"), name)
    if name in __all__:
        return import_module(f"runs.{name}")
    raise AttributeError(f"module 'runs' has no attribute {name!r}")
