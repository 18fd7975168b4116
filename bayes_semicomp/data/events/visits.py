"""A confounder measured at visits, carried forward onto fixed visit times."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ... import limits
from ...errors import check_times, label_of, listing
from ..columns.cells import ids_of, key_of
from ..columns.sheet import Sheet, levels_of
from ..ties import TIE_TOLERANCE


@dataclass(frozen=True, eq=False)
class Visits:
    """A confounder with a few levels, measured repeatedly, that may go up and down.

    Attributes:
        frame: One row for each measurement.
        id: Its column of subject ids, which match the cohort's ``id`` column.
        time: Its column of times since the origin, in the cohort's unit.
        value: Its column of measured levels. The first level is the reference.
        times: The fixed visit times at which the level may change; by default the times in ``frame``.
            Each takes the subject's last measurement at or before it.
        initial: The level that every subject has at time 0, if there is no measurement then.

    Example:
        >>> visits = bs.Visits(pd.read_csv("visits.csv"), id="id", time="day", value="active", initial=0)
        >>> bs.Cohort(frame, **columns | {"confounder": visits}, id="id")
    """

    frame: pd.DataFrame
    id: str
    time: str
    value: str
    times: Sequence[float] | None = None
    initial: Any = None


@dataclass(frozen=True, eq=False)
class VisitGrid:
    """Each subject's level from each visit time on. ``times[0]`` is 0; ``measured`` says if its level varies."""

    times: np.ndarray
    levels: list[str]
    value: np.ndarray
    measured: bool


def read_visits(visits: Visits, cohort: Sheet, ids: pd.Series, end: np.ndarray, after_end: str) -> VisitGrid | None:
    """Place the measurements of the kept subjects on the visit times. Findings go to ``cohort``."""
    sheet = Sheet(visits.frame, cohort.missing_codes, cohort.trusted)
    try:
        return _read(visits, sheet, cohort, ids, end, after_end)
    finally:
        cohort.problems += [f"Visit table: {problem}" for problem in sheet.problems]
        cohort.notices += [f"Visit table: {notice}" for notice in sheet.notices]


def _read(
    visits: Visits, sheet: Sheet, cohort: Sheet, ids: pd.Series, end: np.ndarray, after_end: str
) -> VisitGrid | None:
    who, when, what = (
        sheet.column(name, identifies=name == visits.id) for name in (visits.id, visits.time, visits.value)
    )
    if who is None or when is None or what is None:
        return None
    subject = pd.Index(ids_of(ids)).get_indexer(ids_of(who))
    time = sheet.numbers(visits.time, when)
    sheet.refuse(subject < 0, f"{visits.id!r} holds an id that the cohort lacks", "Correct the id or remove the row.")
    sheet.refuse(~(np.isfinite(time) & (time >= 0)), f"{visits.time!r} is blank or negative", "Correct the time.")
    sheet.keep &= (subject >= 0) & cohort.keep[subject]
    sheet.drop(what.isna().to_numpy(), f"{visits.value!r} is blank")
    late = time > end[subject] * (1 + TIE_TOLERANCE)
    finding = f"{visits.time!r} is after the end of follow-up"
    if after_end == "error":
        sheet.refuse(late, finding, "Correct it, or set after_end='drop_event'.")
    else:
        sheet.drop(late, finding)
    repeated = pd.DataFrame({"subject": subject, "time": time, "kept": sheet.keep}).duplicated(keep=False).to_numpy()
    sheet.refuse(repeated, "A subject has two measurements at one time", "Keep one.")

    sheet.notice_likely_codes(visits.value, "a level of its own")
    labels = sheet.labels(visits.value)
    levels = levels_of(sheet, visits.value, what[sheet.keep])
    if visits.initial is not None:
        initial = labels.code_for(visits.initial)
        first = next((level for level in levels if key_of(level) == key_of(initial)), label_of(initial))
        levels = [first, *(level for level in levels if level != first)]
    if not 2 <= len(levels) <= limits.CONFOUNDER_LEVELS:
        sheet.report(
            f"{visits.value!r} has {len(levels):,} levels ({listing(levels)}); it needs from 2 to "
            f"{limits.CONFOUNDER_LEVELS}. Group a continuous measurement into bands."
        )
    elif labels or levels != ["0", "1"]:
        sheet.tell(
            f"{visits.value!r} has the levels {labels.listing(levels)}, with {labels.listing(levels[:1])} as reference."
        )
    given = time[sheet.keep] if visits.times is None else check_times("The visit times", visits.times, limits.VISITS)
    times = np.unique(np.r_[0.0, given])
    times = times[np.r_[True, np.diff(times) > TIE_TOLERANCE * times[1:]] & (times <= end[cohort.keep].max())]
    if len(times) > limits.VISITS + 1:
        sheet.report(
            f"{visits.time!r} holds {len(times):,} distinct times; the limit is {limits.VISITS}. For irregular "
            "visits give the scheduled ones as times=[...]: each takes the last measurement at or before it."
        )
    if sheet.problems:
        return None

    order = np.flatnonzero(sheet.keep)[np.argsort(time[sheet.keep], kind="stable")]
    slot = np.searchsorted(times * (1 + TIE_TOLERANCE), time[order])
    codes = pd.Index(levels).get_indexer(what.iloc[order].astype(object).map(label_of))
    latest = pd.DataFrame({"subject": subject[order], "slot": slot, "code": codes}).groupby(["subject", "slot"]).last()
    value = np.full((len(end), len(times) + 1), np.nan)
    value[tuple(latest.index.get_level_values(level) for level in (0, 1))] = latest["code"]
    value = value[:, :-1]
    if visits.initial is not None:
        value[:, 0] = np.nan_to_num(value[:, 0])
    cohort.refuse(
        np.isnan(value[:, 0]),
        f"{visits.value!r} has no measurement at time 0",
        "Add one, or name the level that everyone starts at with initial=.",
    )
    unused = slot == len(times)
    if unused.sum() > 0.5 * (time[order] > 0).sum():
        sheet.report(
            f"{unused.sum():,} measurements come after the last visit time, {times[-1]:g}. Check the unit of times."
        )
    elif unused.any():
        sheet.notices.append(f"{unused.sum():,} measurements come after the last visit time, and are not used.")
    gaps = (np.isnan(value) & (times <= end[:, None]))[cohort.keep].sum()
    off_schedule = (time[order][~unused] < times[slot[~unused]] * (1 - TIE_TOLERANCE)).sum()
    if gaps or off_schedule:
        sheet.notices.append(
            f"The last observation was carried forward: {off_schedule:,} measurements lie off the visit times and "
            f"count from the next one, and {gaps:,} visits had no new measurement."
        )
    filled = pd.DataFrame(value[cohort.keep]).ffill(axis=1).fillna(0).to_numpy(dtype=np.int64)
    return VisitGrid(times, levels, filled, measured=bool(filled[:, 0].any()))
