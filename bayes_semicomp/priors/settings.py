"""The priors of the Bayesian model. docs/priors.md explains the defaults."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from ..combinations import Refused
from ..errors import OptionError, check_choice
from .distributions import Distribution, Exponential, Gamma, HalfNormal, Normal, density_of_ours
from .families import Density
from .foreign import PyMCFamily, PyMCPrior, from_pymc, is_pymc_object
from .spike import SpikeAndSlab

type Prior = Distribution | PyMCPrior

_WIDE = {"covariate": Normal(0, 1.5), "state": Normal(0, 2.5), "slope": Normal(0, 1)}
"""The default of each prior that can be learnt instead."""


def density_of(prior: Prior, unit: float = 1.0, shift: float = 0.0) -> Density:
    """The density of ``unit`` times a parameter with this prior. A normal one may also be shifted."""
    if isinstance(prior, Normal):
        return density_of_ours(Normal(prior.mean * unit + shift, prior.sd * unit))
    if isinstance(prior, PyMCPrior):
        return Density(PyMCFamily(prior), unit=unit)
    unscaled = density_of_ours(prior)
    return Density(unscaled.family, unscaled.parameters, unit)


def as_prior(name: str, given: Any) -> Prior:
    """One of our distributions, or one of PyMC's, as a prior."""
    if isinstance(given, SpikeAndSlab):
        raise Refused.SPIKE_OTHER.error(other=f"{name}, or any parameter but the frailty's scale")
    if is_pymc_object(given):
        try:
            return from_pymc(given)
        except OptionError as error:
            raise OptionError(f"The prior for {name} cannot be used. {error}") from error
    if not isinstance(given, Distribution | PyMCPrior):
        raise OptionError(
            f"The prior for {name} must be a distribution, such as bs.Normal(0, 1), bs.HalfNormal(1) or "
            f"pm.StudentT.dist(nu=3); got {given!r}."
        )
    return given


def as_scale_prior(name: str, given: Any) -> Prior:
    """The same, for a scale, which cannot be negative."""
    prior = as_prior(name, given)
    if density_of(prior).support[0] < 0:
        raise OptionError(
            f"The prior for {name} allows negative values: {prior}. Use a positive distribution, such as a "
            "HalfNormal, or truncate it with pm.Truncated.dist(..., lower=0)."
        )
    return prior


@dataclass(frozen=True, kw_only=True)
class Priors:
    """The priors on the hazards. The frailty's prior belongs to ``Frailty``.

    Each is one of this package's distributions or any continuous one of PyMC's, such as
    ``pm.StudentT.dist(nu=3, sigma=1)``. The level and the slope must be normal.

    By default the covariates' effects are shrunk by a learnt scale. They, the effects of earlier events and the
    baselines' slopes are also partly pooled over the arms. If you give ``covariate``, ``state`` or ``slope``, or a
    prior in ``terms``, each arm's coefficient has that prior instead, independently of all the others.

    Attributes:
        covariate: Log hazard ratio between a binary covariate's two values, or across two standard deviations.
            The default also serves the learnt prior, along the propensity score.
        state: Log hazard ratio of having had the confounder or the intermediate event.
        terms: Priors for single coefficients on the user's scale, keyed by "term" or "event:term".
        level: A baseline's mean log hazard, with the middle cut point as the unit of time.
        slope: The slope of a baseline's log hazard in log time, which is shifted to stay finite at 0.
        walk: The standard deviation, over the whole of follow-up, of the random walk around that trend.
        centre: The standard deviation of the centres' random effects on a log hazard.
        centre_slope: The slope of the centres' effects on each arm's share of the centre.
        departure: The typical size, in log hazard ratio, of each of the flexible model's departures.
        shrinkage: The scale of the covariates' log hazard ratios for an event.
        pooling: The scale of the differences between two arms.
        learnt: Which of "covariate", "state" and "slope" have the learnt prior: by default each that is not given.
            One that differs from its default is taken off the list, so that a changed copy uses it as given.

    Example:
        >>> bs.fit(cohort, priors=bs.Priors(terms={"terminal:age": bs.Normal(0.02, 0.01)}))
    """

    covariate: Prior = _WIDE["covariate"]
    state: Prior = _WIDE["state"]
    terms: Mapping[str, Prior] = field(default_factory=dict)
    level: Normal = Normal(-1, 2.5)
    slope: Normal = _WIDE["slope"]
    walk: Prior = Exponential(mean=1.0)
    centre: Prior = HalfNormal(0.5)
    centre_slope: Prior = Normal(0, 1.5)
    departure: Prior = Exponential(mean=0.3)
    shrinkage: Prior = Gamma(2, 6)
    pooling: Prior = HalfNormal(0.3)
    learnt: Sequence[str] | None = None

    @classmethod
    def independent(cls) -> "Priors":
        """Wide, fixed priors under which each arm stands alone: those of release 0.2.0.

        Example:
            >>> bs.fit(cohort, priors=bs.Priors.independent())
        """
        return cls(learnt=())

    def _resolved_parts(self) -> tuple[str, ...]:
        """A prior that is given is told from an equal default by identity. A copy keeps the answer in ``learnt``."""
        if self.learnt is None:
            return tuple(part for part, default in _WIDE.items() if getattr(self, part) is default)
        if not isinstance(self.learnt, list | tuple):
            raise OptionError(f"Priors' learnt must be a list of some of {', '.join(_WIDE)}; got {self.learnt!r}.")
        for part in self.learnt:
            check_choice("An entry of Priors' learnt", part, list(_WIDE))
        return tuple(part for part, default in _WIDE.items() if part in self.learnt and getattr(self, part) == default)

    def __post_init__(self) -> None:
        if not isinstance(self.terms, Mapping):
            raise OptionError(f"Priors' terms must map term names to priors; got {self.terms!r}.")
        object.__setattr__(self, "terms", {name: as_prior(repr(name), prior) for name, prior in self.terms.items()})
        object.__setattr__(self, "walk", as_scale_prior("the walk's scale", self.walk))
        object.__setattr__(self, "centre", as_scale_prior("the centres' scale", self.centre))
        object.__setattr__(self, "departure", as_scale_prior("the departures' scale", self.departure))
        for name in ("covariate", "state", "level", "slope", "centre_slope"):
            object.__setattr__(self, name, as_prior(repr(name), getattr(self, name)))
        object.__setattr__(self, "shrinkage", as_scale_prior("the covariates' scale", self.shrinkage))
        object.__setattr__(self, "pooling", as_scale_prior("the scale of the arms' differences", self.pooling))
        object.__setattr__(self, "learnt", self._resolved_parts())
        for name in ("level", "slope"):
            if not isinstance(getattr(self, name), Normal):
                raise OptionError(f"The prior for {name!r} must be normal; got {getattr(self, name)}.")


def is_learnt(priors: Priors, part: str) -> bool:
    """Whether the prior of "covariate", "state" or "slope" is the hierarchical one."""
    return part in (priors.learnt or ())
