"""The joint model's log density and its gradient, as compiled code: PyMC's priors, then the likelihood.

A *point* is a parameter vector with no bounds. A parameter whose prior has bounds is its point's soft clip, which
follows the point inside them and nears each bound exponentially, over a set ``width``.
"""

import math
from typing import NamedTuple

import numpy as np

from ..compiled import inlined, kernel
from ..packed import Count, Indices, Integers, RealMatrix, Reals, unpacker
from .addresses import call_likelihood, call_prior


class Bounds(NamedTuple):
    """Each parameter's bounds, which may be infinite, and the width of its soft clip.

    All that lies between ``low`` and a higher ``floor`` counts as the floor, which so has a probability of its own.
    """

    low: Reals
    high: Reals
    width: Reals
    floor: Reals


class PriorGroups(NamedTuple):
    """For each family of priors: its function's address, and where its elements and its parameters start."""

    address: Integers
    starts: Indices
    parameter_starts: Indices
    place: Indices
    unit: Reals
    parameters: Reals


class Variables(NamedTuple):
    """Where each variable starts in the parameter vector. The trends start at 0.

    The coefficients run on into those of the covariates' model and of selection, and the loadings.
    """

    walk: Count
    scaled_coefficient: Count
    centre_deviation: Count
    centre_slope: Count
    departure_deviation: Count
    walk_scale: Count
    frailty_scale: Count
    centre_scale: Count
    departure_scale: Count


class Joint(NamedTuple):
    """All that the density reads. ``likelihood`` is packed in its turn."""

    bounds: Bounds
    priors: PriorGroups
    first: Variables
    trend_basis: RealMatrix
    centre_weight: Reals
    excess_share: Reals
    departure_group: Indices
    weight: Reals
    likelihood: Integers
    likelihood_address: Count


class Clipped(NamedTuple):
    """A bounded value, its slope in the point, and that slope's logarithm with its own slope."""

    value: float
    slope: float
    log_slope: float
    log_slope_change: float


unpack_joint = unpacker(Joint)


@kernel
def prior_at(address: int, value: np.ndarray, parameters: np.ndarray) -> np.ndarray:
    """A family's summed log density, followed by its gradient."""
    return call_prior(address, ((value, parameters),))[0]


@inlined
def soft_clip(point: float, bounds: Bounds, j: int) -> Clipped:
    """The value of parameter ``j`` at a point. The log slope is right up to a constant."""
    low = bounds.low[j]
    high = bounds.high[j]
    if low == -np.inf and high == np.inf:
        return Clipped(point, 1.0, 0.0, 0.0)
    width = bounds.width[j]
    under = (low - point) / width
    over = (point - high) / width
    near_low = math.log1p(math.exp(-abs(under)))
    near_high = math.log1p(math.exp(-abs(over)))
    value = min(max(point, low), high) + width * (near_low - near_high)
    log_above = -max(under, 0.0) - near_low
    log_below = -max(over, 0.0) - near_high
    slope = -math.exp(log_above + log_below) * math.expm1((low - high) / width)
    if value < bounds.floor[j]:
        value = bounds.floor[j]
        slope = 0.0
    return Clipped(value, slope, log_above + log_below, (math.exp(log_below) - math.exp(log_above)) / width)


@kernel
def values_at(point: np.ndarray, packed: np.ndarray) -> np.ndarray:
    """The parameters at a point."""
    bounds = unpack_joint(packed.ctypes.data).bounds
    values = np.empty(len(point))
    for j in range(len(point)):
        values[j] = soft_clip(point[j], bounds, j).value
    return values


@kernel
def point_density(point: np.ndarray, packed: np.ndarray) -> tuple[float, np.ndarray]:
    """The log density of a point, up to a constant, and its gradient."""
    bounds = unpack_joint(packed.ctypes.data).bounds
    values = np.empty(len(point))
    slope = np.empty(len(point))
    change = np.empty(len(point))
    log_jacobian = 0.0
    for j in range(len(point)):
        values[j], slope[j], log_slope, change[j] = soft_clip(point[j], bounds, j)
        log_jacobian += log_slope
    total, gradient = _log_density(unpack_joint(packed.ctypes.data), values)
    for j in range(len(point)):
        gradient[j] = gradient[j] * slope[j] + change[j]
    return total + log_jacobian, gradient


@kernel
def log_density(values: np.ndarray, packed: np.ndarray) -> tuple[float, np.ndarray]:
    """The log prior plus the log-likelihood of the parameters, and its gradient."""
    return _log_density(unpack_joint(packed.ctypes.data), values)


@inlined
def _log_density(joint: Joint, values: np.ndarray) -> tuple[float, np.ndarray]:
    first = joint.first
    gradient = np.empty(len(values))
    total = _log_prior(joint.priors, values, gradient)
    log_hazard, walked = _log_hazard(joint, values)
    own = first.centre_deviation - first.scaled_coefficient
    arguments = (log_hazard, _coefficients(joint, values), values[first.frailty_scale : first.centre_scale])
    pointwise, by_hazard, by_coefficient, by_scale = call_likelihood(
        joint.likelihood_address, (*arguments, joint.weight, joint.likelihood)
    )
    for j in range(own):
        gradient[first.scaled_coefficient + j] += by_coefficient[j]
    for j in range(len(by_scale)):
        gradient[first.frailty_scale + j] += by_scale[j]
    _add_centres_gradient(joint, values, by_coefficient[own:], gradient)
    _add_departures_gradient(joint, values, by_coefficient[first.centre_slope - first.scaled_coefficient :], gradient)
    _add_baselines_gradient(joint, values, walked, by_hazard, gradient)
    return total + dot(pointwise, joint.weight), gradient


