"""The arrays that the solver reads, and those that it works in.

A *point* is a covariate row at a frailty node. A *slot* holds the mass of one living state. The states before the
intermediate event come first. Those after it follow once for each *onset*, a time at which it can happen; a Markov
model needs only one.
"""

import math
from typing import NamedTuple

import numpy as np

CONFOUNDER_JUMP, INTERMEDIATE_JUMP, TERMINAL_JUMP, VISIT, RECORD = range(5)
"""The kinds of step. A jump's kind is its event's role."""
BLOCK = 128
"""How many points are solved at once."""
_LINE = 64


class Schedule(NamedTuple):
    """The steps to run, in order.

    Attributes:
        kind: What each step does.
        event: The event of a jump.
        number: The number of a visit or a record, or of the onset that an intermediate jump feeds.
        column: (step, ill, arm): where a jump's rate lies, or -1 if that hazard does not jump.
        width: What multiplies a jump's rate, or weighs a record.
        start: The time at which the span of a jump starts.
        stop: The time at which it stops.
        onset_times: The time of each onset.
        stepped: Whether the hazards really are jumps, rather than cut into them.
    """

    kind: np.ndarray
    event: np.ndarray
    number: np.ndarray
    column: np.ndarray
    width: np.ndarray
    start: np.ndarray
    stop: np.ndarray
    onset_times: np.ndarray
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
        paths: Whether deaths are counted by the state that they come from.
    """

    level: np.ndarray
    free: int
    starts: np.ndarray
    source: np.ndarray
    sink: np.ndarray
    cuts: np.ndarray
    paths: bool


class Worlds(NamedTuple):
    """For each world: the ``arm`` behind each role's hazards, its kind of ``draw`` and its ``factor``."""

    arm: np.ndarray
    draw: np.ndarray
    factor: np.ndarray
    any_by_prevalence: bool


class Draws(NamedTuple):
    """The parameters of some draws.

    Attributes:
        rate: (draw, column) baselines.
        ratio: (draw, event, arm, ill, level, band) hazard ratios.
        odds: (draw, visit, arm, ill, from, to) odds at visits.
        predictor: (draw, arm, channel, row) log ratios of the covariates.
        row_weight: (draw, row).
        log_frailty: (draw, arm, node).
        node_weight: (draw, node). Nodes of weight 0 come last.
        loading: What multiplies the log frailty in each channel.
    """

    rate: np.ndarray
    ratio: np.ndarray
    odds: np.ndarray
    predictor: np.ndarray
    row_weight: np.ndarray
    log_frailty: np.ndarray
    node_weight: np.ndarray
    loading: np.ndarray


class Block(NamedTuple):
    """Working arrays for one block of points, which is each array's last axis unless it says otherwise.

    Attributes:
        risk: (arm, channel): the point's factor on that predictor.
        weight: The point's weight.
        row: The point's covariate row.
        mass: (world, slot).
        reference: (arm, state): the distribution over the states before the intermediate event, in a natural world.
        keep: (event, arm, ill, level): the share that stays in a jump.
        kept_size: (event, arm, ill, level), no points: the size of the jump that ``keep`` is for.
        marginal: The share that stays free under the marginal hazard of the intermediate event.
        prevalence: (before or after a jump, arm): the share of the living who have had the intermediate event.
        chances: (arm, ill, from, to) at one visit.
        spare: Room for one row, and ``spares`` for one of each level.
        dead: (world, state), no points: the weighted deaths from each state.
    """

    risk: np.ndarray
    weight: np.ndarray
    row: np.ndarray
    mass: np.ndarray
    reference: np.ndarray
    keep: np.ndarray
    kept_size: np.ndarray
    marginal: np.ndarray
    prevalence: np.ndarray
    chances: np.ndarray
    spare: np.ndarray
    spares: np.ndarray
    dead: np.ndarray


class Place(NamedTuple):
    """Where the solver is: the draw, how many points the block has, the step, and the onsets that hold mass."""

    draw: int
    points: int
    step: int
    oldest: int
    newest: int


class Run(NamedTuple):
    """Everything that a step reads or writes."""

    schedule: Schedule
    moves: Moves
    worlds: Worlds
    draws: Draws
    block: Block


def empty_block(schedule: Schedule, moves: Moves, worlds: Worlds, draws: Draws) -> Block:
    """Working arrays of the sizes that these inputs need."""
    states = len(moves.level)
    slots = moves.free + len(schedule.onset_times) * (states - moves.free)
    jumps = draws.ratio.shape[1:-1]
    levels = jumps[-1]
    return Block(
        risk=_rows(0.0, 2, len(draws.loading)),
        weight=_rows(0.0),
        row=np.zeros(BLOCK, dtype=np.int64),
        mass=_rows(0.0, len(worlds.draw), slots),
        reference=_rows(0.0, 2, moves.free),
        keep=_rows(1.0, *jumps),
        kept_size=np.zeros(jumps),
        marginal=_rows(1.0),
        prevalence=_rows(0.0, 2, 2),
        chances=_rows(0.0, 2, 2, levels, levels),
        spare=_rows(0.0),
        spares=_rows(0.0, levels),
        dead=np.zeros((len(worlds.draw), states)),
    )


def _rows(value: float, *shape: int) -> np.ndarray:
    """Rows of points that start on a cache line, so that no vector load or store straddles two."""
    room = np.full(math.prod(shape) * BLOCK + _LINE // 8, value)
    first = -room.ctypes.data % _LINE // 8
    return room[first : first - _LINE // 8].reshape(*shape, BLOCK)
