"""The identification formula: solve each world, and average over frailty and subjects within each draw.

A few draws, an NPMLE or a tight tolerance are solved at the very times that are asked for. Many draws of a posterior
are solved as a ``DenseOutput``. A flexible model costs much more, so by default it is solved on ``TwoLevels``.
"""

import dataclasses

import numpy as np

from .. import limits
from ..arms import Pair
from ..episodes.grids import Pieces
from ..errors import FitError
from ..hazards import Hazards
from ..tasks import serial_blas
from .averaging.nodes import FrailtyRule
from .averaging.population import Population, distinct_at_centres
from .error_control.accuracy import TOLERANCE, choose_accuracy
from .error_control.dense_output import DenseOutput
from .error_control.two_levels import LEAST_DRAWS, TwoLevels
from .problem import Problem
from .solver.inputs import draws_of
from .worlds import NATURAL

MANY_DRAWS = 32
_TIGHTEST_DENSE = 5e-5
_ROUGH_RECORDS = 200
_BEYOND = 1.001
"""Dense output runs on a little, so that a visit at the last time lies inside it."""


class Solver:
    """Solves one problem at any times, and keeps its last piece of work.

    Dense output reaches at least to the problem's last time, so earlier calls never change what a later one gives.
    """

    def __init__(self, problem: Problem, tolerance: float | None) -> None:
        self.problem = problem
        self.tolerance = tolerance
        self._dense: DenseOutput | TwoLevels | None = None
        self._last: tuple[tuple, np.ndarray] | None = None

    def at(self, times: np.ndarray, integrate: bool) -> np.ndarray:
        """The result in every draw, to within the tolerance (times the time, for an integral)."""
        if self._last is None or self._last[0] != (tuple(times), integrate):
            problem = dataclasses.replace(self.problem, times=times, integrate=integrate)
            with serial_blas():
                self._last = (tuple(times), integrate), _finished(problem, self._solved(problem))
        return self._last[1]

    def _solved(self, problem: Problem) -> np.ndarray:
        grid = problem.hazards.grid
        tolerance = self.tolerance or TOLERANCE
        many = len(problem.hazards) >= MANY_DRAWS and tolerance >= _TIGHTEST_DENSE and problem.times[-1] > 0
        if many and isinstance(grid, Pieces):
            return self._dense_to(problem.times[-1], grid).at(problem.times, problem.integrate)
        return problem.run(choose_accuracy(problem, tolerance), np.arange(len(problem.hazards)))

    def _dense_to(self, last: float, grid: Pieces) -> DenseOutput | TwoLevels:
        usual = self.problem.times[-1]
        horizon = _BEYOND * (usual if last <= usual else max(last, grid.edges[-1]))
        if self._dense is None or self._dense.problem.times[-1] != horizon:
            problem = dataclasses.replace(self.problem, times=np.array([horizon]))
            quick = TwoLevels.of(problem) if self.tolerance is None and _repays_two_levels(problem) else None
            self._dense = quick or DenseOutput(problem, self.tolerance)
        return self._dense


def _repays_two_levels(problem: Problem) -> bool:
    """Whether the model is costly, and its draws are many but fit in memory. A ``SemiMarkov`` needs fine steps."""
    structure = problem.hazards.structure
    most = limits.CELLS // (_ROUGH_RECORDS * problem.curves * problem.slots)
    is_costly = bool(structure.flexibility.kinds) and not structure.semi_markov
    return is_costly and LEAST_DRAWS <= len(problem.hazards) <= most


def solve(problem: Problem, tolerance: float | None = None) -> np.ndarray:
    """The problem's result at its own times."""
    return Solver(problem, tolerance).at(problem.times, problem.integrate)


def solve_densely(problem: Problem, tolerance: float) -> np.ndarray:
    """The same through dense output, which is much quicker for many rows and cuts, however few the draws."""
    with serial_blas():
        dense = DenseOutput(dataclasses.replace(problem, times=_BEYOND * problem.times[-1:]), tolerance)
        return _finished(problem, dense.at(problem.times, problem.integrate))


def _finished(problem: Problem, result: np.ndarray) -> np.ndarray:
    if not np.isfinite(result).all():
        raise FitError("The curves are not finite in some draws: the hazards are too extreme to integrate.")
    if problem.paths:
        return result
    # Extrapolation and signed weights can step outside what a curve can do, by less than the tolerance.
    top = problem.times if problem.integrate else np.ones(len(problem.times))
    before = 0.0
    for values, most in zip(np.swapaxes(result, 0, 1), top, strict=True):
        values[values < 1e-12 * most] = 0.0
        before = np.clip(values, before, most, out=values)
    return result


def survival_to_entry(hazards: Hazards) -> np.ndarray:
    """Each subject's chance of being alive at their entry, in their own arm, under one draw."""
    records = hazards.structure.records
    chance = np.ones(len(records))
    entry = records.observed_from
    is_late = entry > 0
    times = np.unique(np.r_[0.0, np.quantile(entry[is_late], np.linspace(0, 1, 64)), np.linspace(0, entry.max(), 32)])
    for pair in {Pair.holding(arm, records.arm_count) for arm in records.arm[is_late].tolist()}:
        late = np.flatnonzero(is_late & np.isin(records.arm, pair))
        for members in np.split(late, range(5000, len(late), 5000)):
            alive = _alive(hazards.of_pair(pair), members, times)[np.arange(len(members)), :, records.arm[members] % 2]
            upper = np.searchsorted(times, entry[members]).clip(1, len(times) - 1)
            share = (entry[members] - times[upper - 1]) / np.diff(times)[upper - 1]
            before, after = (alive[np.arange(len(members)), place] for place in (upper - 1, upper))
            chance[members] = (1 - share) * before + share * after
    return chance


def _alive(hazards: Hazards, subjects: np.ndarray, times: np.ndarray) -> np.ndarray:
    """(subject, time, arm) chances under one draw of a pair's hazards."""
    rows, centre, place = distinct_at_centres(hazards.structure.covariates[subjects], hazards.centre_of(subjects))
    problem = Problem(hazards, Population(rows, centre, np.ones(len(rows))), NATURAL, times)
    inputs = draws_of(hazards, FrailtyRule(2.0), hazards.predictors(rows, centre), np.ones((1, 1, len(rows))))
    runs = [share * problem.occupancy(schedule, inputs, by_row=True) for share, schedule in problem.schedules(8.0)]
    return np.sum(runs, axis=(0, 1, -3, -1))[place]
