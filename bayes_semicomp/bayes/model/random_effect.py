"""A group of coefficients that learnt scales shrink, in the non-centred form.

See Papaspiliopoulos, Roberts and Sköld (2007), "A general framework for the parametrization of hierarchical models".
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...priors.distributions import Normal
from ...priors.settings import Prior
from .tape import Recorder
from .variables import Block, Variable


class Parameter(NamedTuple):
    """A free variable, all of whose elements have one prior."""

    name: str
    dims: tuple[str, ...]
    prior: Prior


class Scale(NamedTuple):
    """A positive parameter, and the ``element`` of it that multiplies each deviation."""

    parameter: Parameter
    element: np.ndarray


class Slopes(NamedTuple):
    """Coefficients that no scale shrinks, with their (target, slope) ``design``."""

    parameter: Parameter
    design: sparse.sparray


class Cluster(NamedTuple):
    """Deviations and slopes that the sampler moves together. The deviations share an element of the first scale."""

    deviations: np.ndarray
    slopes: np.ndarray = np.empty(0, dtype=np.int64)


@dataclass(frozen=True, eq=False, kw_only=True)
class RandomEffect:
    """basis @ (deviation x each of its scales) + design @ slopes, for standardised deviations. Arrays are flattened.

    Attributes:
        name: The deviations are the variable ``{name}_deviation``, and power scaling has a column ``{name}_prior``.
        target: The hazards' variable that it is added to. A coefficient that it reaches has no other prior.
        dims: Those of the deviations.
        deviation_prior: It must be symmetric about 0.
        basis: Matrices that are applied in turn. A product can stay sparse where one matrix could not.
        clusters: Between them they hold every deviation and slope once.
        description: Its priors in words, for the report.
        coords: The labels of any dimensions that are its alone.
    """

    name: str
    target: str
    dims: tuple[str, ...]
    scales: tuple[Scale, ...]
    basis: tuple[sparse.sparray, ...]
    clusters: tuple[Cluster, ...]
    description: str
    deviation_prior: Prior = Normal(0, 1)
    slopes: Slopes | None = None
    coords: Mapping[str, list] = field(default_factory=dict)

    @property
    def deviation(self) -> Parameter:
        return Parameter(f"{self.name}_deviation", self.dims, self.deviation_prior)

    @property
    def locations(self) -> list[Parameter]:
        """Its parameters that are not scales."""
        return [self.deviation] if self.slopes is None else [self.deviation, self.slopes.parameter]

    @property
    def reached(self) -> np.ndarray:
        """Whether it bears on each element of its target."""
        matrices = [self.basis[-1]] if self.slopes is None else [self.basis[-1], self.slopes.design]
        return abs(sparse.hstack(matrices)).sum(axis=1) > 0

    def value(self, values: Mapping[str, Any]) -> Any:
        """The (..., element) effect, from arrays with any leading axes or from PyTensor's variables."""
        effect = _flat(values, self.deviation)
        for scale in self.scales:
            effect = effect * _flat(values, scale.parameter)[..., scale.element]
        for matrix in self.basis:
            effect = applied(matrix, effect)
        if self.slopes is not None:
            effect = effect + applied(self.slopes.design, _flat(values, self.slopes.parameter))
        return effect

    def record(self, recorder: Recorder, variables: Mapping[str, Variable], target: np.ndarray) -> None:
        """The same on the sampler's tape, which gives its gradient too. ``target`` has the slots that it adds to."""
        effect = _positions(variables, self.deviation)
        for scale in self.scales:
            effect = recorder.multiply(effect, _positions(variables, scale.parameter)[scale.element])
        for matrix in self.basis[:-1]:
            mapped = recorder.new_slots(matrix.shape[0])
            recorder.add(mapped, effect, matrix)
            effect = mapped
        recorder.add(target, effect, self.basis[-1])
        if self.slopes is not None:
            recorder.add(target, _positions(variables, self.slopes.parameter), self.slopes.design)

    def blocks(self, variables: Mapping[str, Variable]) -> Iterator[Block]:
        """Its blocks in the sampler's map."""
        deviations = _positions(variables, self.deviation)
        slopes = deviations[:0] if self.slopes is None else _positions(variables, self.slopes.parameter)
        scales = _positions(variables, self.scales[0].parameter)[self.scales[0].element]
        for cluster in self.clusters:
            yield Block(
                deviations=deviations[cluster.deviations],
                others=slopes[cluster.slopes],
                scale=scales[cluster.deviations[0]],
            )


def _positions(variables: Mapping[str, Variable], parameter: Parameter) -> np.ndarray:
    return variables[parameter.name].positions.ravel()


def _flat(values: Mapping[str, Any], parameter: Parameter) -> Any:
    array = values[parameter.name]
    leading = array.ndim - len(parameter.dims)
    return array.reshape((*(array.shape[axis] for axis in range(leading)), -1))


def applied(matrix: sparse.sparray, vectors: Any) -> Any:
    """A matrix times each (..., column) array, or times one vector of PyTensor's."""
    if isinstance(vectors, np.ndarray):
        columns = vectors.reshape(np.prod(vectors.shape[:-1], dtype=int), vectors.shape[-1]).T
        return (matrix @ columns).T.reshape(*vectors.shape[:-1], matrix.shape[0])
    import pytensor.tensor as pt  # slow to import

    entries = sparse.coo_array(matrix)
    return pt.zeros(matrix.shape[0])[entries.row].inc(entries.data * vectors[entries.col])
