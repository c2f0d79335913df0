"""Drawn values of a continuous outcome on its own scale, within its bounds and rounded."""

import numpy as np

from mi_toolkit.core.arrays import Floats, Ints, batches
from mi_toolkit.core.errors import InputError
from mi_toolkit.data.trial import Trial


def check_rounding(trial: Trial) -> None:
    if step := trial.spec.round_to:
        rounding_range(step, possible(trial)[~trial.observed.all(axis=1)])


def to_own_scale(trial: Trial, values: Floats, subjects: Ints, rounds: bool = True) -> None:
    """In place, from the scale of the model. `subjects` has that of each column."""
    if trial.spec.logs_outcome:
        np.exp(values.clip(-700, 700, out=values), out=values)
    if trial.spec.bounds:
        values.clip(*np.column_stack(trial.whole.bounds())[subjects].T, out=values)
    if rounds and (step := trial.spec.round_to):
        round_within(values, step, possible(trial)[subjects])


def possible(trial: Trial) -> Floats:
    """Subjects x 2: the bounds on the outcome's own scale. What has a logarithm is not rounded to zero."""
    lower, upper = trial.whole.bounds()
    return np.column_stack(
        [np.maximum(lower, (trial.spec.round_to or 0) / 2) if trial.spec.logs_outcome else lower, upper]
    )


def rounding_range(step: float, bounds: Floats) -> tuple[Floats, Floats]:
    lowest, highest = np.ceil(bounds[:, 0] / step - 1e-9), np.floor(bounds[:, 1] / step + 1e-9)
    if (lowest > highest).any():
        raise InputError(f"No multiple of round_to = {step:g} lies within the bounds. Use a smaller one.")
    return lowest, highest


def round_within(values: Floats, step: float, bounds: Floats) -> None:
    """To the nearest multiple of `step` inside each cell's bounds."""
    lowest, highest = rounding_range(step, bounds)
    decimals = len(np.format_float_positional(step).partition(".")[2])
    for draws in batches(*values.shape):
        values[draws] = np.round(np.clip(np.rint(values[draws] / step), lowest, highest) * step, decimals) + 0.0
