"""Who is at risk when, and the spans in which nobody is."""

import functools
from dataclasses import dataclass

import numpy as np

_NEARBY_EVENTS = 5


@dataclass(frozen=True, eq=False)
class RiskSet:
    """Spells at risk of one event, each over (start, stop]. ``left`` marks those that end in it or in death."""

    start: np.ndarray
    stop: np.ndarray
    happened: np.ndarray
    left: np.ndarray

    @functools.cached_property
    def _sorted(self) -> tuple[np.ndarray, np.ndarray]:
        return np.sort(self.start), np.sort(self.stop)

    def size(self, times: np.ndarray) -> np.ndarray:
        """How many are at risk at each time."""
        starts, stops = self._sorted
        return np.searchsorted(starts, times) - np.searchsorted(stops, times)

    def exposure(self, first: float, last: float) -> float:
        """The time at risk between two times."""
        return float((np.clip(self.stop, first, last) - np.clip(self.start, first, last)).sum())

    def spans_below(self, least: int, until: float) -> list[tuple[float, float]]:
        """The spans up to ``until`` in which fewer than ``least`` are at risk."""
        knots = np.unique(np.clip(np.r_[0.0, self.start, self.stop, until], 0, until))
        changes = np.diff(np.r_[0, self.size(knots[1:]) < least, 0])
        return list(zip(knots[changes == 1].tolist(), knots[changes == -1].tolist(), strict=True))

    def still_at_risk(self, time: float) -> float:
        """Kaplan and Meier's share of subjects who would be at risk at ``time`` if nobody were censored."""
        times, leaving = np.unique(self.stop[self.left & (self.stop <= time)], return_counts=True)
        return float(np.prod(1 - leaving / np.maximum(self.size(times), leaving)))

    def risk_across(self, first: float, last: float) -> float:
        """The chance of the event within a span, at the crude rate of the next few events, or else the last few."""
        times = np.sort(self.stop[self.happened])
        if (later := times[times > last][:_NEARBY_EVENTS]).size:
            count = len(later)
            exposure = self.exposure(last, later[-1])
        else:
            count = len(times[-_NEARBY_EVENTS:])
            exposure = self.exposure(np.r_[0.0, times[:-_NEARBY_EVENTS]][-1], np.inf)
        return float(-np.expm1(-(last - first) * count / exposure)) if exposure > 0 else 0.0


@dataclass(frozen=True)
class EmptyRiskSet:
    """A span in which nobody in an arm is at risk of an event, or a visit (``start`` is ``stop``) that nobody had."""

    arm: int
    event: str
    start: float
    stop: float
    before_entry: bool
