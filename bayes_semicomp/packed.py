"""A named tuple of arrays as one array of integers, and back again inside compiled code.

nutpie hands a callback one pointer, and a PyTensor operation takes plain arrays. Packed, a kernel's data can pass
through either, or to another process, and still be read by name. Fields are annotated with the types below.
"""

import functools
import typing
from collections.abc import Iterator
from typing import Annotated, Any

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic
from numba.np.numpy_support import as_dtype

Reals = Annotated[np.ndarray, types.float64[::1]]
RealMatrix = Annotated[np.ndarray, types.float64[:, ::1]]
Integers = Annotated[np.ndarray, types.int64[::1]]
Indices = Annotated[np.ndarray, types.uint32[::1]]
"""Unsigned, so that compiled code need not test whether an index counts from the end."""
Count = Annotated[int, types.int64]
Real = Annotated[float, types.float64]

_OFFSET, _ROWS, _COLUMNS = range(3)
_ENTRY = 3
"""The words that the header holds for each field."""


@functools.cache
def _numba_type(kind: Any) -> Any:
    if typing.get_origin(kind) is Annotated:
        return kind.__metadata__[0]
    fields = typing.get_type_hints(kind, include_extras=True).values()
    return types.BaseTuple.from_types([_numba_type(field) for field in fields], kind)


def _leaves(value: Any, kind: Any) -> Iterator[np.ndarray]:
    if isinstance(kind, types.BaseTuple):
        for field, field_kind in zip(value, kind, strict=True):
            yield from _leaves(field, field_kind)
    else:
        yield np.ascontiguousarray(value, as_dtype(getattr(kind, "dtype", kind)))


def pack(record: tuple) -> np.ndarray:
    """A header with each field's offset and shape, and then the fields."""
    leaves = list(_leaves(record, _numba_type(type(record))))
    starts = np.cumsum([_ENTRY * len(leaves), *(-(-leaf.nbytes // 8) for leaf in leaves)])
    packed = np.zeros(starts[-1], dtype=np.int64)
    for place, (leaf, start) in enumerate(zip(leaves, starts, strict=False)):
        packed[_ENTRY * place : _ENTRY * (place + 1)] = start, len(leaf), leaf.shape[-1]
        packed[start:].view(np.uint8)[: leaf.nbytes] = leaf.reshape(-1).view(np.uint8)
    return packed


def unpacker(kind: type) -> Any:
    """A function for kernels, from the address of a packed record to the record. Its arrays are views."""
    record_type = _numba_type(kind)

    @intrinsic
    def unpack(_: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return _Reader(context, builder, arguments[0], address).read(record_type)

        return record_type(address), generate

    return unpack


class _Reader:
    """Generates the code that reads a packed record, field by field."""

    def __init__(self, context: Any, builder: Any, address: Any, address_type: Any) -> None:
        self.context = context
        self.builder = builder
        cast = builder.inttoptr if isinstance(address_type, types.Integer) else builder.bitcast
        self.words = cast(address, context.get_value_type(types.CPointer(types.int64)))
        self.leaves = 0

    def read(self, kind: Any) -> Any:
        if isinstance(kind, types.BaseTuple):
            return self.context.make_tuple(self.builder, kind, [self.read(field) for field in kind])
        offset, rows, columns = (self._header(part) for part in (_OFFSET, _ROWS, _COLUMNS))
        self.leaves += 1
        pointer_type = types.CPointer(getattr(kind, "dtype", kind))
        pointer = self.builder.bitcast(
            self.builder.gep(self.words, [offset]), self.context.get_value_type(pointer_type)
        )
        if not isinstance(kind, types.Array):
            return self.builder.load(pointer)
        signature = kind(pointer_type, types.int64, types.int64)
        view = _as_vector if kind.ndim == 1 else _as_matrix
        return self.context.compile_internal(self.builder, view, signature, [pointer, rows, columns])

    def _header(self, part: int) -> Any:
        place = self.context.get_constant(types.int64, _ENTRY * self.leaves + part)
        return self.builder.load(self.builder.gep(self.words, [place]))


def _as_vector(pointer: Any, rows: int, _: int) -> np.ndarray:
    return numba.carray(pointer, rows)


def _as_matrix(pointer: Any, rows: int, columns: int) -> np.ndarray:
    return numba.carray(pointer, (rows, columns))
