"""What every kind of trial has: subjects in arms, and their columns."""

from dataclasses import dataclass, field
from typing import Any, TypeAlias

from mi_toolkit.core.arrays import Floats, Ints, Mask, ReadOnlyArrays, Texts
from mi_toolkit.core.errors import InputError, Note, listing, suggestion
from mi_toolkit.data.columns import Columns, Covariate
from mi_toolkit.data.names import Names
from mi_toolkit.data.spec import Data

# A Trial or a FollowUp, in the code that passes either on to the models and analyses that are made for it.
AnyTrial: TypeAlias = Any


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Cohort(ReadOnlyArrays):
    """Subjects are sorted by identifier, and the reference arm is first.

    `derived` covariates come from the events and not from the data. If it is `logged`, the columns of `log` enter
    their terms as logarithms.
    """

    spec: Data
    subjects: Texts
    arms: tuple[str, ...]
    arm: Ints
    outcome: Floats
    columns: Columns
    reading_notes: tuple[Note, ...] = ()
    derived: tuple[Covariate, ...] = ()
    logged: bool = False
    names: Names = field(default_factory=Names)

    @property
    def notes(self) -> tuple[Note, ...]:
        """What reading found, the covariates used so far included."""
        return (*self.reading_notes, *self.columns.notes)

    def named(self, subjects: Mask | Ints) -> str:
        return listing(self.subjects[subjects])

    def arm_index(self, name: str, key: str) -> int:
        if name not in self.arms:
            raise InputError(f'{key} names "{name}", which is not an arm. {suggestion(name, self.arms)}')
        return self.arms.index(name)
