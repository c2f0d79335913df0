"""The strata of an analysis that compares two arms at a time."""

from collections.abc import Sequence

import numpy as np

from mi_toolkit.core.arrays import Ints
from mi_toolkit.core.errors import InputError, Note, counted, warning
from mi_toolkit.data.trial import Trial


def stratum_of(trial: Trial, strata: Sequence[str]) -> Ints:
    """Each subject's, numbered from 0."""
    columns = [np.zeros(len(trial.arm))]
    for name in strata:
        covariate = trial.columns.covariate(name, "strata")
        # A subgroup may have few subjects in each stratum, so the count is set against the whole trial's.
        if covariate.varies or len(np.unique(covariate.values)) > len(trial.columns.subjects) / 2:
            raise InputError(f"strata needs baseline classes, and {name} is not one. Group its values first.")
        columns.append(covariate.values[:, 0])
    return np.unique(np.column_stack(columns), axis=0, return_inverse=True)[1].ravel()


def shared_strata(trial: Trial, stratum: Ints, pair: tuple[int, int], analysis: str, notes: list[Note]) -> Ints:
    """Those that have both arms."""
    (arm, other), members = (trial.arms[index] for index in pair), np.isin(trial.arm, pair)
    shared = np.intersect1d(*(stratum[trial.arm == index] for index in pair))
    if not len(shared):
        raise InputError(f'No stratum has both "{arm}" and "{other}". Use fewer strata.')
    if alone := int((members & ~np.isin(stratum, shared)).sum()):
        text = f"{counted(alone, 'subject')} are in strata that lack {arm} or {other}"
        notes.append(warning(f"Analysis {analysis}: {text}, and add nothing to that comparison."))
    return shared
