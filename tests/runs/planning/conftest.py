import numpy as np
import pandas as pd
import pytest

import runs

START = pd.Timestamp("2025-03-03 00:00")


def invent_log(seed=0, rows=3000, hours=12, sites=("a", "b", "c")):
    """Requests in order of time, at sites of unequal demand, for contents of about a megabyte."""
    rng = np.random.default_rng(seed)
    odds, load = np.arange(1, 201) ** -0.9, 0.4 ** np.arange(len(sites))
    content = rng.choice(200, rows, p=odds / odds.sum())
    seconds = np.sort(rng.integers(hours * 3600, size=rows))
    return pd.DataFrame(
        {
            "time": START + pd.to_timedelta(seconds, "s"),
            "site": rng.choice(sites, rows, p=load / load.sum()),
            "content": [f"secret-{number}" for number in content],
            "size_bytes": np.ceil(rng.lognormal(13.5, 1, 200)).astype(int)[content],
        }
    )


@pytest.fixture
def plan(tmp_path, monkeypatch):
    """Plans from a table of requests and dotted settings. It draws no report unless asked to."""
    from market import Scenario

    monkeypatch.chdir(tmp_path)

    def call(log, settings=None, report=False, **options):
        log.to_csv("log.csv", index=False)
        scenario = Scenario.from_file("log.csv").with_settings(settings or {})
        with monkeypatch.context() as patch:
            if not report:
                patch.setattr("runs.pages.report", lambda _: None)
            return runs.plan(scenario, progress=False, **options)

    return call
