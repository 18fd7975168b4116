"""How evenly the weights are spread, how well they balance the covariates, and whether a few subjects decide."""

import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..data.records import Records
from ..errors import listing
from ..identification.worlds import contrasts
from .bins import LOSS
from .curves import Estimates
from .working import WorkingModels

_FEW = 3
_DECIDING = 0.5
"""The share of an effect's variance that so few may not pass."""
_UNBALANCED = 0.25
_BEYOND_CHANCE = 4.0
"""In standard errors."""


def effective_size(weights: np.ndarray) -> float:
    """Kish's: the number of equal weights that would be as precise."""
    return float(weights.sum() ** 2 / (weights**2).sum()) if weights.any() else 0.0


def weight_table(models: WorkingModels, times: np.ndarray) -> pd.DataFrame:
    """For each arm and time, the weights of those who have died or are still followed."""
    records = models.records
    passed = np.ceil(models.bins.passed(times)).astype(int)
    rows = []
    for arm in records.arms:
        members = np.flatnonzero(records.arm == arm)
        inverse, limit = (np.vstack([first, later]) for first, later in zip(*_weights(models, members), strict=True))
        last = np.minimum(models.histories.when[-1, members] + 1, len(models.bins))
        for time, bins in zip(times, passed, strict=True):
            is_known = models.histories.when[LOSS, members] >= bins
            place = (np.minimum(bins, last)[is_known], np.flatnonzero(is_known))
            weights = np.minimum(inverse[place], limit[place])
            largest = weights.max() / weights.sum() if is_known.any() else np.nan
            rows.append((arm, time, len(weights), effective_size(weights), largest, (inverse[place] > weights).sum()))
    return pd.DataFrame(rows, columns=["arm", "time", "subjects", "effective_size", "largest_share", "trimmed"])


def _weights(models: WorkingModels, members: np.ndarray) -> tuple[Sequence[np.ndarray], Sequence[np.ndarray]]:
    """The weights and their limits, at the start and then in each bin."""
    return (1 / models.treatment.chance[members], models.first_limit[members]), models.weights(members)


def treatment_weights(models: WorkingModels) -> np.ndarray:
    return np.minimum(1 / models.treatment.chance, models.first_limit)


def balance_table(models: WorkingModels) -> pd.DataFrame:
    """For each column of the covariates, the largest standardised difference between two arms."""
    records = models.records
    names = list(map(records.encoding.labelled, records.encoding.names))
    before, after = (_differences(records, weights) for weights in (np.ones(len(records)), treatment_weights(models)))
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
    weights = treatment_weights(models)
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


def decided_by_few(estimates: Estimates, decomposition: str, index: pd.Index, when: str) -> list[str]:
    """A sentence if a few subjects hold most of a main effect's variance at the last of its times."""
    by_name = dict(zip(estimates.names, estimates.influence[:, :, -1].T, strict=True))
    effects = contrasts(estimates.names, decomposition)
    squares = {name: (by_name[effects[name][0]] - by_name[effects[name][1]]) ** 2 for name in ("TE", "IDE", "IIE")}
    shares = {name: np.sort(parts)[-_FEW:].sum() / max(parts.sum(), 1e-24) for name, parts in squares.items()}
    worst = max(shares, key=shares.__getitem__)
    if shares[worst] <= _DECIDING:
        return []
    rows = index[np.argsort(-squares[worst])[:_FEW]]
    return [
        f"A few subjects decide {worst} {when}: rows {listing(rows)} hold {shares[worst]:.0%} of its variance, so its "
        "interval is unreliable. Look at weights(), and report earlier times, ask for population='overlap', or set a "
        "lower trim."
    ]
