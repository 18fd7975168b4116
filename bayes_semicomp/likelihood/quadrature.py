"""The frailty's factor as a sum over nodes, with the posterior moments of t = U / alpha that its gradient needs."""

import math
from typing import NamedTuple

import numpy as np

from ..compiling.kernels import called, fast_exp, inlined
from .frailty_nodes import Nodes


class Moments(NamedTuple):
    """For each subject: the log factor, and means over t given their history.

    Attributes:
        t: The mean of t.
        by_weight: That of the log weight's derivative in alpha.
        pushed: (loading set, subject): that of t times the loading set's cumulative hazard.
        other_arm: That of the chance of the arm that the subject was not in.
        other_arm_t: That of the same times t.
    """

    value: np.ndarray
    t: np.ndarray
    by_weight: np.ndarray
    pushed: np.ndarray
    other_arm: np.ndarray
    other_arm_t: np.ndarray


@inlined
def _log_integrand(
    log_weight: float, u: float, loading: np.ndarray, load: np.ndarray, hazard: np.ndarray, out: np.ndarray
) -> None:
    for i in range(len(load)):
        out[i] = log_weight + load[i] * u
    for loading_set in range(len(loading)):
        frailty = fast_exp(loading[loading_set] * u)
        for i in range(len(load)):
            out[i] -= hazard[loading_set, i] * frailty


@called
def moments_of(
    nodes: Nodes, alpha: float, loading: np.ndarray, load: np.ndarray, hazard: np.ndarray, odds: np.ndarray, tilt: float
) -> Moments:
    """The derivatives in the cumulative hazards replace ``hazard``.

    Unless ``odds`` is empty, the integrand has the chance of the subject's own arm, 1 / (1 + odds exp(-tilt t)).
    """
    count = len(load)
    term = np.empty(count)
    peak = np.full(count, -1e300)
    for node in range(len(nodes.t)):
        _log_integrand(nodes.log_weight[node], alpha * nodes.t[node], loading, load, hazard, term)
        for i in range(count):
            peak[i] = term[i] if term[i] > peak[i] else peak[i]
    rows = np.zeros((5, count))
    sums = Moments(rows[0], rows[1], rows[2], np.zeros(hazard.shape), rows[3], rows[4])
    by_hazard = np.zeros(hazard.shape)
    for node, t in enumerate(nodes.t):
        _log_integrand(nodes.log_weight[node], alpha * t, loading, load, hazard, term)
        for i in range(count):
            exponent = term[i] - peak[i]
            term[i] = fast_exp(exponent) if exponent > -600 else 0.0
        _weigh_by_arm(term, odds, fast_exp(-tilt * t), t, sums)
        weight_slope = nodes.by_alpha[node]
        for i in range(count):
            sums.value[i] += term[i]
            sums.t[i] += term[i] * t
            sums.by_weight[i] += term[i] * weight_slope
        for loading_set in range(len(loading)):
            frailty = fast_exp(loading[loading_set] * alpha * t)
            for i in range(count):
                by_hazard[loading_set, i] -= term[i] * frailty
                sums.pushed[loading_set, i] += term[i] * frailty * t
    for i in range(count):
        inverse = 1 / sums.value[i]
        sums.value[i] = peak[i] + math.log(sums.value[i])
        for row in range(1, len(rows)):
            rows[row, i] *= inverse
        for loading_set in range(len(loading)):
            sums.pushed[loading_set, i] *= hazard[loading_set, i] * inverse
            hazard[loading_set, i] = by_hazard[loading_set, i] * inverse
    return sums


@inlined
def _weigh_by_arm(term: np.ndarray, odds: np.ndarray, factor: float, t: float, sums: Moments) -> None:
    for i in range(len(odds)):
        same_arm = 1 / (1 + odds[i] * factor)
        term[i] *= same_arm
        sums.other_arm[i] += term[i] * (1 - same_arm)
        sums.other_arm_t[i] += term[i] * (1 - same_arm) * t
