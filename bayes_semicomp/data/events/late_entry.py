"""Delayed entry where an event is found only at looks.

The likelihood conditions on each subject's state at entry. Between two looks that state is unknown, and is known to be
free of the event only for those who were clear at the next look. Starting there for them alone would select on the
outcome. So everyone's follow-up starts at their first look from entry on, which does not.
"""

import numpy as np

from ..columns.sheet import Sheet
from .readings import Reading

_WALKS = 16
_MOST_STEPS = 400
_GOLDEN = 0.6180339887


def entry_at_next_look(
    sheet: Sheet, name: str, entered: np.ndarray, readings: list[Reading], end: np.ndarray, early_status: str
) -> np.ndarray:
    """The entry times, moved to the next look if any window spans one. Who has no such look is left out."""
    moved = entered
    for reading in readings * len(readings):  # moving past one event's look may enter another's window
        in_window = reading.happened & ~reading.undated & (reading.after < moved) & (moved < reading.time)
        in_open = reading.unseen_after_look(end, early_status) & (reading.time < moved)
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
    dated = reading.happened & ~reading.undated
    is_window = dated & (reading.after < reading.time)
    if not (is_window & sheet.keep).any():
        return entered
    last_clear = np.where(is_window, reading.after, np.where(dated | reading.early(end), reading.time, end))
    last_clear = np.where(last_clear >= entered, last_clear, end)
    unknown = (entered > 0) & (entered < end) & ~(dated & (reading.time <= entered))
    gaps = _Gaps(reading.after[is_window & sheet.keep], reading.time[is_window & sheet.keep])
    walks = [_walk_back(gaps, last_clear[unknown], entered[unknown], (walk + 0.5) / _WALKS) for walk in range(_WALKS)]
    first = entered.copy()
    first[unknown] = np.minimum(np.mean(walks, axis=0), last_clear[unknown])
    return first


class _Gaps:
    """The times between looks, as the events' windows show them.

    A long gap is the likelier to hold an event, so each window counts by one over its length.
    """

    def __init__(self, starts: np.ndarray, stops: np.ndarray) -> None:
        order = np.lexsort((starts, stops))
        self._stops = stops[order]
        self._lengths = (stops - starts)[order]
        self._weight = np.r_[0, np.cumsum(1 / self._lengths)]
        self._near = np.quantile(self._lengths, 0.25) / 4

    def before(self, looks: np.ndarray, share: float) -> np.ndarray:
        """For each look, the gap at that ``share`` of the way through the windows that end about then."""
        low = np.searchsorted(self._stops, looks - self._near).clip(max=len(self._stops) - 1)
        high = np.maximum(np.searchsorted(self._stops, looks + self._near, side="right"), low + 1)
        place = (1 - share) * self._weight[low] + share * self._weight[high]
        return self._lengths[(np.searchsorted(self._weight, place, side="right") - 1).clip(low, high - 1)]


def _walk_back(gaps: _Gaps, looks: np.ndarray, entered: np.ndarray, share: float) -> np.ndarray:
    """From a known look, gap by gap, to the last one that is not before entry."""
    looks = looks.copy()
    going = np.arange(len(looks))
    for step in range(_MOST_STEPS):
        earlier = looks[going] - gaps.before(looks[going], (share + step * _GOLDEN) % 1)
        goes_on = earlier >= entered[going] * (1 - 1e-9)
        if not len(going := going[goes_on]):
            return looks
        looks[going] = np.maximum(earlier[goes_on], entered[going])
    looks[going] = entered[going]  # looks this close together are as good as continuous
    return looks
