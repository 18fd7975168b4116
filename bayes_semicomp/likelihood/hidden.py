"""The frailty's factor where loadings are parameters, or where the frailty also drives treatment or censoring."""

import math
from typing import NamedTuple

import numpy as np

from ..compiling.kernels import fast_exp, inlined
from .frailty_nodes import Trait, nodes_for
from .layout import Layout
from .quadrature import moments_of

_LEAST_ALPHA = 1e-7
_ATTENUATION = 0.346
"""Averaging over a frailty with loading l divides log odds by about the root of 1 + this times l squared.

The treatment's terms are multiplied by that root. So they stay the same as l moves, and their priors do not tilt it.
"""


class HiddenGradient(NamedTuple):
    """Each unit's derivatives: in its loading sets' loadings (as the slots lie), its log odds and their loading."""

    loading: np.ndarray
    log_odds: np.ndarray
    treatment: np.ndarray


@inlined
def zero_gradient(data: Layout) -> HiddenGradient:
    hidden = data.hidden
    return HiddenGradient(
        np.zeros(len(hidden.events)), np.zeros(len(hidden.propensity)), np.zeros(len(hidden.propensity))
    )


@inlined
def by_loading_set(data: Layout, group: int, slots: np.ndarray) -> np.ndarray:
    """A group's (loading set, unit) matrix."""
    loading_sets = len(data.mixing.loading)
    first = np.int64(data.units.starts[group])
    last = np.int64(data.units.starts[group + 1])
    return slots[loading_sets * first : loading_sets * last].reshape(loading_sets, last - first)


@inlined
def hidden_factor(
    data: Layout,
    group: int,
    alpha: float,
    coefficient: np.ndarray,
    predictor: np.ndarray,
    hazard: np.ndarray,
    by_alpha: np.ndarray,
    slopes: HiddenGradient,
) -> np.ndarray:
    """As ``frailty_factor``, for one group of units. The other derivatives go in ``slopes``."""
    hidden = data.hidden
    alpha = max(alpha, _LEAST_ALPHA)
    first = np.int64(data.units.starts[group])
    side = 2.0 * data.units.arm[group] - 1
    tilt = side * (hidden.treatment if hidden.treatment_term < 0 else coefficient[hidden.treatment_term])
    count = by_loading_set(data, group, hidden.events)
    loading = np.empty(len(hazard))
    load = np.zeros(len(by_alpha))
    for loading_set, term in enumerate(hidden.loading_term):
        loading[loading_set] = data.mixing.loading[loading_set] if term < 0 else coefficient[term]
        loading[loading_set] /= alpha if loading_set == hidden.censoring else 1.0
        for i in range(len(load)):
            load[i] += count[loading_set, i] * loading[loading_set]
    odds = np.empty(len(load) if len(hidden.propensity) else 0)
    stretch = math.sqrt(1 + _ATTENUATION * tilt**2)
    for i in range(len(odds)):
        odds[i] = fast_exp(-side * stretch * predictor[hidden.propensity[first + i]])

    trait = Trait(data.mixing.family, data.mixing.prevalence, loading)
    moments = moments_of(nodes_for(trait, alpha, load, hazard, tilt), alpha, loading, load, hazard, odds, tilt)
    by_loading = by_loading_set(data, group, slopes.loading)
    for i in range(len(load)):
        by_alpha[i] = moments.by_weight[i]
        for loading_set in range(len(loading)):
            slope = count[loading_set, i] * moments.t[i] - moments.pushed[loading_set, i]
            by_loading[loading_set, i] = slope if loading_set == hidden.censoring else alpha * slope
            by_alpha[i] += 0.0 if loading_set == hidden.censoring else loading[loading_set] * slope
    for i in range(len(odds)):
        slopes.log_odds[first + i] = side * stretch * moments.other_arm[i]
        by_stretch = moments.other_arm[i] * predictor[hidden.propensity[first + i]]
        slopes.treatment[first + i] = side * moments.other_arm_t[i] + by_stretch * _ATTENUATION * tilt / stretch
    return moments.value


@inlined
def hidden_gradient(
    data: Layout, share: np.ndarray, slopes: HiddenGradient, by_pattern: np.ndarray, by_coefficient: np.ndarray
) -> None:
    """Add the gradient in the loadings that are parameters, and in the patterns of the treatment's model."""
    hidden = data.hidden
    units = data.units
    for unit, pattern in enumerate(hidden.propensity):
        by_pattern[pattern] += share[units.history[unit]] * slopes.log_odds[unit]
        if hidden.treatment_term >= 0:
            by_coefficient[hidden.treatment_term] += share[units.history[unit]] * slopes.treatment[unit]
    for loading_set, term in enumerate(hidden.loading_term):
        for group in range(len(units.arm) if term >= 0 else 0):
            histories = units.history[units.starts[group] :]
            for i, slope in enumerate(by_loading_set(data, group, slopes.loading)[loading_set]):
                by_coefficient[term] += units.sign[group] * share[histories[i]] * slope
