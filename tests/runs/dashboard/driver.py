"""The real `cachemarket serve`, and a tab on it. The benchmark uses these too."""

import os
import re
import signal
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

PATIENCE_S = 25
# -P keeps the working folder off the import path, as the installed command does.
COMMAND = [sys.executable, "-P", "-m", "runs"]


@dataclass
class Server:
    process: subprocess.Popen
    url: str
    log: Path

    def interrupt(self):
        """Ctrl-C. Returns the exit status."""
        self.process.send_signal(signal.SIGINT)
        return self.process.wait(PATIENCE_S)


@contextmanager
def serving(folder, *arguments):
    log = folder / "stderr.txt"
    # Solara leaves out its calls home when it sees that pytest is running.
    environment = {k: v for k, v in os.environ.items() if k != "PYTEST_CURRENT_TEST"}
    with (
        log.open("w") as stderr,
        subprocess.Popen(
            [*COMMAND, "serve", "--no-open", "--port", "0", *map(str, arguments)],
            cwd=folder,
            env=environment | {"SOLARA_HOME": str(folder / "solara")},
            stdout=subprocess.PIPE,
            stderr=stderr,
            text=True,
            start_new_session=True,
        ) as process,
    ):
        try:
            found = re.search(r"http://\S+\d", process.stdout.readline())
            assert found, log.read_text()
            yield Server(process, found[0], log)
        finally:
            process.kill()


class Tab:
    """Each action returns once the page shows its result."""

    def __init__(self, page, url):
        self.page = page
        page.set_default_timeout(PATIENCE_S * 1000)
        page.goto(url)
        self.await_hour(0)

    def await_text(self, selector, text):
        self.page.locator(selector).filter(has_text=text).first.wait_for()

    def await_hour(self, hour):
        self.await_text(".cm-hour", f"Hour {hour} of")

    def await_value(self, label, value):
        self.page.wait_for_function(
            "([label, value]) => [...document.querySelectorAll('input')]"
            ".some(input => input.labels?.[0]?.textContent === label && input.value === value)",
            arg=[label, value],
        )

    @property
    def hour(self):
        return int(self.page.locator(".cm-hour").inner_text().split()[1])

    def button(self, name):
        return self.page.get_by_role("button", name=name, exact=True)

    def press(self, name):
        self.button(name).click()

    def step(self, times=1):
        for _ in range(times):
            hour = self.hour
            self.press("Step")
            self.await_hour(hour + 1)

    def reset(self):
        self.press("Reset")
        self.await_hour(0)

    def field(self, label):
        return self.page.get_by_label(label, exact=True)

    def type(self, label, text):
        self.field(label).fill(text)
        self.field(label).press("Enter")

    def choose(self, label, option):
        select = self.page.locator(".v-select").filter(has=self.field(label))
        select.click()
        menu = self.page.locator(".menuable__content__active")
        menu.get_by_text(option, exact=True).click()
        menu.wait_for(state="detached")
        select.get_by_text(option, exact=True).wait_for()

    def view(self, name):
        landmarks = {
            "Against honesty": ".cm-honesty",
            "Market": ".cm-providers",
            "Map": ".cm-bar",
            "Inside an auction": ".cm-graph",
            "Download": ".cm-files",
        }
        self.page.get_by_role("tab", name=name, exact=True).click()
        self.page.locator(landmarks[name]).first.wait_for()

    def column(self, table, name):
        """The figures in full, by each row's heading."""
        cells = self.page.locator(f"{table} td[data-column={name}]").evaluate_all(
            "cells => cells.map(c => [c.parentNode.querySelector('th').textContent, c.title])"
        )
        return {heading: float(figure) for heading, figure in cells}

    def download(self, name, folder):
        with self.page.expect_download() as download:
            self.press(name)
        download.value.save_as(folder / name)
        return folder / name
