"""The time and peak memory of some code in a fresh process, on Linux or macOS."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path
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


def measure_command(*words: str) -> tuple[float, float, str]:
    """A whole `cachemarket` command, in an empty folder: processor seconds, megabytes and output.

    The memory is that of its largest process.
    """
    return measure_process([str(Path(sys.executable).with_name("cachemarket")), *words])


def measure_process(words: list[str]) -> tuple[float, float, str]:
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as output:
        process = subprocess.Popen(words, cwd=folder, stdout=output, stderr=output)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        output.seek(0)
        if process.returncode:
            sys.exit(output.read())
        megabytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
        return usage.ru_utime + usage.ru_stime, megabytes, output.read()


def set_flags(settings: str) -> list[str]:
    """Flags from "hours=2 seed=1"."""
    return [word for setting in settings.split() for word in ("--set", setting)]
