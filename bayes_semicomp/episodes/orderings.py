"""The orderings that a subject's record allows: which events happened, and in what order."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..arrays import repeats
from ..data.events.windows import Windows
from ..data.ties import TIE_TOLERANCE


@dataclass(frozen=True, eq=False)
class Ordering:
    """The ``subjects`` who may have had these ``events`` in this order. Its steps are those events, then the end.

    Attributes:
        low: With ``high``, the (subject, step) bounds on each time, given the order.
        ill: For each step, whether the intermediate event has happened by then.
    """

    events: tuple[int, ...]
    ill: np.ndarray
    subjects: np.ndarray
    low: np.ndarray
    high: np.ndarray

    def select(self, rows: np.ndarray) -> "Ordering":
        return Ordering(self.events, self.ill, self.subjects[rows], self.low[rows], self.high[rows])

    @property
    def inexact(self) -> np.ndarray:
        return self.low < self.high

    @property
    def sharing(self) -> np.ndarray:
        """For each step, how many earlier ones lie in the very same window."""
        same = (self.low[:, :, None] == self.low[:, None]) & (self.high[:, :, None] == self.high[:, None])
        return np.tril(same, k=-1).sum(axis=2)

    def tightened(self) -> "Ordering":
        """The bounds that the order implies, without the rows that it rules out."""
        low = np.maximum.accumulate(self.low, axis=1)
        high = np.minimum.accumulate(self.high[:, ::-1], axis=1)[:, ::-1]
        possible = np.where(self.inexact, low < high, low <= high).all(axis=1)
        return Ordering(self.events, self.ill, self.subjects, low, high).select(possible)

    def split(self, times: np.ndarray) -> "Ordering":
        """The same, in cells whose windows hold none of these sorted times. A subject has a row for each cell."""
        ordering = self
        for step in range(self.low.shape[1]):
            first, stop = _inside(ordering.low[:, step], ordering.high[:, step], times)
            rows, cell = repeats(stop - first + 1)
            place = first[rows] + cell
            ordering = ordering.select(rows)
            padded = np.r_[times, np.nan]
            ordering.low[:, step] = np.where(place > first[rows], padded[place - 1], ordering.low[:, step])
            ordering.high[:, step] = np.where(place < stop[rows], padded[place], ordering.high[:, step])
            ordering = ordering.tightened()
        return ordering

    def count_inside(self, times: np.ndarray) -> np.ndarray:
        """How many of these sorted times lie inside each window."""
        first, stop = _inside(self.low, self.high, times)
        return stop - first

    def spans_duration(self, durations: np.ndarray) -> np.ndarray:
        """The subjects who may, or may not, have been followed for one of these after the intermediate event."""
        onset = self.ill.argmax()
        least = self.low[:, -1] - self.high[:, onset]
        first, stop = _inside(least, self.high[:, -1] - self.low[:, onset], durations)
        return (stop > first) & self.ill.any()


def _inside(low: np.ndarray, high: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where the run of sorted times that lie strictly inside each window starts, and where it stops."""
    first = np.searchsorted(times, low * (1 + TIE_TOLERANCE), side="right")
    return first, np.maximum(np.searchsorted(times, high * (1 - TIE_TOLERANCE)), first)


def orderings_of(windows: Windows, subjects: np.ndarray) -> Iterator[Ordering]:
    """Every ordering, each with those of ``subjects`` who may have had it, in the same order."""
    events = range(windows.earliest.shape[1] - 1)
    happened = windows.happened[subjects, :-1]
    allowed = happened | windows.possible[subjects, :-1]
    for had in (had for count in range(len(events) + 1) for had in itertools.permutations(events, count)):
        allowing = subjects[np.where(np.isin(events, had), allowed, ~happened).all(axis=1)]
        earliest = np.c_[windows.earliest[allowing][:, had], windows.end_earliest[allowing]]
        latest = np.c_[windows.latest[allowing][:, had], windows.end_latest[allowing]]
        exact = earliest == latest
        possible = np.ones(len(allowing), dtype=bool)
        for first, second in itertools.combinations(range(len(had)), 2):
            if had[first] > had[second]:  # exact ties happen in the graph's order alone
                possible &= ~(exact[:, first] & exact[:, second] & (earliest[:, first] == earliest[:, second]))
        ill = np.cumsum(np.equal([*had, -1], events[-1])) > 0
        yield Ordering(had, ill, allowing, earliest, latest).select(possible).tightened()
