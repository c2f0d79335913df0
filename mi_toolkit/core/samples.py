"""Which subjects each row of draws, imputations and estimates is about.

A step that averages over subjects takes its sums from here, and so need not know the kind of inference.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from mi_toolkit.core.arrays import Floats, Ints, Mask, Texts


@dataclass(frozen=True, eq=False)
class Samples:
    """Every row is about the whole trial. `method` is the column of results.csv."""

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

    def subset(self, members: Mask) -> "Samples":
        return self

    @property
    def resampled(self) -> bool:
        return isinstance(self, Resamples)


class Resamples(Samples, ABC):
    """Row 0 is about the whole trial, and the others repeat the work on sets of its subjects.

    Missing values are then conditional means, and the variance comes from the spread of the rows.
    """

    @abstractmethod
    def counts(self, rows: slice, subjects: Ints) -> Floats: ...

    @abstractmethod
    def subset(self, members: Mask) -> "Resamples": ...

    @abstractmethod
    def variance(self, estimates: Floats) -> Floats:
        """Of row 0, from rows x parameters."""

    @abstractmethod
    def covariance(self, estimates: Floats) -> Floats: ...

    @abstractmethod
    def require_estimable(self, design: Floats, subjects: Texts, user: str) -> None:
        """Refuse a design whose columns are dependent in some row."""


IMPUTATIONS, ONE_FIT, ONE_DATASET = Samples("rubin"), Samples("likelihood"), Samples("single")
