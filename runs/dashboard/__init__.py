"""The Mesa dashboard. `cachemarket serve` opens it in a browser, and `page` in a notebook."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from market.config.scenario import Scenario, as_scenario
from runs.dashboard.extra import require_extra

__all__ = ["page"]


def page(scenario: Scenario | Mapping[str, Any] | str | Path | None = None, **settings: Any) -> Any:
    """The dashboard as a Jupyter widget. `scenario` and `settings` are as for `CacheMarket`."""
    require_extra()
    import reacton

    from runs.dashboard.layout import Dashboard
    from runs.dashboard.tab_state import Start

    start = Start.of(as_scenario(scenario).with_settings(settings))
    # A widget, since Solara wraps a displayed element in one that sends telemetry.
    return reacton.make(Dashboard(start))
