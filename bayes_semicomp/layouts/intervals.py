"""Start-stop rows, as R's tmerge and Stata's stsplit make them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..data.cohort import Cohort
from ..data.columns.cells import as_list
from ..data.columns.sheet import trust_advice
from ..data.columns.statuses import read_status
from ..errors import OptionError, check_choice, check_text
from .long_table import Composite, LongTable, by_event

_ENOUGH = 3


@dataclass(frozen=True, eq=False)
class _Intervals:
    """Each row's span, and its place in its subject's order from the start and from the end."""

    begin: np.ndarray
    end: np.ndarray
    place: np.ndarray
    is_last: np.ndarray


def from_intervals(
    frame: pd.DataFrame,
    *,
    id: str,
    start: str,
    stop: str,
    intermediate: str,
    terminal: str,
    confounder: str | Mapping[str, str] | None = None,
    flags: str,
    values: dict[str, Any] | None = None,
    includes_terminal: Composite = None,
    **cohort: Any,
) -> Cohort:
    """A cohort from start-stop rows. A subject's rows must join up; a first start above 0 is a delayed entry.

    Args:
        frame: The long table. The treatment and the covariates may stand in just one of a subject's rows.
        id: Column of subject ids.
        start: Column of the intervals' starts.
        stop: Column of their ends.
        intermediate: Column that marks the intermediate event.
        terminal: Column that marks the terminal event, which happens at the end of its interval.
        confounder: Column that marks the confounder, or a mapping from names to such columns for several.
        flags: What a yes in the intermediate or confounder column means: "event" (it happens at the end of the
            interval) or "state" (it had happened by the start, as a time-dependent covariate is coded).
        values: The values that mean yes where ``Event`` would need them, by event: {"terminal": ["dead"]}.
        includes_terminal: As in ``Event``, for the intermediate event; or a mapping such as {"confounder": True}.
        **cohort: The other arguments of ``Cohort``, such as ``treatment`` and ``covariates``.

    Returns:
        A ``Cohort`` whose rows are labelled by subject id.

    Example:
        >>> bs.from_intervals(bs.read_table("intervals.csv"), id="id", start="tstart", stop="tstop", treatment="mud",
        ...                   intermediate="relapse", terminal="death", flags="state")
    """
    check_choice("flags", flags, ["event", "state"])
    roles = {role: name for role, name in by_event(confounder, intermediate, terminal).items() if name}
    check_text(start=start, stop=stop, intermediate=intermediate, terminal=terminal)
    check_text(**roles)
    table = LongTable(frame, id, cohort, includes_terminal)
    codes = _values_by_role(values, list(roles))
    marks = {role: read_status(table.sheet, name, codes.get(role)) for role, name in roles.items()}
    begins, ends = table.times(start, stop)
    table.enter_at_first_start(start, begins, ends, np.ones(len(frame), dtype=bool))
    table.sheet.raise_problems()
    groups = pd.DataFrame({"begin": begins, "end": ends}).assign(subject=table.subject).sort_values(["begin", "end"])
    place = groups.groupby("subject").cumcount().sort_index().to_numpy()
    spans = _Intervals(begins, ends, place, place == table.latest(place)[table.subject])

    for role, name in roles.items():
        mark = marks[role]
        assert mark is not None
        as_state = flags == "state" and role != "terminal"
        first = table.earliest(place, mark == 1)[table.subject]
        if role == "terminal":
            table.sheet.refuse((mark == 1) & ~spans.is_last, f"{name!r} is followed by more intervals", "Remove them.")
        else:
            (_check_states if as_state else _check_events)(table, name, mark, spans, first)
        # Nobody has died before their last row, and a blank after the first yes changes nothing.
        unknown = np.isnan(mark) & (spans.is_last if role == "terminal" else ~(place > first))
        table.refuse_blanks(unknown, name)
        onset = table.earliest(begins if as_state else ends, mark == 1)
        time = table.add(f"{name} time", np.where(np.isnan(onset), table.latest(ends), onset), [name, stop])
        table.declare(role, time, table.add(name, np.where(table.count(unknown) > 0, np.nan, ~np.isnan(onset))))
    return table.cohort()


def _values_by_role(values: Any, roles: list[str]) -> dict[str, Any]:
    if not isinstance(values, dict | None):
        raise OptionError(f"Here values maps events to their codes, as in {{'terminal': [0]}}; got {values!r}.")
    for role in values or {}:
        check_choice("A key of values", role, roles)
    return {role: as_list(codes) for role, codes in (values or {}).items()}


def _check_states(table: LongTable, name: str, mark: np.ndarray, spans: _Intervals, first: np.ndarray) -> None:
    sheet = table.sheet
    sheet.refuse((mark == 0) & (spans.place > first), f"{name!r} returns to no", "Use flags='event', or Visits.")
    onsets = spans.place == first
    at_origin = onsets & (spans.begin == 0) & ~spans.is_last
    if at_origin.sum() >= max(5, 0.5 * onsets.sum()) and not sheet.trusts(name):
        sheet.refuse(
            at_origin, f"As a state, {name!r} would hold from time 0", f"Use flags='event'. {trust_advice(name)}"
        )
    early = (mark == 1) & (spans.place == 0) & (spans.begin > 0)
    sheet.refuse(early, f"{name!r} happened before a delayed entry, at an unknown time,", "Use Cohort with its time.")


def _check_events(table: LongTable, name: str, mark: np.ndarray, spans: _Intervals, first: np.ndarray) -> None:
    """After an event, follow-up goes on in rows marked no. A state stays at yes from its onset on."""
    sheet = table.sheet
    later = spans.place > first
    onsets = spans.place == first
    split_at_onset = (onsets & (spans.place > 0)).sum() >= max(_ENOUGH, 0.5 * onsets.sum())
    if (mark[later] == 1).all() and (later.sum() >= 5 or split_at_onset) and not sheet.trusts(name):
        sheet.refuse(
            onsets,
            f"{name!r} stays at yes to the end of follow-up once it is yes, as a state does,",
            f"Use flags='state'. If the event is at the end of the first of those intervals, set trust=[{name!r}].",
        )
    sheet.notice((mark == 1) & later, f"{name!r} happens again", "The first time is used.")
