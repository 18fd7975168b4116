"""Compilation with numba: a disk cache that cannot go stale, and an exponential and a logarithm that vectorise."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.core.ccallback import CFunc
from numba.extending import intrinsic

from .linking import HelperCompiler, KernelCompiler
from .storing import keep_on_disk

_FAST_MATH = {"contract", "reassoc", "nsz", "arcp"}
_LOG_2 = 0.6931471805599453
_ROOT_HALF_BITS = int(np.sqrt(0.5).view(np.int64))


def awaits_compiling(function: Any) -> bool:
    """Whether a kernel has a place on disk, and is neither there nor in memory."""
    folder = function.stats.cache_path
    return folder is not None and not function.overloads and not any(Path(folder).glob(f"*.{function.__name__}-*"))


def _compiler(*, entry_point: bool, **options: Any) -> Callable[[Callable[..., Any]], Any]:
    options |= {"fastmath": _FAST_MATH, "error_model": "numpy", "no_cfunc_wrapper": True}

    def compile_later(function: Callable[..., Any]) -> Any:
        if not entry_point:
            return numba.njit(no_cpython_wrapper=True, pipeline_class=HelperCompiler, **options)(function)
        return keep_on_disk(numba.njit(nogil=True, pipeline_class=KernelCompiler, **options)(function), function)

    return compile_later


def callback(function: Callable[..., Any], result: Any, *arguments: Any) -> Any:
    """The function compiled now, or read from the cache, for C code to call."""
    compiled = keep_on_disk(CFunc(function, (arguments, result), {}, {}, KernelCompiler), function)
    compiled.compile()
    return compiled


kernel = _compiler(entry_point=True)
"""Compile on first use, release the GIL and cache on disk if possible."""
inlined = _compiler(entry_point=False, forceinline=True)
"""Compile a helper into each place that calls it."""
called = _compiler(entry_point=False)
"""Compile a large helper once for each kernel that calls it."""
kernel_in_place = _compiler(entry_point=True, _nrt=False)
inlined_in_place = _compiler(entry_point=False, forceinline=True, _nrt=False)
"""The same two for code that allocates nothing. It counts no references, so passing arrays around is free."""
pasted = _compiler(entry_point=False, forceinline=True, inline="always")
"""Paste a helper into its caller before compiling. Only so can a helper of such code return a view."""


class _Format(NamedTuple):
    """A kind of floating-point number, and the order of the series that gives its exponential in full."""

    bits: int
    fraction_bits: int
    order: int


def _format_of(kind: Any) -> _Format:
    single = isinstance(getattr(kind, "element", kind), ir.FloatType)
    return _Format(32, 23, 7) if single else _Format(64, 52, 11)


def call_llvm(builder: Any, name: str, result: Any, arguments: list[Any], flags: Sequence[str] = ()) -> Any:
    """Emit a call of one of LLVM's own functions, on floating-point numbers or on vectors of them."""
    last = arguments[-1].type
    suffix = (f"v{last.count}" if isinstance(last, ir.VectorType) else "") + f"f{_format_of(last).bits}"
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.{suffix}")
    return builder.call(function, arguments, fastmath=flags)


def emit_exp(builder: Any, x: Any) -> Any:
    """Emit the exponential of a number, or of a vector of them, that neither overflows nor underflows."""
    real = x.type
    bits, fraction_bits, order = _format_of(real)
    whole = ir.VectorType(ir.IntType(bits), real.count) if isinstance(real, ir.VectorType) else ir.IntType(bits)
    # With k = round(x / log 2), exp(x) = 2**k exp(rest). Adding 1.5 * 2**fraction_bits puts k in the low bits.
    k = call_llvm(builder, "rint", real, [builder.fmul(x, real(1 / _LOG_2))])
    shifted = builder.fadd(k, real(1.5 * 2**fraction_bits))
    rest = call_llvm(builder, "fmuladd", real, [k, real(-_LOG_2), x])
    series = real(1 / math.factorial(order))
    for power in reversed(range(order)):
        series = call_llvm(builder, "fmuladd", real, [series, rest, real(1 / math.factorial(power))])
    exponent = builder.shl(builder.bitcast(shifted, whole), whole(fraction_bits))
    return builder.bitcast(builder.add(builder.bitcast(series, whole), exponent), real)


@intrinsic
def fast_exp(_: Any, value: Any) -> Any:
    """exp(x) for x in [-600, 600] (clamped outside) to 1e-13, free of the library call that blocks SIMD."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        real = ir.DoubleType()
        x = arguments[0]
        x = builder.select(builder.fcmp_ordered("<", x, real(-600.0)), real(-600.0), x)
        return emit_exp(builder, builder.select(builder.fcmp_ordered(">", x, real(600.0)), real(600.0), x))

    return numba.float64(numba.float64), generate


@intrinsic
def _split(_: Any, value: Any) -> Any:
    """k and m with value = 2**k m, and m within a factor of the root of 2 from 1."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        whole = ir.IntType(64)
        bits = builder.bitcast(arguments[0], whole)
        k = builder.ashr(builder.sub(bits, whole(_ROOT_HALF_BITS)), whole(52))
        m = builder.bitcast(builder.sub(bits, builder.shl(k, whole(52))), ir.DoubleType())
        power = builder.sitofp(builder.trunc(k, ir.IntType(32)), ir.DoubleType())
        return context.make_tuple(builder, signature.return_type, [power, m])

    return numba.types.UniTuple(numba.float64, 2)(numba.float64), generate


@inlined
def fast_log(value: float) -> float:
    """log(x) for finite x from 1e-300 on, to rounding error, by the series of artanh."""
    k, m = _split(value)
    s = (m - 1) / (m + 1)
    square = s * s
    series = 0.0
    for term in range(10):
        series = series * square + 1 / (19 - 2 * term)
    return k * _LOG_2 + 2 * s * series


@inlined
def exp_of(values: np.ndarray) -> np.ndarray:
    """``fast_exp`` of each value."""
    out = np.empty(len(values))
    for place in range(len(values)):
        out[place] = fast_exp(values[place])
    return out
