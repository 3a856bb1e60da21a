"""What people do with the market: run batches, measure incentives, store, analyse and plot."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from runs import analysis as analysis
    from runs import plots as plots
    from runs.batch.plugins import load_plugin as load_plugin
    from runs.batch.sweeps import sweep as sweep
    from runs.pages import report as report
    from runs.planning import plan as plan
    from runs.reproduction import reproduce as reproduce
    from runs.store.folders import load as load
    from runs.store.writer import save as save
    from runs.studies.compare import compare as compare
    from runs.studies.design import design as design
    from runs.studies.equilibrium import equilibrium as equilibrium
    from runs.studies.incentives import incentives as incentives

_HOMES = {
    "compare": "studies.compare",
    "design": "studies.design",
    "equilibrium": "studies.equilibrium",
    "incentives": "studies.incentives",
    "load": "store.folders",
    "load_plugin": "batch.plugins",
    "plan": "planning",
    "report": "pages",
    "reproduce": "reproduction",
    "save": "store.writer",
    "sweep": "batch.sweeps",
}
__all__ = ["analysis", "plots", *_HOMES]


def __getattr__(name: str) -> Any:
    # The command line lives in this package, and its help must not wait for Mesa or numba.
    if name in _HOMES:
        return getattr(import_module(f"runs.{_HOMES[name]}"), name)
    if name in __all__:
        return import_module(f"runs.{name}")
    raise AttributeError(f"module 'runs' has no attribute {name!r}")
