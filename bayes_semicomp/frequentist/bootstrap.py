"""Resampling subjects within arms, or whole centres."""

import functools
from dataclasses import dataclass

import numpy as np

from ..data.records import Records
from ..errors import FitError
from ..tasks import Failure, Workers, run_tasks, task_rng
from .estimation import Estimate, Estimator

_ENOUGH_CENTRES = 10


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


def few_centres(records: Records, use: str, weight: np.ndarray | None = None) -> list[str]:
    """A sentence, which starts with their ``use``, if the centres are too few or too unequal for it.

    The subjects count alike unless they have a ``weight``.
    """
    if (centres := records.centres) is None:
        return []
    weight = np.ones(len(records)) if weight is None else np.abs(weight)
    by_arm = [np.bincount(centres.place, weight * (records.arm == arm)) for arm in records.arms]
    if (effective := min(sizes.sum() ** 2 / (sizes**2).sum() for sizes in by_arm if sizes.any())) >= _ENOUGH_CENTRES:
        return []
    return [
        f"{use}, and an arm's centres are worth only {effective:.1f} of equal size. With under {_ENOUGH_CENTRES} the "
        "intervals are too narrow. Use the Bayesian fit."
    ]


def _counts(records: Records, rng: np.random.Generator) -> np.ndarray:
    """How many times each subject is drawn."""
    arm = records.arm
    if (centres := records.centres) is None:
        drawn = np.concatenate(
            [rng.choice(np.flatnonzero(arm == level), (arm == level).sum()) for level in records.arms]
        )
        return np.bincount(drawn, minlength=len(arm))
    counts = np.bincount(rng.integers(len(centres), size=len(centres)), minlength=len(centres))[centres.place]
    if not np.bincount(arm, counts).all():
        raise FitError("The centres that were drawn lack an arm.")
    return counts


def _one(estimator: Estimator, seed: int, index: int) -> Resample:
    counts = _counts(estimator.table.structure.records, task_rng(seed, 2, index)).astype(np.int16)
    estimate = estimator.estimate(counts)
    if not estimate.converged:
        raise FitError("The frailty model did not converge.")
    return Resample(counts, estimate)
