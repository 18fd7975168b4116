"""The identification formula: solve each world, and average over frailty and subjects within each draw.

Three things are approximate: the time steps, the frailty nodes, and the rows that stand in for a large
population. Each is refined until a further refinement leaves a sample of the draws unchanged.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .. import limits
from ..episodes.grids import Jumps
from ..errors import FitError, FitWarning, OptionError, warn
from ..hazards import Hazards
from ..tasks import on_threads, serial_blas
from . import solver
from .inputs import draws_of, moves_of, worlds_of
from .layout import Draws, Moves, Run, Schedule, empty_block
from .population import Population, distinct_at_centres
from .schedule import jump_schedule, split_schedule
from .skeletons import SharedSkeleton, SkeletonByDraw
from .worlds import NATURAL, World

TOLERANCE = 2e-4
_PILOT_DRAWS = 16
_SAFETY = 4
"""How many times smaller than the tolerance each error must be in the pilot. A skeleton has a margin of its own."""
_ALWAYS_AFFORDABLE = 3e7
"""Rows x steps x draws below which compressing the rows is not worth its check."""


@dataclass(frozen=True)
class Accuracy:
    """Time steps for each unit of hazard, the multiple of frailty nodes, and the rows used (None for all)."""

    density: float = 4.0
    resolution: float = 1.0
    rows: int | None = None


@dataclass(frozen=True, eq=False)
class Problem:
    """What to solve. With ``integrate``, results are integrals from 0 to each time.

    A result is (draw, time, world, slot). Without ``paths`` the one slot is the probability of death. With
    ``paths`` the slots are the living states, then the deaths from each, in the order of the graph's paths.
    """

    hazards: Hazards
    population: Population
    worlds: Sequence[World]
    times: np.ndarray
    integrate: bool = False
    paths: bool = False
    draw_numbers: np.ndarray | None = None

    def __post_init__(self) -> None:
        cells = len(self.hazards) * len(self.times) * len(self.worlds) * (self.slots if self.paths else 2)
        if cells > limits.CELLS:
            raise OptionError(
                f"{len(self.hazards):,} draws at {len(self.times):,} times make {cells:,} numbers; the limit is "
                f"{limits.CELLS:,}. Ask for fewer times, or set draws."
            )

    @functools.cached_property
    def moves(self) -> Moves:
        return moves_of(self.hazards.structure, self.paths)

    @property
    def slots(self) -> int:
        return len(self.moves.level) * (1 + self.paths)

    @functools.cached_property
    def skeleton(self) -> SharedSkeleton | SkeletonByDraw:
        if self.population.centre is None:
            return SharedSkeleton(self.population, self.hazards.select(self.pilot))
        return SkeletonByDraw(self.population)

    @functools.cached_property
    def pilot(self) -> np.ndarray:
        """Draws spread over the sample, and those with the largest frailty scales, coefficients and centre effects."""
        hazards = self.hazards
        spread = np.linspace(0, len(hazards) - 1, _PILOT_DRAWS - 3).astype(int)
        strongest = (hazards.coefficient**2).sum(axis=(1, 2)).argmax()
        furthest = [] if hazards.centre_effect is None else [np.abs(hazards.centre_effect).max(axis=(1, 2)).argmax()]
        return np.unique([*spread, *hazards.frailty_scale.argmax(axis=0), strongest, *furthest])

    def schedules(self, density: float | None) -> list[tuple[float, Schedule]]:
        """Schedules and the weights that combine their results. No ``density`` gives one rough schedule."""
        hazards = self.hazards
        if isinstance(hazards.grid, Jumps):
            return [(1.0, jump_schedule(hazards.structure, hazards.grid, self.times, self.integrate))]
        typical = dataclasses.replace(hazards.mean(), rate=np.median(hazards.rate[self.pilot], axis=0)[None])
        if density is None:
            return [(1.0, split_schedule(typical, self.times, self.integrate, 1.0, False))]
        pair = (split_schedule(typical, self.times, self.integrate, density, halved) for halved in (False, True))
        return list(zip((-1 / 3, 4 / 3), pair, strict=True))  # Richardson extrapolation

    def run(self, accuracy: Accuracy, draws: np.ndarray, *, rough: bool = False) -> np.ndarray:
        """The result for some draws, at one accuracy."""
        schedules = self.schedules(None if rough else accuracy.density)
        per_draw = max(len(self.population.rows), len(self.times) * len(self.worlds) * self.slots)
        size = int(np.clip(min(len(draws) // 16, 4_000_000 // per_draw), 1, 64))
        chunks = np.split(draws, range(size, len(draws), size))
        return np.concatenate(on_threads(lambda chunk: self._run_chunk(schedules, accuracy, chunk), chunks))

    def _run_chunk(self, schedules: list[tuple[float, Schedule]], accuracy: Accuracy, draws: np.ndarray) -> np.ndarray:
        population = self.population
        hazards = self.hazards.select(draws)
        weights = population.weights(draws if self.draw_numbers is None else self.draw_numbers[draws])
        if accuracy.rows is None:
            predictors = hazards.predictors(population.rows, population.centre)
        else:
            predictors, weights = self.skeleton.stand_ins(hazards, weights, accuracy.rows)
        result = self.occupancy(schedules, draws_of(hazards, accuracy.resolution, predictors, weights))[:, 0]
        if self.integrate:
            result = result.cumsum(axis=1)
        total = self.times[:, None, None] if self.integrate else 1.0
        return result if self.paths else total - result.sum(axis=-1, keepdims=True)

    def occupancy(self, schedules: list[tuple[float, Schedule]], draws: Draws, *, by_row: bool = False) -> np.ndarray:
        """(draw, row or 0, time, world, slot) from the solver."""
        inputs = (self.moves, worlds_of(self.worlds), draws)
        count, rows = draws.row_weight.shape
        shape = (count, rows if by_row else 1, len(self.times), len(self.worlds), self.slots)
        total = np.zeros(shape)
        for share, schedule in schedules:
            out = np.zeros(shape)
            solver.solve(Run(schedule, *inputs, empty_block(schedule, *inputs)), out)
            total += share * out
        return total


def solve(problem: Problem, tolerance: float = TOLERANCE) -> np.ndarray:
    """The problem's result in every draw, to within ``tolerance`` (times the time, for an integral)."""
    with serial_blas():
        result = problem.run(choose_accuracy(problem, tolerance), np.arange(len(problem.hazards)))
    if not np.isfinite(result).all():
        raise FitError("The curves are not finite in some draws: the hazards are too extreme to integrate.")
    if problem.paths:
        return result
    # Extrapolation and signed weights can step outside what a curve can do, by less than the tolerance.
    top = problem.times[:, None, None] if problem.integrate else 1.0
    return np.maximum.accumulate(np.clip(np.where(np.abs(result) < 1e-14, 0.0, result), 0.0, top), axis=1)


