"""The directions in which one predictor's coefficients are shrunk, and those in which they are not.

Neither depends on which level of a factor is the reference, or on a covariate's unit. Its origin does not matter if
every product and power comes with its lower terms.
"""

import itertools
import math
import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from ...data.records import Records
from ...episodes.structure import Structure
from ...episodes.terms import Covariate

_RIDGE = 1.0
"""On the treatment's regression, as if four more subjects had shown no link with a covariate."""
_LONGEST = 2.0
"""A propensity score that rests on a rare covariate varies little, and would leave it almost without a prior."""
_POWER = re.compile(r"I\(`?(?P<name>[^`]+?)`? \*\* (?P<power>[2-9])\)")


class Directions(NamedTuple):
    """The labelled columns of a dense or a sparse matrix."""

    labels: list[str]
    matrix: Any


class _Column(NamedTuple):
    """What a column of the covariates is the product of: indicators of some factors' ``levels``, and ``numbers``."""

    levels: dict[str, str]
    numbers: tuple[str, ...]

    @property
    def variables(self) -> tuple[str, ...]:
        return (*self.levels, *self.numbers)


def exchangeable_coding(levels: Sequence[str]) -> Directions:
    """(level, direction) values that treat the levels alike. Any two levels lie a distance of 1 apart."""
    if len(levels) == 2:
        return Directions([levels[1]], np.array([[0.0], [1.0]]))
    return Directions(list(levels), np.eye(len(levels)) / np.sqrt(2))


def shrunk_directions(structure: Structure, terms: Sequence[Covariate]) -> Directions:
    """(term, direction) scaled coefficients: for each number, each binary covariate, and every level of a factor.

    A product or a power is taken less what its lower terms explain.
    """
    encoding = structure.records.encoding
    in_formula = isinstance(terms[0].predictor.node.find(encoding.terms, []), str)
    levels = {name: known for name, known in encoding.levels.items() if known}
    columns = [_parsed(encoding.names[term.place], levels, in_formula) for term in terms]
    design = _design(structure, terms)
    groups = defaultdict(list)
    for place, column in enumerate(columns):
        groups[column.variables].append(place)
    labels = []
    matrices = []
    for variables, places in groups.items():
        coding = _coding([columns[place] for place in places], levels)
        matrix = np.zeros((len(terms), len(coding.labels)))
        scales = np.array([terms[place].scale for place in places])
        unit = _unit(structure, columns[places[0]].numbers) or scales.mean()
        matrix[places] = coding.matrix * scales[:, None] / unit
        if parents := [place for place, column in enumerate(columns) if Counter(column.variables) < Counter(variables)]:
            matrix[parents] -= np.linalg.lstsq(design[:, parents], design @ matrix)[0]
        labels += coding.labels
        matrices.append(matrix)
    return Directions(labels, np.hstack(matrices))


def propensity_directions(structure: Structure, terms: Sequence[Covariate], shrunk: np.ndarray) -> Directions:
    """(term, direction) scaled coefficients of the linear predictors of the arms: one fewer than there are arms.

    They come from a ridge regression on the ``shrunk`` directions. The predictors are uncorrelated, and each has at
    most the standard deviation 1/2 of a scaled covariate. Shrinking along them would leave confounding in: see Hahn,
    Carvalho, Puelz and He (2018), "Regularization and confounding in linear regression for treatment effect
    estimation".
    """
    records = structure.records
    design = _design(structure, terms) @ shrunk
    arms = linalg.helmert(records.arm_count).T[records.arm]
    slopes = linalg.solve(design.T @ design + _RIDGE * np.eye(design.shape[1]), design.T @ arms, assume_a="pos")
    predictors = design @ slopes
    variances, axes = linalg.eigh(predictors.T @ predictors / len(design))
    kept = variances > 1e-12
    whitening = (axes[:, kept] / (2 * np.sqrt(variances[kept]))) @ axes[:, kept].T
    left, lengths, right = linalg.svd(slopes @ whitening, full_matrices=False)
    bounded = (left * np.minimum(lengths, _LONGEST)) @ right
    return Directions([f"(propensity score {number})" for number in records.arms[1:]], shrunk @ bounded)


def _unit(structure: Structure, numbers: tuple[str, ...]) -> float | None:
    """The product of some numbers' internal units, if each has a column of its own."""
    units = dict(zip(structure.records.encoding.names, structure.scaling.scale, strict=True))
    return math.prod(units[number] for number in numbers) if units.keys() >= set(numbers) else None


def _design(structure: Structure, terms: Sequence[Covariate]) -> np.ndarray:
    """The terms' scaled and centred columns."""
    design = _by_subject(structure.records, structure.covariates[:, [term.place for term in terms]])
    return design - design.mean(axis=0)


def _by_subject(records: Records, by_profile: np.ndarray) -> np.ndarray:
    """A gap is filled with the mean of the values that it may hide."""
    if records.profiles is None:
        return by_profile
    subject = records.profiles.subject
    return np.add.reduceat(by_profile, np.unique(subject, return_index=True)[1]) / np.bincount(subject)[:, None]


def _parsed(name: str, levels: Mapping[str, Sequence[str]], in_formula: bool) -> _Column:
    """A level's name may hold any character, so the known ones are looked for."""
    found = {}
    for factor, known in levels.items():
        spelling = rf"(?:{re.escape(factor)}|C\(`?{re.escape(factor)}`?\))"
        choices = "|".join(map(re.escape, sorted(known, key=len, reverse=True)))
        if match := re.search(rf"(?:^|:){spelling}\[(?:T\.)?({choices})\](?=:|$)", name):
            found[factor] = match[1]
            name = name.replace(match[0], "", 1)
    numbers = [number for part in name.split(":") for number in _multiplied(part)] if in_formula else [name]
    return _Column(found, tuple(filter(None, numbers)))


def _multiplied(part: str) -> list[str]:
    """A power as its repeated base, and anything else as it is."""
    match = _POWER.fullmatch(part)
    return [match["name"]] * int(match["power"]) if match else [part]


def _coding(columns: Sequence[_Column], levels: Mapping[str, Sequence[str]]) -> Directions:
    """(column, direction) weights, for columns that differ only in their factors' levels."""
    names = []
    weights = np.ones((len(columns), 1))
    for factor in columns[0].levels:
        known = list(levels[factor])
        rows = [known.index(column.levels[factor]) for column in columns]
        if 0 in rows:  # a formula may give every level a column
            labels, matrix = known, np.eye(len(known))
        else:
            labels, matrix = exchangeable_coding(known)
            matrix = matrix - matrix[0]
        names.append([f"{factor}[{label}]" for label in labels])
        weights = (weights[:, :, None] * matrix[rows][:, None, :]).reshape(len(columns), -1)
    cells = [":".join((*cell, *columns[0].numbers)) for cell in itertools.product(*names)]
    used = weights.any(axis=0)
    return Directions(list(itertools.compress(cells, used)), weights[:, used])