@inlined
def _log_prior(priors: PriorGroups, values: np.ndarray, gradient: np.ndarray) -> float:
    total = 0.0
    for group, address in enumerate(priors.address):
        places = priors.place[priors.starts[group] : priors.starts[group + 1]]
        unit = priors.unit[priors.starts[group] : priors.starts[group + 1]]
        own = np.empty(len(places))
        for j, place in enumerate(places):
            own[j] = values[place] / unit[j]
        result = prior_at(
            address, own, priors.parameters[priors.parameter_starts[group] : priors.parameter_starts[group + 1]]
        )
        total += result[0]
        for j, place in enumerate(places):
            gradient[place] = result[1 + j] / unit[j]
            if unit[j] != 1.0:
                total -= math.log(unit[j])
    return total


@inlined
def dot(first: np.ndarray, second: np.ndarray) -> float:
    total = 0.0
    for j in range(len(first)):
        total += first[j] * second[j]
    return total


@inlined
def add_multiple(out: np.ndarray, factor: float, row: np.ndarray) -> None:
    for j in range(len(out)):
        out[j] += factor * row[j]


@inlined
def _log_hazard(joint: Joint, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """``JointModel.log_hazard``, flattened, and each baseline's walk before it is scaled."""
    first = joint.first
    trends = len(joint.trend_basis)
    pieces = joint.trend_basis.shape[1]
    steps = max(pieces - 1, 1)
    walked = np.zeros((first.frailty_scale - first.walk_scale, pieces))
    log_hazard = np.zeros(walked.size)
    for baseline, walk in enumerate(walked):
        own = log_hazard[baseline * pieces : (baseline + 1) * pieces]
        _fill_walk(walk, values[first.walk + baseline * steps :])
        add_multiple(own, values[first.walk_scale + baseline], walk)
        for trend in range(trends):
            add_multiple(own, values[baseline * trends + trend], joint.trend_basis[trend])
    return log_hazard, walked


@inlined
def _fill_walk(walk: np.ndarray, steps: np.ndarray) -> None:
    """The steps times ``JointModel.walk_basis``: their running sum, centred and scaled."""
    position = total = 0.0
    for piece in range(1, len(walk)):
        position += steps[piece - 1]
        walk[piece] = position
        total += position
    scale = 1 / math.sqrt(max(len(walk) - 1, 1))
    for piece in range(len(walk)):
        walk[piece] = (walk[piece] - total / len(walk)) * scale


@inlined
def _add_steps_gradient(by_step: np.ndarray, by_walk: np.ndarray, scale: float) -> None:
    mean = later = 0.0
    for slope in by_walk:
        mean += slope / len(by_walk)
    scale /= math.sqrt(max(len(by_walk) - 1, 1))
    for piece in range(len(by_walk) - 1, 0, -1):
        later += by_walk[piece] - mean
        by_step[piece - 1] += scale * later


@inlined
def _add_baselines_gradient(
    joint: Joint, values: np.ndarray, walked: np.ndarray, by_hazard: np.ndarray, gradient: np.ndarray
) -> None:
    first = joint.first
    trends = len(joint.trend_basis)
    pieces = joint.trend_basis.shape[1]
    steps = max(pieces - 1, 1)
    for baseline, walk in enumerate(walked):
        own = by_hazard[baseline * pieces : (baseline + 1) * pieces]
        scale = values[first.walk_scale + baseline]
        gradient[first.walk_scale + baseline] += dot(own, walk)
        _add_steps_gradient(gradient[first.walk + baseline * steps :], own, scale)
        for trend in range(trends):
            gradient[baseline * trends + trend] += dot(own, joint.trend_basis[trend])


@inlined
def _coefficients(joint: Joint, values: np.ndarray) -> np.ndarray:
    """The likelihood's coefficients: the parameters themselves, and then those that ``JointModel.derived`` gives."""
    first = joint.first
    centres = len(joint.centre_weight)
    before = first.centre_slope - first.scaled_coefficient
    out = np.empty(before + len(joint.departure_group))
    for j in range(before):
        out[j] = values[first.scaled_coefficient + j]
    for j, group in enumerate(joint.departure_group):
        out[before + j] = values[first.departure_scale + group] * values[first.departure_deviation + j]
    for event in range(first.departure_scale - first.centre_scale):
        effect = out[first.centre_deviation - first.scaled_coefficient + event * centres :][:centres]
        mean = dot(effect, joint.centre_weight)
        for centre in range(centres):
            effect[centre] = values[first.centre_scale + event] * (effect[centre] - mean)
        add_multiple(effect, values[first.centre_slope + event], joint.excess_share)
    return out


@inlined
def _add_centres_gradient(joint: Joint, values: np.ndarray, by_effect: np.ndarray, gradient: np.ndarray) -> None:
    first = joint.first
    centres = len(joint.centre_weight)
    for event in range(first.departure_scale - first.centre_scale):
        own = by_effect[event * centres :][:centres]
        start = first.centre_deviation + event * centres
        gradient[first.centre_slope + event] += dot(own, joint.excess_share)
        total = 0.0
        for slope in own:
            total += slope
        add_multiple(own, -total, joint.centre_weight)
        gradient[first.centre_scale + event] += dot(own, values[start:])
        add_multiple(gradient[start : start + centres], values[first.centre_scale + event], own)


@inlined
def _add_departures_gradient(joint: Joint, values: np.ndarray, by_departure: np.ndarray, gradient: np.ndarray) -> None:
    for j, group in enumerate(joint.departure_group):
        deviation = joint.first.departure_deviation + j
        scale = joint.first.departure_scale + group
        gradient[deviation] += by_departure[j] * values[scale]
        gradient[scale] += by_departure[j] * values[deviation]
