"""Who had which event when, and what became of every value: the rows of events.csv and accounting.csv."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from mi_toolkit.data.trial import Trial
from mi_toolkit.imputation.estimand import FATES, Estimand


def event_list(trial: Trial) -> pd.DataFrame:
    """`visit` is the first affected one, and is empty for an event after the last."""
    events = trial.events
    subject, _ = cells = np.nonzero(events.name != "")
    later = trial.observed[subject] & (np.arange(events.visits) >= events.visit[cells][:, None])
    texts = {
        "subject": trial.subjects[subject],
        "arm": np.array(trial.arms, dtype=object)[trial.arm[subject]],
        "event": events.name[cells],
        "reason": events.reason[cells],
        "date": events.date[cells],
        "visit": np.array([*trial.visits, ""], dtype=object)[events.visit[cells]],
    }
    frame = pd.DataFrame(texts, dtype="str").assign(observed_after=later.sum(axis=1))
    frame.insert(5, "day", events.day[cells])
    return frame


def accounting(trial: Trial, estimands: Mapping[str, Estimand]) -> pd.DataFrame:
    """For each scenario, visit and arm, a count for each fate. They add up to the arm's `subjects`."""
    rows = [
        (name, visit, arm, (trial.arm == index).sum(), *np.bincount(fates[trial.arm == index], minlength=len(FATES)))
        for name, estimand in estimands.items()
        for visit, fates in zip(trial.visits, estimand.fates.T, strict=True)
        for index, arm in enumerate(trial.arms)
    ]
    return pd.DataFrame(
        rows, columns=["scenario", "visit", "arm", "subjects", *(fate.replace(" ", "_") for fate in FATES)]
    )
