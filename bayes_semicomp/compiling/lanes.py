"""Arithmetic on a whole row of numbers at once, in the processor's vector registers.

A loop over a short row spends longer on its checks than on its work. A function marked ``@on_lanes`` has no loop: it
runs while numba compiles its caller, and each operator in it emits one instruction on the whole row.
"""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from .kernels import call_llvm, emit_exp

ROW_BYTES = 256
"""A row holds 32 numbers in double precision, or 64 in single."""


@dataclass(frozen=True)
class Lanes:
    """A row's numbers, as compiled code will hold them."""

    builder: Any
    code: Any

    @property
    def single(self) -> bool:
        return isinstance(self.code.type.element, ir.FloatType)

    def _with(self, operation: str, other: "Lanes | float") -> "Lanes":
        return Lanes(self.builder, getattr(self.builder, operation)(self.code, self._code(other), flags=["contract"]))

    def _code(self, other: "Lanes | float") -> Any:
        return other.code if isinstance(other, Lanes) else self.code.type(float(other))

    def __add__(self, other: "Lanes | float") -> "Lanes":
        return self._with("fadd", other)

    def __sub__(self, other: "Lanes | float") -> "Lanes":
        return self._with("fsub", other)

    def __mul__(self, other: "Lanes | float") -> "Lanes":
        return self._with("fmul", other)

    def __truediv__(self, other: "Lanes | float") -> "Lanes":
        return self._with("fdiv", other)

    def inverse(self) -> "Lanes":
        return Lanes(self.builder, self._code(1.0)) / self

    def at_most(self, limit: float) -> "Lanes":
        above = self.builder.fcmp_ordered(">", self.code, self._code(limit))
        return Lanes(self.builder, self.builder.select(above, self._code(limit), self.code))

    def exp(self) -> "Lanes":
        """As ``fast_exp``, for values that are known to lie in its range."""
        return Lanes(self.builder, emit_exp(self.builder, self.code))

    def sum(self) -> Any:
        """Their sum, as a double."""
        element = self.code.type.element
        total = call_llvm(self.builder, "vector.reduce.fadd", element, [element(0.0), self.code], flags=["reassoc"])
        return self.builder.fpext(total, ir.DoubleType()) if self.single else total


@dataclass(frozen=True)
class Row:
    """An array of exactly ``ROW_BYTES``, contiguous."""

    builder: Any
    pointer: Any

    def read(self) -> Lanes:
        return Lanes(self.builder, self.builder.load(self.pointer, align=4))

    def write(self, value: Lanes) -> None:
        self.builder.store(value.code, self.pointer, align=4)


def on_lanes(function: Callable[..., Any]) -> Any:
    """For kernels to call. An array reaches ``function`` as a ``Row``, and a number as ``Lanes`` that all hold it.

    The first argument is a row, and sets the precision.
    """
    gives_sum = function.__annotations__["return"] is not None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(signature.args, values, strict=True)
        result = function(*(_argument(context, builder, signature.args[0].dtype, kind, value) for kind, value in pairs))
        return result if gives_sum else context.get_dummy_value()

    def typed(_: Any, *kinds: Any) -> Any:
        return (types.float64 if gives_sum else types.none)(*kinds), generate

    parameters = inspect.signature(function).parameters.values()
    first = inspect.Parameter("_", inspect.Parameter.POSITIONAL_OR_KEYWORD)
    typed.__signature__ = inspect.Signature([first, *parameters])  # type: ignore[attr-defined]
    typed.__name__ = function.__name__
    return intrinsic(typed)


def _argument(context: Any, builder: Any, dtype: Any, kind: Any, value: Any) -> Row | Lanes:
    vector = ir.VectorType(context.get_value_type(dtype), 8 * ROW_BYTES // dtype.bitwidth)
    if isinstance(kind, types.Array):
        assert (kind.dtype, kind.ndim, kind.layout) == (dtype, 1, "C")
        return Row(
            builder, builder.bitcast(context.make_array(kind)(context, builder, value).data, vector.as_pointer())
        )
    one = builder.insert_element(vector(None), context.cast(builder, value, kind, dtype), ir.IntType(32)(0))
    return Lanes(builder, builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), vector.count)(None)))
