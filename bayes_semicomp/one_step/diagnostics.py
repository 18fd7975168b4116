"""How evenly the weights are spread, whom they represent, and how well they balance the covariates."""

import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..data.records import Records
from ..errors import listing
from .working import InverseWeights, WorkingModels

_UNREPRESENTED = 0.2
_UNBALANCED = 0.25
_BEYOND_CHANCE = 4.0
"""In standard errors."""


def effective_size(weights: np.ndarray) -> float:
    """Kish's: the number of equal weights that would be as precise."""
    return float(weights.sum() ** 2 / (weights**2).sum()) if weights.any() else 0.0


def weights_at(models: WorkingModels, times: np.ndarray) -> InverseWeights:
    """(time, subject) weights before they are normalised. They are 0 for those who have been lost by then."""
    records = models.records
    last = np.minimum(models.histories.when[-1] + 1, len(models.bins))
    row = np.minimum(np.ceil(models.bins.passed(times)).astype(int)[:, None], last)
    found = np.empty((2, len(times), len(records)))
    for subjects in models.in_parts():
        by_row = np.concatenate([np.array(models.first_weights)[:, None, subjects], models.raw_weights(subjects)], 1)
        found[..., subjects] = np.take_along_axis(by_row, row[None, :, subjects], axis=1)
    is_known = np.isfinite(records.terminal_time) | (records.end >= times[:, None])
    return InverseWeights(found[0] * is_known, found[1])


def weight_table(models: WorkingModels, times: np.ndarray) -> pd.DataFrame:
    """For each arm and time, the weights of those who have died or are still followed."""
    records = models.records
    weights = weights_at(models, times)
    rows = []
    for arm, (time, inverse, trimmed) in itertools.product(
        records.arms, zip(times, weights.inverse, weights.trimmed, strict=True)
    ):
        used = trimmed[(records.arm == arm) & (inverse > 0)]
        rows.append(
            {
                "arm": arm,
                "time": time,
                "subjects": len(used),
                "effective_size": effective_size(used),
                "largest_share": used.max() / used.sum() if len(used) else np.nan,
                "represented": used.sum() / len(records),
                "trimmed": (inverse > trimmed)[records.arm == arm].sum(),
            }
        )
    return pd.DataFrame(rows)


def misrepresented(arm: np.ndarray, weights: np.ndarray, target: np.ndarray, arms: Sequence[int]) -> dict[int, float]:
    """The arms whose weights clearly do not add up to the target, with the share of it that they stand for."""
    found = {}
    for number in arms:
        parts = (weights * target)[arm == number]
        if abs(parts.sum() - 1) > max(_UNREPRESENTED, _BEYOND_CHANCE * np.linalg.norm(parts - target[arm == number])):
            found[number] = float(parts.sum())
    return found


def balance_table(models: WorkingModels) -> pd.DataFrame:
    """For each column of the covariates, the largest standardised difference between two arms."""
    records = models.records
    names = list(map(records.encoding.labelled, records.encoding.names))
    before, after = (
        _differences(records, weights) for weights in (np.ones(len(records)), models.first_weights.trimmed)
    )
    return pd.DataFrame({"covariate": names, "before": before, "after": after})


def _differences(records: Records, weights: np.ndarray) -> np.ndarray:
    """A later arm's weighted mean less an earlier one's, over the root of their mean variance before weighting."""
    groups = [(records.encoding.matrix[records.arm == arm], weights[records.arm == arm]) for arm in records.arms]
    moments = [(np.average(matrix, axis=0, weights=weight), matrix.var(axis=0)) for matrix, weight in groups]
    overall = records.encoding.matrix.std(axis=0)
    by_pair = []
    for (first, first_variance), (second, second_variance) in itertools.combinations(moments, 2):
        spread = np.sqrt((first_variance + second_variance) / 2)
        spread = np.where(spread > 1e-9 * overall, spread, overall)
        by_pair.append(np.divide(second - first, spread, out=np.zeros_like(spread), where=overall > 1e-12))
    return np.take_along_axis(np.array(by_pair), np.abs(by_pair).argmax(axis=0)[None], axis=0)[0]


def balance_problems(models: WorkingModels) -> list[str]:
    """A sentence if weighting leaves the arms clearly unlike."""
    weights = models.first_weights.trimmed
    sizes = sorted(effective_size(weights[models.records.arm == arm]) for arm in models.records.arms)
    threshold = max(_UNBALANCED, _BEYOND_CHANCE * np.sqrt(1 / sizes[0] + 1 / sizes[1]))
    table = balance_table(models)
    if (unlike := table[table["after"].abs() > threshold]).empty:
        return []
    return [
        f"After weighting, the arms still differ in {listing(unlike['covariate'])}, by up to "
        f"{unlike['after'].abs().max():.2f} SD. The result then rests on the hazards' models, and its intervals may be "
        "too narrow. Improve the treatment's model or, if the arms do not overlap, ask for population='overlap'."
    ]
