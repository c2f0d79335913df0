"""Score limits for proportions and their differences, under multiple imputation.

As in Lott and Reiter (2020), the squared critical value z² becomes t²(1 + r), where r is the relative increase in
variance. Sidi and Harel (2022) put those limits into Newcombe's. Strata have Mantel-Haenszel weights.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from mi_toolkit.analysis.estimates import Inferred, Limits, Parameter, normal_p
from mi_toolkit.core.arrays import Floats

NEWCOMBE, MIETTINEN_NURMINEN = "newcombe", "miettinen-nurminen"
_FURTHEST = 12.0  # standard deviations


def inflation_of(estimates: Floats, within: float) -> tuple[float, float]:
    """√(1 + r), and Rubin's degrees of freedom."""
    m = len(estimates)
    if np.ptp(estimates) < 1e-12 or not within:
        return 1.0, math.inf
    increase = (1 + 1 / m) * estimates.var(ddof=1) / within
    return math.sqrt(1 + increase), (m - 1) * (1 + 1 / increase) ** 2


@dataclass(frozen=True, eq=False)
class Wilson(Limits):
    """One arm's `shares` are imputations x strata. With strata, the limits are Yan and Su's (2010)."""

    name = "wilson"

    shares: Floats
    sizes: Floats
    weights: Floats

    def followed_by(self, others: Sequence["Wilson"]) -> "Wilson":
        return Wilson(np.concatenate([one.shares for one in (self, *others)]), self.sizes, self.weights)

    @cached_property
    def mean(self) -> Floats:
        return self.shares.mean(axis=0)

    @cached_property
    def reciprocal_size(self) -> float:
        return float(self.weights**2 @ (1 / self.sizes))

    @cached_property
    def inflation(self) -> tuple[float, float]:
        pooled = self.shares @ self.weights
        return inflation_of(pooled, (pooled * (1 - pooled)).mean() * self.reciprocal_size)

    def critical(self, tail: float) -> float:
        return -self.inflation[0] * special.stdtrit(self.inflation[1], tail)

    def limits(self, tail: float) -> Floats:
        p, n = self.mean, self.sizes
        spreads = self.weights * np.sqrt((p * (1 - p) if (p % 1).any() else 1) / n)
        z = self.critical(tail) * np.linalg.norm(spreads) / spreads.sum()
        margin = z * np.sqrt(p * (1 - p) / n + z * z / (4 * n * n))
        return ((p + z * z / (2 * n) + np.outer([-1, 1], margin)) / (1 + z * z / n) @ self.weights).clip(0, 1)

    def infer(self, row: Parameter, tail: float) -> Inferred:
        if not 0 < row.null < 1:
            return Inferred(*self.limits(tail))
        spread = self.inflation[0] * math.sqrt(row.null * (1 - row.null) * self.reciprocal_size)
        t = (self.mean @ self.weights - row.null) / spread
        lower, upper = self.limits(tail)
        return Inferred(lower, upper, t, normal_p(t, row.alternative, self.inflation[1]))


@dataclass(frozen=True, eq=False)
class Difference(Limits):
    arm: Wilson
    other: Wilson

    def followed_by(self, others: Sequence["Difference"]) -> "Difference":
        return type(self)(
            self.arm.followed_by([one.arm for one in others]), self.other.followed_by([one.other for one in others])
        )


class Newcombe(Difference):
    """Its p-value is the level at which a limit meets the null."""

    name = NEWCOMBE

    def limits(self, tail: float) -> Floats:
        ends = [one.limits(tail) for one in (self.arm, self.other)]
        own, other = (
            one.critical(tail) ** 2 * one.reciprocal_size * end * (1 - end)
            for one, end in zip((self.arm, self.other), ends, strict=True)
        )
        return (self.arm.mean - self.other.mean) @ self.arm.weights + np.sqrt(own + other[::-1]) * [-1, 1]

    def infer(self, row: Parameter, tail: float) -> Inferred:
        from scipy.optimize import brentq

        above = bool(self.limits(0.5)[0] > row.null)

        def short(z: float) -> float:
            return (self.limits(special.ndtr(-z))[1 - above] - row.null) * (1 if above else -1)

        size = _FURTHEST if short(_FURTHEST) > 0 else brentq(short, 0, _FURTHEST) if short(0) > 0 else 0.0
        z = size if above else -size
        lower, upper = self.limits(tail).clip(-1, 1)
        return Inferred(lower, upper, z, normal_p(z, row.alternative))


def restricted_variance(p: Floats, n: Floats | int, q: Floats, m: Floats | int, difference: float) -> Floats:
    """Of p - q, at the maximum likelihood estimates that differ by `difference` (Farrington and Manning 1990)."""
    ratio, d = m / n, difference
    b = -(1 + ratio + p + ratio * q + d * (ratio + 2)) / (3 * (1 + ratio))
    c = (d * d + d * (2 * p + ratio + 1) + p + ratio * q) / (1 + ratio)
    v = b**3 - b * c / 2 - p * d * (1 + d) / (2 * (1 + ratio))
    u = np.copysign(np.sqrt(np.maximum(b * b - c / 3, 1e-100)), v)
    first = np.clip(2 * u * np.cos((np.pi + np.arccos(np.clip(v / u**3, -1, 1))) / 3) - b, max(0, d), min(1, 1 + d))
    return np.maximum(first * (1 - first) / n + (first - d) * (1 - first + d) / m, 0)


class MiettinenNurminen(Difference):
    name = MIETTINEN_NURMINEN

    def _variance(self, difference: float) -> float:
        n, m = self.arm.sizes, self.other.sizes
        each = restricted_variance(self.arm.mean, n, self.other.mean, m, difference)
        return float(self.arm.weights**2 @ (each * (n + m) / (n + m - 1)))

    def infer(self, row: Parameter, tail: float) -> Inferred:
        from scipy.optimize import brentq

        estimates = (self.arm.shares - self.other.shares) @ self.arm.weights
        centre = float(estimates.mean())
        factor, df = inflation_of(estimates, self._variance(centre))

        def statistic(difference: float) -> float:
            return (centre - difference) / (factor * math.sqrt(max(self._variance(difference), 1e-20)))

        critical = -special.stdtrit(df, tail)
        ends = [
            brentq(lambda d: abs(statistic(d)) - abs(critical), centre, end, xtol=1e-13)
            if abs(centre - end) > 1e-9
            else end
            for end in (-1, 1)
        ]
        t = statistic(row.null)
        return Inferred(ends[int(critical < 0)], ends[int(critical >= 0)], t, normal_p(t, row.alternative, df))


def difference_limits(method: str, events: Floats, sizes: Floats) -> Limits:
    """`events` is 2 arms x imputations x strata, and `sizes` 2 x strata."""
    weights = sizes.prod(axis=0) / sizes.sum(axis=0)
    arms = [Wilson(own / size, size, weights / weights.sum()) for own, size in zip(events, sizes, strict=True)]
    return Newcombe(*arms) if method == NEWCOMBE else MiettinenNurminen(*arms)
