"""Checking what is asked of a fit, which needs no fit and so can be done before one."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import limits
from ..data.cohort import Cohort
from ..episodes.structure import Structure
from ..errors import OptionError, check_choice, check_flag, check_integer, check_number, check_times
from ..identification.worlds import DECOMPOSITIONS, World, worlds_for


@dataclass(frozen=True)
class EffectOptions:
    """The arguments of ``fit.effects`` that are plain values."""

    measure: str = "risk"
    decomposition: str = "0,1"
    prevalence_draw: bool = False
    controlled: float | None = None
    covariate_uncertainty: bool = True
    draws: int | None = None
    tolerance: float | None = None

    def __post_init__(self) -> None:
        check_choice("measure", self.measure, ["risk", "time_lost"])
        check_choice("decomposition", self.decomposition, DECOMPOSITIONS)
        check_flag("prevalence_draw", self.prevalence_draw)
        check_flag("covariate_uncertainty", self.covariate_uncertainty)
        if self.controlled is not None:
            check_number("controlled", self.controlled, 0, 100, closed=True)
        if self.draws is not None:
            check_integer("draws", self.draws, 10, limits.DRAWS)
        if self.tolerance is not None:
            check_number("tolerance", self.tolerance, 1e-8, 1e-2, closed=True)

    def worlds(self, structure: Structure) -> tuple[World, ...]:
        """The worlds to solve, if the model supports them."""
        if self.prevalence_draw and len(structure.duration_cuts):
            raise OptionError(
                "The prevalence draw is not supported with an effect of time since the intermediate event: "
                "a prevalence does not say when that event happened."
            )
        if self.prevalence_draw and structure.records.visits:
            raise OptionError("The prevalence draw is not supported with a confounder measured at visits.")
        return worlds_for(self.prevalence_draw, self.controlled)


def checked_times(cohort: Cohort, given: Any) -> np.ndarray:
    """The times in order, unless they are so late that they must be in another unit."""
    times, longest = check_times("times", given, limits.TIMES), cohort._records.end.max()
    if times[-1] > 20 * longest:
        raise OptionError(
            f"The time {times[-1]:g} is over 20 times the longest follow-up, {longest:g}. Check its unit."
        )
    return times
