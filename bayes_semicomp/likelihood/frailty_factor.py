"""The frailty integrated out of each subject's likelihood.

With cumulative hazard H_k in loading set k, and the loadings of the subject's events summed to a load, the factor is
E[exp(load U - sum_k H_k exp(loading_k U))].
"""

import math

import numpy as np

from ..compiling.kernels import called, fast_log, inlined
from .frailty_nodes import Trait, nodes_for
from .frailty_table import LARGEST_SCALE, by_table
from .layout import GAMMA, NORMAL_LAPLACE, Mixing
from .quadrature import moments_of

_WORTH_A_TABLE = 64
_LEAST_CLOSED_FORM = 0.02
"""Under this alpha, the terms of a gamma frailty's derivative in alpha would cancel."""


@called
def frailty_factor(
    mixing: Mixing, alpha: float, load: np.ndarray, hazard: np.ndarray, by_alpha: np.ndarray
) -> np.ndarray:
    """Each subject's log factor. Its derivative in alpha goes in ``by_alpha``, and those in H replace ``hazard``."""
    value = np.empty(len(load))
    loading = mixing.loading
    if alpha < 1e-7:
        _without_frailty(hazard, value, by_alpha)
    elif mixing.family == NORMAL_LAPLACE:
        _by_laplace(alpha, loading, load, hazard, value, by_alpha)
    elif mixing.family == GAMMA and len(loading) == 1 and loading[0] == 1 and alpha >= _LEAST_CLOSED_FORM:
        _gamma_in_closed_form(alpha, load, hazard[0], value, by_alpha)
    elif len(mixing.table) and abs(loading[0]) * alpha < LARGEST_SCALE and len(load) > _WORTH_A_TABLE:
        outliers = by_table(mixing.table, alpha, loading[0], load, hazard[0], value, by_alpha)
        _for_outliers(outliers, mixing, alpha, load, hazard, value, by_alpha)
    else:
        _by_quadrature(mixing, alpha, load, hazard, value, by_alpha)
    return value


@inlined
def _gamma_in_closed_form(
    alpha: float, events: np.ndarray, hazard: np.ndarray, value: np.ndarray, by_alpha: np.ndarray
) -> None:
    """With variance v and d events, the factor is (1 + v)(1 + 2v)...(1 + (d - 1)v) / (1 + vH)^(1/v + d)."""
    variance = alpha * alpha
    for i in range(len(events)):
        value[i] = 1.0
        by_alpha[i] = 0.0
        for earlier in range(1, int(events[i] + 0.5)):
            value[i] *= 1 + earlier * variance
            by_alpha[i] += earlier / (1 + earlier * variance)
    for i in range(len(events)):
        power = 1 / variance + events[i]
        base = 1 + variance * hazard[i]
        log_base = fast_log(base)
        value[i] = fast_log(value[i]) - power * log_base
        by_alpha[i] = 2 * alpha * (by_alpha[i] + log_base / variance**2 - power * hazard[i] / base)
        hazard[i] = -power * variance / base


@inlined
def _without_frailty(hazard: np.ndarray, value: np.ndarray, by_alpha: np.ndarray) -> None:
    for i in range(len(value)):
        value[i] = by_alpha[i] = 0.0
    for loading_set in hazard:
        for i in range(len(value)):
            value[i] -= loading_set[i]
            loading_set[i] = -1.0


@inlined
def _for_outliers(
    places: np.ndarray,
    mixing: Mixing,
    alpha: float,
    load: np.ndarray,
    hazard: np.ndarray,
    value: np.ndarray,
    by_alpha: np.ndarray,
) -> None:
    if len(places) == 0:
        return
    outlier_load = np.empty(len(places))
    outlier_hazard = np.empty((1, len(places)))
    for j, place in enumerate(places):
        outlier_load[j] = load[place]
        outlier_hazard[0, j] = hazard[0, place]
    outlier_value = np.empty(len(places))
    outlier_slope = np.empty(len(places))
    _by_quadrature(mixing, alpha, outlier_load, outlier_hazard, outlier_value, outlier_slope)
    for j, place in enumerate(places):
        hazard[0, place] = outlier_hazard[0, j]
        value[place] = outlier_value[j]
        by_alpha[place] = outlier_slope[j]


@called
def _by_quadrature(
    mixing: Mixing,
    alpha: float,
    load: np.ndarray,
    hazard: np.ndarray,
    value: np.ndarray,
    by_alpha: np.ndarray,
) -> None:
    loading = mixing.loading
    nodes = nodes_for(Trait(mixing.family, mixing.prevalence, loading), alpha, load, hazard, 0.0)
    moments = moments_of(nodes, alpha, loading, load, hazard, np.empty(0), 0.0)
    for i in range(len(load)):
        value[i] = moments.value[i]
        by_alpha[i] = moments.by_weight[i] + load[i] * moments.t[i]
        for loading_set in range(len(loading)):
            by_alpha[i] -= loading[loading_set] * moments.pushed[loading_set, i]


@inlined
def _tilted_sums(u: float, loading: np.ndarray, hazard: np.ndarray, i: int) -> tuple[float, float, float, float]:
    """The sums over loading sets of H exp(loading u), times each power of the loading from 0 to 3."""
    a0 = a1 = a2 = a3 = 0.0
    for loading_set, weight in enumerate(loading):
        term = hazard[loading_set, i] * math.exp(weight * u)
        a0 += term
        a1 += term * weight
        a2 += term * weight**2
        a3 += term * weight**3
    return a0, a1, a2, a3


@called
def _by_laplace(
    alpha: float, loading: np.ndarray, load: np.ndarray, hazard: np.ndarray, value: np.ndarray, by_alpha: np.ndarray
) -> None:
    """The Laplace approximation to a normal frailty's factor, at the mode t that Newton's method finds.

    See Tierney and Kadane (1986), "Accurate approximations for posterior moments and marginal densities".
    """
    for i in range(len(load)):
        t = a0 = a1 = a2 = a3 = 0.0
        for _ in range(200):
            a0, a1, a2, a3 = _tilted_sums(alpha * t, loading, hazard, i)
            step = (alpha * (load[i] - a1) - t) / (1 + alpha**2 * a2)
            if abs(step) < 1e-11:
                break
            t += step / max(1.0, abs(step) * alpha)
        precision = 1 + alpha**2 * a2
        skew = alpha**3 * a3
        for loading_set in range(len(loading)):
            tilt = alpha * loading[loading_set]
            hazard[loading_set, i] = -math.exp(tilt * t) * (1 + tilt * (tilt - skew / precision) / (2 * precision))
        drift = (load[i] - a1 - alpha * t * a2) / precision
        by_alpha[i] = t * (load[i] - a1) - (2 * alpha * a2 + alpha**2 * t * a3 + skew * drift) / (2 * precision)
        value[i] = alpha * load[i] * t - 0.5 * t * t - a0 - 0.5 * math.log(precision)
