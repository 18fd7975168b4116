"""The posterior in the sampler's coordinates, as compiled code.

The model's own coordinates are badly scaled: the data pin the smooth part of each baseline and leave the rough
part to the prior, and every hazard shifts with alpha. The sampler therefore moves in coordinates y in which
the posterior is near a standard normal. The map from y is exact and carries its Jacobian, so a poor map can
slow the sampler but cannot change the posterior. ``transport`` fits it. It is a block-triangular transport map: see
Parno and Marzouk (2018), "Transport map accelerated Markov chain Monte Carlo".

A scale's point is centre + spread (u + skew (sqrt(u^2 + 4) - 2)), with u = mixing @ y. A block of hazard parameters is
basis @ c, where each c = (drift + coupling @ the earlier blocks' c) / p + y / sqrt(p), and p = known + rough / scale^2.
The drift is a constant plus, for each alpha, a quadratic in s = sqrt(1 + alpha^2) - 1. Where a prior has heavy tails,
the parameter v is then stretched to v (1 + growth (1 - 1 / sqrt(1 + onset v^2))), which makes its tails nearly normal.

No vectorised loop here both stores and sums. Such a loop falls back to scalar code at some memory addresses,
which changes the rounding, and then a seed no longer reproduces the draws.
"""

import functools
import math
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types

from ...compiling.addresses import VECTOR
from ...compiling.kernels import callback, fast_log, inlined, kernel
from ...compiling.packed import Integers, RealMatrix, Reals, Singles, unpacker
from .density import Clipped, add_multiple, dot, point_density, soft_clip, unpack_joint, values_at

FAILED = -1
_DIVERGED = 3
"""nutpie stops at a negative code, and goes on after a positive one. An uncaught exception would return 0."""


class Blocks(NamedTuple):
    """Where each block's coordinates start. Its first ``deviations`` are standardised steps that a scale multiplies.

    ``scale`` is that scale's coordinate, or -1.
    """

    starts: Integers
    basis_starts: Integers
    deviations: Integers
    scale: Integers


class Couplings(NamedTuple):
    """Each block's coupling is a sum of ``rank`` outer products, which lie in ``values`` from its start on.

    Each has a factor for every coordinate from the block's ``earliest`` to its last.
    """

    rank: Integers
    earliest: Integers
    starts: Integers
    values: Singles


class Stretches(NamedTuple):
    """For the parameters at some places in the point."""

    place: Integers
    growth: Reals
    onset: Reals


class Map(NamedTuple):
    """The map's terms for each coordinate of y, and its ``place`` in the point. The scales come last.

    ``drift`` has the constants, and then two rows for each of the coordinates ``alphas``. ``mixing`` has a row and a
    column for each scale.
    """

    blocks: Blocks
    alphas: Integers
    place: Integers
    known: Reals
    rough: Reals
    drift: RealMatrix
    centre: Reals
    spread: Reals
    skew: Reals
    mixing: RealMatrix
    bases: Singles
    couplings: Couplings
    stretches: Stretches


class Target(NamedTuple):
    """A map, and the packed joint model that it leads to."""

    map: Map
    joint: Integers


class _Work(NamedTuple):
    """For each coordinate: c or the scale; 1 / sqrt(p) or the scale's slope in u; and the mean of c."""

    value: np.ndarray
    root: np.ndarray
    mean: np.ndarray


class _Stretched(NamedTuple):
    """The point as it was ``before``, and each stretch's slope with the slope of its logarithm."""

    before: np.ndarray
    slope: np.ndarray
    log_slope_change: np.ndarray


_unpack = unpacker(Target)


