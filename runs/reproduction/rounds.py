"""Figure 13's measurements: a sample of real rounds, cleared again by the paper's own steps."""

from collections.abc import Iterator
from pathlib import Path
from time import thread_time
from timeit import timeit
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from agents.model import CacheMarket
from agents.recording import AuctionWatcher
from market.clearing import Outcome, solve
from market.config.scenario import Scenario
from market.mechanisms import Auction
from market.progress import progress_bar
from market.streams import stream
from runs.batch.study import Study
from runs.store.storage import write_table

TABLE = "rounds"


def measure_rounds(
    study: Study, seeds: int, per_run: int, folder: Path, progress: bool
) -> pd.DataFrame:
    """A row for each sampled round of the study's first seeds, at each finite accuracy.

    The table in `folder` grows seed by seed, and the seeds that it holds are not done again.
    """
    scenarios = [study.scenario.with_settings(changes) for *_, changes in study.combinations()]
    scenarios = [scenario for scenario in scenarios if scenario.market.accuracy]
    path = folder / f"{TABLE}.parquet"
    rows = pd.read_parquet(path).to_dict("records") if path.exists() else []
    done = {row["seed"] for row in rows}
    to_do = [seed for seed in study.seeds[:seeds] if seed not in done]
    with progress_bar("Ascending solver", len(to_do) * len(scenarios), "run", show=progress) as bar:
        for seed in to_do:
            for scenario in scenarios:
                rows.extend(_measure_run(scenario, seed, per_run))
                bar.update()
            write_table(pd.DataFrame(rows), folder, TABLE)
    return pd.DataFrame(rows)


def _measure_run(scenario: Scenario, seed: int, per_run: int) -> Iterator[dict[str, Any]]:
    held: list[tuple[Auction, Outcome]] = []
    watcher = AuctionWatcher(lambda one: held.append((one.auction, one.outcome)))
    CacheMarket.with_recorders(scenario, [watcher], seed=seed).run_model()
    # Late rounds are far harder than early ones, so the sample is spread evenly through the rounds.
    held.sort(key=lambda pair: pair[0].round)
    places = (np.arange(per_run) + stream(seed, "sampled rounds").random(per_run)) / per_run
    for place in np.unique((places * len(held)).astype(int)):
        auction, outcome = held[place]
        yield {
            "seed": seed,
            "network.capacity_gb": scenario.network.capacity_gb,
            "catalogue.contents": scenario.catalogue.contents,
            "market.accuracy": scenario.market.accuracy,
            "hour": auction.hour,
            "round": auction.round,
            **measure(auction, outcome),
        }


def measure(auction: Auction, outcome: Outcome) -> dict[str, Any]:
    """Clear a round with the ascending solver, and check it against SciPy and the run's prices."""
    bids, reserves = auction.bids, auction.reserves
    cleared: list[Outcome] = []
    # Processor time leaves out other programs' work, and timeit leaves out garbage collections,
    # any one of which takes longer than an easy round.
    seconds = timeit(
        lambda: cleared.append(solve(bids, reserves, "ascending", auction.tie_seed)),
        timer=thread_time,
        number=1,
    )
    [again] = cleared

    gains = np.maximum(bids - reserves, 0)
    best = gains[linear_sum_assignment(gains, maximize=True)].sum()
    total = (auction.winning_bids(again.winners) - reserves)[again.winners >= 0].sum()
    rounding = 1e-9 * gains.max()
    return {
        "blocks": len(bids),
        "slots": len(reserves),
        "iterations": again.iterations,
        "seconds": seconds,
        "optimal": bool(abs(total - best) <= rounding),
        "same_prices": bool(np.abs(again.prices - outcome.prices).max() <= rounding),
    }
