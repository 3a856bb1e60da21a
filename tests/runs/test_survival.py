"""Real processes, really stopped: a sweep must come to the same tables however it is run."""

import json
import os
import re
import signal
import socket
import sqlite3
import subprocess
import sys
from contextlib import closing, suppress
from pathlib import Path

import pytest

from agents import bidding_strategy
from market import ScenarioWarning
from runs import load, sweep
from tests.runs.test_sweeps import assert_same_tables, wait_until
from tests.support import COMMAND, TINY, write_csv

resource = pytest.importorskip("resource", reason="needs POSIX signals and limits")
RUNS = 40
# It logs each run. From the twelfth, a run waits for as long as the file `hold` is there.
PLUGIN = """
import os, pathlib, time
from agents import bidding_strategy

def halve(values):
    return values / 2

@bidding_strategy("logged")
class Logged:
    def bid(self, view):
        if view.hour == view.round == 1 and "RUN_LOG" in os.environ:
            log = pathlib.Path(os.environ["RUN_LOG"])
            with log.open("a") as file:
                print(os.getpid(), repr(view.stake), file=file)
            while log.with_name("hold").exists() and log.read_text().count("\\n") >= 12:
                time.sleep(0.02)
        return halve(view.net_values)
"""
STUDY = f"""
seeds = {RUNS}
[set]
hours = 3
network.sites = "sites.csv"
network.capacity_gb = 100
catalogue.contents = 500
providers.sp1.strategy = "logged"
providers.sp2.strategy = "noisy"
"""
SWEEP = [COMMAND, "sweep", "study.toml", "--plugin", "plugin.py"]


def make_study(folder):
    folder.mkdir(exist_ok=True)
    (folder / "plugin.py").write_text(PLUGIN)
    (folder / "study.toml").write_text(STUDY)
    write_csv(folder / "sites.csv", "x_m,y_m", [(0, 0), (60, 0), (30, 50)])
    return folder


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    folder = make_study(tmp_path_factory.mktemp("one_job"))
    subprocess.run([*SWEEP, "--jobs", "1", "--out", "o"], cwd=folder, check=True)
    return load(folder / "o")


@pytest.fixture
def start(tmp_path):
    """Starts a process in its own group, and ends the group after the test."""
    processes = []

    def start(words, cwd, **options):
        cwd.mkdir(exist_ok=True)
        env = os.environ | {"RUN_LOG": str(tmp_path / "log")}
        processes.append(
            subprocess.Popen(words, cwd=cwd, env=env, start_new_session=True, text=True, **options)
        )
        return processes[-1]

    (tmp_path / "log").touch()
    yield start
    for process in processes:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def logged(tmp_path):
    """Each run begun so far, as (process, a number that tells the run)."""
    return [tuple(line.split()) for line in (tmp_path / "log").read_text().splitlines()]


def finished(folder):
    with closing(sqlite3.connect(folder / "journal.sqlite")) as journal:
        try:
            return journal.execute("SELECT count(*) FROM runs").fetchone()[0]
        except sqlite3.OperationalError:  # the sweep has yet to make the table
            return 0


@pytest.mark.parametrize("mishap", ["kill", "ctrl-c", "full disk"])
def test_the_same_command_resumes_and_repeats_no_finished_run(
    cli, monkeypatch, tmp_path, start, expected, mishap
):
    folder, words = make_study(tmp_path / "work"), [*SWEEP, "--jobs", "2", "--out", "o"]

    def prepare():
        signal.signal(signal.SIGINT, signal.default_int_handler)
        if mishap == "full disk":
            resource.setrlimit(resource.RLIMIT_FSIZE, (150_000, 150_000))

    if mishap != "full disk":
        (tmp_path / "hold").touch()
    first = start(words, folder, stderr=subprocess.PIPE, preexec_fn=prepare)
    if mishap != "full disk":
        wait_until(lambda: len(logged(tmp_path)) >= 12 and finished(folder / "o"))
        first.kill() if mishap == "kill" else os.killpg(first.pid, signal.SIGINT)
    err = first.communicate(timeout=180)[1]  # returns once the workers have gone too
    if mishap != "kill":
        assert (first.returncode, "Traceback" in err) == (1, False), err
        assert "the same command resumes" in err
    done, begun = finished(folder / "o"), len(logged(tmp_path))
    assert 0 < done < RUNS

    (tmp_path / "hold").unlink(missing_ok=True)
    monkeypatch.chdir(folder)
    monkeypatch.setenv("RUN_LOG", str(tmp_path / "log"))
    assert cli(*SWEEP[1:], "--jobs", "1", "--out", "o")[0] == 0
    assert len(logged(tmp_path)) - begun == RUNS - done
    assert_same_tables(load(folder / "o"), expected)


