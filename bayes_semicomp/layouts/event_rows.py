"""One row for each subject and type of event, as in CDISC's ADTTE or a log of events."""

from typing import Any

import numpy as np
import pandas as pd

from ..data.cohort import Cohort
from ..data.events import EVENTS, Event
from ..data.statuses import read_status
from .long_table import Composite, LongTable


def from_event_rows(
    frame: pd.DataFrame,
    *,
    id: str,
    event: str,
    time: str,
    status: str | None = None,
    intermediate: Any,
    terminal: Any,
    confounder: Any = None,
    censored: Any = None,
    values: Any = None,
    includes_terminal: Composite = None,
    **cohort: Any,
) -> Cohort:
    """A cohort from a table with one row for each subject and type of event.

    Every subject needs a row of the terminal type, or of a ``censored`` type, whose time is the end of follow-up.
    A subject with no row of another type is taken not to have had that event.

    Args:
        frame: The long table. The treatment and the covariates may stand in just one of a subject's rows.
        id: Column of subject ids.
        event: Column that holds the type of event.
        time: Column of times.
        status: Column that says whether the event happened. Without one, every row is an event that happened.
        intermediate: The value of ``event`` that marks the intermediate event; a list means the first of several.
        terminal: The value that marks the terminal event.
        confounder: The value, or values, that mark the confounder.
        censored: The value, or values, that mark a contact. A survivor's follow-up ends at the last of them.
        values: The status values that mean an event, as in ``Event``.
        includes_terminal: As in ``Event``, for the intermediate event; or a mapping such as {"confounder": True}.
        **cohort: The other arguments of ``Cohort``, such as ``treatment`` and ``covariates``.

    Example:
        ``from_event_rows(adtte, id="USUBJID", event="PARAMCD", time="AVAL", status="CNSR", values=[0],
        intermediate="PFS", includes_terminal=True, terminal="OS", treatment="TRTP", treated="Active")``
    """
    table = LongTable(frame, id, cohort, includes_terminal)
    sheet = table.sheet
    given = (confounder, intermediate, terminal)
    rows = {role: table.rows_holding(event, kinds) for role, kinds in zip(EVENTS, given, strict=True)}
    contacts = np.any([np.zeros(len(frame), dtype=bool), *table.rows_holding(event, censored).values()], axis=0)
    sheet.raise_problems()
    events = np.any([own for by_kind in rows.values() for own in by_kind.values()], axis=0)
    _leave_out_other_rows(table, event, time, events | contacts)
    (times,) = table.times(time)

    sheet.keep &= events
    happened = (
        np.ones(len(frame)) if status is None else read_status(sheet, status, Event(time, status, values).values, times)
    )
    sheet.keep[:] = True
    sheet.raise_problems()
    assert happened is not None
    for role, by_kind in rows.items():
        for kind, own in by_kind.items():
            sheet.refuse(
                own & (table.count(own)[table.subject] > 1),
                f"A subject has several {kind!r} rows",
                "Keep the first event only.",
            )
            absent = table.count(own) == 0
            last_contact = None
            if role == "terminal":
                _refuse_no_end(table, kind, absent & (table.count(contacts) == 0))
                last_contact = _last_contact(table, time, times, contacts, table.earliest(times, own & (happened == 0)))
            elif status is not None:
                sheet.notice(
                    table.first_rows(absent), f"A subject has no {kind!r} row", "Taken as never having had that event."
                )
            seen = own & (happened != 0) if last_contact else own
            time_name = table.add(f"{time} of {kind}", table.earliest(times, seen), [time])
            status_name = table.add(kind, np.where(absent, 0, table.earliest(happened, own)))
            table.declare(role, time_name, status_name, last_contact)
    return table.cohort()


def _leave_out_other_rows(table: LongTable, event: str, time: str, used: np.ndarray) -> None:
    sheet = table.sheet
    kinds, times = sheet.column(event), sheet.cells(time)
    sheet.raise_problems()
    assert kinds is not None and times is not None
    blank = kinds.isna().to_numpy()
    sheet.notice(blank & times.notna().to_numpy(), f"{event!r} is blank beside a time", "Not used.")
    others = ~used & ~blank
    found = sheet.labels(event).listing(kinds[others].unique())
    sheet.notice(others, f"{event!r} holds another type of event ({found})", "Not used.")
    sheet.keep &= used


def _refuse_no_end(table: LongTable, kind: str, subjects: np.ndarray) -> None:
    repair = "Add one with the end of follow-up, or name the type of row that records a last contact as censored=."
    table.sheet.refuse(table.first_rows(subjects), f"A subject has no {kind!r} row", repair)


def _last_contact(
    table: LongTable, time: str, times: np.ndarray, contacts: np.ndarray, seen_alive: np.ndarray
) -> str | None:
    """A column of each subject's last contact, if the table has rows of contacts."""
    if not contacts.any():
        return None
    return table.add(f"{time} of last contact", np.fmax(table.latest(times, contacts), seen_alive), [time])
