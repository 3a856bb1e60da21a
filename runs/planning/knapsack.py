"""The multiple-choice knapsack problem, solved exactly: one size for each site, within a budget.

SciPy's `milp` takes minutes on a few dozen sites that are alike. This does not mind them.
"""

import numpy as np

_DIGITS = 9  # of a budget or a total that count, so that three disks at 0.1 fit in 0.3
_ROUNDING = 10.0**-_DIGITS


def fits(price: np.ndarray | float, budget: float) -> np.ndarray:
    return np.less_equal(price, budget * (1 + _ROUNDING))


def best_sizes(saving: np.ndarray, price: np.ndarray, budget: float) -> np.ndarray:
    """A column for each row of `saving`, with the greatest sum. Column 0 costs and saves nothing.

    Charge each unit of money a `rate` at which the sites, each choosing alone, stay in the budget.
    Their choices then bound the sum (Lagrange), and any other list falls short of that bound by at
    least its `regret`. So only lists of small regret need be searched.
    """
    saving = np.where(fits(price, budget), saving, -np.inf)
    price = np.where(fits(price, budget), price, 0)
    if fits(price[saving.argmax(axis=1)].sum(), budget):
        return saving.argmax(axis=1)
    too_low, rate = 0.0, 2 * saving.max() / price[price > 0].min()
    for _ in range(80):
        middle = (too_low + rate) / 2
        is_enough = fits(price[(saving - middle * price).argmax(axis=1)].sum(), budget)
        too_low, rate = (too_low, middle) if is_enough else (middle, rate)
    net = saving - rate * price
    regret = net.max(axis=1, keepdims=True) - net
    bound = net.max(axis=1).sum() + rate * budget
    allowed, noise = 1e-5 * bound, _ROUNDING * bound
    while True:
        sizes = _best_within(allowed + noise, regret, saving, price, budget)
        shortfall = bound - saving[np.arange(len(sizes)), sizes].sum()
        if shortfall <= allowed + noise:
            return sizes
        allowed = min(shortfall, 4 * allowed)


def _best_within(
    allowed: float, regret: np.ndarray, saving: np.ndarray, price: np.ndarray, budget: float
) -> np.ndarray:
    """Site by site, keep each list that saves more than all that are cheaper."""
    lists, steps = np.zeros((3, 1)), []  # each list's price, saving and regret
    for own_saving, own_regret in zip(saving, regret, strict=True):
        before, size = np.nonzero(lists[2, :, None] + own_regret <= allowed)
        lists = lists[:, before] + [price[size], own_saving[size], own_regret[size]]
        order = np.lexsort((-lists[1], (lists[0] / budget).round(_DIGITS)))
        order = order[fits(lists[0, order], budget)]
        kept = order[np.diff(np.maximum.accumulate(lists[1, order]), prepend=-np.inf) > 0]
        lists = lists[:, kept]
        steps.append((before[kept].astype(np.int32), size[kept].astype(np.int16)))
    sizes, best = [], -1
    for before, size in reversed(steps):
        sizes.append(size[best])
        best = before[best]
    return np.array(sizes[::-1], np.int64)
