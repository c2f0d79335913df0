"""Logistic regression: the conditional odds ratio, and standardized risks with a robust variance."""

import dataclasses
from dataclasses import field
from typing import ClassVar, Literal

import numpy as np
from scipy import special

from mi_toolkit.analysis.base import Analysis
from mi_toolkit.analysis.binary import SPARSE, BinaryAnalysis
from mi_toolkit.analysis.designs import Conditioned, checked_design, undetermined
from mi_toolkit.analysis.estimates import Block
from mi_toolkit.analysis.newton import maximize, refuse_failures
from mi_toolkit.core.arrays import Floats, Ints, Mask, batches
from mi_toolkit.core.errors import Note
from mi_toolkit.core.samples import Samples
from mi_toolkit.core.specification import Many, Name, specification
from mi_toolkit.data.design import Terms, as_covariates
from mi_toolkit.data.trial import Trial


@specification
class Logistic(BinaryAnalysis):
    """The endpoint on the arm and `covariates`, with all arms in one model.

    An arm's standardized proportion is the mean of all subjects' predictions under that arm. Its sandwich
    `variance` counts the covariates as random ("unconditional") or as fixed ("conditional"). The odds ratio has
    the model's own variance. `firth` penalizes the likelihood, which keeps estimates finite under separation.
    """

    kind: ClassVar = "logistic"
    title: ClassVar = "logistic regression"
    contrast_names: ClassVar = ("risk_difference", "risk_ratio", "odds_ratio")

    covariates: Many[Name] = field(default=(), kw_only=False)
    firth: bool = False
    variance: Literal["unconditional", "conditional"] = "unconditional"

    @property
    def terms(self) -> Terms:
        return Terms(self.covariates)

    def with_terms(self, terms: Terms) -> Analysis:
        return dataclasses.replace(self, covariates=terms.by_visit)

    def describe(self, trial: Trial) -> str:
        return (
            f"{'Firth-penalized ' * self.firth}logistic regression, {as_covariates(trial, self.covariates)}, and "
            f"standardized proportions with their {self.variance} sandwich variance"
        )

    def describe_resampled(self, trial: Trial) -> str:
        return self.describe(trial).rpartition(" with their ")[0]

    def check(self, trial: Trial) -> None:
        super().check(trial)
        checked_design(trial, self.covariates, self.visit_indices(trial))

    def fit(self, trial: Trial, visit: int, response: Floats, samples: Samples, notes: list[Note]) -> list[Block]:
        design = Conditioned.of(trial, self.covariates, visit)
        parts = [
            self._fit(design, response[rows], trial.arm, samples, rows)
            for rows in batches(len(response), design.matrix.size, 1_000_000 if self.firth else 100_000)
        ]
        log_odds, covariance, failed, risks, risk_covariance = map(np.concatenate, zip(*parts, strict=True))
        remedy = (
            "" if self.firth else "Set firth = true, or "
        ) + "use fewer covariates, or list other visits in visits."
        fault = "the fit does not converge" if self.firth else "the arm or a covariate separates the responses"
        refuse_failures(failed, self.name, self.visit_label(trial, visit), fault, remedy[0].upper() + remedy[1:])
        comparisons = self.comparisons(trial)
        standardized = self.proportions(trial, visit, "observed") + self.contrasts(
            trial,
            visit,
            "risk_difference",
            "observed",
        )
        log_covariance = risk_covariance / (risks[:, :, None] * risks[:, None, :])
        return [
            Block.of(standardized, risks, risk_covariance, comparisons.with_differences),
            Block.of(
                self.contrasts(trial, visit, "risk_ratio", "observed"),
                np.log(risks),
                log_covariance,
                comparisons.differences,
            ),
            Block.of(self.contrasts(trial, visit, "odds_ratio"), log_odds, covariance, comparisons.differences),
        ]

    def idle(self, trial: Trial) -> dict[str, str]:
        return super().idle(trial) | {"variance": "there are no covariates" * (not self.covariates)}

    def _fit(
        self, design: Conditioned, response: Floats, arm: Ints, samples: Samples, rows: slice
    ) -> tuple[Floats, Floats, Mask, Floats, Floats]:
        """Each arm's mean log odds and their covariance, which fits failed, and the same two for the proportions."""
        x, counts = design.matrix, samples.counts(rows, np.arange(len(arm)))
        shares = counts / counts.sum(axis=1, keepdims=True)
        wanted = (shares @ design.under_arms).swapaxes(0, 1)
        coefficients, covariance, failed = fit_logistic(
            x, response, self.firth, counts, undetermined(samples, rows, x, wanted)
        )
        risk, means, influences = special.expit(coefficients @ x.T), [], []
        bread, added = _pseudo_data(x, risk, covariance, _sparse(response, arm)) if self.firth else (covariance, None)
        for under_arm in design.under_arms:
            predicted = special.expit(coefficients @ under_arm.T)
            gradient = (predicted * (1 - predicted)) @ under_arm / len(x)
            pull = np.einsum("ma,mab->mb", gradient, bread) @ x.T
            influence = pull * (response - risk)
            means.append((predicted * shares).sum(axis=1))
            if self.variance == "unconditional":
                influence += (predicted - means[-1][:, None]) / len(x)
            influences.append(influence if added is None else np.hstack([influence, pull * added]))
        stacked = np.stack(influences, axis=1)
        log_odds = (wanted @ coefficients[..., None])[..., 0]
        return log_odds, wanted @ covariance @ wanted.mT, failed, np.column_stack(means), stacked @ stacked.mT


