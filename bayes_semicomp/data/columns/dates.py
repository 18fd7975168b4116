"""Reading dates, however they are spelt or stored, as numbers of days."""

import calendar
import datetime
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from ...errors import check_choice, listing
from .cells import as_floats, error_cells
from .sheet import Sheet, declaration, trust_advice

_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_YEAR = r"(?P<year>\d{4}|\d{2})(?!\d)"
_DAY = r"(?P<day>\d{1,2})(?:st|nd|rd|th)?"
_NAMED = r"(?P<month>[a-z]{3,9})\.?"
_NUMERIC_DATE = re.compile(rf"(?P<first>\d{{1,2}})[./-](?P<second>\d{{1,2}})[./-]{_YEAR}")
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_SPELLINGS = (
    re.compile(r"(?P<year>\d{4})[./-](?P<month>\d{1,2})[./-](?P<day>\d{1,2})(?!\d)"),
    re.compile(r"(?P<year>\d{4})年(?P<month>\d{1,2})月(?P<day>\d{1,2})日"),
    re.compile(r"(?P<year>\d{4})(?P<month>\d{2})(?P<day>\d{2})(?=[t ])"),
    re.compile(rf"(?P<year>\d{{4}})[ ./-]?{_NAMED}[ ./-]?{_DAY}(?!\d)"),
    re.compile(rf"{_WEEKDAY}{_DAY}\.?[ ./-]?{_NAMED},?[ ./-]?{_YEAR}"),
    re.compile(rf"{_WEEKDAY}{_NAMED} {_DAY}(?P<clock> [\d:]+(?: [a-z]+)?) (?P<year>\d{{4}})"),
    re.compile(rf"{_WEEKDAY}{_NAMED}[ ./-]?{_DAY}(?:, ?|[ ./-]){_YEAR}"),
    _NUMERIC_DATE,
)
_TIME_OF_DAY = re.compile(
    r"(?:(?:[t:]|,? +)(?P<hour>\d{1,2})(?::?(?P<minute>\d{2}))?(?::?(?P<second>\d{2}(?:\.\d+)?))? ?(?P<half>[ap]m)?)?"
    r" ?(?:z|utc|gmt|[a-z]{2,3}t)? ?(?:[+-]\d{1,2}(?::?\d{2})?)?"
)
_DECADE = 3_653
_LAST_DAY = 31
_ENOUGH_MONTHS = 8
_USUAL_SHARE = 0.25
_BY_CHANCE = 1e-6
_EPOCH = datetime.date(1970, 1, 1)
_EXCEL_EPOCH = (datetime.date(1899, 12, 30) - _EPOCH).days
_ONLY_EXCEL = (29_221, 73_050)
"""1980 to 2099 as Excel counts days. No other program's count is as high before 2040."""
_SERIAL_UNITS = {"days": (2_200, 80_000, 1.0), "seconds": (1e8, 2e10, 86_400.0), "milliseconds": (1e11, 4e12, 8.64e7)}
"""The range in which the typical start date must lie, and how many make a day."""