@kernel
def evaluate(y: np.ndarray, packed: np.ndarray, point: np.ndarray, gradient: np.ndarray) -> float:
    """Map ``y`` to ``point``. Unless ``gradient`` is empty, fill it and return the log density of ``y``."""
    chart = _unpack(packed.ctypes.data).map
    joint = _unpack(packed.ctypes.data).joint
    work = _Work(np.empty(len(y)), np.empty(len(y)), np.empty(len(y)))
    first = chart.blocks.starts[-1]
    mixed = np.empty(len(y) - first)
    bounds = unpack_joint(joint.ctypes.data).bounds
    log_jacobian = 0.0
    for j in range(first, len(y)):
        mixed[j - first] = dot(chart.mixing[j - first], y[first:])
        bent = _bend(mixed[j - first], chart.skew[j])
        point[chart.place[j]] = chart.centre[j] + chart.spread[j] * bent.value
        clipped = soft_clip(point[chart.place[j]], bounds, chart.place[j])
        work.value[j] = clipped.value
        work.root[j] = clipped.slope * chart.spread[j] * bent.slope
        log_jacobian += bent.log_slope
    _fill_drift(chart, work)
    for block in range(len(chart.blocks.deviations)):
        log_jacobian += _map_block(chart, block, y, work, point)
    stretched = _stretch(chart.stretches, point)
    if len(gradient) == 0:
        return 0.0

    density, by_point = point_density(point, joint)
    for k, place in enumerate(chart.stretches.place):
        by_point[place] = by_point[place] * stretched.slope[k] + stretched.log_slope_change[k]
    for slope in stretched.slope:
        log_jacobian += fast_log(slope)
    by_value = np.zeros(len(y))
    for block in range(len(chart.blocks.deviations) - 1, -1, -1):
        _block_gradient(chart, block, y, work, stretched.before, by_point, by_value)
    _add_drift_gradient(chart, work, by_value)
    for j in range(len(y)):
        gradient[j] = by_value[j] * work.root[j] if j < first else 0.0
    for j in range(first, len(y)):
        bent = _bend(mixed[j - first], chart.skew[j])
        by_mixed = by_value[j] * work.root[j] + by_point[chart.place[j]] * chart.spread[j] * bent.slope
        add_multiple(gradient[first:], by_mixed + bent.log_slope_change, chart.mixing[j - first])
    return density + log_jacobian


@inlined
def _bend(y: float, skew: float) -> Clipped:
    """A line that is steeper on one side of 0 than on the other."""
    root = math.sqrt(y * y + 4)
    slope = 1 + skew * y / root
    return Clipped(y + skew * (root - 2), slope, math.log(slope), 4 * skew / (slope * root**3))


@inlined
def _stretch(stretches: Stretches, point: np.ndarray) -> _Stretched:
    stretched = _Stretched(point.copy(), np.empty(len(stretches.place)), np.empty(len(stretches.place)))
    for k, place in enumerate(stretches.place):
        value = point[place]
        growth = stretches.growth[k]
        fading = 1 / math.sqrt(1 + stretches.onset[k] * value * value)
        point[place] = value * (1 + growth * (1 - fading))
        stretched.slope[k] = 1 + growth * (1 - fading**3)
        stretched.log_slope_change[k] = 3 * growth * stretches.onset[k] * value * fading**5 / stretched.slope[k]
    return stretched


@inlined
def _fill_drift(chart: Map, work: _Work) -> None:
    for j in range(len(work.mean)):
        work.mean[j] = chart.drift[0, j]
    for number, alpha in enumerate(chart.alphas):
        s = math.sqrt(1 + work.value[alpha] ** 2) - 1
        add_multiple(work.mean, s, chart.drift[2 * number + 1])
        add_multiple(work.mean, s * s, chart.drift[2 * number + 2])


@inlined
def _add_drift_gradient(chart: Map, work: _Work, by_value: np.ndarray) -> None:
    for number, alpha in enumerate(chart.alphas):
        s = math.sqrt(1 + work.value[alpha] ** 2) - 1
        linear = chart.drift[2 * number + 1]
        quadratic = chart.drift[2 * number + 2]
        by_s = 0.0
        for j in range(chart.blocks.starts[-1]):
            by_s += by_value[j] * (linear[j] + 2 * s * quadratic[j]) * work.root[j] * work.root[j]
        by_value[alpha] += by_s * work.value[alpha] / (s + 1)


@inlined
def _inverse_scale(blocks: Blocks, block: int, work: _Work) -> float:
    """One over the scale of a block's deviations."""
    return 1 / work.value[blocks.scale[block]] if blocks.deviations[block] else 1.0


@inlined
def _basis_of(chart: Map, block: int) -> np.ndarray:
    starts = chart.blocks.starts
    offset = chart.blocks.basis_starts[block]
    size = starts[block + 1] - starts[block]
    return chart.bases[offset : offset + size * size].reshape(size, size)


@inlined
def _coupling_of(chart: Map, block: int) -> np.ndarray:
    """Its (product, coordinate) factors."""
    couplings = chart.couplings
    values = couplings.values[couplings.starts[block] : couplings.starts[block + 1]]
    return values.reshape(couplings.rank[block], chart.blocks.starts[block + 1] - couplings.earliest[block])


