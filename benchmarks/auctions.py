"""When is an auction worth holding? The figures behind the findings on rules and attacks.

    python -m benchmarks.auctions                  each rule tuned, at equal delay
    python -m benchmarks.auctions knowledge [LOG]  providers who know more than operators count
    python -m benchmarks.auctions attacks          further attacks on `royalty` and `tariff`
    python -m benchmarks.auctions losses           what the paper's auction loses, in four markets

All play single busy hours of the paper's world. A share is revenue over the welfare under
`bundles`, with perfect forecasts, and delay is against that of the same runs.
"""

import sys
import tempfile
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from agents import CacheMarket
from market import Results, Scenario
from market.inputs import read_inputs
from market.world.forecasts import ForecastView, Pooled, forecaster
from runs import equilibrium
from runs.intervals import mean_interval

Settings = Mapping[str, Any]
BUSY = {"demand.users_per_km2": 15_700}
PROVIDERS = [f"sp{n}" for n in range(1, 6)]
WORLDS, DRAWS = 4, 32  # of private values, in each world
HOURS = range(3, 11)  # the draws take these in turn, so that operators have counted a few before
SPREADS = (0.1, 0.25, 0.5)
LIMITS = {"+5%": 0.05, "+15%": 0.15, "any": np.inf}  # on delay
ROYALTIES = (0, 0.3, 0.4, 0.5, 0.6, 0.7, 0.75, 0.8, 0.85, 0.9, 1, 1.2)
FEE_SHARES = (0, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 1)
RESERVES = (0, 3, 5, 7)
FAKED = (0.4, 1.0)  # the stretch of a ribbon just past what is cached, in stations' capacities
FAKED_TIMES = 20
BUDGET = 1000  # sampled hours, for each equilibrium of the paper's auction


class Market:
    """A scenario with draws of private values, which every rule meets alike."""

    def __init__(self, settings: Settings, spread: float) -> None:
        self.scenario = Scenario().with_settings(BUSY | {"hours": HOURS[-1]} | settings)
        self._inputs = read_inputs(self.scenario)
        # Sobol's points cover the values evenly, which takes far fewer draws than chance would.
        points = [stats.qmc.Sobol(len(PROVIDERS), seed=n).random(DRAWS) for n in range(WORLDS)]
        self._weights = np.exp(spread * stats.norm.ppf(points))
        _, self._welfare, self._delay_ms = self._play({"market.mechanism": "bundles"})

    def figures(self, settings: Settings) -> np.ndarray:
        """(2, worlds): the share, and the change in delay."""
        revenue, _, delay_ms = self._play(settings)
        return np.array([revenue / self._welfare, delay_ms / self._delay_ms - 1])

    def curve(self, mechanism: str, key: str, values: Any, **more: Any) -> "Curve":
        rules = ({"market": {"mechanism": mechanism, key: value}} for value in values)
        block = {"market.block_gb": self.scenario.market.block_gb}
        return Curve(values, np.array([self.figures({**rule, **block, **more}) for rule in rules]))

    def _play(self, settings: Settings) -> np.ndarray:
        scenario, sums = self.scenario.with_settings(settings), np.zeros((3, WORLDS))
        for world, draws in enumerate(self._weights):
            memories: dict[int, Any] = {}
            for draw, weights in enumerate(draws):
                tables = {
                    name: scenario.provider(name).model_dump() | {"value_weight": weight}
                    for name, weight in zip(PROVIDERS, weights, strict=True)
                }
                drawn = scenario.with_settings({"providers": tables, "seed": world})
                model = CacheMarket.with_recorders(drawn, [], inputs=self._inputs)
                hour = HOURS[draw % len(HOURS)]
                model.skip_to(hour - model.auctioneer.traits.remembers, memories)
                while model.hour < hour:
                    model.step()
                sums[:, world] += (
                    model.account.revenue,
                    model.account.welfare,
                    model.account.delay_ms,
                )
        return sums


class Curve(NamedTuple):
    """A rule's figures at several values of its one setting, with straight lines between."""

    settings: Any
    figures: np.ndarray  # (settings, 2, worlds)

    def at(self, setting: Any) -> np.ndarray:
        return np.apply_along_axis(lambda y: np.interp(setting, self.settings, y), 0, self.figures)

    def best(self, limit: float, worlds: Any = slice(None)) -> float:
        """The setting that earns most within a limit on delay, or NaN if none keeps to it."""
        fine = np.linspace(self.settings[0], self.settings[-1], 601)
        share, delay = self.at(fine)[:, :, worlds].mean(axis=2).T
        return fine[np.argmax(share - (delay > limit))] if (delay <= limit).any() else np.nan

    def tuned(self, limit: float) -> str:
        """Each world is measured at the setting that is best in the others."""
        worlds = np.arange(WORLDS)
        found = np.array([self.at(self.best(limit, worlds != n))[:, n] for n in worlds])
        share, _, high = mean_interval(found[:, 0])
        if np.isnan(share):
            return "-"
        return (
            f"{share:.3f} ±{high - share:.3f} at {self.best(limit):.2f}, {found[:, 1].mean():+.0%}"
        )


