"""The kinds of row that the estimators read.

A moment is a time and a phase. The phases order what happens at one time: a visit, then each event in the graph's
order (its phase is its number), then censoring and entry.
"""

import dataclasses
from dataclasses import dataclass
from typing import Self

import numpy as np

ORIGIN = -2
VISIT = -1
AFTERWARDS = 99


@dataclass(frozen=True, eq=False)
class States:
    """What a hazard may depend on besides covariates.

    Attributes:
        level: The confounders' joint level.
        ill: Whether the intermediate event has happened.
        band: How many cuts in the time since then have been passed.
        visit: The number of the visit, in a transition.
        period: How many cuts in time have been passed. An episode counts up to the last one that splits episodes.
    """

    level: np.ndarray
    ill: np.ndarray
    band: np.ndarray
    visit: np.ndarray
    period: np.ndarray


@dataclass(frozen=True, eq=False)
class Rows(States):
    """States that a ``subject`` passes through, in one of their candidate histories and with one ``profile``."""

    history: np.ndarray
    subject: np.ndarray
    profile: np.ndarray

    def __len__(self) -> int:
        return len(self.subject)

    def select(self, mask: np.ndarray) -> Self:
        """The rows that a mask, or an array of places, picks."""
        places = np.flatnonzero(mask) if mask.dtype == bool else mask
        return type(self)(**{item.name: getattr(self, item.name)[places] for item in dataclasses.fields(self)})


@dataclass(frozen=True, eq=False)
class Episodes(Rows):
    """Spans at risk of one event, each over the moments in (start, stop].

    Those before a delayed entry are not ``observed``: they only inform the frailty.
    """

    baseline: np.ndarray
    start: np.ndarray
    start_phase: np.ndarray
    stop: np.ndarray
    stop_phase: np.ndarray
    status: np.ndarray
    observed: np.ndarray


@dataclass(frozen=True, eq=False)
class Transitions(Rows):
    """The state just before each visit that a subject lived to, and the level found at it."""

    outcome: np.ndarray


@dataclass(frozen=True, eq=False)
class Candidates:
    """The histories that subjects may have had, subject by subject. One who is exactly recorded has one, of weight 1.

    A subject's likelihood is the weighted sum of their candidates'. ``event_time`` is infinite for an event not had.
    ``profile`` is the row of the structure's covariates.
    """

    subject: np.ndarray
    log_weight: np.ndarray
    entry: np.ndarray
    end: np.ndarray
    event_time: np.ndarray
    profile: np.ndarray

    def __len__(self) -> int:
        return len(self.subject)

    def select(self, places: np.ndarray) -> "Candidates":
        return Candidates(**{item.name: getattr(self, item.name)[places] for item in dataclasses.fields(self)})
