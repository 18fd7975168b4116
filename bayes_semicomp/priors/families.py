"""What the model needs of a prior, whoever wrote it."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np


class Family(Protocol):
    """Distributions that differ only in their parameters, which may be arrays. Equal families share compiled code."""

    @property
    def name(self) -> str:
        """A short name, for the variables of a PyMC model."""

    @property
    def support(self) -> tuple[float, float]: ...

    def __hash__(self) -> int: ...

    def to_pymc(self, *parameters: Any) -> Any:
        """The unnamed PyMC distribution."""

    def log_density(self, values: np.ndarray, *parameters: Any) -> np.ndarray: ...

    def quantile(self, probability: float, *parameters: Any) -> Any: ...

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...], *parameters: Any) -> np.ndarray: ...


@dataclass(frozen=True)
class Density:
    """The prior of one parameter: ``unit`` times a member of a family."""

    family: Family
    parameters: tuple[float, ...] = ()
    unit: float = 1.0

    @property
    def support(self) -> tuple[float, float]:
        low, high = self.family.support
        return low * self.unit, high * self.unit

    def log_density(self, values: np.ndarray) -> np.ndarray:
        return self.family.log_density(values / self.unit, *self.parameters) - np.log(self.unit)

    def quantile(self, probability: float) -> float:
        return self.unit * float(self.family.quantile(probability, *self.parameters))
