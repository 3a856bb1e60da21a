"""The real `cachemarket serve`, and a tab on it. The benchmark uses these too."""

import base64
import io
import os
import re
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import dataclass
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import pytest
from PIL import Image

PATIENCE_S = 60  # for a machine that is busy with other tests
# -P keeps the working folder off the import path, as the installed command does.
COMMAND = [sys.executable, "-P", "-m", "runs"]


@dataclass
class Server:
    process: subprocess.Popen
    url: str
    log: Path

    def status(self, path, **headers):
        """The status of the server's answer to a GET."""
        connection = HTTPConnection(urlsplit(self.url).netloc)
        connection.request("GET", path, headers=headers)
        with connection.getresponse() as response:
            return response.status

    def websocket_status(self, **headers):
        """101 if the server takes a websocket that has these headers."""
        upgrade = {
            "Connection": "Upgrade",
            "Upgrade": "websocket",
            "Sec-WebSocket-Version": "13",
            "Sec-WebSocket-Key": "A" * 22 + "==",
        }
        return self.status("/jupyter/api/kernels/1/channels?session_id=1", **upgrade, **headers)

    def assert_ends_by(self, stop, status):
        """A signal ends it with this status, and leaves none of its processes."""
        self.process.send_signal(stop)
        assert self.process.wait(PATIENCE_S) == status
        with pytest.raises(ProcessLookupError):
            os.killpg(self.process.pid, 0)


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
            found = re.search(r"http://\S+", process.stdout.readline())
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
            self.page.locator(".cm-hour").filter(has_not_text=f"Hour {hour} of").wait_for()

    def reset(self):
        self.press("Reset")
        self.await_hour(0)

    def open_preset(self, name):
        self.view("Download")  # no preset opens on it, so leaving it shows that this one has begun
        self.press(name)
        self.page.locator(".cm-files").first.wait_for(state="detached")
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
            "Who gains": ".cm-gains",
            "Market": ".cm-providers",
            "Map": ".cm-map img, .cm-stations",
            "Leases": ".cm-bills",
            "Inside an auction": ".cm-mechanism",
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

    def text(self, selector):
        return " ".join(self.page.locator(selector).inner_text().split())

    def picture(self):
        """The first plot's pixels, as (y, x, RGB)."""
        png = self.page.locator("img.cm-plot").first.evaluate(
            "async img => btoa(Array.from(new Uint8Array(await (await fetch(img.src))"
            ".arrayBuffer()), byte => String.fromCharCode(byte)).join(''))"
        )
        return np.asarray(Image.open(io.BytesIO(base64.b64decode(png))).convert("RGB"))

    def picture_after(self, action):
        source = self.page.locator("img.cm-plot").first.get_attribute("src")
        action()
        self.page.locator(f"img.cm-plot:not([src='{source}'])").first.wait_for()
        return self.picture()

    def at_each_width(self, look):
        """What `look()` gives in a narrow window, and then in a wide one."""
        seen = []
        for width in (800, 1280):
            self.page.set_viewport_size({"width": width, "height": 720})
            seen.append(look())
        return seen

    def marked(self):
        """The labels of the fields that are marked as wrong, once there is one."""
        self.page.locator(".v-input.error--text").first.wait_for()
        return self.page.locator(".v-input.error--text label").all_inner_texts()

    def is_in_sight(self, locator):
        """Whether all of it is in the window at each width, and nothing covers its middle."""
        script = """element => {
                const box = element.getBoundingClientRect();
                const [x, y] = [box.x + box.width / 2, box.y + box.height / 2];
                return box.left >= 0 && box.right <= innerWidth && box.top >= 0
                    && box.bottom <= innerHeight
                    && element.contains(document.elementFromPoint(x, y));
            }"""
        return all(self.at_each_width(lambda: locator.evaluate(script)))

    def overflowing(self):
        """The text of whatever runs past its column or the window, at either width."""
        script = """() => {
                const main = document.querySelector('.cm-main');
                const edge = main.getBoundingClientRect().left + main.clientWidth;
                const parts = 'table, th, td:not(.cm-strategy), p, pre, img, svg';
                return [...main.querySelectorAll(parts)]
                    .filter(e => e.scrollWidth > e.clientWidth + 1
                        || e.getBoundingClientRect().right > edge)
                    .map(e => e.textContent.slice(0, 60));
            }"""
        narrow, wide = self.at_each_width(lambda: self.page.evaluate(script))
        return narrow + wide

    def download(self, name, folder):
        with self.page.expect_download() as download:
            self.press(name)
        download.value.save_as(folder / name)
        return folder / name
