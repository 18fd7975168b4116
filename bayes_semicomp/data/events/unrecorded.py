"""From what the columns record to the window in which each event lies."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from ...graph import Node
from ..ties import TIE_TOLERANCE
from .readings import Reading
from .rounding import Rounding
from .windows import MODELLED, Windows

type Span = tuple[np.ndarray, np.ndarray]
"""Each subject's earliest and latest time."""

_CLOSED_STUDY = 5
"""How many subjects must be censored at the last recorded time for that to be where follow-up was cut."""


@dataclass(frozen=True, eq=False)
class FollowUp:
    """Each subject's recorded ``entry`` and ``end``, which may come before the time of the ``last`` reading.

    Attributes:
        visits: The times at which a confounder is measured.
        floor: Where an exact time of 0 is placed.
    """

    entry: np.ndarray
    end: np.ndarray
    last: Reading
    visits: np.ndarray
    floor: float

    @property
    def died(self) -> np.ndarray:
        return self.last.happened & (self.last.time == self.end)

    def periods(self, rounding: Rounding, times: np.ndarray) -> Span:
        return rounding.periods(times if rounding else np.maximum(times, self.floor))

    def start(self) -> np.ndarray:
        """A cohort holds those who outlast the period in which they enter, so observation starts at its end."""
        rounding = self.last.rounding
        return rounding.periods(self.entry)[1] * (self.entry > 0) if rounding.fits(self.entry) else self.entry

    def ending(self) -> Span:
        """The end's period. It keeps its recorded order with any visits, and stops where the whole study does."""
        earliest, latest = self.periods(self.last.rounding, self.end)
        behind = (self.end.max() - self.end) / (self.last.rounding.step or np.nan)
        final = ~self.died & (behind < 0.5)
        if final.sum() >= max(_CLOSED_STUDY, 2 * np.sum(~self.died & ~final & (behind < 1.5))):
            latest = np.minimum(latest, self.end.max())
            earliest = np.where(final, latest, earliest)
        for visit in self.visits:
            inside = (earliest * (1 + TIE_TOLERANCE) < visit) & (visit * (1 + TIE_TOLERANCE) < latest)
            attended = visit <= self.end * (1 + TIE_TOLERANCE)
            earliest = np.where(inside & attended, visit, earliest)
            latest = np.where(inside & ~attended, visit, latest)
        return earliest, latest


def find_windows(readings: list[Reading], follow_up: FollowUp, early_status: str) -> Windows | None:
    """The windows of the events before the terminal one and of the end of follow-up; None if every time is exact."""
    declared = _declared(readings, follow_up.end, early_status)
    if not declared and not any(reading.rounding for reading in (*readings, follow_up.last)):
        return None
    end_earliest, end_latest = follow_up.ending()
    start = np.minimum(follow_up.start(), end_latest)
    by_event: dict[Node, list[Reading]] = {}
    for reading in readings:
        by_event.setdefault(reading.event, []).append(reading)

    def window(reading: Reading) -> Span:
        span = _window(reading, follow_up, end_latest, early_status)
        return _clipped(span, _before_entry(reading, follow_up.entry), start, end_latest)

    first_of = [np.min([window(reading) for reading in sources], axis=0) for sources in by_event.values()]
    earliest, latest = np.transpose(first_of, (1, 2, 0))
    alive = np.where(np.isfinite(latest), earliest, 0).max(axis=1)
    end_earliest = np.minimum(np.max([end_earliest, start, alive], axis=0), end_latest)
    undated = [np.any([reading.undated for reading in sources], axis=0) for sources in by_event.values()]
    unsure = [np.any([reading.unsure for reading in sources], axis=0) for sources in by_event.values()]
    coarsest = [max(sources, key=lambda reading: reading.rounding.step) for sources in by_event.values()]
    return Windows(
        earliest=np.c_[earliest, np.where(follow_up.died, end_earliest, np.inf)],
        latest=np.c_[latest, np.where(follow_up.died, end_latest, np.inf)],
        end_earliest=end_earliest,
        end_latest=end_latest,
        entry=start,
        undated=np.column_stack([*undated, follow_up.last.undated]),
        unsure=np.column_stack([*unsure, follow_up.last.unsure]),
        roundings=tuple(reading.rounding for reading in (*coarsest, follow_up.last)),
        declared=declared,
    )


