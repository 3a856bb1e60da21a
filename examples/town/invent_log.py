"""Invents requests.csv.gz: four days of video requests at the sites of boreal_sites.csv.

Nothing in it was observed. It has what a real log has and the paper's world lacks: sites of unequal
demand, local tastes, new videos that fade, and bursts.
"""

from pathlib import Path

import numpy as np
import pandas as pd

HERE = Path(__file__).parent
DAYS, VIDEOS_EACH, REQUESTS = 4, 300, 50_400
NEIGHBOURS = 4  # to whom a request is passed on, on average
MEDIAN_MB = {"films": 500, "series": 200, "news": 50, "clips": 20}
BUSYNESS = {
    "Terminus": 30,
    "Campus": 22,
    "Market": 15,
    "Stadium": 10,
    "Hospital": 8,
    "Library": 6,
    "Harbour": 4,
    "School": 3,
    "Park": 1.5,
    "Mill": 1,
    "Depot": 0.3,
    "Cemetery": 0.1,
}
BY_HOUR_OF_DAY = [3, 2, 1, 1, 1, 2, 3, 6, 9, 9, 9, 10, 12, 11, 9, 9, 10, 12, 13, 14, 14, 12, 8, 5]


def invent(rng: np.random.Generator, passed_on: float = 0.1) -> pd.DataFrame:
    """`passed_on` is the share of first requests that start a burst."""
    publisher = np.repeat(list(MEDIAN_MB), VIDEOS_EACH)
    videos, hours = len(publisher), 24 * DAYS
    size_mb = np.ceil(np.repeat([*MEDIAN_MB.values()], VIDEOS_EACH) * rng.lognormal(0, 0.4, videos))
    appeal = (rng.permutation(videos) + 1.0) ** -0.9
    tastes = rng.lognormal(0, 1, (len(BUSYNESS), videos))

    # One video in five comes out during the log, five times as popular, and halves every 12 hours.
    age = np.arange(hours)[:, None] - rng.integers(hours, size=videos)
    freshness = np.where(rng.random(videos) < 0.2, 5 * (age >= 0) * 0.5 ** (abs(age) / 12), 1)
    wanted = appeal * freshness[:, None] * tastes  # (hours, sites, videos)
    load = np.outer(BY_HOUR_OF_DAY * DAYS, [*BUSYNESS.values()])
    first_requests = round(REQUESTS / (1 + NEIGHBOURS * passed_on))
    rates = (first_requests * load / load.sum() / wanted.sum(axis=2))[..., None] * wanted
    counts = rng.poisson(rates)
    hour, site, video = np.repeat(np.nonzero(counts), counts[counts > 0], axis=1)
    minute = 60 * (hour + rng.random(len(hour)))

    # Some requests are passed on to people nearby, who watch soon after.
    echoes = rng.poisson(NEIGHBOURS, len(hour)) * (rng.random(len(hour)) < passed_on)
    minute = np.append(minute, np.repeat(minute, echoes) + rng.exponential(10, echoes.sum()))
    site, video = (np.append(first, np.repeat(first, echoes)) for first in (site, video))
    log = pd.DataFrame(
        {
            "time": pd.Timestamp("2025-06-16") + pd.to_timedelta(minute, "min"),
            "site": np.array([*BUSYNESS])[site],
            "video": [f"v{number}" for number in video],
            "publisher": publisher[video],
            "size_mb": size_mb[video].astype(int),
        }
    )
    return log[minute < 60 * hours].sort_values("time")


if __name__ == "__main__":
    invent(np.random.default_rng(0)).to_csv(
        HERE / "requests.csv.gz",
        index=False,
        date_format="%Y-%m-%d %H:%M",
        compression={"method": "gzip", "mtime": 0},
    )
