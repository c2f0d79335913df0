"""The strata that some baseline classes make."""

from collections.abc import Sequence

import numpy as np

from mi_toolkit.core.arrays import Ints
from mi_toolkit.core.errors import InputError
from mi_toolkit.core.labels import spelled
from mi_toolkit.data.cohort import Cohort


def stratum_of(trial: Cohort, strata: Sequence[str]) -> Ints:
    """Each subject's, numbered from 0."""
    stratum = np.zeros(len(trial.arm), np.intp)
    for name in strata:
        covariate = trial.columns.covariate(name, "strata")
        # A subgroup may have few subjects in each stratum, so the count is set against the whole trial's.
        if covariate.varies or len(np.unique(covariate.values)) > len(trial.columns.subjects) / 2:
            raise InputError(f"strata needs baseline classes, and {name} is not one. Group its values first.")
        values, level = np.unique(covariate.values[:, 0], return_inverse=True)
        stratum = np.unique(stratum * len(values) + level, return_inverse=True)[1]
    return stratum


def stratum_names(trial: Cohort, strata: Sequence[str]) -> list[str]:
    """In the order of their numbers."""
    classes = [trial.columns.covariate(name, "strata") for name in strata]
    return [
        ", ".join(
            one.levels[int(one.values[first, 0])] if one.levels else spelled(one.values[first, 0]) for one in classes
        )
        for first in np.unique(stratum_of(trial, strata), return_index=True)[1]
    ]
