"""One source of an event, read from its columns."""

from dataclasses import dataclass

import numpy as np

from ..graph import TERMINAL, Node
from .clock import Clock
from .columns import Sheet
from .events import ConvertedEvent, Event
from .statuses import read_status


@dataclass(frozen=True, eq=False)
class Reading:
    """For each row, whether the event ``happened``, and the ``time`` of it or of the last look (NaN if blank)."""

    event: Node
    source: Event
    time: np.ndarray
    happened: np.ndarray
    slack: float = 0.0
    """How far rounding alone can put a time from the end of follow-up."""
    tick: float = 0.0
    """The step in which the times are recorded, if it is a fine one such as a day."""

    @property
    def name(self) -> str:
        return self.source.status or self.source.time

    def at(self, end: np.ndarray) -> np.ndarray:
        """The rows whose time is the end of follow-up, as far as their rounding shows."""
        return (self.time == end) | (np.abs(self.time - end) < self.slack * (1 - 1e-6))

    def near(self, end: np.ndarray) -> np.ndarray:
        """The rows whose time misses the end of follow-up by a day's miscount, or by another length of month."""
        return self.at(end) | (np.abs(self.time - end) <= (self.tick + self.slack) * (1 + 1e-6) + 0.002 * end)


def read_source(sheet: Sheet, clock: Clock, event: Node, source: Event, missing: str) -> Reading | None:
    """The source's reading, or None if it cannot be read. An unknown event is refused, or its row is dropped."""
    time = clock.times(source.time)
    last_look = None if source.censor_time is None else clock.times(source.censor_time)
    status = None
    if source.status is not None:
        status = read_status(sheet, source.status, source.values, time, settled=isinstance(source, ConvertedEvent))
    if time is None or (source.censor_time is not None and last_look is None):
        return None
    if source.status is None:
        status = np.where(sheet.coded(source.time), np.nan, np.isfinite(time))
        sheet.notice_special_blanks(source.time)
    if status is None:  # the end of follow-up still lets the other events be checked
        return Reading(event, source, time, np.zeros(len(time), dtype=bool)) if event == TERMINAL else None

    _handle_unknown(sheet, event, source, time, status, missing)
    if clock.calendar is None and not isinstance(source, ConvertedEvent):
        sheet.notice_likely_codes(source.time, "a time", among=(status == 1) | (event == TERMINAL))
        if source.censor_time is not None:
            sheet.notice_likely_codes(source.censor_time, "a time", among=status == 0)
    if last_look is not None:
        time = _with_last_look(sheet, event, source, time, status, last_look)
    if event == TERMINAL:
        columns = " and ".join(repr(name) for name in (source.time, source.censor_time) if name)
        sheet.refuse(np.isnan(time), f"The end of follow-up ({columns}) is blank", "Give the time of last contact.")
    return Reading(event, source, time, (status == 1) & ~np.isnan(time))


def _handle_unknown(
    sheet: Sheet, event: Node, source: Event, time: np.ndarray, status: np.ndarray, missing: str
) -> None:
    faults = []
    if source.status is None:
        repair = "A blank would mean no event, but a code leaves that unknown. Name a status column"
        faults.append((np.isnan(status), f"{source.time!r} holds a missing code", repair))
    else:
        blank = "blank or a missing code" if sheet.coded(source.status).any() else "blank"
        faults.append((np.isnan(status), f"Status column {source.status!r} is {blank}", "Say whether it happened"))
    if source.status is not None and event != TERMINAL:
        blank = "blank or a missing code" if sheet.coded(source.time).any() else "blank"
        fault = f"{source.status!r} shows an event but its time ({source.time!r}) is {blank}"
        faults.append((np.isnan(time) & (status == 1), fault, "Fill in the time, correct the status"))
    for rows, fault, repair in faults:
        if missing == "drop":
            sheet.drop(rows, fault)
        else:
            sheet.refuse(rows, fault, f"{repair}, or set missing='drop' for complete cases.")


def _with_last_look(
    sheet: Sheet, event: Node, source: Event, time: np.ndarray, status: np.ndarray, last_look: np.ndarray
) -> np.ndarray:
    """The event's time where it happened, and that of the last look where it did not."""
    happened = status == 1
    sheet.refuse(
        (status == 0) & (np.abs(time - last_look) > 0),
        f"{source.status!r} shows no event, but {source.time!r} has a time other than {source.censor_time!r}",
        "Correct the status, or leave that time blank.",
    )
    if event == TERMINAL:
        sheet.notice(
            happened & (last_look > time),
            f"The last contact ({source.censor_time!r}) is after the terminal event ({source.time!r})",
            "Follow-up ends at the event.",
        )
    return np.where(happened | np.isnan(last_look), time, last_look)
