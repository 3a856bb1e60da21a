"""The time and peak memory of some code in a fresh process, on Linux or macOS."""

import subprocess
import sys
from time import perf_counter

PEAK = """
import resource, sys
unit = 1 if sys.platform == "darwin" else 1024
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit)
"""


def measure(code: str) -> tuple[float, float, list[str]]:
    """Seconds, megabytes, and the lines that the code printed."""
    start = perf_counter()
    done = subprocess.run([sys.executable, "-c", code + PEAK], capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    *lines, peak = done.stdout.splitlines()
    return perf_counter() - start, int(peak) / 1e6, lines
