"""From the parameters to the likelihood's arguments, as a list of operations that compiled code can differentiate.

This is reverse-mode differentiation of a Wengert list (Griewank and Walther, "Evaluating Derivatives", 2008). A *slot*
is a place in one working vector, which holds the parameters, then the arguments, then any intermediate results.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...compiling.kernels import inlined
from ...compiling.packed import Count, Indices, Reals


class Products(NamedTuple):
    """Each sets its ``target`` slot to the product of two others."""

    target: Indices
    left: Indices
    right: Indices


class Additions(NamedTuple):
    """Each adds a multiple of its ``source`` slot to its ``target``."""

    target: Indices
    source: Indices
    weight: Reals


class Tape(NamedTuple):
    """The products run first, and then the additions, each in order."""

    slots: Count
    products: Products
    additions: Additions


class Recorder:
    """Writes a tape, whose first slots are ``taken``."""

    def __init__(self, taken: int) -> None:
        self._slots = taken
        self._products = [Products(*np.empty((3, 0)))]
        self._additions = [Additions(*np.empty((3, 0)))]

    def new_slots(self, count: int) -> np.ndarray:
        self._slots += count
        return np.arange(self._slots - count, self._slots)

    def multiply(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """The slots of the products."""
        self._products.append(Products(self.new_slots(len(left)), left, right))
        return self._products[-1].target

    def add(self, target: np.ndarray, source: np.ndarray, matrix: sparse.sparray | None = None) -> None:
        """Add the ``source`` slots to the ``target`` slots, through a (target, source) matrix if there is one."""
        entries = sparse.coo_array(sparse.eye_array(len(source)) if matrix is None else matrix)
        self._additions.append(Additions(target[entries.row], source[entries.col], entries.data))

    def finish(self) -> Tape:
        products = Products(*map(np.concatenate, zip(*self._products, strict=True)))
        additions = Additions(*map(np.concatenate, zip(*self._additions, strict=True)))
        return Tape(self._slots, products, additions)


@inlined
def run_forward(tape: Tape, work: np.ndarray) -> None:
    """Fill in the slots that follow from the parameters."""
    products = tape.products
    additions = tape.additions
    for j in range(len(products.target)):
        work[products.target[j]] = work[products.left[j]] * work[products.right[j]]
    for j in range(len(additions.target)):
        work[additions.target[j]] += additions.weight[j] * work[additions.source[j]]


@inlined
def run_backward(tape: Tape, work: np.ndarray, gradient: np.ndarray) -> None:
    """Carry the gradient in the arguments' slots back to the parameters'."""
    products = tape.products
    additions = tape.additions
    for j in range(len(additions.target) - 1, -1, -1):
        gradient[additions.source[j]] += additions.weight[j] * gradient[additions.target[j]]
    for j in range(len(products.target) - 1, -1, -1):
        gradient[products.left[j]] += gradient[products.target[j]] * work[products.right[j]]
        gradient[products.right[j]] += gradient[products.target[j]] * work[products.left[j]]
