"""The restricted likelihood and its analytic derivatives, from cross-products by missing-data pattern.

Axes are fits, then patterns. In the usual notation V_a is the covariance's derivative in parameter a, W a pattern's
inverse covariance (zero at its missing visits), and Φ = (X'WX)⁻¹.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mi_toolkit.core.arrays import Floats, Ints, Mask
from mi_toolkit.mixed.structures import Structure


class Patterns(NamedTuple):
    """`products` (fits x patterns x z x z) sums z z' over subjects, where z is the covariates and then the outcomes."""

    observed: Mask  # patterns x visits
    group: Ints  # patterns: whose covariance each has
    counts: Floats  # fits x patterns
    products: Floats
    entries: Ints  # as MeanModel.entries
    restricted: bool = True  # or else the full likelihood

    def take(self, fits: Ints | slice) -> "Patterns":
        return self._replace(counts=self.counts[fits], products=self.products[fits])


def _inverse(matrices: Floats) -> tuple[Floats, Floats]:
    """Inverses and log determinants; the second is infinite where a matrix is not safely positive definite."""
    finite = np.isfinite(matrices).all(axis=(-1, -2), keepdims=True)
    values, vectors = np.linalg.eigh(np.where(finite, matrices, 0))
    positive = values[..., :1] > 1e-13 * values[..., -1:]
    values = np.where(positive, values, 1)
    return vectors / values[..., None, :] @ vectors.mT, np.where(positive[..., 0], np.log(values).sum(axis=-1), np.inf)