def _declared(readings: list[Reading], end: np.ndarray, early_status: str) -> tuple[str, ...]:
    uses = {
        "after=": any(
            (reading.happened & ~reading.undated & (reading.after < reading.time)).any() for reading in readings
        ),
        "early_status='unknown'": any(reading.unseen_after_look(end, early_status).any() for reading in readings),
        MODELLED: any((reading.undated | reading.unsure).any() for reading in readings),
    }
    return tuple(argument for argument, used in uses.items() if used)


def _window(reading: Reading, follow_up: FollowUp, end_latest: np.ndarray, early_status: str) -> Span:
    """One source's window, before it is held against entry and the end of follow-up."""
    end = follow_up.end
    start, stop = follow_up.periods(reading.rounding, reading.stated if reading.rounding else reading.time)
    looks = reading.rounding if reading.rounding == follow_up.last.rounding else Rounding()  # else a schedule
    look = looks.middles(reading.time)
    clear = np.nan_to_num(looks.middles(reading.after))
    between_looks = reading.happened & (reading.after < reading.time)
    seen = reading.happened & (reading.time <= end)
    least = np.maximum(clear, reading.least)
    maybe_later = (end < follow_up.last.time) & (reading.most > end)
    cases = [
        (reading.unsure | (reading.undated & maybe_later), least, np.inf),
        (reading.undated, least, np.minimum(reading.most, end_latest)),
        (between_looks & seen, clear, np.where(reading.time < end, look, stop)),
        (between_looks, clear, np.inf),  # found only after follow-up had ended
        (seen, start, stop),
        (reading.masked, np.where(reading.after < reading.time, clear, start), np.inf),
        (reading.unseen_after_look(end, early_status), look, np.inf),
    ]
    rows, earliest, latest = zip(*cases, strict=True)
    return np.select(rows, earliest, np.inf), np.select(rows, latest, np.inf)


def _before_entry(reading: Reading, entry: np.ndarray) -> np.ndarray:
    return reading.happened & (np.where(reading.undated, reading.most, reading.time) <= entry) & (entry > 0)


def _clipped(span: Span, before_entry: np.ndarray, start: np.ndarray, end_latest: np.ndarray) -> Span:
    """The window within follow-up, and on the side of entry on which the event was recorded."""
    earliest, latest = span
    happened = np.isfinite(latest)
    earliest = np.where(before_entry, earliest, np.maximum(earliest, start))
    latest = np.where(before_entry, np.minimum(latest, start), np.clip(latest, earliest, end_latest))
    room = earliest * (1 + TIE_TOLERANCE) < end_latest
    return (
        np.where(happened, np.minimum(earliest, latest), np.where(room, earliest, np.inf)),
        np.where(happened, latest, np.inf),
    )


def with_stand_ins(reading: Reading, kept: np.ndarray, end: np.ndarray) -> Reading:
    """The reading with a typical time for each undated event, for the tables and figures that need one."""
    if not reading.undated.any():
        return reading
    known = np.sort(reading.time[reading.happened & kept])
    low = np.fmax(reading.after, reading.least)
    high = np.minimum(reading.most, end)
    first, last = (np.searchsorted(known, bound, side="right") for bound in (low, high))
    typical = np.where(last > first, np.r_[known, np.nan][(first + last - 1) // 2], (low + high) / 2)
    time = np.where(reading.undated, typical, reading.time)
    return dataclasses.replace(reading, time=time, happened=reading.happened | reading.undated)
