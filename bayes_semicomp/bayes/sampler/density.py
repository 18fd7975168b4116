"""The joint model's log density and its gradient, as compiled code: PyMC's priors, then the likelihood.

A *point* is a parameter vector with no bounds. A parameter whose prior has bounds is its point's soft clip, which
follows the point inside them and nears each bound exponentially, over a set ``width``.
"""

import math
from typing import NamedTuple

import numpy as np

from ...compiling.addresses import call_likelihood, call_prior
from ...compiling.kernels import inlined, kernel
from ...compiling.packed import Count, Indices, Integers, Reals, unpacker
from ..model.tape import Tape, run_backward, run_forward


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


class Starts(NamedTuple):
    """Where some variables start in the parameter vector."""

    walk: Count
    walk_scale: Count
    frailty_scale: Count


class Joint(NamedTuple):
    """All that the density reads. ``likelihood`` is packed in its turn, and takes so many of each argument."""

    bounds: Bounds
    priors: PriorGroups
    first: Starts
    pieces: Count
    tape: Tape
    log_hazards: Count
    coefficients: Count
    frailty_scales: Count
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
    work = np.zeros(joint.tape.slots)
    gradient = np.zeros(joint.tape.slots)
    hazards = slice(len(values), len(values) + joint.log_hazards)
    coefficients = slice(hazards.stop, hazards.stop + joint.coefficients)
    alphas = slice(joint.first.frailty_scale, joint.first.frailty_scale + joint.frailty_scales)
    for j, value in enumerate(values):
        work[j] = value
    walked = _add_walks(joint, values, work[hazards])
    run_forward(joint.tape, work)
    total = _log_prior(joint.priors, values, gradient)
    pointwise, by_hazard, by_coefficient, by_alpha = call_likelihood(
        joint.likelihood_address, (work[hazards], work[coefficients], values[alphas], joint.weight, joint.likelihood)
    )
    add_multiple(gradient[hazards], 1.0, by_hazard)
    add_multiple(gradient[coefficients], 1.0, by_coefficient)
    add_multiple(gradient[alphas], 1.0, by_alpha)
    run_backward(joint.tape, work, gradient)
    _add_walks_gradient(joint, values, walked, by_hazard, gradient)
    return total + dot(pointwise, joint.weight), gradient[: len(values)]


@inlined
def _log_prior(priors: PriorGroups, values: np.ndarray, gradient: np.ndarray) -> float:
    total = 0.0
    for group, address in enumerate(priors.address):
        places = priors.place[priors.starts[group] : priors.starts[group + 1]]
        unit = priors.unit[priors.starts[group] : priors.starts[group + 1]]
        scaled = np.empty(len(places))
        for j, place in enumerate(places):
            scaled[j] = values[place] / unit[j]
        result = prior_at(
            address, scaled, priors.parameters[priors.parameter_starts[group] : priors.parameter_starts[group + 1]]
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
def _add_walks(joint: Joint, values: np.ndarray, log_hazard: np.ndarray) -> np.ndarray:
    """Add the walks of ``JointModel.log_hazard``, flattened, and return each of them before it is scaled."""
    first = joint.first
    pieces = joint.pieces
    steps = max(pieces - 1, 1)
    walked = np.zeros((first.frailty_scale - first.walk_scale, pieces))

    for baseline, walk in enumerate(walked):
        by_piece = log_hazard[baseline * pieces : (baseline + 1) * pieces]
        _fill_walk(walk, values[first.walk + baseline * steps :])
        add_multiple(by_piece, values[first.walk_scale + baseline], walk)
    return walked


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
def _add_walks_gradient(
    joint: Joint, values: np.ndarray, walked: np.ndarray, by_hazard: np.ndarray, gradient: np.ndarray
) -> None:
    first = joint.first
    pieces = joint.pieces
    steps = max(pieces - 1, 1)
    for baseline, walk in enumerate(walked):
        by_piece = by_hazard[baseline * pieces : (baseline + 1) * pieces]
        scale = values[first.walk_scale + baseline]
        gradient[first.walk_scale + baseline] += dot(by_piece, walk)
        _add_steps_gradient(gradient[first.walk + baseline * steps :], by_piece, scale)
