"""The log-likelihood of every subject and its gradient, in one pass that costs O(n) whatever the grid.

The data come as two flat arrays, so that one compiled function serves every cohort; ``packing`` fills them.
A *unit* is a subject's whole history or, with delayed entry and a frailty, also the part of it before entry.
A *pattern* is a distinct design row. A *boundary* is the start or the stop of an episode.
"""

import math

import numpy as np

from ..compiled import fast_exp, inlined, kernel
from .frailty_factor import frailty_factor

# Parts of the integer array, whose head holds the offsets of the parts of both arrays.
SETTINGS, STARTS, BLOCKS, BOUNDARIES, EVENTS, VISITS, SUBJECTS = range(7)
INTEGER_PARTS = 7
# Parts of the real array.
FRAILTY, WIDTHS, DESIGN, OFFSETS, PULLS = range(5)
REAL_PARTS = 5


@inlined
def _integers(integers: np.ndarray, part: int) -> np.ndarray:
    return integers[integers[part] : integers[part + 1]].view(np.uint32)


@inlined
def _reals(reals: np.ndarray, integers: np.ndarray, part: int) -> np.ndarray:
    return reals[integers[INTEGER_PARTS + 1 + part] : integers[INTEGER_PARTS + 2 + part]]


@kernel
def _apply_design(
    blocks: np.ndarray, design: np.ndarray, coefficient: np.ndarray, by_pattern: np.ndarray, transposed: bool
) -> None:
    """Add design x coefficient to ``by_pattern``, or its transpose x ``by_pattern`` to ``coefficient``."""
    position = 0
    for block in range(0, len(blocks), 4):
        rows = by_pattern[blocks[block] : blocks[block + 1]]
        for term in range(blocks[block + 2], blocks[block + 3]):
            column = design[position : position + len(rows)]
            position += len(rows)
            if transposed:
                total = 0.0
                for row in range(len(rows)):
                    total += column[row] * rows[row]
                coefficient[term] += total
            else:
                value = coefficient[term]
                for row in range(len(rows)):
                    rows[row] += column[row] * value


@kernel
def log_likelihood(
    log_rate: np.ndarray,
    coefficient: np.ndarray,
    free_scale: np.ndarray,
    weight: np.ndarray,
    reals: np.ndarray,
    integers: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Each subject's log-likelihood, and the gradient of their weighted sum in the first three arguments."""
    settings, starts = _integers(integers, SETTINGS), _integers(integers, STARTS)
    blocks, boundaries = _integers(integers, BLOCKS), _integers(integers, BOUNDARIES)
    events, visits = _integers(integers, EVENTS), _integers(integers, VISITS)
    subjects = _integers(integers, SUBJECTS)
    frailty, widths = _reals(reals, integers, FRAILTY), _reals(reals, integers, WIDTHS)
    design, offsets = _reals(reals, integers, DESIGN), _reals(reals, integers, OFFSETS)
    pulls = _reals(reals, integers, PULLS)
    family, patterns, levels = np.int64(settings[0]), settings[1], settings[2]

    rate, earlier = np.empty(len(log_rate)), np.empty(len(log_rate))
    for column in range(len(rate)):
        rate[column] = fast_exp(log_rate[column])
    for baseline in range(len(starts) - 1):
        total = 0.0
        for column in range(starts[baseline], starts[baseline + 1]):
            earlier[column] = total
            total += rate[column] * widths[column]
    predictor, risk = np.zeros(patterns), np.empty(patterns)
    _apply_design(blocks, design, coefficient, predictor, False)
    for pattern in range(patterns):
        risk[pattern] = fast_exp(predictor[pattern])

    hazard, exposure = np.zeros(3 * len(subjects)), np.empty(len(offsets) // 2)
    for j in range(len(exposure)):
        slot, pattern, column = boundaries[3 * j], boundaries[3 * j + 1], boundaries[3 * j + 2]
        exposure[j] = offsets[2 * j] * earlier[column] + offsets[2 * j + 1] * rate[column]
        hazard[slot] += risk[pattern] * exposure[j]

    # At absurd parameters the difference of two boundaries can come out negative, which would pass for a superb fit.
    for j in range(len(hazard)):
        hazard[j] = max(hazard[j], 0.0) if hazard[j] > -1e-3 else 1e100

    # Units come in four groups: whole histories of arms 0 and 1, then histories before entry, which divide.
    pointwise, scale_gradient = np.zeros(len(weight)), np.zeros(len(free_scale))
    for group in range(4):
        first, count = np.int64(settings[5 + group]), np.int64(settings[6 + group] - settings[5 + group])
        if count == 0:
            continue
        arm, sign = group % 2, 1.0 if group < 2 else -1.0
        free = np.int64(settings[3 + arm]) - 1
        alpha = frailty[4 + arm] if free < 0 else free_scale[free]
        own = hazard[3 * first : 3 * (first + count)].reshape(3, count)
        factor = frailty_factor(family, alpha, frailty[3], frailty[:3], pulls[first : first + count], own)
        members, total = subjects[first : first + count], 0.0
        for i in range(count):
            scaled = sign * weight[members[i]]
            pointwise[members[i]] += sign * factor[4, i]
            total += scaled * factor[3, i]
            for event in range(3):
                own[event, i] = scaled * factor[event, i]  # from here on ``hazard`` holds derivatives
        if free >= 0:
            scale_gradient[free] += total

    rate_gradient, whole, by_pattern = np.zeros(len(rate)), np.zeros(len(rate)), np.zeros(patterns)
    for j in range(len(exposure)):
        slot, pattern, column = boundaries[3 * j], boundaries[3 * j + 1], boundaries[3 * j + 2]
        slope = hazard[slot] * risk[pattern]
        by_pattern[pattern] += slope * exposure[j]
        whole[column] += slope * offsets[2 * j]
        rate_gradient[column] += slope * offsets[2 * j + 1]
    for baseline in range(len(starts) - 1):
        later = 0.0
        for column in range(np.int64(starts[baseline + 1]) - 1, np.int64(starts[baseline]) - 1, -1):
            rate_gradient[column] = rate[column] * (rate_gradient[column] + later * widths[column])
            later += whole[column]

    for j in range(len(events) // 3):
        subject, pattern, column = events[3 * j], events[3 * j + 1], events[3 * j + 2]
        pointwise[subject] += log_rate[column] + predictor[pattern]
        rate_gradient[column] += weight[subject]
        by_pattern[pattern] += weight[subject]
    for j in range(len(visits) // 4):  # multinomial logit: level k's predictor lies (k - 1) strides on
        subject, pattern, stride, outcome = visits[4 * j], visits[4 * j + 1], visits[4 * j + 2], visits[4 * j + 3]
        total = 1.0
        for level in range(1, levels):
            total += risk[pattern + (level - 1) * stride]
        pointwise[subject] -= math.log(total)
        for level in range(1, levels):
            own_pattern = pattern + (level - 1) * stride
            pointwise[subject] += predictor[own_pattern] * (level == outcome)
            by_pattern[own_pattern] += weight[subject] * ((level == outcome) - risk[own_pattern] / total)

    coefficient_gradient = np.zeros(len(coefficient))
    _apply_design(blocks, design, coefficient_gradient, by_pattern, True)
    return pointwise, rate_gradient, coefficient_gradient, scale_gradient
