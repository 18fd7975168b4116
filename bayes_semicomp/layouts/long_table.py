"""What the converters share: reading a long table's columns, and gathering them into one row for each subject."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..combinations import Refused
from ..data.assembly import open_sheet
from ..data.cohort import Cohort
from ..data.columns.cells import as_list, free_name, keys_of
from ..data.columns.clock import Clock
from ..data.columns.subjects import number_subjects, one_row_each
from ..data.covariates.encoding import columns_used, terms_by_event
from ..data.events.confounders import as_arguments, confounder_nodes
from ..data.events.declarations import ConvertedEvent
from ..data.ties import merge_ties
from ..errors import DataWarning, OptionError, check_choice, check_text, suggestion, warn
from ..graph import ROLES

type Composite = bool | Mapping[str, bool] | None
"""``includes_terminal`` for the intermediate event, or for each of it and the confounder by name."""

_USED_UP = ("origin", "date_order", "missing_codes", "trust")


class LongTable:
    """A table with several rows for each subject, on its way to a cohort.

    ``subject`` numbers each row's subject, and ``wide`` gains one column for each thing that is learnt of them.
    """

    def __init__(self, frame: pd.DataFrame, id: str, cohort: Mapping[str, Any], includes_terminal: Composite) -> None:
        if "treatment" not in cohort:
            raise OptionError("Name the treatment column with treatment=.")
        check_text(id=id, **{key: cohort.get(key) for key in ("treatment", "entry", "origin", "centre", "lost")})
        self.id = id
        self.options = dict(cohort)
        self.composites = _by_role(includes_terminal)
        self.sheet = open_sheet(frame, cohort.get("missing_codes"), cohort.get("trust", ()), check_trust=False)
        self.subject = number_subjects(self.sheet, id)
        if cohort.get("centre"):
            self.sheet.column(cohort["centre"], identifies=True)  # read first as labels, in which 99 is no missing code
        baseline = [cohort["treatment"], *columns_used(terms_by_event(cohort.get("covariates")))[0]]
        baseline += [cohort[key] for key in ("entry", "origin", "centre", "lost") if cohort.get(key)]
        self.wide = one_row_each(self.sheet, id, self.subject, baseline)
        self.trust = [name for name in self.sheet.trusted if name in baseline or not self.sheet.matching(name)]
        self.events: dict[str, list[ConvertedEvent]] = {}

    def times(self, *names: str) -> list[np.ndarray]:
        """The named time columns as time since the origin. Any ``entry`` column is put on the same scale."""
        entry = self.options.get("entry")
        options = self.options
        columns = [*names, *([entry] if entry else [])]
        clock = Clock(
            self.sheet,
            columns,
            options.get("origin"),
            options.get("time_unit"),
            options.get("date_order"),
            self.subject,
            stepped=names if options.get("resolution") else (),
        )
        read = [clock.times(name) for name in columns]
        self.sheet.raise_problems()
        times = merge_ties([column for column in read if column is not None])
        options["time_unit"] = clock.unit
        for name in names if clock.calendar is None else ():
            self.sheet.notice_likely_codes(name, "a time")
        if entry:
            self.wide[entry] = self.earliest(times.pop())
        return times

    def rows_holding(self, name: str, kinds: Any) -> dict[str, np.ndarray]:
        """For one code or value label, or each of several, the rows in which the column holds it."""
        column = self.sheet.column(name, identifies=True)
        self.sheet.raise_problems()
        assert column is not None
        keys = keys_of(column)
        labels = self.sheet.labels(name)
        rows = {str(kind): np.isin(keys, labels.keys_for(kind)) for kind in ([] if kinds is None else as_list(kinds))}
        for kind in [] if kinds is None else as_list(kinds):
            if not rows[str(kind)].any():
                choices = [*column.dropna().unique(), *labels.by_code.values()]
                self.sheet.report(f"Column {name!r} never holds {kind!r}. {suggestion(kind, choices)}")
        return rows

    def earliest(self, values: np.ndarray, rows: np.ndarray | bool = True) -> np.ndarray:
        """Each subject's smallest value in ``rows``; NaN if there is none."""
        return pd.Series(np.where(rows, values, np.nan)).groupby(self.subject).min().to_numpy()

    def latest(self, values: np.ndarray, rows: np.ndarray | bool = True) -> np.ndarray:
        """Each subject's largest value in ``rows``; NaN if there is none."""
        return -self.earliest(-values, rows)

    def count(self, rows: np.ndarray) -> np.ndarray:
        """How many of each subject's rows are in ``rows``."""
        return np.bincount(self.subject, rows)

    def first_rows(self, subjects: np.ndarray) -> np.ndarray:
        """One row of each of these subjects, for messages."""
        return subjects[self.subject] & ~pd.Series(self.subject).duplicated().to_numpy()

    def add(self, name: str, values: np.ndarray, read_from: Sequence[str] = ()) -> str:
        """Add a column to ``wide`` and return its name, which shadows none of the user's."""
        name = free_name(name, self.wide.columns)
        self.wide[name] = values
        if self.sheet.trusts(*read_from):
            self.trust.append(name)
        return name

    def declare(self, role: str, time: str, status: str, after: str | None = None) -> None:
        """Make columns of ``wide`` a source of an event."""
        by_role = None if role in ROLES else self.composites.get("confounder")
        event = ConvertedEvent(time, status, includes_terminal=self.composites.get(role, by_role), after=after)
        self.events.setdefault(role, []).append(event)

    def refuse_blanks(self, rows: np.ndarray, name: str) -> None:
        """Refuse intervals whose status is unknown, unless their subjects are to be left out."""
        missing = self.options.get("missing")
        repair = "Fill it in, or set missing='drop' for complete cases."
        if missing == "model":
            repair = Refused.GAPS_INTERVAL.message()
        if missing != "drop":
            self.sheet.refuse(rows, f"{name!r} is blank", repair)

    def enter_at_first_start(self, name: str, begins: np.ndarray, ends: np.ndarray, rows: np.ndarray) -> None:
        """Check that each subject's intervals in ``rows`` join up, and take the first start as their entry."""
        self.sheet.refuse(
            ~(begins <= ends), f"{name!r} or its stop is blank, or they are out of order,", "Correct them."
        )
        spans = pd.DataFrame({"subject": self.subject, "begin": begins, "end": ends})[rows]
        previous = spans.sort_values(list(spans)).groupby("subject")["end"].shift().reindex(range(len(begins)))
        apart = np.abs(previous.to_numpy() - begins) > 0
        self.sheet.refuse(apart, "An interval does not start where the last one stops", "Close the gap or overlap.")
        first = self.earliest(begins)
        self.sheet.notice(
            self.first_rows(first > 0), "A subject's first interval starts after 0", "Taken as delayed entry."
        )
        if not self.options.get("entry"):
            self.options["entry"] = self.add(name, first)

    def cohort(self) -> Cohort:
        """The cohort, with this table's notices before its own."""
        for key in self.composites:
            check_choice("A key of includes_terminal", key, sorted({*ROLES, *self.events} - {"terminal"}))
        self.sheet.raise_problems()
        for notice in self.sheet.notices:
            warn(notice, DataWarning)
        options = {key: value for key, value in self.options.items() if key not in _USED_UP}
        cohort = Cohort(self.wide, id=self.id, trust=self.trust, **as_arguments(self.events), **options)
        cohort.notices = (*self.sheet.notices, *cohort.notices)
        return cohort


def by_event(confounder: Any, intermediate: Any, terminal: Any) -> dict[str, Any]:
    """What is given for each event, under its name. A mapping names several confounders."""
    nodes = confounder_nodes(confounder, named=isinstance(confounder, Mapping))
    return {node.name: declaration for node, declaration in nodes.items()} | {
        "intermediate": intermediate,
        "terminal": terminal,
    }


def kinds_by_role(confounder: Any, intermediate: Any, terminal: Any) -> dict[str, list[Any]]:
    """For each event that is declared, the one or more values that mark it."""
    given = by_event(confounder, intermediate, terminal)
    kinds = {name: [] if declared is None else as_list(declared) for name, declared in given.items()}
    for name in (name for name, declared in kinds.items() if not declared and name != "confounder"):
        raise OptionError(f"{name} needs the value, or values, that mark it.")
    return {name: declared for name, declared in kinds.items() if declared}


def _by_role(includes_terminal: Composite) -> Mapping[str, bool | None]:
    return includes_terminal if isinstance(includes_terminal, Mapping) else {"intermediate": includes_terminal}
