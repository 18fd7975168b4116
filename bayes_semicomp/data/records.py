"""A cohort as plain arrays, which is what every later stage reads."""

import functools
from dataclasses import dataclass

import numpy as np

from ..checkpoints import digest
from .covariates import Encoding
from .events import CONFOUNDER, INTERMEDIATE, TERMINAL
from .ties import TIE_TOLERANCE
from .visits import VisitGrid


@dataclass(frozen=True, eq=False)
class Records:
    """The cohort as arrays with one row for each subject. ``event_time`` is infinite for an event not seen."""

    arm: np.ndarray
    entry: np.ndarray
    end: np.ndarray
    event_time: np.ndarray
    has_confounder_event: bool
    visits: VisitGrid | None
    encoding: Encoding

    def __len__(self) -> int:
        return len(self.arm)

    @property
    def events(self) -> list[int]:
        """The events that have a hazard."""
        return [CONFOUNDER, INTERMEDIATE, TERMINAL][0 if self.has_confounder_event else 1 :]

    @property
    def follow_up(self) -> float:
        """The last time at which both arms are still observed."""
        return float(min(self.end[self.arm == arm].max() for arm in (0, 1)))

    @functools.cached_property
    def unobserved(self) -> float:
        """How long an arm has nobody at risk before its median exit, or 0 if that is under 2% of the span."""
        longest = 0.0
        for arm in (0, 1):
            entry, end = self.entry[self.arm == arm], self.end[self.arm == arm]
            order, span = np.argsort(entry), np.median(end)
            covered = np.r_[0.0, np.maximum.accumulate(end[order])[:-1]]
            gap = np.maximum(np.minimum(entry[order], span) - covered, 0).sum()
            longest = max(longest, gap * (gap > 0.02 * span))
        return float(longest)

    @property
    def supported_until(self) -> float:
        """The last time at which a curve rests on data."""
        return 0.0 if self.unobserved else self.follow_up

    def extrapolated(self, times: np.ndarray) -> np.ndarray:
        return times > self.supported_until * (1 + TIE_TOLERANCE)

    def fingerprint(self) -> str:
        """A digest of everything that a fit reads."""
        arrays = (self.arm, self.entry, self.end, self.event_time, self.encoding.matrix)
        return digest(*arrays, self.encoding.columns, self.visits and [self.visits.times, self.visits.value])
