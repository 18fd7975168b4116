"""The covariates that subjects with missing values may have had.

A *profile* is one complete set of covariates. A subject with nothing missing has one, and any other has one for each
way of filling the gaps. A number with many values is cut into a few classes, which then serve as its levels.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from ... import limits
from ...arrays import distinct_rows
from ..columns.sheet import Sheet
from .encoding import Encoding, frame_of, raw_values

_CLASS_ENDS = special.ndtr([-1.75, -1.05, -0.5, 0, 0.5, 1.05, 1.75])
"""The quantiles that cut a number into classes. For a normal one, no eight classes keep more of its variance."""
USUAL_CLASSES = len(_CLASS_ENDS) + 1
_SKEWED = 0.05
"""If more of a number's variance than this lies within those classes, the widest are split."""
_FINE = 0.02
"""The share at which that stops."""
_MOST_CLASSES = 14
_SMALLEST_CLASS = 3
_WITHIN_CLASS = (0.1, 0.3, 0.5, 0.7, 0.9)
"""A class enters the hazards as the mean of its terms at these quantiles, so that any formula is averaged rightly."""
_MOST_EACH = 64
"""A subject with more ways of filling the gaps gets a weighted sample of so many."""


@dataclass(frozen=True, eq=False)
class Profiles:
    """Every subject's profiles, subject by subject.

    Attributes:
        names: The covariates that have gaps, the most complete first.
        subject: Whose each profile is.
        log_weight: 0, unless the profile is one of a sample.
        level: (profile, name): the level, or the class of a number.
        matrix: (profile, column): the encoded covariates.
    """

    names: list[str]
    subject: np.ndarray
    log_weight: np.ndarray
    level: np.ndarray
    matrix: np.ndarray

    def recorded_levels(self, encoding: Encoding) -> np.ndarray:
        """(name, subject) levels or classes, which are -1 where the value is missing."""
        firsts = np.unique(self.subject, return_index=True)[1]
        return np.where(encoding.frame[self.names].isna(), -1, self.level[firsts]).T

    def versions(self, encoding: Encoding, rows: np.ndarray) -> Iterator[pd.DataFrame]:
        """Some profiles as tables of clean covariates: one for each of a few equally likely values within a class."""
        raw = raw_values(encoding.frame)
        columns = encoding.frame.columns.get_indexer(self.names)
        known = self.recorded_levels(encoding)
        for quantile in _WITHIN_CLASS:
            values = raw[self.subject[rows]]
            for column, known_level, chosen in zip(columns, known, self.level[rows].T, strict=True):
                classes = (raw[known_level == level, column] for level in range(known_level.max() + 1))
                typical = np.array([np.quantile(seen, quantile, method="inverted_cdf") for seen in classes])
                values[:, column] = np.where(np.isnan(values[:, column]), typical[chosen], values[:, column])
            yield frame_of(encoding.levels, values)


def levels_in(column: pd.Series) -> np.ndarray:
    """Each subject's level or class, which is -1 where the value is missing."""
    if column.dtype == "category":
        return column.cat.codes.to_numpy(np.int64)
    seen = column.notna().to_numpy()
    _, place, counts = np.unique(column[seen], return_inverse=True, return_counts=True)
    if len(counts) > USUAL_CLASSES:
        place = _classes(column[seen].to_numpy(), np.searchsorted(_CLASS_ENDS, mid_ranks(counts))[place])
    levels = np.full(len(column), -1)
    levels[seen] = place
    return levels


def _classes(values: np.ndarray, by_rank: np.ndarray) -> np.ndarray:
    """The classes by rank, with those of a long tail split at their means. Their spread would stay unadjusted."""
    place = np.unique(by_rank, return_inverse=True)[1]
    allowed = _SKEWED
    while place.max() + 1 < _MOST_CLASSES:
        deviation = values - (np.bincount(place, values) / np.bincount(place))[place]
        within = np.bincount(place, deviation**2)
        sides = np.minimum(np.bincount(place, deviation > 0), np.bincount(place, deviation <= 0))
        widest = np.argmax(within * (sides >= _SMALLEST_CLASS))
        is_fine = within.sum() <= allowed * len(values) * values.var()
        if is_fine or sides[widest] < _SMALLEST_CLASS:
            break
        place = place + (place > widest) + ((place == widest) & (deviation > 0))
        allowed = _FINE
    return place


