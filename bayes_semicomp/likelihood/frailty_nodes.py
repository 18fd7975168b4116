"""The lattice on which the frailty is integrated out.

The integrand is log-concave and analytic, so the trapezoid rule converges geometrically. Its step and range follow
alpha and the largest cumulative hazards at every call. See Trefethen and Weideman (2014), "The exponentially
convergent trapezoidal rule".
"""

import math
from typing import NamedTuple

import numpy as np

from ..compiling.kernels import called, fast_exp, inlined
from .layout import GAMMA, NORMAL, TWO_POINT

_DROP = 19.0
"""The lattice ends where the log integrand of the most extreme subject has fallen this far."""
_MOST_NODES = 3000


class Trait(NamedTuple):
    """The frailty's family, and each loading set's loading in this evaluation."""

    family: int
    prevalence: float
    loading: np.ndarray


class Nodes(NamedTuple):
    """Values of t = U / alpha, their log weights, and those weights' derivatives in alpha."""

    t: np.ndarray
    log_weight: np.ndarray
    by_alpha: np.ndarray


@called
def nodes_for(trait: Trait, alpha: float, load: np.ndarray, hazard: np.ndarray, tilt: float) -> Nodes:
    """Nodes that serve every subject, given their loads and their (loading set, subject) cumulative hazards.

    ``tilt`` is the slope in t of the log odds of their arm.
    """
    if trait.family == TWO_POINT:
        odds = math.sqrt(trait.prevalence / (1 - trait.prevalence))
        log_weight = np.array([math.log1p(-trait.prevalence), math.log(trait.prevalence)])
        return Nodes(np.array([-odds, 1 / odds]), log_weight, np.zeros(2))
    # The subjects who reach furthest have the largest hazards that push that way, and none that push back.
    down = np.zeros(len(hazard))
    up = np.zeros(len(hazard))
    for loading_set, loading in enumerate(trait.loading):
        largest = _largest(hazard[loading_set], 1.0)
        down[loading_set] = largest * (loading > 0)
        up[loading_set] = largest * (loading < 0)
    step = _step(trait, alpha, down.sum(), up.sum(), tilt)
    least_load = min(tilt, 0.0) / alpha - _largest(load, -1.0)
    above = _reach(trait, alpha, step, max(tilt, 0.0) / alpha + _largest(load, 1.0), up)
    if trait.family == GAMMA and least_load < 0:
        below = _reach(trait, alpha, -step, 0.0, down)
        _add_least_negative_hazard(trait.loading, load, hazard, down)
        below = max(below, _reach(trait, alpha, -step, least_load, down))
    else:
        below = _reach(trait, alpha, -step, least_load, down)
    return _lattice(trait.family, alpha, step, below, above)


@inlined
def _largest(values: np.ndarray, sign: float) -> float:
    """The largest of 0 and the values times ``sign``."""
    largest = 0.0
    for value in values:
        largest = max(largest, sign * value)
    return largest


@inlined
def _step(trait: Trait, alpha: float, rising: float, falling: float, tilt: float) -> float:
    steepest = 1.0 if trait.family == GAMMA else 0.0
    for loading in trait.loading:
        steepest = max(steepest, abs(loading))
    spread = (alpha * steepest) ** 2
    curvature = 1.1 + 7 * spread + math.log1p(spread * (rising + falling)) + 2.2 * spread * math.sqrt(rising * falling)
    return 1 / math.sqrt(curvature + tilt**2)


@inlined
def _add_least_negative_hazard(loading: np.ndarray, load: np.ndarray, hazard: np.ndarray, extreme: np.ndarray) -> None:
    """A gamma's lower tail is so long that, for a negative load, the event's own hazard is what ends the integrand."""
    least = np.inf
    for i in range(len(load)):
        if load[i] < 0:
            negatively_loaded = 0.0
            for loading_set in range(len(loading)):
                negatively_loaded += hazard[loading_set, i] * (loading[loading_set] < 0)
            least = min(least, negatively_loaded)
    gentlest = -1
    for loading_set in range(len(loading)):
        if loading[loading_set] < 0 and (gentlest < 0 or loading[loading_set] > loading[gentlest]):
            gentlest = loading_set
    extreme[gentlest] = least


@inlined
def _reach(trait: Trait, alpha: float, step: float, load: float, hazard: np.ndarray) -> int:
    """How many steps from 0 it takes for a subject's log integrand to fall ``_DROP`` below its peak."""
    peak = -np.inf
    for node in range(_MOST_NODES):
        t = node * step
        value = _log_density(trait.family, alpha, t)[0] + alpha * load * t
        for loading_set in range(len(hazard)):
            if hazard[loading_set] > 0:
                value -= hazard[loading_set] * fast_exp(alpha * trait.loading[loading_set] * t)
        peak = max(peak, value)
        if value < peak - _DROP:
            return node - 1
    return _MOST_NODES


@inlined
def _lattice(family: int, alpha: float, step: float, below: int, above: int) -> Nodes:
    constant, constant_slope = _log_normaliser(family, alpha)
    constant -= math.log(step)
    count = below + above + 1
    nodes = Nodes(np.empty(count), np.empty(count), np.empty(count))
    for node in range(count):
        nodes.t[node] = (node - below) * step
        value, slope = _log_density(family, alpha, nodes.t[node])
        nodes.log_weight[node] = value - constant
        nodes.by_alpha[node] = slope - constant_slope
    return nodes


@inlined
def _log_density(family: int, alpha: float, t: float) -> tuple[float, float]:
    """The unnormalised log density of t = U / alpha, and its derivative in alpha."""
    if family == NORMAL:
        return -0.5 * t * t, 0.0
    u = alpha * t
    if abs(u) < 0.01:
        return -t * t * (1 / 2 + u * (1 / 6 + u * (1 / 24 + u / 120))), -(t**3) * (1 / 6 + u * (1 / 12 + u / 40))
    excess = math.expm1(u) - u
    return -excess / alpha**2, (2 * excess - u * math.expm1(u)) / alpha**3


@inlined
def _log_normaliser(family: int, alpha: float) -> tuple[float, float]:
    """The log integral of that density, and its derivative in alpha. For gamma it is Stirling's remainder."""
    value = 0.5 * math.log(2 * math.pi)
    if family == NORMAL:
        return value, 0.0
    shape = alpha**-2.0
    slope = 0.0
    while shape < 12:
        value += (shape + 0.5) * math.log1p(1 / shape) - 1
        slope += math.log1p(1 / shape) - (shape + 0.5) / (shape * (shape + 1))
        shape += 1
    value += 1 / (12 * shape) - 1 / (360 * shape**3) + 1 / (1260 * shape**5)
    slope += -1 / (12 * shape**2) + 1 / (120 * shape**4) - 1 / (252 * shape**6)
    return value, -2 * slope / alpha**3
