"""Follow-up in discrete time, which makes the estimator's cost linear in the number of subjects.

Within a bin things happen in a fixed order, as *jumps*: first some subjects are lost, and then come the graph's events.
"""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..data.follow_up.timelines import Timelines
from ..graph import Graph

MOST_BINS = 150
LOSS = 0
"""The jump at which subjects are censored. That of an event is its number plus 1."""
GONE = -1
"""In place of the state of a subject who is dead or lost."""


@dataclass(frozen=True, eq=False)
class Bins:
    """The sorted ``times`` of all the cohort's events, and the place among them at which each bin ``starts``.

    ``starts`` ends with the number of events.
    """

    times: np.ndarray
    starts: np.ndarray

    @classmethod
    def of(cls, timelines: Timelines, most: int = MOST_BINS) -> "Bins":
        """A bin for each distinct time, if those are few. Otherwise bins hold fewer events as the cohort dwindles."""
        times = np.sort(timelines.event_time[np.isfinite(timelines.event_time)])
        distinct, first = np.unique(times, return_index=True)
        if len(distinct) > most:
            clock = _clock(timelines, times, distinct)
            first = first[np.diff(np.floor(most * clock), prepend=-1) > 0]
        return cls(times, np.r_[first, len(times)])

    def __len__(self) -> int:
        return len(self.starts) - 1

    def holding(self, times: np.ndarray) -> np.ndarray:
        """The bin of each event's time. An infinite one gets the number of bins."""
        return np.searchsorted(self.starts, np.searchsorted(self.times, times), side="right") - 1

    def passed(self, times: np.ndarray) -> np.ndarray:
        """How many bins lie before each time. One that has begun counts by the share of its events so far."""
        return np.interp(np.searchsorted(self.times, times, side="right"), self.starts, np.arange(len(self.starts)))

    def reading(self, times: np.ndarray, integrate: bool) -> np.ndarray:
        """The (time, bin) weights that turn a curve at the bins' ends into its values at any times, or its integrals.

        Within a bin the curve rises in equal steps, at the bin's events.
        """
        first, stop = self.starts[:-1], self.starts[1:]
        reached = np.searchsorted(self.times, times, side="right")[:, None].clip(first, stop)
        of_rise = (reached - first).astype(float)
        if integrate:
            sums = np.r_[0, np.cumsum(self.times)]
            of_rise = times[:, None] * of_rise - (sums[reached] - sums[first])
        return -np.diff(of_rise / (stop - first), append=0)


def _clock(timelines: Timelines, times: np.ndarray, distinct: np.ndarray) -> np.ndarray:
    """From 0 to 1, at the middle of each distinct time's events. A heap of censorings also parts two bins."""
    ends = np.sort(timelines.end)
    censorings = np.sort(timelines.end[np.isinf(timelines.terminal_time)])

    def elapsed(marks: np.ndarray) -> np.ndarray:
        followed = len(ends) - np.searchsorted(ends, marks)
        return np.r_[0, np.cumsum(1 / np.sqrt(np.maximum(followed, 1)))]

    by_events = elapsed(times)
    middle = (by_events[np.searchsorted(times, distinct)] + by_events[np.searchsorted(times, distinct, "right")]) / 2
    by_censorings = elapsed(censorings)[np.searchsorted(censorings, distinct)]
    return (middle + by_censorings) / (by_events[-1] + by_censorings[-1])


class Spells(NamedTuple):
    """Each is a subject's time at risk in one of the graph's states: the bins from ``first`` up to ``stop``."""

    subject: np.ndarray
    state: np.ndarray
    first: np.ndarray
    stop: np.ndarray
    ends_in_jump: np.ndarray


@dataclass(frozen=True, eq=False)
class BinnedHistories:
    """``when`` is the bin of each (jump, subject), or ``count`` if the subject never makes that jump."""

    graph: Graph
    count: int
    when: np.ndarray

    @classmethod
    def of(cls, timelines: Timelines, bins: Bins) -> "BinnedHistories":
        """A censoring moves to the nearer edge of its bin, but never before the subject's own events."""
        events = bins.holding(timelines.event_time).T
        after_events = np.where(events < len(bins), events + 1, 0).max(axis=0)
        lost = np.maximum(np.floor(bins.passed(timelines.end) + 0.5).astype(int), after_events)
        lost[np.isfinite(timelines.terminal_time)] = len(bins)
        return cls(timelines.graph, len(bins), np.vstack([lost, events]))

    def select(self, subjects: np.ndarray) -> "BinnedHistories":
        return BinnedHistories(self.graph, self.count, self.when[:, subjects])

    def _felt_from(self, jump: int) -> np.ndarray:
        """(jump, subject): the first bin in which each lies in the past when this jump is due."""
        return self.when + (np.arange(len(self.when)) >= jump)[:, None]

    def spells(self, jump: int) -> Spells:
        felt = self._felt_from(jump)
        parts = []
        for number, state in enumerate(self.graph.states):
            had = [event + 1 for event in state.had]
            if jump not in had:
                first = felt[had].max(axis=0, initial=0)
                stop = np.minimum(np.delete(felt, had, axis=0).min(axis=0), self.count)
                subject = np.flatnonzero(first < stop)
                ends_in_jump = self.when[jump] == stop - 1
                parts.append(
                    (subject, np.full(len(subject), number), first[subject], stop[subject], ends_in_jump[subject])
                )
        return Spells(*map(np.concatenate, zip(*parts, strict=True)))

    def states(self, jump: int) -> np.ndarray:
        """(bin, subject): the number of the subject's state when this jump is due, or ``GONE``."""
        is_past = self._felt_from(jump)[:, None] <= np.arange(self.count)[:, None]
        code = sum(had * (1 << event) for event, had in enumerate(is_past[1:-1]))
        return np.where(is_past[LOSS] | is_past[-1], GONE, self._state_by_code[code])

    @functools.cached_property
    def _state_by_code(self) -> np.ndarray:
        """A code has a bit for each event that has happened."""
        return np.argsort([sum(1 << event for event in state.had) for state in self.graph.states])
