"""The forward equations of every world, for blocks of (covariate row, frailty node) points at once.

The solver knows only jumps: a hazard of size x moves the share 1 - exp(-x) of a state. An NPMLE is a list of
jumps already, and ``schedule`` turns continuous hazards into one. So no state can leave [0, 1] at any hazard.

``mass`` is (world, state, point). The first states are the confounder's levels before the intermediate event.
Then come, for each cohort of subjects who had that event at one time, their levels. A Markov model needs one
cohort. To follow paths, an extra level holds those who met the confounder after the intermediate event.
"""

import math

import numpy as np

from ..compiled import fast_exp, inlined, kernel
from ..data.ties import TIE_TOLERANCE
from .worlds import MARGINAL, PREVALENCE

CONFOUNDER_JUMP, INTERMEDIATE_JUMP, TERMINAL_JUMP, VISIT, RECORD = range(5)
# Columns of ``steps``. COLUMN + 2 x ill + arm is where a jump's rate lies, or -1 if that hazard does not jump.
KIND, INDEX, COLUMN = 0, 1, 2
# Columns of ``spans``. WIDTH multiplies a rate, or weighs a record.
WIDTH, START, STOP = 0, 1, 2
# Columns of ``worlds``, after the arm of each event's hazard.
DRAW = 3

_BLOCK = 128
_LANES = 16
_TINY = 1e-280


@inlined
def _fill_keep(keep: np.ndarray, risk: np.ndarray, size: float, count: int) -> None:
    for p in range(count):
        keep[p] = fast_exp(max(-size * risk[p], -200.0))


@inlined
def _scale(mass: np.ndarray, keep: np.ndarray, count: int) -> None:
    for p in range(count):
        mass[p] *= keep[p]


@inlined
def _move(source: np.ndarray, sink: np.ndarray, keep: np.ndarray, count: int) -> None:
    for p in range(count):
        staying = source[p] * keep[p]
        sink[p] += source[p] - staying
        source[p] = staying


@inlined
def _dot(a: np.ndarray, b: np.ndarray, count: int) -> float:
    total = 0.0
    for p in range(count):
        total += a[p] * b[p]
    return total


@inlined
def _leaving(mass: np.ndarray, keep: np.ndarray, weight: np.ndarray, count: int) -> float:
    total = 0.0
    for p in range(count):
        total += weight[p] * mass[p] * (1 - keep[p])
    return total


@kernel
def _prevalence(mass: np.ndarray, levels: int, ill_levels: int, count: int, out: np.ndarray) -> None:
    """P(intermediate event | alive) in the two natural worlds. It keeps its last value once nobody is alive."""
    for arm in range(2):
        for p in range(count):
            free = ill = 0.0
            for state in range(levels):
                free += mass[arm, state, p]
            for state in range(levels, levels + ill_levels):
                ill += mass[arm, state, p]
            if free + ill > _TINY:
                out[arm, p] = ill / (free + ill)


@kernel
def _mixed_keep(
    out: np.ndarray, risk: np.ndarray, free: float, ill: float, shares: np.ndarray, arm: int, jumps: bool, count: int
) -> None:
    """The share that stays under a hazard averaged over the prevalence, which moves from shares[0] to shares[1]."""
    for p in range(count):
        before, after = shares[0, arm, p], shares[1, arm, p]
        if jumps:
            out[p] = (1 - before) * math.exp(-free * risk[p]) + before * math.exp(-ill * risk[p])
            continue
        share = 0.5 * (before + after)
        if abs(after - before) > 1e-4 * share:  # the mean of a share that changes exponentially
            share = (before - after) / (math.log(max(before, _TINY)) - math.log(max(after, _TINY)))
        out[p] = math.exp(-((1 - share) * free + share * ill) * risk[p])


@kernel
def _duration_ratio(ratios: np.ndarray, cuts: np.ndarray, since: float, start: float, stop: float) -> float:
    """The mean hazard ratio from ``start`` to ``stop`` of those who had the intermediate event at ``since``."""
    ratio = ratios[0]
    for band in range(len(cuts)):
        crossing = since + cuts[band]
        if stop > start:
            past = min(max((stop - crossing) / (stop - start), 0.0), 1.0)
        else:
            past = 1.0 if stop > crossing * (1 + TIE_TOLERANCE) else 0.0
        ratio += past * (ratios[band + 1] - ratios[band])
    return ratio


