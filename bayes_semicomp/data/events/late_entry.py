"""Delayed entry where an event is found only at looks.

The likelihood conditions on each subject's state at entry. Between two looks that state is unknown, and is known to be
free of the event only for those who were clear at the next look. Starting there for them alone would select on the
outcome. So everyone's follow-up starts at their first look from entry on, which does not.
"""

import numpy as np

from ..columns.sheet import Sheet
from .readings import Reading


def entry_at_next_look(
    sheet: Sheet, name: str, entered: np.ndarray, readings: list[Reading], end: np.ndarray, early_status: str
) -> np.ndarray:
    """The entry times, moved to the next look if any window spans one. Who has no such look is left out."""
    moved = entered
    for reading in readings * len(readings):  # moving past one event's look may enter another's window
        is_open = reading.early(end) & (reading.early_status(early_status) == "unknown")
        in_window = reading.happened & ~reading.undated & (reading.after < moved) & (moved < reading.time)
        in_open = is_open & (reading.time < moved)
        if ((in_window | in_open) & sheet.keep).any():
            moved = np.select([in_window, in_open], [reading.time, np.inf], _next_look(sheet, reading, moved, end))
            sheet.drop(moved >= end, f"Follow-up ends before a look for {reading.name!r} that follows entry ({name!r})")
    sheet.notice(
        moved > entered,
        f"Entry ({name!r}) lies between two looks, so the state then is unknown,",
        "Follow-up starts at the next look instead. Where the table does not show that look, it is placed as the "
        "other subjects' windows suggest. For an exact start, give each subject's first look as their entry.",
    )
    return np.where(sheet.keep, moved, entered)


def _next_look(sheet: Sheet, reading: Reading, entered: np.ndarray, end: np.ndarray) -> np.ndarray:
    """For those whose window does not span their entry: the first look from then on, as well as it is known."""
    wait = _usual_wait(sheet, reading, entered)
    last_clear = np.where(reading.early(end), reading.time, reading.after)
    is_first = (last_clear >= entered) & (last_clear < entered + 2 * wait)
    known_already = (entered == 0) | (reading.happened & ~reading.undated & (reading.time <= entered))
    return np.select([known_already, is_first], [entered, last_clear], entered + wait)


def _usual_wait(sheet: Sheet, reading: Reading, times: np.ndarray) -> np.ndarray:
    """The mean time to the end of a window, over those that hold each time; where none does, half the mean window."""
    used = reading.happened & ~reading.undated & (reading.after < reading.time) & sheet.keep
    if not used.any():
        return np.zeros(len(times))
    order = np.argsort(reading.after[used])
    starts, stops = reading.after[used][order], reading.time[used][order]
    opened = np.searchsorted(starts, times, side="left")
    closed = np.searchsorted(np.sort(stops), times, side="left")
    total = np.r_[0, np.cumsum(stops)][opened] - np.r_[0, np.cumsum(np.sort(stops))][closed]
    mean_stop = total / np.maximum(opened - closed, 1)
    return np.where(opened > closed, np.maximum(mean_stop - times, 0), np.mean(stops - starts) / 2)
