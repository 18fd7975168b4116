"""Turning time columns, numbers or dates, into time since the origin."""

import math
import numbers
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from ...errors import check_choice
from ..ties import TIE_TOLERANCE
from .dates import Calendar
from .sheet import Sheet, declaration

DAYS_IN = {"days": 1.0, "weeks": 7.0, "months": 365.25 / 12, "years": 365.25}
_ENOUGH_TO_SHOW_A_STEP = 20
_MOST_DECIMALS = 4
_MOST_CODES = 20


class Clock:
    """Reads the time columns of one sheet on one scale.

    In a long table, ``subject`` numbers each row's subject, whose origin may stand in only one of their rows.
    ``stepped`` are the columns for which the user has given a resolution.
    """

    def __init__(
        self,
        sheet: Sheet,
        columns: Sequence[str],
        origin: str | None,
        unit: str | None,
        date_order: str | None,
        subject: np.ndarray | None = None,
        stepped: Collection[str] = (),
    ) -> None:
        check_choice("date_order", date_order, [None, "day_first", "month_first"])
        self.sheet = sheet
        self.unit = unit
        self.stepped = stepped
        self.calendar = None if origin is None else Calendar(sheet, [origin, *columns], date_order)
        self.start: np.ndarray | None = None
        if origin is not None:
            self.unit = unit or "days"
            check_choice("time_unit for dates", self.unit, list(DAYS_IN))
            self.start = self._start(origin, subject)

    def _start(self, origin: str, subject: np.ndarray | None) -> np.ndarray | None:
        if self.calendar is None or (column := self.sheet.column(origin)) is None:
            return None
        if subject is not None:
            column = column.groupby(subject).transform("first")
        self.sheet.require(origin, column.isna().to_numpy(), f"Origin column {origin!r}", "Fill in the date")
        known = len(self.sheet.problems)
        days = self.calendar.days(origin, column)
        return days if len(self.sheet.problems) == known and np.isfinite(days[self.sheet.keep]).all() else None

    def times(self, name: str, open_end: float | None = None) -> np.ndarray | None:
        """Elapsed time, NaN where blank; None if the column cannot be read.

        ``open_end`` is the infinity that the column may hold, if it is one end of a window.
        """
        column = self.sheet.column(name)
        if column is None or (values := self._elapsed(name, column)) is None:
            return None
        noise = 1e-12 * np.max(np.abs(values), where=np.isfinite(values), initial=0.0)
        values = np.where(np.abs(values) <= noise, 0.0, values)
        wrong = ((values < 0) | np.isinf(values)) & (values != open_end)
        found = [_as_code(cell) for cell in column[wrong & self.sheet.keep].unique()]
        advice = self.sheet.code_advice(name, np.array(found, dtype=object))
        if not advice and 0 < len(found) <= _MOST_CODES:
            advice = declaration(name, found)
        self.sheet.refuse(
            wrong,
            f"Time column {name!r} " + ("is negative or infinite" if self.calendar is None else "is before the origin"),
            f"Correct the time. {advice} missing='drop' then leaves those subjects out."
            if advice
            else "Correct the time.",
        )
        unreadable = np.isnan(values) & column.notna().to_numpy() & self.sheet.keep
        return None if unreadable.any() else values

    def _elapsed(self, name: str, column: pd.Series) -> np.ndarray | None:
        if column.dtype.kind == "m":
            self.unit = self.unit or "days"
            check_choice("time_unit for durations", self.unit, list(DAYS_IN))
            return (column / pd.Timedelta(days=DAYS_IN[self.unit])).to_numpy(dtype=float, na_value=np.nan)
        if self.calendar is not None:
            days = self.calendar.days(name, column)
            if self.start is None:
                return None
            self.calendar.refuse_placeholders(name, column, days, self.start)
            if name not in self.stepped:
                self.calendar.notice_months(name, days, self.start)
            return (days - self.start) / DAYS_IN[str(self.unit)]
        if column.dtype.kind == "M":
            self.sheet.report(f"Column {name!r} holds dates. Name the column of start dates as origin.")
            return None
        return self.sheet.numbers(name, column)

    def step(self, times: np.ndarray, longest: float) -> float:
        """The step to which times were rounded, or 0 if they show none.

        It is a number of decimals, or a multiple of one (whole weeks in days) that is no more than ``longest``.
        """
        scale = 1.0 if self.calendar is None else DAYS_IN[str(self.unit)]
        recorded = times[np.isfinite(times) & (times > 0)] * scale
        if len(recorded) < _ENOUGH_TO_SHOW_A_STEP:
            return 0.0
        for decimals in range(_MOST_DECIMALS + 1):
            counts = recorded * 10**decimals
            if counts.max() < 1e15 and np.allclose(counts, counts.round(), rtol=TIE_TOLERANCE, atol=0):
                step = 10.0**-decimals / scale
                multiple = step * np.gcd.reduce(counts.round().astype(np.int64))
                return float(multiple if multiple <= longest else step)
        return 0.0


def _as_code(cell: object) -> object:
    """A cell as ``missing_codes`` would list it."""
    is_finite = isinstance(cell, numbers.Real) and math.isfinite(cell)
    return cell if is_finite else str(cell).removesuffix(" 00:00:00")


def after_origin(end: np.ndarray, event_time: np.ndarray, others: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The times with 0 moved to half the smallest positive one, here or in ``others``.

    An event with no time at risk before it would make the likelihood grow without bound in the frailty's scale.
    """
    half = min(np.min(times, where=times > 0, initial=np.inf) for times in (end, event_time, others)) / 2
    return np.maximum(end, half), np.maximum(event_time, half)
