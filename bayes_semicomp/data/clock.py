"""Turning time columns, numbers or dates, into time since the origin."""

import datetime
import re
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from ..errors import check_choice, listing
from .columns import Sheet

DAYS_IN = {"days": 1.0, "weeks": 7.0, "months": 365.25 / 12, "years": 365.25}

_NUMERIC_DATE = re.compile(r"^(\d{1,2})[./-](\d{1,2})[./-](\d{4}|\d{2})(?!\d)")
_ISO_DATE = re.compile(r"\d{4}-\d{2}-\d{2}")
_YEAR_FIRST = re.compile(r"^\d{4}[./-]\d{1,2}[./-]\d{1,2}(?!\d)")
_NAMED_MONTH = re.compile(r"^(?=.*[A-Za-z]{3})(?=.*\d{4})(?=.*(?<!\d)\d{1,2}(?!\d))")


class Clock:
    """Reads the time columns of one sheet on one scale."""

    def __init__(
        self, sheet: Sheet, columns: Sequence[Hashable], origin: str | None, unit: str | None, date_order: str | None
    ) -> None:
        check_choice("date_order", date_order, [None, "day_first", "month_first"])
        self.sheet, self.unit, self.dated = sheet, unit, origin is not None
        self.start: pd.Series | None = None
        if origin is not None:
            self.unit = unit or "days"
            check_choice("time_unit for dates", self.unit, list(DAYS_IN))
            self.day_first = self._day_first([origin, *columns], date_order)
            if (column := sheet.column(origin)) is not None:
                sheet.refuse(column.isna().to_numpy(), f"Origin column {origin!r} is blank", "Fill in the date.")
                self.start = self._dates(origin, column)

    def times(self, name: Hashable) -> np.ndarray | None:
        """Elapsed time, NaN where blank; None if the column cannot be read."""
        column = self.sheet.column(name)
        if column is None or (self.dated and self.start is None):
            return None
        known = len(self.sheet.problems)
        if self.dated or column.dtype.kind == "m":
            self.unit = self.unit or "days"
            check_choice("time_unit for durations", self.unit, list(DAYS_IN))
            elapsed = column if column.dtype.kind == "m" else self._dates(name, column) - self.start
            values = (elapsed / pd.Timedelta(days=DAYS_IN[self.unit])).to_numpy(dtype=float, na_value=np.nan)
        elif column.dtype.kind == "M":
            self.sheet.report(f"Column {name!r} holds dates. Name the column of start dates as origin.")
            return None
        else:
            values = self.sheet.numbers(name, column)
        readable = len(self.sheet.problems) == known
        noise = 1e-12 * np.max(np.abs(values), where=np.isfinite(values), initial=0.0)
        values = np.where(np.abs(values) <= noise, 0.0, values)
        fault = "is before the origin" if self.dated else "is negative or infinite"
        self.sheet.refuse((values < 0) | np.isinf(values), f"Time column {name!r} {fault}", "Correct the time.")
        return values if readable else None

    def _day_first(self, names: Sequence[Hashable], date_order: str | None) -> bool:
        """The stated order of day and month, or the only one that all the date columns allow."""
        if date_order is not None:
            return date_order == "day_first"
        found = [(name, self.sheet.column(name)) for name in names]
        cells = [(name, cell) for name, column in found if column is not None for cell in column.dropna().unique()]
        parts = [
            (name, match) for name, cell in cells if isinstance(cell, str) and (match := _NUMERIC_DATE.match(cell))
        ]
        day_first = any(int(match[1]) > 12 for _, match in parts)
        month_first = any(int(match[2]) > 12 for _, match in parts)
        unclear = [(name, match) for name, match in parts if int(match[1]) != int(match[2])]
        if unclear and day_first == month_first:
            name, match = unclear[0]
            self.sheet.report(
                f"Dates such as {match[0]!r} in column {name!r} could have the day or the month first. "
                "Set date_order to 'day_first' or 'month_first'."
            )
        return day_first

    def _dates(self, name: Hashable, column: pd.Series) -> pd.Series:
        if column.dtype.kind != "M":
            cells = column.dropna().unique()
            plain = [cell for cell in cells if isinstance(cell, str) and _ISO_DATE.fullmatch(cell)]
            parsed = dict(zip(plain, pd.to_datetime(plain, format="%Y-%m-%d", errors="coerce"), strict=True))
            parsed |= {cell: self._date(cell) for cell in cells if cell not in parsed}
            dates = pd.to_datetime(column.map(parsed), utc=True)
            stray = (dates.isna() & column.notna()).to_numpy()
            self.sheet.refuse(
                stray,
                f"Column {name!r} holds {listing(column[stray].unique(), 3)}, not a date,",
                "With an origin every time column must hold dates, not serial numbers. Check date_order; "
                "YYYY-MM-DD is safest.",
            )
            return dates.dt.tz_localize(None)
        return column.dt.tz_localize(None)

    def _date(self, cell: object) -> object:
        if isinstance(cell, datetime.date | np.datetime64):
            return pd.Timestamp(cell)
        if not isinstance(cell, str):
            return pd.NaT
        if match := _NUMERIC_DATE.match(cell):
            day, month = (match[1], match[2]) if self.day_first else (match[2], match[1])
            year = match[3] if len(match[3]) == 4 else datetime.datetime.strptime(match[3], "%y").year
            cell = f"{year}-{int(month):02}-{int(day):02}{cell[match.end() :]}"
            return _timestamp(cell) if int(month) <= 12 else pd.NaT
        return _timestamp(cell) if _YEAR_FIRST.match(cell) or _NAMED_MONTH.match(cell) else pd.NaT


def _timestamp(text: str) -> object:
    try:
        return pd.Timestamp(text)
    except ValueError:
        return pd.NaT


def after_origin(end: np.ndarray, event_time: np.ndarray, others: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The times with 0 moved to half the smallest positive one, here or in ``others``.

    An event with no time at risk before it would make the likelihood grow without bound in the frailty's scale.
    """
    half = min(np.min(times, where=times > 0, initial=np.inf) for times in (end, event_time, others)) / 2
    return np.maximum(end, half), np.maximum(event_time, half)