@dataclass(frozen=True, eq=False)
class Likelihood:
    """Everything at one value of the `parameters` (fits x groups x the structure's), computed when first needed."""

    data: Patterns
    structure: Structure
    parameters: Floats

    @cached_property
    def _evaluated(self) -> tuple[Floats, Floats]:
        fits, groups, count = self.parameters.shape
        covariance, slopes = self.structure.evaluate(self.parameters.reshape(-1, count))
        return covariance.reshape(fits, groups, *covariance.shape[1:]), slopes.reshape(fits, groups, *slopes.shape[1:])

    @property
    def covariance(self) -> Floats:
        return self._evaluated[0]

    @cached_property
    def _weights(self) -> tuple[Floats, Floats]:
        both = self.data.observed[:, :, None] & self.data.observed[:, None, :]
        inverse, log_determinant = _inverse(
            np.where(both, self.covariance[:, self.data.group], np.eye(self.structure.p))
        )
        return inverse * both, log_determinant

    @cached_property
    def _selector(self) -> Floats:
        """Entries x coefficients."""
        return np.eye(self.data.entries[:, 0].max() + 1)[self.data.entries[:, 0]]

    def _sandwich(self, middle: Floats) -> Floats:
        """X'MX summed over subjects, for M that is fits x patterns x any x visits x visits."""
        (_, visit, column), columns = self.data.entries.T, self.data.products.shape[2] - self.structure.p
        products = self.data.products[..., :columns, :columns].reshape(*middle.shape[:2], -1)
        summed = (middle.reshape(*middle.shape[:2], -1).mT @ products).reshape(
            len(middle),
            *middle.shape[2:],
            columns,
            columns,
        )
        return self._selector.T @ summed[..., visit[:, None], visit, column[:, None], column] @ self._selector

    def _projected(self, middle: Floats, crossed: Floats) -> Floats:
        """X'Mr summed over subjects, where `crossed` (fits x patterns x visits x z) sums r z'."""
        _, visit, column = self.data.entries.T
        return (middle @ crossed[:, :, None]).sum(axis=1)[..., visit, column] @ self._selector

    @cached_property
    def _gls(self) -> tuple[Floats, Floats]:
        inverse, log_determinant = _inverse(self._sandwich(self._weights[0][:, :, None])[:, 0])
        return inverse, log_determinant

    @property
    def phi(self) -> Floats:
        return self._gls[0]

    @cached_property
    def coefficients(self) -> Floats:
        shift = self._projected(self._weights[0][:, :, None], self.data.products[:, :, -self.structure.p :])
        return (shift @ self.phi)[:, 0]

    @cached_property
    def _residuals(self) -> tuple[Floats, Floats]:
        """The sums of r z' and of r r'."""
        (index, visit, column), p = self.data.entries.T, self.structure.p
        removal = np.tile(
            np.eye(p, self.data.products.shape[2], self.data.products.shape[2] - p), (len(self.parameters), 1, 1, 1)
        )
        removal[:, 0, visit, column] = -self.coefficients[:, index]
        crossed = removal @ self.data.products
        return crossed, crossed @ removal.mT

    @cached_property
    def deviance(self) -> Floats:
        """-2 times the restricted log likelihood, less a constant; infinite outside the parameter space."""
        weights, log_determinant = self._weights
        valid = np.isfinite(log_determinant).all(axis=1) & np.isfinite(_inverse(self.covariance)[1]).all(axis=1)
        total = (self.data.counts * np.where(valid[:, None], log_determinant, 0)).sum(axis=1)
        total += self._gls[1] if self.data.restricted else np.where(np.isfinite(self._gls[1]), 0, np.inf)
        return np.where(valid, total + (weights * self._residuals[1]).sum(axis=(1, 2, 3)), np.inf)

    @cached_property
    def _slopes(self) -> Floats:
        """W V_a, as fits x patterns x all groups' parameters x visits x visits."""
        slopes, members = self._evaluated[1], np.eye(self.parameters.shape[1])[self.data.group]
        own = self._weights[0][:, :, None] @ slopes[:, self.data.group]
        return (own[:, :, None] * members[:, :, None, None, None]).reshape(*own.shape[:2], -1, *own.shape[3:])

    @cached_property
    def _bent(self) -> Floats:
        """W V_a W."""
        return self._slopes @ self._weights[0][:, :, None]

    @cached_property
    def precision_slopes(self) -> Floats:
        """Kenward and Roger's -P_a = X'W V_a W X."""
        return self._sandwich(self._bent)

    @cached_property
    def derivatives(self) -> tuple[Floats, Floats, Floats]:
        """The deviance's gradient and Hessian, and the full likelihood's expected Hessian, which is never negative."""
        (index, visit, column), p, weights = self.data.entries.T, self.structure.p, self._weights[0]
        (fits, groups, count), columns = self.parameters.shape, self.data.products.shape[2] - p
        spread = np.zeros((fits, p, p, columns, columns))
        spread[:, visit[:, None], visit, column[:, None], column] = (
            self.phi[:, index[:, None], index] * self.data.restricted
        )
        fitted = (
            self.data.products[..., :columns, :columns].reshape(fits, -1, columns**2)
            @ spread.reshape(fits, p * p, -1).mT
        )
        excess = weights @ (self._residuals[1] + fitted.reshape(weights.shape))  # W (r r' + XΦX')
        counted = self.data.counts[..., None, None] * np.eye(p)
        by_group = np.einsum("bgij,gh->bhij", (counted - excess) @ weights, np.eye(groups)[self.data.group])
        gradient = np.einsum("bhij,bhtij->bht", by_group, self._evaluated[1]).reshape(fits, -1)

        shifts = self._projected(self._bent, self._residuals[0])
        expected = _traces(self.data.counts[..., None, None, None] * self._slopes, self._slopes)
        hessian = 2 * _traces(excess[:, :, None] @ self._slopes, self._slopes) - expected
        hessian -= 2 * shifts @ self.phi @ shifts.mT
        if self.data.restricted:
            turned = self.phi[:, None, None] @ self.precision_slopes[:, None]
            hessian -= _traces(turned, turned)
        for group in range(groups):
            block = slice(group * count, (group + 1) * count)
            hessian[:, block, block] += self.structure.curvature(self.parameters[:, group], by_group[:, group])
        return gradient, hessian, expected

    def inference(self, contrasts: Floats, kenward_roger: bool) -> tuple[Floats, Floats]:
        """The contrasts' covariance, and each one's Satterthwaite df, which is also its Kenward-Roger df.

        The adjustment is SAS's linear one: it leaves out the covariance's second derivatives.
        """
        uncertainty, phi, turned = 2 * np.linalg.inv(self.derivatives[1]), self.phi, contrasts @ self.phi
        slopes = np.einsum("bck,btkl,bcl->bct", turned, self.precision_slopes, turned, optimize=True)
        df = 2 * (turned * contrasts).sum(axis=2) ** 2 / ((slopes @ uncertainty) * slopes).sum(axis=2)
        if kenward_roger:
            mixed = np.einsum("bst,bgtij->bgsij", uncertainty, self._bent, optimize=True)
            second = self._sandwich((self._slopes @ mixed).sum(axis=2, keepdims=True))[:, 0]
            first = np.einsum("bst,btkl->bskl", uncertainty, self.precision_slopes, optimize=True)
            phi = phi + 2 * phi @ (second - (self.precision_slopes @ phi[:, None] @ first).sum(axis=1)) @ phi
        return contrasts @ phi @ contrasts.T, df


def _traces(first: Floats, second: Floats) -> Floats:
    """tr(first_a second_b), summed over the patterns."""
    left, right = (np.moveaxis(part, 2, 1).reshape(len(part), part.shape[2], -1) for part in (first, second.mT))
    return left @ right.mT
