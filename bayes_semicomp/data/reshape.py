"""From long tables to a cohort."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataWarning, OptionError, check_choice, listing, suggestion, warn
from .cohort import Cohort
from .columns import Sheet, ids_of, key_of, keys_of
from .covariates import columns_used, terms_by_event
from .events import EVENTS, Event
from .ties import merge_ties


def from_event_rows(
    frame: pd.DataFrame,
    *,
    id: str,
    event: str,
    time: str,
    status: str,
    intermediate: Any,
    terminal: Any,
    confounder: Any = None,
    values: Any = None,
    **cohort: Any,
) -> Cohort:
    """A cohort from a table with one row for each subject and type of event.

    Every subject needs a row of the terminal type, whose time is the end of follow-up. A subject with no row of
    another type is taken not to have had that event, with a notice.

    Args:
        frame: The long table.
        id: Column of subject ids.
        event: Column that holds the type of event.
        time: Column of times.
        status: Column that says whether the event happened.
        intermediate: The value of ``event`` that marks the intermediate event; a list means the first of several.
        terminal: The value that marks the terminal event.
        confounder: The value, or values, that mark the confounder.
        values: The status values that mean an event, as in ``Event``.
        **cohort: The other arguments of ``Cohort``, such as ``treatment`` and ``covariates``.
    """
    sheet = Sheet(frame)
    subject, wide = _by_subject(sheet, id, cohort)
    kinds, times = sheet.column(event), sheet.column(time)
    happened = sheet.status(status, Event(time, status, values).values)
    sheet.raise_problems()
    assert kinds is not None and times is not None and happened is not None
    keys, declared, used = keys_of(kinds), {}, np.zeros(len(frame), dtype=bool)
    for role, given in zip(EVENTS, (confounder, intermediate, terminal), strict=True):
        sources = []
        for kind in [] if given is None else given if isinstance(given, list | tuple) else [given]:
            rows = keys == key_of(kind)
            if not rows.any():
                sheet.report(f"Column {event!r} never holds {kind!r}. {suggestion(kind, kinds.dropna().unique())}")
            repeated = rows & (np.bincount(subject, rows)[subject] > 1)
            sheet.refuse(repeated, f"A subject has several {kind!r} rows", "Keep the first event only.")
            sheet.raise_problems()
            absent = ~np.isin(subject, subject[rows]) & ~pd.Series(subject).duplicated().to_numpy()
            if role == "terminal":
                sheet.refuse(absent, f"A subject has no {kind!r} row", "Add one with the end of follow-up.")
            else:
                sheet.notice(absent, f"A subject has no {kind!r} row", "Taken as never having had that event.")
            positions = range(len(wide))
            wide[f"{time} of {kind}"] = pd.Series(times.to_numpy()[rows], subject[rows]).reindex(positions).to_numpy()
            wide[str(kind)] = pd.Series(happened[rows], subject[rows]).reindex(positions, fill_value=0).to_numpy()
            sources.append(Event(f"{time} of {kind}", str(kind)))
            used |= rows
        declared[role] = sources or None
    sheet.notice(~used, f"{event!r} holds another type of event ({listing(kinds[~used].unique())})", "Not used.")
    return _finish(sheet, wide, id, declared | cohort)


def from_intervals(
    frame: pd.DataFrame,
    *,
    id: str,
    start: str,
    stop: str,
    intermediate: str,
    terminal: str,
    confounder: str | None = None,
    flags: str,
    **cohort: Any,
) -> Cohort:
    """A cohort from start-stop rows. A subject's rows must join up; a first start above 0 is a delayed entry.

    Args:
        frame: The long table, with numeric times.
        id: Column of subject ids.
        start: Column of the intervals' starts.
        stop: Column of their ends.
        intermediate: Yes/no column of the intermediate event.
        terminal: Yes/no column of the terminal event, which happens at the end of its interval.
        confounder: Yes/no column of the confounder.
        flags: What a yes in the intermediate or confounder column means: "event" (it happens at the end of the
            interval) or "state" (it had happened by the start, as a time-dependent covariate is coded).
        **cohort: The other arguments of ``Cohort``, such as ``treatment`` and ``covariates``.
    """
    check_choice("flags", flags, ["event", "state"])
    sheet = Sheet(frame)
    subject, wide = _by_subject(sheet, id, cohort)
    roles = {role: name for role, name in zip(EVENTS, (confounder, intermediate, terminal), strict=True) if name}
    marks = {role: sheet.status(name, None) for role, name in roles.items()}
    bounds = [sheet.numbers(name, column) for name in (start, stop) if (column := sheet.column(name)) is not None]
    sheet.raise_problems()
    begins, ends = merge_ties(bounds)
    sheet.refuse(~(begins <= ends), f"{start!r} or {stop!r} is blank, or they are out of order,", "Correct the times.")
    rows = pd.DataFrame({"subject": subject, "begin": begins, "end": ends}).sort_values(["subject", "begin", "end"])
    groups = rows.groupby("subject")
    previous, is_last = groups["end"].shift().sort_index().to_numpy(), groups["end"].shift(-1).isna().sort_index()
    sheet.refuse(
        np.abs(previous - begins) > 0,
        "An interval does not start where the last one stops",
        "Close the gap or overlap.",
    )

    declared: dict[str, Any] = {}
    for role, name in roles.items():
        mark = marks[role]
        assert mark is not None
        sheet.refuse(np.isnan(mark), f"{name!r} is blank", "Fill it in.")
        as_state = flags == "state" and role != "terminal"
        first = pd.Series(np.where(mark == 1, begins if as_state else ends, np.nan)).groupby(subject).min().to_numpy()
        if role == "terminal":
            sheet.refuse((mark == 1) & ~is_last.to_numpy(), f"{name!r} is followed by more intervals", "Remove them.")
        elif as_state:
            sheet.refuse(
                (mark == 0) & (begins > first[subject]), f"{name!r} returns to no", "Use flags='event', or Visits."
            )
            early = (mark == 1) & np.isnan(previous) & (begins > 0)
            sheet.refuse(
                early, f"{name!r} happened before a delayed entry, at an unknown time,", "Use Cohort with its time."
            )
        else:
            later = ends > first[subject]
            if later.sum() >= 5 and (mark[later] == 1).all():
                sheet.refuse(later, f"{name!r} stays at yes once it is yes, as a state does,", "Use flags='state'.")
            sheet.notice((mark == 1) & later, f"{name!r} happens again", "The first time is used.")
        wide[f"{name} time"], wide[name] = np.where(np.isnan(first), groups["end"].max(), first), ~np.isnan(first)
        declared[role] = Event(f"{name} time", name)
    wide[start] = groups["begin"].min().to_numpy()
    sheet.notice(
        np.isnan(previous) & (begins > 0), "A subject's first interval starts after 0", "Taken as delayed entry."
    )
    return _finish(sheet, wide, id, declared | {"entry": start} | cohort)


def _by_subject(sheet: Sheet, id: str, cohort: Mapping[str, Any]) -> tuple[np.ndarray, pd.DataFrame]:
    """Each row's subject, and one row for each subject with the columns that must not change within one."""
    if "treatment" not in cohort:
        raise OptionError("Name the treatment column with treatment=.")
    names = [cohort["treatment"], *columns_used(terms_by_event(cohort.get("covariates")))[0]]
    names += [cohort[key] for key in ("entry", "origin") if cohort.get(key)]
    columns = {name: sheet.column(name) for name in (id, *names)}
    sheet.raise_problems()
    sheet.refuse(ids_of(columns[id]) == "", f"The subject id {id!r} is blank", "Fill it in.")
    subject = pd.factorize(ids_of(columns[id]))[0]
    first = np.unique(subject, return_index=True)[1]
    for name in names:
        keys = keys_of(columns[name])
        sheet.refuse(
            keys != keys[first][subject], f"{name!r} changes within a subject", "Give its baseline value in every row."
        )
    wide = pd.DataFrame({name: sheet.frame[sheet.find(name)].iloc[first] for name in columns})
    return subject, wide.set_axis(pd.Index(ids_of(columns[id])[first], name="subject"))


def _finish(sheet: Sheet, wide: pd.DataFrame, id: str, arguments: dict[str, Any]) -> Cohort:
    sheet.raise_problems()
    for notice in sheet.notices:
        warn(notice, DataWarning)
    cohort = Cohort(wide, id=id, **arguments)
    cohort.notices = (*sheet.notices, *cohort.notices)
    return cohort
