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


@dataclass(frozen=True, eq=False)
class Records(Timelines):
    """The cohort as arrays with one row for each subject, whose label in the user's table is in ``index``."""

    encoding: Encoding
    index: pd.Index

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
        return digest(*arrays, self.encoding.columns, self.visits and [self.visits.times, self.visits.value])
