"""From outcomes to cross-products by pattern, and Newton's method on the restricted likelihood."""

from dataclasses import dataclass

import numpy as np

from mi_toolkit.core import limits
from mi_toolkit.core.arrays import Floats, Ints, Mask, batches
from mi_toolkit.mixed.basis import Basis
from mi_toolkit.mixed.likelihood import Likelihood, Patterns
from mi_toolkit.mixed.mean import MeanModel
from mi_toolkit.mixed.structures import Structure

# The gain in deviance that Newton's method still expects. Parameters are then within 1e-6 standard errors.
TOLERANCE = 1e-12


@dataclass(frozen=True, eq=False)
class Problem:
    """A mean model and a pattern of observed outcomes. `rows` are in the basis's coordinates, divided by `unit`."""

    basis: Basis
    unit: float
    rows: Floats
    pattern: Ints
    data: Patterns

    @classmethod
    def of(cls, model: MeanModel, outcome: Floats, group: Ints) -> "Problem":
        p = outcome.shape[1]
        basis = Basis.of(model, outcome, np.zeros((0, model.own.shape[1] + p)))
        unit = float(np.sqrt(np.nanmean(basis.rows[:, -p:] ** 2))) or 1.0
        rows = np.nan_to_num(basis.rows)
        rows[:, -p:] /= unit
        kinds, pattern = np.unique(np.column_stack([group, ~np.isnan(outcome)]), axis=0, return_inverse=True)
        members = np.split(np.argsort(pattern, kind="stable"), np.cumsum(np.bincount(pattern))[:-1])
        products = np.array([[rows[chosen].T @ rows[chosen] for chosen in members]])
        data = Patterns(kinds[:, 1:] > 0, kinds[:, 0], 1.0 * np.bincount(pattern)[None], products, model.entries())
        return cls(basis, unit, rows, pattern, data)

    def doubts(self) -> list[str]:
        """Covariances by arm that share coefficients can give the likelihood several maxima, if an arm is small."""
        data = self.data
        seen = np.eye(data.group.max() + 1)[data.group].T @ (data.observed * data.counts.T)
        text = (
            f"an arm has only {seen.min():.0f} outcomes at a visit for a covariance of its own. The likelihood may "
            f"then "
            'have several maxima, and the fit may not be the highest. Use covariance = "shared".'
        )
        return [text] if min(seen.shape) > 1 and seen.min() < 2 * seen.shape[1] + 5 else []

    def batches(self, fits: int, structure: Structure) -> list[slice]:
        """Slices of the fits that keep the derivatives' arrays small."""
        parameters = structure.start(np.ones((1, structure.p))).size * (self.data.group.max() + 1)
        size = parameters * (
            structure.p**2 * (len(self.data.group) + self.rows.shape[1] ** 2) + len(self.data.entries) ** 2
        )
        limits.MEMORY.check(48 * size / limits.MEGABYTE, "The MMRM would need about", "Use a structured covariance.")
        return batches(fits, size, 2_000_000)

    def without(self, subjects: Ints) -> Patterns:
        """A dataset for each of the `subjects`, with that subject left out."""
        fits, rows = np.arange(len(subjects)), self.rows[subjects]
        data = self.data.take(np.zeros_like(subjects))
        data.counts[fits, self.pattern[subjects]] -= 1
        data.products[fits, self.pattern[subjects]] -= rows[:, :, None] * rows[:, None, :]
        return data

    def weighted(self, times: Ints) -> Patterns:
        """A dataset for each row of `times`, which says how often it has each subject."""
        data = self.data.take(np.zeros(len(times), np.intp))
        for pattern in range(len(data.group)):
            rows, own = self.rows[self.pattern == pattern], 1.0 * times[:, self.pattern == pattern]
            data.counts[:, pattern] = own.sum(axis=1)
            data.products[:, pattern] = np.tensordot(own, rows[:, :, None] * rows[:, None, :], 1)
        return data

    def shifted(self, changes: Floats) -> Patterns:
        """A dataset for each layer of `changes` (fits x subjects x visits) to the outcomes."""
        data, p = self.data.take(np.zeros(len(changes), np.intp)), changes.shape[2]
        for pattern in range(len(data.group)):
            rows, moved = self.rows[self.pattern == pattern], changes[:, self.pattern == pattern] / self.unit
            crossed = moved.mT @ rows
            data.products[:, pattern, -p:] += crossed
            data.products[:, pattern, :, -p:] += crossed.mT
            data.products[:, pattern, -p:, -p:] += moved.mT @ moved
        return data

    def start(self, structure: Structure) -> Floats:
        data, p = self.data, structure.p
        members = np.eye(data.group.max() + 1)[data.group].T
        squares = members @ np.einsum("gii->gi", data.products[0])[:, -p:]
        return structure.start(np.maximum(squares / np.maximum(members @ (data.observed * data.counts.T), 1), 1e-8))


def maximize(data: Patterns, structure: Structure, start: Floats) -> tuple[Likelihood, Mask]:
    """The likelihood at each dataset's estimate, and which have none: no convergence, or a singular Hessian."""
    current = Likelihood(data, structure, np.repeat(start[None], len(data.counts), axis=0))
    failed = ~np.isfinite(current.deviance)
    for _ in range(100):
        gradient, hessian, expected = current.derivatives
        scale = 1 / np.sqrt(np.maximum(np.einsum("bii->bi", expected), 1e-100))[..., None]
        hessian, expected, gradient = (
            scale * hessian * scale.mT,
            scale * expected * scale.mT,
            scale * gradient[..., None],
        )
        concave = np.linalg.eigvalsh(hessian)[:, 0] > 1e-9
        # Far from the estimate, Fisher scoring takes the safer step.
        scoring = np.linalg.solve(expected + 1e-10 * np.eye(scale.shape[1]), gradient)
        near = concave & ((scoring * gradient).sum(axis=(1, 2)) < 1)
        step = np.linalg.solve(
            np.where(near[:, None, None], hessian, expected + 1e-10 * np.eye(scale.shape[1])), gradient
        )
        moving = ~failed & ((step * gradient).sum(axis=(1, 2)) > TOLERANCE)
        if not moving.any():
            return current, failed | ~concave
        step, length = (scale * step).reshape(current.parameters.shape), 1.0 * moving
        while True:
            with np.errstate(over="ignore", invalid="ignore"):
                candidate = Likelihood(data, structure, current.parameters - length[:, None, None] * step)
                worse = (length > 0) & ~(candidate.deviance <= current.deviance + 1e-11 * data.counts.sum(axis=1))
            if not worse.any():
                break
            failed |= worse & (length < 1e-6)
            length = np.where(worse, length / 2, length) * ~failed
        current = candidate
    return current, failed | moving
