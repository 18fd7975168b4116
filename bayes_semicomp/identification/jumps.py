"""What a jump in each role's hazard does to every world. A hazard of size x moves the share 1 - exp(-x) of a state."""

import math

import numpy as np

from ..compiled import inlined_in_place, pasted
from ..data.ties import TIE_TOLERANCE
from .layout import CONFOUNDER_JUMP, INTERMEDIATE_JUMP, TERMINAL_JUMP, Moves, Place, Run
from .rows_of_points import add, fill, fill_keep, leaving, move, scale
from .worlds import MARGINAL, PREVALENCE

_TINY = 1e-280
_BEFORE, _AFTER = range(2)


@inlined_in_place
def slot_of(moves: Moves, state: int, onset: int) -> int:
    """Where a state's mass lies."""
    return state if state < moves.free else state + onset * (len(moves.level) - moves.free)


@inlined_in_place
def _size(run: Run, at: Place, ill: int, arm: int) -> float:
    """The jump in an arm's baseline."""
    column = run.schedule.column[at.step, ill, arm]
    return 0.0 if column < 0 else run.draws.rate[at.draw, column] * run.schedule.width[at.step]


@inlined_in_place
def _state_size(run: Run, at: Place, ill: int, arm: int, level: int) -> float:
    """The jump in a state's hazard, in the first band of time since the intermediate event."""
    return _size(run, at, ill, arm) * run.draws.ratio[at.draw, run.schedule.event[at.step], arm, ill, level, 0]


@pasted
def _keep(run: Run, at: Place, ill: int, arm: int, level: int, size: float) -> np.ndarray:
    """The share that stays. Steps within a piece have one size, so the last result is often the right one."""
    event = run.schedule.event[at.step]
    keep = run.block.keep[event, arm, ill, level]
    if run.block.kept_size[event, arm, ill, level] != size:
        run.block.kept_size[event, arm, ill, level] = size
        fill_keep(keep, run.block.risk[arm, event], size, at.points)
    return keep


@inlined_in_place
def confounder_jump(run: Run, at: Place, arm: int) -> None:
    moves = run.moves
    event = run.schedule.event[at.step]
    if _size(run, at, 0, arm) == 0:
        return
    for number in range(moves.starts[event], moves.starts[event + 1]):
        source = moves.source[number]
        sink = moves.sink[number]
        ill = int(source >= moves.free)
        level = moves.level[source]
        keep = _keep(run, at, ill, arm, level, _state_size(run, at, ill, arm, level))
        if not ill:
            move(run.block.reference[arm, source], run.block.reference[arm, sink], keep, at.points)
        for world in range(len(run.worlds.draw)):
            if run.worlds.arm[world, CONFOUNDER_JUMP] != arm:
                continue
            mass = run.block.mass[world]
            if run.worlds.draw[world] != PREVALENCE:
                for onset in range(at.oldest if ill else at.newest, at.newest + 1):
                    move(mass[slot_of(moves, source, onset)], mass[slot_of(moves, sink, onset)], keep, at.points)
            elif not ill:
                move(mass[source], mass[sink], _mixed_keep(run, at, world, arm, level), at.points)


@inlined_in_place
def intermediate_jump(run: Run, at: Place, arm: int) -> None:
    moves = run.moves
    block = run.block
    event = run.schedule.event[at.step]
    if _size(run, at, 0, arm) == 0:
        return
    _update_marginal(run, at, arm)
    for number in range(moves.starts[event], moves.starts[event + 1]):
        source = moves.source[number]
        sink = slot_of(moves, moves.sink[number], at.newest)
        size = _state_size(run, at, 0, arm, moves.level[source])
        given = _keep(run, at, 0, arm, moves.level[source], size)
        for world in range(len(run.worlds.draw)):
            if run.worlds.arm[world, INTERMEDIATE_JUMP] != arm or run.worlds.draw[world] == PREVALENCE:
                continue
            keep = block.marginal if run.worlds.draw[world] == MARGINAL else given
            if run.worlds.factor[world] != 1:
                keep = block.spare
                fill_keep(keep, block.risk[arm, event], run.worlds.factor[world] * size, at.points)
            move(block.mass[world, source], block.mass[world, sink], keep, at.points)


@inlined_in_place
def _update_marginal(run: Run, at: Place, arm: int) -> None:
    """The share that stays free over all the confounders' levels. The reference is then scaled back to sum to 1."""
    before = run.block.spare
    after = run.block.marginal
    reference = run.block.reference[arm]
    fill(before, 0.0, at.points)
    fill(after, 0.0, at.points)
    for state in range(run.moves.free):
        level = run.moves.level[state]
        keep = _keep(run, at, 0, arm, level, _state_size(run, at, 0, arm, level))
        mass = reference[state]
        for p in range(at.points):
            before[p] += mass[p]
            mass[p] *= keep[p]
            after[p] += mass[p]
    for p in range(at.points):
        remaining = after[p] + _TINY
        after[p] = min(remaining / (before[p] + _TINY), 1.0)
        before[p] = 1 / remaining
    for state in range(run.moves.free):
        scale(reference[state], before, at.points)


