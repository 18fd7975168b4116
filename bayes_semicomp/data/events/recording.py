"""How each column's times were recorded: exactly, or in steps that are coarse enough to matter."""

import dataclasses
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...errors import OptionError, check_choice, check_number, listing
from ...graph import Node, event_keys
from ..columns.sheet import Sheet
from .readings import Reading
from .rounding import DIRECTIONS, NEAR, Rounding, near_multiple
from .schedules import clusters_of, doubt_of_visits
from .steps import find_direction, find_step

type Resolution = float | Mapping[str, float] | None

_MATERIAL = 1 / 3
"""The ``coarseness`` from which rounding is integrated over. docs/evidence-registry.md shows why."""
_ENOUGH_SUBJECTS = 20


@dataclass(frozen=True)
class Recording:
    """The arguments of ``Cohort`` with these names."""

    resolution: Resolution
    rounding: str | None

    def __post_init__(self) -> None:
        if self.rounding is not None:
            check_choice("rounding", self.rounding, list(DIRECTIONS))
        for step in self.resolution.values() if isinstance(self.resolution, Mapping) else [self.resolution]:
            if step is not None:
                check_number("resolution", step, 0, np.inf, closed=True)

    def check_events(self, nodes: Collection[Node]) -> None:
        """Refuse a step for an event that the cohort lacks, and a rounding with no step to go with."""
        for key in self.resolution if isinstance(self.resolution, Mapping) else ():
            check_choice("A key of resolution", key, event_keys(nodes))
        if self.rounding is not None and all(self.step_of(node) == 0 for node in nodes):
            raise OptionError("resolution=0 takes times as exact, so there is no rounding to set. Leave one out.")

    def step_of(self, event: Node) -> float | None:
        """The step that is given for an event's times; None if it is to be detected."""
        return event.find(self.resolution, None) if isinstance(self.resolution, Mapping) else self.resolution


def with_roundings(sheet: Sheet, readings: list[Reading], recording: Recording, *, dated: bool) -> list[Reading]:
    """The readings with their roundings, given or detected, and a notice of each. The terminal event's is last."""
    given = [recording.step_of(reading.event) for reading in readings]
    times, offset = _without_offset([_recorded(sheet, reading, readings[-1]) for reading in readings])
    found = _material_steps(sheet, readings, times) if None in given else given
    steps = [float((detected if step is None else step) or 0) for step, detected in zip(given, found, strict=True)]
    rounded = list(readings)
    for place in range(len(readings) - 1):
        if given[place] is None and _seems_scheduled(sheet, readings, times, place, steps[place]):
            steps[place] = 0.0
            rounded[place] = dataclasses.replace(readings[place], clustered=True)
    for step in dict.fromkeys(step for step in steps if step):
        places = [place for place, of_column in enumerate(steps) if of_column == step]
        detected = all(given[place] is None for place in places)
        sharing = [readings[place] for place in places]
        if offset is not None and abs(offset.step - step) <= 0.01 * step:
            rounding = _rounding_under(sheet, sharing, offset, Rounding(step, recording.rounding or "down"))
        else:
            rounding = _rounding(sheet, sharing, step, recording.rounding, detected, dated=dated)
        for place in places:
            rounded[place] = dataclasses.replace(readings[place], rounding=rounding)
    if recording.rounding is not None and not any(steps):
        sheet.tell("rounding is given, but the times show no step that matters, so they are exact. Set resolution.")
    return rounded


class _Offset(NamedTuple):
    """Times in whole steps, which were kept off 0 by the ``amount``: in place of 0, or ``added`` to them all."""

    amount: float
    step: float
    added: bool


def _without_offset(by_column: list[np.ndarray]) -> tuple[list[np.ndarray], _Offset | None]:
    """The times as they were before any such change."""
    pooled = np.concatenate(by_column)
    if len(pooled) < _ENOUGH_SUBJECTS or not (least := pooled.min()):
        return by_column, None
    for added in (True, False):
        restored = [np.where(times == least, 0.0, times - least * added) for times in by_column]
        together = np.concatenate(restored)
        step = find_step(together)
        if least >= (1 - NEAR) * step or np.sum(pooled == least) <= np.sum(~near_multiple(together, step)):
            continue  # the least time is then on the grid, or is one stray among others
        if _lie_above_multiples(pooled, least, step) == added:
            are_middles = added and abs(least - step / 2) <= NEAR * step
            return (by_column, None) if are_middles else (restored, _Offset(least, step, added))
    return by_column, None


def _lie_above_multiples(times: np.ndarray, least: float, step: float) -> bool:
    """Whether most of the other times lie just as far above a multiple of the step as the least does above 0."""
    later = times[times > least]
    return bool(np.mean(np.abs(later - step * np.round((later - least) / step) - least) < 0.1 * least) > 0.5)


def _rounding_under(sheet: Sheet, readings: Sequence[Reading], offset: _Offset, rounding: Rounding) -> Rounding:
    change = "added to each" if offset.added else "in place of 0"
    sheet.tell(
        f"The times in {_names(readings)} are whole steps of {rounding.step:.4g}, with {offset.amount:.4g} {change}. "
        f"They are taken as {rounding}, and a Bayesian fit integrates over each step, so it needs no such change. "
        "rounding sets another direction, and resolution=0 takes times as exact."
    )
    return rounding


def _names(readings: Sequence[Reading]) -> str:
    return listing(dict.fromkeys(reading.source.time for reading in readings))


