"""The shared frailty: its family, the prior on its scale, and how it loads on each event."""

import functools
import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from . import limits
from .data.events import EVENTS
from .errors import OptionError, check_choice, check_flag, check_number
from .priors import HalfNormal, HazardRatio, LogNormal, ScalePrior

FAMILIES = ("none", "normal", "gamma", "two_point")
DEFAULT_SCALE = HalfNormal(1.0)
_Z_975 = 1.959963984540054

type Scale = ScalePrior | HazardRatio | float


@dataclass(frozen=True)
class Frailty:
    """An unmeasured trait that multiplies each of a subject's hazards by exp(loading x U).

    A subject holds the same rank of the trait under either treatment, which couples the two arms.

    Attributes:
        family: "none"; "normal" (U = alpha b with b standard normal); "gamma" (exp U has mean 1 and standard
            deviation alpha); or "two_point" (U is a binary trait with mean 0 and standard deviation alpha).
        scale: alpha: a prior, a ``HazardRatio``, a fixed number, or a pair of these for (control, treated).
        shared: Whether the two arms have one alpha.
        loadings: Fixed multipliers of U by event. Those left out are 1. They may be 0 or negative.
        prevalence: The share of subjects who carry a two-point trait; 0.5 by default.
    """

    family: str = "normal"
    _: KW_ONLY
    scale: Scale | tuple[Scale, Scale] | None = None
    shared: bool = False
    loadings: Mapping[str, float] = field(default_factory=dict)
    prevalence: float | None = None

    def __post_init__(self) -> None:
        check_choice("frailty", self.family, FAMILIES)
        check_flag("shared", self.shared)
        if not isinstance(self.loadings, Mapping):
            raise OptionError(f"loadings must map events to numbers, as in {{'terminal': -1}}; got {self.loadings!r}.")
        for event, loading in self.loadings.items():
            check_choice("An event in loadings", event, EVENTS)
            check_number(f"The loading on {event}", loading, -limits.LOADING, limits.LOADING, closed=True)
        object.__setattr__(self, "loadings", {event: float(value) for event, value in self.loadings.items()})
        if self.family == "none" and (self.scale is not None or self.shared or self.loadings):
            raise OptionError("Without a frailty there is no scale, sharing or loading to set.")
        if self.prevalence is not None:
            check_number("prevalence", self.prevalence, 0.01, 0.99, closed=True)
            if self.family != "two_point":
                raise OptionError(f"prevalence belongs to the 'two_point' family, not to {self.family!r}.")
        if isinstance(self.scale, list | tuple):
            if len(self.scale) != 2 or self.shared:
                raise OptionError("Give one scale, or a (control, treated) pair with shared left false.")
            object.__setattr__(self, "scale", tuple(self.scale))
        _ = self._scales

    @functools.cached_property
    def _scales(self) -> tuple[ScalePrior | float, ScalePrior | float]:
        """Each arm's prior on alpha, or its fixed value."""
        first, second = self.scale if isinstance(self.scale, tuple) else (self.scale, self.scale)
        return self._resolve(first), self._resolve(second)

    def _resolve(self, scale: Scale | None) -> ScalePrior | float:
        if scale is None:
            return 0.0 if self.family == "none" else DEFAULT_SCALE
        if isinstance(scale, HazardRatio):
            if scale.fixed is not None:
                return self._scale_for(scale.fixed)
            assert scale.upper is not None
            upper = self._scale_for(scale.upper)
            if scale.lower is None:
                return HalfNormal(upper / _Z_975)
            lower = self._scale_for(scale.lower)
            return LogNormal(median=math.sqrt(lower * upper), sigma=math.log(upper / lower) / (2 * _Z_975))
        if isinstance(scale, ScalePrior):
            if scale.quantile(0.5) > limits.FRAILTY_SCALE:
                raise OptionError(f"{scale} has its median above {limits.FRAILTY_SCALE:g}, the largest frailty scale.")
            return scale
        name = "A frailty scale that is not a HalfNormal, Exponential, LogNormal, Gamma or HazardRatio"
        return check_number(name, scale, 0, limits.FRAILTY_SCALE, closed=True)

    def hazard_ratio(self, scale: Any) -> np.ndarray:
        """The hazard ratio between a frail and a robust patient (see ``HazardRatio``) at scale alpha."""
        robust, frail = np.moveaxis(self._log_frailty(np.asarray(scale, dtype=float), self._contrast), -1, 0)
        return np.exp(frail - robust)

    @property
    def _contrast(self) -> np.ndarray:
        return np.array([-9.0, 9.0] if self.family == "two_point" else [-1.0, 1.0])

    def _scale_for(self, ratio: float) -> float:
        from scipy.optimize import brentq

        def gap(scale: float) -> float:
            return float(np.diff(self._log_frailty(np.asarray(scale), self._contrast))[0]) - math.log(ratio)

        return float(brentq(gap, 0, limits.FRAILTY_SCALE, xtol=1e-14))

    def _log_frailty(self, scale: np.ndarray, rank: np.ndarray) -> np.ndarray:
        """U for each scale (leading axes) at each standard normal score ``rank`` (last axis)."""
        from scipy import special

        alpha = scale[..., None]
        if self.family == "two_point":
            share = self._prevalence
            return alpha * ((special.ndtr(-rank) < share) - share) / math.sqrt(share * (1 - share))
        if self.family == "gamma":
            shape = np.maximum(alpha, 1e-4) ** -2.0
            quantile = np.maximum(special.gammainccinv(shape, special.ndtr(-rank)), 1e-80)
            return np.where(alpha < 1e-4, alpha * rank, np.log(quantile / shape))
        return alpha * rank

    @property
    def _prevalence(self) -> float:
        return 0.5 if self.prevalence is None else self.prevalence

    @property
    def _loadings(self) -> np.ndarray:
        return np.array([self.loadings.get(event, 1.0) for event in EVENTS])

    @property
    def _free(self) -> dict[str, ScalePrior]:
        """The scales to estimate, under their names: "0", "1", or "both" if shared."""
        free = {str(arm): scale for arm, scale in enumerate(self._scales) if isinstance(scale, ScalePrior)}
        return {"both": free["0"]} if self.shared and free else free

    @property
    def _free_index(self) -> list[int]:
        """For each arm, its place among the free scales, or -1 if its scale is fixed."""
        names = list(self._free)
        return [0 if "both" in names else names.index(arm) if arm in names else -1 for arm in "01"]

    def _by_arm(self, free: np.ndarray) -> np.ndarray:
        """Both arms' alpha (last axis) from the free scales (last axis)."""
        by_arm = np.empty((*free.shape[:-1], 2))
        for arm, index in enumerate(self._free_index):
            by_arm[..., arm] = self._scales[arm] if index < 0 else free[..., index]
        return by_arm

    def _describe_family(self) -> str:
        names = {"none": "no", "two_point": f"two-point ({self._prevalence:g})"}
        return f"{names.get(self.family, self.family)} frailty"

    def _describe_scale(self, *, priors: bool = True) -> str:
        shown = [f"= {s:.3g}" if isinstance(s, float) else f"~ {s}" if priors else "estimated" for s in self._scales]
        scale = f"alpha {shown[0]}" if shown[0] == shown[1] else f"alpha0 {shown[0]}, alpha1 {shown[1]}"
        return "shared " * self.shared + scale

    def _describe(self, *, priors: bool = True) -> str:
        if self.family == "none":
            return self._describe_family()
        loadings = "".join(f", loading {value:g} on {event}" for event, value in self.loadings.items())
        return f"{self._describe_family()}, {self._describe_scale(priors=priors)}{loadings}"

    def __str__(self) -> str:
        return self._describe()


def as_frailty(frailty: "Frailty | str") -> Frailty:
    """A ``Frailty`` from itself or from its family's name."""
    return frailty if isinstance(frailty, Frailty) else Frailty(frailty)
