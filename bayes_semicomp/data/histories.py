"""Each subject's event history, by the rules of docs/data.md."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from ..errors import check_choice
from ..graph import Node
from .clock import Clock
from .columns import Sheet
from .events import Event
from .misreadings import check_source, check_terminal
from .readings import Reading, read_source
from .ties import merge_ties

_LONGEST_STEP = 0.05
"""As a share of the median follow-up. Times on a coarser grid than this are visits, not rounding."""


@dataclass(frozen=True)
class Rules:
    """What to do with awkward rows: the arguments of ``Cohort`` with these names."""

    missing: str
    after_end: str
    early_status: str

    def __post_init__(self) -> None:
        check_choice("missing", self.missing, ["error", "drop"])
        check_choice("after_end", self.after_end, ["error", "drop_event", "drop_row"])
        check_choice("early_status", self.early_status, ["event_free", "censor"])


@dataclass(frozen=True)
class Histories:
    """Entry, end of follow-up, and the (row, event) times (infinite if it was not seen)."""

    entry: np.ndarray
    end: np.ndarray
    event_time: np.ndarray


def read_histories(
    sheet: Sheet, clock: Clock, sources: dict[Node, list[Event]], entry: str | None, rules: Rules
) -> Histories | None:
    """Every row's history. None if the end of follow-up is unreadable."""
    attempts = [read_source(sheet, clock, event, own, rules.missing) for event in sources for own in sources[event]]
    entered = None if entry is None else clock.times(entry)
    if attempts[-1] is None:
        return None
    readings = [reading for reading in attempts if reading is not None]
    entered, *times = merge_ties(
        [np.zeros(len(sheet.frame)) if entered is None else entered, *(r.time for r in readings)]
    )
    *others, last = (dataclasses.replace(reading, time=time) for reading, time in zip(readings, times, strict=True))
    sheet.refuse(np.isnan(entered), f"Entry column {entry!r} is blank", "Use 0 for follow-up from the origin.")
    check_terminal(sheet, [*others, last], dated=clock.calendar is not None)

    others = [_tie_rounded_times(sheet, clock, reading, last) for reading in others]
    for reading in others:
        check_source(sheet, reading, last)
    others = [_without_terminal(sheet, reading, last) for reading in others]
    first = {node: np.full(len(entered), np.inf) for node in sources}
    for reading in (*others, last):
        counted = reading.happened & ~_after_end(sheet, reading, last, rules.after_end)
        first[reading.event] = np.minimum(first[reading.event], np.where(counted, reading.time, np.inf))
    end = _end_of_follow_up(sheet, others, last, first, rules.early_status)
    event_time = np.column_stack(list(first.values()))
    event_time[event_time > end[:, None]] = np.inf

    sheet.refuse(
        (entered > 0) & (entered >= end),
        f"Entry ({entry!r}) is not before the end of follow-up ({last.source.time!r})",
        "Correct the times, or remove subjects who were never under observation.",
    )
    sheet.notice(
        (end == 0) | (event_time == 0).any(axis=1),
        "An event or the end of follow-up is at time 0",
        "It is placed at half the smallest positive time, so that every subject is at risk before it.",
    )
    return Histories(entered, end, event_time)


def _tie_rounded_times(sheet: Sheet, clock: Clock, reading: Reading, last: Reading) -> Reading:
    """Where two columns are rounded differently, a gap between them the size of the rounding is no gap."""
    ends = last.time[sheet.keep & np.isfinite(last.time)]
    longest = _LONGEST_STEP * np.median(ends) if ends.size else 0.0
    own, theirs = (clock.step(times, longest) for times in (reading.time[sheet.keep], ends))
    reading = dataclasses.replace(reading, tick=own if own <= longest / 5 else 0.0)
    if np.isclose(own, theirs) or (sheet.keep & np.isfinite(reading.time)).sum() < 20:
        return reading
    reading = dataclasses.replace(reading, slack=max(own, theirs) + min(own, theirs) / 2)
    moved = reading.at(last.time) & np.where(reading.happened, reading.time > last.time, reading.time < last.time)
    sheet.notice(
        moved,
        f"{reading.source.time!r} and {last.source.time!r} are rounded differently, and lie within "
        f"{max(own, theirs):.3g} of each other",
        "Taken as the same time.",
    )
    return dataclasses.replace(reading, time=np.where(moved, last.time, reading.time))


def _without_terminal(sheet: Sheet, reading: Reading, last: Reading) -> Reading:
    """A composite's own event: its ties with the terminal event are that event alone."""
    if not reading.source.includes_terminal:
        return reading
    both = reading.happened & last.happened
    tied = both & reading.at(last.time)
    close = both & reading.near(last.time)
    if (close & ~tied).sum() > max(3, 0.1 * tied.sum()):  # too many to be real events on the eve of death
        tied = close
    how = "tied" if reading.at(last.time)[tied].all() else "tied, or nearly so,"
    sheet.notice(
        tied,
        f"{reading.name!r} includes the terminal event ({last.name!r}), and is {how} with it",
        "Taken as the terminal event alone.",
    )
    return dataclasses.replace(reading, time=np.where(tied, last.time, reading.time), happened=reading.happened & ~tied)


def _after_end(sheet: Sheet, reading: Reading, last: Reading, after_end: str) -> np.ndarray:
    """The events dated after the end of follow-up, each refused or dropped."""
    late = reading.happened & (reading.time > last.time)
    finding = f"The event in {reading.source.time!r} is dated after the end of follow-up ({last.source.time!r})"
    hint = f" {sheet.code_advice(reading.source.time, reading.time[late & sheet.keep])}".rstrip()
    if not hint and late[sheet.keep].sum() > max(5, 0.5 * reading.happened[sheet.keep].sum()):
        hint = " That is most of the events: check that both columns are in one unit of time."
    if after_end == "error":
        sheet.refuse(late, finding, f"Correct it, or set after_end to 'drop_event' or 'drop_row'.{hint}")
    elif after_end == "drop_row":
        sheet.notice(late, finding, f"Left out of the analysis.{hint}")
        sheet.keep &= ~late
    else:
        sheet.notice(late, finding, f"The event was dropped and the subject kept.{hint}")
    return late


def _end_of_follow_up(
    sheet: Sheet, others: list[Reading], last: Reading, first: dict[Node, np.ndarray], early_status: str
) -> np.ndarray:
    """The terminal event's time, or with "censor" any earlier time at which the search for another event stopped."""
    end = last.time
    for reading in others:
        early = ~reading.happened & (reading.time < last.time) & (reading.time < first[reading.event])
        if early_status == "censor":
            end = np.where(early, np.minimum(end, reading.time), end)
            action = "All follow-up was censored there."
        elif sum(other.event == reading.event for other in others) == 1:
            action = "Taken as free of the event to the end; early_status='censor' ends follow-up there instead."
        else:
            action = "Taken as free of this source of the event to the end."
        sheet.notice(early, f"{reading.name!r} shows no event at a time before the end of follow-up", action)
    event_time = np.column_stack(list(first.values()))
    lost = np.isfinite(event_time) & (event_time > end[:, None]) & sheet.keep[:, None]
    deaths = (last.happened & sheet.keep).sum()
    sheet.notice(
        lost.any(axis=1),
        f"early_status='censor' removes {lost[:, -1].sum():,} of the {deaths:,} terminal events ({last.name!r}) "
        f"and {lost[:, :-1].sum():,} other events,",
        "If the search for an event stops because the subject is dying, the risk is then understated.",
    )
    return end
