"""Penalised likelihood, with the size of each group of coefficients learnt from the data.

The variances follow MacKay's (1992) updates, in "Bayesian interpolation", on the normal approximation.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy import linalg

_ROUNDS = 60
_UPDATES = 2
_HALVINGS = 20
_WIDEST = 10.0
"""In typical sizes. Without it, a covariate that separates the data would lose its penalty."""
_SMALL_GAIN = 0.01
"""A step's squared length, in standard errors."""
_LONGEST_STEP = 1.5


class Regression(Protocol):
    """A log-likelihood's derivatives at (stratum, column) coefficients, over the flattened coefficients."""

    def score(self, coefficient: np.ndarray) -> np.ndarray: ...

    def information(self, coefficient: np.ndarray) -> np.ndarray: ...


class Mode(NamedTuple):
    """The ``parts`` at the penalised maximum, their prior ``variance`` and their posterior ``covariance``."""

    parts: np.ndarray
    variance: np.ndarray
    covariance: np.ndarray


@dataclass(frozen=True, eq=False)
class Penalty:
    """A stratum's coefficients are a sum of independent normal parts, which it shares with other strata.

    Attributes:
        sharing: The (stratum, part) weights.
        group: For each (part, column), the number of those that have one variance.
        typical: For each (part, column), a guess at its standard deviation, which counts as one observation.
    """

    sharing: np.ndarray
    group: np.ndarray
    typical: np.ndarray

    @classmethod
    def pooling(cls, factors: list[np.ndarray], group: np.ndarray, typical: np.ndarray) -> "Penalty":
        """A part for all the strata, and a smaller one for each level of each factor. The rest is by column."""
        indicators = [np.eye(factor.max() + 1)[factor] for factor in [0 * factors[0], *factors]]
        kind = np.repeat(np.arange(len(indicators)), [len(levels.T) for levels in indicators])[:, None]
        return cls(np.hstack(indicators), kind + len(indicators) * group, np.where(kind > 0, 0.5, 1) * typical)

    def coefficient(self, parts: np.ndarray) -> np.ndarray:
        """(stratum, column)."""
        return self.sharing @ parts.reshape(self.group.shape)

    def covariance(self, mode: Mode) -> np.ndarray:
        """Of the flattened coefficients."""
        return _both_sides(self.sharing, mode.covariance)

    def fit(self, regression: Regression) -> Mode:
        """By Newton's method. The variances are updated a few times on each quadratic approximation."""
        parts = np.zeros(self.group.size)
        variance = self.typical.ravel() ** 2
        score = self._score(regression, parts)
        for _ in range(_ROUNDS):
            information = _both_sides(self.sharing.T, regression.information(self.coefficient(parts)))
            for _ in range(_UPDATES):
                covariance = _inverse(information + np.diag(1 / variance))
                mode = Mode(covariance @ (score + information @ parts), variance, covariance)
                variance = self._learnt(mode)
            parts, score, is_done = self._climbed(regression, parts, score, mode)
            if is_done:
                break
        return mode._replace(parts=parts)

    def refit(self, regression: Regression, whole: Mode) -> np.ndarray:
        """The coefficients for most of the data that gave a mode, with its variances, and its curvature as a guide."""
        parts = whole.parts
        score = self._score(regression, parts)
        for _ in range(_ROUNDS):
            parts, score, is_done = self._climbed(regression, parts, score, whole)
            if is_done:
                break
        return self.coefficient(parts)

    def _score(self, regression: Regression, parts: np.ndarray) -> np.ndarray:
        coefficient = self.coefficient(parts)
        return (self.sharing.T @ regression.score(coefficient).reshape(coefficient.shape)).ravel()

    def _climbed(
        self, regression: Regression, parts: np.ndarray, score: np.ndarray, guide: Mode
    ) -> tuple[np.ndarray, np.ndarray, bool]:
        """The parts and the score after a step, which is halved while it overshoots, and whether it was the last."""
        gradient = score - parts / guide.variance
        step = guide.covariance @ gradient
        is_done = gradient @ step < _SMALL_GAIN
        step /= max(1.0, np.abs(self.coefficient(step)).max(initial=0) / _LONGEST_STEP)
        for _ in range(_HALVINGS):
            after = parts + step
            score = self._score(regression, after)
            if is_done or (score - after / guide.variance + gradient / 2) @ step >= 0:
                break
            step /= 2
        return after, score, is_done

    def _learnt(self, mode: Mode) -> np.ndarray:
        group = self.group.ravel()
        determined = 1 - np.diag(mode.covariance) / mode.variance
        squares = np.bincount(group, mode.parts**2)[group]
        learnt = (squares + self.typical.ravel() ** 2) / (np.bincount(group, determined)[group] + 1)
        return np.minimum(learnt, (_WIDEST * self.typical.ravel()) ** 2)


def _both_sides(weights: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """W M W', where W is the Kronecker product of the weights and an identity."""
    after, before = weights.shape
    width = len(matrix) // before
    left = np.tensordot(weights, matrix.reshape(before, width, before, width), 1)
    return (weights @ left).reshape(after * width, after * width)


def _inverse(matrix: np.ndarray) -> np.ndarray:
    return linalg.inv(matrix, assume_a="pos") if matrix.size else matrix
