"""Each subject's event history, by the rules of docs/data.md."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from ...errors import check_choice
from ...graph import INTERMEDIATE, Node
from ..columns.clock import Clock
from ..columns.sheet import Sheet
from ..ties import TIE_TOLERANCE, merge_ties
from .declarations import Event
from .heaps import notice_heaps, unknown_advice
from .late_entry import entry_at_next_look
from .misreadings import check_bounds, check_deaths_after, check_source, check_terminal, check_unknown_among_dead
from .readings import Reading, read_source
from .recording import Recording, with_roundings
from .schedules import with_schedule
from .unrecorded import with_stand_ins

_LONGEST_STEP = 0.05
"""As a share of the median follow-up. Times on a coarser grid than this are visits, not rounding."""


@dataclass(frozen=True)
class Rules:
    """What to do with awkward rows: the arguments of ``Cohort`` with these names."""

    missing: str
    after_end: str
    early_status: str
    recording: Recording

    def __post_init__(self) -> None:
        check_choice("missing", self.missing, ["error", "drop", "model"])
        check_choice("after_end", self.after_end, ["error", "drop_event", "drop_row"])
        check_choice("early_status", self.early_status, ["event_free", "censor", "unknown"])


@dataclass(frozen=True)
class Histories:
    """Entry, end of follow-up, and the (row, event) times (infinite if it was not seen), as they are recorded."""

    entry: np.ndarray
    end: np.ndarray
    event_time: np.ndarray
    readings: list[Reading]


def read_histories(
    sheet: Sheet, clock: Clock, sources: dict[Node, list[Event]], entry: str | None, rules: Rules
) -> Histories | None:
    """Every row's history. None if the end of follow-up is unreadable."""
    in_arms = sheet.keep.copy()
    attempts = [
        read_source(sheet, clock, event, source, rules.missing) for event in sources for source in sources[event]
    ]
    entered = None if entry is None else clock.times(entry)
    if attempts[-1] is None:
        return None
    readings = [reading for reading in attempts if reading is not None]
    entered, readings = _tied(np.zeros(len(sheet.frame)) if entered is None else entered, readings)
    if entry is not None and np.isnan(entered).any():
        sheet.require(entry, np.isnan(entered), f"Entry column {entry!r}", "Use 0 for follow-up from the origin")
    dated = clock.calendar is not None
    check_terminal(sheet, readings, dated=dated)
    *others, last = with_roundings(sheet, readings, rules.recording, dated=dated)
    for reading in (*others, last):
        notice_heaps(sheet, reading, dated=dated)
    for reading in others:
        check_unknown_among_dead(sheet, reading, last, in_arms)

    others = [_settled(sheet, clock, reading, last, reading.early_status(rules.early_status)) for reading in others]
    first = {node: np.full(len(entered), np.inf) for node in sources}
    for reading in (*others, last):
        counted = reading.happened & ~_after_end(sheet, reading, last, rules.after_end, dated=dated)
        first[reading.event] = np.minimum(first[reading.event], np.where(counted, reading.time, np.inf))
    end = _end_of_follow_up(sheet, others, last, first, rules.early_status)
    event_time = np.column_stack(list(first.values()))
    event_time[event_time > end[:, None]] = np.inf
    if of_intermediate := [reading for reading in others if reading.event == INTERMEDIATE]:
        check_deaths_after(sheet, first[INTERMEDIATE], of_intermediate, last)

    sheet.refuse(
        (entered > 0) & (entered >= end),
        f"Entry ({entry!r}) is not before the end of follow-up ({last.source.time!r})",
        "Correct the times, or remove subjects who were never under observation.",
    )
    if entry is not None:
        entered = entry_at_next_look(sheet, entry, entered, others, end, rules.early_status)
    for reading in others:
        sheet.notice(
            (reading.undated | reading.unsure)
            & (np.fmax(reading.after, reading.least) < entered)
            & (entered < reading.most),
            f"The unknown time in {reading.source.time!r} could lie on either side of entry ({entry!r})",
            "Taken as after entry. If it came before, give the entry as the second of its bounds.",
            doubt=True,
        )
    sheet.notice(
        (end == 0) | (event_time == 0).any(axis=1),
        "An event or the end of follow-up is at time 0",
        (
            "Where a time is taken as exact, as by the NPMLE, it"
            if any(reading.rounding for reading in (*others, last))
            else "It"
        )
        + " is placed at half the smallest positive time, so that every subject is at risk before it.",
    )
    return Histories(entered, end, event_time, [*others, last])


def _tied(entered: np.ndarray, readings: list[Reading]) -> tuple[np.ndarray, list[Reading]]:
    """The same times, with those that differ only by noise made equal."""
    entered, *times = merge_ties([entered, *(np.array([reading.time, reading.after]) for reading in readings)])
    pairs = zip(readings, times, strict=True)
    return entered, [dataclasses.replace(reading, time=time, after=after) for reading, (time, after) in pairs]


