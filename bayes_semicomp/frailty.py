"""The shared frailty: its family, the prior on its scale, and how it loads on each event."""

import dataclasses
import difflib
import functools
import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from . import limits
from .combinations import Refused
from .errors import OptionError, check_choice, check_flag, check_number
from .graph import ROLES, SELECTIONS, Graph
from .priors.distributions import Distribution, Exponential, HalfNormal, HazardRatio, LogNormal
from .priors.foreign import PyMCPrior, is_pymc_object
from .priors.settings import Prior, as_prior, as_scale_prior, density_of
from .priors.spike import SpikeAndSlab, zero_of

FAMILIES = ("none", "normal", "gamma", "two_point")
DEFAULT_SCALE = HalfNormal(1.0)
ADAPTIVE_SCALE = Exponential(mean=0.5)
"""The adaptive model's default. docs/evidence-adaptive.md sets it against the others."""
_Z_975 = 1.959963984540054

type ScaleLike = Prior | HazardRatio | float


@dataclass(frozen=True)
class Frailty:
    """An unmeasured trait that multiplies each of a subject's hazards by exp(loading x U).

    A subject holds the same rank of the trait under any treatment, which couples the arms.

    Attributes:
        family: "none"; "normal" (U = alpha b with b standard normal); "gamma" (exp U has mean 1 and standard
            deviation alpha); or "two_point" (U is a binary trait with mean 0 and standard deviation alpha).
        scale: alpha: a prior (ours, or any positive continuous one of PyMC's), a ``HazardRatio``, a fixed number,
            or one of these for each arm in turn, as in (control, treated). By default it is ``HalfNormal(1)``, and
            in the adaptive model ``Exponential(mean=0.5)``.
        shared: Whether all the arms have one alpha.
        loadings: Multipliers of U by event. Those left out are 1. They may be 0 or negative. "confounder" stands for
            every confounder that is not given by its own name. "treatment" is the log odds ratio of being treated,
            and "censoring" the log hazard ratio of being lost, for each standard deviation of the trait; both are
            0 if left out. A loading is a number, or in a Bayesian fit a prior.
        prevalence: The share of subjects who carry a two-point trait; 0.5 by default.

    Example:
        >>> bs.Frailty("normal", scale=pm.HalfStudentT.dist(nu=3), loadings={"terminal": -1})
        >>> bs.Frailty("normal").hazard_ratio(0.5)  # a frail patient against a robust one
    """

    family: str = "normal"
    _: KW_ONLY
    scale: ScaleLike | tuple[ScaleLike, ...] | None = None
    shared: bool = False
    loadings: Mapping[str, float | Prior] = field(default_factory=dict)
    prevalence: float | None = None

    def __post_init__(self) -> None:
        check_choice("frailty", self.family, FAMILIES)
        check_flag("shared", self.shared)
        object.__setattr__(self, "loadings", _checked_loadings(self.loadings))
        if self.family == "none" and (self.scale is not None or self.shared or self.loadings):
            raise OptionError("Without a frailty there is no scale, sharing or loading to set.")
        if self.prevalence is not None:
            check_number("prevalence", self.prevalence, 0.01, 0.99, closed=True)
            if self.family != "two_point":
                raise OptionError(f"prevalence belongs to the 'two_point' family, not to {self.family!r}.")
        if not isinstance(self.scale, list | tuple):
            object.__setattr__(self, "scale", _described(self.scale))
        elif 2 <= len(self.scale) <= limits.ARMS and not self.shared:
            object.__setattr__(self, "scale", tuple(map(_described, self.scale)))
        else:
            raise OptionError(
                "Give one scale, or with shared left false one for each arm: for two, a (control, treated) pair."
            )
        if self._law.selection and self.family == "gamma":
            raise Refused.SELECTION_GAMMA.error(f"A loading on {self._law.selection[0]}")

    @functools.cached_property
    def _law(self) -> "Law":
        """With the scales as they are given: one for all the arms, or one for each."""
        shape = Shape(self.family, 0.5 if self.prevalence is None else self.prevalence)
        scales = self.scale if isinstance(self.scale, tuple) else (self.scale,)
        return Law(shape, tuple(_resolved(shape, scale) for scale in scales), self.shared, self.loadings)

    def hazard_ratio(self, scale: Any) -> np.ndarray:
        """The hazard ratio between a frail and a robust patient (see ``HazardRatio``) at scale alpha."""
        return self._law.shape.hazard_ratio(np.asarray(scale, dtype=float))

    def __str__(self) -> str:
        return self._law.describe()


def as_frailty(frailty: Frailty | str) -> Frailty:
    """A ``Frailty`` from itself or from its family's name."""
    return frailty if isinstance(frailty, Frailty) else Frailty(frailty)