class Calendar:
    """Reads the date columns of one sheet. The first of ``names`` is the origin.

    A time of day counts, as it is written: its time zone does not.
    """

    def __init__(self, sheet: Sheet, names: Sequence[str], date_order: str | None) -> None:
        check_choice("date_order", date_order, [None, "day_first", "month_first"])
        self.sheet = sheet
        columns = {name: column for name in names if (column := sheet.column(name)) is not None}
        self.day_first = date_order == "day_first" if date_order else self._only_order(columns)
        self.serial_unit = self._serial_unit(columns, names[0])

    def days(self, name: str, column: pd.Series) -> np.ndarray:
        """The column in days from an epoch that all the sheet's columns share; NaN where blank or unreadable."""
        if column.dtype.kind == "M":
            return ((column.dt.tz_localize(None) - pd.Timestamp(_EPOCH)) / pd.Timedelta(days=1)).to_numpy(dtype=float)
        codes, cells = pd.factorize(column.astype(object))
        numbers = _numbers(pd.Series(cells))
        days = self._from_numbers(name, numbers)
        days[np.isnan(numbers)] = [self._from_cell(cell) for cell in cells[np.isnan(numbers)]]
        days = np.r_[days, np.nan][codes]
        stray = np.isnan(days) & column.notna().to_numpy() & ~error_cells(column)
        found = column[stray & self.sheet.keep].unique()
        self.sheet.refuse(
            stray,
            f"Column {name!r} holds {listing(found, 3)}, not a date,",
            self.sheet.code_advice(name, found)
            or "With an origin, every time column must hold whole dates, or every one serial dates from one program. "
            "Check date_order; YYYY-MM-DD is safest.",
        )
        return days

    def notice_months(self, name: str, days: np.ndarray, start: np.ndarray) -> None:
        """Say so if many of a column's dates fall on one day of the month, and the origins do not."""
        if self.sheet.trusts(name) or (usual := _usual_day(days[self.sheet.keep])) is None:
            return
        day, share = usual
        if (of_origins := _usual_day(start[self.sheet.keep])) is not None and of_origins[0] == day:
            return
        direction = "up" if day == _LAST_DAY else "down" if day == 1 else "nearest"
        self.sheet.doubt(
            f"About {share:.0%} of the dates in {name!r} fall on one day of the month, "
            f"{'the last' if day == _LAST_DAY else f'day {day}'}. If only their month is known, set resolution to a "
            f"month for that event (30.44 in days), with rounding={direction!r}. {trust_advice(name)}"
        )

    def refuse_placeholders(self, name: str, column: pd.Series, days: np.ndarray, start: np.ndarray) -> None:
        """Refuse one or two dates, such as 2099-12-31, that lie further from all the others than those span."""
        known = np.unique(np.r_[days[self.sheet.keep], start[self.sheet.keep]])
        known = known[np.isfinite(known)]
        for count in (1, 2) if len(known) > 4 and not self.sheet.trusts(name) else ():
            real = known[:-count]
            if known[-count] - real[-1] > max(np.ptp(real), _DECADE):
                far = days > real[-1]
                found = [str(cell).removesuffix(" 00:00:00") for cell in column[far & self.sheet.keep].unique()]
                self.sheet.refuse(
                    far,
                    f"Column {name!r} holds {listing(found)}, long after every other date, so it is a placeholder,",
                    f"Leave it blank if it means no event. {declaration(name, found)} {trust_advice(name)}",
                )
                return

    def _only_order(self, columns: dict[str, pd.Series]) -> bool:
        """Whether the day comes first, if the date columns allow only one order."""
        texts = [(name, cell) for name, column in columns.items() if column.dtype == object for cell in column.unique()]
        found = [
            (name, match) for name, cell in texts if isinstance(cell, str) and (match := _NUMERIC_DATE.match(cell))
        ]
        day_first = any(int(match["first"]) > 12 for _, match in found)
        month_first = any(int(match["second"]) > 12 for _, match in found)
        unclear = [(name, match) for name, match in found if int(match["first"]) != int(match["second"])]
        if unclear and day_first == month_first:
            name, match = unclear[0]
            self.sheet.report(
                f"Dates such as {match[0]!r} in column {name!r} could have the day or the month first. "
                "Set date_order to 'day_first' or 'month_first'."
            )
        return day_first

    def _serial_unit(self, columns: dict[str, pd.Series], origin: str) -> str | None:
        """The unit of the columns, if they hold nothing but serial dates. Their epoch cancels, so any will do."""
        if origin not in columns or any(column.dtype.kind in "mM" for column in columns.values()):
            return None
        starts = _numbers(columns[origin].dropna())
        if not np.isfinite(starts).any() or np.isnan(starts).mean() > 0.5 or _spell_short_dates(starts):
            return None
        for column in columns.values():
            cells = pd.Series(column.dropna().unique())
            if any(np.isfinite(self._from_cell(cell)) for cell in cells[np.isnan(_numbers(cells))]):
                return None
        for unit, (low, high, _) in _SERIAL_UNITS.items():
            if low <= np.nanmedian(starts) <= high:
                self.sheet.tell(f"{origin!r} and the time columns hold numbers. They are read as dates in {unit}.")
                return unit
        return None

    def _from_numbers(self, name: str, numbers: np.ndarray) -> np.ndarray:
        if self.serial_unit is not None:
            _, high, per_day = _SERIAL_UNITS[self.serial_unit]
            return np.where(np.abs(numbers) <= high, numbers / per_day, np.nan)
        days = np.full(len(numbers), np.nan)
        compact = (numbers >= 1800_01_01) & (numbers <= 2200_12_31) & (numbers == np.floor(numbers))
        days[compact] = [_days(n // 10_000, n // 100 % 100, n % 100) for n in numbers[compact].astype(int).tolist()]
        excel = (numbers >= _ONLY_EXCEL[0]) & (numbers <= _ONLY_EXCEL[1])
        if excel.any() and not _spell_short_dates(numbers):
            days[excel] = numbers[excel] + _EXCEL_EPOCH
            self.sheet.tell(f"Numbers such as {numbers[excel][0]:g} in column {name!r} are read as Excel's dates.")
        return days

    def _from_cell(self, cell: object) -> float:
        if isinstance(cell, datetime.date | np.datetime64):
            return (pd.Timestamp(cell).tz_localize(None) - pd.Timestamp(_EPOCH)) / pd.Timedelta(days=1)
        text = " ".join(cell.casefold().split()) if isinstance(cell, str) else ""
        for spelling in _SPELLINGS:
            if match := spelling.match(text):
                parts = match.groupdict()
                return self._from_parts(parts) + _share_of_day(parts.get("clock", "") + text[match.end() :])
        return np.nan

    def _from_parts(self, parts: dict[str, str]) -> float:
        if "first" in parts:
            order = ("day", "month") if self.day_first else ("month", "day")
            parts |= dict(zip(order, (parts["first"], parts["second"]), strict=True))
        year = int(parts["year"])
        if len(parts["year"]) == 2:
            year += 1900 if year >= 69 else 2000
        named = (number for number, name in enumerate(_MONTHS, start=1) if name.startswith(parts["month"]))
        month = int(parts["month"]) if parts["month"].isdigit() else next(named, 0)
        return _days(year, month, int(parts["day"]))


def _numbers(cells: pd.Series) -> np.ndarray:
    """The cells that are numbers. pandas would turn a date or a duration into one."""
    timed = [isinstance(cell, datetime.date | datetime.timedelta | np.datetime64) for cell in cells]
    return as_floats(cells.astype(object).mask(np.array(timed, dtype=bool)))


def _days(year: int, month: int, day: int) -> float:
    if year < 1 or not 1 <= month <= 12 or not 1 <= day <= calendar.monthrange(year, month)[1]:
        return np.nan
    return float((datetime.date(year, month, day) - _EPOCH).days)


def _share_of_day(text: str) -> float:
    """The time of day that follows a date; NaN if something else does."""
    if (match := _TIME_OF_DAY.fullmatch(text)) is None:
        return np.nan
    hour, minute, second = (float(match[part] or 0) for part in ("hour", "minute", "second"))
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"] == "pm")
    return (hour + minute / 60 + second / 3600) / 24 if hour <= 24 and minute < 60 and second <= 60 else np.nan


def _spell_short_dates(numbers: np.ndarray) -> bool:
    """Whether these are dates of six digits, such as 50412 for 5 April 2012, which would pass for serial ones."""
    distinct = np.unique(numbers[np.isfinite(numbers)])
    middle = distinct // 100 % 100
    last = distinct % 100
    month_in_middle = (middle >= 1) & (middle <= 12) & (last <= 31)
    return len(np.unique(distinct // 10_000)) > 1 and len(distinct) >= 10 and bool(month_in_middle.all())


def _usual_day(days: np.ndarray) -> tuple[int, float] | None:
    """The day of the month on which implausibly many dates fall, with its share of them in the average month.

    A study's closing date, which many subjects share, so counts in one month only.
    """
    dates = pd.DatetimeIndex(np.datetime64(_EPOCH, "D") + days[np.isfinite(days)].astype(np.int64))
    if len(dates) < _ENOUGH_MONTHS:
        return None
    by_month = pd.crosstab(12 * dates.year + dates.month, np.where(dates.is_month_end, _LAST_DAY, dates.day))
    shares = by_month.div(by_month.sum(axis=1), axis=0).mean()
    months = len(by_month)
    by_chance = special.bdtrc(round(shares.max() * months) - 1, months, 1 / 28)
    is_usual = months >= _ENOUGH_MONTHS and shares.max() >= _USUAL_SHARE and by_chance < _BY_CHANCE
    return (int(shares.idxmax()), float(shares.max())) if is_usual else None
