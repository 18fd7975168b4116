"""How each column's times were recorded: exactly, or in steps that are coarse enough to matter."""

import dataclasses
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...errors import OptionError, check_choice, check_number, listing
from ...graph import Node, event_keys
from ..columns.sheet import Sheet
from .readings import Reading
from .rounding import DIRECTIONS, Rounding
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


def with_roundings(sheet: Sheet, readings: list[Reading], recording: Recording) -> list[Reading]:
    """The readings with their roundings, given or detected, and a notice of each. The terminal event's is last."""
    given = [recording.step_of(reading.event) for reading in readings]
    found = _material_steps(sheet, readings) if None in given else given
    steps = [float((detected if step is None else step) or 0) for step, detected in zip(given, found, strict=True)]
    rounded = list(readings)
    for step in dict.fromkeys(step for step in steps if step):
        places = [place for place, of_column in enumerate(steps) if of_column == step]
        detected = all(given[place] is None for place in places)
        rounding = _rounding(sheet, [readings[place] for place in places], step, recording.rounding, detected)
        for place in places:
            rounded[place] = dataclasses.replace(readings[place], rounding=rounding)
    if recording.rounding is not None and not any(steps):
        sheet.tell("rounding is given, but the times show no step that matters, so they are exact. Set resolution.")
    return rounded


def _recorded(sheet: Sheet, reading: Reading, last: Reading) -> np.ndarray:
    """The times that show a column's step: those of its events, or every end of follow-up."""
    return reading.time[sheet.keep & np.isfinite(reading.time) & (reading.happened | (reading is last))]


def _material_steps(sheet: Sheet, readings: list[Reading]) -> list[float]:
    """Each reading's own step or else the table's, if it matters. Visits have a schedule, which is no rounding."""
    times = [_recorded(sheet, reading, readings[-1]) for reading in readings]
    at_visits = [reading.source.after is not None for reading in readings]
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
    event_time = np.column_stack([np.where(reading.happened, reading.time, np.inf) for reading in readings])[sheet.keep]
    return [step if step and coarseness(step, event_time) >= _MATERIAL else 0.0 for step in steps]


def coarseness(step: float, event_time: np.ndarray) -> float:
    """The step over the mean wait for a subject's next event, times the root of the number of events.

    Taking rounded times as exact moves an estimate by a number of standard deviations that is proportional to this.
    """
    seen = np.isfinite(event_time)
    waited = np.where(seen, event_time, 0).max(axis=1).sum()
    return float(step * seen.sum() ** 1.5 / max(waited, step))


def _rounding(
    sheet: Sheet, readings: Sequence[Reading], step: float, direction: str | None, detected: bool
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
    doubt = "" if detected or _are_middles(times, half) else _misfit(times, step)
    if detected or direction is None or doubt:
        sheet.tell(
            f"The times in {listing(dict.fromkeys(reading.source.time for reading in readings))} are taken as "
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


def _misfit(times: np.ndarray, step: float) -> str:
    """A sentence if a step that was given is not the one that the times show."""
    if (found := find_step(times, step)) > 1.5 * step:
        return f" But they lie on a grid of {found:.4g}: resolution is in the unit of the times."
    if not Rounding(step).fits(times):
        return f" They are not multiples of {step:.4g}: check that resolution is in the unit of the times."
    return ""
