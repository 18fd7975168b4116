"""Solving every draw roughly, and a few of them well, to learn what the rough solution lacks.

Most of a rough solution's error is the same in every draw. Its mean is found from a few draws and added to all, which
leaves noise that is small beside the posterior's spread. This is multilevel Monte Carlo with two levels. The
errors of the steps, the rows and the nodes are found apart, and add up.
"""

import dataclasses
import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..averaging.population import Batch
from ..problem import Accuracy, Problem
from ..solver.layout import Schedule
from ..solver.readout import RecordTimes, interpolate, read
from ..solver.schedule import knots_of, node_schedule, slice_counts
from .accuracy import SAFETY, TOLERANCE, with_differences
from .dense_output import PRECISION, SMOOTH_MERGING, TOWARDS_ZERO, Extrapolation

LEAST_DRAWS = 200
_TRIAL_DRAWS = 16
_MOST_ROUNDS = 7
_ROUGHEST = Accuracy(density=1.0, resolution=0.6, rows=20, bunched=True, rough=True)
_OF_MONTE_CARLO_ERROR = 0.7
"""The share of it that the error of a mean correction may be."""


@dataclass(frozen=True, eq=False)
class _Rough:
    """A rough solution, and what it lacks. All are (draw, record, world, slot), on the records of the fine steps."""

    problem: Problem
    accuracy: Accuracy

    @functools.cached_property
    def _slices(self) -> tuple[np.ndarray, np.ndarray]:
        typical = self.problem.typical
        knots = knots_of(typical, self.problem.times)
        knots = np.insert(knots, 1, knots[1] * TOWARDS_ZERO)
        return knots, round(self.accuracy.density) * slice_counts(typical, knots, 1.0)

    @functools.cached_property
    def steps(self) -> tuple[Schedule, RecordTimes]:
        return node_schedule(self.problem.typical, *self._slices, 2 * SMOOTH_MERGING / self.accuracy.density)

    @functools.cached_property
    def fine_steps(self) -> Extrapolation:
        knots, counts = self._slices
        return Extrapolation.of(self.problem, knots, 2 * counts, SMOOTH_MERGING / self.accuracy.density)

    def solved(self, draws: np.ndarray, **finer: float) -> np.ndarray:
        """On the rough steps' own records."""
        problem = self.problem
        schedule, nodes = self.steps
        accuracy = _possible(problem, dataclasses.replace(self.accuracy, **finer))  # type: ignore[arg-type]

        def run_batch(batch: Batch) -> np.ndarray:
            return problem.tallied(schedule, problem.inputs(batch, accuracy), PRECISION)

        return problem.in_batches(run_batch, draws, len(nodes.time))

    def spread(self, values: np.ndarray) -> np.ndarray:
        return interpolate(self.steps[1].onto(self.fine_steps.nodes), values)

    def on_fine_steps(self, draws: np.ndarray) -> np.ndarray:
        problem = self.problem
        steps = self.fine_steps
        accuracy = _possible(problem, self.accuracy)
        return problem.in_batches(
            lambda batch: steps.run(problem, problem.inputs(batch, accuracy)), draws, len(steps.nodes.time)
        )

    def with_more_rows(self, draws: np.ndarray) -> np.ndarray:
        return self.spread(self.solved(draws, rows=3 * (self.accuracy.rows or 0)))

    def with_more_nodes(self, draws: np.ndarray) -> np.ndarray:
        return self.spread(self.solved(draws, resolution=2.2 * self.accuracy.resolution))


def _possible(problem: Problem, accuracy: Accuracy) -> Accuracy:
    """With as many of its rows as there are to pick, or with all the rows if those are hardly more."""
    assert accuracy.rows is not None
    is_worth_it = accuracy.rows < 0.7 * len(problem.population.rows)
    return dataclasses.replace(
        accuracy, rows=problem.row_quadrature.grow(round(accuracy.rows)) if is_worth_it else None
    )


class _ErrorSource(NamedTuple):
    """A source of error: a ``better`` solution, the ``noise`` allowed in posterior SDs, and a setting's ``growth``."""

    better: Callable[[_Rough, np.ndarray], np.ndarray]
    noise: float
    growth: float


_SOURCES = {
    "density": _ErrorSource(_Rough.on_fine_steps, 0.05, 2),
    "resolution": _ErrorSource(_Rough.with_more_nodes, 0.05, 1.3),
    "rows": _ErrorSource(_Rough.with_more_rows, 0.15, 1.5),
}
"""By the field of ``Accuracy`` that lessens each. Noise of 0.15 SDs widens an interval by 1%. That of the steps and
the nodes moves with the curves, and so must be smaller."""


class TwoLevels:
    """A problem's solution up to its last time. ``noise`` is that of each source of error, in posterior SDs."""

    def __init__(self, rough: _Rough, noise: dict[str, float]) -> None:
        self.problem = rough.problem
        self.rough = rough
        self.noise = noise

    @classmethod
    def of(cls, problem: Problem) -> "TwoLevels | None":
        """The roughest solution whose noise is small enough, or None if a few rounds find none."""
        draws = _spread_over(problem, _TRIAL_DRAWS)
        accuracy = _ROUGHEST
        noise = dict.fromkeys(_SOURCES, np.inf)
        noisy = list(_SOURCES)
        for _ in range(_MOST_ROUNDS):
            rough = _Rough(problem, accuracy)
            values = rough.spread(rough.solved(draws))
            noise |= {name: _noise(_SOURCES[name], rough, draws, values) for name in noisy}
            if not (noisy := [name for name in noisy if not noise[name] <= _SOURCES[name].noise]):
                return cls(rough, noise)
            accuracy = dataclasses.replace(
                accuracy, **{name: getattr(accuracy, name) * _SOURCES[name].growth for name in noisy}
            )
        return None

    @functools.cached_property
    def _records(self) -> np.ndarray:
        return self.rough.solved(np.arange(len(self.problem.hazards)))

    @functools.cached_property
    def _correction(self) -> np.ndarray:
        """The mean of what the rough solution lacks, as one draw. A noisier source takes more draws."""
        parts = []
        for name, source in _SOURCES.items():
            needed = len(self.problem.hazards) * (self.noise[name] / _OF_MONTE_CARLO_ERROR) ** 2
            draws = _spread_over(self.problem, max(int(needed), _TRIAL_DRAWS))
            lacking = source.better(self.rough, draws) - self.rough.spread(self._records[draws])
            parts.append(lacking.mean(axis=0, keepdims=True))
        return np.sum(parts, axis=0)

    def at(self, times: np.ndarray, integrate: bool) -> np.ndarray:
        """The result in every draw."""
        fine = self.rough.fine_steps.nodes
        reader = fine.reader(times, integrate)
        values = read(reader @ self.rough.steps[1].onto(fine), self._records) + read(reader, self._correction)
        return self.problem.as_risks(values, times, integrate)


def _spread_over(problem: Problem, count: int) -> np.ndarray:
    return np.linspace(0, len(problem.hazards) - 1, count).astype(int)


def _noise(source: _ErrorSource, rough: _Rough, draws: np.ndarray, values: np.ndarray) -> float:
    """In posterior SDs: the root mean square over time, for the worst curve or difference between two curves.

    Noise that is far below the usual tolerance counts as little, however narrow the posterior is.
    """
    errors = with_differences(source.better(rough, draws) - values)
    spread = np.maximum(with_differences(values).std(axis=0), TOLERANCE / SAFETY / source.noise)
    return float(np.sqrt((errors.var(axis=0) / spread**2).mean(axis=0)).max())
