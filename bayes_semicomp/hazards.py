"""Fitted hazards, in the one form that both estimators hand to the identification step."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from .episodes.grids import Grid
from .episodes.structure import Structure
from .episodes.terms import LogRatios
from .frailty import Frailty, Law, law_of


@dataclass(frozen=True, eq=False)
class Hazards:
    """Posterior draws or bootstrap resamples of every hazard.

    Attributes:
        rate: (draw, column) baseline rates on pieces, or jumps, at the cohort's mean covariates.
        coefficient: (draw, arm, term) on the structure's internal scale.
        frailty_scale: (draw, arm), the paper's alpha_z.
    """

    structure: Structure
    frailty: Frailty
    grid: Grid
    rate: np.ndarray
    coefficient: np.ndarray
    frailty_scale: np.ndarray

    def __len__(self) -> int:
        return len(self.rate)

    @property
    def law(self) -> Law:
        return law_of(self.frailty)

    @property
    def loadings(self) -> np.ndarray:
        """The frailty's loading on each event."""
        return self.law.loadings_on(self.structure.graph)

    def log_ratios(self) -> LogRatios:
        return self.structure.log_ratios(self.coefficient)

    def select(self, draws: np.ndarray | slice) -> "Hazards":
        return dataclasses.replace(
            self, rate=self.rate[draws], coefficient=self.coefficient[draws], frailty_scale=self.frailty_scale[draws]
        )

    def mean(self) -> "Hazards":
        """One draw that holds the mean of each parameter."""
        rate, coefficient, scale = (a.mean(0, keepdims=True) for a in (self.rate, self.coefficient, self.frailty_scale))
        return dataclasses.replace(self, rate=rate, coefficient=coefficient, frailty_scale=scale)
