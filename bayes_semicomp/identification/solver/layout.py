"""The arrays that the solver reads, and those that it works in.

A *point* is a covariate row at a frailty node. A *slot* holds the mass of one living state. The states before the
intermediate event come first. Those after it follow once for each *onset*, a time at which that can happen; a Markov
model needs only one.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from ...compiling.lanes import ROW_BYTES

CONFOUNDER_JUMP, INTERMEDIATE_JUMP, TERMINAL_JUMP, VISIT, RECORD = range(5)
"""The kinds of step. A jump's kind is its event's role."""
_LINE = 64


class Schedule(NamedTuple):
    """The steps to run, in order.

    Attributes:
        kind: What each step does.
        event: The event of a jump.
        number: The number of a visit or a record, or of the onset that an intermediate jump feeds.
        column: (step, ill, arm): where a jump's rate lies, or -1 if that hazard does not jump.
        period: The period that holds a jump.
        channel: (step, ill): the channel of the covariates' effects on it.
        width: What multiplies a jump's rate, or weighs a record.
        start: The time at which the span of a jump starts.
        stop: The time at which it stops.
        onset_start: When each onset starts.
        onset_stop: When it stops.
        merging: Two onsets are merged once they span less than this share of the time since.
        records: How many records there are.
        stepped: Whether the hazards really are jumps, rather than cut into them.
    """

    kind: np.ndarray
    event: np.ndarray
    number: np.ndarray
    column: np.ndarray
    period: np.ndarray
    channel: np.ndarray
    width: np.ndarray
    start: np.ndarray
    stop: np.ndarray
    onset_start: np.ndarray
    onset_stop: np.ndarray
    merging: float
    records: int
    stepped: bool


class Moves(NamedTuple):
    """The state graph.

    Attributes:
        level: Each state's level of the confounders.
        free: How many states come before the intermediate event.
        starts: Where each event's moves start.
        source: The state that each move leaves.
        sink: The state that it enters.
        cuts: The times since the intermediate event at which the terminal hazard changes.
        deaths: Whether deaths are counted by the state that they come from.
        tally: (sum, place): which of the living states, followed by the deaths from each, a record adds up.
    """

    level: np.ndarray
    free: int
    starts: np.ndarray
    source: np.ndarray
    sink: np.ndarray
    cuts: np.ndarray
    deaths: bool
    tally: np.ndarray


class Worlds(NamedTuple):
    """For each world: the ``arm`` behind each role's hazards, its kind of ``draw`` and its ``factor``."""

    arm: np.ndarray
    draw: np.ndarray
    factor: np.ndarray
    any_by_prevalence: bool


class SolverInputs(NamedTuple):
    """The parameters of some draws.

    Attributes:
        rate: (draw, column) baselines.
        ratio: (draw, event, arm, ill, level, period, band) hazard ratios.
        odds: (draw, visit, arm, ill, from, to) odds at visits.
        predictor: (draw, arm, channel, row) log ratios of the covariates.
        row_weight: (draw, target, row), for each population that is averaged over.
        log_frailty: (draw, arm, node).
        node_weight: (draw, node). Nodes of weight 0 come last.
        loading: (draw, channel): what multiplies the log frailty.
    """

    rate: np.ndarray
    ratio: np.ndarray
    odds: np.ndarray
    predictor: np.ndarray
    row_weight: np.ndarray
    log_frailty: np.ndarray
    node_weight: np.ndarray
    loading: np.ndarray


class PointBlock(NamedTuple):
    """Working arrays for one block of points, which is each array's last axis unless it says otherwise.

    Attributes:
        risk: (arm, channel): the point's factor on that predictor.
        odds: (arm, channel): the same for the channels of visits, always in double precision. A covariate that all but
            decides a level has factors beyond the range of single.
        weight: (target): the point's weight.
        row: The point's covariate row.
        mass: (world, slot).
        onset: No points: the numbers of the onsets that hold mass.
        onset_start: No points: when each onset starts, with those that it has taken in.
        reference: (arm, state): the distribution over the states before the intermediate event, in a natural world.
        keep: (event, arm, ill, level): the share that stays in a jump.
        kept_for: (event, arm, ill, level, 2), no points: the size and the channel of the jump that ``keep`` is for.
        marginal: The share that stays free under the marginal hazard of the intermediate event.
        prevalence: (before or after a jump, arm): the share of the living who have had the intermediate event.
        chances: (arm, ill, from, to) at one visit.
        spare: Room for one row, and ``spares`` for one of each level.
        dead: (world, state): the deaths from each state.
    """

    risk: np.ndarray
    odds: np.ndarray
    weight: np.ndarray
    row: np.ndarray
    mass: np.ndarray
    onset: np.ndarray
    onset_start: np.ndarray
    reference: np.ndarray
    keep: np.ndarray
    kept_for: np.ndarray
    marginal: np.ndarray
    prevalence: np.ndarray
    chances: np.ndarray
    spare: np.ndarray
    spares: np.ndarray
    dead: np.ndarray


class Place(NamedTuple):
    """Where the solver is: the draw, the step, and how many onsets hold mass."""

    draw: int
    step: int
    onsets: int


class Run(NamedTuple):
    """Everything that a step reads or writes."""

    schedule: Schedule
    moves: Moves
    worlds: Worlds
    draws: SolverInputs
    block: PointBlock


def empty_block(schedule: Schedule, moves: Moves, worlds: Worlds, draws: SolverInputs, dtype: type) -> PointBlock:
    """Working arrays of the sizes that these inputs need, in single or double precision."""
    rows = functools.partial(_rows, np.dtype(dtype))
    states = len(moves.level)
    slots = moves.free + len(schedule.onset_start) * (states - moves.free)
    jumps = draws.ratio.shape[1:-2]
    levels = jumps[-1]
    points = len(rows(0.0))
    return PointBlock(
        risk=rows(0.0, 2, draws.loading.shape[1]),
        odds=np.ones((2, 2 * (levels - 1) * (VISIT in schedule.kind), points)),
        weight=rows(0.0, draws.row_weight.shape[1]),
        row=np.zeros(points, dtype=np.int64),
        mass=rows(0.0, len(worlds.draw), slots),
        onset=np.zeros(len(schedule.onset_start), dtype=np.int64),
        onset_start=schedule.onset_start.copy(),
        reference=rows(0.0, 2, moves.free),
        keep=rows(1.0, *jumps),
        kept_for=np.zeros((*jumps, 2)),
        marginal=rows(1.0),
        prevalence=rows(0.0, 2, 2),
        chances=rows(0.0, 2, 2, levels, levels),
        spare=rows(0.0),
        spares=rows(0.0, levels),
        dead=rows(0.0, len(worlds.draw), states),
    )


def _rows(dtype: np.dtype, value: float, *shape: int) -> np.ndarray:
    """Rows of points that start on a cache line, so that no vector load or store straddles two."""
    room = np.empty(math.prod(shape) * ROW_BYTES + _LINE, dtype=np.uint8)
    first = -room.ctypes.data % _LINE
    rows = room[first : first - _LINE].view(dtype).reshape(*shape, ROW_BYTES // dtype.itemsize)
    rows.fill(value)
    return rows
