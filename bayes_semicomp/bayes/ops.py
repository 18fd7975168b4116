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
_PARAMETERS = 3
"""The first inputs are the log rates, the coefficients and the free frailty scales."""


def _forward(log_rate: Any, coefficient: Any, scale: Any, weight: Any, packed: Any) -> Any:
    return log_likelihood(
        log_rate.copy(), coefficient.copy(), scale.copy(), weight.copy(), np.ascontiguousarray(packed)
    )


def _backward(
    log_rate: Any,
    coefficient: Any,
    scale: Any,
    weight: Any,
    packed: Any,
    by_rate: Any,
    by_coefficient: Any,
    by_scale: Any,
) -> Any:
    for value in weight:
        if value != 1.0:
            data = np.ascontiguousarray(packed)
            return log_likelihood(log_rate.copy(), coefficient.copy(), scale.copy(), weight.copy(), data)[1:]
    return by_rate.copy(), by_coefficient.copy(), by_scale.copy()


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
    """Each subject's log-likelihood, and the gradient of their sum, which the same pass yields.

    After the parameters it takes a 1 for each subject, and the packed data.
    """

    function = staticmethod(_forward)
    outputs = 1 + _PARAMETERS

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[index < _PARAMETERS, *[False] * _PARAMETERS] for index in range(len(node.inputs))]

    def infer_shape(self, *arguments: Any) -> list:
        shapes = arguments[-1]
        return [shapes[_PARAMETERS], *shapes[:_PARAMETERS]]

    def pullback(self, inputs: list, outputs: list, cotangents: list) -> list:
        gradients = _Gradient()(*inputs[:_PARAMETERS], cotangents[0], inputs[-1], *outputs[1:])
        return [*gradients, *(disconnected_type() for _ in inputs[_PARAMETERS:])]


class _Gradient(_KernelOp):
    """The gradient of a weighted sum. For a plain sum it passes on what the forward pass found."""

    function = staticmethod(_backward)
    outputs = _PARAMETERS

    def infer_shape(self, *arguments: Any) -> list:
        return list(arguments[-1][:_PARAMETERS])


@register_funcify_default_op_cache_key(_KernelOp)
def _compile(op: _KernelOp, node: Apply, **_: Any) -> tuple[Any, int]:
    return numba_njit(op.function), _CACHE_VERSION
