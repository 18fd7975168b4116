"""PyMC's log density of each family of priors, compiled for the sampler.

The parameters and the number of elements are inputs, so a family is compiled once and then read from the disk cache.
"""

import functools
import warnings
from typing import Any

import numba
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph import rewrite_graph

from ...compiling.addresses import PRIOR_ARGUMENTS, PRIOR_RESULT, address_in_memory
from ...errors import FitError
from ...priors.families import Family
from . import density


@functools.cache
def _compiled(family: Family, parameters: int, *, cached: bool) -> Any:
    """From the values and their parameters, to the summed log density followed by its gradient.

    ``cached`` says whether PyTensor's disk cache is on. Only then does it pack the inputs into one tuple itself.
    """
    value = pt.dvector("value")
    arguments = pt.dvector("arguments")
    rows = [arguments[row * value.shape[0] : (row + 1) * value.shape[0]] for row in range(parameters)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        logp = pm.logp(family.to_pymc(*rows), value).sum()
    logp = rewrite_graph(logp, include=["canonicalize", "stabilize", "local_remove_check_parameter"])
    joined = pt.concatenate([logp[None], pt.grad(logp, value, disconnected_inputs="ignore")])
    function = pytensor.function([value, arguments], [joined], mode="NUMBA", on_unused_input="ignore").vm.jit_fn
    return function if cached else numba.njit(lambda *inputs: function(*inputs))


def address_of(family: Family, value: np.ndarray, parameters: np.ndarray) -> int:
    """Where the family's compiled density lies in memory.

    numba does not document how a function is called by its address, so that is compared with an ordinary call.
    """
    arguments = (np.array(value, dtype=float), parameters.flatten())
    try:
        function = _compiled(family, len(parameters), cached=True)
        (ordinary,) = function(*arguments)
    except Exception:  # PyTensor's cache may be damaged or its disk full. Any other fault comes again.
        with pytensor.config.change_flags(numba__cache=False):
            function = _compiled(family, len(parameters), cached=False)
            (ordinary,) = function(*arguments)
    address = address_in_memory(function, PRIOR_ARGUMENTS, PRIOR_RESULT)
    if address is not None and np.array_equal(density.prior_at(address, *arguments), ordinary, equal_nan=True):
        return address
    raise FitError(
        "This version of numba or PyTensor calls compiled code in a way that is not supported. "
        "Install the versions in the project's constraints.txt."
    )
