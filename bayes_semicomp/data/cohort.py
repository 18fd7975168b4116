"""The validated cohort, from which every analysis starts."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .. import limits
from ..errors import DataError, DataWarning, OptionError, check_choice, check_text, label_of, listing, suggestion, warn
from .clock import Clock, after_origin
from .columns import Sheet, binary_codes, ids_of, key_of, keys_of, normal_name
from .covariates import (
    CovariatesLike,
    Encoding,
    check_missing,
    columns_used,
    read_covariates,
    terms_by_event,
)
from .events import CONFOUNDER, EVENTS, INTERMEDIATE, TERMINAL, Event, EventLike, read_histories, sources_of
from .records import Records
from .support import support_notices
from .ties import merge_ties
from .visits import Visits, read_visits


class Cohort:
    """Subjects with a treatment, an intermediate event, a terminal event and, optionally, a confounder.

    ``frame`` has one row for each subject and is never modified. Every fault in it is reported in one
    ``DataError``, and every rule applied to it in ``notices``. Tied events happen in the order confounder,
    intermediate, terminal, censoring. docs/data.md has all the rules.

    Args:
        frame: The data.
        treatment: Column of the arm.
        intermediate: ``(time, status)`` columns, an ``Event``, or a list of these for the first of several.
        terminal: ``(time, status)`` columns or an ``Event``. Its time is the end of follow-up.
        confounder: As ``intermediate``, or ``Visits`` for repeated measurements.
        covariates: Column names, a formula, or a mapping from each event to either.
        treated: The level that is arm 1. Needed unless the column is 0/1, boolean or yes/no.
        control: The level that is arm 0. Needed with three or more levels; other rows are then left out.
        categorical: Covariates whose numbers are labels.
        id: Column of subject ids, which must not repeat.
        entry: Column of delayed entry times. Earlier events must be recorded with their times.
        origin: Column of start dates, if the time columns hold dates.
        time_unit: Shown on figures. Dates are converted to "days" (the default), "weeks", "months" or "years".
        date_order: "day_first" or "month_first", for dates that could be either.
        missing: "error", or "drop" to keep only subjects with complete covariates.
        after_end: For an event dated after the end of follow-up: "error", "drop_event" or "drop_row".
        early_status: For status 0 at a time before the end of follow-up: "event_free" or "censor".
        labels: Names for output, under the keys "control", "treated", "confounder", "intermediate", "terminal".
    """

    _records: Records
    _index: pd.Index
    labels: dict[str, str]
    time_unit: str | None
    notices: tuple[str, ...]

    def __init__(
        self,
        frame: pd.DataFrame,
        *,
        treatment: str,
        intermediate: EventLike,
        terminal: EventLike,
        confounder: EventLike | Visits | None = None,
        covariates: CovariatesLike = None,
        treated: Any = None,
        control: Any = None,
        categorical: Sequence[str] = (),
        id: str | None = None,
        entry: str | None = None,
        origin: str | None = None,
        time_unit: str | None = None,
        date_order: str | None = None,
        missing: str = "error",
        after_end: str = "error",
        early_status: str = "event_free",
        labels: Mapping[str, str] | None = None,
    ) -> None:
        check_choice("missing", missing, ["error", "drop"])
        check_choice("after_end", after_end, ["error", "drop_event", "drop_row"])
        check_choice("early_status", early_status, ["event_free", "censor"])
        check_text(treatment=treatment, id=id, entry=entry, origin=origin, time_unit=time_unit)
        sheet = Sheet(frame)
        if not 2 <= len(frame) <= limits.ROWS:
            raise DataError(f"The data have {len(frame):,} rows; a cohort needs from 2 to {limits.ROWS:,}.")
        visits = confounder if isinstance(confounder, Visits) else None
        if visits is not None and id is None:
            raise OptionError("A confounder measured at visits needs the cohort's id column: set id.")
        sources = _sources(None if isinstance(confounder, Visits) else confounder, intermediate, terminal)
        terms = terms_by_event(covariates)
        if confounder is None:
            if isinstance(covariates, Mapping) and terms["confounder"]:
                raise OptionError("covariates are given for the confounder, but there is no confounder.")
            terms["confounder"] = []
        names, factors = columns_used(terms)
        categorical = [categorical] if isinstance(categorical, str) else categorical
        if not hasattr(categorical, "__iter__") or not all(isinstance(name, str) for name in categorical):
            raise OptionError(f"categorical must be a list of covariates; got {categorical!r}.")
        for name in set(categorical) - set(names):
            raise OptionError(f"categorical names {name!r}, which is not a covariate. Add it to covariates.")
        _refuse_reuse(sheet, treatment, id, sources, names)

        arm, arm_labels = _read_arms(sheet, treatment, treated, control)
        ids = _read_ids(sheet, id)
        check_missing(sheet, names, missing)
        time_columns = [source.time for group in sources.values() for source in group] + ([entry] if entry else [])
        clock = Clock(sheet, time_columns, origin, time_unit, date_order)
        histories = read_histories(sheet, clock, sources, entry, after_end, early_status)
        clean = read_covariates(sheet, names, factors | set(categorical))
        for level in (0, 1) if arm_labels else ():
            if not (sheet.keep & (arm == level)).any():
                sheet.report(f"No subject is left in the arm {arm_labels[level]!r}. Both arms need subjects.")
        sheet.raise_problems()
        assert histories is not None
        grid = None if visits is None else read_visits(visits, sheet, ids, histories.end, after_end)
        if grid is not None and grid.measured and histories.entry[sheet.keep].any():
            raise OptionError(
                "Delayed entry is not supported with a confounder that varies at time 0: late entrants are survivors, "
                "so they misrepresent its starting levels. Make the level at time 0 a baseline covariate."
            )
        encoding = Encoding.of(clean, terms, sheet)
        if not histories.end[sheet.keep].any():
            sheet.report(f"Every follow-up time in {sources[TERMINAL][0].time!r} is 0. Check the column.")
        sheet.raise_problems()

        entered, end, event_time = (a[sheet.keep] for a in (histories.entry, histories.end, histories.event_time))
        if grid is not None:
            entered, end, event_time, grid.times[:] = merge_ties([entered, end, event_time, grid.times])
        end, event_time = after_origin(end, event_time, entered if grid is None else np.r_[entered, grid.times])
        self._records = Records(arm[sheet.keep], entered, end, event_time, CONFOUNDER in sources, grid, encoding)
        self._index = (frame.index if frame.index.is_unique else pd.RangeIndex(len(frame)))[sheet.keep]
        self.labels = _labels(arm_labels, sources, visits, labels)
        self.time_unit = None if clock.unit is None else str(clock.unit)
        self.notices = (*sheet.notices, *support_notices(self._records, self.labels))
        for notice in self.notices:
            warn(notice, DataWarning)

    @classmethod
    def _restore(
        cls, records: Records, index: pd.Index, labels: dict[str, str], time_unit: str | None, notices: Sequence[str]
    ) -> "Cohort":
        """A cohort from records that are already valid."""
        cohort = cls.__new__(cls)
        cohort._records, cohort.labels, cohort.time_unit, cohort.notices = records, labels, time_unit, tuple(notices)
        cohort._index = index
        return cohort

    def __len__(self) -> int:
        return len(self._records)

    def _arm_label(self, arm: int) -> str:
        return self.labels[("control", "treated")[arm]]

    def _labelled(self, table: pd.DataFrame) -> pd.DataFrame:
        """A result table with its arms and events under the user's own labels."""
        names = {event: self.labels[event] for event in EVENTS if event in self.labels}
        events = {
            column: table[column].map(lambda v: names.get(v, v)) for column in ("event", "term") if column in table
        }
        return table.assign(arm=table["arm"].map(self._arm_label), **events)

    def to_frame(self) -> pd.DataFrame:
        """The rows that are analysed, under their own index: arm, entry, each event, and the clean covariates."""
        records = self._records
        table = {"arm": records.arm, "entry": records.entry}
        for event in records.events:
            table[f"{EVENTS[event]}_time"] = np.minimum(records.event_time[:, event], records.end)
            table[f"{EVENTS[event]}_status"] = np.isfinite(records.event_time[:, event]).astype(int)
        return pd.concat([pd.DataFrame(table), records.encoding.frame], axis=1).set_axis(self._index)

    def _moves(self) -> dict[tuple[str, str], np.ndarray]:
        """For each transition between two states, the subjects who made it."""
        records = self._records
        had_l, had_r, died = np.isfinite(records.event_time).T
        l_first = had_l & (records.event_time[:, CONFOUNDER] <= records.event_time[:, INTERMEDIATE])
        moves = {
            ("start", "confounder"): l_first,
            ("start", "intermediate"): had_r & ~l_first,
            ("start", "terminal"): died & ~had_l & ~had_r,
            ("confounder", "both"): l_first & had_r,
            ("confounder", "terminal"): had_l & ~had_r & died,
            ("intermediate", "both"): had_l & ~l_first,
            ("intermediate", "terminal"): had_r & ~had_l & died,
            ("both", "terminal"): had_l & had_r & died,
        }
        absent = set() if records.has_confounder_event else {"confounder", "both"}
        return {move: mask for move, mask in moves.items() if not absent & set(move)}

    def transitions(self) -> pd.DataFrame:
        """Counts of subjects and of each transition between states, with one column for each arm."""
        records = self._records
        rows = [("subjects", np.ones(len(self), dtype=bool))]
        rows += [(" → ".join(self.labels.get(s, s) for s in move), mask) for move, mask in self._moves().items()]
        rows.append(("censored", np.isinf(records.event_time[:, TERMINAL])))
        counts = [np.bincount(records.arm[mask], minlength=2) for _, mask in rows]
        return pd.DataFrame(counts, [name for name, _ in rows], [self._arm_label(0), self._arm_label(1)])

    def _headline(self) -> str:
        terms = ", ".join(self._records.encoding.names) or "none"
        unit = f" {self.time_unit}" if self.time_unit else ""
        return (
            f"Cohort of {len(self):,} subjects, followed up to {self._records.end.max():g}{unit}. Covariates: {terms}"
        )

    def __repr__(self) -> str:
        return f"{self._headline()}\n{self.transitions().to_string()}"

    def _repr_html_(self) -> str:
        import html

        return f"<p>{html.escape(self._headline())}</p>{self.transitions().to_html()}"


