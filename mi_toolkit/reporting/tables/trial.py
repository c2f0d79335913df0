"""Tables that describe the data, before any imputation."""

from collections import Counter
from collections.abc import Iterable

import numpy as np
import pandas as pd

from mi_toolkit.core.arrays import Mask, last_observed
from mi_toolkit.data.trial import Trial
from mi_toolkit.reporting.model import Cell, Table, decimals_for, number
from mi_toolkit.reporting.wording import at_visit

MOST_PATTERNS = 20


def _counts(trial: Trial, subjects: Mask) -> list[Cell]:
    """For each arm, the number of `subjects` and their percentage."""
    sizes, counts = np.bincount(trial.arm), np.bincount(trial.arm[subjects], minlength=len(trial.arms))
    return [
        cell
        for count, size in zip(counts, sizes, strict=True)
        for cell in (number(count), number(100 * count / size, 1))
    ]


def by_arm(
    trial: Trial,
    key: str,
    title: str,
    stubs: list[str],
    rows: Iterable[tuple[list[str], Mask]],
    footnotes: Iterable[str] = (),
) -> Table:
    header, spans = [*stubs, *["n", "%"] * len(trial.arms)], [("", len(stubs)), *((arm, 2) for arm in trial.arms)]
    return Table(
        key,
        title,
        header,
        [[*names, *_counts(trial, who)] for names, who in rows],
        len(stubs),
        [*footnotes],
        spans,
    )


def disposition(trial: Trial) -> Table:
    observed, last = trial.observed, last_observed(trial.observed)
    rows = [
        ("Analysed", np.ones(len(observed), dtype=bool)),
        *((f"Observed {at_visit(visit)}", observed[:, j]) for j, visit in enumerate(trial.visits)),
        ("Observed at every visit", observed.all(axis=1)),
        ("With an intermittent gap", observed.sum(axis=1) < last),
        ("With no observed outcome", last == 0),
        ("With an event", trial.after_event.any(axis=1)),
        ("Observed after an event", (observed & trial.after_event).any(axis=1)),
    ]
    footnote = f"The reference arm is {trial.arms[0]}."
    return by_arm(
        trial,
        "disposition",
        "Subjects by arm",
        ["Subjects"],
        (([n], w) for n, w in rows),
        [footnote] if trial.spec.arm else [],
    )


def frequent_patterns(trial: Trial) -> dict[str, Mask]:
    """The subjects of each, most complete first."""
    spelled = np.array([" ".join(row) for row in np.where(trial.observed, "X", ".")])
    frequent = sorted(Counter(spelled.tolist()).items(), key=lambda item: (-item[1], item[0]))[:MOST_PATTERNS]
    return {pattern: spelled == pattern for pattern, _ in sorted(frequent, reverse=True)}


def patterns(trial: Trial) -> Table:
    rows = [([pattern], members) for pattern, members in frequent_patterns(trial).items()]
    if (others := ~np.any([members for _, members in rows], axis=0)).any():
        rows.append((["Other patterns"], others))
    footnote = f"X is observed and . is missing, at visits {', '.join(trial.visits)} in that order."
    return by_arm(trial, "patterns", "Missing-data patterns", ["Pattern"], rows, [footnote])


def covariates(trial: Trial) -> Table:
    rows = [
        [
            covariate.name,
            trial.columns.label(covariate.name),
            f"class with {len(covariate.levels)} levels" if covariate.levels else "number",
            "varies over time" if covariate.varies else "baseline",
        ]
        for covariate in trial.columns.used.values()
    ]
    return Table("covariates", "Covariates", ["Column", "Label", "Read as", "Time"], rows, stubs=4)


def observed(trial: Trial, decimals: int | None) -> Table:
    """A categorical outcome's percentages are of those observed."""
    cells = [
        (visit, trial.outcome[trial.observed[:, j] & (trial.arm == arm), j], name)
        for j, visit in enumerate(trial.visits)
        for arm, name in enumerate(trial.arms)
    ]
    title, rows = f"Observed {trial.spec.outcome} by visit", []
    decimals = decimals_for(np.nanstd(trial.outcome)) if decimals is None else decimals
    for visit, values, arm in cells:
        if trial.levels:
            counts = np.bincount(values.astype(int), minlength=len(trial.levels))
            rows += [
                [visit, arm, level, number(len(values)), number(k), number(100 * k / (len(values) or np.nan), 1)]
                for level, k in zip(trial.levels, counts, strict=True)
            ]
        else:
            summary = pd.Series(values).agg(["mean", "std", "median", "min", "max"])
            rows.append([visit, arm, number(len(values)), *(number(value, decimals) for value in summary)])
    figures = ["Level", "Observed", "n", "%"] if trial.levels else ["n", "Mean", "SD", "Median", "Minimum", "Maximum"]
    return Table("observed", title, ["Visit", "Arm", *figures], rows, 2 + bool(trial.levels))  # type: ignore[arg-type]
