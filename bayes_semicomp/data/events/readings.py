"""One source of an event, read from its columns."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from ...graph import TERMINAL, Node
from ..columns.clock import Clock
from ..columns.sheet import Sheet
from ..columns.statuses import read_status
from ..ties import TIE_TOLERANCE
from .declarations import Bound, ConvertedEvent, Event
from .rounding import Rounding


@dataclass(frozen=True, eq=False)
class Reading:
    """For each row, whether the event ``happened``, and the ``time`` of it or of the last look (NaN if blank).

    Attributes:
        stated: The time as its column has it, which ``time`` no longer is once it has been tied to the end.
        after: The last look before the event, if one is given.
        undated: It happened, between ``least`` and ``most``. That counts as ``happened`` once it has a stand-in time.
        unsure: Whether it happened is unknown.
        masked: It is a composite that the terminal event would have hidden.
    """

    event: Node
    source: Event
    time: np.ndarray
    happened: np.ndarray
    stated: np.ndarray
    after: np.ndarray
    undated: np.ndarray
    least: np.ndarray
    most: np.ndarray
    unsure: np.ndarray
    masked: np.ndarray
    rounding: Rounding = dataclasses.field(default_factory=Rounding)
    clustered: bool = False
    """Whether its events seem to be dated by visits that were not declared."""
    slack: float = 0.0
    """How far rounding alone can put a time from the end of follow-up."""
    tick: float = 0.0
    """The step in which the times are recorded, if it is a fine one such as a day."""

    @classmethod
    def of(cls, event: Node, source: Event, time: np.ndarray, status: np.ndarray) -> "Reading":
        """A reading with no bounds on its times. The status is 1, 0 or NaN."""
        return cls(
            event,
            source,
            time,
            happened=(status == 1) & ~np.isnan(time),
            stated=time,
            after=np.full(len(time), np.nan),
            undated=(status == 1) & np.isnan(time),
            least=np.zeros(len(time)),
            most=np.full(len(time), np.inf),
            unsure=np.isnan(status),
            masked=np.zeros(len(time), dtype=bool),
        )

    def select(self, rows: np.ndarray) -> "Reading":
        arrays = {name: value[rows] for name, value in vars(self).items() if isinstance(value, np.ndarray)}
        return dataclasses.replace(self, **arrays)  # type: ignore[arg-type]

    def early(self, end: np.ndarray) -> np.ndarray:
        """The rows whose last look shows no event, and comes before the end of follow-up."""
        return ~self.happened & ~self.unsure & (self.time < end)

    def early_status(self, given: str) -> str:
        """The rule for a last look before the end. Between scheduled visits an event can always go unseen."""
        return given if self.source.schedule is None else "unknown"

    def unseen_after_look(self, end: np.ndarray, early_status: str) -> np.ndarray:
        """The rows in which the event may have happened unseen, between the last look and the end."""
        return self.early(end) & (self.early_status(early_status) == "unknown")

    @property
    def name(self) -> str:
        return self.source.status or self.source.time

    def at(self, end: np.ndarray) -> np.ndarray:
        """The rows whose time is the end of follow-up, as far as their rounding shows."""
        return (self.time == end) | (np.abs(self.time - end) < self.slack * (1 - 1e-6))

    def near(self, end: np.ndarray, multiple: float = 1) -> np.ndarray:
        """The rows whose time misses the end by up to a ``multiple`` of a day's miscount or another length of month."""
        miscount = (self.tick + self.slack) * (1 + 1e-6) + 0.002 * end
        return self.at(end) | (np.abs(self.time - end) <= multiple * miscount)


def read_source(sheet: Sheet, clock: Clock, event: Node, source: Event, missing: str) -> Reading | None:
    """The source's reading, or None if it cannot be read. ``missing`` says what becomes of an unknown event."""
    time = clock.times(source.time, open_end=np.inf if source.at_looks else None)
    if time is not None and source.at_looks:
        time = np.where(time == np.inf, np.nan, time)  # a window with no end: the event was not seen
    last_look = None if source.censor_time is None else clock.times(source.censor_time)
    status = None
    if source.status is not None:
        status = read_status(sheet, source.status, source.values, time, settled=isinstance(source, ConvertedEvent))
    if time is None or (source.censor_time is not None and last_look is None):
        return None
    if source.status is None:
        status = np.where(sheet.coded(source.time), np.nan, np.isfinite(time))
        sheet.notice_special_blanks(source.time)
    if status is None:  # the end of follow-up still lets the other events be checked
        return Reading.of(event, source, time, np.zeros(len(time))) if event == TERMINAL else None

    time = _without_placeholders(sheet, source, time, status)
    _handle_unknown(sheet, event, source, time, status, missing)
    if clock.calendar is None and not isinstance(source, ConvertedEvent):
        sheet.notice_likely_codes(source.time, "a time", among=(status == 1) | (event == TERMINAL))
        if source.censor_time is not None:
            sheet.notice_likely_codes(source.censor_time, "a time", among=status == 0)
    if last_look is not None:
        time = _with_last_look(sheet, event, source, time, status, last_look)
    if event == TERMINAL:
        columns = " and ".join(repr(name) for name in (source.time, source.censor_time) if name)
        sheet.require(source.time, np.isnan(time), f"The end of follow-up ({columns})", "Give the time of last contact")
    return _with_bounds(sheet, clock, Reading.of(event, source, time, status))


