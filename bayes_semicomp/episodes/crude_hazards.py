"""A first estimate of how fast the likelihood changes across a window, from crude hazards."""

from dataclasses import dataclass

import numpy as np

from ..data.events.windows import Windows
from .spread import Spread

_PRIOR_AT_RISK = 10
_FRAILEST = 12.0
"""The hazard, against the crude one, of the frail subjects who make the likelihood steep near time 0."""


@dataclass(frozen=True, eq=False)
class CrudeHazards:
    """Crude cumulative hazards at each knot: of any event, and of death after the intermediate event."""

    knots: np.ndarray
    of_any: np.ndarray
    when_ill: np.ndarray

    @classmethod
    def of(cls, windows: Windows, spread: Spread) -> "CrudeHazards":
        knots = spread.knots
        end = (windows.end_earliest + windows.end_latest) / 2
        person_time = np.diff([np.clip(knot, windows.entry, end).sum() for knot in knots])
        at_risk = person_time / np.diff(knots) + _PRIOR_AT_RISK
        hazards = np.zeros((len(spread.counts), len(knots)))
        for event, share in spread.shares.items():
            hazards[event, 1:] = np.cumsum(spread.counts[event] * np.diff(share) / at_risk)
        ill = windows.happened[:, -2]
        onset = (0.6 * windows.earliest + 0.4 * windows.latest)[ill, -2]  # before a death in the same window
        expected = np.abs(np.interp(end[ill], knots, hazards[-1]) - np.interp(onset, knots, hazards[-1])).sum()
        return cls(knots, hazards.sum(axis=0), hazards[-1] * windows.happened[ill, -1].sum() / (expected + 1))

    def steepness(self, low: np.ndarray, high: np.ndarray, ill: np.ndarray) -> np.ndarray:
        """About how much the log-likelihood changes across each window: by the hazard that passes, or by its log."""
        passing = self._passing(self.of_any, low, high) + self._passing(self.when_ill, low, high) * ill
        return np.maximum(passing, np.log1p(self._growth(low, high)) / 2)

    def on_average(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """The hazard that would pass in each window at the mean rate. Where no event was seen, the crude one is 0."""
        return (high - low) * self.of_any[-1] / self.knots[-1]

    def between(
        self, low: np.ndarray, high: np.ndarray, level: np.ndarray, ill: int = 0
    ) -> tuple[np.ndarray, np.ndarray]:
        """As ``TimeDistribution.between``, for times that are even in the log of the hazard so far.

        The frail fail first, so the likelihood falls like a power of that hazard. In its log it is nearly flat.
        ``ill`` is 1 if a later time means longer spent after the intermediate event, and -1 if it means less.
        """
        fall = self._growth(low, high) + ill * _FRAILEST / 2 * self._passing(self.when_ill, low, high)
        rate = np.copysign(np.log1p(np.abs(fall) + 1e-9), fall)
        unit = (high - low) / np.expm1(rate)
        return np.minimum(low + unit * np.expm1(level * rate), high), unit * rate * np.exp(level * rate)

    def _growth(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """The hazard that passes in each window, over that which came before."""
        return self._passing(self.of_any, low, high) / (1 / _FRAILEST + np.interp(low, self.knots, self.of_any))

    def _passing(self, hazard: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        return np.maximum(np.interp(high, self.knots, hazard) - np.interp(low, self.knots, hazard), 0)