def _seems_scheduled(sheet: Sheet, readings: list[Reading], times: list[np.ndarray], place: int, step: float) -> bool:
    """Whether one reading's events alone crowd around visits that are far enough apart to matter. If so, say so."""
    reading, last = readings[place], readings[-1]
    if reading.source.at_looks or sheet.trusts(reading.source.time) or len(times[-1]) < _ENOUGH_SUBJECTS:
        return False
    finest = find_step(times[-1])
    if step and (step <= 1.01 * finest or _only_rounding_explains(sheet, reading, last, step)):
        return False
    clusters = step * np.unique(np.round(times[place] / step)) if step else clusters_of(times[place], finest)
    if len(clusters) < 2 or coarseness(np.median(np.diff(clusters)), _event_times(sheet, readings)) < _MATERIAL:
        return False
    if not step and len(clusters_of(times[-1], finest)):
        return False
    doubt_of_visits(sheet, reading, clusters, step)
    return True


def _only_rounding_explains(sheet: Sheet, reading: Reading, last: Reading, step: float) -> bool:
    """No visit finds an event at time 0, and none takes place after the end of follow-up."""
    at_zero = reading.happened & (reading.time == 0)
    after_end = (reading.time > last.time) & near_multiple(reading.time, step)
    return bool(np.sum((at_zero | after_end) & sheet.keep) >= max(3, 0.02 * np.sum(reading.happened & sheet.keep)))


def _event_times(sheet: Sheet, readings: list[Reading]) -> np.ndarray:
    return np.column_stack([np.where(reading.happened, reading.time, np.inf) for reading in readings])[sheet.keep]


def _recorded(sheet: Sheet, reading: Reading, last: Reading) -> np.ndarray:
    """The times that show a column's step: those of its events, or every end of follow-up."""
    return reading.time[sheet.keep & np.isfinite(reading.time) & (reading.happened | (reading is last))]


def _material_steps(sheet: Sheet, readings: list[Reading], times: list[np.ndarray]) -> list[float]:
    """Each reading's own step or else the table's, if it matters. Visits have a schedule, which is no rounding."""
    at_visits = [reading.source.at_looks for reading in readings]
    pooled = np.concatenate([column for column, skipped in zip(times, at_visits, strict=True) if not skipped])
    if len(times[-1]) < _ENOUGH_SUBJECTS or len(distinct := np.unique(pooled)) < 2:
        return [0.0] * len(readings)
    common = find_step(pooled)
    finest = max(common, np.diff(distinct).min())
    steps = [
        common * Rounding(common).fits(column) if scheduled else max(find_step(column, finest), common)
        for column, scheduled in zip(times, at_visits, strict=True)
    ]
    steps = [next(other for other in steps if abs(other - step) <= 0.01 * step) for step in steps]
    event_time = _event_times(sheet, readings)
    return [step if step and coarseness(step, event_time) >= _MATERIAL else 0.0 for step in steps]


def coarseness(step: float, event_time: np.ndarray) -> float:
    """The step over the mean wait for a subject's next event, times the root of the number of events.

    Taking rounded times as exact moves an estimate by a number of standard deviations that is proportional to this.
    """
    seen = np.isfinite(event_time)
    waited = np.where(seen, event_time, 0).max(axis=1).sum()
    return float(step * seen.sum() ** 1.5 / max(waited, step))


def _rounding(
    sheet: Sheet, readings: Sequence[Reading], step: float, direction: str | None, detected: bool, *, dated: bool
) -> Rounding:
    """The rounding of the columns that share a step."""
    by_event = [reading.time[sheet.keep & reading.happened] for reading in readings]
    times = np.concatenate(by_event)
    half = step if detected else step / 2
    if _are_middles(times, half):
        rounding = Rounding(2 * half, direction or "nearest", regular=False)
    else:
        rounding = Rounding(step, direction or find_direction(by_event, step), Rounding(step).fits(times))
    example = np.quantile(times, 0.5, method="higher", keepdims=True) if times.size else np.array([step])
    start, stop = rounding.periods(example)
    doubt = "" if detected or _are_middles(times, half) else _misfit(times, step, dated=dated)
    if detected or direction is None or doubt:
        sheet.tell(
            f"The times in {_names(readings)} are taken as "
            f"{rounding}: {example[0]:.4g} stands for a time from {start[0]:.4g} to {stop[0]:.4g}, and a Bayesian "
            "fit integrates over that."
            + (" The direction is a guess: set rounding to 'up', 'nearest' or 'down'." if direction is None else "")
            + (" resolution sets another step, and resolution=0 takes times as exact." if detected else "")
            + doubt
        )
    return rounding


def _are_middles(times: np.ndarray, half: float) -> bool:
    """Whether the times are odd multiples of half a step, such as 0.5, 1.5 and 2.5."""
    multiples = np.unique(np.round(times / half))
    return Rounding(half).fits(times) and len(multiples) >= 5 and bool(np.all(multiples % 2 == 1))


def _misfit(times: np.ndarray, step: float, *, dated: bool) -> str:
    """A sentence if a step that was given is not the one that the times show. Rounded dates lie on no grid."""
    if (found := find_step(times, step)) > 1.5 * step:
        return f" But they lie on a grid of {found:.4g}: resolution is in the unit of the times."
    if not dated and not Rounding(step).fits(times):
        return f" They are not multiples of {step:.4g}: check that resolution is in the unit of the times."
    return ""
