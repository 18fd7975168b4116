"""Our own prior distributions. Each class says once what it is in PyMC's terms and in SciPy's."""

import dataclasses
import functools
import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..errors import OptionError, check_number
from .families import Density


@dataclass(frozen=True)
class Distribution:
    """A prior whose fields are its parameters.

    The sampler and the PyMC model use ``_in_pymc``. Everything else uses ``_in_scipy``, so that it needs no compiler.
    """

    name: ClassVar[str]
    _lowest: ClassVar[float] = 0.0

    def __post_init__(self) -> None:
        for place, item in enumerate(dataclasses.fields(self)):
            low = self._lowest if place == 0 else 0
            value = check_number(f"{type(self).__name__}'s {item.name}", getattr(self, item.name), low, math.inf)
            object.__setattr__(self, item.name, value)

    @staticmethod
    def _in_pymc(*arguments: Any) -> Any:
        raise NotImplementedError

    @staticmethod
    def _in_scipy(*arguments: Any) -> Any:
        raise NotImplementedError

    def __str__(self) -> str:
        fields = dataclasses.fields(self)
        shown = (
            (f"{item.name}=" if item.kw_only is True else "") + f"{getattr(self, item.name):.3g}" for item in fields
        )
        return f"{type(self).__name__}({', '.join(shown)})"


@dataclass(frozen=True)
class Normal(Distribution):
    """A normal prior.

    Example:
        >>> bs.Priors(covariate=bs.Normal(0, 0.5))
    """

    name = "normal"
    _lowest = -math.inf
    _in_pymc = staticmethod(lambda pm, mean, sd: pm.Normal.dist(mean, sd))
    _in_scipy = staticmethod(lambda stats, mean, sd: stats.norm(mean, sd))
    mean: float
    sd: float


@dataclass(frozen=True)
class StudentT(Distribution):
    """Student's t about 0, with so many ``degrees`` of freedom."""

    name = "student_t"
    _lowest = -math.inf
    _in_pymc = staticmethod(lambda pm, degrees: pm.StudentT.dist(degrees))
    _in_scipy = staticmethod(lambda stats, degrees: stats.t(degrees))
    degrees: float

    def __str__(self) -> str:
        return f"Student's t with {self.degrees:g} degrees of freedom"


@dataclass(frozen=True)
class ScalePrior(Distribution):
    """A prior on a positive scale."""

    def log_density(self, scale: np.ndarray) -> np.ndarray:
        """The log density at ``scale``."""
        return density_of_ours(self).log_density(np.asarray(scale))

    def quantile(self, probability: float) -> float:
        """The scale below which the prior puts ``probability``."""
        return density_of_ours(self).quantile(probability)


@dataclass(frozen=True)
class HalfNormal(ScalePrior):
    """The size of a normal variable with mean 0 and standard deviation ``sd``.

    Example:
        >>> bs.HalfNormal(0.5).quantile(0.95)
    """

    name = "half_normal"
    _in_pymc = staticmethod(lambda pm, sd: pm.HalfNormal.dist(sd))
    _in_scipy = staticmethod(lambda stats, sd: stats.halfnorm(scale=sd))
    sd: float


@dataclass(frozen=True, kw_only=True)
class Exponential(ScalePrior):
    """An exponential prior with the given ``mean``, which must be named since PyMC takes a rate there.

    Example:
        >>> bs.Priors(walk=bs.Exponential(mean=2))
    """

    name = "exponential"
    _in_pymc = staticmethod(lambda pm, mean: pm.Exponential.dist(scale=mean))
    _in_scipy = staticmethod(lambda stats, mean: stats.expon(scale=mean))
    mean: float


@dataclass(frozen=True, kw_only=True)
class LogNormal(ScalePrior):
    """A log-normal prior with the given ``median``, whose logarithm has standard deviation ``sigma``.

    Example:
        >>> bs.Frailty(scale=bs.LogNormal(median=0.7, sigma=0.5))
    """

    name = "log_normal"
    _in_pymc = staticmethod(lambda pm, median, sigma: pm.LogNormal.dist(np.log(median), sigma))
    _in_scipy = staticmethod(lambda stats, median, sigma: stats.lognorm(sigma, scale=median))
    median: float
    sigma: float


@dataclass(frozen=True)
class Gamma(ScalePrior):
    """A gamma prior with mean ``shape / rate``.

    Example:
        >>> bs.Frailty(scale=bs.Gamma(2, 2))
    """

    name = "gamma"
    _in_pymc = staticmethod(lambda pm, shape, rate: pm.Gamma.dist(shape, rate))
    _in_scipy = staticmethod(lambda stats, shape, rate: stats.gamma(shape, scale=1 / rate))
    shape: float
    rate: float


@dataclass(frozen=True)
class OurFamily:
    """The family of one of the classes above. PyMC and SciPy's distributions are slow to import, so it waits."""

    kind: type[Distribution]

    @property
    def name(self) -> str:
        return self.kind.name

    @property
    def support(self) -> tuple[float, float]:
        return self.kind._lowest, math.inf

    def to_pymc(self, *parameters: Any) -> Any:
        import pymc as pm

        return self.kind._in_pymc(pm, *parameters)

    def _frozen(self, *parameters: Any) -> Any:
        arrays = [np.asarray(parameter, dtype=float) for parameter in parameters]
        return _frozen(self, *((array.tobytes(), array.shape) for array in arrays))

    def log_density(self, values: np.ndarray, *parameters: Any) -> np.ndarray:
        return self._frozen(*parameters).logpdf(values)

    def quantile(self, probability: float, *parameters: Any) -> Any:
        return self._frozen(*parameters).ppf(probability)

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...], *parameters: Any) -> np.ndarray:
        return self._frozen(*parameters).rvs(shape, random_state=rng)


@functools.lru_cache(256)
def _frozen(family: OurFamily, *parameters: tuple[bytes, tuple[int, ...]]) -> Any:
    """SciPy takes a millisecond to make one, and a fit asks for the same few hundreds of times."""
    from scipy import stats

    return family.kind._in_scipy(stats, *(np.frombuffer(data).reshape(shape) for data, shape in parameters))


def density_of_ours(prior: Distribution) -> Density:
    """One of our priors as its family and its parameters."""
    return Density(OurFamily(type(prior)), tuple(getattr(prior, item.name) for item in dataclasses.fields(prior)))


@dataclass(frozen=True, kw_only=True)
class HazardRatio:
    """A belief about the frailty, stated as the hazard ratio between a frail and a robust patient.

    The two lie at the 84th and 16th percentiles of the frailty, or are a carrier and a non-carrier of a
    two-point frailty. Give ``upper`` alone (95% sure that the ratio is below it: a half-normal prior),
    ``lower`` and ``upper`` (95% sure that it lies between: a log-normal prior), or ``fixed``.

    Example:
        >>> bs.Frailty(scale=bs.HazardRatio(upper=4))
    """

    name: ClassVar[str] = "hazard_ratio"
    lower: float | None = None
    upper: float | None = None
    fixed: float | None = None

    def __post_init__(self) -> None:
        if (self.fixed is None) == (self.upper is None) or (self.fixed is not None and self.lower is not None):
            raise OptionError("HazardRatio takes upper alone, lower and upper, or fixed alone.")
        if self.fixed is not None:
            check_number("HazardRatio's fixed", self.fixed, 1, 1e4, closed=True)
        else:
            lower = 1 if self.lower is None else check_number("HazardRatio's lower", self.lower, 1, 1e4)
            check_number("HazardRatio's upper", self.upper, lower, 1e4)
