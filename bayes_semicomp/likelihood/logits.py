"""The chance of each history's covariates under their chain of logits, that of its censoring, and their gradients."""

import numpy as np

from ..compiling.kernels import exp_of, fast_log, inlined
from .layout import SCORES, Censorings, Logits

_LARGEST = 500.0
"""Log odds are held within this, which is inside the range in which their exponential is exact."""


@inlined
def add_logits(logits: Logits, coefficient: np.ndarray, predictor: np.ndarray, by_history: np.ndarray) -> np.ndarray:
    """Add each history's log chance of its covariates, and return every cell's chance."""
    log_chance = np.empty(logits.cell_starts[-1])
    for level in range(len(logits.intercept)):
        cells = log_chance[logits.cell_starts[level] : logits.cell_starts[level + 1]]
        slope = predictor[logits.first_pattern[SCORES * level] :]
        second_slope = predictor[logits.first_pattern[SCORES * level + 1] :]
        score = logits.score[SCORES * level]
        second_score = logits.score[SCORES * level + 1]
        intercept = coefficient[logits.intercept[level]]
        for p in range(len(cells)):
            cells[p] = max(min(intercept + score * slope[p] + second_score * second_slope[p], _LARGEST), -_LARGEST)
    chance = exp_of(log_chance)
    for covariate in range(len(logits.level_starts) - 1):
        _normalise(_cells_of(logits, covariate, chance), _cells_of(logits, covariate, log_chance))
        cell = logits.cell[covariate * len(by_history) :]
        for history in range(len(by_history)):
            by_history[history] += log_chance[cell[history]]
    return chance


@inlined
def logit_gradient(
    logits: Logits, share: np.ndarray, chance: np.ndarray, by_pattern: np.ndarray, by_coefficient: np.ndarray
) -> None:
    """Add the gradient in the logits' patterns and intercepts. Each cell's is its count less its expected count."""
    residual = np.zeros(len(chance))
    for covariate in range(len(logits.level_starts) - 1):
        cell = logits.cell[covariate * len(share) :]
        for history in range(len(share)):
            residual[cell[history]] += share[history]
        _less_expected(_cells_of(logits, covariate, residual), _cells_of(logits, covariate, chance))
    for level in range(len(logits.intercept)):
        cells = residual[logits.cell_starts[level] : logits.cell_starts[level + 1]]
        for entry in range(SCORES * level, SCORES * (level + 1)):
            by_slope = by_pattern[logits.first_pattern[entry] :]
            score = logits.score[entry]
            for p in range(len(cells) if score else 0):
                by_slope[p] += score * cells[p]
        total = 0.0
        for p in range(len(cells)):
            total += cells[p]
        by_coefficient[logits.intercept[level]] += total


@inlined
def add_censorings(rows: Censorings, predictor: np.ndarray, risk: np.ndarray, by_history: np.ndarray) -> None:
    for history, pattern in enumerate(rows.pattern):
        by_history[history] += rows.censored[history] * predictor[pattern] - rows.exposure[history] * risk[pattern]


@inlined
def censoring_gradient(rows: Censorings, share: np.ndarray, risk: np.ndarray, by_pattern: np.ndarray) -> None:
    for history, pattern in enumerate(rows.pattern):
        by_pattern[pattern] += share[history] * (rows.censored[history] - rows.exposure[history] * risk[pattern])


@inlined
def _cells_of(logits: Logits, covariate: int, cells: np.ndarray) -> np.ndarray:
    """A covariate's (level, pattern) matrix."""
    first = np.int64(logits.level_starts[covariate])
    last = np.int64(logits.level_starts[covariate + 1])
    of_covariate = cells[logits.cell_starts[first] : logits.cell_starts[last]]
    return of_covariate.reshape(last - first, len(of_covariate) // (last - first))


@inlined
def _over_levels(matrix: np.ndarray) -> np.ndarray:
    total = np.zeros(matrix.shape[1])
    for level in range(len(matrix)):
        for p in range(len(total)):
            total[p] += matrix[level, p]
    return total


@inlined
def _normalise(odds: np.ndarray, log_odds: np.ndarray) -> None:
    inverse = _over_levels(odds)
    log_total = np.empty(len(inverse))
    for p in range(len(inverse)):
        log_total[p] = fast_log(inverse[p])
        inverse[p] = 1 / inverse[p]
    for level in range(len(odds)):
        for p in range(len(inverse)):
            odds[level, p] *= inverse[p]
            log_odds[level, p] -= log_total[p]


@inlined
def _less_expected(counts: np.ndarray, chance: np.ndarray) -> None:
    total = _over_levels(counts)
    for level in range(len(counts)):
        for p in range(len(total)):
            counts[level, p] -= total[p] * chance[level, p]
