"""A prior on the frailty's scale that gives "no frailty" a probability of its own.

Its density at 0 is that probability, and elsewhere an ordinary density. Samplers cannot move onto a single value, so
each of ours draws a continuous variable, of which a whole span stands for 0.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import limits
from ..errors import OptionError, check_number
from .distributions import OurFamily, ScalePrior
from .families import Density

_WIDEST = 10


@dataclass(frozen=True)
class _WithSpike:
    """A frozen SciPy distribution with the probability ``zero`` moved to 0."""

    slab: Any
    zero: Any

    def logpdf(self, values: np.ndarray) -> np.ndarray:
        return np.where(values == 0, np.log(self.zero), np.log1p(-self.zero) + self.slab.logpdf(values))

    def ppf(self, probability: Any) -> np.ndarray:
        return self.slab.ppf(np.maximum(probability - self.zero, 0) / (1 - self.zero))

    def rvs(self, shape: tuple[int, ...], random_state: np.random.Generator) -> np.ndarray:
        return self.ppf(random_state.random(shape))


@dataclass(frozen=True, kw_only=True)
class SpikeAndSlab(ScalePrior):
    """A prior on alpha that is exactly 0 with the probability ``zero``, and otherwise ``HalfNormal(sd)``.

    With ``shared=True`` that is the probability of no frailty at all; otherwise each arm has it apart. The fit's
    ``frailty_scale()`` gives the posterior's, and its effects average over both possibilities.

    Example:
        >>> bs.fit(cohort, frailty=bs.Frailty(scale=bs.SpikeAndSlab(zero=0.5), shared=True)).frailty_scale()
    """

    name = "spike_and_slab"
    _in_pymc = staticmethod(lambda pm, zero, sd: pm.HalfNormal.dist(sd))  # the sampler needs only the slab's shape
    _in_scipy = staticmethod(lambda stats, zero, sd: _WithSpike(stats.halfnorm(scale=sd), zero))
    zero: float = 0.5
    sd: float = 1.0

    def __post_init__(self) -> None:
        check_number("SpikeAndSlab's zero", self.zero, 0.01, 0.9, closed=True)
        check_number("SpikeAndSlab's sd", self.sd, 0.01, limits.FRAILTY_SCALE, closed=True)
        if self.zero / (1 - self.zero) * self.sd > _WIDEST:
            raise OptionError(
                f"The sampler would diverge under {self}: the odds of zero, times sd, must be at most {_WIDEST}. "
                "Lower either."
            )
        super().__post_init__()


SPIKE = OurFamily(SpikeAndSlab)


def zero_of(prior: Any) -> float:
    """The probability that a prior gives to 0."""
    return prior.zero if isinstance(prior, SpikeAndSlab) else 0.0


def span_of_zero(density: Density) -> float:
    """How far below 0 the slab's height at 0 must run on, to hold the spike's probability."""
    if density.family != SPIKE:
        return 0.0
    zero, sd = density.parameters
    return zero / (1 - zero) * sd * math.sqrt(math.pi / 2)