def with_scale(frailty: Frailty, scale: Any) -> Frailty:
    """The same trait under another prior on alpha, or at a fixed one. No frailty becomes a normal one."""
    frailty = Frailty() if frailty.family == "none" else frailty
    return dataclasses.replace(frailty, scale=scale, shared=frailty.shared and not isinstance(scale, list | tuple))


def law_of(frailty: Frailty, arm_count: int) -> "Law":
    """A frailty with its defaults filled in, for a cohort with so many arms."""
    law = frailty._law
    if len(law.scales) not in (1, arm_count):
        raise OptionError(
            f"The frailty has {len(law.scales)} scales, and there are {arm_count} arms. Give one scale for all of "
            "them, or one for each."
        )
    return dataclasses.replace(law, scales=law.scales * (arm_count // len(law.scales)))


def _checked_loadings(loadings: Any) -> dict[str, float | Prior]:
    if not isinstance(loadings, Mapping):
        raise OptionError(f"loadings must map events to numbers, as in {{'terminal': -1}}; got {loadings!r}.")
    known = [*ROLES, *SELECTIONS]
    for event in loadings:
        if not isinstance(event, str) or (event.isalpha() and difflib.get_close_matches(event, known, cutoff=0.85)):
            check_choice("An event in loadings", event, known)  # other names are held against the cohort's
    return {event: _checked_loading(f"loading on {event}", given) for event, given in loadings.items()}


def _checked_loading(name: str, given: Any) -> float | Prior:
    if not (isinstance(given, Distribution | PyMCPrior) or is_pymc_object(given)):
        return float(check_number(f"The {name}", given, -limits.LOADING, limits.LOADING, closed=True))
    prior = as_prior(f"the {name}", given)
    if max(abs(density_of(prior).quantile(share)) for share in (0.16, 0.84)) > limits.LOADING:
        raise OptionError(f"The prior {prior} for the {name} lies largely beyond {limits.LOADING:g}. Tighten it.")
    return prior


def describe_loading(loading: float | Prior) -> str:
    return f"{loading:g}" if isinstance(loading, int | float) else f"~ {loading}"


def _described(scale: Any) -> Any:
    return as_scale_prior("the frailty's scale", scale) if is_pymc_object(scale) else scale


def _resolved(shape: "Shape", scale: ScaleLike | None) -> Prior | float:
    if scale is None:
        return 0.0 if shape.family == "none" else DEFAULT_SCALE
    if isinstance(scale, HazardRatio):
        return _from_hazard_ratio(shape, scale)
    if isinstance(scale, SpikeAndSlab):
        return scale
    if isinstance(scale, Distribution | PyMCPrior):
        if density_of(as_scale_prior("the frailty's scale", scale)).quantile(0.5) > limits.FRAILTY_SCALE:
            raise OptionError(f"{scale} has its median above {limits.FRAILTY_SCALE:g}, the largest frailty scale.")
        return scale
    return check_number(
        "A frailty scale that is not a prior or a HazardRatio", scale, 0, limits.FRAILTY_SCALE, closed=True
    )


def _from_hazard_ratio(shape: "Shape", belief: HazardRatio) -> Prior | float:
    if belief.fixed is not None:
        return shape.scale_for(belief.fixed)
    assert belief.upper is not None
    upper = shape.scale_for(belief.upper)
    if belief.lower is None:
        return HalfNormal(upper / _Z_975)
    lower = shape.scale_for(belief.lower)
    return LogNormal(median=math.sqrt(lower * upper), sigma=math.log(upper / lower) / (2 * _Z_975))


@dataclass(frozen=True)
class Shape:
    """The distribution of the log frailty U, at any scale alpha."""

    family: str
    prevalence: float

    @property
    def contrast(self) -> np.ndarray:
        """The normal scores of a robust and of a frail patient."""
        return np.array([-9.0, 9.0] if self.family == "two_point" else [-1.0, 1.0])

    def log_frailty(self, scale: np.ndarray, rank: np.ndarray) -> np.ndarray:
        """U for each scale (leading axes) at each standard normal score ``rank`` (last axis)."""
        from scipy import special

        alpha = scale[..., None]
        if self.family == "two_point":
            share = self.prevalence
            return alpha * ((special.ndtr(-rank) < share) - share) / math.sqrt(share * (1 - share))
        if self.family == "gamma":
            shape = np.maximum(alpha, 1e-4) ** -2.0
            quantile = np.maximum(special.gammainccinv(shape, special.ndtr(-rank)), 1e-80)
            return np.where(alpha < 1e-4, alpha * rank, np.log(quantile / shape))
        return alpha * rank

    def standardised(self, rank: np.ndarray) -> np.ndarray:
        """A normal or a two-point trait at each normal score, in standard deviations."""
        return self.log_frailty(np.ones(()), rank)

    def hazard_ratio(self, scale: np.ndarray) -> np.ndarray:
        robust, frail = np.moveaxis(self.log_frailty(scale, self.contrast), -1, 0)
        return np.exp(frail - robust)

    def scale_for(self, ratio: float) -> float:
        """The alpha at which a frail patient's hazard is ``ratio`` times a robust one's."""
        from scipy.optimize import brentq

        def excess(scale: float) -> float:
            return float(np.diff(self.log_frailty(np.asarray(scale), self.contrast))[0]) - math.log(ratio)

        return float(brentq(excess, 0, limits.FRAILTY_SCALE, xtol=1e-14))

    def __str__(self) -> str:
        names = {"none": "no", "two_point": f"two-point ({self.prevalence:g})"}
        return f"{names.get(self.family, self.family)} frailty"


@dataclass(frozen=True)
class Law:
    """A frailty as the estimators read it. ``scales`` holds each arm's prior on alpha, or its fixed value."""

    shape: Shape
    scales: tuple[Prior | float, ...]
    shared: bool
    loadings: Mapping[str, float | Prior]

    @property
    def absent(self) -> bool:
        return all(scale == 0.0 for scale in self.scales)

    @property
    def has_spike(self) -> bool:
        """Whether a prior gives an alpha of 0 a probability of its own."""
        return any(map(zero_of, self.scales))

    @property
    def chance_of_none(self) -> float:
        """The probability that such priors give to an alpha of 0 in every arm."""
        by_arm = [1.0 if scale == 0.0 else zero_of(scale) for scale in self.scales]
        return self.has_spike * (by_arm[0] if self.shared else math.prod(by_arm))

    @property
    def free_loadings(self) -> dict[str, Prior]:
        """The loadings to estimate, under their keys."""
        return {key: loading for key, loading in self.loadings.items() if not isinstance(loading, int | float)}

    @property
    def selection(self) -> tuple[str, ...]:
        """Which of treatment and censoring the frailty acts on."""
        return tuple(key for key in SELECTIONS if self.loadings.get(key, 0) != 0)

    def fixed_loading(self, key: str | None, default: float) -> float:
        """The loading under a key; NaN if it has a prior."""
        loading = default if key is None else self.loadings.get(key, default)
        return loading if isinstance(loading, int | float) else math.nan

    def keys_on(self, graph: Graph) -> list[str | None]:
        """The key, if any, that gives the loading on each of a graph's events."""
        keys: dict[str, str | None] = {key: key for key in self.loadings}
        return [node.find(keys, None) for node in graph.nodes]

    def loadings_on(self, graph: Graph, free: np.ndarray) -> np.ndarray:
        """The (draw, event) loadings, from the (draw, key) values of those that have a prior."""
        drawn: dict[str | None, np.ndarray] = dict(zip(self.free_loadings, free.T, strict=True))
        fixed = np.ones(len(free))
        return np.transpose([drawn.get(key, self.fixed_loading(key, 1.0) * fixed) for key in self.keys_on(graph)])

    @property
    def free(self) -> dict[str, Prior]:
        """The scales to estimate, under their arms' numbers. One that is shared is "both", or "all" of more arms."""
        free = {str(arm): scale for arm, scale in enumerate(self.scales) if not isinstance(scale, int | float)}
        return {"both" if len(self.scales) == 2 else "all": free["0"]} if self.shared and free else free

    @property
    def free_index(self) -> list[int]:
        """For each arm, its place among the free scales, or -1 if its scale is fixed."""
        places = {name: place for place, name in enumerate(self.free)}
        return [0 if self.shared and places else places.get(str(arm), -1) for arm in range(len(self.scales))]

    @property
    def free_arms(self) -> list[int]:
        """For each free scale, the first arm that has it."""
        return [self.free_index.index(place) for place in range(len(self.free))]

    def by_arm(self, free: np.ndarray) -> np.ndarray:
        """Each arm's alpha (last axis) from the free scales (last axis)."""
        by_arm = np.empty((*free.shape[:-1], len(self.scales)))
        for arm, index in enumerate(self.free_index):
            by_arm[..., arm] = self.scales[arm] if index < 0 else free[..., index]
        return by_arm

    def describe_scale(self, *, priors: bool = True) -> str:
        shown = [f"= {s:.3g}" if isinstance(s, float) else f"~ {s}" if priors else "estimated" for s in self.scales]
        by_arm = ", ".join(f"alpha{arm} {words}" for arm, words in enumerate(shown))
        scale = f"alpha {shown[0]}" if len(set(shown)) == 1 else by_arm
        return ("shared " if self.shared else "") + scale

    def describe(self, *, priors: bool = True) -> str:
        if self.shape.family == "none":
            return str(self.shape)
        shown = {key: describe_loading(loading) for key, loading in self.loadings.items()}
        shown |= {} if priors else dict.fromkeys(self.free_loadings, "estimated")
        loadings = "".join(f", loading {words} on {key}" for key, words in shown.items())
        return f"{self.shape}, {self.describe_scale(priors=priors)}{loadings}"
