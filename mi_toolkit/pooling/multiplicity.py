"""Several hypotheses, tested so that the chance of any false success stays at alpha."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from mi_toolkit.analysis.estimates import Estimates
from mi_toolkit.core.arrays import Floats
from mi_toolkit.core.samples import Resamples
from mi_toolkit.core.specification import Label, specification

FIXED_SEQUENCE, DUNNETT = "fixed-sequence", "dunnett"
PROCEDURES = {
    FIXED_SEQUENCE: "testing them in a fixed sequence",
    "holm": "Holm's procedure",
    "hochberg": "Hochberg's procedure",
    "bonferroni": "Bonferroni's correction",
    DUNNETT: "Dunnett's procedure",
}


@specification
class Hypothesis:
    """One row of the results. A key may be left out where only one row has the others."""

    name: Label = ""
    scenario: Label | None = None
    analysis: Label | None = None
    visit: Label | None = None
    parameter: Label | None = None
    arm: Label | None = None
    versus: Label | None = None


class Family(NamedTuple):
    """For Dunnett's procedure: the contrasts' correlation, and their degrees of freedom."""

    correlation: Floats
    df: Floats
    two_sided: bool


@specification
class Multiplicity:
    """The `[multiplicity]` section."""

    procedure: Literal["fixed-sequence", "holm", "hochberg", "bonferroni", "dunnett"] | None = None

    def adjusted(self, p_values: Floats, family: Family | None = None) -> Floats:
        if self.procedure == FIXED_SEQUENCE:
            return np.maximum.accumulate(p_values)
        if family:
            return np.array([_dunnett(p, df, family) for p, df in zip(p_values, family.df, strict=True)])
        from statsmodels.stats.multitest import multipletests

        return multipletests(p_values, method="simes-hochberg" if self.procedure == "hochberg" else self.procedure)[1]


def correlation(estimates: Estimates, indices: Sequence[int]) -> Floats:
    """Of parameters of one fit, from their total covariance."""
    values, m = estimates.estimate[:, indices], len(estimates.estimate)
    if isinstance(estimates.samples, Resamples):
        total = estimates.samples.combined(values).covariance()
    else:
        span, covariances = next(pair for pair in estimates.covariances if indices[0] in pair[0])
        own = [span.index(index) for index in indices]
        total = covariances.mean(axis=0)[np.ix_(own, own)] + ((1 + 1 / m) * np.cov(values.T) if m > 1 else 0)
    spread = np.sqrt(np.maximum(np.diag(total), 1e-300))
    return np.where(np.eye(len(spread)), 1, total / np.outer(spread, spread))


def _dunnett(p_value: float, df: float, family: Family) -> float:
    """The chance that any statistic is as extreme, by quasi-Monte Carlo on fixed points. It is right to about 1e-5,
    and lies between the p-value and Bonferroni's."""
    from scipy import stats

    count, df = len(family.correlation), min(df, 1e6)
    if count == 1 or not 0 < p_value < 1:
        return p_value
    limit = np.full(count, stats.t.isf(p_value / (1 + family.two_sided), df))
    lower, law = (
        -limit if family.two_sided else np.full(count, -np.inf),
        stats.multivariate_t(None, family.correlation, df, True),
    )
    inside = law.cdf(limit, lower_limit=lower, maxpts=200_000, random_state=np.random.default_rng(0))
    return float(np.clip(1 - inside, p_value, min(1, count * p_value)))