def mid_ranks(counts: np.ndarray) -> np.ndarray:
    """The share of subjects below the middle of each level."""
    return (np.cumsum(counts) - counts / 2) / counts.sum()


def find_profiles(sheet: Sheet, encoding: Encoding, ends: np.ndarray) -> Profiles | None:
    """The kept subjects' profiles; None if nothing is missing. ``ends`` orders subjects whose covariates are alike."""
    gaps = encoding.frame.isna().sum()
    names = sorted(gaps.index[gaps > 0], key=lambda name: (gaps[name], name))
    if not names:
        return None
    known = np.column_stack([levels_in(encoding.frame[name]) for name in names])
    subject, level, log_weight = _fillings(known, np.lexsort((ends, *raw_values(encoding.frame).T)))
    if len(subject) > limits.HISTORIES:
        sheet.report(f"The missing covariates can be filled in {len(subject):,} ways, which is too many. Use fewer.")
        return None
    profiles = Profiles(names, subject, log_weight, level, encoding.matrix[subject])
    rows = np.flatnonzero(~encoding.complete[subject])
    profiles.matrix[rows] = sum(map(encoding.encode, profiles.versions(encoding, rows))) / len(_WITHIN_CLASS)
    undefined = np.zeros_like(sheet.keep)
    undefined[np.flatnonzero(sheet.keep)[subject[~np.isfinite(profiles.matrix).all(axis=1)]]] = True
    sheet.refuse(undefined, "A term is not finite for some values of a missing covariate", "Change the transform.")
    return profiles


def _fillings(known: np.ndarray, order: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each profile's subject, levels and log weight. Samples are dealt in ``order``, so the rows' own is immaterial."""
    shares = [np.bincount(levels[levels >= 0]) / (levels >= 0).sum() for levels in known.T]
    patterns, place = distinct_rows(known < 0)
    parts = []
    for row, pattern in enumerate(patterns):
        subjects = order[place[order] == row]
        member, chosen, log_weight = _choices(list(itertools.compress(shares, pattern)), len(subjects))
        level = known[subjects[member]]
        level[:, pattern] = chosen
        parts.append((subjects[member], level, log_weight))
    subject, level, log_weight = map(np.concatenate, zip(*parts, strict=True))
    by_subject = np.argsort(subject, kind="stable")
    return subject[by_subject], level[by_subject], log_weight[by_subject]


def _choices(shares: list[np.ndarray], subjects: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For subjects who lack the covariates whose levels have these shares: who, which levels, and the log weight."""
    if (count := math.prod(map(len, shares))) <= _MOST_EACH:
        every = np.array(list(itertools.product(*(range(len(of_levels)) for of_levels in shares))), dtype=np.int64)
        return np.repeat(np.arange(subjects), count), np.tile(every, (subjects, 1)), np.zeros(subjects * count)
    from scipy.stats import qmc  # slow to import

    shifts = np.random.default_rng(0).random((subjects, 1, len(shares)))
    points = ((qmc.Sobol(len(shares), scramble=False).random(_MOST_EACH) + shifts) % 1).reshape(-1, len(shares))
    drawn = [np.searchsorted(np.cumsum(of_levels)[:-1], side) for of_levels, side in zip(shares, points.T, strict=True)]
    distinct, place = distinct_rows(np.column_stack([np.repeat(np.arange(subjects), _MOST_EACH), *drawn]))
    chosen = distinct[:, 1:]
    log_chance = sum(np.log(of_levels[side]) for of_levels, side in zip(shares, chosen.T, strict=True))
    return distinct[:, 0], chosen, np.log(np.bincount(place) / _MOST_EACH) - log_chance
