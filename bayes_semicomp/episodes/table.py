"""The episode table: for each event, the spans in which a subject is at risk and the state does not change.

A moment is a time and a phase. The phases order what happens at one time: the confounder (or a visit), the
intermediate event, the terminal event, then censoring and entry. An episode covers the moments in (start, stop].
"""

import dataclasses
from dataclasses import dataclass

import numpy as np

from ..data.events import CONFOUNDER, INTERMEDIATE, TERMINAL
from ..data.ties import TIE_TOLERANCE
from .structure import TERMINAL_AFTER, Structure

ORIGIN, AFTERWARDS = -1, 3


@dataclass(frozen=True, eq=False)
class States:
    """Subjects in a state: the confounder's ``level``, whether ``ill`` (past the intermediate event), and
    ``period``, which is the duration band in an episode and the visit's number in a transition."""

    subject: np.ndarray
    level: np.ndarray
    ill: np.ndarray
    period: np.ndarray

    def __len__(self) -> int:
        return len(self.subject)

    def select[T: States](self: T, mask: np.ndarray) -> T:
        return type(self)(**{item.name: getattr(self, item.name)[mask] for item in dataclasses.fields(self)})

    def design(self, structure: Structure, indices: np.ndarray) -> np.ndarray:
        """One row for each state and one column for each of the structure's terms in ``indices``."""
        design = np.empty((len(self), len(indices)), order="F")
        for column, term in enumerate(structure.terms[i] for i in indices):
            if term.role in ("covariate", "initial"):
                design[:, column] = structure.covariates[self.subject, term.index]
                if term.target:
                    design[:, column] *= (self.period == 0) == (term.role == "initial")
            elif term.role == "intermediate":
                design[:, column] = self.ill
            else:
                design[:, column] = (self.level if term.role == "confounder" else self.period) == term.index
        return design


@dataclass(frozen=True, eq=False)
class Episodes(States):
    """Episodes of one event. Those before a delayed entry are not ``observed``: they only inform the frailty."""

    baseline: np.ndarray
    start: np.ndarray
    start_phase: np.ndarray
    stop: np.ndarray
    stop_phase: np.ndarray
    status: np.ndarray
    observed: np.ndarray


@dataclass(frozen=True, eq=False)
class Transitions(States):
    """The state just before each visit that a subject lived to, and the level found at it."""

    outcome: np.ndarray


def episodes_of(structure: Structure, event: int) -> Episodes:
    """The episodes in which subjects are at risk of ``event``."""
    records = structure.records
    everyone = np.arange(len(records))
    onset, relapse = records.event_time[:, CONFOUNDER], records.event_time[:, INTERMEDIATE]
    exit_time = np.minimum(records.event_time[:, event], records.end)
    entry = np.where(records.entry > 0, records.entry, -np.inf)
    crossings = [_snap(relapse + cut, structure) for cut in structure.duration_cuts if event == TERMINAL]
    changes = [(np.zeros(len(records)), ORIGIN), (onset, CONFOUNDER), (relapse, INTERMEDIATE), (entry, AFTERWARDS)]
    changes += [(crossing, AFTERWARDS) for crossing in crossings]
    if (visits := records.visits) is not None:
        moved = np.diff(visits.value, axis=1, prepend=0) != 0
        changes += [(np.where(moved[:, j], time, np.inf), CONFOUNDER) for j, time in enumerate(visits.times)]

    masks = [(time >= 0) & ((time < exit_time) | ((time == exit_time) & (phase < event))) for time, phase in changes]
    subject = np.concatenate([everyone[mask] for mask in masks])
    start = np.concatenate([time[mask] for (time, _), mask in zip(changes, masks, strict=True)])
    phase = np.repeat([phase for _, phase in changes], [mask.sum() for mask in masks])
    order = np.lexsort((phase, start, subject))
    subject, start, phase = subject[order], start[order], phase[order]
    last = np.r_[subject[1:] != subject[:-1], True]

    def passed(time: np.ndarray, its_phase: int) -> np.ndarray:
        return (time[subject] < start) | ((time[subject] == start) & (its_phase <= phase))

    level = passed(onset, CONFOUNDER).astype(np.int64)
    if visits is not None:
        level = visits.value[subject, np.searchsorted(visits.times, start, side="right") - 1] * (phase != ORIGIN)
    ill = passed(relapse, INTERMEDIATE)
    return Episodes(
        subject=subject,
        level=level,
        ill=ill,
        period=sum((passed(crossing, AFTERWARDS) for crossing in crossings), np.zeros_like(subject)),
        baseline=np.where(ill & (event == TERMINAL) & structure.separate_baseline, TERMINAL_AFTER, event),
        start=start,
        start_phase=phase,
        stop=np.where(last, exit_time[subject], np.roll(start, -1)),
        stop_phase=np.where(last, event, np.roll(phase, -1)),
        status=last & np.isfinite(records.event_time[subject, event]),
        observed=passed(entry, AFTERWARDS),
    )


def _snap(times: np.ndarray, structure: Structure) -> np.ndarray:
    """Move sums of times onto the follow-up times that they equal up to rounding."""
    known = np.unique(structure.records.end)
    nearest = known[np.minimum(np.searchsorted(known, times * (1 - TIE_TOLERANCE)), len(known) - 1)]
    return np.where(np.abs(nearest - times) <= TIE_TOLERANCE * nearest, nearest, times)


def transitions_of(structure: Structure) -> Transitions:
    """The visits at which subjects were alive and under observation."""
    records, visits = structure.records, structure.records.visits
    assert visits is not None
    seen = (visits.times <= records.end[:, None]) & (visits.times > records.entry[:, None])
    seen[:, 0] = visits.measured
    subject, visit = np.nonzero(seen)
    return Transitions(
        subject=subject,
        level=visits.value[subject, visit - 1] * (visit > 0),
        ill=records.event_time[subject, INTERMEDIATE] < visits.times[visit],
        period=visit,
        outcome=visits.value[subject, visit],
    )


@dataclass(frozen=True, eq=False)
class EpisodeTable:
    """Everything that the estimators read: each event's episodes and any visits' transitions."""

    structure: Structure
    episodes: dict[int, Episodes]
    transitions: Transitions | None

    @classmethod
    def of(cls, structure: Structure) -> "EpisodeTable":
        episodes = {event: episodes_of(structure, event) for event in structure.records.events}
        return cls(structure, episodes, transitions_of(structure) if structure.records.visits else None)

    def in_arm[T: States](self, rows: T, arm: int) -> T:
        return rows.select(self.structure.records.arm[rows.subject] == arm)

    def observed(self, arm: int, event: int) -> Episodes:
        """One arm's episodes of one event, from entry on."""
        rows = self.episodes[event]
        return rows.select((self.structure.records.arm[rows.subject] == arm) & rows.observed)
