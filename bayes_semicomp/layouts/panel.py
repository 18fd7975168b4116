"""One row for each visit, with the state that it found: panel data, as R's msm takes them."""

from typing import Any

import numpy as np
import pandas as pd

from ..data.cohort import Cohort
from ..errors import check_text
from .long_table import LongTable, kinds_by_role


def from_panel(
    frame: pd.DataFrame,
    *,
    id: str,
    time: str,
    state: str,
    intermediate: Any,
    terminal: Any,
    confounder: Any = None,
    **cohort: Any,
) -> Cohort:
    """A cohort from the states that were seen at visits.

    An event happened between the first visit that finds any of its states and the visit before. It may also have
    happened unseen after the last visit. The terminal state's time is exact. A row with a blank state, or a missing
    code, says only that the subject was alive. A first row after time 0 is a delayed entry.

    Args:
        frame: The long table.
        id: Column of subject ids.
        time: Column of each visit's time, or of the terminal event's.
        state: Column of the state that was found.
        intermediate: The state, or states, that a subject is in after the intermediate event.
        terminal: The state, or states, of the terminal event.
        confounder: The state, or states, that a subject is in after the confounder; or a mapping from names to
            these for several. A state that stands for two events is listed under both.
        **cohort: The other arguments of ``Cohort``, such as ``treatment`` and ``covariates``.

    Returns:
        A ``Cohort`` whose rows are labelled by subject id.

    Example:
        >>> visits = pd.read_csv("panel.csv")
        >>> bs.from_panel(visits, id="id", time="day", state="state", treatment="mud", intermediate=2, terminal=3)
    """
    check_text(time=time, state=state)
    table = LongTable(frame, id, {"early_status": "unknown"} | cohort, None)
    sheet = table.sheet
    states = sheet.column(state)
    found = {
        role: np.any(list(table.rows_holding(state, declared).values()), axis=0)
        for role, declared in kinds_by_role(confounder, intermediate, terminal).items()
    }
    (when,) = table.times(time)
    assert states is not None
    sheet.refuse(np.isnan(when), f"{time!r} is blank", "Fill it in, or remove the row.")
    dead = found.pop("terminal")
    death = table.earliest(when, dead)
    sheet.refuse(when > death[table.subject], "A subject is seen after the terminal event", "Correct the times.")
    _enter_at_first_row(table, time, when)
    looked = states.notna().to_numpy() & ~dead
    for role, rows in found.items():
        _declare_window(table, role, time, when, looked, rows)
    end = table.add("terminal time", table.latest(when), [time])
    table.declare("terminal", end, table.add("terminal event", ~np.isnan(death), [state]))
    return table.cohort()


def _enter_at_first_row(table: LongTable, name: str, when: np.ndarray) -> None:
    first = table.earliest(when)
    if not table.options.get("entry") and (first > 0).any():
        advice = "Taken as delayed entry. If everyone was followed from time 0, add that row with its state."
        table.sheet.notice(table.first_rows(first > 0), "A subject's first row is after time 0", advice)
        table.options["entry"] = table.add(name, first)


def _declare_window(
    table: LongTable, role: str, name: str, when: np.ndarray, looked: np.ndarray, found: np.ndarray
) -> None:
    seen = table.earliest(when, found)
    since_seen = when >= seen[table.subject]
    clear = np.nan_to_num(table.latest(when, looked & ~found & ~since_seen))
    table.sheet.notice(
        looked & ~found & since_seen,
        f"A subject has left the states of the {role} event again",
        "The event counts from the first time that it was found.",
    )
    time = table.add(f"{role} time", np.where(np.isnan(seen), clear, seen), [name])
    table.declare(role, time, table.add(f"{role} event", ~np.isnan(seen)), table.add(f"last clear of {role}", clear))
