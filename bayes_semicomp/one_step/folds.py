"""Cross-fitting: each subject's working models are fitted to the other folds."""

from collections.abc import Iterator

import numpy as np

from ..data.records import Records


def deal_folds(records: Records, count: int, rng: np.random.Generator) -> np.ndarray:
    """Each subject's fold. The folds share out each arm, and those in it who had the same events."""
    ordered = np.lexsort((*records.encoding.matrix.T, *records.event_time.T, records.end, records.arm))
    chance = np.empty(len(records))
    chance[ordered] = rng.random(len(records))  # so the order of the rows does not matter
    fold = np.empty(len(records), dtype=np.int64)
    fold[np.lexsort((chance, *np.isfinite(records.event_time).T, records.arm))] = np.arange(len(records)) % count
    return fold


def splits(fold: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each fold, who trains its models and who is in it. A single fold trains its own."""
    for number in range(fold.max() + 1):
        members = fold == number
        yield members if members.all() else ~members, members