def check_cohort(cohort: object) -> Records:
    """The records of what must be a cohort."""
    if not isinstance(cohort, Cohort):
        raise OptionError(f"Expected a Cohort; got {type(cohort).__name__}. Build one with Cohort(frame, ...).")
    return cohort._records


def _sources(confounder: EventLike | None, intermediate: EventLike, terminal: EventLike) -> dict[int, list[Event]]:
    sources = {} if confounder is None else {CONFOUNDER: sources_of("confounder", confounder)}
    sources |= {INTERMEDIATE: sources_of("intermediate", intermediate), TERMINAL: sources_of("terminal", terminal)}
    if len(sources[TERMINAL]) != 1 or sources[TERMINAL][0].status is None:
        raise OptionError("terminal needs one time column, the end of follow-up, and one status column.")
    return sources


def _refuse_reuse(
    sheet: Sheet, treatment: str, id: str | None, sources: dict[int, list[Event]], covariates: list[str]
) -> None:
    roles = {treatment: "the treatment"} | ({id: "the subject id"} if id else {})
    owners: dict[Event, int] = {}
    for event, group in sources.items():
        for source in group:
            roles |= {name: f"part of the {EVENTS[event]} event" for name in (source.time, source.status) if name}
            if owners.setdefault(source, event) != event:
                sheet.report(f"{source.time!r} is declared as two different events. Give each event its own columns.")
    taken = {normal_name(name): role for name, role in roles.items()}
    for name in covariates:
        if normal_name(name) in taken and (name in roles or name not in sheet.frame):
            sheet.report(f"{name!r} is {taken[normal_name(name)]}, so it cannot be a baseline covariate. Remove it.")


