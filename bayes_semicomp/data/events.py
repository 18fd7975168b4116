"""Declaring events by the columns that record them."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from ..errors import OptionError, check_flag, check_text, suggestion
from ..graph import CONFOUNDER, INTERMEDIATE, TERMINAL, Node
from .cells import as_list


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

    Example:
        ``Event("death_date", censor_time="last_contact")``, or ``Event("AVAL", "CNSR", values=[0])``.
    """

    time: str
    status: str | None = None
    values: Sequence[Any] | None = None
    _: KW_ONLY
    censor_time: str | None = None
    includes_terminal: bool | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.time, str) or not isinstance(self.status, str | None):
            raise OptionError(f"An event's time and status are column names; got {self.time!r} and {self.status!r}.")
        check_text(censor_time=self.censor_time)
        if self.includes_terminal is not None:
            check_flag("includes_terminal", self.includes_terminal)
        if self.values is not None:
            if self.status is None:
                raise OptionError(f"The event in {self.time!r} has values but no status column to find them in.")
            object.__setattr__(self, "values", tuple(as_list(self.values)))


class ConvertedEvent(Event):
    """An event in columns that we made from a long table, whose coding is settled."""


type EventLike = Event | str | Mapping[str, Any] | Sequence[Any]


def columns_of_event(source: Event) -> list[str]:
    """Every column that an event reads."""
    return [name for name in (source.time, source.status, source.censor_time) if name]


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


def sources_by_event(
    confounder: EventLike | None, intermediate: EventLike, terminal: EventLike
) -> dict[Node, list[Event]]:
    """The nodes of the cohort's graph in their order, each with its sources."""
    sources = {} if confounder is None else {CONFOUNDER: sources_of("confounder", confounder)}
    sources |= {INTERMEDIATE: sources_of("intermediate", intermediate), TERMINAL: sources_of("terminal", terminal)}
    last, *others = sources[TERMINAL]
    if others or (last.status is None and last.censor_time is None):
        raise OptionError(
            "terminal needs one time column, the end of follow-up, and one status column. If the times of death and "
            "of last contact are in two columns, give Event(death column, censor_time=last contact column)."
        )
    if last.includes_terminal is not None:
        raise OptionError("includes_terminal belongs to the intermediate event or the confounder, not to terminal.")
    return sources
