"""A cohort as plain arrays, which is what every later stage reads."""

import functools
from dataclasses import dataclass

import numpy as np

from ..checkpoints import digest
from .covariates import Encoding
from .events import CONFOUNDER, INTERMEDIATE, TERMINAL
from .gaps import Gap, find_gaps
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

    @property
    def well_followed(self) -> float:
        """The time up to which a twentieth of each arm is followed. Curves are shown so far by default."""
        return float(min(np.quantile(self.end[self.arm == arm], 0.95) for arm in (0, 1)))

    @functools.cached_property
    def gaps(self) -> list[Gap]:
        """The spans and visits at which nobody in an arm is at risk."""
        return find_gaps(self)

    @property
    def supported_until(self) -> float:
        """The last time at which a curve rests on data."""
        return min([self.follow_up, *(gap.start for gap in self.gaps)])

    def at_risk(self, arm: int, times: np.ndarray) -> np.ndarray:
        """How many subjects of an arm are alive and under observation at each time."""
        members = self.arm == arm
        entered = np.searchsorted(np.sort(self.entry[members]), times, side="right")
        return entered - np.searchsorted(np.sort(self.end[members]), times)

    def extrapolated(self, times: np.ndarray) -> np.ndarray:
        return times > self.supported_until * (1 + TIE_TOLERANCE)

    def fingerprint(self) -> str:
        """A digest of everything that a fit reads."""
        arrays = (self.arm, self.entry, self.end, self.event_time, self.encoding.matrix)
        return digest(*arrays, self.encoding.columns, self.visits and [self.visits.times, self.visits.value])
