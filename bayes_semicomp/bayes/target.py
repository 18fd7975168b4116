"""The posterior in the sampler's coordinates, as compiled code.

The model's own coordinates are badly scaled: the data pin the smooth part of each baseline and leave the rough
part to the prior, and every hazard shifts with alpha. The sampler therefore moves in coordinates y in which
the posterior is near a standard normal. The map from y is exact and carries its Jacobian, so a poor map can
slow the sampler but cannot change the posterior. ``transport`` fits it.

A scale is knee x softplus(centre + spread x y). A block of hazard parameters is basis @ c, where each
c = (pull0 + pull1 s + pull2 s^2) / p + y / sqrt(p), with p = known + rough / walk_scale^2 and
s = sqrt(1 + alpha^2) - 1.
"""

import functools
import math
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ..compiled import disk_cache, inlined, kernel

# Rows of ``shape``, which has one column for each coordinate of y. The scales come last and use the first three.
KNOWN, ROUGH, PULL = 0, 1, 2
KNEE, CENTRE, SPREAD = 0, 1, 2
# Columns of ``blocks``. A block's first WALKS parameters are random-walk steps; a missing scale is -1.
FIRST, SIZE, WALKS, WALK_SCALE, FRAILTY_SCALE = range(5)

_VECTOR, _MATRIX = types.float64[::1], types.float64[:, ::1]
DENSITY_ARGUMENTS = (types.Tuple((_VECTOR, *[_MATRIX] * 6, _VECTOR, _VECTOR, types.int32[::1])),)
DENSITY_RESULT = types.UniTuple(_VECTOR, 1)


@intrinsic
def _call_density(_: Any, address: Any, arguments: Any) -> Any:
    """Call the compiled PyMC density by its address, which keeps the caller cacheable."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        convention = context.call_conv
        kind = convention.get_function_type(DENSITY_RESULT, DENSITY_ARGUMENTS)
        function = builder.inttoptr(values[0], kind.as_pointer())
        status, result = convention.call_function(builder, function, DENSITY_RESULT, DENSITY_ARGUMENTS, values[1:])
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return result

    return DENSITY_RESULT(types.int64, DENSITY_ARGUMENTS[0]), generate


@intrinsic
def _pointer(_: Any, address: Any) -> Any:
    return types.voidptr(types.int64), lambda context, builder, _, values: builder.inttoptr(
        values[0], cgutils.voidptr_t
    )


@inlined
def _vector(directory: np.ndarray, row: int, dtype: Any) -> np.ndarray:
    return numba.carray(_pointer(directory[row, 0]), directory[row, 1], dtype)


@inlined
def _matrix(directory: np.ndarray, row: int, dtype: Any) -> np.ndarray:
    return numba.carray(_pointer(directory[row, 0]), (directory[row, 1], directory[row, 2]), dtype)


def make_directory(address: int, arrays: tuple[np.ndarray, ...]) -> np.ndarray:
    """The density's address, then the address and shape of each of its nine arrays and of the map's four."""
    rows = [(array.ctypes.data, len(array), array.shape[-1]) for array in arrays]
    return np.array([(address, 0, 0), *rows], dtype=np.int64)


@kernel
def model_density(point: np.ndarray, directory: np.ndarray) -> np.ndarray:
    """The PyMC model's log density at a flat parameter vector, followed by its gradient."""
    d, real = directory, np.float64
    matrices = (_matrix(d, 1, real), _matrix(d, 2, real), _matrix(d, 3, real))
    priors = (_matrix(d, 4, real), _matrix(d, 5, real), _matrix(d, 6, real))
    episodes = (_vector(d, 7, real), _vector(d, 8, real), _vector(d, 9, np.int32))
    return _call_density(d[0, 0], (point,) + matrices + priors + episodes)[0]  # noqa: RUF005


