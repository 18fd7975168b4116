"""Resampling subjects within arms."""

import functools
from dataclasses import dataclass

import numpy as np

from ..errors import FitError
from ..tasks import Failure, Workers, run_tasks, task_rng
from .estimation import Estimate, Estimator


@dataclass(frozen=True, eq=False)
class Resample:
    """How many times each subject was drawn, and the estimate."""

    counts: np.ndarray
    estimate: Estimate


def resample(
    estimator: Estimator, count: int, seed: int, workers: Workers, progress: bool
) -> tuple[list[Resample], dict[int, str]]:
    """The resamples that worked, in order, and why each of the others failed."""
    task = functools.partial(_one, estimator, seed)
    results = dict(run_tasks(task, range(count), workers=workers, progress="Bootstrap" if progress else None))
    ordered = [(index, results[index]) for index in range(count)]
    failures = {index: result.message for index, result in ordered if isinstance(result, Failure)}
    return [result for _, result in ordered if not isinstance(result, Failure)], failures


def _one(estimator: Estimator, seed: int, index: int) -> Resample:
    arm = estimator.table.structure.records.arm
    rng = task_rng(seed, 2, index)
    drawn = np.concatenate([rng.choice(np.flatnonzero(arm == level), (arm == level).sum()) for level in (0, 1)])
    counts = np.bincount(drawn, minlength=len(arm)).astype(np.int16)
    estimate = estimator.estimate(counts)
    if not estimate.converged:
        raise FitError("The frailty model did not converge.")
    return Resample(counts, estimate)
