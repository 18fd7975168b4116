"""The scales on which a curve can be read."""

from typing import NamedTuple

import numpy as np


class Measure(NamedTuple):
    """A risk or its ``integrated`` form, or what is left of either as ``survival``. ``words`` await the outcome's."""

    integrated: bool
    survival: bool
    title: str
    words: str

    def top(self, times: np.ndarray) -> np.ndarray:
        """The most that a curve can be at each time."""
        return times if self.integrated else np.ones_like(times)

    def read(self, risks: np.ndarray, times: np.ndarray) -> np.ndarray:
        """From risks, or their integrals, whose last axis is time."""
        return (self.top(times) - risks).clip(0) if self.survival else risks

    @property
    def shown_times(self) -> int:
        """What a value is multiplied by for a reader, who gets a risk in percent."""
        return 1 if self.integrated else 100

    def of(self, outcome: str) -> str:
        return self.words.format(outcome)


MEASURES = {
    "risk": Measure(False, False, "Cumulative incidence", "risk of {}"),
    "time_lost": Measure(True, False, "Restricted mean time lost", "mean time lost to {}"),
    "survival": Measure(False, True, "Survival", "chance of survival (no {})"),
    "rmst": Measure(True, True, "Restricted mean survival time", "RMST (no {})"),
}
