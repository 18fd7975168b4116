"""The list of jumps, visits and records that the solver runs."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..data.events import CONFOUNDER, INTERMEDIATE, TERMINAL
from ..data.ties import TIE_TOLERANCE
from ..episodes.grids import Jumps, Pieces, columns_of
from ..episodes.structure import TERMINAL_AFTER, Structure
from ..hazards import Hazards
from .solver import COLUMN, INDEX, KIND, RECORD, START, VISIT


@dataclass(frozen=True, eq=False)
class Schedule:
    """The solver's ``steps`` and ``spans``, and the time at which each cohort had the intermediate event."""

    steps: np.ndarray
    spans: np.ndarray
    cohort_times: np.ndarray


class _Builder:
    """Collects steps with a place in the order: a position, then a rank within it."""

    def __init__(self, structure: Structure) -> None:
        self.structure = structure
        self.rows: list[np.ndarray] = []

    def add(
        self, kind: int, position: np.ndarray, rank: int, columns: list, index: ArrayLike, *span: ArrayLike
    ) -> None:
        self.rows.append(np.column_stack(np.broadcast_arrays(position, rank, kind, index, *columns, *span)))

    def record(self, position: np.ndarray, rank: int, index: np.ndarray, width: ArrayLike) -> None:
        self.add(RECORD, position, rank, [-1] * 4, index, width, 0, 0)

    def baselines(self, event: int) -> list[tuple[int, int]]:
        """The (arm, baseline) behind each of a jump's four columns."""
        after = TERMINAL_AFTER if event == TERMINAL and self.structure.separate_baseline else event
        return [(0, event), (1, event), (0, after), (1, after)]

    def visit_times(self, horizon: float) -> tuple[np.ndarray, np.ndarray]:
        visits = self.structure.records.visits
        times = np.empty(0) if visits is None else visits.times
        index = np.arange(0 if visits is None or visits.measured else 1, (times <= horizon * (1 + TIE_TOLERANCE)).sum())
        return index, times[index]

    def finish(self) -> Schedule:
        table = np.concatenate(self.rows)
        table = table[np.lexsort((table[:, 1], table[:, 0]))]
        steps, spans = table[:, 2 : COLUMN + 6].astype(np.int64), np.ascontiguousarray(table[:, COLUMN + 6 :])
        cohort_times = np.zeros(1)
        if len(self.structure.duration_cuts) and (onsets := steps[:, KIND] == INTERMEDIATE).any():
            cohort_times, steps[onsets, INDEX] = np.unique(spans[onsets, START], return_inverse=True)
        return Schedule(steps, spans, cohort_times)


def jump_schedule(structure: Structure, grid: Jumps, times: np.ndarray, integrate: bool) -> Schedule:
    """An NPMLE's jumps in time order: at one time the confounder's, the intermediate's, then the terminal's.

    With ``integrate``, record i holds the integral of the occupancies from times[i - 1] to times[i].
    """
    builder, reach = _Builder(structure), times * (1 + TIE_TOLERANCE)
    index, visits = builder.visit_times(times[-1])
    builder.add(VISIT, visits, CONFOUNDER, [-1] * 4, index, 0, 0, 0)
    for event in structure.records.events:
        spans = [columns_of(grid, arm, baseline) for arm, baseline in builder.baselines(event)]
        when = np.unique(np.concatenate([grid.times[span] for span in spans]))
        when = when[when <= reach[-1]]
        columns = []
        for span in spans:
            place = np.searchsorted(grid.times[span], when)
            columns.append(np.where(np.r_[grid.times[span], np.inf][place] == when, span.start + place, -1))
        builder.add(event, when, event, columns, 0, 1.0, when, when)
    if integrate:
        changes = np.unique(np.concatenate([[0.0], times, visits, grid.times[grid.times < times[-1]]]))
        builder.record(
            changes[:-1], RECORD, np.searchsorted(times, changes[1:]).clip(max=len(times) - 1), np.diff(changes)
        )
    else:
        builder.record(reach, RECORD, np.arange(len(times)), 1.0)
    return builder.finish()


def split_schedule(hazards: Hazards, times: np.ndarray, integrate: bool, density: float, halved: bool) -> Schedule:
    """Continuous hazards as jumps, by symmetric splitting: half of L, half of R, D, half of R, half of L.

    The error is of second order in the step, so a run with ``halved`` steps lets the caller cancel it.
    Steps are short where ``hazards`` (one typical draw) are high; ``density`` sets how short.
    """
    structure, grid = hazards.structure, hazards.grid
    assert isinstance(grid, Pieces)
    builder = _Builder(structure)
    index, visits = builder.visit_times(times[-1])
    knots = np.unique(np.concatenate([[0.0], times, visits, grid.edges[:-1][grid.edges[:-1] < times[-1]]]))
    piece = np.searchsorted(grid.edges[1:-1], knots[:-1], side="right")
    load = np.diff(knots) * _pace(hazards)[piece]
    counts = np.clip(np.ceil(density * np.minimum(load, 4.0)), 1, None).astype(np.int64) * (1 + halved)
    firsts = np.cumsum(np.r_[0, counts])
    interval, position = np.repeat(np.arange(len(counts)), counts), np.arange(firsts[-1])
    width = (np.diff(knots) / counts)[interval]
    start = knots[interval] + (position - firsts[interval]) * width
    stop = np.r_[start[1:], knots[-1]][: len(start)]

    builder.add(VISIT, firsts[np.searchsorted(knots, visits)], 0, [-1] * 4, index, 0, 0, 0)
    for event in structure.records.events:
        columns = [columns_of(grid, arm, b).start + piece[interval] for arm, b in builder.baselines(event)]
        if event == TERMINAL:
            builder.add(event, position, 5, columns, 0, width, start, stop)
        else:
            builder.add(event, position, 3 + event, columns, 0, width / 2, start, start)
            builder.add(event, position, 7 - event, columns, 0, width / 2, stop, stop)
    if integrate:
        for rank in (2, 8):
            builder.record(position, rank, np.searchsorted(times, stop).clip(max=len(times) - 1), width / 2)
    else:
        builder.record(firsts[np.searchsorted(knots, times)], 1, np.arange(len(times)), 1.0)
    return builder.finish()


def _pace(hazards: Hazards) -> np.ndarray:
    """For each piece, the geometric mean of how fast states are entered and how fast they are left."""
    structure = hazards.structure
    rates = hazards.rate[0].reshape(2, len(structure.baselines), -1)
    states = [i for i, term in enumerate(structure.terms) if term.event == TERMINAL and term.role != "covariate"]
    ratio = np.exp(np.maximum(hazards.coefficient[0][:, states], 0).sum(axis=1))
    dying = np.array(structure.baselines) >= TERMINAL
    entering = rates[:, ~dying].sum(axis=1).max(axis=0) + rates[:, structure.baselines.index(TERMINAL)].max(axis=0)
    leaving = (rates[:, dying].max(axis=1) * ratio[:, None]).max(axis=0)
    return np.sqrt(entering * (entering + leaving))
