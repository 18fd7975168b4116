"""Prior distributions, and the set of priors of the Bayesian model. docs/priors.md explains the defaults."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from .errors import OptionError, check_choice, check_number, suggestion


@dataclass(frozen=True)
class _Distribution:
    name: ClassVar[str]

    def __post_init__(self) -> None:
        for item in dataclasses.fields(self):
            low = -math.inf if (item.name == "mean" and isinstance(self, Normal)) else 0
            value = check_number(f"{type(self).__name__}'s {item.name}", getattr(self, item.name), low, math.inf)
            object.__setattr__(self, item.name, value)

    def __str__(self) -> str:
        shown = (
            f"{item.name}=" * (item.kw_only is True) + f"{getattr(self, item.name):.3g}"
            for item in dataclasses.fields(self)
        )
        return f"{type(self).__name__}({', '.join(shown)})"


@dataclass(frozen=True)
class Normal(_Distribution):
    """A normal prior."""

    name = "normal"
    mean: float
    sd: float


@dataclass(frozen=True)
class ScalePrior(_Distribution):
    """A prior on a positive scale s.

    Every one has a log density c0 + c1 log s + c2 (log s)^2 + c3 s + c4 s^2, so one compiled model serves all.
    """

    def _coefficients(self) -> tuple[float, float, float, float, float]:
        raise NotImplementedError

    def _scipy(self) -> Any:
        raise NotImplementedError

    def log_density(self, scale: np.ndarray) -> np.ndarray:
        """The log density at ``scale``."""
        return self._scipy().logpdf(scale)

    def quantile(self, probability: float) -> float:
        """The scale below which the prior puts ``probability``."""
        return float(self._scipy().ppf(probability))


def _stats() -> Any:
    from scipy import stats  # slow to import, and not needed to read a specification

    return stats


@dataclass(frozen=True)
class HalfNormal(ScalePrior):
    """The size of a normal variable with mean 0 and standard deviation ``sd``."""

    name = "half_normal"
    sd: float

    def _coefficients(self) -> tuple[float, float, float, float, float]:
        return 0.5 * math.log(2 / math.pi) - math.log(self.sd), 0, 0, 0, -0.5 / self.sd**2

    def _scipy(self) -> Any:
        return _stats().halfnorm(scale=self.sd)


@dataclass(frozen=True, kw_only=True)
class Exponential(ScalePrior):
    """An exponential prior with the given ``mean``, which must be named since PyMC takes a rate there."""

    name = "exponential"
    mean: float

    def _coefficients(self) -> tuple[float, float, float, float, float]:
        return -math.log(self.mean), 0, 0, -1 / self.mean, 0

    def _scipy(self) -> Any:
        return _stats().expon(scale=self.mean)


@dataclass(frozen=True, kw_only=True)
class LogNormal(ScalePrior):
    """A log-normal prior with the given ``median``, whose logarithm has standard deviation ``sigma``."""

    name = "log_normal"
    median: float
    sigma: float

    def _coefficients(self) -> tuple[float, float, float, float, float]:
        centre, precision = math.log(self.median), self.sigma**-2
        constant = -0.5 * (centre**2 * precision + math.log(2 * math.pi)) - math.log(self.sigma)
        return constant, centre * precision - 1, -0.5 * precision, 0, 0

    def _scipy(self) -> Any:
        return _stats().lognorm(self.sigma, scale=self.median)


@dataclass(frozen=True)
class Gamma(ScalePrior):
    """A gamma prior with mean ``shape / rate``."""

    name = "gamma"
    shape: float
    rate: float

    def _coefficients(self) -> tuple[float, float, float, float, float]:
        return self.shape * math.log(self.rate) - math.lgamma(self.shape), self.shape - 1, 0, -self.rate, 0

    def _scipy(self) -> Any:
        return _stats().gamma(self.shape, scale=1 / self.rate)


@dataclass(frozen=True, kw_only=True)
class HazardRatio:
    """A belief about the frailty, stated as the hazard ratio between a frail and a robust patient.

    The two lie at the 84th and 16th percentiles of the frailty, or are a carrier and a non-carrier of a
    two-point frailty. Give ``upper`` alone (95% sure that the ratio is below it: a half-normal prior),
    ``lower`` and ``upper`` (95% sure that it lies between: a log-normal prior), or ``fixed``.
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


