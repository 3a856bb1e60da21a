"""A real Chromium for the tests of reports and of the dashboard. Import the fixture by name."""

import os
import shutil
from dataclasses import dataclass, field

import pytest

_PROGRAMS = ("chromium", "chromium-browser", "google-chrome", "google-chrome-stable")


def _unavailable(reason):
    if os.environ.get("CACHEMARKET_REQUIRE_BROWSER"):
        pytest.fail(f"CACHEMARKET_REQUIRE_BROWSER is set, but {reason}", pytrace=False)
    pytest.skip(reason)


# One a module: Playwright runs an event loop in this thread, which other tests must not inherit.
@pytest.fixture(scope="module")
def browser():
    """The Chromium on PATH, or else Playwright's own."""
    try:
        from playwright.sync_api import Error, sync_playwright
    except ImportError:
        _unavailable("Playwright is not installed: pip install 'cachemarket[test]'")
    program = next(filter(None, map(shutil.which, _PROGRAMS)), None)
    with sync_playwright() as playwright:
        try:
            chromium = playwright.chromium.launch(executable_path=program)
        except Error as error:
            cause = error.message.splitlines()[0]
            _unavailable(f"no Chromium starts ({cause}): playwright install chromium")
        yield chromium
        chromium.close()


@dataclass
class Traffic:
    """The addresses that a page asked for, and the errors that it logged or threw."""

    requests: list[str] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)


def watch(page):
    """Record a page's traffic from now on."""
    traffic = Traffic()
    page.on("request", lambda request: traffic.requests.append(request.url))
    page.on("console", lambda line: line.type == "error" and traffic.errors.append(line.text))
    page.on("pageerror", lambda error: traffic.errors.append(str(error)))
    return traffic