def choose_accuracy(problem: Problem, tolerance: float) -> Accuracy:
    """The cheapest settings whose pilot results match those of finer settings."""
    target = tolerance / _SAFETY
    unit = np.maximum(problem.times, 1e-300)[:, None, None] if problem.integrate else 1.0

    @functools.cache
    def pilot(accuracy: Accuracy, rough: bool, count: int | None = None) -> np.ndarray:
        return problem.run(accuracy, problem.pilot[:count], rough=rough) / unit

    def refine(accuracy: Accuracy, name: str, growth: float, rough: bool, most: int) -> Accuracy:
        for _ in range(most):
            finer = dataclasses.replace(accuracy, **{name: getattr(accuracy, name) * growth})
            if (error := np.abs(pilot(accuracy, rough) - pilot(finer, rough)).max()) <= target:
                return accuracy
            accuracy = finer
        if error > tolerance:
            warn(f"The curves could be computed only to about {error:.1g}, not to {tolerance:g}.", FitWarning)
        return accuracy

    accuracy = Accuracy(rows=_choose_rows(problem, tolerance, pilot))
    if problem.hazards.frailty.family != "two_point" and problem.hazards.frailty_scale.any():
        accuracy = refine(accuracy, "resolution", 1.6, True, 6)
    if not isinstance(problem.hazards.grid, Jumps):
        accuracy = refine(accuracy, "density", 2, False, 6)
    return accuracy


def _choose_rows(problem: Problem, tolerance: float, pilot: Callable[..., np.ndarray]) -> int | None:
    """The fewest rows that match all rows or, in a large population, three times as many."""
    rows = len(problem.population.rows)
    draws = len(problem.hazards)
    if rows <= 24 or rows * draws * len(problem.schedules(None)[0][1].kind) < _ALWAYS_AFFORDABLE:
        return None
    target = tolerance / problem.skeleton.safety
    against_all = rows * len(problem.pilot) <= max(100 * draws, 1)
    size = 16
    while size < 0.7 * rows:
        have = problem.skeleton.grow(size)
        more = None if against_all else problem.skeleton.grow(3 * size)
        count = None
        if more is not None and more < 1.5 * have:  # no more rows are of use: check against all, in two draws
            more = None
            count = 2
        if np.abs(pilot(Accuracy(rows=have), True, count) - pilot(Accuracy(rows=more), True, count)).max() <= target:
            return have
        if have < size:
            break
        size = int(size * 1.3)
    return None


def survival_to_entry(hazards: Hazards) -> np.ndarray:
    """Each subject's chance of being alive at their entry, in their own arm, under one draw."""
    structure = hazards.structure
    records = structure.records
    chance = np.ones(len(structure.records))
    entry = records.observed_from
    late = np.flatnonzero(entry > 0)
    times = np.unique(np.r_[0.0, np.quantile(entry[late], np.linspace(0, 1, 64)), np.linspace(0, entry.max(), 32)])
    for members in np.split(late, range(5000, len(late), 5000)):
        rows, centre, place = distinct_at_centres(structure.covariates[members], hazards.centre_of(members))
        problem = Problem(hazards, Population(rows, centre, np.ones(len(rows))), NATURAL, times)
        inputs = draws_of(hazards, 2.0, hazards.predictors(rows, centre), np.ones((1, len(rows))))
        alive = problem.occupancy(problem.schedules(8.0), inputs, by_row=True)[0].sum(axis=-1)
        upper = np.searchsorted(times, entry[members]).clip(1, len(times) - 1)
        share = (entry[members] - times[upper - 1]) / np.diff(times)[upper - 1]
        arm = records.arm[members]
        chance[members] = (1 - share) * alive[place, upper - 1, arm] + share * alive[place, upper, arm]
    return chance
