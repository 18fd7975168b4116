"""The validated cohort, from which every analysis starts."""

import dataclasses
import html
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .. import limits
from ..arms import Pair, arm_names, pair_labels, without_arms
from ..display import printable, table_text
from ..errors import DataError, DataWarning, OptionError, check_text, listing, warn
from ..figures.captions import Captions, worded
from ..graph import TERMINAL, event_keys
from .assembly import (
    assemble_records,
    covariate_terms,
    make_labels,
    open_sheet,
    refuse_reuse,
    split_labels,
    with_profiles,
)
from .columns.cells import free_name
from .columns.clock import Clock
from .columns.missing_codes import MissingCodesLike
from .columns.sheet import Doubt
from .columns.statuses import read_lost
from .columns.subjects import merge_forms, notice_repeated_ids, read_ids
from .columns.treatment import ArmsLike, check_arms, read_arms, refuse_empty_arms
from .covariates.centres import check_centres, read_centres
from .covariates.encoding import CovariatesLike, Encoding, check_missing, read_covariates, with_codes
from .events.declarations import EventLike, sources_by_event, time_columns
from .events.histories import Rules, read_histories
from .events.recording import Recording, Resolution
from .events.visits import Visits, read_visits
from .intake import Intake
from .records import Records
from .support import support_notices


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
        confounder: As ``intermediate``; a mapping from two or three names to such events; or ``Visits`` for repeated
            measurements.
        covariates: Column names, a formula, or a mapping from each event to either.
        arms: Up to six levels of the treatment to fit together, with the reference first, or "all". Rows of any
            other level are left out. Without it there are two arms, ``treated`` and ``control``.
        treated: The code or value label of arm 1. Needed unless the column is 0/1, boolean or yes/no.
        control: The level that is arm 0. With three or more levels, other rows are then left out.
        categorical: Covariates whose numbers are labels.
        id: Column of subject ids. One may repeat only if each of its rows fills in other columns.
        centre: Column of the hospital or site. A Bayesian fit gives each a random effect on every hazard, and the
            NPMLE resamples whole centres.
        lost: Column that is true for those lost to follow-up. Other censoring is then administrative, and a
            frailty's loading on censoring does not act on it.
        entry: Column of delayed entry times. Earlier events must be recorded with their times.
        origin: Column of start dates, if the time columns hold dates or serial dates.
        time_unit: Shown on figures. Dates are converted to "days" (the default), "weeks", "months" or "years".
        date_order: "day_first" or "month_first", for dates that could be either.
        missing: "error"; "drop" to keep only subjects whose covariates and events are all known; or "model" to keep
            those who lack a covariate, or the time or status of the confounder or the intermediate event.
        missing_codes: Values that mean "missing", such as [99, "Unknown"], or a mapping from columns to such lists.
        after_end: For an event dated after the end of follow-up: "error", "drop_event" or "drop_row".
        early_status: For status 0 at a time before the end of follow-up: "event_free", "censor", or "unknown" if
            the event may have happened unseen after that time.
        labels: Names for output, under the keys "control", "treated", "confounder", "intermediate", "terminal",
            and those of any named confounders and covariates. With ``arms``, each arm's key is its level.
        trust: Columns that are right however odd they look. This overrules the checks for undeclared missing codes,
            other units of time, serial dates, heaps and repeated ids.
        resolution: The step to which times are rounded, or a mapping from events to their steps. By default it is
            detected, and used if it is coarse enough to matter. 0 takes times as exact.
        rounding: "up", "nearest" or "down". By default it is guessed from the events at time 0.

    Example:
        >>> bs.Cohort(frame, treatment="mud", confounder=("gvhd_day", "gvhd"), intermediate=("relapse_day", "relapse"),
        ...           terminal=("last_day", "death"), covariates=["age"]).transitions()
    """

    _records: Records
    _intake: Intake | None
    _arm_levels: Sequence[Sequence[str]]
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
        arms: ArmsLike = None,
        treated: Any = None,
        control: Any = None,
        categorical: Sequence[str] = (),
        id: str | None = None,
        centre: str | None = None,
        lost: str | None = None,
        entry: str | None = None,
        origin: str | None = None,
        time_unit: str | None = None,
        date_order: str | None = None,
        missing: str = "error",
        after_end: str = "error",
        early_status: str = "event_free",
        labels: Mapping[str, str] | None = None,
        missing_codes: MissingCodesLike = None,
        trust: Sequence[str] = (),
        resolution: Resolution = None,
        rounding: str | None = None,
    ) -> None:
        rules = Rules(missing, after_end, early_status, Recording(resolution, rounding))
        check_text(
            treatment=treatment, id=id, centre=centre, lost=lost, entry=entry, origin=origin, time_unit=time_unit
        )
        check_arms(arms, treated, control)
        visits = confounder if isinstance(confounder, Visits) else None
        if visits is not None and id is None:
            raise OptionError("A confounder measured at visits needs the cohort's id column: set id.")
        sheet = open_sheet(frame, missing_codes, trust, visits=visits, drops_blanks=missing == "drop")
        if not 2 <= len(frame) <= limits.ROWS:
            raise DataError(f"The data have {len(frame):,} rows; a cohort needs from 2 to {limits.ROWS:,}.")
        sources = sources_by_event(None if isinstance(confounder, Visits) else confounder, intermediate, terminal)
        terms, names, factors = covariate_terms(covariates, categorical, list(sources), confounder is not None)
        rules.recording.check_events(sources)
        uses = {"the centre": centre, "the mark of loss": lost, "the treatment": treatment, "the subject id": id}
        refuse_reuse(sheet, uses, sources, names)
        events = [source for group in sources.values() for source in group]
        times = [name for source in events for name in (*time_columns(source), entry) if name]
        others = (origin, centre, lost, *(source.status for source in events))
        used = [treatment, *names, *times, *(name for name in others if name)]
        if id is not None and not sheet.problems:
            sheet = merge_forms(sheet, id, list(dict.fromkeys(used)))

        assigned = read_arms(sheet, treatment, arms, treated, control)
        ids = None if id is None else read_ids(sheet, id)
        if id is None:
            notice_repeated_ids(sheet, used)
        in_arms = sheet.keep.copy()
        check_missing(sheet, names, missing)
        if centre is not None:
            check_centres(sheet, centre)
        stepped = [source.time for node in sources for source in sources[node] if rules.recording.step_of(node)]
        clock = Clock(sheet, times, origin, time_unit, date_order, stepped=stepped)
        histories = read_histories(sheet, clock, sources, entry, rules)
        clean = read_covariates(sheet, names, factors)
        refuse_empty_arms(sheet, assigned)
        sheet.raise_problems()
        assert assigned is not None and histories is not None
        grid = None if visits is None else read_visits(visits, sheet, ids, histories.end, after_end)
        encoding = Encoding.of(clean, with_codes(terms, sheet, factors), sheet)
        if not histories.end[sheet.keep].any():
            sheet.report(f"Every follow-up time in {sources[TERMINAL][0].time!r} is 0. Check the column.")
        centres = None if centre is None else read_centres(sheet, centre, assigned.arm)
        was_lost = None if lost is None else read_lost(sheet, lost, np.isfinite(histories.event_time[:, -1]))
        sheet.raise_problems()
        labels, titles = split_labels(labels, names, list(sources), None if arms is None else assigned)
        encoding = dataclasses.replace(encoding, titles=titles)
        records = assemble_records(sheet, tuple(sources), assigned, histories, grid, encoding, rules)
        self._records = with_profiles(sheet, dataclasses.replace(records, centres=centres, lost=was_lost))
        sheet.raise_problems()

        self._intake = Intake.of(sheet, assigned.arm, in_arms)
        self._arm_levels = assigned.levels
        self.labels = make_labels(assigned.names, sources, visits, labels)
        self.time_unit = None if clock.unit is None else str(clock.unit)
        if shared := [name for name in names if name in _reserved_columns(self._records)]:
            sheet.tell(
                f"In to_frame() and a subgroup's table, {listing(shared)} is your covariate. The cohort's own column "
                f"is {listing(free_name(name, names) for name in shared)}."
            )
        self.notices = (*sheet.notices, *support_notices(self._records, self.labels, sheet.trusts))
        for notice in self.notices:
            warn(notice, DataWarning)

    def __len__(self) -> int:
        return len(self._records)

    @property
    def arms(self) -> tuple[str, ...]:
        """The arms' names, with the reference first. A table's column ``arm`` counts along them from 0."""
        return tuple(arm_names(self.labels))

    def to_frame(self) -> pd.DataFrame:
        """The rows that are analysed, under their own index: arm, entry, each event, any centre, and the covariates.

        An event that has windows other than its rounding also gets their ends, as in ``confounder_earliest``. Its time
        is blank where it is unknown, and its latest time is infinite where it may never have happened.

        A covariate keeps its name. A column of ours that would share it gets an underscore, as in ``arm_``.
        """
        records = self._records
        named = {"arm_name": np.take(self.arms, records.arm)} if records.arm_count > 2 else {}
        table = {"arm": records.arm, **named, "entry": records.entry}
        for name, times in zip(records.graph.names, records.event_time.T, strict=True):
            table[f"{name}_time"] = np.minimum(times, records.end)
            table[f"{name}_status"] = np.isfinite(times).astype(int)
        if (windows := records.windows) is not None and windows.declared:
            for event, name in enumerate(records.graph.names[:-1]):
                free = np.isinf(windows.earliest[:, event])
                table[f"{name}_time"] = np.where(windows.undated[:, event], np.nan, table[f"{name}_time"])
                table[f"{name}_earliest"] = np.where(free, np.nan, windows.earliest[:, event])
                table[f"{name}_latest"] = np.where(free, np.nan, windows.latest[:, event])
        if records.centres is not None:
            table["centre"] = records.centres.column
        if records.lost is not None:
            table["lost"] = records.lost.astype(int)
        covariates = records.encoding.frame
        analysed = pd.DataFrame({free_name(name, covariates): values for name, values in table.items()})
        return pd.concat([analysed, covariates], axis=1).set_axis(records.index)

    def complete_cases(self) -> "Cohort":
        """The subjects for whom no covariate, status or date is missing, to set beside a fit of them all."""
        records = self._records.complete_cases()
        if not records.arm_sizes.all():
            raise DataError("An arm has no subject whose covariates and events are all known.")
        if not (lost := len(self) - len(records)):
            return self
        intake = self._intake and dataclasses.replace(
            self._intake, left_out=self._intake.left_out | {"A covariate, a status or a date is missing": lost}
        )
        notices = [f"Subjects with a missing value are left out: {lost:,}.", *doubts_of(self)]
        notices += ["Only one centre remains."] if self._records.centres is not None and records.centres is None else []
        notices += support_notices(records, self.labels, lambda _: True)
        return from_records(records, intake, dict(self.labels), self._arm_levels, self.time_unit, notices)

    def transitions(self) -> pd.DataFrame:
        """Counts of subjects and of each transition between states, with one column for each arm."""
        records = self._records
        rows = {"subjects": records.arm_sizes}
        moves = [(worded(" → ".join(move), self.labels), counts) for move, counts in records.moves().items()]
        ends = {"censored": records.count_by_arm(np.isinf(records.terminal_time))}
        if records.lost is not None:
            ends["of whom lost"] = records.count_by_arm(records.lost)
        names, counts = zip(*rows.items(), *moves, *ends.items(), strict=True)
        return pd.DataFrame(counts, list(names), list(self.arms))

    def __repr__(self) -> str:
        return f"{printable(headline(self))}\n{table_text(self.transitions())}"

    def _repr_html_(self) -> str:
        return f"<p>{html.escape(headline(self))}</p>{self.transitions().to_html()}"


def _reserved_columns(records: Records) -> list[str]:
    """The names in ``to_frame`` that a covariate may want for itself."""
    by_event = [f"{event}_{part}" for event in event_keys(records.graph.nodes) for part in ("time", "status")]
    return [
        "arm",
        "entry",
        *by_event,
        *(["centre"] if records.centres is not None else []),
        *(["lost"] if records.lost is not None else []),
    ]


def records_of(cohort: object) -> Records:
    """The records of what must be a cohort."""
    if not isinstance(cohort, Cohort):
        raise OptionError(f"Expected a Cohort; got {type(cohort).__name__}. Build one with Cohort(frame, ...).")
    return cohort._records


def doubts_of(cohort: Cohort) -> list[str]:
    """The notices that put any estimate from the cohort in doubt."""
    return [notice for notice in cohort.notices if isinstance(notice, Doubt)]


def intake_of(cohort: Cohort) -> Intake | None:
    """What became of the table's subjects, unless the cohort comes from a file that does not say."""
    return cohort._intake


