"""Events that are dated by the scheduled visit which found them: telling so from their times, and their windows."""

import dataclasses
from collections.abc import Sequence

import numpy as np
from scipy import special

from ...errors import listing
from ..columns.sheet import Sheet, trust_advice
from .readings import Reading

_LATENESS = 0.25
"""A visit may be late by this share of the time until the next one."""
_WIDTHS = np.geomspace(0.004, 0.16, 12)
"""The half widths of a cluster that are tried, as shares of the median time of an event."""
_LEAST_CLUSTERS = 3
_LEAST_SHARE = 0.4
_EXCESS = 3
_BY_CHANCE = 2e-3


def with_schedule(sheet: Sheet, reading: Reading, end: np.ndarray) -> Reading:
    """The reading with each subject's last clear visit, by the schedule that its source gives, if any."""
    if (schedule := reading.source.schedule) is None:
        return reading
    time = np.fmin(reading.time, end)
    clear = np.where(reading.happened, _last_visit(schedule, time, _LATENESS), np.nan)
    no_event = ~(reading.happened | reading.undated | reading.unsure)
    last_look = np.where(time < end, time, _last_visit(schedule, end, 0))
    if (seen := reading.happened & sheet.keep).sum() >= 10 and not clear[seen].any():
        sheet.doubt(f"Every event in {reading.source.time!r} is at the first visit of its schedule. Check their units.")
    return dataclasses.replace(reading, after=clear, time=np.where(no_event, last_look, reading.time))


def _last_visit(schedule: float | Sequence[float], times: np.ndarray, lateness: float) -> np.ndarray:
    """The last visit by each time, or 0. One that may be the time's own, by its ``lateness``, does not count."""
    if isinstance(schedule, int | float):
        return schedule * np.maximum(np.floor(times / schedule - lateness), 0)
    visits = np.r_[0, schedule]
    gaps = np.r_[np.diff(visits), visits[-1] - visits[-2]]
    return visits[np.maximum(np.searchsorted(visits + lateness * gaps, times, side="right") - 1, 0)]


def clusters_of(times: np.ndarray, finest: float) -> np.ndarray:
    """The times around which most events crowd, with few between them; empty unless there are several.

    ``finest`` is the step in which the table's times are recorded.
    """
    times = np.sort(times[times > 0])
    if not len(times):
        return times
    widths = _WIDTHS * np.median(times)
    for half in np.unique(np.maximum(widths, 1.5 * finest)):
        middles, held = _clusters(times, half)
        if len(middles) >= _LEAST_CLUSTERS and held >= _LEAST_SHARE * len(times):
            return middles
    return times[:0]


def _clusters(times: np.ndarray, half: float) -> tuple[np.ndarray, int]:
    """The middles of the spans that hold far more of the sorted times than their neighbours, and how many in all."""
    middles = np.unique(times[times >= 3 * half])
    before, inside, after = np.diff(np.searchsorted(times, middles + half * np.array([[-3], [-1], [1], [3]])), axis=0)
    by_chance = special.bdtrc(inside - 1, before + inside + after, 1 / 3)
    crowded = (inside >= _EXCESS * np.maximum(before, after)) & (by_chance < _BY_CHANCE)
    if not crowded.any():
        return middles[:0], 0
    middles, inside = middles[crowded], inside[crowded]
    runs = np.split(np.arange(len(middles)), np.flatnonzero(np.diff(middles) > 2 * half) + 1)
    return np.array([np.median(middles[run]) for run in runs]), sum(inside[run].max() for run in runs)


def doubt_of_visits(sheet: Sheet, reading: Reading, clusters: np.ndarray, step: float) -> None:
    """Say that a column's events seem to be dated by visits. If they lie on a grid, ``step`` is its step."""
    name = reading.source.time
    usual = listing((float(f"{time:.3g}") for time in clusters[:4]), 4)
    rounded = f" If they are only rounded, set resolution={{{reading.event.name!r}: {step:.4g}}}." if step else ""
    sheet.doubt(
        f"The events in {name!r} crowd around a few times ({usual} and so on) and the ends of follow-up do not, as "
        "when events are dated by the scheduled visit that found them. They are taken as exact, which makes them too "
        "late. In its Event, name the column of the last clear visit as after=, with early_status='unknown', or give "
        f"the visits as schedule=.{rounded} {trust_advice(name)}"
    )
