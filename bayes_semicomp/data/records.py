"""A cohort as plain arrays, which is what every later stage reads."""

import functools
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..checkpoints import digest
from .covariates import Encoding
from .gaps import Gap, find_gaps
from .ties import TIE_TOLERANCE
from .timelines import Timelines
from .windows import Windows


@dataclass(frozen=True, eq=False)
class Records(Timelines):
    """The cohort as arrays with one row for each subject, whose label in the user's table is in ``index``.

    The times are as they were recorded. Unless all are exact, ``windows`` says where the true ones lie.
    """

    encoding: Encoding
    index: pd.Index
    windows: Windows | None = None

    @property
    def observed_from(self) -> np.ndarray:
        """Each subject's entry, or the end of the period to which it is rounded."""
        return self.entry if self.windows is None else self.windows.entry

    @property
    def declared_windows(self) -> tuple[str, ...]:
        """The arguments that leave some event with no recorded time of its own."""
        return () if self.windows is None else self.windows.declared

    @functools.cached_property
    def gaps(self) -> list[Gap]:
        """The spans and visits at which nobody in an arm is at risk."""
        return find_gaps(self)

    @property
    def supported_until(self) -> float:
        """The last time at which a curve rests on data."""
        return min([self.follow_up, *(gap.start for gap in self.gaps)])

    def extrapolated(self, times: np.ndarray) -> np.ndarray:
        return times > self.supported_until * (1 + TIE_TOLERANCE)

    def fingerprint(self) -> str:
        """A digest of all that a fit reads. It names folders of refits, so it must not change between releases."""
        times = self.event_time if self.graph.confounders else np.c_[np.full(len(self), np.inf), self.event_time]
        arrays = (self.arm, self.entry, self.end, times, self.encoding.matrix)
        visits = self.visits and [self.visits.times, self.visits.value]
        return digest(*arrays, self.encoding.columns, visits, *(self.windows.arrays().values() if self.windows else ()))