def adapted(settings: Settings, budget: int) -> dict[str, Any]:
    """The summary of a short search for the equilibrium of the paper's auction."""
    scenario = Scenario().with_settings(BUSY | {"hours": 1, "seed": 0} | settings)
    return equilibrium(scenario, budget=budget, seeds=10, progress=False).summary


def papers_auction(market: Market, spread: float) -> tuple[Curve, float]:
    """Its curve over reserves, once providers have adapted to each, and the greatest regret."""
    figures, regrets = [], []
    for price in RESERVES:
        reserve = {"operators.default": {"strategy": "reserve", "price": price}}
        found = adapted(reserve | {"catalogue.value_spread": spread}, BUDGET)
        figures.append(market.figures(reserve | {"providers": found["profile"]}))
        regrets.append(found["regret"])
    return Curve(RESERVES, np.array(figures)), max(regrets)


def show(title: str, rows: Mapping[Any, Mapping[str, str]]) -> None:
    print(f"\n{title}\n{pd.DataFrame(rows).T.to_string(na_rep='-')}", flush=True)


def tuned() -> None:
    for spread in SPREADS:
        market = Market({}, spread)
        curves = {name: market.curve(name, "royalty", ROYALTIES) for name in ("tariff", "royalty")}
        off = {name: _set_off(curve) for name, curve in curves.items()}
        curves["entry_fee"] = market.curve("entry_fee", "fee_share", FEE_SHARES)
        curves["matching"], regret = papers_auction(market, spread)
        show(
            f"value_spread = {spread}: share, setting and delay, by the limit on delay. The "
            f"setting of matching is a reserve, and its regret is up to {regret:.1%}.",
            {
                name: {k: c.tuned(limit) for k, limit in LIMITS.items()}
                for name, c in curves.items()
            },
        )
        show("Share and delay, with the royalty at a multiple of its best.", off)


def _set_off(curve: Curve) -> dict[str, str]:
    best = curve.best(np.inf)
    times = [n for n in (0.25, 0.5, 0.75, 1, 1.25, 1.5) if n * best <= curve.settings[-1]]
    return {f"× {n}": "{:.2f}, {:+.0%}".format(*curve.at(n * best).mean(axis=1)) for n in times}


@forecaster("partly_known", foresight=True)
class PartlyKnown(Pooled):
    """Knows the coming hour for a share of its contents, and counts the rest as operators do."""

    known: float = 0.5

    def forecast(self, view: ForecastView) -> np.ndarray:
        is_known = view.rng.random(len(view.truth)) < self.known
        return np.where(is_known, view.truth, super().forecast(view))


def knowledge(log: str | None = None) -> None:
    """A log gives the paper's users their tastes. A station holds a twentieth, in 20 blocks."""
    settings: dict[str, Any] = {}
    if log:
        shelves = CacheMarket(seed=0, **{"catalogue.file": log}).world.hour(1).shelves
        capacity_gb = sum(shelf.size_gb.sum() for shelf in shelves) / 20
        settings = {"catalogue.file": log, "network.capacity_gb": capacity_gb * 1.001}
        settings |= {"market.block_gb": capacity_gb / 20, "catalogue.volume": "per_user"}
    market, royalties = Market(settings, 0.25), (0.5, 0.6, 0.7, 0.8, 0.9)
    curves = {"tariff": market.curve("tariff", "royalty", royalties)}
    for known, forecast in {
        "no more": {"method": "pooled", "half_life_hours": 1},
        "half": {"method": "partly_known", "half_life_hours": 1},
        "all": {"method": "perfect"},
    }.items():
        more = {"forecasts.default": forecast}
        curves[f"royalty, knowing {known}"] = market.curve("royalty", "royalty", royalties, **more)
    curves["entry_fee, knowing all"] = market.curve("entry_fee", "fee_share", FEE_SHARES[1:7])
    show(
        "value_spread = 0.25: share, setting and delay, by what providers know of the coming hour.",
        {
            name: {
                "tuned": c.tuned(np.inf),
                "at 0.5": "{:.2f}, {:+.0%}".format(*c.at(0.5).mean(axis=1)),
            }
            for name, c in curves.items()
        },
    )


