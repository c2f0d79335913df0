"""Which subjects each row of draws, imputations and estimates is about.

A step that averages over subjects takes its sums from here, and so need not know the kind of inference.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Literal, NamedTuple

import numpy as np

from mi_toolkit.core.arrays import Floats, Ints, Mask, Texts
from mi_toolkit.core.errors import InputError

InferenceName = Literal["rubin", "conditional-mean", "bootstrap"]
MOST_REDRAWN = 0.01  # of the bootstrap's resamples
TOO_SMALL = 'Merge small classes, or use inference = "rubin".'


def require_rubin(inference: InferenceName | None) -> None:
    if inference not in (None, "rubin"):
        raise InputError(
            f'counts and times to event are pooled by Rubin\'s rules alone. Remove inference = "{inference}".'
        )


class Combined(NamedTuple):
    """`covariance` gives that of the parameters, which may be many."""

    estimate: Floats
    variance: Floats
    df: Floats
    mcse: Floats
    covariance: Callable[[], Floats]


@dataclass(frozen=True, eq=False)
class Samples:
    """Every row is about the whole trial. `method` is the column of results.csv."""

    conditional: ClassVar[bool] = False  # Whether missing values are conditional means, and row 0 the whole trial.

    method: str

    def counts(self, rows: slice, subjects: Ints) -> Floats:
        """Rows x these subjects: how often each is counted. One row may stand for all."""
        return np.ones((1, len(subjects)))

    def total(self, values: Floats, rows: slice) -> Floats:
        """Subjects x columns -> rows x columns."""
        return self.counts(rows, np.arange(len(values))) @ values if self.resampled else values.sum(axis=0)[None]

    def cross_products(self, matrix: Floats, rows: slice) -> Floats:
        """Subjects x columns -> rows x columns x columns."""
        return (matrix.T * self.counts(rows, np.arange(len(matrix)))[:, None]) @ matrix

    def alike(self, rows: int) -> list[slice]:
        """The runs of rows that are about the same subjects."""
        return [slice(rows)]

    def subset(self, members: Mask) -> "Samples":
        return self

    def taken(self, resamples: Ints) -> "Samples":
        """With these of its sets of subjects."""
        return self

    @property
    def resampled(self) -> bool:
        return isinstance(self, Resamples)


class Resamples(Samples, ABC):
    """The rows repeat the work on sets of the trial's subjects, and the variance comes from their spread."""

    @abstractmethod
    def counts(self, rows: slice, subjects: Ints) -> Floats: ...

    @abstractmethod
    def subset(self, members: Mask) -> "Resamples": ...

    @abstractmethod
    def combined(self, estimates: Floats) -> Combined:
        """From rows x parameters."""

    def require_estimable(self, design: Floats, subjects: Texts, user: str) -> None:
        """Refuse a design whose columns are sure to be dependent in some row."""


IMPUTATIONS, ONE_FIT, ONE_DATASET = Samples("rubin"), Samples("likelihood"), Samples("single")