@inlined
def _map_block(chart: Map, block: int, y: np.ndarray, work: _Work, point: np.ndarray) -> float:
    """Fill in a block's part of the point, and return its log Jacobian up to a constant."""
    first = chart.blocks.starts[block]
    last = chart.blocks.starts[block + 1]
    inverse = _inverse_scale(chart.blocks, block, work)
    earlier = work.value[chart.couplings.earliest[block] : first]
    for factors in _coupling_of(chart, block):
        add_multiple(work.mean[first:last], dot(earlier, factors), factors[len(earlier) :])
    for j in range(np.uint64(first), np.uint64(last)):
        root = work.root[j] = 1 / math.sqrt(chart.known[j] + chart.rough[j] * inverse * inverse)
        work.mean[j] *= root * root
        work.value[j] = work.mean[j] + y[j] * root
    coordinates = work.value[first:last]
    log_jacobian = chart.blocks.deviations[block] * math.log(inverse)
    for i, row in enumerate(_basis_of(chart, block)):
        factor = inverse if i < chart.blocks.deviations[block] else 1.0
        point[chart.place[first + i]] = dot(row, coordinates) * factor
    for j in range(np.uint64(first), np.uint64(last)):
        log_jacobian += fast_log(work.root[j])
    return log_jacobian


@inlined
def _block_gradient(
    chart: Map, block: int, y: np.ndarray, work: _Work, point: np.ndarray, by_point: np.ndarray, by_value: np.ndarray
) -> None:
    """Add the gradient in a block's c, and in the scale and the earlier blocks that it follows, to ``by_value``."""
    blocks = chart.blocks
    first = blocks.starts[block]
    last = blocks.starts[block + 1]
    inverse = _inverse_scale(blocks, block, work)
    by_coordinate = by_value[first:last]
    by_mean = np.empty(last - first)
    by_scale = 0.0
    for i, row in enumerate(_basis_of(chart, block)):
        slope = by_point[chart.place[first + i]]
        if i < blocks.deviations[block]:
            by_scale -= (slope * point[chart.place[first + i]] + 1) * inverse
            slope *= inverse
        add_multiple(by_coordinate, slope, row)
    for j in range(np.uint64(first), np.uint64(last)):
        variance = work.root[j] ** 2
        by_scale += (
            (by_value[j] * (2 * work.mean[j] + y[j] * work.root[j]) + 1) * variance * chart.rough[j] * inverse**3
        )
    by_earlier = by_value[chart.couplings.earliest[block] : first]
    root = work.root[first:last]
    for j in range(len(root)):
        by_mean[j] = by_coordinate[j] * root[j] * root[j]
    for factors in _coupling_of(chart, block):
        add_multiple(by_earlier, dot(by_mean, factors[len(by_earlier) :]), factors)
    if blocks.deviations[block]:
        by_value[blocks.scale[block]] += by_scale


def _logp_callback(size: int, y: Any, gradient: Any, logp: Any, target: Any) -> int:
    slope = numba.carray(gradient, size)
    try:
        logp[0] = evaluate(numba.carray(y, size), numba.carray(target, 1, np.int64), np.empty(size), slope)
    except Exception:
        return FAILED
    return 0 if math.isfinite(logp[0] + slope.sum()) else _DIVERGED


def _expand_callback(size: int, expanded: int, y: Any, out: Any, target: Any) -> int:
    try:
        point = np.empty(size)
        evaluate(numba.carray(y, size), numba.carray(target, 1, np.int64), point, np.empty(0))
        values = values_at(point, _unpack(target).joint)
    except Exception:
        return FAILED
    for j, value in enumerate(values):
        out[j] = value
    return 0


@functools.cache
def callbacks() -> tuple[Any, Any]:
    """The two C functions that nutpie calls: the log density with its gradient, and the map to the parameters."""
    doubles = types.CPointer(types.double)
    size = types.uint64
    return (
        callback(_logp_callback, types.int64, size, doubles, doubles, doubles, types.voidptr),
        callback(_expand_callback, types.int64, size, size, doubles, doubles, types.voidptr),
    )


def compile_all() -> None:
    """Compile all that sampling calls, but for the likelihood and the priors, which it finds by their addresses."""
    packed = types.int64[::1]
    values_at.compile((VECTOR, packed))
    evaluate.compile((VECTOR, packed, VECTOR, VECTOR))
    callbacks()
