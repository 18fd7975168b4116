"""Choosing the time steps, the frailty nodes and the rows: each is refined until a pilot no longer changes."""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np

from ...episodes.grids import Jumps
from ...errors import FitWarning, warn
from ..problem import Accuracy, Problem

TOLERANCE = 2e-4
"""The default."""
SAFETY = 4
"""How many times smaller than the tolerance each error must be in the pilot. The rows' quadrature sets its own."""
_ALWAYS_AFFORDABLE = 3e7
"""Rows x steps x draws below which compressing the rows is not worth its check."""
_MOST_REFINEMENTS = 6
_OF_MONTE_CARLO_ERROR = 0.7
"""The share of it that the rows' error may be. The rest is a margin for a pilot that overstates the spread."""

type Pilot = Callable[[Accuracy, np.ndarray], np.ndarray]
"""The result of some draws at an accuracy, on a schedule of its own choosing."""


def choose_accuracy(problem: Problem, tolerance: float) -> Accuracy:
    """The cheapest settings whose pilot results match those of finer settings."""
    unit = np.maximum(problem.times, 1e-300)[:, None, None] if problem.integrate else 1.0

    def pilot(accuracy: Accuracy, draws: np.ndarray, rough: bool = True) -> np.ndarray:
        return problem.run(accuracy, draws, rough=rough) / unit

    work = len(problem.population.rows) * len(problem.hazards) * len(problem.schedules(None)[0][1].kind)
    rows = None if work < _ALWAYS_AFFORDABLE else choose_rows(problem, Accuracy(), tolerance, pilot)
    accuracy = choose_nodes(problem, Accuracy(rows=rows), tolerance, pilot)
    if isinstance(problem.hazards.grid, Jumps):
        return accuracy
    return _refined(accuracy, "density", 2, tolerance, lambda trial: pilot(trial, problem.pilot, rough=False))


def choose_nodes(problem: Problem, accuracy: Accuracy, tolerance: float, pilot: Pilot) -> Accuracy:
    """The same accuracy with enough frailty nodes."""
    if problem.hazards.frailty.family == "two_point" or not problem.hazards.frailty_scale.any():
        return accuracy
    run = functools.cache(lambda trial: pilot(trial, problem.pilot))
    enough = _refined(accuracy, "resolution", 1.6, tolerance, run)
    if accuracy.bunched and enough != accuracy:
        between = dataclasses.replace(enough, resolution=0.8 * enough.resolution)
        if np.abs(run(between) - run(_finer(enough, "resolution", 1.6))).max() <= tolerance / SAFETY:
            return between
    return enough


def _finer(accuracy: Accuracy, name: str, growth: float) -> Accuracy:
    return dataclasses.replace(accuracy, **{name: getattr(accuracy, name) * growth})


def _refined(
    accuracy: Accuracy, name: str, growth: float, tolerance: float, run: Callable[[Accuracy], np.ndarray]
) -> Accuracy:
    run = functools.cache(run)
    for _ in range(_MOST_REFINEMENTS):
        finer = _finer(accuracy, name, growth)
        if (error := np.abs(run(accuracy) - run(finer)).max()) <= tolerance / SAFETY:
            return accuracy
        accuracy = finer
    warn_if_missed(error, tolerance)
    return accuracy


def warn_if_missed(error: float, tolerance: float) -> None:
    if error > tolerance:
        warn(f"The curves could be computed only to about {error:.1g}, not to {tolerance:g}.", FitWarning)


def choose_rows(problem: Problem, accuracy: Accuracy, tolerance: float | None, pilot: Pilot) -> int | None:
    """The fewest rows that match all rows or, in a large population, three times as many.

    With no ``tolerance``, rows that are picked in each draw may also err by less than the Monte Carlo error.
    """
    rows = len(problem.population.rows)
    if rows <= 24:
        return None
    allowed = (tolerance or TOLERANCE) / problem.row_quadrature.safety

    @functools.cache
    def run(size: int | None, count: int | None) -> np.ndarray:
        return pilot(dataclasses.replace(accuracy, rows=size), problem.pilot[:count])

    against_all = rows * len(problem.pilot) <= max(100 * len(problem.hazards), 1)
    size = 16
    while size < 0.7 * rows:
        have = problem.row_quadrature.grow(size)
        more = None if against_all else problem.row_quadrature.grow(3 * size)
        count = None
        if more is not None and more < 1.5 * have:  # no more rows are of use: check against all, in two draws
            more = None
            count = 2
        error = run(have, count) - run(more, count)
        if np.abs(error).max() <= allowed:
            return have
        may_hide = tolerance is None and count is None and not problem.shares_rows
        if may_hide and _is_lost_in_noise(error, run(more, count), len(problem.hazards), allowed):
            return have
        if have < size:
            break
        size = int(size * 1.3)
    return None


def _is_lost_in_noise(error: np.ndarray, values: np.ndarray, draws: int, allowed: float) -> bool:
    """Whether a pilot's (draw, time, curve, slot) errors would move no mean of so many draws by its Monte Carlo error.

    That holds even if they were all bias. It is asked of each curve, and of the difference between any two.
    """
    error, values = (with_differences(array) for array in (error, values))
    monte_carlo_error = values.std(axis=0) / np.sqrt(draws)
    hidden = np.sqrt((error**2).mean(axis=0)) <= _OF_MONTE_CARLO_ERROR * monte_carlo_error
    return bool((hidden | (np.abs(error).max(axis=0) <= 2 * allowed)).all())


def with_differences(curves: np.ndarray) -> np.ndarray:
    """(draw, time, curve, slot) values, followed by the difference between every two curves."""
    first, second = np.triu_indices(curves.shape[2], 1)
    return np.concatenate([curves, curves[:, :, first] - curves[:, :, second]], axis=2)
