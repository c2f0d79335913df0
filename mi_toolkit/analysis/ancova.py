"""Analysis of covariance at each visit, with least-squares means."""

import dataclasses
from dataclasses import field
from typing import ClassVar, Literal

import numpy as np

from mi_toolkit.analysis.base import Analysis, checked_design, idle_weights
from mi_toolkit.analysis.estimates import Block, with_differences
from mi_toolkit.analysis.means import MeanAnalysis
from mi_toolkit.core.arrays import Floats, batches
from mi_toolkit.core.errors import InputError, Note
from mi_toolkit.core.samples import Resamples, Samples
from mi_toolkit.core.specification import Many, Name, specification
from mi_toolkit.data.design import Design, Terms, named_terms
from mi_toolkit.data.trial import Trial
from mi_toolkit.imputation.imputed import Imputed


@specification
class Ancova(MeanAnalysis):
    """The outcome at each visit on the arm and `covariates`, with all arms in one model.

    LS means average over the subjects' covariates, or with `weights="equal"` over each class's levels, as SAS
    does by default. A difference is that of two LS means, also where the arm is in a product.
    """

    kind: ClassVar = "ancova"
    linear: ClassVar = True

    covariates: Many[Name] = field(default=(), kw_only=False)
    weights: Literal["observed", "equal"] = "observed"

    @property
    def terms(self) -> Terms:
        return Terms(self.covariates)

    def with_terms(self, terms: Terms) -> Analysis:
        return dataclasses.replace(self, covariates=terms.by_visit)

    def describe(self, trial: Trial) -> str:
        return (
            f"an analysis of covariance{self.describe_variable(trial)} at each visit, on "
            f"{named_terms(self.adjusting(trial), self.covariates)}"
        )

    def check(self, trial: Trial) -> None:
        super().check(trial)
        trial.numbers(trial.outcome[:, 0], self.kind)
        checked_design(self.adjusting(trial), self.covariates, self.visit_indices(trial))

    def check_samples(self, trial: Trial, samples: Samples) -> None:
        super().check_samples(trial, samples)
        if isinstance(samples, Resamples):
            design = Design.of(self.adjusting(trial), self.covariates, "covariates")
            for visit in self.visit_indices(trial)[: None if design.varying else 1]:
                samples.require_estimable(design.matrix(visit), trial.subjects, self.name)

    def idle(self, trial: Trial) -> dict[str, str]:
        return {"weights": idle_weights(trial, self.covariates)}

    def blocks(self, imputed: Imputed, notes: list[Note]) -> list[Block]:
        design = Design.of(self.adjusting(imputed.trial), self.covariates, "covariates")
        return [self._block(imputed, design, visit) for visit in self.visit_indices(imputed.trial)]

    def projections(self, trial: Trial, design: Design, visit: int) -> tuple[Floats, Floats]:
        """An orthonormal basis of the design, and the parameters as combinations of the coordinates in it."""
        basis, triangle = np.linalg.qr(design.matrix(visit))
        means = np.array([design.average(visit, arm, self.weights == "equal") for arm in range(len(trial.arms))])
        return basis, np.linalg.solve(triangle.T, (with_differences(len(means)) @ means).T).T

    def _block(self, imputed: Imputed, design: Design, visit: int) -> Block:
        """One fit to the mean of the imputations, and each imputation's departure from it."""
        trial = imputed.trial
        basis, combinations = self.projections(trial, design, visit)
        subjects, values = imputed.at_visit(visit)
        values, centre = self.measured(trial, values, subjects), self.measured(trial, trial.outcome[:, visit]).copy()
        centre[subjects] = values.mean(axis=0)
        departures = values - centre[subjects]
        fitted = basis.T @ centre
        residual = centre - basis @ fitted
        moved = departures @ basis[subjects]
        squares = (
            residual @ residual
            + 2 * departures @ residual[subjects]
            + np.einsum("ij,ij->i", departures, departures)
            - np.einsum("ij,ij->i", moved, moved)
        )
        df = basis.shape[0] - basis.shape[1]
        if (squares <= 1e-26 * (centre @ centre)).any():
            raise InputError(
                f'At visit "{trial.visits[visit]}" the covariates of {self.name} fit {trial.spec.outcome} exactly. '
                "Remove the covariate that repeats the outcome."
            )
        if imputed.samples.resampled:
            estimate = self._weighted(imputed, design, visit, fitted, residual, departures)
            return Block(self.parameters(trial, visit, self.weights), estimate, np.full(estimate.shape, np.nan), np.inf)
        covariance = (squares / df)[:, None, None] * (combinations @ combinations.T)
        estimate = combinations @ fitted + moved @ combinations.T
        return Block(
            self.parameters(trial, visit, self.weights), estimate, np.einsum("ijj->ij", covariance), df, covariance
        )

    def _weighted(
        self,
        imputed: Imputed,
        design: Design,
        visit: int,
        fitted: Floats,
        residual: Floats,
        departures: Floats,
    ) -> Floats:
        """Each row's estimates, with its own subjects in the regression and in the LS means' averages."""
        samples, subjects = imputed.samples, imputed.at_visit(visit)[0]
        basis, triangle = np.linalg.qr(design.matrix(visit))
        terms = [design.averaged(visit, arm, self.weights == "equal") for arm in range(len(imputed.trial.arms))]
        means = np.empty((len(imputed), len(terms)))
        for rows in batches(len(imputed), triangle.size + len(subjects)):
            pull = samples.total(basis * residual[:, None], rows)
            pull += (departures[rows] * samples.counts(rows, subjects)) @ basis[subjects]
            coordinates = fitted + np.linalg.solve(samples.cross_products(basis, rows), pull[..., None])[..., 0]
            coefficients = np.linalg.solve(triangle, coordinates.T).T
            totals = [np.einsum("ij,ij->i", samples.total(under_arm, rows), coefficients) for under_arm in terms]
            means[rows] = np.column_stack(totals) / samples.total(np.ones((len(basis), 1)), rows)
        return means @ with_differences(len(terms)).T
