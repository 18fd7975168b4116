"""Solving many draws once, on time steps of the solver's own, from which any times are then read.

That is dense output, with Richardson extrapolation: see Hairer, Nørsett and Wanner, "Solving Ordinary Differential
Equations I". Fine steps and many points are each needed, but not together. So a few points take the fine steps, and
what the others add, which is small and smooth, is found on rough steps: see Griebel, Schneider and Zenger (1992),
"A combination technique for the solution of sparse grid problems".
"""

import dataclasses
import functools
import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..averaging.nodes import common_nodes
from ..averaging.point_quadrature import MOST_PAIRS
from ..averaging.population import Batch
from ..problem import Accuracy, Problem
from ..solver.layout import Schedule, SolverInputs
from ..solver.readout import RecordTimes, interpolate, read
from ..solver.schedule import knots_of, node_schedule, slice_counts
from .accuracy import SAFETY, TOLERANCE, choose_nodes, choose_rows, warn_if_missed

PRECISION = np.float32
"""Its rounding errors come to about 1e-6."""
_SIZES = (64, 128, 192, 256, 320, 384, 448, 576)
_STEP_SAFETY = 2
"""The error of the time steps varies little between draws, so it needs less margin than the others."""
_MOST_ROUNDS = 16
_MOST_ADDED = 1000
_MOST_ADDED_ONSETS = 300
"""How many slices may be added. Where each is an onset, the work grows with their square."""
_MOST_GAIN = 27
"""By how much one round tries to shrink a span's error, which falls with the cube of its slices' width."""
TOWARDS_ZERO = np.array([1 / 9, 1 / 3])
"""Where the first span is cut, if that is not enough."""
SMOOTH_MERGING = 0.3
_HARDLY_MERGING = 1e-9
_MOST_KEPT = 30_000_000


@dataclass(frozen=True, eq=False)
class Extrapolation:
    """A schedule with its slices in one part and in two, whose errors cancel by Richardson's extrapolation."""

    coarse: Schedule
    fine: Schedule
    nodes: RecordTimes
    onto_coarse: sparse.csr_array
    onto_fine: sparse.csr_array

    @classmethod
    def of(cls, problem: Problem, knots: np.ndarray, counts: np.ndarray, merging: float) -> "Extrapolation":
        coarse, few = node_schedule(problem.typical, knots, counts, merging)
        fine, nodes = node_schedule(problem.typical, knots, 2 * counts, merging / 2)
        return cls(coarse, fine, nodes, nodes.onto(few), few.onto(nodes))

    def run(self, problem: Problem, inputs: SolverInputs) -> np.ndarray:
        fine = problem.tallied(self.fine, inputs, PRECISION)
        difference = interpolate(self.onto_coarse, fine) - problem.tallied(self.coarse, inputs, PRECISION)
        return fine + interpolate(self.onto_fine, difference) / 3


