"""Retrieved dropouts: time-varying covariates that let outcomes observed after an event inform the missing ones."""

import numpy as np

from mi_toolkit.core.arrays import Ints, Mask
from mi_toolkit.core.errors import InputError, listing
from mi_toolkit.data.columns import Covariate
from mi_toolkit.data.trial import Trial


def event_covariates(
    trial: Trial, after: Mask, drawn: Mask, start: Ints, form: str, least: int
) -> tuple[Covariate, ...]:
    """For each arm, the shift of the mean in the cells `after` an event (subjects x visits).

    The shift has its own value at each visit ("by-visit"), one for all ("constant"), or one at the event that then
    changes by a fixed amount a visit ("slope").
    """
    covariates, scarce, visits = [], [], np.arange(len(trial.visits))
    for index, arm in enumerate(trial.arms):
        cells = after & (trial.arm == index)[:, None]
        shifts = {"": 1.0 * cells}
        if form == "by-visit":
            shifts = {f' at visit "{label}"': 1.0 * cells * (visits == j) for j, label in enumerate(trial.visits)}
        elif form == "slope":
            shifts[" beyond the first affected visit"] = cells * (visits - start[:, None]) * 1.0
        for where, values in shifts.items():
            seen, needed = (((values != 0) & part).any(axis=1).sum() for part in (trial.observed, drawn))
            if needed and seen < least:
                scarce.append(f'arm "{arm}"{where} has {seen} observed for {needed} to impute')
            elif seen:
                covariates.append(Covariate(f"after event[{arm}]{where.replace(chr(34), '')}", values))
    if scarce:
        pooled = 'retrieved = "constant", which pools the visits; ' * (form != "constant")
        raise InputError(
            f"there are too few retrieved dropouts; at least {least} subjects are needed, and {listing(scarce)}. "
            f'The alternatives are {pooled}a lower min_retrieved; or the strategy "washout", "j2r" or "rtb".'
            + " Retrieved dropouts are known only from [[event]] sections or an events file."
            * (trial.events.origin == "dropouts")
        )
    return tuple(covariates)
