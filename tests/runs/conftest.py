import pytest

from market import Scenario
from runs.batch import workers
from tests.support import one_station


@pytest.fixture
def by_hand(tmp_path, monkeypatch):
    """Makes the scenario of `one_station`, with `more` settings, in an empty working folder."""
    monkeypatch.chdir(tmp_path)

    def make(contents, more=None, **market):
        return Scenario().with_settings(one_station(tmp_path, contents, **market) | (more or {}))

    return make


@pytest.fixture
def started(monkeypatch):
    """The seeds of the runs that are really done in this process."""
    seeds, run_task = [], workers.run_task
    monkeypatch.setattr(
        workers,
        "run_task",
        lambda task, supplies: seeds.append(task.seed) or run_task(task, supplies),
    )
    return seeds