def _settled(sheet: Sheet, clock: Clock, reading: Reading, last: Reading, early_status: str) -> Reading:
    """A source of the confounder or the intermediate event, held against the terminal event."""
    check_bounds(sheet, reading, last, early_status)
    reading = with_schedule(sheet, reading, last.time)
    reading = _tie_rounded_times(sheet, clock, reading, last, early_status)
    reading = _into_last_period(sheet, reading, last)
    check_source(sheet, reading, last)
    return with_stand_ins(_without_terminal(sheet, reading, last), sheet.keep, last.time)


def _into_last_period(sheet: Sheet, reading: Reading, last: Reading) -> Reading:
    """With two coarse steps, an event may be recorded after the end though its period starts before it."""
    overlaps = reading.rounding.periods(reading.time)[0] < last.rounding.periods(last.time)[1] * (1 - TIE_TOLERANCE)
    moved = reading.happened & (reading.time > last.time) & overlaps & (reading.rounding != last.rounding)
    sheet.notice(
        moved,
        f"Rounding alone puts the event in {reading.source.time!r} after the end of follow-up ({last.source.time!r})",
        "Taken as happening by the end.",
    )
    return dataclasses.replace(reading, time=np.where(moved, last.time, reading.time))


def _tie_rounded_times(sheet: Sheet, clock: Clock, reading: Reading, last: Reading, early_status: str) -> Reading:
    """Where two columns are rounded differently, a difference between them the size of the rounding is none."""
    ends = last.time[sheet.keep & np.isfinite(last.time)]
    longest = _LONGEST_STEP * np.median(ends) if ends.size else 0.0
    of_event, theirs = (clock.step(times, longest) for times in (reading.time[sheet.keep], ends))
    reading = dataclasses.replace(reading, tick=of_event if of_event <= longest / 5 else 0.0)
    at_visits = reading.source.at_looks or early_status == "unknown"
    if at_visits or np.isclose(of_event, theirs) or (sheet.keep & np.isfinite(reading.time)).sum() < 20:
        return reading
    reading = dataclasses.replace(reading, slack=max(of_event, theirs) + min(of_event, theirs) / 2)
    moved = reading.at(last.time) & np.where(reading.happened, reading.time > last.time, reading.time < last.time)
    sheet.notice(
        moved,
        f"{reading.source.time!r} and {last.source.time!r} are rounded differently, and lie within "
        f"{max(of_event, theirs):.3g} of each other",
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
        "Taken as the terminal event alone"
        + (", or with the event in the same step" if reading.rounding else "")
        + ".",
    )
    time = np.where(tied, last.time, reading.time)
    return dataclasses.replace(reading, time=time, happened=reading.happened & ~tied, masked=tied)


def _after_end(sheet: Sheet, reading: Reading, last: Reading, after_end: str, *, dated: bool) -> np.ndarray:
    """The events dated after the end of follow-up, each refused or dropped."""
    late = reading.happened & (reading.time > last.time)
    finding = f"The event in {reading.source.time!r} is dated after the end of follow-up ({last.source.time!r})"
    hint = f" {sheet.code_advice(reading.source.time, reading.time[late & sheet.keep])}".rstrip()
    if not hint and len(shared := reading.time[late & sheet.keep]) >= 3 and np.ptp(shared) == 0:
        hint = f" All are at time {shared[0]:.8g}. {unknown_advice(reading, shared[:1], dated=dated)}"
    if not hint and late[sheet.keep].sum() > max(5, 0.5 * reading.happened[sheet.keep].sum()):
        hint = " That is most of the events: check that both columns are in one unit of time."
    if after_end == "error":
        sheet.refuse(late, finding, f"Correct it, or set after_end to 'drop_event' or 'drop_row'.{hint}")
    elif after_end == "drop_row":
        sheet.drop(late, finding, hint)
    else:
        sheet.notice(late, finding, f"The event was dropped and the subject kept.{hint}")
    return late


def _end_of_follow_up(
    sheet: Sheet, others: list[Reading], last: Reading, first: dict[Node, np.ndarray], early_status: str
) -> np.ndarray:
    """The terminal event's time, or with "censor" any earlier time at which the search for another event stopped."""
    end = last.time
    for reading in others:
        early = reading.early(last.time) & (reading.time < first[reading.event])
        if reading.source.schedule is not None:
            continue
        if early_status == "censor":
            end = np.where(early, np.minimum(end, reading.time), end)
            action = "All follow-up was censored there."
        elif early_status == "unknown":
            action = "It may have happened unseen after that."
        elif reading.source.after is not None:
            action = "Taken as free of the event to the end. If it is found only at visits, set early_status='unknown'."
        elif sum(other.event == reading.event for other in others) == 1:
            action = (
                "Taken as free of the event to the end; early_status='unknown' lets it have happened unseen, "
                "and 'censor' ends follow-up there."
            )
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
