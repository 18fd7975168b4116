"""What a jump in each role's hazard does to every world. A hazard of size x moves the share 1 - exp(-x) of a state."""

import math

import numpy as np

from ...compiling.kernels import inlined_in_place, pasted
from ..worlds import MARGINAL, PREVALENCE
from .layout import CONFOUNDER_JUMP, INTERMEDIATE_JUMP, TERMINAL_JUMP, Place, Run
from .onsets import mean_ratio, slot_of
from .rows_of_points import TINY, add, fill, fill_keep, fill_shares, move, scale

_BEFORE, _AFTER = range(2)


@inlined_in_place
def _size(run: Run, at: Place, ill: int, arm: int) -> float:
    """The jump in an arm's baseline."""
    column = run.schedule.column[at.step, ill, arm]
    return 0.0 if column < 0 else run.draws.rate[at.draw, column] * run.schedule.width[at.step]


@inlined_in_place
def _state_size(run: Run, at: Place, ill: int, arm: int, level: int) -> float:
    """The jump in a state's hazard, in the first band of time since the intermediate event."""
    return _size(run, at, ill, arm) * _by_band(run, at, ill, arm, level)[0]


@pasted
def _by_band(run: Run, at: Place, ill: int, arm: int, level: int) -> np.ndarray:
    """A state's hazard ratio in each band of time since the intermediate event."""
    return run.draws.ratio[at.draw, run.schedule.event[at.step], arm, ill, level, run.schedule.period[at.step]]


@pasted
def _risk(run: Run, at: Place, ill: int, arm: int) -> np.ndarray:
    """Each point's factor on the hazard that jumps."""
    return run.block.risk[arm, run.schedule.channel[at.step, ill]]


@pasted
def _keep(run: Run, at: Place, ill: int, arm: int, level: int, size: float) -> np.ndarray:
    """The share that stays. Steps within a piece have one size, so the last result is often the right one."""
    event = run.schedule.event[at.step]
    keep = run.block.keep[event, arm, ill, level]
    kept_for = run.block.kept_for[event, arm, ill, level]
    if kept_for[0] != size or kept_for[1] != run.schedule.channel[at.step, ill]:
        kept_for[0] = size
        kept_for[1] = run.schedule.channel[at.step, ill]
        fill_keep(keep, _risk(run, at, ill, arm), size)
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
            move(run.block.reference[arm, source], run.block.reference[arm, sink], keep)
        for world in range(len(run.worlds.draw)):
            if run.worlds.arm[world, CONFOUNDER_JUMP] != arm:
                continue
            mass = run.block.mass[world]
            if run.worlds.draw[world] != PREVALENCE:
                for place in range(at.onsets if ill else 1):
                    onset = run.block.onset[place]
                    move(mass[slot_of(moves, source, onset)], mass[slot_of(moves, sink, onset)], keep)
            elif not ill:
                move(mass[source], mass[sink], _mixed_keep(run, at, world, arm, level))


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
        sink = slot_of(moves, moves.sink[number], run.schedule.number[at.step])
        size = _state_size(run, at, 0, arm, moves.level[source])
        given = _keep(run, at, 0, arm, moves.level[source], size)
        for world in range(len(run.worlds.draw)):
            if run.worlds.arm[world, INTERMEDIATE_JUMP] != arm or run.worlds.draw[world] == PREVALENCE:
                continue
            keep = block.marginal if run.worlds.draw[world] == MARGINAL else given
            if run.worlds.factor[world] != 1:
                keep = block.spare
                fill_keep(keep, _risk(run, at, 0, arm), run.worlds.factor[world] * size)
            move(block.mass[world, source], block.mass[world, sink], keep)


@inlined_in_place
def _update_marginal(run: Run, at: Place, arm: int) -> None:
    """The share that stays free over all the confounders' levels. The reference is then scaled back to sum to 1."""
    before = run.block.spare
    after = run.block.marginal
    reference = run.block.reference[arm]
    fill(before, 0.0)
    fill(after, 0.0)
    for state in range(run.moves.free):
        level = run.moves.level[state]
        keep = _keep(run, at, 0, arm, level, _state_size(run, at, 0, arm, level))
        add(reference[state], before)
        scale(reference[state], keep)
        add(reference[state], after)
    fill_shares(after, before, after, before)
    for state in range(run.moves.free):
        scale(reference[state], before)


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
        by_band = _by_band(run, at, ill, arm, level)
        for place in range(at.onsets if ill else 1):
            onset = run.block.onset[place]
            ratio = mean_ratio(run, at, by_band, onset) if ill else by_band[0]
            keep = _keep(run, at, ill, arm, level, size * ratio)
            if not ill:
                scale(run.block.reference[arm, state], keep)
            for world in range(len(run.worlds.draw)):
                if run.worlds.arm[world, TERMINAL_JUMP] == arm and run.worlds.draw[world] != PREVALENCE:
                    _die(run, at, world, state, run.block.mass[world, slot_of(moves, state, onset)], keep)


@inlined_in_place
def _die(run: Run, at: Place, world: int, state: int, mass: np.ndarray, keep: np.ndarray) -> None:
    if run.moves.deaths:
        move(mass, run.block.dead[world, state], keep)
    else:
        scale(mass, keep)


@inlined_in_place
def terminal_jump_by_prevalence(run: Run, at: Place) -> None:
    """Deaths in the worlds that draw the state from a natural world's prevalence. Those must have jumped already."""
    _measure_prevalence(run, at, _AFTER)
    for world in range(len(run.worlds.draw)):
        if run.worlds.draw[world] == PREVALENCE:
            arm = run.worlds.arm[world, TERMINAL_JUMP]
            for state in range(run.moves.free):
                keep = _mixed_keep(run, at, world, arm, run.moves.level[state])
                _die(run, at, world, state, run.block.mass[world, state], keep)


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
        for p in range(len(run.block.row)):
            free = ill = 0.0
            for state in range(run.moves.free):
                free += mass[state, p]
            for state in range(run.moves.free, len(run.moves.level)):
                ill += mass[state, p]
            if free + ill > TINY:
                run.block.prevalence[when, arm, p] = ill / (free + ill)


@pasted
def _mixed_keep(run: Run, at: Place, world: int, arm: int, level: int) -> np.ndarray:
    """The share that stays under a hazard averaged over the prevalence, as that moves during the step."""
    free_size = _state_size(run, at, 0, arm, level)
    ill_size = _state_size(run, at, 1, arm, level)
    free_risk = _risk(run, at, 0, arm)
    ill_risk = _risk(run, at, 1, arm)
    source = run.worlds.arm[world, INTERMEDIATE_JUMP]
    keep = run.block.spare
    for p in range(len(run.block.row)):
        free = free_size * free_risk[p]
        ill = ill_size * ill_risk[p]
        before = run.block.prevalence[_BEFORE, source, p]
        after = run.block.prevalence[_AFTER, source, p]
        if run.schedule.stepped:
            keep[p] = (1 - before) * math.exp(-free) + before * math.exp(-ill)
            continue
        share = 0.5 * (before + after)
        if abs(after - before) > 1e-4 * share:  # the mean of a share that changes exponentially
            share = (before - after) / (math.log(max(before, TINY)) - math.log(max(after, TINY)))
        keep[p] = math.exp(-(1 - share) * free - share * ill)
    return keep
