"""`equilibrium` against auction theory: the revenue equivalence theorem (Vickrey, 1961).

One slot is sold to providers with one block each and independent private values. At equilibrium, a
first-price auction (`pay_as_bid`) must then raise the mean of the second-highest value, as a
second-price auction does.
Usage: python -m benchmarks.first_price [SEED [BUDGET]]
"""

import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

from agents import CacheMarket
from market import Scenario
from market.inputs import read_inputs
from runs import equilibrium

CASES = ((2, 0.25), (3, 0.5), (5, 0.25))  # providers, and the spread of their values
DRAWS, FIRST_SEED, MOST_ERROR = 10_000, 7_000_000, 0.05


def one_slot(folder: Path, providers: int, spread: float) -> dict:
    """One user and 1 ms of backhaul, so that a provider's value is its private weight."""
    files = {
        "sites": "x_m,y_m\n0,0",
        "points": "x_m,y_m,users\n0,0,1",
        "contents": "\n".join(
            ["size_gb,popularity,content", *(f"1,1,c{n}" for n in range(providers))]
        ),
    }
    for name, text in files.items():
        (folder / f"{name}.csv").write_text(text + "\n")
    catalogue = {"providers": providers, "value_spread": spread}
    return {
        "hours": 1,
        "network": {"sites": str(folder / "sites.csv"), "capacity_gb": 1, "operators": 1},
        "demand": {"points": str(folder / "points.csv")},
        "catalogue": {"file": str(folder / "contents.csv")} | catalogue,
        "market": {"mechanism": "pay_as_bid", "block_gb": 1},
    }


def against_second_price(replay: Path) -> tuple[float, float]:
    """Revenue over the second-highest value, on new draws, and the ratio's standard error."""
    scenario, rows = Scenario.from_file(replay), []
    inputs = read_inputs(scenario)
    for seed in range(FIRST_SEED, FIRST_SEED + DRAWS):
        model = CacheMarket.with_recorders(scenario, [], seed=seed, inputs=inputs)
        model.run_model()
        rows.append((model.account.revenue, sorted(p.value_weight for p in model.providers)[-2]))
    revenue, second = np.array(rows).T
    ratio = revenue.mean() / second.mean()
    return ratio, (revenue - ratio * second).std() / second.mean() / np.sqrt(DRAWS)


def main() -> None:
    warnings.simplefilter("ignore")
    seed, budget = [*map(int, sys.argv[1:]), None, None][:2]
    errors = []
    for providers, spread in CASES:
        with tempfile.TemporaryDirectory() as name:
            scenario = one_slot(Path(name), providers, spread) | {"seed": seed or 0}
            found = equilibrium(scenario, budget=budget, out=Path(name, "found"), jobs=2)
            ratio, error = against_second_price(found.folder / "replay.toml")
        print(f"{providers} providers, spread {spread}: {ratio:.3f} ± {error:.3f}", flush=True)
        errors.append(abs(ratio - 1))
    if max(errors) > MOST_ERROR:
        sys.exit(f"Revenue is more than {MOST_ERROR:.0%} from that of the second-price auction.")


if __name__ == "__main__":
    main()
