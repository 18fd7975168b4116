"""The likelihood kernel as a PyTensor operation, with its gradient."""

import zlib
from pathlib import Path
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_type
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

from ..caches import source_digest
from ..likelihood import kernel
from ..likelihood.kernel import log_likelihood

# PyTensor runs its cached code until this number changes.
_CACHE_VERSION = zlib.crc32(Path(__file__).read_bytes() + source_digest(Path(kernel.__file__).parent).encode())


def _forward(log_rate: Any, coefficient: Any, scale: Any, record: Any, reals: Any, integers: Any) -> Any:
    return log_likelihood(
        log_rate.copy(), coefficient.copy(), scale.copy(), np.ones(len(record)),
        np.ascontiguousarray(reals), np.ascontiguousarray(integers),
    )  # fmt: skip


def _backward(
    log_rate: Any, coefficient: Any, scale: Any, weight: Any, reals: Any, integers: Any, a: Any, b: Any, c: Any
) -> Any:
    for value in weight:
        if value != 1.0:
            return log_likelihood(
                log_rate.copy(), coefficient.copy(), scale.copy(), weight.copy(),
                np.ascontiguousarray(reals), np.ascontiguousarray(integers),
            )[1:]  # fmt: skip
    return a.copy(), b.copy(), c.copy()


class _KernelOp(Op):
    __props__ = ()
    function: Any
    outputs: int

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, [pt.as_tensor(value) for value in inputs], [pt.dvector() for _ in range(self.outputs)])

    def perform(self, node: Apply, inputs: list[np.ndarray], storage: list[list]) -> None:
        for cell, value in zip(storage, self.function(*inputs), strict=True):
            cell[0] = value


class LogLikelihood(_KernelOp):
    """Each subject's log-likelihood, and the gradient of their sum, which the same pass yields."""

    function, outputs = staticmethod(_forward), 4

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[index < 3, False, False, False] for index in range(len(node.inputs))]

    def infer_shape(self, *arguments: Any) -> list:
        shapes = arguments[-1]
        return [shapes[3], *shapes[:3]]

    def pullback(self, inputs: list, outputs: list, cotangents: list) -> list:
        gradients = _Gradient()(*inputs[:3], cotangents[0], *inputs[4:], *outputs[1:])
        return [*gradients, *(disconnected_type() for _ in inputs[3:])]


class _Gradient(_KernelOp):
    """The gradient of a weighted sum. For a plain sum it passes on what the forward pass found."""

    function, outputs = staticmethod(_backward), 3

    def infer_shape(self, *arguments: Any) -> list:
        return list(arguments[-1][:3])


@register_funcify_default_op_cache_key(_KernelOp)
def _compile(op: _KernelOp, node: Apply, **_: Any) -> tuple[Any, int]:
    return numba_njit(op.function), _CACHE_VERSION
