"""The estimates at many points of a grid, without an analysis at each. They equal those of the analyses."""

import dataclasses
from collections.abc import Callable

import numpy as np

from mi_toolkit.analysis.binary import BinaryAnalysis
from mi_toolkit.analysis.comparing import Comparing
from mi_toolkit.analysis.estimates import Estimates
from mi_toolkit.core.arrays import Floats
from mi_toolkit.core.errors import InputError
from mi_toolkit.imputation.imputed import AnyImputed

# From points x 2 to estimates, in which the parameters of one point may be followed by those of the next.
Evaluate = Callable[[Floats], list[Estimates]]


def _side_by_side(first: Estimates, estimate: Floats, variance: Floats) -> list[Estimates]:
    """From arrays of points x imputations x parameters."""
    count = len(estimate)
    estimate, variance = (part.swapaxes(0, 1).reshape(part.shape[1], -1) for part in (estimate, variance))
    df = np.broadcast_to(np.tile(first.df[:1], count), estimate.shape)
    return [
        dataclasses.replace(first, parameters=first.parameters * count, estimate=estimate, variance=variance, df=df)
    ]


def polynomial(estimates: Callable[[Floats], Estimates], scale: float) -> Evaluate:
    """Each imputation's estimate is linear and its variance quadratic in the deltas, so six analyses give them all."""

    def powers(points: Floats) -> Floats:
        a, b = points.T / scale
        return np.column_stack([np.ones(len(a)), a, b, a * a, b * b, a * b])

    anchors = scale * np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1], [1, 1]])
    known, inverse = [estimates(point) for point in anchors], np.linalg.inv(powers(anchors))
    estimate, variance = (
        np.stack([getattr(item, name) for item in known], axis=1) for name in ("estimate", "variance")
    )

    def evaluate(points: Floats) -> list[Estimates]:
        weights = powers(points) @ inverse
        return _side_by_side(known[0], *(np.tensordot(weights, part, (1, 1)) for part in (estimate, variance)))

    return evaluate


def by_responders(
    analysis: Comparing,
    imputations: Callable[[Floats], AnyImputed],
    estimates: Callable[[Floats], Estimates],
    corners: Floats,
) -> Evaluate | None:
    """Most points share their responders with others, so each set of responders is fitted once.

    The grid's `corners` are analysed in full, for their warnings: they have the most responders, and the fewest.
    """
    if not isinstance(analysis, BinaryAnalysis) or (plain := imputations(corners[0])).samples.resampled:
        return None
    members = plain.estimand.imputed[:, analysis.visit_indices(plain.trial)].any(axis=1)
    first, *_ = map(estimates, corners)
    if first.limits or plain.covariates or plain.estimand.absent.any() or not members.any():
        return None
    part, cells, ((visit, response),) = plain.subset(members), members[plain.cells[0]], analysis.endpoints(plain)
    fits: dict[bytes, Floats] = {}

    def fitted(own: Floats) -> Floats:
        """Sets x 2 x parameters: the estimates and their variances."""
        whole = np.tile(response[0], (len(own), 1))
        whole[:, members] = own
        blocks = analysis.fit(plain.trial, visit, whole, plain.samples, [])
        found = analysis.joined(plain.trial, "", blocks, [], plain.samples).select(first.parameters.__contains__)
        return np.stack([found.estimate, found.variance], axis=1)

    def evaluate(points: Floats) -> list[Estimates]:
        values = np.vstack([imputations(point).values[:, cells] for point in points])
        ((_, own),) = analysis.endpoints(dataclasses.replace(part, values=values))
        packed = np.ascontiguousarray(np.packbits(own > 0, axis=1))
        sets, rows, places = np.unique(
            packed.view(f"V{packed.shape[1]}").ravel(), return_index=True, return_inverse=True
        )
        keys = sets.tolist()
        if new := [index for index, key in enumerate(keys) if key not in fits]:
            try:
                fits.update(zip([keys[index] for index in new], fitted(own[rows[new]]), strict=True))
            except InputError:  # The full analysis says at which point, and in which imputations.
                return [estimates(point) for point in points]
        found = np.array([fits[key] for key in keys])[places].reshape(len(points), len(plain), 2, -1)
        return _side_by_side(first, found[:, :, 0], found[:, :, 1])

    return evaluate
