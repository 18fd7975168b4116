"""Those who have had the intermediate event, kept apart by their *onset* for as long as its time matters.

An onset is a moment, or a span over which its mass is taken as evenly spread. The block lists those that hold mass,
oldest first.
"""

import numpy as np

from ...compiling.kernels import inlined_in_place, pasted
from ...data.ties import TIE_TOLERANCE
from .layout import Moves, Place, Run
from .rows_of_points import add, fill


@pasted
def slot_of(moves: Moves, state: int, onset: int) -> int:
    """Where a state's mass lies."""
    return state if state < moves.free else state + onset * (len(moves.level) - moves.free)


@inlined_in_place
def open_onset(run: Run, onsets: int, number: int) -> int:
    """Make the numbered onset the newest of so many, unless it is already. Returns how many there are."""
    block = run.block
    if onsets and block.onset[onsets - 1] == number:
        return onsets
    block.onset[onsets] = number
    block.onset_start[number] = run.schedule.onset_start[number]
    for world in range(len(block.mass)):
        for state in range(run.moves.free, len(run.moves.level)):
            fill(block.mass[world, slot_of(run.moves, state, number)], 0.0)
    return onsets + 1


@inlined_in_place
def merge_onsets(run: Run, at: Place) -> int:
    """Merge those past the last cut, and those that lie close for their age. Returns how many are left."""
    block = run.block
    now = run.schedule.start[at.step]
    kept = 0
    for place in range(1, at.onsets):
        older = block.onset[kept]
        newer = block.onset[place]
        stop = run.schedule.onset_stop[newer]
        close = stop - block.onset_start[older] < run.schedule.merging * (now - stop)
        if close or now > (stop + run.moves.cuts[-1]) * (1 + TIE_TOLERANCE):
            block.onset_start[newer] = block.onset_start[older] if close else block.onset_start[newer]
            for world in range(len(block.mass)):
                for state in range(run.moves.free, len(run.moves.level)):
                    mass = block.mass[world]
                    add(mass[slot_of(run.moves, state, older)], mass[slot_of(run.moves, state, newer)])
        else:
            kept += 1
        block.onset[kept] = newer
    return kept + 1


@inlined_in_place
def mean_ratio(run: Run, at: Place, by_band: np.ndarray, onset: int) -> float:
    """The mean of a hazard ratio over the step and over an onset, which may span cuts in the time between them.

    An onset that spans the step itself is at risk over half of their square.
    """
    start = run.schedule.start[at.step]
    stop = run.schedule.stop[at.step]
    first = run.block.onset_start[onset]
    last = run.schedule.onset_stop[onset]
    ratio = by_band[0]
    for band, cut in enumerate(run.moves.cuts):
        if stop <= (first + cut) * (1 + TIE_TOLERANCE * run.schedule.stepped):
            break
        if start >= last + cut or run.schedule.stepped:
            ratio = by_band[band + 1]
        else:
            past = _share_past(start - cut, stop - cut, first, last)
            ratio += past * (2 if last > start else 1) * (by_band[band + 1] - by_band[band])
    return ratio


@inlined_in_place
def _share_past(start: float, stop: float, first: float, last: float) -> float:
    """The chance that a time from (start, stop) comes after one from (first, last)."""
    if first == last:
        return (stop - first) / (stop - start)
    area = _triangle(stop - first) - _triangle(start - first) - _triangle(stop - last) + _triangle(start - last)
    return min(max(area / ((stop - start) * (last - first)), 0.0), 1.0)


@inlined_in_place
def _triangle(side: float) -> float:
    return 0.5 * max(side, 0.0) ** 2
