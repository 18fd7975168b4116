"""The episode table: for each event, the spans in which a subject is at risk and the state does not change."""

from dataclasses import dataclass

import numpy as np

from ..data.ties import TIE_TOLERANCE
from .candidates import recorded
from .rows import AFTERWARDS, ORIGIN, VISIT, Candidates, Episodes, Rows, Transitions
from .structure import Structure

type Switch = tuple[np.ndarray, int]
"""For each history, the time at which something changes (infinite if it does not), and the phase of that."""


@dataclass(frozen=True, eq=False)
class EpisodeTable:
    """Everything that the estimators read: each event's episodes and any visits' transitions."""

    structure: Structure
    candidates: Candidates
    episodes: list[Episodes]
    transitions: Transitions | None

    @classmethod
    def of(cls, structure: Structure, candidates: Candidates | None = None) -> "EpisodeTable":
        """The table of the given candidate histories, or of the histories as they are recorded."""
        records = structure.records
        candidates = recorded(records) if candidates is None else candidates
        episodes = [_episodes(structure, candidates, event) for event in structure.graph.events]
        return cls(structure, candidates, episodes, _transitions(structure, candidates) if records.visits else None)

    def in_arm[T: Rows](self, rows: T, arm: int) -> T:
        return rows.select(self.structure.records.arm[rows.subject] == arm)

    def observed(self, arm: int, event: int) -> Episodes:
        """One arm's episodes of one event, from entry on."""
        rows = self.episodes[event]
        return rows.select((self.structure.records.arm[rows.subject] == arm) & rows.observed)


@dataclass(frozen=True, eq=False)
class _EpisodeStarts:
    """The moments at which episodes start, history by history and in order."""

    history: np.ndarray
    time: np.ndarray
    phase: np.ndarray

    @classmethod
    def before(cls, changes: list[Switch], exit_time: np.ndarray, exit_phase: int) -> "_EpisodeStarts":
        """The changes that come before each history's exit."""
        masks = [(time < exit_time) | ((time == exit_time) & (phase < exit_phase)) for time, phase in changes]
        masks = [mask & (time >= 0) for mask, (time, _) in zip(masks, changes, strict=True)]
        history = np.concatenate([np.flatnonzero(mask) for mask in masks])
        times = np.concatenate([time[mask] for (time, _), mask in zip(changes, masks, strict=True)])
        phases = np.repeat([phase for _, phase in changes], [mask.sum() for mask in masks])
        order = np.lexsort((phases, times, history))
        return cls(history[order], times[order], phases[order])

    def passed(self, change: Switch) -> np.ndarray:
        """Whether a change has come by each moment."""
        time, phase = change
        return (time[self.history] < self.time) | ((time[self.history] == self.time) & (phase <= self.phase))


def _episodes(structure: Structure, candidates: Candidates, event: int) -> Episodes:
    records = structure.records
    graph = structure.graph
    entry = (np.where(candidates.entry > 0, candidates.entry, -np.inf), AFTERWARDS)
    earlier = [(candidates.event_time[:, other], other) for other in range(graph.terminal)]
    crossings = _crossings(structure, candidates) if event == graph.terminal else []
    step_times = structure.period_cuts[structure.steps_of(event) - 1] * (1 + TIE_TOLERANCE)
    steps = [(np.full(len(candidates), time), AFTERWARDS) for time in step_times]
    changes = [(np.zeros(len(candidates)), ORIGIN), *earlier, entry, *crossings, *steps]
    changes += _visit_changes(structure, candidates)
    exit_time = np.minimum(candidates.event_time[:, event], candidates.end)
    starts = _EpisodeStarts.before(changes, exit_time, event)

    subject = candidates.subject[starts.history]
    last = np.r_[starts.history[1:] != starts.history[:-1], True]
    ill = starts.passed(earlier[graph.intermediate])
    none = np.zeros_like(subject)
    level = sum((starts.passed(earlier[other]).astype(np.int64) << other for other in graph.confounders), none)
    if (visits := records.visits) is not None:
        visit = np.searchsorted(visits.times, starts.time, side="right") - 1
        level = visits.value[subject, visit] * (starts.phase != ORIGIN)
    return Episodes(
        level=level,
        ill=ill,
        band=sum(map(starts.passed, crossings), none),
        visit=none,
        period=np.r_[0, structure.steps_of(event)][sum(map(starts.passed, steps), none)],
        history=starts.history,
        subject=subject,
        profile=candidates.profile[starts.history],
        baseline=np.where(ill, structure.baseline_of(event, ill=True), event),
        start=starts.time,
        start_phase=starts.phase,
        stop=np.where(last, exit_time[starts.history], np.roll(starts.time, -1)),
        stop_phase=np.where(last, event, np.roll(starts.phase, -1)),
        status=last & np.isfinite(candidates.event_time[starts.history, event]),
        observed=starts.passed(entry),
    )


def _visit_changes(structure: Structure, candidates: Candidates) -> list[Switch]:
    if (visits := structure.records.visits) is None:
        return []
    moved = np.diff(visits.value[candidates.subject], axis=1, prepend=0) != 0
    return [(np.where(moved[:, visit], time, np.inf), VISIT) for visit, time in enumerate(visits.times)]


def _crossings(structure: Structure, candidates: Candidates) -> list[Switch]:
    """When each cut in the time since the intermediate event is passed."""
    onset = candidates.event_time[:, structure.graph.intermediate]
    return [(_snap(onset + cut, np.unique(candidates.end)), AFTERWARDS) for cut in structure.duration_cuts]


def _snap(times: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Move sums of times onto the known times that they equal up to rounding."""
    nearest = known[np.minimum(np.searchsorted(known, times * (1 - TIE_TOLERANCE)), len(known) - 1)]
    return np.where(np.abs(nearest - times) <= TIE_TOLERANCE * nearest, nearest, times)


def _transitions(structure: Structure, candidates: Candidates) -> Transitions:
    """The visits at which subjects were alive and under observation."""
    visits = structure.records.visits
    assert visits is not None
    seen = (visits.times <= candidates.end[:, None]) & (visits.times > candidates.entry[:, None])
    seen[:, 0] = visits.measured
    history, visit = np.nonzero(seen)
    subject = candidates.subject[history]
    return Transitions(
        level=visits.value[subject, visit - 1] * (visit > 0),
        ill=candidates.event_time[history, structure.graph.intermediate] < visits.times[visit],
        band=np.zeros_like(visit),
        visit=visit,
        period=np.zeros_like(visit),
        history=history,
        subject=subject,
        profile=candidates.profile[history],
        outcome=visits.value[subject, visit],
    )