def _without_placeholders(sheet: Sheet, source: Event, time: np.ndarray, status: np.ndarray) -> np.ndarray:
    for placeholder in source.placeholders:
        rows = (status == 1) & np.isclose(time, placeholder, rtol=TIE_TOLERANCE, atol=0)
        sheet.notice(rows, f"The event in {source.time!r} is at the placeholder {placeholder:.8g}", "Taken as undated.")
        if not rows.any():
            seen = time[(status == 1) & np.isfinite(time)]
            nearest = f" The nearest is {seen[np.abs(seen - placeholder).argmin()]:.8g}." if seen.size else ""
            sheet.report(
                f"No event in {source.time!r} is at the placeholder {placeholder:.8g}.{nearest} Correct placeholders, "
                "which are in the unit of the times."
            )
        time = np.where(rows, np.nan, time)
    return time


def _handle_unknown(
    sheet: Sheet, event: Node, source: Event, time: np.ndarray, status: np.ndarray, missing: str
) -> None:
    def handle(name: str, rows: np.ndarray, fault: str, repair: str, modelled: str | None) -> None:
        sheet.note_unknown(name, rows)
        if missing == "drop":
            sheet.drop(rows, fault)
        elif missing == "model" and modelled:
            sheet.notice(rows, fault, f"A Bayesian fit integrates over {modelled}.")
        else:
            keeping = " missing='model' keeps them." if modelled else ""
            sheet.refuse(rows, fault, f"{repair}, or set missing='drop' for complete cases.{keeping}")

    if source.status is None:
        repair = "A blank would mean no event, but a code leaves that unknown. Name a status column"
        handle(source.time, np.isnan(status), f"{source.time!r} holds a missing code", repair, None)
    else:
        blank = "blank or a missing code" if sheet.coded(source.status).any() else "blank"
        modelled = None if event == TERMINAL else "whether it happened, and when"
        fault = f"Status column {source.status!r} is {blank}"
        repair = "Say whether it happened"
        if modelled and not (status[sheet.keep] == 0).any() and not sheet.trusts(source.status):
            modelled = None
            repair = (
                f"It never shows 'no event': if a blank means that, fill in 0. If not, set trust=[{source.status!r}]"
            )
        handle(source.status, np.isnan(status), fault, repair, modelled)
    if event != TERMINAL:
        blank = "blank or a missing code" if sheet.coded(source.time).any() else "blank"
        blank = "unknown" if source.placeholders else blank
        fault = f"{source.status or source.time!r} shows an event but its time ({source.time!r}) is {blank}"
        undated = np.isnan(time) & (status == 1)
        handle(source.time, undated, fault, "Fill in the time, correct the status", "when it happened")


def _with_bounds(sheet: Sheet, clock: Clock, reading: Reading) -> Reading | None:
    """The reading with the columns that bound its times, or None if one cannot be read."""
    source = reading.source

    def read(bound: Bound, default: float, open_end: float) -> np.ndarray | None:
        if not isinstance(bound, str):
            return np.full(len(reading.time), default if bound is None else bound)
        values = clock.times(bound, open_end)
        return None if values is None else np.where(np.isnan(values), default, np.maximum(values, 0))

    after = read(source.after, np.nan, -np.inf)
    least = read(source.bounds[0], 0.0, -np.inf)
    most = read(source.bounds[1], np.inf, np.inf)
    if after is None or least is None or most is None:
        return None
    if source.after is not None:
        unknown = sheet.coded(source.after)
        sheet.notice(unknown, f"The last clear look ({source.after!r}) is unknown", "Taken as time 0.")
        after = np.where(unknown, 0.0, after)
    no_event = ~(reading.happened | reading.undated | reading.unsure)
    time = np.where(no_event & np.isnan(reading.time), after, reading.time)
    return dataclasses.replace(reading, time=time, after=after, least=least, most=most)


def _with_last_look(
    sheet: Sheet, event: Node, source: Event, time: np.ndarray, status: np.ndarray, last_look: np.ndarray
) -> np.ndarray:
    """The event's time where it happened, and that of the last look where it did not."""
    happened = status == 1
    sheet.refuse(
        (status == 0) & (np.abs(time - last_look) > 0),
        f"{source.status!r} shows no event, but {source.time!r} has a time other than {source.censor_time!r}",
        "Correct the status, or leave that time blank.",
    )
    if event == TERMINAL:
        sheet.notice(
            happened & (last_look > time),
            f"The last contact ({source.censor_time!r}) is after the terminal event ({source.time!r})",
            "Follow-up ends at the event.",
        )
    return np.where(happened | np.isnan(last_look), time, last_look)