_BY_NAME: dict[str, Any] = {
    kind.name: kind for kind in (Normal, HalfNormal, Exponential, LogNormal, Gamma, HazardRatio)
}


def to_plain(value: Any) -> Any:
    """Settings as JSON values, in the form that specification files use."""
    if dataclasses.is_dataclass(value):
        items = {item.name: to_plain(getattr(value, item.name)) for item in dataclasses.fields(value)}
        return ({"distribution": value.name} if hasattr(value, "name") else {}) | items
    if isinstance(value, Mapping):
        return {key: to_plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [to_plain(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def from_plain(kind: Any, table: Any, where: str) -> Any:
    """The dataclass ``kind`` from a table of its fields, with any distributions in it rebuilt."""
    if not isinstance(table, Mapping):
        raise OptionError(f"{where} must be a table; got {table!r}.")
    fields = {item.name: item for item in dataclasses.fields(kind)}
    for key in table.keys() - fields.keys():
        raise OptionError(f"{where} has no key {key!r}. {suggestion(key, fields)}")
    for name, item in fields.items():
        if name not in table and item.default is item.default_factory is dataclasses.MISSING:
            raise OptionError(f"{where} needs the key {name!r}.")
    return kind(**{key: distributions_in(value, f"{where}.{key}") for key, value in table.items()})


def distributions_in(value: Any, where: str) -> Any:
    """``value`` with each table that has a ``distribution`` key turned into that distribution."""
    if isinstance(value, list):
        return tuple(distributions_in(item, where) for item in value)
    if not isinstance(value, Mapping):
        return value
    if "distribution" not in value:
        return {key: distributions_in(item, f"{where}.{key}") for key, item in value.items()}
    check_choice(f"{where}.distribution", value["distribution"], list(_BY_NAME))
    fields = {key: item for key, item in value.items() if key != "distribution"}
    return from_plain(_BY_NAME[value["distribution"]], fields, where)


@dataclass(frozen=True, kw_only=True)
class Priors:
    """The priors on the hazards. The frailty's prior belongs to ``Frailty``.

    Attributes:
        covariate: Log hazard ratio between a binary covariate's two values, or across two standard deviations.
        state: Log hazard ratio of having had the confounder or the intermediate event.
        terms: Priors for single coefficients on the user's scale, keyed by "term" or "event:term".
        level: A baseline's mean log hazard, with the middle cut point as the unit of time.
        slope: The slope of a baseline's log hazard in log time, which is shifted to stay finite at 0.
        walk: The standard deviation, over the whole of follow-up, of the random walk around that trend.
    """

    covariate: Normal = Normal(0, 1.5)
    state: Normal = Normal(0, 2.5)
    terms: Mapping[str, Normal] = field(default_factory=dict)
    level: Normal = Normal(-1, 2.5)
    slope: Normal = Normal(0, 1)
    walk: ScalePrior = Exponential(mean=1.0)

    def __post_init__(self) -> None:
        if not isinstance(self.terms, Mapping):
            raise OptionError(f"Priors' terms must map term names to Normal priors; got {self.terms!r}.")
        object.__setattr__(self, "terms", dict(self.terms))
        normals = {name: getattr(self, name) for name in ("covariate", "state", "level", "slope")} | dict(self.terms)
        for name, prior in normals.items():
            if not isinstance(prior, Normal):
                raise OptionError(f"The prior for {name!r} must be Normal(mean, sd); got {prior!r}.")
        if not isinstance(self.walk, ScalePrior):
            raise OptionError(
                f"The walk's prior must be HalfNormal, Exponential, LogNormal or Gamma; got {self.walk!r}."
            )