def _sparse(response: Floats, arm: Ints) -> Mask:
    """The datasets in which an arm has few responders, or few others."""
    events = response @ np.eye(arm.max() + 1)[arm]
    return np.minimum(events, np.bincount(arm) - events).min(axis=1) < SPARSE


def _pseudo_data(x: Floats, risk: Floats, covariance: Floats, counted: Mask) -> tuple[Floats, Floats]:
    """The sandwich's bread, and the root sum of squared residuals of what Firth's penalty adds to each subject.

    It adds half the leverage as a response, and half as none. In the datasets not `counted`, that is left out of the
    variance. In an arm with no responder it is nearly all of the variance.
    """
    weight = risk * (1 - risk)
    leverage = counted[:, None] * weight * ((x @ covariance) * x).sum(axis=2)
    bread = np.linalg.inv((x.T * (weight * (1 + leverage))[:, None, :]) @ x)
    return bread, np.sqrt(leverage * (risk**2 + (1 - risk) ** 2) / 2)


def fit_logistic(
    x: Floats, response: Floats, firth: bool, counts: Floats | float = 1.0, ridge: Floats | float = 0.0
) -> tuple[Floats, Floats, Mask]:
    """For each row of `response`: the coefficients, the inverse information, and whether the fit failed."""
    times, added = np.broadcast_to(counts, response.shape), np.broadcast_to(ridge, (len(response), *[x.shape[1]] * 2))
    k = x.shape[1]
    products = (x[:, :, None] * x[:, None]).reshape(len(x), -1) if k <= len(response) and k < 10 else None

    def information(fits: np.ndarray | slice, weight: Floats) -> Floats:
        if products is None:
            return (x.T * weight[:, None, :]) @ x + added[fits]
        return (weight @ products).reshape(-1, k, k) + added[fits]

    def derivatives(fits: np.ndarray, coefficients: Floats) -> tuple[Floats, Floats]:
        risk = special.expit(coefficients @ x.T)
        weight, residual = risk * (1 - risk), times[fits] * (response[fits] - risk)
        plain = information(fits, times[fits] * weight)
        if not firth:
            return residual @ x, plain
        leverage = times[fits] * weight * ((x @ np.linalg.inv(plain)) * x).sum(axis=2)
        # The penalty acts like added observations; counting them in the step keeps it from overshooting.
        return (residual + leverage * (0.5 - risk)) @ x, information(fits, weight * (times[fits] + leverage))

    start = np.zeros((len(response), x.shape[1]))
    coefficients, covariance, failed = maximize(derivatives, start, 500 if firth else 30)
    if firth:
        risk = special.expit(coefficients @ x.T)
        covariance = np.linalg.inv(information(slice(None), times * risk * (1 - risk)))
    return coefficients, covariance, failed
