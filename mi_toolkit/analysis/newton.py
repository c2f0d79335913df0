"""Newton's method for many fits at once."""

from collections.abc import Callable

import numpy as np

from mi_toolkit.core.arrays import Floats, Mask
from mi_toolkit.core.errors import InputError, listing

# derivatives(fits, coefficients) gives the score (fits x k) and the information (fits x k x k) of the chosen fits.
Derivatives = Callable[[np.ndarray, Floats], tuple[Floats, Floats]]


def maximize(
    derivatives: Derivatives, start: Floats, iterations: int = 30, tolerance: float = 1e-9
) -> tuple[Floats, Floats, Mask]:
    """The estimates, their covariances, and which fits failed. Coefficients must be on the scale of log odds.

    Under separation the steps never shrink, so a fit that has not converged has no finite estimate.
    """
    estimate, information = start.copy(), np.tile(np.eye(start.shape[1]), (len(start), 1, 1))
    active, ridge = np.arange(len(start)), 1e-200 * np.eye(start.shape[1])
    for _ in range(iterations):
        score, information[active] = derivatives(active, estimate[active])
        try:
            step = np.linalg.solve(information[active] + ridge, score[..., None])[..., 0]
        except np.linalg.LinAlgError:
            break
        size = np.abs(step).max(axis=1, keepdims=True)
        estimate[active] += np.nan_to_num(step / np.maximum(1, size / 2))
        active = active[~(size[:, 0] < tolerance)]
        if not len(active):
            break
    failed = np.isin(np.arange(len(start)), active) | (np.linalg.eigvalsh(np.nan_to_num(information))[:, 0] < 1e-9)
    information[failed] = np.eye(start.shape[1])
    return estimate, np.linalg.inv(information), failed


class Failures(InputError):
    """Some rows of a batch of fits have no result."""

    failed: Mask

    @classmethod
    def of(cls, failed: Mask, text: str) -> "Failures":
        error = cls(text)
        error.failed = failed
        return error


def refuse_failures(failed: Mask, analysis: str, visit: str, fault: str, remedy: str) -> None:
    if failed.any():
        which = f" in {failed.sum():,} of {len(failed):,} imputed datasets ({listing(np.flatnonzero(failed) + 1, 5)})"
        counted = f"{which}. None can be dropped" * (len(failed) > 1)
        place = f', visit "{visit}"' * bool(visit)
        raise Failures.of(failed, f"Analysis {analysis}{place}: {fault}{counted}. {remedy}")
