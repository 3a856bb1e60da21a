"""The Mesa dashboard. `cachemarket serve` opens it in a browser, and `page` in a notebook."""

from collections.abc import Mapping
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

from market.config.scenario import Scenario, as_scenario
from market.errors import InputError

__all__ = ["page"]
_NEEDED = ("solara", "solara-assets", "altair")
_VUE_2 = ("ipyvue", "ipyvuetify")


def page(scenario: Scenario | Mapping[str, Any] | str | Path | None = None, **settings: Any) -> Any:
    """The dashboard as a Jupyter widget. It shows when it is the last line of a cell.

    Strategies, forecasters and mechanisms that the notebook has registered are offered beside the
    built-in ones. The scenario's files are read once, now.

    Parameters
    ----------
    scenario : Scenario, dict or path, optional
        The market that the page opens with. With none, it is the paper's day.
    **settings
        Scenario keys to change, such as `seed=1` or `**{"market.block_gb": 10}`. With no seed, one
        is drawn and shown.

    Returns
    -------
    ipywidgets.Widget

    Raises
    ------
    InputError
        For a bad key, value or file, or if `cachemarket[viz]` is not installed.

    Examples
    --------
    >>> from ipywidgets import Widget
    >>> dashboard = page(seed=1, **{"providers.sp1.strategy": "shade"})
    >>> isinstance(dashboard, Widget)
    True
    """
    require_packages()
    import reacton

    from runs.dashboard.app import Dashboard
    from runs.dashboard.paired_market import Start
    from runs.dashboard.tab import Tab

    start = Start.of(as_scenario(scenario).with_settings(settings))
    # A widget, since Solara wraps a displayed element in one that sends telemetry.
    return reacton.make(Dashboard(Tab(start)))


def require_packages() -> None:
    """Check that `cachemarket[viz]` is installed, before any of its packages is imported."""
    fix = "pip install 'cachemarket[viz]'"
    try:
        versions = {name: version(name) for name in (*_NEEDED, *_VUE_2)}
    except PackageNotFoundError as error:
        raise InputError(f"The dashboard needs {error.name}. Run: {fix}") from None
    for name in _VUE_2:
        if not versions[name].startswith("1."):
            raise InputError(f"The dashboard needs {name} 1, not {versions[name]}. Run: {fix}")
