"""Predictive laws: what a model hands to the imputation layer, with the draws on the first axis."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from mi_toolkit.core.arrays import Floats, Ints, ReadOnlyArrays

if TYPE_CHECKING:
    from mi_toolkit.models.chained.wide import Wide


class Law(ReadOnlyArrays):
    """Each strategy is written once for each subclass."""


@dataclass(frozen=True, eq=False)
class GaussianLaw(Law):
    """A multivariate normal outcome whose means are linear in a subject's row of covariates.

    `own` and `reference` (subjects x columns) are the rows as randomized, and with the arm switched.
    `coefficients` is draws x visits x columns; `covariance` is draws x (1 or arms) x visits x visits.
    With `cutpoints` (draws x visits x levels + 1, from -inf to inf) the normal values are latent, and the
    outcome is the interval that they fall in. `drawn` holds a nonignorable fit's own latent values (draws x
    missing cells). `varying` lists the columns that may respond to treatment, and `groups` numbers the sets of
    subjects that have a treatment effect of their own.
    """

    own: Floats
    reference: Floats
    coefficients: Floats
    covariance: Floats
    cutpoints: Floats | None = None
    drawn: Floats | None = None
    varying: tuple[int, ...] = ()
    groups: Ints | None = None

    def means(self, draws: slice, subjects: Ints, as_reference: bool = False) -> Floats:
        """Draws x subjects x visits."""
        rows = (self.reference if as_reference else self.own)[subjects]
        return rows @ self.coefficients[draws].transpose(0, 2, 1)


@dataclass(frozen=True, eq=False)
class TransitionLaw(Law, ABC):
    """The probability of each binary outcome given the `memory` outcomes before it, and the arm.

    A history is an integer whose lowest bit is the latest outcome; arrays of them are draws x subjects x any. The
    first `baseline` visits precede treatment. A subject's missingness depends on the first `reach` outcomes only.
    """

    memory: int
    baseline: int
    reach: Ints

    @abstractmethod
    def log_odds(self, draws: slice, subjects: Ints, visit: int, history: Ints, as_reference: bool) -> Floats:
        """Of the outcome at `visit`, given the history before it."""

    @abstractmethod
    def log_selection(self, draws: slice, subjects: Ints, visit: int, history: Ints) -> Floats:
        """Of the subjects being observed or missing at `visit` as they were, given the history that includes it."""

    def tilted(self, tilts: Sequence[object], stream: Callable[[int], np.random.Generator]) -> "TransitionLaw":
        """The law under each arm's tilt, unless the tilt is part of the fit."""
        return self

    def rates(self) -> Floats | None:
        """Draws x arms x visits: the probability of the event, if the model gives it exactly."""
        return None


@dataclass(frozen=True, eq=False)
class RandomEffectsLaw(Law):
    """Independent binary outcomes with log odds x·β + z·L b, given a subject's standard normal b.

    `own`, `reference` and `random` are subjects x visits x columns; `coefficients` is β and `loading` is L. `drawn`
    holds a nonignorable fit's own logistic latent values (draws x missing cells).
    """

    own: Floats
    reference: Floats
    random: Floats
    coefficients: Floats
    loading: Floats
    drawn: Floats | None = None


@dataclass(frozen=True, eq=False)
class ChainedLaw(Law):
    """No parameters, since each is drawn on the way to a value. `gaps` is imputations x the table's gaps."""

    table: "Wide"
    gaps: Floats


class MonotoneLaw(ChainedLaw):
    """Each variable is regressed on the earlier ones."""


class FCSLaw(ChainedLaw):
    """Each variable is regressed on all the others, in turn."""


@dataclass(frozen=True, eq=False)
class CountLaw(Law):
    """A Poisson process whose rate is multiplied by a subject's gamma effect, of mean 1 and variance `dispersion`.

    `own` and `reference` (subjects x columns) times `coefficients` (draws x columns) give the log rate, as randomized
    and with the arm switched. `off_treatment` (draws x arms) is added to it after treatment stops.
    """

    own: Floats
    reference: Floats
    coefficients: Floats
    dispersion: Floats
    off_treatment: Floats


@dataclass(frozen=True, eq=False)
class HazardLaw(Law):
    """Proportional hazards, with `own`, `reference` and `coefficients` as in a CountLaw.

    For each stratum, `starts` are the times at which its pieces begin, and `hazards` is draws x pieces.
    """

    own: Floats
    reference: Floats
    coefficients: Floats
    stratum: Ints
    starts: Sequence[Floats]
    hazards: Sequence[Floats]


def time_in_pieces(starts: Floats, time: Floats) -> Floats:
    """Subjects x pieces."""
    return (time[:, None] - starts).clip(0, np.diff(starts, append=np.inf))
