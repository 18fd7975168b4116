"""What is known of each time, where that is less than the time itself."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from ..ties import merge_ties
from .rounding import Rounding

_FEW = 10
MODELLED = "missing='model'"


@dataclass(frozen=True, eq=False)
class Windows:
    """Each subject's event lies between its ``earliest`` and ``latest`` time, which are equal if it is exact.

    An event that may never have happened has an infinite latest time, and one that did not has both infinite.
    Follow-up ends between ``end_earliest`` and ``end_latest``, by the terminal event or by censoring.

    Attributes:
        entry: The time from which each subject is surely under observation.
        undated: The (subject, event) times that were not recorded, for which the cohort holds a stand-in.
        unsure: The (subject, event) statuses that were not recorded.
        roundings: Each event's rounding.
        declared: The arguments that made windows which are no mere rounding, as a user would write them.
    """

    earliest: np.ndarray
    latest: np.ndarray
    end_earliest: np.ndarray
    end_latest: np.ndarray
    entry: np.ndarray
    undated: np.ndarray
    unsure: np.ndarray
    roundings: tuple[Rounding, ...]
    declared: tuple[str, ...]

    ARRAYS = ("earliest", "latest", "end_earliest", "end_latest", "entry", "undated", "unsure")

    @property
    def happened(self) -> np.ndarray:
        return np.isfinite(self.latest)

    @property
    def possible(self) -> np.ndarray:
        """The events that may have happened unseen."""
        return np.isfinite(self.earliest) & ~self.happened

    @property
    def rounded(self) -> bool:
        return any(self.roundings)

    def crowded(self) -> dict[int, float]:
        """The events of which most, and more than a few, lie in the first period of their rounding, with that share."""
        shares = {}
        for event, rounding in enumerate(self.roundings):
            dated = self.happened[:, event] & ~self.undated[:, event]
            first = dated & (self.earliest[:, event] == 0) & (self.latest[:, event] < 1.1 * rounding.step)
            if first.sum() > max(_FEW, dated.sum() / 2):
                shares[event] = first.sum() / dated.sum()
        return shares

    def arrays(self) -> dict[str, np.ndarray]:
        return {name: getattr(self, name) for name in self.ARRAYS}

    def of_complete(self, subjects: np.ndarray) -> "Windows | None":
        """The windows of some subjects for whom no date or status is missing; None if their times are exact."""
        arrays = {name: array[subjects] for name, array in self.arrays().items()}
        declared = tuple(argument for argument in self.declared if argument != MODELLED)
        return Windows(**arrays, roundings=self.roundings, declared=declared) if declared or self.rounded else None

    def tied(self, visits: np.ndarray) -> "Windows":
        """The same windows, with the ends that differ from each other or from a visit only by noise made equal."""
        times = {name: array for name, array in self.arrays().items() if array.dtype != bool}
        near, *merged = merge_ties([visits, *times.values()])
        for times_of_bound in merged:
            for visit, twin in zip(visits, near, strict=True):
                times_of_bound[times_of_bound == twin] = visit
        return dataclasses.replace(self, **dict(zip(times, merged, strict=True)))  # type: ignore[arg-type]
