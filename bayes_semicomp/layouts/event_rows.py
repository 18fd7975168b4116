"""One row for each subject and type of event, as in CDISC's ADTTE or a log of events."""

from typing import Any

import numpy as np
import pandas as pd

from ..data.cohort import Cohort
from ..data.columns.statuses import read_status
from ..data.events.declarations import Event
from ..errors import OptionError, check_text
from .long_table import Composite, LongTable, kinds_by_role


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
        terminal: The value, or values, that mark the terminal event.
        confounder: The value, or values, that mark the confounder; or a mapping from names to these for several.
        censored: The value, or values, that mark a contact. A survivor's follow-up ends at their last row.
        values: The status values that mean an event, as in ``Event``.
        includes_terminal: As in ``Event``, for the intermediate event; or a mapping such as {"confounder": True}.
        **cohort: The other arguments of ``Cohort``, such as ``treatment`` and ``covariates``.

    Returns:
        A ``Cohort`` whose rows are labelled by subject id.

    Example:
        >>> bs.from_event_rows(bs.read_table("adtte.csv"), id="USUBJID", event="PARAMCD", time="AVAL", status="CNSR",
        ...                    values=[0], intermediate="PFS", includes_terminal=True, terminal="OS",
        ...                    treatment="TRTP", treated="Active")
    """
    check_text(event=event, time=time, status=status)
    if status is None and censored is None:
        raise OptionError(
            "With neither status= nor censored=, every subject would have the terminal event. Name the status column, "
            "or the type of row that records a contact (censored=[] if there is none)."
        )
    table = LongTable(frame, id, cohort, includes_terminal)
    sheet = table.sheet
    kinds = kinds_by_role(confounder, intermediate, terminal)
    rows = {role: table.rows_holding(event, declared) for role, declared in kinds.items()}
    rows["terminal"] = {" or ".join(rows["terminal"]): np.any(list(rows["terminal"].values()), axis=0)}
    contacts = np.any([np.zeros(len(frame), dtype=bool), *table.rows_holding(event, censored).values()], axis=0)
    sheet.raise_problems()
    events = np.any([of_kind for by_kind in rows.values() for of_kind in by_kind.values()], axis=0)
    _leave_out_other_rows(table, event, time, events | contacts)
    (times,) = table.times(time)

    sheet.keep &= events
    codes = Event(time, status, values).values
    happened = np.ones(len(frame)) if status is None else read_status(sheet, status, codes, times)
    sheet.raise_problems()
    assert happened is not None
    for role, by_kind in rows.items():
        for kind, of_kind in by_kind.items():
            repeated = of_kind & (table.count(of_kind)[table.subject] > 1)
            sheet.refuse(repeated, f"A subject has several {kind!r} rows", "Keep the first event only.")
            absent = table.count(of_kind) == 0
            first_time = table.earliest(times, of_kind)
            first_status = np.where(absent, 0, table.earliest(happened, of_kind))
            if role == "terminal":
                first_time = np.where(
                    first_status == 0, _last_seen(table, times, first_time, contacts, events), first_time
                )
                _tell_of_absent_rows(table, kind, absent & (table.count(contacts) == 0), required=True)
            elif status is not None:
                _tell_of_absent_rows(table, kind, absent, required=False)
            table.declare(role, table.add(f"{time} of {kind}", first_time, [time]), table.add(kind, first_status))
    return table.cohort()


def _leave_out_other_rows(table: LongTable, event: str, time: str, used: np.ndarray) -> None:
    sheet = table.sheet
    kinds = sheet.column(event)
    times = sheet.cells(time)
    sheet.raise_problems()
    assert kinds is not None and times is not None
    blank = kinds.isna().to_numpy()
    sheet.notice(blank & times.notna().to_numpy(), f"{event!r} is blank beside a time", "Not used.")
    others = ~used & ~blank
    found = sheet.labels(event).listing(kinds[others].unique())
    sheet.notice(others, f"{event!r} holds another type of event ({found})", "Not used.")
    sheet.keep &= used


def _tell_of_absent_rows(table: LongTable, kind: str, subjects: np.ndarray, *, required: bool) -> None:
    sheet = table.sheet
    finding = f"A subject has no {kind!r} row"
    sheet.keep[:] = True
    if required:
        repair = "Add one with the end of follow-up, or name the type of row that records a last contact as censored=."
        sheet.refuse(table.first_rows(subjects), finding, repair)
    else:
        sheet.notice(table.first_rows(subjects), finding, "Taken as never having had that event.")


def _last_seen(
    table: LongTable, times: np.ndarray, stated: np.ndarray, contacts: np.ndarray, events: np.ndarray
) -> np.ndarray:
    """Each survivor's end of follow-up. In a table with contacts, any later row also shows that they were alive."""
    return table.latest(times, contacts | events) if contacts.any() else stated
