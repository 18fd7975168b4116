"""The likelihood kernel as a PyTensor operation, with its gradient."""

import zlib
from pathlib import Path
from typing import Any

import llvmlite.binding
import numpy as np
import pytensor.tensor as pt
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload
from pytensor.gradient import disconnected_type
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

from ...compiling.addresses import call_likelihood
from ...compiling.caches import source_digest
from ...likelihood.kernel import log_likelihood
from ..sampler.packing import likelihood_address

# PyTensor runs its cached code until this number changes.
_CACHE_VERSION = zlib.crc32(Path(__file__).read_bytes() + source_digest(Path(__file__).parents[1] / "sampler").encode())
_SYMBOL = "bayes_semicomp_log_likelihood"
_PARAMETERS = 3
"""The first inputs are the log rates, the coefficients and the free frailty scales."""


def _name_the_kernel() -> None:
    """PyTensor's code finds the kernel under a name. Given the kernel itself, it would compile it many times over."""
    llvmlite.binding.add_symbol(_SYMBOL, likelihood_address())


@intrinsic
def _named_address(_: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        function = cgutils.get_or_insert_function(builder.module, ir.FunctionType(ir.VoidType(), []), _SYMBOL)
        return builder.ptrtoint(function, ir.IntType(64))

    _name_the_kernel()
    return types.int64(), generate


def _kernel(log_rate: Any, coefficient: Any, scale: Any, weight: Any, packed: Any) -> Any:
    return log_likelihood(
        log_rate.copy(), coefficient.copy(), scale.copy(), weight.copy(), np.require(packed, requirements=["C", "W"])
    )


@overload(_kernel)
def _kernel_when_compiled(log_rate: Any, coefficient: Any, scale: Any, weight: Any, packed: Any) -> Any:
    def kernel(log_rate: Any, coefficient: Any, scale: Any, weight: Any, packed: Any) -> Any:
        parameters = (log_rate.copy(), coefficient.copy(), scale.copy())
        return call_likelihood(_named_address(), (*parameters, weight.copy(), np.ascontiguousarray(packed)))

    return kernel


def _forward(log_rate: Any, coefficient: Any, scale: Any, weight: Any, packed: Any) -> Any:
    return _kernel(log_rate, coefficient, scale, weight, packed)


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
            return _kernel(log_rate, coefficient, scale, weight, packed)[1:]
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
    _name_the_kernel()
    return numba_njit(op.function), _CACHE_VERSION
