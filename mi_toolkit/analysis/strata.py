"""The strata of an analysis that compares two arms at a time."""

import numpy as np

from mi_toolkit.core.arrays import Ints
from mi_toolkit.core.errors import InputError, Note, counted, warning
from mi_toolkit.data.cohort import Cohort


def shared_strata(trial: Cohort, stratum: Ints, pair: tuple[int, int], analysis: str, notes: list[Note]) -> Ints:
    """Those that have both arms."""
    (arm, other), members = (trial.arms[index] for index in pair), np.isin(trial.arm, pair)
    shared = np.intersect1d(*(stratum[trial.arm == index] for index in pair))
    if not len(shared):
        raise InputError(f'No stratum has both "{arm}" and "{other}". Use fewer strata.')
    if alone := int((members & ~np.isin(stratum, shared)).sum()):
        text = f"{counted(alone, 'subject')} are in strata that lack {arm} or {other}"
        notes.append(warning(f"Analysis {analysis}: {text}, and add nothing to that comparison."))
    return shared
