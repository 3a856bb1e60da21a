"""Two ways to climb a noisy payoff. They know nothing of the market.

Call `ask` and `tell` in turn. Each step tries pairs of points on opposite sides of a centre, and
moves the centre by their differences in payoff.
"""

import numpy as np

# For `EvolutionClimber`
_MEMORY = 0.7  # the weight of the past in the usual size of a difference
_MOST_RADII = 3.0  # in one step
# For `SlopeClimber`
PAIRS = 48  # in one step, each of which should meet luck of its own
_FIRST_WIDTH, _NARROWEST, _WIDEST = 0.05, 0.004, 0.2  # as shares of the declared ranges
# The usual difference within a pair, as a share of the payoff. More would blur the top of the hill,
# and less would seldom change who wins.
_CONTRAST = 0.65
_MOST_WIDTHS = 2.0  # in one step
_SLOPE_MEMORY = 0.9  # the weight of earlier steps in a usual size
_IDLE_CHANCE = 0.1  # of trying a setting that has changed nothing, against one that has
_AVERAGED = 0.7  # the last share of the steps, whose mean is the result


class EvolutionClimber:
    """The evolution strategy of Salimans et al. (2017), whose radius shrinks evenly in ratio.

    It goes by the payoffs' sizes and not by their ranks, as CMA-ES does, because a bid that loses
    a little in most worlds and gains much in a few can be the best on average. Differences are
    measured in their own recent size, which suits any landscape but slights rare large ones.
    Where those decide the payoff, `SlopeClimber` does better.
    """

    def __init__(
        self,
        start: np.ndarray,
        limits: tuple[np.ndarray, np.ndarray],
        radii: tuple[float, float],
        steps: int,
        pairs: int,
        rng: np.random.Generator,
    ) -> None:
        self._limits, self._pairs, self._rng = limits, pairs, rng
        self._radii = np.geomspace(*radii, steps)
        self._centres = [np.clip(start, *limits)]
        self._best_tried = self._centres[0]
        self._usual_square = 0.0
        self._level_steps = 0

    @property
    def done(self) -> bool:
        """After its steps, or once every point that it tries has paid the same for a while."""
        return len(self._centres) > len(self._radii) or self._level_steps >= 4

    def ask(self) -> np.ndarray:
        """(pairs, 2, coordinates): the points to try. A pair must meet the same luck."""
        self._radius = self._radii[len(self._centres) - 1]
        self._directions = self._rng.standard_normal((self._pairs, len(self._centres[0])))
        sides = np.stack([self._directions, -self._directions], axis=1)
        self._tried = np.clip(self._centres[-1] + self._radius * sides, *self._limits)
        return self._tried

    def tell(self, payoffs: np.ndarray) -> None:
        """`payoffs` is (pairs, 2), with NaN for a point that could not be played."""
        differences = payoffs[:, 0] - payoffs[:, 1]
        square = float(np.mean(np.nan_to_num(differences) ** 2))
        # This step's own differences are left out of the scale, so that a rare large one counts.
        usual = np.sqrt(self._usual_square or square)
        away_from_failure = np.diff(np.isnan(payoffs).astype(float), axis=1)[:, 0]
        pulls = np.where(np.isnan(differences), away_from_failure, differences / (usual or 1))
        step = pulls @ self._directions / self._pairs
        step *= min(1, _MOST_RADII / (np.linalg.norm(step) or 1))
        self._centres.append(np.clip(self._centres[-1] + self._radius * step, *self._limits))
        self._usual_square = _MEMORY * usual**2 + (1 - _MEMORY) * square
        self._level_steps = 0 if pulls.any() else self._level_steps + 1
        if pulls.any():
            pair = int(np.abs(pulls).argmax())
            self._best_tried = self._tried[pair, int(pulls[pair] < 0)]

    @property
    def results(self) -> list[np.ndarray]:
        """The mean of the later centres, which has the least noise, and a point that did well.

        The second is the better where the top is at the edge of a cliff.
        """
        later = self._centres[-max(1, len(self._centres) // 3) :]
        return [np.mean(later, axis=0), self._best_tried]


class SlopeClimber:
    """Takes steps too small for luck to steer, along slopes as Kiefer and Wolfowitz's (1952).

    Each pair of points differs in one coordinate, and each coordinate finds its own width, so a
    setting that matters little moves as fast as any.
    """

    def __init__(
        self, start: np.ndarray, limits: tuple[np.ndarray, np.ndarray], rng: np.random.Generator
    ) -> None:
        self._limits, self._rng = limits, rng
        self.centres = [np.clip(start, *limits)]
        self._widths = np.full(len(start), _FIRST_WIDTH)
        self._slopes = np.zeros(len(start))  # fading sums of the size of a difference over a width
        self._tries = np.zeros(len(start))
        self._payoffs = self._steps = 0.0  # fading sums, likewise

    def ask(self) -> np.ndarray:
        """(pairs, 2, coordinates): the points to try. A pair must meet the same luck."""
        chances = np.where((self._slopes == 0) & (self._tries > 0), _IDLE_CHANCE, 1.0)
        self._axes = self._rng.choice(len(chances), PAIRS, p=chances / chances.sum())
        shifts = np.diag(self._widths)[self._axes]
        return np.clip(self.centres[-1] + np.stack([shifts, -shifts], axis=1), *self._limits)

    def tell(self, payoffs: np.ndarray, pace: float) -> None:
        """`payoffs` is (pairs, 2). A pair with a point that could not be played (NaN) is a tie."""
        differences = np.nan_to_num(payoffs[:, 0] - payoffs[:, 1])
        self._payoffs = _SLOPE_MEMORY * self._payoffs + np.abs(np.nan_to_num(payoffs)).mean()
        self._steps = _SLOPE_MEMORY * self._steps + 1
        payoff = self._payoffs / self._steps or 1.0

        def by_axis(values: np.ndarray | None) -> np.ndarray:
            return np.bincount(self._axes, values, len(self._widths))

        step = np.clip(pace * by_axis(differences) / payoff, -_MOST_WIDTHS, _MOST_WIDTHS)
        self.centres.append(np.clip(self.centres[-1] + self._widths * step, *self._limits))
        self._slopes = _SLOPE_MEMORY * self._slopes + by_axis(np.abs(differences)) / self._widths
        self._tries = _SLOPE_MEMORY * self._tries + by_axis(None)
        wanted = _CONTRAST * payoff * self._tries / np.maximum(self._slopes, 1e-300)
        self._widths = np.clip(wanted, _NARROWEST, np.minimum(_WIDEST, 1.5 * self._widths))

    @property
    def result(self) -> np.ndarray:
        return np.mean(self.centres[int((1 - _AVERAGED) * len(self.centres)) :], axis=0)
