"""One row for each transition of which a subject is at risk, as msprep in R's mstate makes them."""

from typing import Any

import numpy as np
import pandas as pd

from ..data.cohort import Cohort
from ..data.columns.cells import keys_of
from ..data.columns.statuses import read_status
from ..data.events.declarations import Event
from ..errors import check_text
from .long_table import Composite, LongTable, kinds_by_role


def from_transitions(
    frame: pd.DataFrame,
    *,
    intermediate: Any,
    terminal: Any,
    confounder: Any = None,
    id: str = "id",
    from_state: str = "from",
    to_state: str = "to",
    start: str = "Tstart",
    stop: str = "Tstop",
    status: str = "status",
    values: Any = None,
    includes_terminal: Composite = None,
    **cohort: Any,
) -> Cohort:
    """A cohort from a multi-state model's long table. The columns' default names are those of R's mstate.

    An event happens when a subject first enters any of its states, so a state that stands for two events is
    listed under both.

    Args:
        frame: The long table.
        intermediate: The state, or states, that a subject is in after the intermediate event.
        terminal: The state, or states, of the terminal event.
        confounder: The state, or states, that a subject is in after the confounder; or a mapping from names to
            these for several.
        id: Column of subject ids.
        from_state: Column of the state that the subject is in.
        to_state: Column of the state that they may move to.
        start: Column of the times at which they entered ``from_state``.
        stop: Column of the times at which they left it, or were censored.
        status: Column that marks the move which happened.
        values: The status values that mean a move, as in ``Event``.
        includes_terminal: As in ``Event``, for the intermediate event; or a mapping such as {"confounder": True}.
        **cohort: The other arguments of ``Cohort``, such as ``treatment`` and ``covariates``.

    Returns:
        A ``Cohort`` whose rows are labelled by subject id.

    Example:
        >>> bs.from_transitions(bs.read_table("msdata.csv"), treatment="mud", intermediate=2, terminal=3)
    """
    check_text(from_state=from_state, to_state=to_state, start=start, stop=stop, status=status)
    table = LongTable(frame, id, cohort, includes_terminal)
    sheet = table.sheet
    states = kinds_by_role(confounder, intermediate, terminal)
    into = {
        role: np.any(list(table.rows_holding(to_state, declared).values()), axis=0) for role, declared in states.items()
    }
    moved = read_status(sheet, status, Event(stop, status, values).values)
    sources, sinks = (sheet.column(name, identifies=True) for name in (from_state, to_state))
    begins, ends = table.times(start, stop)
    assert moved is not None and sources is not None and sinks is not None
    source = keys_of(sources)
    sink = keys_of(sinks)
    sheet.refuse((source == "") | (sink == ""), f"{from_state!r} or {to_state!r} is blank", "Fill it in.")
    table.refuse_blanks(np.isnan(moved), status)
    unknown = table.count(np.isnan(moved)) > 0
    sheet.keep &= ~unknown[table.subject]

    stay = pd.DataFrame({"subject": table.subject, "source": source, "begin": begins})
    moves = pd.Series(moved).groupby(stay.groupby(list(stay), dropna=False).ngroup()).transform("sum").to_numpy()
    sheet.refuse((moves > 1) & (moved == 1), "A subject makes two moves from one state", "Keep the one that happened.")
    table.enter_at_first_start(start, begins, ends, ~stay.duplicated().to_numpy())
    last = table.latest(ends)
    for role, rows in into.items():
        onset = table.earliest(ends, rows & (moved == 1))
        inside = np.isin(source, sink[rows])
        unexplained = inside & ~(onset[table.subject] <= begins)
        sheet.refuse(
            unexplained, f"A subject is in a state of the {role} event without having moved to it", "Add that move."
        )
        time = table.add(f"{role} time", np.where(np.isnan(onset), last, onset), [stop])
        table.declare(role, time, table.add(f"{role} event", np.where(unknown, np.nan, ~np.isnan(onset))))
    other = (moved == 1) & ~np.any(list(into.values()), axis=0)
    found = sheet.labels(to_state).listing(sinks[other].unique())
    sheet.notice(
        other,
        f"Subjects move to a state of no declared event ({found})",
        "Follow-up goes on, or is censored if it ends there.",
    )
    return table.cohort()
