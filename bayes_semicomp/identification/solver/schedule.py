"""The list of jumps, visits and records that the solver runs."""

import itertools
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import repeats
from ...data.ties import TIE_TOLERANCE
from ...episodes.grids import Jumps, Pieces, columns_of
from ...episodes.structure import Structure
from ...episodes.terms import StateTerm
from ...hazards import Hazards
from .layout import INTERMEDIATE_JUMP, RECORD, TERMINAL_JUMP, VISIT, Schedule
from .readout import RecordTimes

_FIRST = -100
_LAST = 100
"""Ranks before and after those of all the jumps at one position."""


class _Steps(NamedTuple):
    """Steps with their place in the order: a position, then a rank within it. See ``Schedule`` for the rest."""

    position: np.ndarray
    rank: ArrayLike
    kind: ArrayLike
    event: ArrayLike = 0
    number: ArrayLike = 0
    width: ArrayLike = 0.0
    start: ArrayLike = 0.0
    stop: ArrayLike = 0.0
    period: ArrayLike = 0


class _Builder:
    def __init__(self, structure: Structure) -> None:
        self.structure = structure
        self.steps: list[list[np.ndarray]] = []
        self.columns: list[np.ndarray] = []

    def add(self, steps: _Steps, columns: list[np.ndarray] | None = None) -> None:
        """``columns`` follow ``baselines``."""
        self.steps.append(list(np.broadcast_arrays(*steps)))
        self.columns.append(np.full((len(steps.position), 4), -1) if columns is None else np.column_stack(columns))

    def baselines(self, event: int) -> list[tuple[int, int]]:
        """The (arm, baseline) behind each of a jump's (ill, arm) columns."""
        return [(arm, self.structure.baseline_of(event, ill=ill)) for ill in (False, True) for arm in (0, 1)]

    def finish(self, records: int, *, stepped: bool, merging: float = 0.0) -> Schedule:
        """Each moment at which the intermediate event jumps is an onset or, with ``merging``, each slice."""
        fields = {
            name: np.concatenate(parts)
            for name, parts in zip(_Steps._fields, zip(*self.steps, strict=True), strict=True)
        }
        order = np.lexsort((fields["rank"], fields["position"]))
        whole = (fields[name][order].astype(np.int64) for name in ("kind", "event", "number", "period"))
        kind, event, number, period = whole
        width, start, stop = (fields[name][order].astype(float) for name in ("width", "start", "stop"))
        spans = np.zeros((2, 1))
        if len(self.structure.duration_cuts) and (onsets := kind == INTERMEDIATE_JUMP).any():
            moments, number[onsets] = np.unique(start[onsets], return_inverse=True)
            spans = np.array([moments, moments])
            if merging:
                number[onsets] = fields["position"][order][onsets]
                spans = np.array([start[kind == TERMINAL_JUMP], stop[kind == TERMINAL_JUMP]])
        column = np.concatenate(self.columns)[order].astype(np.int64).reshape(-1, 2, 2)
        channel = np.ascontiguousarray(self.structure.channels.of_hazard[event, :, period])
        steps = (kind, event, number, column, period, channel, width, start, stop)
        return Schedule(*steps, spans[0], spans[1], float(merging), records, stepped)


def _visit_times(structure: Structure, horizon: float) -> tuple[np.ndarray, np.ndarray]:
    """The numbers and the times of the visits that are modelled, up to a time."""
    visits = structure.records.visits
    times = np.empty(0) if visits is None else visits.times
    number = np.arange(0 if visits is None or visits.measured else 1, (times <= horizon * (1 + TIE_TOLERANCE)).sum())
    return number, times[number]


def jump_schedule(structure: Structure, grid: Jumps, times: np.ndarray, integrate: bool) -> Schedule:
    """An NPMLE's jumps in time order and, at one time, in the graph's order.

    With ``integrate``, record i holds the integral of the occupancies from times[i - 1] to times[i].
    """
    builder = _Builder(structure)
    reach = times * (1 + TIE_TOLERANCE)
    number, visits = _visit_times(structure, times[-1])
    builder.add(_Steps(visits, _FIRST, VISIT, number=number))
    for event, node in enumerate(structure.graph.nodes):
        spans = [columns_of(grid, arm, baseline) for arm, baseline in builder.baselines(event)]
        when = np.unique(np.concatenate([grid.times[span] for span in spans]))
        when = when[when <= reach[-1]]
        steps = _Steps(
            when, event, int(node.role), event, width=1.0, start=when, stop=when, period=structure.period_at(when)
        )
        builder.add(steps, [_columns_at(grid, span, when) for span in spans])
    if integrate:
        changes = np.unique(np.concatenate([[0.0], times, visits, grid.times[grid.times < times[-1]]]))
        records = np.searchsorted(times, changes[1:]).clip(max=len(times) - 1)
        builder.add(_Steps(changes[:-1], _LAST, RECORD, number=records, width=np.diff(changes)))
    else:
        builder.add(_Steps(reach, _LAST, RECORD, number=np.arange(len(times)), width=1.0))
    return builder.finish(len(times), stepped=True)


def _columns_at(grid: Jumps, span: slice, when: np.ndarray) -> np.ndarray:
    """The column of a baseline's jump at each time, or -1 if it has none then."""
    place = np.searchsorted(grid.times[span], when)
    return np.where(np.r_[grid.times[span], np.inf][place] == when, span.start + place, -1)


