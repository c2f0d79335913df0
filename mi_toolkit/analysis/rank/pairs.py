"""Order statistics of all the differences between two samples, without holding those differences."""

import numpy as np

from mi_toolkit.core.arrays import Floats, Ints
from mi_toolkit.core.compiled import compiled, kernel


@kernel
def _cut(x: Floats, y: Floats, starts: Ints, weights: Floats, at: float) -> tuple[float, float, float]:
    """The weight of the differences up to `at`, the largest of them, and the smallest of the others."""
    total, below, above = 0.0, -np.inf, np.inf
    for stratum in range(len(weights)):
        j, count = starts[1, stratum], 0
        first, last = j, starts[1, stratum + 1]
        for i in range(starts[0, stratum], starts[0, stratum + 1]):
            while j < last and x[i] - y[j] > at:
                j += 1
            count += last - j
            if j < last:
                below = max(below, x[i] - y[j])
            if j > first:
                above = min(above, x[i] - y[j - 1])
        total += weights[stratum] * count
    return total, below, above


@compiled
def differences_at(x: Floats, y: Floats, starts: Ints, weights: Floats, places: Floats, found: Floats) -> None:
    """For each row, the smallest x - y up to which the differences weigh more than each of its `places`.

    Pairs are within strata, which begin at `starts` (2 x (strata + 1)), and in which `x` and `y` are sorted.
    """
    for row in range(len(x)):
        least, most = (
            _cut(x[row], y[row], starts, weights, -np.inf)[2],
            _cut(x[row], y[row], starts, weights, np.inf)[1],
        )
        for index in range(places.shape[1]):
            low, high = least, most
            while low < high:
                middle = low / 2 + high / 2
                total, below, above = _cut(x[row], y[row], starts, weights, middle if middle < high else low)
                if total > places[row, index]:
                    high = below
                else:
                    low = min(above, high)
            found[row, index] = low