@kernel
def _visit_moves(odds: np.ndarray, risk: np.ndarray, channel: int, count: int, out: np.ndarray) -> None:
    """(arm, ill, from, to, point) probabilities at one visit, from its (arm, ill, from, to) odds."""
    levels = odds.shape[2]
    for arm in range(2):
        for ill in range(2):
            for source in range(levels):
                for p in range(count):
                    total = 1.0
                    for sink in range(1, levels):
                        total += odds[arm, ill, source, sink] * risk[arm, channel + sink - 1, p]
                    out[arm, ill, source, 0, p] = 1 / total
                    for sink in range(1, levels):
                        chance = odds[arm, ill, source, sink] * risk[arm, channel + sink - 1, p]
                        out[arm, ill, source, sink, p] = chance / total


@kernel
def _redistribute(mass: np.ndarray, first: int, moves: np.ndarray, count: int, scratch: np.ndarray) -> None:
    levels = len(moves)
    for sink in range(levels):
        for p in range(count):
            scratch[sink, p] = 0.0
        for source in range(levels):
            for p in range(count):
                scratch[sink, p] += mass[first + source, p] * moves[source, sink, p]
    for sink in range(levels):
        for p in range(count):
            mass[first + sink, p] = scratch[sink, p]


@kernel
def _solve_block(
    steps: np.ndarray,
    spans: np.ndarray,
    cohort_times: np.ndarray,
    cuts: np.ndarray,
    worlds: np.ndarray,
    factors: np.ndarray,
    rate: np.ndarray,
    ratio: np.ndarray,
    duration: np.ndarray,
    odds: np.ndarray,
    risk: np.ndarray,
    weight: np.ndarray,
    rows: np.ndarray,
    count: int,
    jumps: bool,
    paths: bool,
    mass: np.ndarray,
    out: np.ndarray,
) -> None:
    """Run the steps for one block of points, and add its records to ``out`` (row or 0, record, world, slot)."""
    levels = ratio.shape[3]
    ill_levels = levels + (paths and levels == 2 and len(odds) == 0)
    slots = levels + ill_levels
    by_prevalence = False
    for w in range(len(worlds)):
        by_prevalence |= worlds[w, DRAW] == PREVALENCE
        for state in range(mass.shape[1]):
            for p in range(count):
                mass[w, state, p] = 1.0 if state == 0 else 0.0
    # The confounder's distribution among those alive and free of the intermediate event in each natural world.
    reference = np.zeros((2, levels, _BLOCK))
    reference[:, 0] = 1.0
    keep, known = np.ones((3, 2, 2, levels, _BLOCK)), np.zeros((3, 2, 2))
    marginal, scratch, shares = np.ones((2, _BLOCK)), np.empty((levels + 1, _BLOCK)), np.zeros((2, 2, _BLOCK))
    moves, dead = np.empty((2, 2, levels, levels, _BLOCK)), np.zeros((len(worlds), slots))
    size, own = np.zeros((2, 2)), scratch[levels]
    oldest = newest = 0

    for step in range(len(steps)):
        kind, index = steps[step, KIND], steps[step, INDEX]
        if kind <= TERMINAL_JUMP:
            for arm in range(2):
                for ill in range(1 if kind == INTERMEDIATE_JUMP else 2):
                    column = steps[step, COLUMN + 2 * ill + arm]
                    size[arm, ill] = value = 0.0 if column < 0 else rate[column] * spans[step, WIDTH]
                    if (
                        value > 0
                        and value != known[kind, arm, ill]
                        and not (kind == TERMINAL_JUMP and ill and len(cuts))
                    ):
                        known[kind, arm, ill] = value
                        for level in range(1 if kind == CONFOUNDER_JUMP else levels):
                            scaled = value * ratio[kind, arm, ill, level]
                            _fill_keep(keep[kind, arm, ill, level], risk[arm, kind], scaled, count)
            if by_prevalence and kind != INTERMEDIATE_JUMP:
                _prevalence(mass, levels, ill_levels, count, shares[0])
                _prevalence(mass, levels, ill_levels, count, shares[1])

        if kind == CONFOUNDER_JUMP:
            for arm in range(2):
                if size[arm, 0] > 0:
                    _move(reference[arm, 0], reference[arm, 1], keep[kind, arm, 0, 0], count)
            for w in range(len(worlds)):
                arm = worlds[w, kind]
                if size[arm, 0] == 0:
                    continue
                if worlds[w, DRAW] == PREVALENCE:
                    free, after = size[arm, 0], size[arm, 0] * ratio[kind, arm, 1, 0]
                    _mixed_keep(own, risk[arm, kind], free, after, shares, worlds[w, 1], jumps, count)
                    _move(mass[w, 0], mass[w, 1], own, count)
                    continue
                _move(mass[w, 0], mass[w, 1], keep[kind, arm, 0, 0], count)
                for cohort in range(oldest, newest + 1):
                    first = levels + cohort * ill_levels
                    _move(mass[w, first], mass[w, first + ill_levels - 1], keep[kind, arm, 1, 0], count)

        elif kind == INTERMEDIATE_JUMP:
            newest = index
            for arm in range(2):
                if size[arm, 0] == 0:
                    continue
                for p in range(count):
                    own[p] = marginal[arm, p] = 0.0
                for level in range(levels):
                    for p in range(count):
                        own[p] += reference[arm, level, p]
                        reference[arm, level, p] *= keep[kind, arm, 0, level, p]
                        marginal[arm, p] += reference[arm, level, p]
                for p in range(count):
                    inverse = 1 / (marginal[arm, p] + _TINY)
                    marginal[arm, p], own[p] = min((marginal[arm, p] + _TINY) / (own[p] + _TINY), 1.0), inverse
                for level in range(levels):
                    _scale(reference[arm, level], own, count)
            for w in range(len(worlds)):
                arm = worlds[w, kind]
                if size[arm, 0] == 0 or worlds[w, DRAW] == PREVALENCE:
                    continue
                for level in range(levels):
                    sink = levels + newest * ill_levels + level
                    if worlds[w, DRAW] == MARGINAL:
                        _move(mass[w, level], mass[w, sink], marginal[arm], count)
                    elif factors[w] == 1:
                        _move(mass[w, level], mass[w, sink], keep[kind, arm, 0, level], count)
                    else:
                        _fill_keep(own, risk[arm, kind], factors[w] * size[arm, 0] * ratio[kind, arm, 0, level], count)
                        _move(mass[w, level], mass[w, sink], own, count)

        elif kind == TERMINAL_JUMP:
            start, stop = spans[step, START], spans[step, STOP]
            while oldest < newest and start > (cohort_times[oldest + 1] + cuts[-1]) * (1 + TIE_TOLERANCE):
                for w in range(len(worlds)):  # past the last cut, cohorts no longer differ
                    for state in range(levels + oldest * ill_levels, levels + (oldest + 1) * ill_levels):
                        for p in range(count):
                            mass[w, state + ill_levels, p] += mass[w, state, p]
                oldest += 1
            for arm in range(2):
                for level in range(levels if size[arm, 0] > 0 else 0):
                    _scale(reference[arm, level], keep[kind, arm, 0, level], count)
                for cohort in range(oldest - 1, newest + 1):  # one before the oldest stands for the free states
                    ill = 1 if cohort >= oldest else 0
                    if size[arm, ill] == 0:
                        continue
                    if ill and len(cuts):
                        value = size[arm, 1] * _duration_ratio(duration[arm], cuts, cohort_times[cohort], start, stop)
                        if value != known[kind, arm, 1]:
                            known[kind, arm, 1] = value
                            for level in range(levels):
                                scaled = value * ratio[kind, arm, 1, level]
                                _fill_keep(keep[kind, arm, 1, level], risk[arm, kind], scaled, count)
                    for w in range(len(worlds)):
                        if worlds[w, kind] != arm or worlds[w, DRAW] == PREVALENCE:
                            continue
                        for j in range(ill_levels if ill else levels):
                            state, level = (levels + cohort * ill_levels) * ill + j, min(j, levels - 1)
                            if paths:
                                leaving = _leaving(mass[w, state], keep[kind, arm, ill, level], weight, count)
                                dead[w, levels * ill + j] += leaving
                            _scale(mass[w, state], keep[kind, arm, ill, level], count)
            if by_prevalence:
                _prevalence(mass, levels, ill_levels, count, shares[1])
                for w in range(len(worlds)):
                    arm = worlds[w, kind]
                    for level in range(levels if worlds[w, DRAW] == PREVALENCE else 0):
                        free, after = (
                            size[arm, 0] * ratio[kind, arm, 0, level],
                            size[arm, 1] * ratio[kind, arm, 1, level],
                        )
                        _mixed_keep(own, risk[arm, kind], free, after, shares, worlds[w, 1], jumps, count)
                        _scale(mass[w, level], own, count)

        elif kind == VISIT:
            _visit_moves(odds[index], risk, 3 if index else 2 + levels, count, moves)
            for arm in range(2):
                _redistribute(reference[arm], np.int64(0), moves[arm, 0], count, scratch)
            for w in range(len(worlds)):
                _redistribute(mass[w], np.int64(0), moves[worlds[w, 0], 0], count, scratch)
                for cohort in range(oldest, newest + 1):
                    _redistribute(mass[w], levels + cohort * ill_levels, moves[worlds[w, 0], 1], count, scratch)

        else:
            width = spans[step, WIDTH]
            for w in range(len(worlds)):
                for cohort in range(oldest - 1, newest + 1):
                    ill = 1 if cohort >= oldest else 0
                    for j in range(ill_levels if ill else levels):
                        state = (levels + cohort * ill_levels) * ill + j
                        if len(out) == 1:
                            out[0, index, w, levels * ill + j] += width * _dot(mass[w, state], weight, count)
                        else:
                            for p in range(count):
                                out[rows[p], index, w, levels * ill + j] += width * mass[w, state, p] * weight[p]
                for slot in range(slots if paths else 0):
                    out[0, index, w, slots + slot] += width * dead[w, slot]


