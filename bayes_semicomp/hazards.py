"""Fitted hazards, in the one form that both estimators hand to the identification step."""

import dataclasses
import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .arms import Pair
from .episodes.grids import Grid, columns_of_arm
from .episodes.ratios import LogRatios
from .episodes.structure import Structure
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
        departure: (draw, arm, coefficient) of the flexible model's departures, if it has any.
        loading: (draw, key) values of any loadings that have a prior.
    """

    structure: Structure
    frailty: Frailty
    grid: Grid
    rate: np.ndarray
    coefficient: np.ndarray
    frailty_scale: np.ndarray
    centre_effect: np.ndarray | None = None
    departure: np.ndarray | None = None
    loading: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.rate)

    @property
    def law(self) -> Law:
        return law_of(self.frailty, self.structure.records.arm_count)

    @property
    def without_frailty(self) -> np.ndarray:
        """The draws in which every arm's alpha is 0."""
        return ~self.frailty_scale.any(axis=1)

    @property
    def loadings(self) -> np.ndarray:
        """The frailty's (draw, event) loadings."""
        free = np.empty((len(self), 0)) if self.loading is None else self.loading
        return self.law.loadings_on(self.structure.graph, free)

    @property
    def channel_loadings(self) -> np.ndarray:
        """The same for each channel. Those of visits have none."""
        source = self.structure.channels.source
        return np.c_[self.loadings, np.zeros((len(self), len(source)))][:, source]

    @functools.cached_property
    def log_ratios(self) -> LogRatios:
        return self.structure.log_ratios(self.coefficient, self.departure)

    @functools.cached_property
    def state_ratios(self) -> np.ndarray:
        return np.exp(self.log_ratios.state)

    def centre_of(self, subjects: np.ndarray) -> np.ndarray | None:
        """The centres of some of the cohort's subjects, if these hazards depend on them."""
        centres = self.structure.records.centres
        return None if centres is None or self.centre_effect is None else centres.place[subjects]

    def predictors(self, rows: np.ndarray, centre: np.ndarray | None = None, draws: slice = _ALL) -> np.ndarray:
        """(draw, arm, channel, row) log ratios for covariate rows, each at its centre."""
        slopes = self.log_ratios.slopes[draws]
        by_channel = slopes.reshape(len(slopes), math.prod(slopes.shape[1:3]), slopes.shape[3]) @ rows.T
        predictors = by_channel.reshape(*slopes.shape[:3], len(rows))
        if self.centre_effect is not None:
            assert centre is not None
            at_rows = self.centre_effect[draws].take(centre, axis=-1)
            for channel, event in enumerate(self.structure.channels.source):
                if event < len(self.structure.graph.nodes):  # the other channels are those of visits
                    predictors[:, :, channel] += at_rows[:, None, event]
        return predictors

    def select(self, draws: np.ndarray | slice) -> "Hazards":
        return dataclasses.replace(self, **{name: array[draws] for name, array in self._arrays().items()})

    def of_pair(self, pair: Pair) -> "Hazards":
        """Two arms' hazards as arms 0 and 1, which is how the solver takes them. The cohort stays whole."""
        arms = list(pair)
        if arms == list(range(self.frailty_scale.shape[1])):
            return self
        return dataclasses.replace(
            self,
            grid=self.grid.of_arms(arms),
            rate=self.rate[:, np.concatenate([columns_of_arm(self.grid, arm) for arm in arms])],
            coefficient=self.coefficient[:, arms],
            frailty_scale=self.frailty_scale[:, arms],
            departure=None if self.departure is None else self.departure[:, arms],
        )

    def mean(self) -> "Hazards":
        """One draw that holds the mean of each parameter."""
        return dataclasses.replace(
            self, **{name: array.mean(0, keepdims=True) for name, array in self._arrays().items()}
        )

    def _arrays(self) -> dict[str, Any]:
        fields = {item.name: getattr(self, item.name) for item in dataclasses.fields(self)}
        return {name: value for name, value in fields.items() if isinstance(value, np.ndarray)}
