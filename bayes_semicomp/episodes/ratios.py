"""Coefficients summed by their use, which is how the solver, the simulator and the figures read them."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from .rows import States

type Axis = Literal["ill", "band", "period"]
"""The field of ``States`` along which an effect changes."""


@dataclass(frozen=True, eq=False)
class Curve:
    """The (draw, arm, place) ``values`` of a coefficient along an ``axis``. Without one there is a single place."""

    values: np.ndarray
    axis: Axis | None = None

    def at(self, states: States) -> np.ndarray:
        """The (draw, arm, ...) values in each of the states."""
        place = np.zeros_like(states.period) if self.axis is None else getattr(states, self.axis)
        return self.values[..., place.astype(np.int64)]


@dataclass(frozen=True, eq=False)
class Channels:
    """The distinct sums of covariates' effects. Each predictor has one, and more if those effects change.

    Attributes:
        source: The predictor's own channel, for each channel.
        states: A state in which each channel holds.
        of_hazard: (event, ill, period): the channel that holds there.
    """

    source: np.ndarray
    states: States
    of_hazard: np.ndarray

    @classmethod
    def of(cls, predictors: int, periods: int, steps: list[np.ndarray], by_ill: list[bool]) -> "Channels":
        """One for each predictor, and more where an event's covariates change at its ``steps``, or ``by_ill``."""
        found = [(source, 0, 0) for source in range(predictors)]
        of_hazard = np.empty((len(steps), 2, periods), dtype=np.int64)
        for event, ill in np.ndindex(len(steps), 2):
            for first in (0, *steps[event]):
                if (key := (event, ill * by_ill[event], first)) not in found:
                    found.append(key)
                of_hazard[event, ill, first:] = found.index(key)
        source, is_ill, period = np.transpose(found)
        return cls(source, States(0 * source, is_ill > 0, 0 * source, 0 * source, period), of_hazard)


@dataclass(frozen=True, eq=False)
class LogRatios:
    """The coefficients of many draws.

    Attributes:
        slopes: (draw, arm, channel, column) for the covariates. Each visit channel has a twin for time 0, after them.
        state: (draw, event, arm, ill, level, period, band) log hazard ratios.
        odds: (draw, visit, arm, ill, from, to) log odds.
    """

    channels: Channels
    slopes: np.ndarray
    state: np.ndarray
    odds: np.ndarray

    @property
    def states(self) -> States:
        """Every (ill, level, period, band), as arrays that broadcast."""
        ill, level, period, band = np.meshgrid(*map(np.arange, self.state.shape[3:]), indexing="ij", sparse=True)
        return States(level, ill > 0, band, 0 * band, period)
