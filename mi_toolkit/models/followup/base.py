"""What the two models share: their covariates, and a sampler for a posterior that is nearly normal."""

import itertools
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import field
from functools import cached_property
from typing import Any

import numpy as np

from mi_toolkit.core.arrays import Floats, batches
from mi_toolkit.core.errors import InputError, warning
from mi_toolkit.core.specification import Many, Name, changed_keys, specification
from mi_toolkit.data.cohort import Cohort
from mi_toolkit.data.design import Design, Terms, require_full_rank, standardizing
from mi_toolkit.data.followup import FollowUp
from mi_toolkit.models.base import Chain, Model, Sampler

DF, BLOCK = 6, 128


@specification
class FollowUpModel(Model):
    covariates: Many[Name] = field(default=(), kw_only=False)
    prior: Any = None

    @property
    def terms(self) -> Terms:
        return Terms(self.covariates)

    def prior_settings(self) -> dict[str, Any]:
        return changed_keys(self.prior)

    def crossing_terms(self, trial: Cohort, name: str) -> str:
        return f'Add "{name}" and "{trial.spec.arm}:{name}" to its covariates.'

    def require_data(self, trial: Cohort, outcome: Floats) -> None:
        if not trial.outcome.any():
            raise InputError(f"Nobody has an event in {trial.spec.outcome}. Check outcome and where in [data].")

    def sampler_for(self, trial: Cohort, outcome: Floats) -> Sampler:
        return self.build(trial, outcome)

    @abstractmethod
    def build(self, trial: Cohort, outcome: Floats) -> Sampler: ...


class IndependenceSampler(Sampler):
    """Metropolis-Hastings, with proposals from a t distribution at the posterior's mode.

    No proposal depends on the chain, so a block of them is weighed at once. A point begins with the coefficients of
    `own`, whose columns are standardized.
    """

    burn_in, thin = 20, 3
    size: int  # of a point

    def __init__(self, trial: FollowUp, model: FollowUpModel, events: Floats, followed: Floats) -> None:
        self.trial, design = trial, Design.of(trial, model.covariates, "covariates")
        self.names, matrix = design.names, design.matrix()
        require_full_rank(matrix[followed > 0], self.names, " among the subjects with any follow-up in the fit")
        self.transform = standardizing(matrix)
        self.own, self.reference = matrix @ self.transform, design.matrix(arm=0) @ self.transform
        self.notes = tuple(
            warning(f'Arm "{arm}" has no event in the fit, so what is imputed from it rests on the prior.')
            for index, arm in enumerate(trial.arms)
            if not events[trial.arm == index].any()
        )

    @abstractmethod
    def weighed(self, points: Floats) -> tuple[Floats, Floats]:
        """The log posterior density of each row, and the row with whatever else `completed` needs."""

    @abstractmethod
    def gradient(self, point: Floats) -> Floats: ...

    def completed(self, states: Floats, rng: np.random.Generator) -> Floats:
        """With the parameters that were integrated out."""
        return states

    @cached_property
    def approximation(self) -> tuple[Floats, Floats]:
        """The mode, by Newton's method, and the symmetric root of the inverse curvature there."""
        point, nudges = np.zeros(self.size), 1e-4 * np.eye(self.size)
        for _ in range(200):
            curvature = np.array([self.gradient(point - h) - self.gradient(point + h) for h in nudges]) / 2e-4
            values, vectors = np.linalg.eigh(curvature + curvature.T)
            values = np.abs(values / 2).clip(1e-3)
            step = vectors / values @ vectors.T @ self.gradient(point)
            step, height = step / max(1, np.abs(step).max()), self.weighed(point[None])[0][0]
            while np.abs(step).max() > 1e-4 and self.weighed((point + step)[None])[0][0] < height:
                step /= 2
            point = point + step
            if np.abs(step).max() < 1e-9:
                break
        return point, vectors / np.sqrt(values) @ vectors.T

    def _states(self, rng: np.random.Generator) -> Iterator[Floats]:
        (mode, root), weight, state = self.approximation, -np.inf, None
        while True:
            noise = rng.standard_normal((BLOCK, self.size)) / np.sqrt(rng.chisquare(DF, (BLOCK, 1)) / DF)
            points, held = mode + noise @ root, []
            with np.errstate(all="ignore"):  # A point so far out that it overflows has no weight.
                parts = [self.weighed(points[rows]) for rows in batches(BLOCK, len(self.own), 100_000)]
            density, proposed = (np.concatenate(part) for part in zip(*parts, strict=True))
            weights = np.where(np.isfinite(density), density, -1e300) + (DF + self.size) / 2 * np.log1p(
                (noise**2).sum(axis=1) / DF
            )
            for new, row, slack in zip(
                weights.tolist(), proposed, rng.standard_exponential(BLOCK).tolist(), strict=True
            ):
                if new + slack > weight:
                    weight, state = new, row
                held.append(state)
            yield from self.completed(np.array(held), rng)

    def start(self, rng: np.random.Generator) -> Chain:
        states = self._states(rng)
        return lambda count, thin: np.array(list(itertools.islice(states, thin - 1, count * thin, thin)))
