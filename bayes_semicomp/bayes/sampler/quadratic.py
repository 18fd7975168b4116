"""The log-likelihood's second-order expansion, as compiled code that can take its place.

A frailty scale enters as s = sqrt(1 + alpha^2) - 1, in which the hazards shift almost linearly.
"""

import math
from typing import NamedTuple

import numpy as np

from ...compiling.kernels import kernel
from ...compiling.packed import Indices, RealMatrix, Reals, unpacker
from .density import add_multiple, dot


class Quadratic(NamedTuple):
    """The gradient at a ``centre``, and the curvature: a sparse matrix by rows, plus the square of a ``correction``."""

    centre: Reals
    gradient: Reals
    starts: Indices
    columns: Indices
    curvature: Reals
    correction: RealMatrix


_unpack = unpacker(Quadratic)


@kernel
def expanded_likelihood(
    log_rate: np.ndarray, coefficient: np.ndarray, free_scale: np.ndarray, weight: np.ndarray, packed: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """As ``log_likelihood``, up to a constant, with the whole cohort as one subject."""
    quadratic = _unpack(packed.ctypes.data)
    first_scale = len(log_rate) + len(coefficient)
    step = np.empty(len(quadratic.centre))
    for j in range(len(step)):
        if j < len(log_rate):
            step[j] = log_rate[j] - quadratic.centre[j]
        elif j < first_scale:
            step[j] = coefficient[j - len(log_rate)] - quadratic.centre[j]
        else:
            step[j] = math.sqrt(1 + free_scale[j - first_scale] ** 2) - 1 - quadratic.centre[j]
    gradient = np.empty(len(step))
    for row in range(len(step)):
        change = 0.0
        for j in range(quadratic.starts[row], quadratic.starts[row + 1]):
            change += quadratic.curvature[j] * step[quadratic.columns[j]]
        gradient[row] = quadratic.gradient[row] - change
    for direction in quadratic.correction:
        add_multiple(gradient, -dot(direction, step), direction)
    total = np.empty(1)
    total[0] = (dot(quadratic.gradient, step) + dot(gradient, step)) / 2
    for j, alpha in enumerate(free_scale):
        gradient[first_scale + j] *= alpha / math.sqrt(1 + alpha**2)
    return total, gradient[: len(log_rate)], gradient[len(log_rate) : first_scale], gradient[first_scale:]
