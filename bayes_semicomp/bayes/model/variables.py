"""A free variable of the model, with a prior for each of its elements, and the blocks in which they are sampled."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...priors.families import Density, Family

_LARGEST_BLOCK = 160
_SMALL_BLOCK = 8


class Block(NamedTuple):
    """Positions in the parameter vector: of standardised ``deviations`` that a ``scale`` multiplies, and ``others``."""

    deviations: np.ndarray
    others: np.ndarray
    scale: int = -1


def in_affordable_blocks(members: np.ndarray, kept: int = 0) -> list[np.ndarray]:
    """A block costs the square of its size. So the first members, beside so many ``kept``, share the only large one."""
    return np.split(members, range(kept + _LARGEST_BLOCK, len(members), _SMALL_BLOCK))


@dataclass(frozen=True, eq=False)
class FamilyGroup:
    """The elements whose priors share a family: their ``places``, (parameter, element) ``parameters`` and units."""

    family: Family
    places: np.ndarray
    parameters: np.ndarray
    unit: np.ndarray


def groups_of(densities: Sequence[Density]) -> list[FamilyGroup]:
    """Priors gathered by family, so that each family is evaluated in one call."""
    by_family: dict[Family, list[int]] = {}
    for place, density in enumerate(densities):
        by_family.setdefault(density.family, []).append(place)
    return [
        FamilyGroup(
            family,
            np.array(places),
            np.array([densities[place].parameters for place in places], dtype=float).T,
            np.array([densities[place].unit for place in places]),
        )
        for family, places in by_family.items()
    ]


@dataclass(frozen=True, eq=False)
class Variable:
    """An array of parameters, which lies in the flat parameter vector from ``first`` on."""

    name: str
    shape: tuple[int, ...]
    densities: tuple[Density, ...]
    first: int

    @property
    def positions(self) -> np.ndarray:
        return self.first + np.arange(len(self.densities)).reshape(self.shape)

    def log_density(self, values: np.ndarray) -> np.ndarray:
        """The log prior of each element of (..., *shape) values."""
        flat = values.reshape(*values.shape[: values.ndim - len(self.shape)], len(self.densities))
        out = np.empty_like(flat)
        for group in groups_of(self.densities):
            log_density = group.family.log_density(flat[..., group.places] / group.unit, *group.parameters)
            out[..., group.places] = log_density - np.log(group.unit)
        return out.reshape(values.shape)

    def quantile(self, probability: float) -> np.ndarray:
        """A quantile of each element's prior, flattened."""
        out = np.empty(len(self.densities))
        for group in groups_of(self.densities):
            out[group.places] = group.unit * group.family.quantile(probability, *group.parameters)
        return out

    def centre_and_spread(self) -> tuple[np.ndarray, np.ndarray]:
        """Each prior's median, and half the span of its middle 68%: for a normal, its mean and its sd."""
        return self.quantile(0.5), (self.quantile(0.841345) - self.quantile(0.158655)) / 2

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """(count, element) draws from the prior."""
        out = np.empty((count, len(self.densities)))
        for group in groups_of(self.densities):
            out[:, group.places] = group.unit * group.family.draw(rng, (count, len(group.places)), *group.parameters)
        return out