@kernel
def evaluate(y: np.ndarray, directory: np.ndarray, point: np.ndarray, gradient: np.ndarray) -> float:
    """Map ``y`` to ``point``. Unless ``gradient`` is empty, fill it and return the log density of ``y``.

    No vectorised loop here both stores and sums. Such a loop falls back to scalar code at some memory addresses,
    which changes the rounding, and then a seed no longer reproduces the draws.
    """
    blocks, place = _matrix(directory, 10, np.int64), _vector(directory, 11, np.int64)
    shape, bases = _matrix(directory, 12, np.float64), _vector(directory, 13, np.float64)
    first_scale = blocks[-1, FIRST] + blocks[-1, SIZE]
    work = np.zeros((4, len(y)))
    value, root, mean, slope = work[0], work[1], work[2], work[3]

    log_jacobian = 0.0
    for j in range(first_scale, len(y)):
        inner = shape[CENTRE, j] + shape[SPREAD, j] * y[j]
        softplus = max(inner, 0.0) + math.log1p(math.exp(-abs(inner)))
        value[j] = shape[KNEE, j] * softplus
        root[j] = math.exp(inner - softplus)  # the softplus's derivative
        point[place[j]] = math.log(value[j])
        log_jacobian += inner - softplus - math.log(softplus)

    offset = 0
    for b in range(len(blocks)):
        first, size, walks = blocks[b, FIRST], blocks[b, SIZE], blocks[b, WALKS]
        inverse = 1 / value[blocks[b, WALK_SCALE]] if walks else 1.0
        s = math.sqrt(1 + value[blocks[b, FRAILTY_SCALE]] ** 2) - 1 if blocks[b, FRAILTY_SCALE] >= 0 else 0.0
        for j in range(np.uint64(first), np.uint64(first + size)):
            root[j] = 1 / math.sqrt(shape[KNOWN, j] + shape[ROUGH, j] * inverse * inverse)
            mean[j] = (shape[PULL, j] + s * (shape[PULL + 1, j] + s * shape[PULL + 2, j])) * root[j] * root[j]
            value[j] = mean[j] + y[j] * root[j]
        own = value[first : first + size]
        for i in range(size):
            row, total = bases[offset + i * size : offset + (i + 1) * size], 0.0
            for j in range(size):
                total += row[j] * own[j]
            point[place[first + i]] = total * inverse if i < walks else total
            log_jacobian += math.log(root[first + i] * inverse if i < walks else root[first + i])
        offset += size * size
    if len(gradient) == 0:
        return 0.0

    density = model_density(point, directory)
    offset = 0
    for b in range(len(blocks)):
        first, size, walks = blocks[b, FIRST], blocks[b, SIZE], blocks[b, WALKS]
        inverse = 1 / value[blocks[b, WALK_SCALE]] if walks else 1.0
        alpha = value[blocks[b, FRAILTY_SCALE]] if blocks[b, FRAILTY_SCALE] >= 0 else 0.0
        s = math.sqrt(1 + alpha**2) - 1
        own, by_walk, by_s = slope[first : first + size], 0.0, 0.0
        for i in range(size):
            row, pull = bases[offset + i * size : offset + (i + 1) * size], density[1 + place[first + i]]
            if i < walks:
                by_walk -= (pull * point[place[first + i]] + 1) * inverse
                pull *= inverse
            for j in range(size):
                own[j] += row[j] * pull
        offset += size * size
        for j in range(np.uint64(first), np.uint64(first + size)):
            variance = root[j] * root[j]
            by_walk += (slope[j] * (2 * mean[j] + y[j] * root[j]) + 1) * variance * shape[ROUGH, j] * inverse**3
            by_s += slope[j] * (shape[PULL + 1, j] + 2 * s * shape[PULL + 2, j]) * variance
        if walks:
            slope[blocks[b, WALK_SCALE]] += by_walk
        if blocks[b, FRAILTY_SCALE] >= 0:
            slope[blocks[b, FRAILTY_SCALE]] += by_s * alpha / (s + 1)
    for j in range(first_scale):
        gradient[j] = slope[j] * root[j]
    for j in range(first_scale, len(y)):
        by_scale = slope[j] + (density[1 + place[j]] - 1) / value[j]
        gradient[j] = shape[SPREAD, j] * (by_scale * shape[KNEE, j] * root[j] + 1 - root[j])
    return density[0] + log_jacobian


def _logp_callback(size: int, y: Any, gradient: Any, logp: Any, directory: Any) -> int:
    slope = numba.carray(gradient, size)
    logp[0] = evaluate(numba.carray(y, size), numba.carray(directory, (14, 3), np.int64), np.empty(size), slope)
    return 0 if math.isfinite(logp[0] + slope.sum()) else 3  # nutpie treats 3 as a divergence


def _expand_callback(size: int, expanded: int, y: Any, point: Any, directory: Any) -> int:
    evaluate(numba.carray(y, size), numba.carray(directory, (14, 3), np.int64), numba.carray(point, size), np.empty(0))
    return 0


@functools.cache
def callbacks() -> tuple[Any, Any]:
    """The two C functions that nutpie calls: the log density with its gradient, and the map to the model."""
    doubles, size = types.CPointer(types.double), types.uint64
    with disk_cache(_logp_callback) as cached:
        return (
            numba.cfunc(types.int64(size, doubles, doubles, doubles, types.voidptr), cache=cached)(_logp_callback),
            numba.cfunc(types.int64(size, size, doubles, doubles, types.voidptr), cache=cached)(_expand_callback),
        )
