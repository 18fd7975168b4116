"""A named tuple of arrays as one array of integers, and back again inside compiled code.

nutpie hands a callback one pointer, and a PyTensor operation takes plain arrays. Packed, a kernel's data can pass
through either, or to another process, and still be read by name. Fields are annotated with the types below.
"""

import functools
import typing
from collections.abc import Iterator
from typing import Annotated, Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model
from numba.np.numpy_support import as_dtype

Reals = Annotated[np.ndarray, types.float64[::1]]
RealMatrix = Annotated[np.ndarray, types.float64[:, ::1]]
Singles = Annotated[np.ndarray, types.float32[::1]]
Integers = Annotated[np.ndarray, types.int64[::1]]
Indices = Annotated[np.ndarray, types.uint32[::1]]
"""Unsigned, so that compiled code need not test whether an index counts from the end."""
Count = Annotated[int, types.int64]
Real = Annotated[float, types.float64]

_ENTRY = 3
"""The words that the header holds for each field: its offset, its rows and its columns."""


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
    record = _Record(_numba_type(kind), 0)

    @intrinsic
    def unpack(_: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            cast = builder.inttoptr if isinstance(address, types.Integer) else builder.bitcast
            return cast(arguments[0], context.get_value_type(record))

        return record(address), generate

    return unpack


class _Record(types.Type):
    """A packed record, or one inside it whose entries start at ``first`` in the header.

    In compiled code it is one pointer. A tuple of all its arrays would take several times as long to compile.
    """

    def __init__(self, fields: Any, first: int) -> None:
        self.fields = fields
        self.first = first
        super().__init__(f"Packed{fields.instance_class.__name__}{first}")

    @property
    def key(self) -> tuple[Any, int]:
        return self.fields, self.first

    def field(self, name: str) -> tuple[Any, int]:
        """A field's type, and its first entry."""
        place = self.fields.fields.index(name)
        entry = self.first + sum(_entries(self.fields[before]) for before in range(place))
        kind = self.fields[place]
        return _Record(kind, entry) if isinstance(kind, types.BaseTuple) else kind, entry


def _entries(kind: Any) -> int:
    return sum(map(_entries, kind)) if isinstance(kind, types.BaseTuple) else 1


register_model(_Record)(models.OpaqueModel)


@infer_getattr
class _FieldTypes(AttributeTemplate):
    key = _Record

    def generic_resolve(self, record: _Record, name: str) -> Any:
        return record.field(name)[0] if name in record.fields.fields else None


@lower_getattr_generic(_Record)
def _read_field(context: Any, builder: Any, record: _Record, address: Any, name: str) -> Any:
    """Generates the code that reads a field."""
    kind, entry = record.field(name)
    if isinstance(kind, _Record):
        return address
    words = builder.bitcast(address, context.get_value_type(types.CPointer(types.int64)))
    offset, *shape = (
        _load_constant(builder, builder.gep(words, [context.get_constant(types.int64, _ENTRY * entry + part)]))
        for part in range(_ENTRY)
    )
    element = getattr(kind, "dtype", kind)
    pointer = builder.bitcast(builder.gep(words, [offset]), context.get_value_type(types.CPointer(element)))
    if not isinstance(kind, types.Array):
        return _load_constant(builder, pointer)
    size = context.get_constant(types.int64, element.bitwidth // 8)
    strides = [builder.mul(shape[-1], size), size][-kind.ndim :]
    members = {
        "nitems": builder.mul(*shape) if kind.ndim == 2 else shape[0],
        "itemsize": size,
        "data": pointer,
        "shape": cgutils.pack_array(builder, shape[: kind.ndim]),
        "strides": cgutils.pack_array(builder, strides),
    }
    view = cgutils.get_null_value(context.get_value_type(kind))
    for member, value in members.items():
        view = context.data_model_manager[kind].set(builder, view, value, member)
    return view


def _load_constant(builder: Any, pointer: Any) -> Any:
    """A load that LLVM may move out of any loop, since nothing writes to a packed record."""
    value = builder.load(pointer)
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value
