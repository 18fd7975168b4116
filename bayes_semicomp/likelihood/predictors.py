"""Every pattern's linear predictor and its exponential, and the gradient back in the coefficients."""

import numpy as np

from ..compiling.kernels import fast_exp, inlined
from .layout import Patterns


@inlined
def predictors_of(design: Patterns, coefficient: np.ndarray) -> np.ndarray:
    """Block by block, so that a block may add the patterns of earlier ones."""
    predictor = np.zeros(design.starts[-1])
    for block in range(len(design.is_risk)):
        rows = predictor[design.starts[block] : design.starts[block + 1]]
        values = design.values[design.value_starts[block] :]
        for number, term in enumerate(design.term[design.term_starts[block] : design.term_starts[block + 1]]):
            column = values[number * len(rows) :]
            value = coefficient[term]
            for row in range(len(rows)):
                rows[row] += column[row] * value
        for first in range(design.offsets.starts[block], design.offsets.starts[block + 1], max(len(rows), 1)):
            _gather(rows, coefficient, design.offsets.source[first:])
        for first in range(design.links.starts[block], design.links.starts[block + 1], max(len(rows), 1)):
            _gather(rows, predictor, design.links.source[first:])
    return predictor


@inlined
def risks_of(design: Patterns, predictor: np.ndarray) -> np.ndarray:
    """The exponentials of the blocks that need them. The rest are left unset."""
    risk = np.empty(len(predictor))
    for block in range(len(design.is_risk)):
        rows = predictor[design.starts[block] : design.starts[block + 1]]
        risks = risk[design.starts[block] :]
        for row in range(len(rows) if design.is_risk[block] else 0):
            risks[row] = fast_exp(rows[row])
    return risk


@inlined
def add_coefficient_gradient(design: Patterns, by_pattern: np.ndarray, gradient: np.ndarray) -> None:
    for block in range(len(design.is_risk) - 1, -1, -1):
        rows = by_pattern[design.starts[block] : design.starts[block + 1]]
        values = design.values[design.value_starts[block] :]
        for number, term in enumerate(design.term[design.term_starts[block] : design.term_starts[block + 1]]):
            column = values[number * len(rows) :]
            total = 0.0
            for row in range(len(rows)):
                total += column[row] * rows[row]
            gradient[term] += total
        for first in range(design.offsets.starts[block], design.offsets.starts[block + 1], max(len(rows), 1)):
            _scatter(rows, gradient, design.offsets.source[first:])
        for first in range(design.links.starts[block], design.links.starts[block + 1], max(len(rows), 1)):
            _scatter(rows, by_pattern, design.links.source[first:])


@inlined
def _gather(rows: np.ndarray, values: np.ndarray, source: np.ndarray) -> None:
    for row in range(len(rows)):
        rows[row] += values[source[row]]


@inlined
def _scatter(rows: np.ndarray, values: np.ndarray, source: np.ndarray) -> None:
    for row in range(len(rows)):
        values[source[row]] += rows[row]
