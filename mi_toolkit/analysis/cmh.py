"""The Cochran-Mantel-Haenszel analysis of each arm against the reference, within strata."""

import dataclasses
from dataclasses import field
from typing import ClassVar, Literal

import numpy as np

from mi_toolkit.analysis.base import Analysis
from mi_toolkit.analysis.binary import BinaryAnalysis, Proportions
from mi_toolkit.analysis.estimates import CMH_TEST, Block, Parameter
from mi_toolkit.analysis.newton import refuse_failures
from mi_toolkit.core.arrays import Floats, Ints
from mi_toolkit.core.errors import InputError, Note, counted, joined, warning
from mi_toolkit.core.specification import Many, Name, specification
from mi_toolkit.data.design import Terms
from mi_toolkit.data.trial import Trial


@specification
class CMH(BinaryAnalysis):
    """The common risk difference (Sato's variance), the common odds ratio (Robins, Breslow and Greenland's), and
    the test of no association, without a continuity correction.

    The `test` pools the chi-square by the Wilson-Hilferty transform, or its signed numerator and variance
    ("score"). "auto" takes the first, or the second if the hypothesis is one-sided.
    """

    kind: ClassVar = "cmh"
    contrast_names: ClassVar = ("risk_difference", "odds_ratio")
    test_names: ClassVar = (CMH_TEST,)

    strata: Many[Name] = field(default=(), kw_only=False)
    odds_ratio: bool = True
    test: Literal["auto", "wilson-hilferty", "score"] = "auto"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.primary == "odds_ratio" and not self.odds_ratio:
            raise InputError("primary or null names the odds ratio. Remove odds_ratio = false.")
        if self.test == "auto":
            object.__setattr__(self, "test", "wilson-hilferty" if self.alternative == "two-sided" else "score")
        if self.test == "wilson-hilferty" and self.alternative != "two-sided":
            raise InputError('a chi-square has no direction. For a one-sided test, use test = "score".')

    @property
    def terms(self) -> Terms:
        return Terms(strata=self.strata)

    def with_terms(self, terms: Terms) -> Analysis:
        return dataclasses.replace(self, strata=terms.strata)

    def describe(self, trial: Trial) -> str:
        strata = f"stratified by {joined(self.strata)}" if self.strata else "with one stratum"
        pooled = "as a score statistic" if self.test == "score" else "by the Wilson-Hilferty transform"
        words = self.response_words(trial)
        return f"a Cochran-Mantel-Haenszel analysis of {words}, {strata}, with its test pooled {pooled}"

    def check(self, trial: Trial) -> None:
        super().check(trial)
        sizes = self._members(trial).sum(axis=1)
        for arm, name in enumerate(trial.arms[1:], 1):
            if not (sizes[arm] * sizes[0]).any():
                raise InputError(f'No stratum has both "{name}" and "{trial.arms[0]}". Use fewer strata.')

    def idle(self, trial: Trial) -> dict[str, str]:
        assert isinstance(self.null, dict)
        unused = not self.odds_ratio and self.null["odds_ratio"] != 1 and not self.null["risk_difference"]
        return super().idle(trial) | {"null": "no odds ratio is given" * unused}

    def _members(self, trial: Trial) -> Floats:
        """Arms x subjects x strata: 1 where the subject belongs."""
        columns: list[Ints] = [np.zeros(len(trial.arm))]
        for name in self.strata:
            covariate = trial.columns.covariate(name, "strata")
            # A subgroup may have few subjects in each stratum, so the count is set against the whole trial's.
            if covariate.varies or len(np.unique(covariate.values)) > len(trial.columns.subjects) / 2:
                raise InputError(f"strata needs baseline classes, and {name} is not one. Group its values first.")
            columns.append(covariate.values[:, 0])
        stratum = np.unique(np.column_stack(columns), axis=0, return_inverse=True)[1].ravel()
        members = np.zeros((len(trial.arms), len(stratum), stratum.max() + 1))
        members[trial.arm, np.arange(len(stratum)), stratum] = 1
        return members

    def fit(self, trial: Trial, visit: int, response: Floats, notes: list[Note]) -> list[Block]:
        members, label, arms = self._members(trial), self.visit_label(trial, visit), len(trial.arms)
        events, sizes = response @ members, members.sum(axis=1)
        rows = []
        for arm, name in enumerate(trial.arms[1:], 1):
            both = sizes[arm] * sizes[0] > 0
            if alone := int(sizes[[0, arm]][:, ~both].sum()):
                text = f"{counted(alone, 'subject')} are in strata that lack {name} or {trial.arms[0]}"
                notes.append(warning(f"Analysis {self.name}: {text}, and add nothing to that comparison."))
            tables = events[arm][:, both], sizes[arm, both], events[0][:, both], sizes[0, both]
            rows.append([risk_difference(*tables), log_odds_ratio(*tables), score(*tables)])
        difference, ratio, (numerator, variance) = np.array(rows).transpose(1, 2, 3, 0)
        crude = Proportions().fit(trial, visit, response, notes)[0]
        blocks = [
            Block(self.proportions(trial, visit), crude.estimate[:, :arms], crude.variance[:, :arms], np.inf),
            Block(self.contrasts(trial, visit, "risk_difference"), difference[0], difference[1], np.inf),
        ]
        if self.odds_ratio:
            remedy = "Set odds_ratio = false, or list other visits in visits."
            refuse_failures(
                ~np.isfinite(ratio).all(axis=(0, 2)),
                self.name,
                label,
                "the odds ratio is 0 or infinite",
                remedy,
            )
            blocks.append(Block(self.contrasts(trial, visit, "odds_ratio"), ratio[0], ratio[1], np.inf))
        tests = [Parameter(CMH_TEST, label, arm, trial.arms[0], alternative=self.alternative) for arm in trial.arms[1:]]
        if self.test == "wilson-hilferty":
            chi_square = numerator**2 / np.where(variance > 0, variance, 1)
            numerator, variance = (np.cbrt(chi_square) - 7 / 9) / np.sqrt(2 / 9), np.ones_like(variance)
            tests = [test._replace(alternative="greater") for test in tests]
        return [*blocks, Block(tests, numerator, variance, np.inf)]