def _read_ids(sheet: Sheet, id: str | None) -> pd.Series | None:
    ids = None if id is None else sheet.column(id)
    if ids is not None:
        sheet.refuse(ids.isna().to_numpy(), f"The subject id {id!r} is blank", "Fill it in.")
        sheet.refuse(
            pd.Index(ids_of(ids)).duplicated(keep=False) & ids.notna().to_numpy(),
            f"The subject id {id!r} repeats",
            "A cohort has one row for each subject: convert with from_event_rows or from_intervals.",
        )
    return ids


def _read_arms(sheet: Sheet, treatment: str, treated: Any, control: Any) -> tuple[np.ndarray, list[str]]:
    """Each row's arm and the labels of the two arms (none if they cannot be told)."""
    unknown: tuple[np.ndarray, list[str]] = np.zeros(len(sheet.frame), dtype=np.int64), []
    if (column := sheet.column(treatment)) is None:
        return unknown
    keys = keys_of(column)
    sheet.refuse(keys == "", f"Treatment column {treatment!r} is blank", "Fill it in or remove the subject.")
    shown = {key_of(value): value for value in column.dropna().unique()}
    named = [None if level is None else key_of(level) for level in (control, treated)]
    for level, key in zip((control, treated), named, strict=True):
        if key is not None and key not in shown:
            sheet.report(f"Treatment column {treatment!r} never holds {level!r}. {suggestion(level, shown.values())}")
            return unknown
    others = sorted(key for key in shown if key not in named)
    codes = binary_codes(np.array(others, dtype=object))
    if named == [None, None] and sorted(codes) == [0, 1]:
        named = [others[position] for position in np.argsort(codes)]
    elif named.count(None) == 1 == len(others):
        named[named.index(None)] = others[0]
    if None in named or named[0] == named[1]:
        repair = {1: "Both arms need subjects.", 2: "Name the treated level with treated=."}
        sheet.report(
            f"Treatment column {treatment!r} holds {listing(shown.values())}. "
            + repair.get(len(shown), "Name two different levels with treated= and control=.")
        )
        return unknown
    sheet.drop((keys != named[0]) & (keys != named[1]) & (keys != ""), f"{treatment!r} holds another arm")
    values = [shown[str(key)] for key in named]
    coded = not np.isnan(binary_codes(np.array(named))).all() or not isinstance(values[0], str)
    return (keys == named[1]).astype(np.int64), [f"{treatment} = " * coded + label_of(value) for value in values]


def _labels(
    arms: list[str], sources: dict[int, list[Event]], visits: Visits | None, given: Mapping[str, str] | None
) -> dict[str, str]:
    labels = {"control": arms[0], "treated": arms[1]} | ({} if visits is None else {"confounder": visits.value})
    for event, group in sources.items():
        labels[EVENTS[event]] = " or ".join(source.status or source.time for source in group)
    if not isinstance(given, Mapping | None):
        raise OptionError(f"labels must map roles such as 'treated' to names; got {given!r}.")
    for key, label in (given or {}).items():
        check_choice("A key of labels", key, list(labels))
        labels[key] = str(label)
    if labels["control"] == labels["treated"]:
        raise OptionError(f"Both arms are labelled {labels['control']!r}. Give them different labels.")
    return labels
