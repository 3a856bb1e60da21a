"""Absurd sizes are refused before the memory is taken. Each case runs under a cap on memory."""

import json
import subprocess
import sys

import numpy as np
import pytest

from tests.support import write_csv

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's memory cap")

CAPPED = """
import contextlib, io, json, resource, sys
import agents, runs.batch.sweeps, runs.pages.check
from runs.cli import main
used = int(open("/proc/self/statm").read().split()[5]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_DATA, (used + 2**30, used + 2**30))
answers = []
for arguments in json.loads(sys.argv[1]):
    with contextlib.redirect_stderr(io.StringIO()) as err:
        answers.append((main(arguments), err.getvalue()))
print(json.dumps(answers))
"""
CASES = [
    (["market.block_gb=1e-9"], "market.block_gb"),
    (["network.stations=1e9"], "network.stations"),
    (["network.sites=city.csv", "network.radius_m=50000"], "network.radius_m"),
    (["network.sites=mast.csv"], "stations over one point"),
    (["network.stations=2000", "network.overlap=1500"], "network.overlap"),
    (["network.stations=50000", "network.layout=random"], "network.stations"),
    (["catalogue.contents=1e10"], "catalogue.contents"),
    (["catalogue.providers=1e7"], "catalogue.providers"),
    (["network.capacity_gb=1e12"], "network.capacity_gb"),
    (["network.stations=5000", "market.block_gb=0.1"], "market.block_gb"),
    (["operators.default.block_gb=1e-9"], "operators propose"),
    (["hours=1e9"], "hours"),
    (["hours=87000"], "record.awards"),
    (["hours=1000", "record.bids=true"], "record.bids"),
]
STUDIES = {
    "seeds = 1e12": "seeds",
    "[vary]\n" + "".join(f'"a.k{n}" = [1, 2]\n' for n in range(60)): "combinations",
}


def test_each_is_refused_naming_the_setting(tmp_path):
    write_csv(
        tmp_path / "city.csv",
        "x_m,y_m",
        np.random.default_rng(0).uniform(0, 9000, (2000, 2)).round(),
    )
    write_csv(tmp_path / "mast.csv", "x_m,y_m", [(0, 0)] * 400)
    commands = [
        ["run", *(word for s in settings for word in ("--set", s))] for settings, _ in CASES
    ]
    for number, text in enumerate(STUDIES):
        (tmp_path / f"{number}.toml").write_text(text)
        commands.append(["sweep", f"{number}.toml"])
    done = subprocess.run(
        [sys.executable, "-c", CAPPED, json.dumps(commands)],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    expected = [word for _, word in CASES] + list(STUDIES.values())
    for (status, message), word in zip(json.loads(done.stdout), expected, strict=True):
        assert (status, word in message) == (2, True), message
    assert not (tmp_path / "results").exists()