@kernel
def solve(
    steps: np.ndarray,
    spans: np.ndarray,
    cohort_times: np.ndarray,
    cuts: np.ndarray,
    worlds: np.ndarray,
    factors: np.ndarray,
    rate: np.ndarray,
    ratio: np.ndarray,
    duration: np.ndarray,
    odds: np.ndarray,
    predictor: np.ndarray,
    row_weight: np.ndarray,
    shift: np.ndarray,
    node_weight: np.ndarray,
    loading: np.ndarray,
    jumps: bool,
    paths: bool,
    out: np.ndarray,
) -> None:
    """Add every draw's weighted occupancies to ``out`` (draw, row or 0, record, world, slot).

    By draw: ``rate`` (column); hazard ratios ``ratio`` (event, arm, ill, level) and ``duration`` (arm, band);
    ``odds`` (visit, arm, ill, from, to); the covariates' log ratios ``predictor`` (arm, channel, row); and the log
    frailty ``shift`` (arm, node), which each channel takes with its ``loading``. Nodes of weight 0 come last.
    """
    levels = ratio.shape[4]
    mass = np.empty((len(worlds), levels + len(cohort_times) * (levels + 1 if paths else levels), _BLOCK))
    risk, weight = np.zeros((2, len(loading), _BLOCK)), np.zeros(_BLOCK)
    rows = np.zeros(_BLOCK, dtype=np.int64)
    for draw in range(len(rate)):
        nodes = 0
        for value in node_weight[draw]:
            nodes += value > 0
        points = row_weight.shape[1] * nodes
        for first in range(0, points, _BLOCK):
            count = min(_BLOCK, -(-(points - first) // _LANES) * _LANES)
            for p in range(count):
                row, node = divmod(min(first + p, points - 1), nodes)
                rows[p] = row
                weight[p] = row_weight[draw, row] * node_weight[draw, node] if first + p < points else 0.0
                for arm in range(2):
                    for channel in range(len(loading)):
                        exponent = predictor[draw, arm, channel, row] + loading[channel] * shift[draw, arm, node]
                        risk[arm, channel, p] = fast_exp(min(exponent, 200.0))
            _solve_block(
                steps, spans, cohort_times, cuts, worlds, factors, rate[draw], ratio[draw], duration[draw],
                odds[draw], risk, weight, rows, count, jumps, paths, mass, out[draw],
            )  # fmt: skip
