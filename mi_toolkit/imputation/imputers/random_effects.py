"""Imputation from a logistic law with random effects."""

import math
from functools import cached_property
from typing import cast

import numpy as np

from mi_toolkit.core import progress
from mi_toolkit.core.arrays import Floats
from mi_toolkit.core.compiled import compiled, kernel
from mi_toolkit.core.errors import InputError, Note
from mi_toolkit.core.linalg import add_multiple, cholesky, copy, dot, solve_lower, solve_upper
from mi_toolkit.core.logistic import expit, softplus
from mi_toolkit.data.trial import Trial
from mi_toolkit.imputation.estimand import Estimand
from mi_toolkit.imputation.imputers.base import Imputer
from mi_toolkit.imputation.strategies.record import Switch
from mi_toolkit.models.base import Model
from mi_toolkit.models.laws import RandomEffectsLaw


@kernel
def log_likelihood(fixed: Floats, design: Floats, outcome: Floats, effects: Floats, gradient: Floats) -> float:
    total = 0.0
    gradient.fill(0.0)
    for j in range(len(outcome)):
        log_odds = fixed[j] + dot(design[j], effects)
        total += outcome[j] * log_odds - softplus(log_odds)
        add_multiple(gradient, outcome[j] - expit(log_odds), design[j])
    return total


@compiled
def draw_effects(fixed: Floats, design: Floats, outcome: Floats, effects: Floats, rng: np.random.Generator) -> None:
    """One subject's standard normal effects given the observed outcomes, exactly, for each draw.

    `fixed` is draws x observed visits, and `design` has the effects on a third axis. The log likelihood is concave,
    so its tangent at any point bounds it; one near the mode makes rejection sampling quick.
    """
    size = effects.shape[1]
    point, slope, step, bound = np.zeros(size), np.empty(size), np.empty(size), np.empty((size, size))
    for draw in range(len(fixed)):
        for a in range(size):
            for b in range(a + 1):
                bound[a, b] = (a == b) + dot(design[draw, :, a], design[draw, :, b]) / 4
        cholesky(bound, size)
        for _ in range(200):  # Steps by the largest possible curvature never overshoot.
            height = log_likelihood(fixed[draw], design[draw], outcome, point, slope)
            copy(slope, step)
            add_multiple(step, -1.0, point)
            if dot(step, step) < 0.01:
                break
            solve_lower(bound, step, size)
            solve_upper(bound, step, size)
            add_multiple(point, 1.0, step)
        height = log_likelihood(fixed[draw], design[draw], outcome, point, slope) - dot(slope, point)
        excess = math.inf
        while excess > rng.standard_exponential():
            for a in range(size):
                effects[draw, a] = slope[a] + rng.standard_normal()
            excess = (
                height
                + dot(slope, effects[draw])
                - log_likelihood(fixed[draw], design[draw], outcome, effects[draw], step)
            )


class RandomEffectsImputer(Imputer):
    """A strategy switches the fixed part from the event on, or throughout, which redraws the random effects as if the
    subject had always been in the reference arm. Given them the visits are independent, so no delta carries."""

    @classmethod
    def check(cls, trial: Trial, model: Model, estimand: Estimand) -> list[Note]:
        if estimand.scenario.delta_mode == "sequential":
            raise InputError("in this model no delta carries into later visits. Remove delta_mode, or use delta_lags.")
        return []

    @cached_property
    def latent(self) -> Floats:
        """Imputations x missing cells: logistic values whose signs are the outcomes."""
        law, estimand = cast(RandomEffectsLaw, self.posterior.law), self.estimand
        if law.drawn is not None:
            return law.drawn
        latent = self.stream().logistic(size=(self.posterior.draws, self.missing.sum()))
        subjects = np.nonzero(self.missing)[0]
        rules = np.array([cast(Switch, strategy.rules[RandomEffectsLaw]) for strategy in estimand.strategies])
        after, before, _ = rules[estimand.own].T[..., None]
        switched = np.where(estimand.after, after, before)
        with progress.task(f"Imputing {self.scenario.name}", len(set(subjects))) as report:
            for subject in np.unique(subjects):
                fixed = (
                    law.coefficients @ np.where(switched[subject, :, None], law.reference[subject], law.own[subject]).T
                )
                design, seen = law.random[subject] @ law.loading, ~self.missing[subject]
                effects = np.empty(law.loading.shape[:2])
                known = [np.array(a[:, seen], order="C") for a in (fixed, design)]
                draw_effects(
                    known[0],
                    known[1],
                    self.trial.outcome[subject, seen],
                    effects,
                    self.stream("effects", subject),
                )
                latent[:, subjects == subject] += (fixed + np.einsum("mjq,mq->mj", design, effects))[:, ~seen]
                report(1)
        return latent

    def values(self, deltas: Floats, notes: list[Note]) -> Floats:
        return np.asarray(self.latent + deltas[self.missing] > 0, dtype=float)
