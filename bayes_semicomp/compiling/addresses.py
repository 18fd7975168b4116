"""Calling compiled code by its address. The caller stays cacheable, and does not compile that code once more."""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

VECTOR = types.float64[::1]
PRIOR_ARGUMENTS = (types.UniTuple(VECTOR, 2),)
PRIOR_RESULT = types.UniTuple(VECTOR, 1)
LIKELIHOOD_ARGUMENTS = (VECTOR, VECTOR, VECTOR, VECTOR, types.int64[::1])
LIKELIHOOD_RESULT = types.UniTuple(VECTOR, 4)


def _caller(result: Any, arguments: tuple[Any, ...]) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        convention = context.call_conv
        function = builder.inttoptr(values[0], convention.get_function_type(result, arguments).as_pointer())
        given = cgutils.unpack_tuple(builder, values[1])
        status, returned = convention.call_function(builder, function, result, arguments, given)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return returned

    @intrinsic
    def call(_: Any, address: Any, given: Any) -> Any:
        return result(types.int64, types.Tuple(arguments)), generate

    return call


call_prior = _caller(PRIOR_RESULT, PRIOR_ARGUMENTS)
call_likelihood = _caller(LIKELIHOOD_RESULT, (*LIKELIHOOD_ARGUMENTS[:-1], types.int64[::1].copy(readonly=True)))


def address_in_memory(function: Any, arguments: tuple[Any, ...], result: Any) -> int | None:
    """Where a function lies, if it has been compiled for these types."""
    compiled = function.overloads.get(arguments)
    if compiled is None or compiled.signature.return_type != result:
        return None
    return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
