"""Climbing a noisy payoff by an evolution strategy. It knows nothing of the market.

Each step tries pairs of points on opposite sides of the centre, and moves the centre by their
differences in payoff, as in Salimans et al. (2017), "Evolution Strategies as a Scalable Alternative
to Reinforcement Learning". It goes by the payoffs' sizes and not by their ranks, as CMA-ES does,
because a bid that loses a little in most worlds and gains much in a few can be the best on average.
"""

import numpy as np

_MEMORY = 0.7  # the weight of the past in the usual size of a difference
_LONGEST_STEP = 3.0  # in radii


class Climb:
    """Call `ask` and `tell` in turn, until `done`. The radius shrinks evenly in ratio.

    Differences in payoff are measured in their own recent size, which suits any landscape but
    slights rare large ones. Where those decide the payoff, `small_steps` does better.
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
        step *= min(1, _LONGEST_STEP / (np.linalg.norm(step) or 1))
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