def arm_levels_of(cohort: Cohort) -> Sequence[Sequence[str]]:
    """The keys of each arm's levels in the data, unless the cohort comes from a file that does not say."""
    return cohort._arm_levels


def from_records(
    records: Records,
    intake: Intake | None,
    labels: dict[str, str],
    arm_levels: Sequence[Sequence[str]],
    time_unit: str | None,
    notices: Sequence[str],
) -> Cohort:
    """A cohort from records that are already valid."""
    cohort = Cohort.__new__(Cohort)
    cohort._records = records
    cohort._intake = intake
    cohort._arm_levels = arm_levels
    cohort.labels = labels
    cohort.time_unit = time_unit
    cohort.notices = tuple(notices)
    return cohort


def with_arm_names(cohort: Cohort, table: pd.DataFrame) -> pd.DataFrame:
    """A table whose column ``arm`` is followed by ``arm_name``, if there are more than two arms."""
    if len(cohort.arms) > 2:
        table.insert(table.columns.get_loc("arm") + 1, "arm_name", [cohort.arms[arm] for arm in table["arm"]])
    return table


def headline(cohort: Cohort) -> str:
    """The cohort in one line."""
    records = cohort._records
    terms = ", ".join(map(records.encoding.labelled, records.encoding.names)) or "none"
    unit = f" {cohort.time_unit}" if cohort.time_unit else ""
    where = f" in {len(records.centres):,} centres" if records.centres else ""
    return f"Cohort of {len(cohort):,} subjects{where}, followed up to {records.end.max():g}{unit}. Covariates: {terms}"


