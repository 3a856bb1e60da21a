"""The dashboard in a real Chromium: a step's redraw in each view, and memory over many Resets.

Usage: python -m benchmarks.dashboard
"""

import shutil
import sys
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import psutil
from playwright.sync_api import sync_playwright

from tests.runs.dashboard.driver import Server, Tab, serving

VIEWS = ("Who gains", "Market", "Map", "Inside an auction")
# These have the most markets to step, or the most plots to draw.
PRESETS = ("Learners", "Entry fees", "Market against LRU")
EARLY, LATE, SAMPLES = 5, 100, 7
RESETS, SETTLING = 100, 20
MOST_S, MOST_RATIO, MOST_GROWTH_MB = 1.0, 1.25, 20

# From the click to the frame after the hour has changed and every plot is new and decoded.
_TIMED_STEP = """async () => {
    const state = () => [document.querySelector('.cm-hour').textContent,
                         ...[...document.querySelectorAll('img.cm-plot')].map(img => img.src)];
    const frame = () => new Promise(requestAnimationFrame);
    const before = state(), start = performance.now();
    [...document.querySelectorAll('button')].find(b => b.textContent.trim() === 'Step').click();
    while (state().some((now, n) => now === before[n])) await frame();
    await Promise.all([...document.querySelectorAll('img.cm-plot')].map(img => img.decode()));
    await frame();
    return (performance.now() - start) / 1000;
}"""


def redraw_s(early: Tab, late: Tab, view: str) -> tuple[float, float]:
    """Medians over the hours around each, taken in turn so that both meet the same load."""
    for tab, hour in ((early, EARLY), (late, LATE)):
        tab.view(VIEWS[0])
        tab.reset()
        tab.step(hour - SAMPLES // 2 - 1)
        tab.view(view)
        tab.page.wait_for_timeout(500)  # for the plots that the view opens with
    times = [[tab.page.evaluate(_TIMED_STEP) for tab in (early, late)] for _ in range(SAMPLES)]
    return median(pair[0] for pair in times), median(pair[1] for pair in times)


def preset_redraw_s(server: Server, tab: Tab, preset: str) -> Iterator[tuple[float, float, str]]:
    """For each view, the median time and the server's mean processor time."""
    process = psutil.Process(server.process.pid)
    tab.open_preset(preset)
    for _ in range(2):  # past any warm-up, and until learners have something to plot
        hour = tab.hour
        tab.press("Step")
        tab.page.locator(".cm-hour").filter(has_not_text=f"Hour {hour} of").wait_for()
    for view in VIEWS:
        tab.view(view)
        tab.page.wait_for_timeout(500)
        before = sum(process.cpu_times()[:2])
        times = [tab.page.evaluate(_TIMED_STEP) for _ in range(5)]
        yield median(times), (sum(process.cpu_times()[:2]) - before) / len(times), view


def memory_mb(server: Server, tab: Tab) -> tuple[float, float]:
    """The server's resident memory once it has settled, and after the last Reset."""
    tab.view("Map")
    sizes = []
    for _ in range(RESETS):
        tab.reset()
        tab.step()
        sizes.append(psutil.Process(server.process.pid).memory_info().rss / 1e6)
    return median(sizes[SETTLING - 5 : SETTLING]), median(sizes[-5:])


def main() -> int:
    with (
        TemporaryDirectory() as folder,
        serving(Path(folder), "--set", f"hours={LATE + SAMPLES}") as server,
        sync_playwright() as playwright,
    ):
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        early, late = (
            Tab(browser.new_page(viewport={"width": 1440, "height": 900}), server.url)
            for _ in range(2)
        )
        met = True
        print(f"{'View':<20}{f'Hour {EARLY}':>10}{f'Hour {LATE}':>10}{'Ratio':>8}")
        for view in VIEWS:
            first, last = redraw_s(early, late, view)
            print(f"{view:<20}{first:>8.2f} s{last:>8.2f} s{last / first:>8.2f}", flush=True)
            met &= max(first, last) < MOST_S and last / first < MOST_RATIO
        print(f"{'Preset':<20}{'View':<20}{'Redraw':>8}{'Server':>8}")
        for preset in PRESETS:
            for seconds, computing, view in preset_redraw_s(server, early, preset):
                print(f"{preset:<20}{view:<20}{seconds:>6.2f} s{computing:>6.2f} s", flush=True)
                met &= seconds < MOST_S
        early.open_preset("Your scenario")
        before, after = memory_mb(server, early)
        print(f"Memory: {before:.0f} MB after {SETTLING} Resets, {after:.0f} MB after {RESETS}")
    met &= after - before < MOST_GROWTH_MB
    print("Every target is met." if met else "A target is missed.")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
