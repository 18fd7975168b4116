"""Declaring events, and reading each subject's event history from their columns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import OptionError, suggestion
from .clock import Clock
from .columns import Sheet
from .ties import merge_ties

EVENTS = ("confounder", "intermediate", "terminal")
"""The paper's L, R and D, in the order in which they happen when tied."""
CONFOUNDER, INTERMEDIATE, TERMINAL = range(3)


@dataclass(frozen=True)
class Event:
    """The columns that record an event.

    Attributes:
        time: Column with the time of the event, or of the last look for it.
        status: Column that says whether it happened. Without one, a blank time means that it did not.
        values: The status values that mean the event, where they are not 0/1, true/false or yes/no.
    """

    time: str
    status: str | None = None
    values: Sequence[Any] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.time, str) or not isinstance(self.status, str | None):
            raise OptionError(f"An event's time and status are column names; got {self.time!r} and {self.status!r}.")
        if self.values is not None:
            if self.status is None:
                raise OptionError(f"The event in {self.time!r} has values but no status column to find them in.")
            single = isinstance(self.values, str) or not hasattr(self.values, "__iter__")
            object.__setattr__(self, "values", (self.values,) if single else tuple(self.values))


type EventLike = Event | str | Mapping[str, Any] | Sequence[Any]


def sources_of(role: str, declared: EventLike) -> list[Event]:
    """The one or more sources of an event; with several, the event is the first of them."""
    if isinstance(declared, Event):
        return [declared]
    if isinstance(declared, str):
        return [Event(declared)]
    if isinstance(declared, Mapping):
        for key in declared.keys() - {"time", "status", "values"}:
            raise OptionError(f"{role} has no key {key!r}. {suggestion(key, ['time', 'status', 'values'])}")
        if "time" in declared:
            return [Event(**declared)]
    elif isinstance(declared, Sequence) and declared:
        if not isinstance(declared[0], str):
            return [source for part in declared for source in sources_of(role, part)]
        if len(declared) == 2:
            return [Event(*declared)]
    raise OptionError(
        f"{role} must be (time column, status column), an Event, or a list of these for the first of several; "
        f"got {declared!r}."
    )


@dataclass(frozen=True)
class Histories:
    """Entry, end of follow-up, and the time of each of ``EVENTS`` (infinite if it was not seen)."""

    entry: np.ndarray
    end: np.ndarray
    event_time: np.ndarray


def read_histories(
    sheet: Sheet, clock: Clock, sources: dict[int, list[Event]], entry: str | None, after_end: str, early_status: str
) -> Histories | None:
    """Apply the rules of docs/data.md to the event columns. None if the end of follow-up is unreadable."""
    read = [(event, source, _read(sheet, clock, event, source)) for event in sources for source in sources[event]]
    readable = [(event, source, *columns) for event, source, columns in read if columns is not None]
    entered = None if entry is None else clock.times(entry)
    if not readable or readable[-1][0] != TERMINAL:
        return None
    if entered is None:
        entered = np.zeros(len(sheet.frame))
    entered, *times = merge_ties([entered, *(time for _, _, time, _ in readable)])
    end, last = times[-1], sources[TERMINAL][0].time
    sheet.refuse(np.isnan(entered), f"Entry column {entry!r} is blank", "Use 0 for follow-up from the origin.")

    event_time = np.full((len(end), 3), np.inf)
    lost = np.full(len(end), np.inf)
    for (event, source, _, happened), time in zip(readable, times, strict=True):
        if source.status is None and happened.all():
            at_end = (time == end) & ((time == end).mean() > 0.1)
            sheet.refuse(
                at_end,
                f"{source.time!r} has no status column and no blanks, and equals the end of follow-up",
                "Name its status column, or leave the time blank where the event did not happen.",
            )
            sheet.notices.append(f"{source.time!r} has no status column and no blanks, so every subject had the event.")
        late = happened & (time > end)
        finding = f"The event in {source.time!r} is dated after the end of follow-up ({last!r})"
        if after_end == "error":
            sheet.refuse(late, finding, "Correct it, or set after_end to 'drop_event' or 'drop_row'.")
        elif after_end == "drop_row":
            sheet.drop(late, finding)
        else:
            sheet.notice(late, finding, "The event was dropped and the subject kept.")
        event_time[:, event] = np.minimum(event_time[:, event], np.where(happened & ~late, time, np.inf))

    for (event, source, _, happened), time in zip(readable, times, strict=True):
        early = ~happened & (time < end) & (time < event_time[:, event])
        share = time[early] / np.maximum(end[early], 1e-300)
        nearly_all = early.sum() > max(10, 0.9 * (~happened).sum()) and end[early].std() > 0.2 * end[early].mean()
        if nearly_all and share.std() < 0.05 * share.mean() < 0.045:
            sheet.report(
                f"Without the event, {source.time!r} is always about {share.mean():.3g} times {last!r}. "
                "Put both columns in one unit of time."
            )
        if len(sources[event]) == 1 or early_status == "censor":
            action = "Taken as free of the event to the end; early_status='censor' ends follow-up there instead."
        else:
            action = "Taken as free of this source of the event to the end."
        if early_status == "censor":
            lost, action = np.where(early, np.minimum(lost, time), lost), "All follow-up was censored there."
        sheet.notice(early, f"{source.status!r} shows no event at a time before the end of follow-up", action)
    end = np.minimum(end, lost)
    event_time[event_time > end[:, None]] = np.inf

    sheet.refuse(
        (entered > 0) & (entered >= end),
        f"Entry ({entry!r}) is not before the end of follow-up ({last!r})",
        "Correct the times, or remove subjects who were never under observation.",
    )
    sheet.notice(
        (end == 0) | (event_time == 0).any(axis=1),
        "An event or the end of follow-up is at time 0",
        "It is placed at half the smallest positive time, so that every subject is at risk before it.",
    )
    return Histories(entered, end, event_time)


def _read(sheet: Sheet, clock: Clock, event: int, source: Event) -> tuple[np.ndarray, np.ndarray] | None:
    """A source's times, and whether the event happened then."""
    time = clock.times(source.time)
    status = None if source.status is None else sheet.status(source.status, source.values)
    if time is None:
        return None
    blank = np.isnan(time)
    if event == TERMINAL:
        sheet.refuse(blank, f"The end of follow-up ({source.time!r}) is blank", "Give the time of last contact.")
    if source.status is None:
        return time, ~blank
    if status is None:
        return (time, np.zeros_like(blank)) if event == TERMINAL else None
    if event != TERMINAL:
        sheet.refuse(
            blank & (status == 1),
            f"{source.status!r} shows an event but its time ({source.time!r}) is blank",
            "Fill in the time, or correct the status.",
        )
    sheet.refuse(np.isnan(status), f"Status column {source.status!r} is blank", "Say whether the event happened.")
    return time, (status == 1) & ~blank