@inlined_in_place
def terminal_jump(run: Run, at: Place, arm: int) -> None:
    """Deaths in the worlds that follow the intermediate event itself."""
    moves = run.moves
    for state in range(len(moves.level)):
        ill = int(state >= moves.free)
        size = _size(run, at, ill, arm)
        if size == 0:
            continue
        level = moves.level[state]
        for onset in range(at.oldest if ill else at.newest, at.newest + 1):
            keep = _keep(run, at, ill, arm, level, size * _mean_ratio(run, at, ill, arm, level, onset))
            if not ill:
                scale(run.block.reference[arm, state], keep, at.points)
            for world in range(len(run.worlds.draw)):
                if run.worlds.arm[world, TERMINAL_JUMP] == arm and run.worlds.draw[world] != PREVALENCE:
                    mass = run.block.mass[world, slot_of(moves, state, onset)]
                    if moves.paths:
                        run.block.dead[world, state] += leaving(mass, keep, run.block.weight, at.points)
                    scale(mass, keep, at.points)


@inlined_in_place
def _mean_ratio(run: Run, at: Place, ill: int, arm: int, level: int, onset: int) -> float:
    """A state's hazard ratio over the step, which may span a cut in the time since ``onset``."""
    schedule = run.schedule
    by_band = run.draws.ratio[at.draw, schedule.event[at.step], arm, ill, level]
    start = schedule.start[at.step]
    stop = schedule.stop[at.step]
    ratio = by_band[0]
    for band in range(len(run.moves.cuts) if ill else 0):
        crossing = schedule.onset_times[onset] + run.moves.cuts[band]
        if stop > start:
            past = min(max((stop - crossing) / (stop - start), 0.0), 1.0)
        else:
            past = 1.0 if stop > crossing * (1 + TIE_TOLERANCE) else 0.0
        ratio += past * (by_band[band + 1] - by_band[band])
    return ratio


@inlined_in_place
def merge_old_onsets(run: Run, at: Place) -> int:
    """Past the last cut, onsets no longer differ. Returns the oldest that still holds mass."""
    moves = run.moves
    oldest = at.oldest
    while oldest < at.newest:
        if run.schedule.start[at.step] <= (run.schedule.onset_times[oldest + 1] + moves.cuts[-1]) * (1 + TIE_TOLERANCE):
            break
        for world in range(len(run.worlds.draw)):
            mass = run.block.mass[world]
            for state in range(moves.free, len(moves.level)):
                add(mass[slot_of(moves, state, oldest)], mass[slot_of(moves, state, oldest + 1)], at.points)
        oldest += 1
    return oldest


@inlined_in_place
def terminal_jump_by_prevalence(run: Run, at: Place) -> None:
    """Deaths in the worlds that draw the state from a natural world's prevalence. Those must have jumped already."""
    _measure_prevalence(run, at, _AFTER)
    for world in range(len(run.worlds.draw)):
        if run.worlds.draw[world] == PREVALENCE:
            arm = run.worlds.arm[world, TERMINAL_JUMP]
            for state in range(run.moves.free):
                scale(run.block.mass[world, state], _mixed_keep(run, at, world, arm, run.moves.level[state]), at.points)


@inlined_in_place
def note_prevalence(run: Run, at: Place) -> None:
    """Measure the prevalence before a jump."""
    _measure_prevalence(run, at, _BEFORE)
    _measure_prevalence(run, at, _AFTER)


@inlined_in_place
def _measure_prevalence(run: Run, at: Place, when: int) -> None:
    """P(intermediate event | alive) in the two natural worlds. It keeps its last value once nobody is alive."""
    for arm in range(2):
        mass = run.block.mass[arm]
        for p in range(at.points):
            free = ill = 0.0
            for state in range(run.moves.free):
                free += mass[state, p]
            for state in range(run.moves.free, len(run.moves.level)):
                ill += mass[state, p]
            if free + ill > _TINY:
                run.block.prevalence[when, arm, p] = ill / (free + ill)


@pasted
def _mixed_keep(run: Run, at: Place, world: int, arm: int, level: int) -> np.ndarray:
    """The share that stays under a hazard averaged over the prevalence, as that moves during the step."""
    free = _state_size(run, at, 0, arm, level)
    ill = _state_size(run, at, 1, arm, level)
    risk = run.block.risk[arm, run.schedule.event[at.step]]
    source = run.worlds.arm[world, INTERMEDIATE_JUMP]
    keep = run.block.spare
    for p in range(at.points):
        before = run.block.prevalence[_BEFORE, source, p]
        after = run.block.prevalence[_AFTER, source, p]
        if run.schedule.stepped:
            keep[p] = (1 - before) * math.exp(-free * risk[p]) + before * math.exp(-ill * risk[p])
            continue
        share = 0.5 * (before + after)
        if abs(after - before) > 1e-4 * share:  # the mean of a share that changes exponentially
            share = (before - after) / (math.log(max(before, _TINY)) - math.log(max(after, _TINY)))
        keep[p] = math.exp(-((1 - share) * free + share * ill) * risk[p])
    return keep
