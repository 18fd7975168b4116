"""Fitted hazards, in the one form that both estimators hand to the identification step."""

import dataclasses
import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from .episodes.grids import Grid
from .episodes.structure import Structure
from .episodes.terms import LogRatios
from .frailty import Frailty, Law, law_of

_ALL = slice(None)


@dataclass(frozen=True, eq=False)
class Hazards:
    """Posterior draws or bootstrap resamples of every hazard.

    Attributes:
        rate: (draw, column) baseline rates on pieces, or jumps, at the cohort's mean covariates.
        coefficient: (draw, arm, term) on the structure's internal scale.
        frailty_scale: (draw, arm), the paper's alpha_z.
        centre_effect: (draw, event, centre) log hazard ratios, if the model has them.
    """

    structure: Structure
    frailty: Frailty
    grid: Grid
    rate: np.ndarray
    coefficient: np.ndarray
    frailty_scale: np.ndarray
    centre_effect: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.rate)

    @property
    def law(self) -> Law:
        return law_of(self.frailty)

    @property
    def loadings(self) -> np.ndarray:
        """The frailty's loading on each event."""
        return self.law.loadings_on(self.structure.graph)

    @functools.cached_property
    def log_ratios(self) -> LogRatios:
        return self.structure.log_ratios(self.coefficient)

    def centre_of(self, subjects: np.ndarray) -> np.ndarray | None:
        """The centres of some of the cohort's subjects, if these hazards depend on them."""
        centres = self.structure.records.centres
        return None if centres is None or self.centre_effect is None else centres.place[subjects]

    def predictors(self, rows: np.ndarray, centre: np.ndarray | None = None, draws: slice = _ALL) -> np.ndarray:
        """(draw, arm, channel, row) log ratios for covariate rows, each at its centre."""
        predictors = self.log_ratios.slopes[draws] @ rows.T
        if self.centre_effect is not None:
            assert centre is not None
            predictors[:, :, : self.centre_effect.shape[1]] += self.centre_effect[draws, None][..., centre]
        return predictors

    def select(self, draws: np.ndarray | slice) -> "Hazards":
        return dataclasses.replace(self, **{name: own[draws] for name, own in self._arrays().items()})

    def mean(self) -> "Hazards":
        """One draw that holds the mean of each parameter."""
        return dataclasses.replace(self, **{name: own.mean(0, keepdims=True) for name, own in self._arrays().items()})

    def _arrays(self) -> dict[str, Any]:
        return {name: own for name, own in vars(self).items() if isinstance(own, np.ndarray)}
