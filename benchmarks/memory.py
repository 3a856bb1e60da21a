"""A command's peak memory as its hours grow tenfold. Each figure is of one fresh process.

Usage: python -m benchmarks.memory
"""

import sys
import tempfile
from pathlib import Path

from benchmarks.measure import measure_command, set_flags

MOST_GROWTH = 1.2
SMALL = "network.stations=2 network.capacity_gb=40 catalogue.contents=200 catalogue.providers=20"
CASES = {  # the shorter run's hours, and the command
    "run": (24, ["run"]),
    "run, longer": (240, ["run"]),
    "run with bids and contents": (
        29,
        ["run", *set_flags("record.bids=true record.contents=true")],
    ),
    "run with CSV": (48, ["run", "--csv"]),
    "run of a small market": (1_000, ["run", *set_flags(SMALL)]),
    "sweep with awards": (240, ["sweep", "STUDY", "--awards", "--jobs", "2"]),
}


def main() -> int:
    failed = False
    measure_command("run", "--set", "hours=2")  # compiles, if need be
    with tempfile.TemporaryDirectory() as folder:
        study = Path(folder, "study.toml")
        study.write_text("seeds = 2")
        for name, (hours, command) in CASES.items():
            words = [str(study) if word == "STUDY" else word for word in command]
            few, many = (measure_command(*words, "--set", f"hours={n * hours}")[1] for n in (1, 10))
            print(
                f"{name}: {few:.0f} MB at {hours:,} hours, {many:.0f} MB at {10 * hours:,}: "
                f"{many / few:.2f}× (at most {MOST_GROWTH})",
                flush=True,
            )
            failed |= many > MOST_GROWTH * few
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