class _Slices(NamedTuple):
    """Short spans of time, each within one piece. ``firsts`` numbers the first one after each knot."""

    knots: np.ndarray
    firsts: np.ndarray
    piece: np.ndarray
    start: np.ndarray
    width: np.ndarray

    @classmethod
    def between(cls, knots: np.ndarray, counts: np.ndarray, grid: Pieces) -> "_Slices":
        piece = np.searchsorted(grid.edges[1:-1], knots[:-1], side="right")
        firsts = np.cumsum(np.r_[0, counts])
        interval = np.repeat(np.arange(len(counts)), counts)
        width = (np.diff(knots) / counts)[interval]
        return cls(
            knots, firsts, piece[interval], knots[interval] + (np.arange(firsts[-1]) - firsts[interval]) * width, width
        )

    @property
    def stop(self) -> np.ndarray:
        return np.r_[self.start[1:], self.knots[-1]][: len(self.start)]

    def first_after(self, times: np.ndarray) -> np.ndarray:
        return self.firsts[np.searchsorted(self.knots, times)]


def split_schedule(hazards: Hazards, times: np.ndarray, integrate: bool, density: float, parts: int) -> Schedule:
    """Continuous hazards as jumps, with a record at each time or, with ``integrate``, of the span up to it.

    The error is of second order in the step, so a run with each slice in twice the ``parts`` lets the caller cancel it.
    """
    knots = knots_of(hazards, times)
    builder, slices = _split(hazards, knots, parts * slice_counts(hazards, knots, density))
    if integrate:
        records = np.searchsorted(times, slices.stop).clip(max=len(times) - 1)
        for rank in (_FIRST, _LAST):
            builder.add(_Steps(np.arange(len(records)), rank, RECORD, number=records, width=slices.width / 2))
    else:
        builder.add(_Steps(slices.first_after(times), _FIRST, RECORD, number=np.arange(len(times)), width=1.0))
    return builder.finish(len(times), stepped=False)


def node_schedule(
    hazards: Hazards, knots: np.ndarray, counts: np.ndarray, merging: float
) -> tuple[Schedule, RecordTimes]:
    """So many slices between the knots, with a record at the end of every slice, and another before each visit."""
    builder, slices = _split(hazards, knots, counts)
    horizon = knots[-1]
    bounds = np.r_[slices.start, horizon]
    has_visit = np.isin(np.arange(len(bounds)), slices.first_after(_visit_times(hazards.structure, horizon)[1]))
    position, copy = repeats(1 + has_visit)
    before_visit = has_visit[position] & (copy == 0)
    rank = np.where(before_visit, _FIRST - 2, _FIRST)
    builder.add(_Steps(position, rank, RECORD, number=np.arange(len(position)), width=1.0))
    nodes = RecordTimes(bounds[position], np.cumsum(copy), np.flatnonzero(~before_visit)[:-1])
    return builder.finish(len(position), stepped=False, merging=merging), nodes


def knots_of(hazards: Hazards, times: np.ndarray) -> np.ndarray:
    """These times, and those before the last of them at which a hazard or the confounder's level can change."""
    assert isinstance(hazards.grid, Pieces)
    edges = hazards.grid.edges[:-1]
    visits = _visit_times(hazards.structure, times[-1])[1]
    return np.unique(np.concatenate([[0.0], times, visits, edges[edges < times[-1]]]))


def slice_counts(hazards: Hazards, knots: np.ndarray, density: float) -> np.ndarray:
    """How many slices lie between knots: more where one typical draw's hazards are high, and at a higher density."""
    assert isinstance(hazards.grid, Pieces)
    load = (
        np.diff(knots) * _transition_rate(hazards)[np.searchsorted(hazards.grid.edges[1:-1], knots[:-1], side="right")]
    )
    return np.clip(np.ceil(density * np.minimum(load, 4.0)), 1, None).astype(np.int64)


def _split(hazards: Hazards, knots: np.ndarray, counts: np.ndarray) -> tuple[_Builder, _Slices]:
    """Strang splitting: half of each event in order, death, and back again.

    See Strang (1968), "On the construction and comparison of difference schemes".
    """
    grid = hazards.grid
    graph = hazards.structure.graph
    assert isinstance(grid, Pieces)
    builder = _Builder(hazards.structure)
    number, visits = _visit_times(hazards.structure, knots[-1])
    slices = _Slices.between(knots, counts, grid)
    position = np.arange(len(slices.start))
    period = hazards.structure.period_at(slices.start + slices.width / 2)
    builder.add(_Steps(slices.first_after(visits), _FIRST - 1, VISIT, number=number))
    for event, node in enumerate(graph.nodes):
        columns = [columns_of(grid, arm, baseline).start + slices.piece for arm, baseline in builder.baselines(event)]
        whole = _Steps(position, 0, int(node.role), event, 0, slices.width, slices.start, slices.stop, period)
        if event == graph.terminal:
            builder.add(whole, columns)
            continue
        for rank, time in ((event - graph.terminal, slices.start), (graph.terminal - event, slices.stop)):
            builder.add(whole._replace(rank=rank, width=slices.width / 2, start=time, stop=time), columns)
    return builder, slices


def _transition_rate(hazards: Hazards) -> np.ndarray:
    """For each piece, the geometric mean of how fast states are entered and how fast they are left."""
    structure = hazards.structure
    terminal = structure.graph.terminal
    rates = hazards.rate[0].reshape(2, len(structure.baselines), -1)
    of_death = structure.places_of(structure.hazard_predictors[terminal])
    states = list(itertools.compress(of_death, (isinstance(structure.terms[place], StateTerm) for place in of_death)))
    ratio = np.exp(np.maximum(hazards.coefficient[0][:, states], 0).sum(axis=1))
    entering = rates[:, :terminal].sum(axis=1).max(axis=0) + rates[:, terminal].max(axis=0)
    leaving = (rates[:, terminal:].max(axis=1) * ratio[:, None]).max(axis=0)
    return np.sqrt(entering * (entering + leaving))
