"""A first estimate of how each event's times are spread, from their windows alone.

It places the pieces and the candidate times. The likelihood's weights undo it, so a poor one costs only precision.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import distinct_rows
from ..data.events.windows import Windows

_KNOTS_EACH = 24
_ROUNDS = 15
_SMOOTHING_CELLS = 8
_SMOOTHING_STEPS = 256
_PRIOR_EVENTS = 10
_DEFENCE = 0.15
"""The share of candidate times that follow all the events and the clock, in case the event's own estimate is wrong."""
EVEN_SHARE = 0.25


@dataclass(frozen=True, eq=False)
class TimeDistribution:
    """A distribution of times, by its cumulative ``share`` at each knot. Between knots it is even."""

    knots: np.ndarray
    share: np.ndarray

    def share_by(self, times: np.ndarray) -> np.ndarray:
        return np.interp(times, self.knots, self.share)

    def between(self, low: np.ndarray, high: np.ndarray, level: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The quantiles at ``level`` of the distribution within each window, and one over their density there."""
        first = self.share_by(low)
        mass = self.share_by(high) - first
        times = np.clip(np.interp(first + level * mass, self.share, self.knots), low, high)
        cell = np.searchsorted(self.knots[1:-1], times)
        return times, mass * (np.diff(self.knots) / np.diff(self.share))[cell]


@dataclass(frozen=True, eq=False)
class Spread:
    """For each event that was ever seen, the share of its times up to each knot."""

    knots: np.ndarray
    shares: dict[int, np.ndarray]
    counts: np.ndarray

    @classmethod
    def of(cls, windows: Windows) -> "Spread":
        spans = {
            event: np.c_[windows.earliest[rows, event], windows.latest[rows, event]]
            for event, rows in enumerate(windows.happened.T)
            if rows.any()
        }
        dated = [bounds[~windows.undated[windows.happened[:, event], event]] for event, bounds in spans.items()]
        levels = np.linspace(0, 1, _KNOTS_EACH + 1)
        quantiles = [np.quantile(bounds, levels, method="nearest") for bounds in dated if bounds.size]
        knots = np.unique(np.concatenate([[0.0, windows.end_latest.max()], *quantiles]))
        shares = {event: _self_consistent(bounds, knots) for event, bounds in spans.items()}
        return cls(knots, shares, windows.happened.sum(axis=0))

    @property
    def overall(self) -> TimeDistribution:
        """Three parts event times, each kind of event weighing the same, and one part even in time."""
        even = self.knots / self.knots[-1]
        events = np.mean(list(self.shares.values()) or [even], axis=0)
        return TimeDistribution(self.knots, (1 - EVEN_SHARE) * events + EVEN_SHARE * even)

    @property
    def even(self) -> TimeDistribution:
        return TimeDistribution(self.knots[[0, -1]], np.array([0.0, 1.0]))

    def of_event(self, event: int) -> TimeDistribution:
        """Where one event's candidate times go: a smooth curve through a few cells, whose heights are not noise."""
        trust = (1 - _DEFENCE) * self.counts[event] / (self.counts[event] + _PRIOR_EVENTS)
        share = trust * self.shares[event] + (1 - trust) * self.overall.share
        coarse = np.unique(np.interp(np.linspace(0, 1, _SMOOTHING_CELLS + 1), share, self.knots))
        log_density = np.log(np.diff(np.interp(coarse, self.knots, share)) / np.diff(coarse))
        knots = np.interp(np.linspace(0, 1, _SMOOTHING_STEPS + 1), np.linspace(0, 1, len(coarse)), coarse)
        mass = np.exp(np.interp(_middles(knots), _middles(coarse), log_density)) * np.diff(knots)
        return TimeDistribution(knots, np.r_[0.0, np.cumsum(mass)] / mass.sum())


def _middles(knots: np.ndarray) -> np.ndarray:
    return (knots[1:] + knots[:-1]) / 2


def _self_consistent(spans: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """Turnbull's estimate: each (earliest, latest) row is shared among the cells in proportion to their mass.

    See Turnbull (1976), "The empirical distribution function with arbitrarily grouped, censored and truncated data".
    """
    spans, place = distinct_rows(spans)
    counts = np.bincount(place)
    low, high = spans.T
    exact = low == high
    known = np.bincount(np.searchsorted(knots[1:-1], low[exact]), counts[exact], len(knots) - 1)
    inside = np.minimum(high[~exact, None], knots[1:]) - np.maximum(low[~exact, None], knots[:-1])
    covered = np.maximum(inside, 0) / np.diff(knots)
    mass = np.diff(knots) / knots[-1]
    for _ in range(_ROUNDS):
        mass = known + mass * ((counts[~exact] / (covered @ mass)) @ covered)
    return np.r_[0.0, np.cumsum(mass)] / mass.sum()