class DenseOutput:
    """A problem's solution up to its last time, to within a tolerance or the default one. Making one runs the pilot."""

    def __init__(self, problem: Problem, tolerance: float | None) -> None:
        self.problem = problem
        self.tolerance = tolerance or TOLERANCE
        self.knots = knots_of(problem.typical, problem.times)
        self._make_rough(self._counts(1.0))
        rows = choose_rows(problem, Accuracy(resolution=0.6, bunched=True), tolerance, self._roughly)
        every_pair = choose_nodes(problem, Accuracy(rows=rows, bunched=True), self.tolerance, self._roughly)
        self.steps, counts = self._choose_steps(next(self._fewer(every_pair), every_pair))
        self._make_rough(np.maximum(-(-counts // 2), self._counts(1.0)))
        self.accuracy = self._choose_points(every_pair)
        self.few_points = self.choose_few_points()

    def at(self, times: np.ndarray, integrate: bool) -> np.ndarray:
        """The result in every draw. The records are kept for the next call, unless they are too many."""
        problem = self.problem
        reader = self.steps.nodes.reader(times, integrate)
        if len(problem.hazards) * reader.shape[1] * problem.curves * problem.slots <= _MOST_KEPT:
            return problem.as_risks(read(reader, self._records), times, integrate)
        return problem.as_risks(self._run(self.steps, self.few_points, self._all, reader), times, integrate)

    @property
    def _all(self) -> np.ndarray:
        return np.arange(len(self.problem.hazards))

    @functools.cached_property
    def _records(self) -> np.ndarray:
        return self._run(self.steps, self.few_points, self._all)

    def _run(
        self,
        steps: Extrapolation,
        few_points: Accuracy,
        draws: np.ndarray,
        reader: np.ndarray | None = None,
        alone: bool = False,
    ) -> np.ndarray:
        """A few points on these steps and, unless it stands ``alone``, what the other points add."""
        problem = self.problem
        spread = self.rough_nodes.onto(steps.nodes)

        def run_batch(batch: Batch) -> np.ndarray:
            few = problem.inputs(batch, few_points)
            values = steps.run(problem, few)
            if not alone and few_points != self.accuracy:
                many = problem.inputs(batch, self.accuracy)
                values += interpolate(
                    spread, problem.tallied(self.rough, many, PRECISION) - problem.tallied(self.rough, few, PRECISION)
                )
            return values if reader is None else read(reader, values)

        return problem.in_batches(run_batch, draws, len(steps.nodes.time))

    def _roughly(self, accuracy: Accuracy, draws: np.ndarray) -> np.ndarray:
        problem = self.problem

        def run_batch(batch: Batch) -> np.ndarray:
            return problem.tallied(self.rough, problem.inputs(batch, accuracy), PRECISION)

        return problem.in_batches(run_batch, draws, len(self.rough_nodes.time))

    def _fewer(self, accuracy: Accuracy) -> Iterator[Accuracy]:
        """Cheaper sets of points than an accuracy's, from the smallest up."""
        problem = self.problem
        rows = accuracy.rows or len(problem.population.rows)
        nodes = len(common_nodes(problem.hazards.select(problem.pilot), accuracy.rule)[0])
        for size in (size for size in _SIZES if size < 0.7 * problem.point_count(accuracy)):
            if problem.shares_rows and rows * nodes <= MOST_PAIRS:
                yield dataclasses.replace(accuracy, points=problem.point_quadrature(accuracy).grow(size))
            else:
                thinner = Accuracy(resolution=0.6 * accuracy.resolution, rows=1, bunched=True)
                wanted = max(round(size / problem.point_count(thinner)), 4)
                yield dataclasses.replace(thinner, rows=problem.row_quadrature.grow(wanted))

    @property
    def _merging(self) -> float:
        """That of the fewest steps. Onsets cannot be merged across the large jumps that a ``SemiMarkov`` may have."""
        return _HARDLY_MERGING if self.problem.hazards.structure.semi_markov else SMOOTH_MERGING

    def _make_rough(self, counts: np.ndarray) -> None:
        self.rough, self.rough_nodes = node_schedule(self.problem.typical, self.knots, counts, 2 * self._merging)

    def _counts(self, density: float) -> np.ndarray:
        return slice_counts(self.problem.typical, self.knots, density)

    def _choose_steps(self, few: Accuracy) -> tuple[Extrapolation, np.ndarray]:
        """Add slices where errors arise, until halving every slice changes little, or more would cost too much."""
        target = self.tolerance / _STEP_SAFETY
        counts = self._counts(2.0)
        most = counts.sum() + (_MOST_ADDED_ONSETS if len(self.problem.moves.cuts) else _MOST_ADDED)
        for later_rounds in reversed(range(_MOST_ROUNDS)):
            steps, errors, times = self._try_steps(counts, few)
            if not (error := np.abs(errors).max()) > target or not later_rounds:
                break
            knots, finer = _refined(self.knots, counts, _arisen(errors, times, self.knots), target)
            if finer.sum() > most:
                break
            self.knots, counts = knots, finer
        warn_if_missed(error, self.tolerance)
        return steps, counts

    def _try_steps(self, counts: np.ndarray, few: Accuracy) -> tuple[Extrapolation, np.ndarray, np.ndarray]:
        """Steps of so many slices, the pilot's errors on them, and the times of those, between the records too."""
        merging = self._merging * self._counts(1.0).sum() / counts.sum()
        current, finer = (
            Extrapolation.of(self.problem, self.knots, parts * counts, merging / parts) for parts in (1, 2)
        )
        times = finer.nodes.time
        first, second = (
            self._run(steps, few, self.problem.pilot, steps.nodes.reader(times, False), alone=True)
            for steps in (current, finer)
        )
        return current, first - second, times

    def _choose_points(self, every_pair: Accuracy) -> Accuracy:
        exact = self._roughly(every_pair, self.problem.pilot)
        for fewer in (candidate for candidate in self._fewer(every_pair) if candidate.points):
            if np.abs(self._roughly(fewer, self.problem.pilot) - exact).max() <= self.tolerance / (2 * SAFETY):
                return fewer
        return every_pair

    def choose_few_points(self) -> Accuracy:
        run = functools.cache(lambda few_points: self._run(self.steps, few_points, self.problem.pilot))
        for few_points in self._fewer(self.accuracy):
            if np.abs(run(few_points) - run(self.accuracy)).max() <= self.tolerance / SAFETY:
                return few_points
        return self.accuracy


def _refined(knots: np.ndarray, counts: np.ndarray, arisen: np.ndarray, target: float) -> tuple[np.ndarray, np.ndarray]:
    """The knots and the counts of slices to try next."""
    allowed = min(0.7 * target, 0.3 * arisen.max())
    if arisen[0] > _MOST_GAIN * allowed:  # the frailest leave at once, too fast for even slices to follow
        return np.insert(knots, 1, knots[1] * TOWARDS_ZERO), np.r_[[counts[0]] * len(TOWARDS_ZERO), counts]
    return knots, np.ceil(counts * np.clip(arisen / allowed, 1, _MOST_GAIN) ** (1 / 3)).astype(np.int64)


def _arisen(error: np.ndarray, times: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """For each span between knots, the most that a (draw, time, ...) error moves from its value at the start."""
    bounds = np.searchsorted(times, knots)
    return np.array([np.abs(error[:, a : b + 1] - error[:, a, None]).max() for a, b in itertools.pairwise(bounds)])
