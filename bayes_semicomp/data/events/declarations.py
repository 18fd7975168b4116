"""Declaring events by the columns that record them."""

import dataclasses
import difflib
import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from ... import limits
from ...combinations import Refused
from ...errors import OptionError, check_flag, check_number, check_text, check_times, suggestion
from ...graph import INTERMEDIATE, TERMINAL, Node
from ..columns.cells import as_list
from .confounders import confounder_nodes

type Bound = float | str | None


@dataclass(frozen=True)
class Event:
    """The columns that record an event.

    Attributes:
        time: Column with the time of the event, or of the last look for it.
        status: Column that says whether it happened. Without one, a blank time means that it did not.
        values: The status values that mean the event, as codes or value labels. They are needed unless the
            column is 0/1, true/false or yes/no, and also if its name says that it marks censoring or survival.
        censor_time: Column with the time of last contact, where ``time`` holds only the times of the events.
        includes_terminal: True for a composite such as progression-free survival, which also counts the terminal
            event: a tie with that is then read as the terminal event alone. False insists that the ties are real.
        after: Column with the last look at which the event had not happened. It then happened after that, and by
            ``time``. Where it is blank, or equal to ``time``, the time is taken as it is.
        schedule: In place of ``after``: the time between the visits at which the event is looked for, or a list of
            their times. It then happened since the visit before, and may have happened unseen since the last one.
        bounds: The earliest and the latest time since the origin that an event of unknown time can have had. Each is
            a number, a column or None. They serve ``missing="model"``.
        placeholders: Times since the origin that stand for "it happened, but nobody knows when".

    Example:
        >>> bs.Event("death_date", censor_time="last_contact")
        >>> bs.Event("AVAL", "CNSR", values=[0])
        >>> bs.Event("seen_day", "seen", after="last_clear_day")
        >>> bs.Event("seen_day", "seen", schedule=90)
    """

    time: str
    status: str | None = None
    values: Sequence[Any] | None = None
    _: KW_ONLY
    censor_time: str | None = None
    includes_terminal: bool | None = None
    after: str | None = None
    bounds: tuple[Bound, Bound] = (None, None)
    placeholders: Sequence[float] = ()
    schedule: float | Sequence[float] | None = None

    @property
    def at_looks(self) -> bool:
        """Whether the event is found only when it is looked for."""
        return self.after is not None or self.schedule is not None

    def __post_init__(self) -> None:
        if not isinstance(self.time, str) or not isinstance(self.status, str | None):
            raise OptionError(f"An event's time and status are column names; got {self.time!r} and {self.status!r}.")
        check_text(censor_time=self.censor_time, after=self.after)
        if self.schedule is not None:
            if self.after is not None:
                raise OptionError(
                    f"The event in {self.time!r} has both after and schedule. Keep after, which is surer."
                )
            object.__setattr__(self, "schedule", _checked_schedule(self.schedule))
        object.__setattr__(self, "bounds", _checked_bounds(self.bounds))
        placeholders = (
            check_number("A placeholder", placeholder, 0, math.inf, closed=True)
            for placeholder in as_list(self.placeholders)
        )
        object.__setattr__(self, "placeholders", tuple(placeholders))
        if self.includes_terminal is not None:
            check_flag("includes_terminal", self.includes_terminal)
        if self.values is not None:
            if self.status is None:
                raise OptionError(f"The event in {self.time!r} has values but no status column to find them in.")
            object.__setattr__(self, "values", tuple(as_list(self.values)))


def _checked_schedule(schedule: Any) -> float | tuple[float, ...]:
    if isinstance(schedule, numbers.Real):
        return check_number("schedule", schedule, 0, math.inf)
    times = check_times("schedule", schedule, limits.TIMES)
    if not times.any():
        raise OptionError(f"schedule needs a visit after time 0; got {schedule!r}.")
    return tuple(times[times > 0].tolist())


def _checked_bounds(bounds: Any) -> tuple[Bound, Bound]:
    if not isinstance(bounds, list | tuple) or len(bounds) != 2:
        raise OptionError(f"bounds must be (earliest, latest), each a number, a column or None; got {bounds!r}.")
    low, high = (
        bound
        if isinstance(bound, str | None) or bound == math.inf
        else check_number("A bound", bound, 0, math.inf, closed=True)
        for bound in bounds
    )
    if isinstance(low, float) and isinstance(high, float) and low >= high:
        raise OptionError(f"The first of bounds must be below the second; got {bounds!r}.")
    return low, high


class ConvertedEvent(Event):
    """An event in columns that we made from a long table, whose coding is settled."""


type EventLike = Event | str | Mapping[str, Any] | Sequence[Any]


def columns_of_event(source: Event) -> list[str]:
    """Every column that an event reads."""
    return time_columns(source) + ([] if source.status is None else [source.status])


def time_columns(source: Event) -> list[str]:
    """The columns of an event that hold times."""
    return [name for name in (source.time, source.censor_time, source.after, *source.bounds) if isinstance(name, str)]


def sources_of(role: str, declared: EventLike) -> list[Event]:
    """The one or more sources of an event; with several, the event is the first of them."""
    if isinstance(declared, Event):
        return [declared]
    if isinstance(declared, str):
        return [Event(declared)]
    if isinstance(declared, Mapping):
        keys = [field.name for field in dataclasses.fields(Event)]
        for key in declared.keys() - set(keys):
            raise OptionError(f"{role} has no key {key!r}. {suggestion(key, keys)}")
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


def _names_events(declared: Any) -> bool:
    """Whether this maps names to events. A mapping with any of ``Event``'s keys, or a near miss, is one event."""
    if not isinstance(declared, Mapping):
        return False
    keys = [field.name for field in dataclasses.fields(Event)]
    return not any(difflib.get_close_matches(str(name), keys, cutoff=0.85) for name in declared)


def sources_by_event(
    confounder: EventLike | None, intermediate: EventLike, terminal: EventLike
) -> dict[Node, list[Event]]:
    """The nodes of the cohort's graph in their order, each with its sources."""
    nodes = confounder_nodes(confounder, named=_names_events(confounder))
    sources = {node: sources_of(node.name, declared) for node, declared in nodes.items()}
    sources |= {INTERMEDIATE: sources_of("intermediate", intermediate), TERMINAL: sources_of("terminal", terminal)}
    last, *others = sources[TERMINAL]
    if others or (last.status is None and last.censor_time is None):
        raise OptionError(
            "terminal needs one time column, the end of follow-up, and one status column. If the times of death and "
            "of last contact are in two columns, give Event(death column, censor_time=last contact column)."
        )
    if last.includes_terminal is not None:
        raise OptionError("includes_terminal belongs to the intermediate event or the confounder, not to terminal.")
    if last.at_looks or last.bounds != (None, None) or last.placeholders:
        raise Refused.WINDOW_TERMINAL.error()
    return sources
