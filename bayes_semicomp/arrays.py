"""Small operations on arrays that several stages need."""

import numpy as np


def distinct_rows(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows in sorted order, and the place of each row among them."""
    if not matrix.size:
        return matrix[:1], np.zeros(len(matrix), dtype=np.int64)
    order = np.lexsort(matrix.T)
    ordered = matrix[order]
    new = np.r_[True, (ordered[1:] != ordered[:-1]).any(axis=1)]
    place = np.empty(len(matrix), dtype=np.int64)
    place[order] = np.cumsum(new) - 1
    return ordered[new], place


def one_each(owner: np.ndarray, log_chance: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """For each run of equal numbers in the sorted ``owner``, the place of one member, drawn by its chance."""
    order = np.lexsort((-log_chance - rng.gumbel(size=len(owner)), owner))
    return order[np.flatnonzero(np.diff(owner, prepend=-1))]


def repeats(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each place as many times as its count, and which of its copies each one is, from 0."""
    places = np.repeat(np.arange(len(counts)), counts)
    return places, np.arange(len(places)) - (np.cumsum(counts) - counts)[places]


def logit_information(design: np.ndarray, chance: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The information of a multinomial logit, from the (row, level) chances of every level but the first."""
    levels = range(chance.shape[1])
    return np.block(
        [[(design.T * (weight * chance[:, a] * ((a == b) - chance[:, b]))) @ design for b in levels] for a in levels]
    )
