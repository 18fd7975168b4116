"""Cox's partial likelihood with its first two derivatives, for weighted episodes.

An episode is at risk at the jumps numbered from ``first`` up to ``last``. Sums over these ranges go through a
segment tree and never subtract, so they stay accurate when an estimate runs off to infinity. Ties are handled as by
Breslow (1974) or by Efron (1977).
"""

import math

import numpy as np

from ..compiling.kernels import kernel


@kernel
def partial_likelihood(
    coefficient: np.ndarray,
    design: np.ndarray,
    first: np.ndarray,
    last: np.ndarray,
    status: np.ndarray,
    weight: np.ndarray,
    time_weight: np.ndarray,
    efron: bool,
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The log-likelihood, score and information (each jump's share times ``time_weight``), then the baseline's
    jumps and the mean design row at risk at each. ``weight`` counts copies of an episode."""
    count, width = design.shape
    jumps = len(time_weight)
    risk = np.zeros(count)
    row = np.empty(width + 1)
    at_risk = np.zeros((2 * jumps, width + 1))
    failing = np.zeros((jumps, width + 1))
    events = np.zeros(jumps)
    value = 0.0
    score = np.zeros(width)
    information = np.zeros((width, width))
    for i in range(count):
        if weight[i] == 0:
            continue
        predictor = 0.0
        for j in range(width):
            predictor += design[i, j] * coefficient[j]
        risk[i] = row[width] = weight[i] * math.exp(predictor)
        for j in range(width):
            row[j] = risk[i] * design[i, j]
        low = first[i] + jumps
        high = last[i] + jumps
        while low < high:
            if low & 1:
                for j in range(width + 1):
                    at_risk[low, j] += row[j]
            if high & 1:
                for j in range(width + 1):
                    at_risk[high - 1, j] += row[j]
            low = (low + 1) >> 1
            high = high >> 1
        if status[i]:
            k = last[i] - 1
            events[k] += weight[i]
            value += time_weight[k] * weight[i] * predictor
            for j in range(width):
                score[j] += time_weight[k] * weight[i] * design[i, j]
            for j in range(width + 1):
                failing[k, j] += row[j]
    for node in range(2, 2 * jumps):
        for j in range(width + 1):
            at_risk[node, j] += at_risk[node >> 1, j]

    jump = np.zeros(jumps)
    mean = np.zeros((jumps, width))
    exposure = np.zeros(2 * jumps)
    relief = np.zeros(jumps)
    for k in range(jumps):
        parts = int(events[k] + 0.5) if efron else int(events[k] > 0)
        for part in range(parts):
            removed = part / parts
            share = events[k] / parts
            total = at_risk[jumps + k, width] - removed * failing[k, width]
            jump[k] += share / total
            share *= time_weight[k]
            value -= share * math.log(total)
            exposure[jumps + k] += share / total
            relief[k] += share * removed / total
            for j in range(width):
                mean[k, j] = (at_risk[jumps + k, j] - removed * failing[k, j]) / total
                score[j] -= share * mean[k, j]
                for other in range(j + 1):
                    information[j, other] -= share * mean[k, j] * mean[k, other]
    for node in range(jumps - 1, 0, -1):
        exposure[node] = exposure[2 * node] + exposure[2 * node + 1]
    for i in range(count):
        if weight[i] == 0:
            continue
        total = -relief[last[i] - 1] if status[i] else 0.0
        low = first[i] + jumps
        high = last[i] + jumps
        while low < high:
            if low & 1:
                total += exposure[low]
            if high & 1:
                total += exposure[high - 1]
            low = (low + 1) >> 1
            high = high >> 1
        for j in range(width):
            scaled = total * risk[i] * design[i, j]
            for other in range(j + 1):
                information[j, other] += scaled * design[i, other]
    for j in range(width):
        for other in range(j):
            information[other, j] = information[j, other]
    return value, score, information, jump, mean
