"""A tab's state and its views, with no browser. Importing this skips a module that cannot run."""

import re

import pytest

pytest.importorskip("solara", reason="the dashboard needs: pip install 'cachemarket[viz]'")

import reacton

from runs.dashboard.app import VIEWS
from runs.dashboard.paired_market import Start
from runs.dashboard.tab_state import TabState
from tests.runs.dashboard.expected import SMALL


def tab_after(hours, scenario=SMALL, /, **settings):
    """A tab whose market has been stepped so many times."""
    tab = TabState(Start.of(scenario.with_settings(settings)))
    for _ in range(hours):
        tab.model.value.step()
    return tab


def html_of(widget):
    """The HTML in a widget and all its children."""
    children = [*getattr(widget, "children", ()), *getattr(widget, "items", ())]
    inner = (html_of(child) for child in children if not isinstance(child, str | dict))
    return " ".join([getattr(widget, "unsafe_innerHTML", "") or "", *inner])


def words_of(tab, view):
    """Draws a view, and returns the words of its templates."""
    model = tab.model.value
    box, context = reacton.render(VIEWS[view](tab, model, model.snapshot), handle_error=False)
    words = " ".join(re.sub(r"<[^>]*>", " ", html_of(box)).split())
    context.close()
    return words