def labelled(cohort: Cohort, table: pd.DataFrame) -> pd.DataFrame:
    """A result table with its arms and events under the user's own labels."""
    names = without_arms(cohort.labels)
    table = table.drop(columns="arm_name", errors="ignore")
    if "label" in table:
        table = table.assign(term=table["label"]).drop(columns="label")

    def named(name: str) -> str:
        event, bracket, span = name.partition("[")
        return names.get(event, event) + bracket + span

    events = {column: table[column].map(named) for column in ("event", "term") if column in table}
    arms = {"arm": np.take(cohort.arms, table["arm"])} if "arm" in table else {}
    return table.assign(**arms, **events)


def captions_of(cohort: Cohort, pair: Pair | None = None) -> Captions:
    """What a figure shows of the cohort, or of a pair of its arms as if they were the only two."""
    records = cohort._records
    shown = records if pair is None else records.of_pair(pair)
    labels = cohort.labels if pair is None else pair_labels(cohort.labels, pair)
    exits = {
        name: np.minimum(times, shown.end) for name, times in zip(shown.graph.names, shown.event_time.T, strict=True)
    }
    subjects = (shown.arm, shown.entry, exits, records.windows is None)
    return Captions(labels, cohort.time_unit, shown.supported_until, *subjects, labels["terminal"], shown.end)
