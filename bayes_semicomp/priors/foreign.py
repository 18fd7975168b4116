"""Any continuous PyMC distribution as a prior. PyMC is imported only where one is given or used."""

import functools
import json
import math
import re
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..errors import OptionError, SemicompError
from .distributions import Distribution, Exponential, Gamma, HalfNormal, LogNormal, Normal

_DRAWS = 20_000
_SHARES = (0.01, 0.158655, 0.5, 0.841345, 0.99)
_OURS = {
    "Normal": Normal,
    "HalfNormal": lambda _, sd: HalfNormal(sd),
    "Exponential": lambda mean: Exponential(mean=mean),
    "LogNormal": lambda mu, sigma: LogNormal(median=math.exp(mu), sigma=sigma),
    "Gamma": lambda shape, scale: Gamma(shape, 1 / scale),
}
"""From a recipe's arguments to the same distribution of ours, which needs no compiling."""


@dataclass(frozen=True, repr=False)
class PyMCPrior:
    """A PyMC distribution in plain values.

    Attributes:
        description: Its name and parameters.
        recipe: JSON from which it is rebuilt. One with code of its own is kept as a fine table of its density.
        bounds: The ends of its support, with None for no end.
        landmarks: Its quantiles at a few fixed shares.
        heights: Its log density at those, which a rebuilt distribution must reproduce.
    """

    name: ClassVar[str] = "pymc"
    description: str
    recipe: str
    bounds: tuple[float | None, float | None]
    landmarks: tuple[float, ...]
    heights: tuple[float, ...]

    def __repr__(self) -> str:
        return self.description


def is_pymc_object(value: Any) -> bool:
    """Whether a value comes from PyMC or PyTensor, found without importing either."""
    return (value if isinstance(value, type) else type(value)).__module__.partition(".")[0] in ("pymc", "pytensor")


def from_pymc(variable: Any) -> Distribution | PyMCPrior:
    """A PyMC distribution as a prior: one of ours if it is the same, and otherwise its description."""
    from . import measuring, recipes

    if not hasattr(variable, "owner"):
        raise OptionError(f"Give the distribution with its parameters, as in pm.Normal.dist(0, 1); got {variable!r}.")
    measuring.check_usable(variable)
    log_density = measuring.log_density_of(variable)
    recipe = recipes.recipe_of(variable)
    if recipe is not None and recipe["family"] in _OURS:
        return _OURS[recipe["family"]](*recipe["arguments"])  # type: ignore[operator]
    draws = measuring.draws_of(variable, _DRAWS, 0)
    if len(np.unique(draws)) < 0.99 * _DRAWS:
        raise OptionError("A prior must be continuous, and this one puts mass on single values. Use pm.Truncated.")
    support = measuring.support_of(log_density, draws)
    landmarks = np.quantile(draws, _SHARES)
    description = "a custom PyMC distribution" if recipe is None else recipes.describe(recipe)
    if recipe is None:
        recipe = {"family": recipes.TABLE, "arguments": measuring.table_of(log_density, draws, support)}
        support = recipe["arguments"][0][0], recipe["arguments"][0][-1]
    low, high = (end if math.isfinite(end) else None for end in support)
    return PyMCPrior(
        description,
        json.dumps(recipe),
        (low, high),
        tuple(landmarks.tolist()),
        tuple(log_density(landmarks).tolist()),
    )


@dataclass(frozen=True)
class PyMCFamily:
    """The family with one member, whose parameters are part of its graph."""

    prior: PyMCPrior

    @property
    def name(self) -> str:
        return re.sub(r"^a |\(.*", "", self.prior.description).replace(" ", "_").lower()

    @property
    def support(self) -> tuple[float, float]:
        low, high = self.prior.bounds
        return -math.inf if low is None else low, math.inf if high is None else high

    def to_pymc(self) -> Any:
        """A fresh distribution, since a model takes over the one that it is given."""
        from . import recipes

        _log_density(self.prior)
        return recipes.rebuild(json.loads(self.prior.recipe))

    def log_density(self, values: np.ndarray) -> np.ndarray:
        return _log_density(self.prior)(values)

    def quantile(self, probability: float) -> float:
        return float(np.interp(probability, _SHARES, self.prior.landmarks))

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        from . import measuring

        return measuring.draws_of(self.to_pymc(), math.prod(shape), rng).reshape(shape)


@functools.cache
def _log_density(prior: PyMCPrior) -> Any:
    """The rebuilt density. A later PyMC might read a recipe's arguments in another way, so it is checked."""
    from . import measuring, recipes

    log_density = measuring.log_density_of(recipes.rebuild(json.loads(prior.recipe)))
    if not np.allclose(log_density(np.array(prior.landmarks)), prior.heights, atol=0.02):
        raise SemicompError(f"This version of PyMC does not rebuild the prior {prior.description} as it was given.")
    return log_density
