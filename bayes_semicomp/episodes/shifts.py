"""Values that are missing not at random.

Under a shift d, the odds that a value is missing are exp(d x its score) times what else they would be. So the missing
values are distributed like the recorded ones of similar subjects, tilted by exp(d x score). The chance of being missing
does not involve the model's parameters, so only the candidates' weights change.
"""

import dataclasses
from typing import NamedTuple

import numpy as np
from scipy import special

from .rows import Candidates
from .structure import Structure

type Shifts = tuple[tuple[str, float], ...]
"""Names from ``shiftable``, each with its shift."""

_SATURATED = 0.8
"""A shift that moves a number by less than this share of itself has run out of larger values."""


class _ValueScores(NamedTuple):
    """The score in each profile, or else of each ``event``; and for each subject, that on record or NaN."""

    recorded: np.ndarray
    of_profiles: np.ndarray | None = None
    event: int = -1

    def of(self, candidates: Candidates) -> np.ndarray:
        if self.of_profiles is None:
            return np.isfinite(candidates.event_time[:, self.event])
        return self.of_profiles[candidates.profile]


def shiftable(structure: Structure) -> list[str]:
    """The covariates with gaps, the later levels of those that have several, and the events with unknown statuses."""
    return list(_scores(structure))


def shifted(candidates: Candidates, structure: Structure, shifts: Shifts) -> Candidates:
    """The candidates, each weighted by the chance that its values would be missing."""
    log_weight = candidates.log_weight.copy()
    for name, shift in shifts:
        scores = _scores(structure)[name]
        log_odds = _intercepts(structure, scores.recorded, shift)[candidates.subject] + shift * scores.of(candidates)
        log_weight += special.log_expit(log_odds) * np.isnan(scores.recorded)[candidates.subject]
    return dataclasses.replace(candidates, log_weight=log_weight)


def _intercepts(structure: Structure, recorded: np.ndarray, shift: float) -> np.ndarray:
    """Each subject's log odds of a gap at a score of 0. They give the count of gaps in that arm, dead or alive."""
    records = structure.records
    is_known = ~np.isnan(recorded)
    tilt = np.exp(shift * recorded[is_known])
    stratum = 2 * records.arm + np.isfinite(records.terminal_time)
    gaps = np.bincount(stratum, ~is_known) + 0.5
    tilted = np.bincount(stratum[is_known], tilt, len(gaps)) + 0.5 * tilt.mean()
    return np.log(gaps / tilted)[stratum]


def saturated(structure: Structure, name: str, shift: float) -> float | None:
    """How many SDs a shift really moves a number, if that is much less than it says."""
    recorded = _scores(structure)[name].recorded
    known = recorded[~np.isnan(recorded)]
    if len(np.unique(known)) <= 2:
        return None
    moved = special.softmax(shift * known) @ known - known.mean()
    return float(moved) if abs(moved) < _SATURATED * abs(shift) * known.var() else None


def _scores(structure: Structure) -> dict[str, _ValueScores]:
    records = structure.records
    scores = {}
    for logit in structure.covariate_model.logits:
        columns = logit.coding.values[logit.level].T[: 1 if logit.coding.is_number else None]
        by_name = {logit.name: columns.sum(axis=0)}
        by_name |= dict(zip(logit.coding.names, columns, strict=True)) if len(columns) > 1 else {}
        for name, of_profiles in by_name.items():
            recorded = np.full(len(records), np.nan)
            recorded[records.profile_subject[~logit.missing]] = of_profiles[~logit.missing]
            scores[name] = _ValueScores(recorded, of_profiles)
    for name, event in _unsure_events(structure).items():
        assert records.windows is not None
        recorded = np.where(records.windows.unsure[:, event], np.nan, records.windows.happened[:, event])
        scores[name] = _ValueScores(recorded, event=event)
    return scores


def _unsure_events(structure: Structure) -> dict[str, int]:
    windows = structure.records.windows
    events = () if windows is None else np.flatnonzero(windows.unsure.any(axis=0)).tolist()
    return {structure.graph.names[event]: event for event in events}