@pytest.mark.skipif(sys.platform != "linux", reason="workers are forked on Linux only")
def test_forked_workers_outlive_one_of_their_own_but_not_the_sweep(tmp_path, start):
    (tmp_path / "study.toml").write_text("seeds = 60\nset.hours = 12")
    words, out = [COMMAND, "sweep", "study.toml", "--jobs", "2", "--out", "o"], tmp_path / "o"

    def under_way(done):
        process = start(
            words,
            tmp_path,
            stderr=subprocess.PIPE,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
        )
        wait_until(lambda: (out / "journal.sqlite").exists() and finished(out) >= done + 3)
        return process

    first = under_way(0)
    first.kill()
    first.communicate(timeout=180)  # returns once the workers have gone too
    second = under_way(finished(out))
    os.killpg(second.pid, signal.SIGINT)
    assert "Traceback" not in second.communicate(timeout=180)[1]
    assert second.returncode == 1
    third = under_way(finished(out))
    own = Path(f"/proc/{third.pid}/cmdline").read_text()
    forks = []
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            parent = int((process / "stat").read_text().rpartition(")")[2].split()[1])
            if parent == third.pid and (process / "cmdline").read_text() == own:
                forks.append(int(process.name))
    assert len(forks) == 2
    os.kill(forks[0], signal.SIGKILL)
    assert "Traceback" not in third.communicate(timeout=180)[1]
    assert third.returncode == 0
    assert_same_tables(load(out), sweep(tmp_path / "study.toml", out=tmp_path / "one_job"))


DASK = [sys.executable, "-m", "dask"]
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture
def scheduler(tmp_path, start, monkeypatch):
    """It fails every task that a worker held, at that worker's first death."""
    pytest.importorskip("distributed", reason="needs the extra cluster")
    monkeypatch.setenv("DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES", "0")
    card = tmp_path / "scheduler.json"
    words = [*DASK, "scheduler", *LOOPBACK, "--port", "0", "--scheduler-file", card]
    return start(words, tmp_path / "s")


@pytest.fixture
def address(tmp_path, scheduler):
    card = tmp_path / "scheduler.json"
    wait_until(lambda: card.exists() and card.read_text().rstrip().endswith("}"))
    return json.loads(card.read_text())["address"]


def test_dask_workers_need_no_files_and_one_may_die(tmp_path, start, address, expected):
    folder = make_study(tmp_path / "client")
    client = start([*SWEEP, "--scheduler", address, "--out", "o"], folder)
    wait_until((folder / "o" / "run.json").exists)
    for name in ("sites.csv", "plugin.py"):
        (folder / name).unlink()
    words = [*DASK, "worker", address, *LOOPBACK, "--nthreads", "1", "--no-nanny"]
    (tmp_path / "hold").touch()
    workers = {start(words, tmp_path / f"w{n}").pid for n in range(2)}
    wait_until(lambda: {int(pid) for pid, _ in logged(tmp_path)} == workers)
    os.kill(min(workers), signal.SIGKILL)
    (tmp_path / "hold").unlink()
    assert client.wait(180) == 0
    assert_same_tables(load(folder / "o"), expected)


def test_on_dask_a_run_that_kills_its_worker_fails_alone(tmp_path, start, address):
    @bidding_strategy("fatal")
    class Fatal:
        fate: int = 0

        def bid(self, view):
            return os._exit(3) if self.fate == 0 else view.net_values

    start([*DASK, "worker", address, *LOOPBACK, "--nthreads", "1"], tmp_path / "w")
    settings, vary = (
        TINY | {"providers.sp1.strategy": "fatal"},
        {"providers.sp1.fate": [0, 1, 2, 3]},
    )
    with pytest.warns(ScenarioWarning, match="1 of 4 runs failed.*died"):
        results = sweep(set=settings, vary=vary, scheduler=address, out=tmp_path / "o")
    assert results.runs.error.isna().tolist() == [False, True, True, True]


IMPATIENT = """
import runs.batch.pools, runs.cli
runs.batch.pools._CONNECT_S = 2
raise SystemExit(runs.cli.main())
"""


def test_losing_every_worker_and_then_the_scheduler_is_said(tmp_path, start, scheduler, address):
    folder, said = make_study(tmp_path / "client"), tmp_path / "said"
    (tmp_path / "hold").touch()
    with said.open("w") as file:
        words = [sys.executable, "-c", IMPATIENT, *SWEEP[1:], "--scheduler", address, "--out", "o"]
        client = start(words, folder, stderr=file)
    worker = start([*DASK, "worker", address, *LOOPBACK, "--nthreads", "1", "--no-nanny"], folder)
    wait_until(lambda: len(logged(tmp_path)) >= 12)
    worker.kill()
    wait_until(lambda: "Every Dask worker was lost" in said.read_text())
    scheduler.kill()
    assert client.wait(180) == 1
    assert "Traceback" not in said.read_text()
    assert re.search(r"scheduler at \S+ was lost.*same command resumes", said.read_text())


@pytest.mark.parametrize(
    ("scheme", "words"), [("tcp", "No Dask scheduler answers"), ("tls", "needs certificates")]
)
def test_a_scheduler_that_cannot_be_reached_is_reported(cli, tmp_path, monkeypatch, scheme, words):
    pytest.importorskip("distributed", reason="needs the extra cluster")
    monkeypatch.setattr("runs.batch.pools._CONNECT_S", 0.5)
    (tmp_path / "study.toml").write_text("")
    with socket.socket() as ours:  # bound and not listening, so nothing else is at this port
        ours.bind(("127.0.0.1", 0))
        address = f"{scheme}://127.0.0.1:{ours.getsockname()[1]}"
        status, _, err = cli("sweep", "study.toml", "--scheduler", address, "--out", "o")
    assert status == 2
    assert words in err
    assert address in err
    assert not (tmp_path / "o").exists()