# Each takes a events among n in the arm and c among m in the reference, with strata on the last axis, and gives
# an estimate and its variance.


def risk_difference(a: Floats, n: Floats, c: Floats, m: Floats) -> tuple[Floats, Floats]:
    total, weight = n + m, (n * m / (n + m)).sum()
    estimate = ((a * m - c * n) / total).sum(axis=-1) / weight
    p = ((n**2 * c - m**2 * a + n * m * (m - n) / 2) / total**2).sum(axis=-1)
    q = ((a * (m - c) + c * (n - a)) / (2 * total)).sum(axis=-1)
    return estimate, np.maximum(estimate * p + q, 0) / weight**2


def log_odds_ratio(a: Floats, n: Floats, c: Floats, m: Floats) -> tuple[Floats, Floats]:
    b, d, total = n - a, m - c, n + m
    r, s, concordant = a * d / total, b * c / total, (a + d) / total
    sum_r, sum_s = r.sum(axis=-1, keepdims=True), s.sum(axis=-1, keepdims=True)
    with np.errstate(divide="ignore", invalid="ignore"):
        variance = (concordant / sum_r + (1 - concordant) / sum_s) * (r / sum_r + s / sum_s) / 2
        return np.log(sum_r / sum_s)[..., 0], variance.sum(axis=-1)


def score(a: Floats, n: Floats, c: Floats, m: Floats) -> tuple[Floats, Floats]:
    """The arm's events less those expected under no association."""
    total, events = n + m, a + c
    variance = n * m * events * (total - events) / (total**2 * (total - 1))
    return (a - n * events / total).sum(axis=-1), variance.sum(axis=-1)