def losses() -> None:
    rows = {}
    for name, settings in {
        "2 providers": {"catalogue.providers": 2},
        "5 providers": {},
        "20 providers": {"catalogue.providers": 20},
        "a fifth of the storage": {"network.capacity_gb": 200, "market.block_gb": 4},
    }.items():
        found = adapted(settings, 4 * BUDGET)
        revenue = found["revenue"]
        ends = (1 - end / revenue["truthful"] for end in revenue["range"][::-1])
        rows[name] = {
            "lost": f"{1 - revenue['ratio']:.0%}",
            "over the starts": "{:.0%} to {:.0%}".format(*ends),
            "regret": f"{found['regret']:.1%}",
        }
    show("The share of its honest revenue that the paper's auction loses.", rows)


def _run(seed: int, mechanism: str, settings: Settings) -> Results:
    rules = {"hours": 8, "warmup_hours": 2, "market.mechanism": mechanism}
    model = CacheMarket(seed=seed, **BUSY | rules | settings)
    model.run_model()
    return model.results


def _gain(mechanism: str, who: list[str], attack: Settings, before: Settings | None = None) -> str:
    """The change in the utility of some providers, or in the revenue of some operators."""

    def payoff(results: Results) -> float:
        providers, operators = results.providers, results.operators
        utility = providers.utility[providers.provider.isin(who)].sum()
        return utility + operators.revenue[operators.operator.isin(who)].sum()

    runs = [[_run(seed, mechanism, s) for s in (before or {}, attack)] for seed in range(WORLDS)]
    return _change([payoff(after) / payoff(honest) - 1 for honest, after in runs])


def _change(by_world: list[float]) -> str:
    return "{:+.1%} ({:+.1%} to {:+.1%})".format(*mean_interval(by_world))


def _gain_from_fake_requests(seed: int, capacity_gb: float, folder: Path) -> float:
    """In hour 3, sp1 asks for the best of its contents that are not cached, many times over.

    Misses are not billed, and the operators' forecast keeps those contents for hours afterwards.
    Real requests are the same in every hour.
    """
    shelves = CacheMarket(seed=seed).world.hour(1).shelves
    contents = pd.concat(
        pd.DataFrame(
            {"content": s.ids, "provider": name, "size_gb": s.size_gb, "popularity": s.popularity}
        )
        for name, s in zip(PROVIDERS, shelves, strict=True)
    )
    contents = contents.sort_values("popularity", ascending=False, ignore_index=True)
    real = contents.merge(pd.DataFrame({"hour": range(1, 9)}), how="cross")

    def of_sp1(requests: pd.DataFrame, name: str) -> pd.DataFrame:
        requests.to_csv(path := folder / f"{name}-{seed}-{capacity_gb}.csv", index=False)
        storage = {"network.capacity_gb": capacity_gb, "market.block_gb": capacity_gb / 50}
        providers = _run(seed, "tariff", storage | {"catalogue.file": str(path)}).providers
        return providers[providers.provider == "sp1"].set_index("hour")

    honest, own = of_sp1(real, "real"), contents[contents.provider == "sp1"]
    own = own.iloc[np.argsort(-(own.popularity / own.size_gb))]
    pushed = own.content[(own.size_gb.cumsum() / capacity_gb).between(*FAKED)]
    is_faked = real.content.isin(pushed) & (real.hour == 3)
    faking = of_sp1(
        real.assign(popularity=real.popularity.mask(is_faked, FAKED_TIMES * real.popularity)),
        "fake",
    )
    faking.loc[3, "value"] = honest.value[3]  # fake requests are worth nothing, but may be billed
    return (faking.value - faking.payment).sum() / honest.utility.sum() - 1


def attacks() -> None:
    pair, operators = PROVIDERS[:2], ["mno1", "mno2"]
    withhold, reserve = {"strategy": "withhold", "share": 0.7}, {"strategy": "reserve", "price": 2}
    tried: dict[str, Any] = {
        "one catalogue under two names at once": (pair, {}, {"rings.one": {"members": pair}}),
        "one operator withholds 30%": (["mno1"], {"operators.mno1": withhold}),
        "both operators withhold 30%": (operators, {"operators.default": withhold}),
        "one operator sets a reserve of 2": (["mno1"], {"operators.mno1": reserve}),
        "the backhaul 1.5 times as slow": (operators, {"delay.backhaul_ms": 1.5}),
    }
    rules = ("bundles", "royalty", "tariff")
    rows = {name: {rule: _gain(rule, *how) for rule in rules} for name, how in tried.items()}
    with tempfile.TemporaryDirectory() as folder:
        for gb in (1000, 200, 50):
            gains = [_gain_from_fake_requests(n, gb, Path(folder)) for n in range(WORLDS)]
            rows[f"fake requests in one hour, stations of {gb} GB"] = {"tariff": _change(gains)}
    show("What the attacker gains over six busy hours, at a royalty of 0.5.", rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    part, *arguments = sys.argv[1:] or ["tuned"]
    parts: dict[str, Any] = {f.__name__: f for f in (tuned, knowledge, attacks, losses)}
    parts[part](*arguments) if part in parts else sys.exit(__doc__)
