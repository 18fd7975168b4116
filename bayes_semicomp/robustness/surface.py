"""How the curves depend on the arms' alphas: a regression over all the draws of a pool."""

import functools
import itertools
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

_RIDGE = 1e-9
_NEGLIGIBLE = 1e-8
"""The share of the largest variance below which a direction is only rounding."""
_MOST_RESCALING = 4.0


@dataclass(frozen=True, eq=False)
class Surface:
    """Least squares on (draw, arm) ``alphas``.

    A frailty acts as if it widened the scale of every log hazard by the root of 1 + alpha^2. The curves are close to a
    low polynomial in the arms' mean logarithm of that, and depend more simply still on how the arms differ. Only if
    the frailty also drives treatment or censoring do they have a slope at 0, and so need an ``odd`` term.
    """

    alphas: np.ndarray
    degree: int
    odd: bool

    def terms(self, alphas: np.ndarray) -> np.ndarray:
        widening = np.log1p(alphas**2)
        mean = widening.mean(axis=1)
        polynomial = chebyshev.chebvander(2 * mean / np.log1p(self.alphas.max() ** 2) - 1, self.degree)
        apart = [(of_arm - mean)[:, None] * polynomial[:, :3] for of_arm in widening.T[1:]]
        gaps = [(one - other)[:, None] ** 2 * polynomial[:, :2] for one, other in itertools.combinations(alphas.T, 2)]
        return np.column_stack([polynomial, *[alphas.mean(axis=1)] * self.odd, *apart, *gaps])

    @functools.cached_property
    def design(self) -> np.ndarray:
        return self.terms(self.alphas)

    def inverse(self, used: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Of the products of the terms over some draws. The ridge makes it huge where they say nothing."""
        design = self.design[used]
        return np.linalg.inv(design.T @ design + _RIDGE * np.eye(design.shape[1]))

    def slopes(self, values: np.ndarray, used: np.ndarray | slice = slice(None)) -> np.ndarray:
        """(term, ...) coefficients of (draw, ...) values."""
        return np.tensordot(self.inverse(used) @ self.design[used].T, values[used], 1)

    def worth(self, alphas: np.ndarray) -> float:
        """How many draws at one value of the alphas would give a mean as precise as the regression's."""
        (terms,) = self.terms(alphas[None])
        return 1 / float(terms @ self.inverse() @ terms)

    def weights(self, alphas: np.ndarray) -> np.ndarray:
        """Those on the draws that give the regression's mean at one value. Some are negative."""
        return self.design @ (self.inverse() @ self.terms(alphas[None])[0])


def with_covariance(residuals: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """(..., draw, curve) residuals, centred and stretched so that they have a (..., curve, curve) covariance."""
    residuals = residuals - residuals.mean(axis=-2, keepdims=True)
    variances, axes = np.linalg.eigh(residuals.mT @ residuals / residuals.shape[-2])
    is_real = variances > _NEGLIGIBLE * variances[..., -1:] + 1e-30
    sds = np.sqrt(np.where(is_real, variances, 1))[..., None, :]
    whitening = axes * is_real[..., None, :] / sds
    ratios, turns = np.linalg.eigh(whitening.mT @ covariance @ whitening)
    growth = np.sqrt(ratios.clip(1 / _MOST_RESCALING, _MOST_RESCALING)) - 1
    return residuals + residuals @ (whitening @ (turns * growth[..., None, :]) @ turns.mT @ (axes * sds).mT)
