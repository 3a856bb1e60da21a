"""The dashboard in a real Chromium: a step's redraw in each view, and memory over many Resets.

Usage: python -m benchmarks.dashboard
"""

import shutil
import sys
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import psutil
from playwright.sync_api import sync_playwright

from tests.runs.dashboard.driver import Server, Tab, serving

VIEWS = ("Who gains", "Market", "Map", "Inside an auction")
# These have the most markets to step, or the most plots to draw.
PRESETS = ("Learners", "Entry fees", "Market against LRU")
LATE, SAMPLES = 100, 5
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


def redraw_s(server: Server, tabs: list[Tab], view: str) -> tuple[list[float], float]:
    """Each tab's median, and the server's mean processor time for a step.

    The tabs step in turn, so that all meet the same load.
    """
    for tab in tabs:
        tab.view(view)
        tab.page.wait_for_timeout(500)  # for the plots that the view opens with
    process = psutil.Process(server.process.pid)
    before = sum(process.cpu_times()[:2])
    times = [[tab.page.evaluate(_TIMED_STEP) for tab in tabs] for _ in range(SAMPLES)]
    computing = (sum(process.cpu_times()[:2]) - before) / (SAMPLES * len(tabs))
    return [median(own) for own in zip(*times, strict=True)], computing


def compare_early_and_late(server: Server, early: Tab, late: Tab) -> bool:
    met = True
    late.step(LATE)
    print(f"{'View':<20}{'Hours 2-6':>10}{f'After {LATE}':>10}{'Ratio':>8}{'Server':>8}")
    for view in VIEWS:
        early.view(VIEWS[0])
        early.reset()
        early.step()
        (first, last), computing = redraw_s(server, [early, late], view)
        print(f"{view:<20}{first:>8.2f} s{last:>8.2f} s{last / first:>8.2f}{computing:>6.2f} s")
        met &= max(first, last) < MOST_S and last / first < MOST_RATIO
    return met


def time_presets(server: Server, tab: Tab) -> bool:
    met = True
    print(f"{'Preset':<20}{'View':<20}{'Redraw':>8}{'Server':>8}")
    for preset in PRESETS:
        tab.open_preset(preset)
        for view in VIEWS:
            [seconds], computing = redraw_s(server, [tab], view)
            print(f"{preset:<20}{view:<20}{seconds:>6.2f} s{computing:>6.2f} s")
            met &= seconds < MOST_S
    tab.open_preset("Your scenario")
    return met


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
        serving(Path(folder), "--set", f"hours={LATE + SAMPLES * len(VIEWS)}") as server,
        sync_playwright() as playwright,
    ):
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        early, late = (
            Tab(browser.new_page(viewport={"width": 1440, "height": 900}), server.url)
            for _ in range(2)
        )
        met = compare_early_and_late(server, early, late) & time_presets(server, early)
        before, after = memory_mb(server, early)
        print(f"Memory: {before:.0f} MB after {SETTLING} Resets, {after:.0f} MB after {RESETS}")
    met &= after - before < MOST_GROWTH_MB
    print("Every target is met." if met else "A target is missed.")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
