"""A tab's state and its views, with no browser. Importing this skips a module that cannot run."""

import re
import time
from dataclasses import replace
from types import SimpleNamespace

import pytest

pytest.importorskip("solara", reason="the dashboard needs: pip install 'cachemarket[viz]'")

import ipyvuetify
import reacton

from runs.dashboard.app import VIEWS, Dashboard
from runs.dashboard.paired_market import Start
from runs.dashboard.tab import Tab
from runs.dashboard.tab_state import TabState
from tests.runs.dashboard.expected import SMALL


def state_after(hours, scenario=SMALL, /, **settings):
    """The state of a tab whose market has been stepped so many times."""
    return stepped(TabState.opening(Start.of(scenario.with_settings(settings))), hours)


def stepped(state, hours):
    for _ in range(hours):
        state.model.step()
    return state.after_frame(state.model)


class Page:
    """The whole page as widgets. Each action returns once the tab has dealt with it."""

    def __init__(self, scenario=SMALL, /, **settings):
        self.tab = Tab(Start.of(scenario.with_settings(settings)))
        self.box, self.context = reacton.render(Dashboard(self.tab), handle_error=False)

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.context.close()

    @property
    def state(self):
        self.tab._inbox.join()
        return self.tab.shown.value

    @property
    def html(self):
        return html_of(self.box)

    def settle(self):
        """Wait for the hours that are due."""
        while self.state.busy:
            time.sleep(0.01)
        self.tab._inbox.join()

    def button(self, name):
        return self.context.find(ipyvuetify.Btn, children=[name]).widget

    def press(self, name, wait=True):
        assert not self.button(name).disabled
        self.button(name).click()
        self.settle() if wait else self.tab._inbox.join()

    def fields(self, label):
        return self.context.find(ipyvuetify.VuetifyTemplate, label=label).widgets

    def enter(self, label, text):
        [field] = self.fields(label)
        field.vue_enter(text)
        self.tab._inbox.join()

    def lists(self, label):
        return self.context.find(ipyvuetify.Select, label=label).widgets

    def choose(self, label, option):
        [select] = self.lists(label)
        select.v_model = [item["text"] for item in select.items].index(option)
        self.tab._inbox.join()

    def value(self, label):
        """What a field or a list shows."""
        texts = [field.text for field in self.fields(label)]
        [text] = texts + [select.items[select.v_model]["text"] for select in self.lists(label)]
        return text

    def marked(self):
        lists = self.context.find(ipyvuetify.Select, error=True).widgets
        fields = self.context.find(ipyvuetify.VuetifyTemplate, marked=True).widgets
        return [widget.label for widget in lists + fields]


def html_of(widget):
    """The HTML in a widget and all its children."""
    children = [*getattr(widget, "children", ()), *getattr(widget, "items", ())]
    inner = (c if isinstance(c, str) else html_of(c) for c in children if not isinstance(c, dict))
    return " ".join([getattr(widget, "unsafe_innerHTML", "") or "", *inner])


def words_of(state, view, **place):
    """Draws a view, and returns its words."""
    tab = SimpleNamespace(setter=lambda name: lambda value: None)
    box, context = reacton.render(VIEWS[view](tab, replace(state, **place)), handle_error=False)
    words = " ".join(re.sub(r"<[^>]*>", " ", html_of(box)).split())
    context.close()
    return words
