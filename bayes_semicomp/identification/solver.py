"""The forward equations of every world, for blocks of points at once.

The solver knows only jumps, so no state can leave [0, 1] at any hazard. An NPMLE is a list of jumps already, and
``schedule`` turns continuous hazards into one.
"""

import numpy as np

from ..compiled import fast_exp, inlined_in_place, kernel_in_place, pasted
from . import jumps
from .layout import BLOCK, CONFOUNDER_JUMP, INTERMEDIATE_JUMP, TERMINAL_JUMP, VISIT, Place, Run
from .rows_of_points import dot, fill

_LANES = 16
"""A block is padded to a multiple of this many points, so that no loop has a scalar remainder."""


@kernel_in_place
def solve(run: Run, out: np.ndarray) -> None:
    """Add every draw's weighted occupancies to ``out``: (draw, row or 0, record, world, state).

    When the moves follow paths, the deaths from each state come after the living states.
    """
    for draw in range(len(run.draws.rate)):
        nodes = 0
        for weight in run.draws.node_weight[draw]:
            nodes += weight > 0
        for first in range(0, run.draws.row_weight.shape[1] * nodes, BLOCK):
            points = _load_points(run, draw, nodes, first)
            _reset(run, points)
            at = Place(draw, points, 0, 0, 0)
            for step in range(len(run.schedule.kind)):
                at = _take_step(run, Place(draw, points, step, at.oldest, at.newest), out[draw])


@inlined_in_place
def _load_points(run: Run, draw: int, nodes: int, first: int) -> int:
    """Fill the block with the points from ``first`` on, and return how many it has."""
    draws = run.draws
    block = run.block
    total = draws.row_weight.shape[1] * nodes
    points = min(BLOCK, -(-(total - first) // _LANES) * _LANES)
    for p in range(points):
        row, node = divmod(min(first + p, total - 1), nodes)
        block.row[p] = row
        block.weight[p] = draws.row_weight[draw, row] * draws.node_weight[draw, node] if first + p < total else 0.0
        for arm in range(2):
            for channel in range(len(draws.loading)):
                frailty = draws.loading[channel] * draws.log_frailty[draw, arm, node]
                block.risk[arm, channel, p] = fast_exp(min(draws.predictor[draw, arm, channel, row] + frailty, 200.0))
    return points


@inlined_in_place
def _reset(run: Run, points: int) -> None:
    """Put everyone in the first state."""
    block = run.block
    for world in range(len(block.mass)):
        for slot in range(block.mass.shape[1]):
            fill(block.mass[world, slot], 1.0 if slot == 0 else 0.0, points)
    for arm in range(2):
        for state in range(run.moves.free):
            fill(block.reference[arm, state], 1.0 if state == 0 else 0.0, points)
    block.kept_size.fill(-1.0)
    block.prevalence.fill(0.0)
    block.dead.fill(0.0)


@pasted  # as a function of its own, all that it calls would be optimised once more
def _take_step(run: Run, at: Place, out: np.ndarray) -> Place:
    kind = run.schedule.kind[at.step]
    if run.worlds.any_by_prevalence and kind in (CONFOUNDER_JUMP, TERMINAL_JUMP):
        jumps.note_prevalence(run, at)
    if kind == CONFOUNDER_JUMP:
        for arm in range(2):
            jumps.confounder_jump(run, at, arm)
    elif kind == INTERMEDIATE_JUMP:
        at = Place(at.draw, at.points, at.step, at.oldest, run.schedule.number[at.step])
        for arm in range(2):
            jumps.intermediate_jump(run, at, arm)
    elif kind == TERMINAL_JUMP:
        at = Place(at.draw, at.points, at.step, jumps.merge_old_onsets(run, at), at.newest)
        for arm in range(2):
            jumps.terminal_jump(run, at, arm)
        if run.worlds.any_by_prevalence:
            jumps.terminal_jump_by_prevalence(run, at)
    elif kind == VISIT:
        _visit(run, at)
    else:
        _record(run, at, out)
    return at


@inlined_in_place
def _visit(run: Run, at: Place) -> None:
    """With visits, the states before the intermediate event are the levels, and so are those of each onset."""
    block = run.block
    for arm in range(2):
        for ill in range(2):
            _fill_chances(run, at, arm, ill)
        _redistribute(run, at, block.reference[arm], block.chances[arm, 0])
    for world in range(len(run.worlds.draw)):
        chances = block.chances[run.worlds.arm[world, CONFOUNDER_JUMP]]
        for onset in range(at.oldest - 1, at.newest + 1):  # one before the oldest stands for the free states
            ill = int(onset >= at.oldest)
            first = jumps.slot_of(run.moves, run.moves.free * ill, onset)
            _redistribute(run, at, block.mass[world, first:], chances[ill])


@inlined_in_place
def _fill_chances(run: Run, at: Place, arm: int, ill: int) -> None:
    visit = run.schedule.number[at.step]
    odds = run.draws.odds[at.draw, visit, arm, ill]
    levels = len(odds)
    first_channel = len(run.moves.starts) + (levels - 1) * (visit == 0)
    chances = run.block.chances[arm, ill]
    for source in range(levels):
        for p in range(at.points):
            total = chances[source, 0, p] = 1.0
            for sink in range(1, levels):
                chances[source, sink, p] = odds[source, sink] * run.block.risk[arm, first_channel + sink - 1, p]
                total += chances[source, sink, p]
            for sink in range(levels):
                chances[source, sink, p] /= total


@inlined_in_place
def _redistribute(run: Run, at: Place, mass: np.ndarray, chances: np.ndarray) -> None:
    moved = run.block.spares
    for sink in range(len(chances)):
        fill(moved[sink], 0.0, at.points)
        for source in range(len(chances)):
            for p in range(at.points):
                moved[sink, p] += mass[source, p] * chances[source, sink, p]
    for sink in range(len(chances)):
        for p in range(at.points):
            mass[sink, p] = moved[sink, p]


@inlined_in_place
def _record(run: Run, at: Place, out: np.ndarray) -> None:
    block = run.block
    record = run.schedule.number[at.step]
    width = run.schedule.width[at.step]
    states = len(run.moves.level)
    for world in range(len(run.worlds.draw)):
        for state in range(states):
            for onset in range(at.oldest if state >= run.moves.free else at.newest, at.newest + 1):
                mass = block.mass[world, jumps.slot_of(run.moves, state, onset)]
                if len(out) == 1:
                    out[0, record, world, state] += width * dot(mass, block.weight, at.points)
                else:
                    for p in range(at.points):
                        out[block.row[p], record, world, state] += width * mass[p] * block.weight[p]
            if run.moves.paths:
                out[0, record, world, states + state] += width * block.dead[world, state]
