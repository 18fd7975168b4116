"""The forward equations of every world, for blocks of points at once.

The solver knows only jumps, so no state can leave [0, 1] at any hazard. An NPMLE is a list of jumps already, and
``schedule`` turns continuous hazards into one.
"""

import numpy as np

from ...compiling.kernels import fast_exp, inlined_in_place, kernel_in_place, pasted
from . import jumps
from .layout import CONFOUNDER_JUMP, INTERMEDIATE_JUMP, TERMINAL_JUMP, VISIT, Place, Run
from .onsets import merge_onsets, open_onset, slot_of
from .rows_of_points import add, add_product, dot, fill, fill_exp


@kernel_in_place
def solve(run: Run, out: np.ndarray) -> None:
    """Add every draw's weighted tallies to ``out``: (draw, row or 0, record, target, world, sum)."""
    for draw in range(len(run.draws.rate)):
        nodes = 0
        for weight in run.draws.node_weight[draw]:
            nodes += weight > 0
        for first in range(0, run.draws.row_weight.shape[2] * nodes, len(run.block.row)):
            _load_points(run, draw, nodes, first)
            _reset(run)
            onsets = open_onset(run, 0, 0)
            for step in range(len(run.schedule.kind)):
                onsets = _take_step(run, Place(draw, step, onsets), out[draw])


@inlined_in_place
def _load_points(run: Run, draw: int, nodes: int, first: int) -> None:
    """Fill the block with the points from ``first`` on. Past the last come copies of it, with no weight."""
    draws = run.draws
    block = run.block
    total = draws.row_weight.shape[2] * nodes
    for p in range(len(run.block.row)):
        row, node = divmod(min(first + p, total - 1), nodes)
        block.row[p] = row
        of_node = draws.node_weight[draw, node] if first + p < total else 0.0
        for target in range(len(block.weight)):
            block.weight[target, p] = draws.row_weight[draw, target, row] * of_node
        for arm in range(2):
            for channel in range(draws.loading.shape[1]):
                frailty = draws.loading[draw, channel] * draws.log_frailty[draw, arm, node]
                block.risk[arm, channel, p] = draws.predictor[draw, arm, channel, row] + frailty
            of_visits = draws.predictor[draw, arm, len(run.moves.starts) :]
            for channel in range(min(block.odds.shape[1], len(of_visits))):
                block.odds[arm, channel, p] = fast_exp(of_visits[channel, row])
    for arm in range(2):
        for channel in range(draws.loading.shape[1]):
            fill_exp(block.risk[arm, channel])


@inlined_in_place
def _reset(run: Run) -> None:
    """Put everyone in the first state."""
    block = run.block
    for world in range(len(block.mass)):
        for slot in range(run.moves.free):
            fill(block.mass[world, slot], 1.0 if slot == 0 else 0.0)
    for arm in range(2):
        for state in range(run.moves.free):
            fill(block.reference[arm, state], 1.0 if state == 0 else 0.0)
    block.kept_for.fill(-1.0)
    block.prevalence.fill(0.0)
    block.dead.fill(0.0)


@pasted  # as a function of its own, all that it calls would be optimised once more
def _take_step(run: Run, at: Place, out: np.ndarray) -> int:
    """Returns how many onsets hold mass afterwards."""
    kind = run.schedule.kind[at.step]
    if run.worlds.any_by_prevalence and kind in (CONFOUNDER_JUMP, TERMINAL_JUMP):
        jumps.note_prevalence(run, at)
    if kind == CONFOUNDER_JUMP:
        for arm in range(2):
            jumps.confounder_jump(run, at, arm)
    elif kind == INTERMEDIATE_JUMP:
        at = Place(at.draw, at.step, open_onset(run, at.onsets, run.schedule.number[at.step]))
        for arm in range(2):
            jumps.intermediate_jump(run, at, arm)
    elif kind == TERMINAL_JUMP:
        at = Place(at.draw, at.step, merge_onsets(run, at))
        for arm in range(2):
            jumps.terminal_jump(run, at, arm)
        if run.worlds.any_by_prevalence:
            jumps.terminal_jump_by_prevalence(run, at)
    elif kind == VISIT:
        _visit(run, at)
    else:
        _record(run, at, out)
    return at.onsets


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
        for place in range(-1, at.onsets):  # -1 stands for the free states
            ill = int(place >= 0)
            first = slot_of(run.moves, run.moves.free * ill, block.onset[place])
            _redistribute(run, at, block.mass[world, first:], chances[ill])


@inlined_in_place
def _fill_chances(run: Run, at: Place, arm: int, ill: int) -> None:
    visit = run.schedule.number[at.step]
    odds = run.draws.odds[at.draw, visit, arm, ill]
    levels = len(odds)
    factors = run.block.odds[arm, (levels - 1) * (visit == 0) :]
    chances = run.block.chances[arm, ill]
    for source in range(levels):
        for p in range(len(run.block.row)):
            total = 1.0
            for sink in range(1, levels):
                total += odds[source, sink] * factors[sink - 1, p]
            first = chances[source, 0, p] = 1 / total
            for sink in range(1, levels):
                chances[source, sink, p] = odds[source, sink] * factors[sink - 1, p] * first


@inlined_in_place
def _redistribute(run: Run, at: Place, mass: np.ndarray, chances: np.ndarray) -> None:
    moved = run.block.spares
    for sink in range(len(chances)):
        fill(moved[sink], 0.0)
        for source in range(len(chances)):
            add_product(mass[source], chances[source, sink], moved[sink])
    for sink in range(len(chances)):
        fill(mass[sink], 0.0)
        add(moved[sink], mass[sink])


@inlined_in_place
def _record(run: Run, at: Place, out: np.ndarray) -> None:
    block = run.block
    record = run.schedule.number[at.step]
    width = run.schedule.width[at.step]
    for world in range(len(run.worlds.draw)):
        for number in range(len(run.moves.tally)):
            _fill_sum(run, at, world, run.moves.tally[number])
            if len(out) == 1:
                for target in range(len(block.weight)):
                    out[0, record, target, world, number] += width * dot(block.spare, block.weight[target])
            else:
                for p in range(len(block.row)):
                    out[block.row[p], record, 0, world, number] += width * block.spare[p] * block.weight[0, p]


@inlined_in_place
def _fill_sum(run: Run, at: Place, world: int, counted: np.ndarray) -> None:
    """Put the mass of some living states, and of the deaths from some, in the spare row."""
    block = run.block
    states = len(run.moves.level)
    fill(block.spare, 0.0)
    for state in range(states):
        if counted[state]:
            for onset in block.onset[: at.onsets if state >= run.moves.free else 1]:
                add(block.mass[world, slot_of(run.moves, state, onset)], block.spare)
        if counted[states + state]:
            add(block.dead[world, state], block.spare)
