"""A cohort as plain arrays, which is what every later stage reads."""

import dataclasses
import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..checkpoints import digest
from ..errors import OptionError
from .covariates.centres import Centres
from .covariates.encoding import Encoding
from .covariates.profiles import Profiles
from .events.windows import Windows
from .follow_up.timelines import Timelines


@dataclass(frozen=True, eq=False)
class Records(Timelines):
    """The cohort as arrays with one row for each subject, whose label in the user's table is in ``index``.

    The times are as they were recorded. Unless all are exact, ``windows`` says where the true ones lie. If any
    covariate is missing, ``profiles`` says what it may have been. ``lost`` tells loss to follow-up from
    administrative censoring, if the user has.
    """

    encoding: Encoding
    index: pd.Index
    windows: Windows | None = None
    profiles: Profiles | None = None
    centres: Centres | None = None
    lost: np.ndarray | None = None

    @property
    def censored_early(self) -> np.ndarray:
        """The censored, without those who were followed to their arm's very end."""
        last = np.array([self.end[self.arm == arm].max() for arm in self.arms])
        return np.isinf(self.terminal_time) & (self.end < last[self.arm])

    @functools.cached_property
    def was_lost(self) -> np.ndarray:
        """Whose censoring a frailty may have hastened."""
        return self.censored_early if self.lost is None else self.lost

    @property
    def profile_subject(self) -> np.ndarray:
        """Whose each profile is. With no covariate missing, the profiles are the subjects."""
        return np.arange(len(self)) if self.profiles is None else self.profiles.subject

    @property
    def profile_matrix(self) -> np.ndarray:
        return self.encoding.matrix if self.profiles is None else self.profiles.matrix

    def by_profile(self, function: Callable[[pd.DataFrame], np.ndarray]) -> np.ndarray:
        """A function of clean covariates at each profile. It is averaged within the class of a missing number."""
        if self.profiles is None:
            return function(self.encoding.frame)
        versions = self.profiles.versions(self.encoding, np.arange(len(self.profiles.subject)))
        return np.mean([function(frame) for frame in versions], axis=0)

    def in_order(self, given: Any, name: str) -> Any:
        """A Series in the subjects' order, by its index. Anything else stays as it is."""
        if not isinstance(given, pd.Series) or given.index.equals(self.index):
            return given
        if not given.index.is_unique or not self.index.isin(given.index).all():
            raise OptionError(f"{name}'s index does not match the cohort's rows. Build it from cohort.to_frame().")
        return given.loc[self.index]

    @property
    def complete(self) -> np.ndarray:
        """The subjects for whom no covariate, status or date is missing."""
        if self.windows is None:
            return self.encoding.complete
        return self.encoding.complete & ~(self.windows.undated | self.windows.unsure).any(axis=1)

    def complete_cases(self) -> "Records":
        """Those subjects alone, with the covariates encoded as they are here."""
        kept = self.complete
        frame = self.encoding.frame[kept].reset_index(drop=True)
        return Records(
            graph=self.graph,
            **{name: getattr(self, name)[kept] for name in ("arm", "entry", "end", "event_time", "index")},
            visits=self.visits and dataclasses.replace(self.visits, value=self.visits.value[kept]),
            encoding=dataclasses.replace(self.encoding, frame=frame, matrix=self.encoding.matrix[kept]),
            windows=self.windows and self.windows.of_complete(kept),
            centres=self.centres and self.centres.select(kept),
            lost=None if self.lost is None else self.lost[kept],
            arm_count=self.arm_count,
        )

    @property
    def observed_from(self) -> np.ndarray:
        """Each subject's entry, or the end of the period to which it is rounded."""
        return self.entry if self.windows is None else self.windows.entry

    @property
    def declared_windows(self) -> tuple[str, ...]:
        """The arguments that leave some event with no recorded time of its own."""
        return () if self.windows is None else self.windows.declared

    def fingerprint(self) -> str:
        """A digest of all that a fit reads. It names folders of refits, so it must not change between releases."""
        times = self.event_time if self.graph.confounders else np.c_[np.full(len(self), np.inf), self.event_time]
        arrays = (self.arm, self.entry, self.end, times, self.encoding.matrix)
        visits = self.visits and [self.visits.times, self.visits.value]
        optional = [*self.windows.arrays().values()] if self.windows else []
        optional += [self.profiles.subject, self.profiles.matrix] if self.profiles else []
        optional += [self.centres.place] if self.centres else []
        optional += [] if self.lost is None else [self.lost]
        return digest(*arrays, self.encoding.columns, visits, *optional)
