"""Basis functions of the covariates: lines, smooth curves, and products of two.

Each is stored as a small table, so it can be saved and applied to other subjects, and it stays level outside the data.
Numbers enter through their ranks, which makes a curve the same whether its covariate is skewed or not.
"""

import itertools
import math
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, special

from .encoding import raw_values
from .profiles import mid_ranks

type Raw = Mapping[str, np.ndarray]
"""Each covariate's values by name, with codes for a factor's levels and NaN in a gap."""

MOST_PRODUCTS = 20
_KNOTS = 41
_LEAST_VARIANCE = 0.01
_CLEAR_P_VALUE = 0.01
"""Over all the products and responses together."""


@dataclass(frozen=True, eq=False)
class Lookup:
    """A piecewise-linear function of one covariate. Its mean over the cohort is 0, which is also its value in a gap."""

    covariate: str
    knots: np.ndarray
    values: np.ndarray

    @classmethod
    def centred(cls, covariate: str, seen: np.ndarray, knots: np.ndarray, values: np.ndarray) -> "Lookup":
        return cls(covariate, knots, values - np.interp(seen, knots, values).mean())

    def at(self, raw: Raw) -> np.ndarray:
        return np.nan_to_num(np.interp(raw[self.covariate], self.knots, self.values))


@dataclass(frozen=True, eq=False)
class BasisFunction:
    """The product of one or two lookups."""

    label: str
    factors: tuple[Lookup, ...]

    @classmethod
    def from_plain(cls, saved: Mapping[str, Any]) -> "BasisFunction":
        factors = (
            Lookup(one["covariate"], np.array(one["knots"]), np.array(one["values"])) for one in saved["factors"]
        )
        return cls(saved["label"], tuple(factors))

    @property
    def covariates(self) -> tuple[str, ...]:
        return tuple(factor.covariate for factor in self.factors)

    def at(self, raw: Raw) -> np.ndarray:
        return math.prod(factor.at(raw) for factor in self.factors)  # type: ignore[return-value]


class _Knots(NamedTuple):
    """Some of a number's values: each one's normal score, the share of subjects nearest to it, and one who has it."""

    values: np.ndarray
    score: np.ndarray
    share: np.ndarray
    subject: np.ndarray

    @classmethod
    def of(cls, column: np.ndarray) -> "_Knots":
        seen = np.flatnonzero(~np.isnan(column))
        values, first, counts = np.unique(column[seen], return_index=True, return_counts=True)
        score = special.ndtri(mid_ranks(counts))
        wanted = np.linspace(score[0], score[-1], _KNOTS)
        kept = np.unique(_nearest(wanted, score))
        share = np.bincount(_nearest(score, score[kept]), np.tile(counts, 2)) / (2 * len(seen))
        return cls(values[kept], score[kept], share, seen[first[kept]])


def _nearest(wanted: np.ndarray, ordered: np.ndarray) -> np.ndarray:
    """The nearest places, once with ties broken downwards and once upwards, so that a number's sign cannot matter."""
    place = np.interp(wanted, ordered, np.arange(len(ordered)))
    return np.r_[place - 1e-6, place + 1e-6].round().astype(int)


def raw_of(frame: pd.DataFrame) -> Raw:
    return dict(zip(map(str, frame), raw_values(frame).T, strict=True))


def columns_at(functions: Sequence[BasisFunction], raw: Raw, rows: int) -> np.ndarray:
    """(row, function) values."""
    return np.reshape([function.at(raw) for function in functions], (len(functions), rows)).T


def _seen(column: np.ndarray) -> np.ndarray:
    return column[~np.isnan(column)]


def is_continuous(column: pd.Series) -> bool:
    """Whether a covariate is a number with enough values to bend."""
    return column.dtype != "category" and column.nunique() > 2


def line(name: str, column: np.ndarray) -> BasisFunction:
    """A number over two of its standard deviations."""
    seen = _seen(column)
    ends = np.array([seen.min(), seen.max()])
    return BasisFunction(name, (Lookup.centred(name, seen, ends, ends / (2 * seen.std())),))


def main_effects(frame: pd.DataFrame, *, ranked: bool) -> list[BasisFunction]:
    """A line for each number, in its normal score if ``ranked``, and indicators that treat a factor's levels alike."""
    found = []
    for name, column in raw_of(frame).items():
        seen = _seen(column)
        if not is_continuous(frame[name]):
            found += _indicators(name, seen, frame[name])
        elif ranked:
            knots = _Knots.of(column)
            found.append(BasisFunction(name, (Lookup.centred(name, seen, knots.values, knots.score / 2),)))
        else:
            found.append(line(name, column))
    return found


def _indicators(name: str, seen: np.ndarray, column: pd.Series) -> list[BasisFunction]:
    codes = np.unique(seen)
    if len(codes) > 2:
        labels = {code: f"{name}[{column.cat.categories[int(code)]}]" for code in codes}
    else:
        labels = dict.fromkeys(codes[1:], name)
    return [
        BasisFunction(label, (Lookup.centred(name, seen, codes, 1.0 * (codes == code)),))
        for code, label in labels.items()
    ]


def curve(name: str, column: np.ndarray, present: np.ndarray, least: float = _LEAST_VARIANCE) -> list[BasisFunction]:
    """The shapes of a smooth curve in a number, less what some (subject, column) functions of it already give.

    The prior is a line plus a natural cubic smoothing spline in the normal score, and the shapes are its principal
    components over the cohort: see Wood (2003), "Thin plate regression splines". Under standard normal coefficients
    the spline has the standard deviation 1/2 of a scaled covariate. A shape that holds under the share ``least`` of
    that variance is left out.
    """
    knots = _Knots.of(column)
    if len(knots.values) < 3:
        return []
    root = np.sqrt(knots.share)
    spline = _less(knots.score[:, None], knots.share, np.abs(knots.score[:, None] - knots.score) ** 3)
    covariance = spline / (knots.share @ np.diag(spline)) + np.outer(knots.score, knots.score)
    variances, vectors = linalg.eigh(_less(present[knots.subject], knots.share, covariance) * np.outer(root, root))
    kept = np.flatnonzero(variances > least)[::-1]
    shapes = (vectors[:, kept] * np.sqrt(variances[kept]) / (2 * root[:, None])).T
    lookups = (Lookup.centred(name, _seen(column), knots.values, np.copysign(1, shape[-1]) * shape) for shape in shapes)
    return [BasisFunction(f"{name} curve[{number}]", (lookup,)) for number, lookup in enumerate(lookups)]


def _less(columns: np.ndarray, share: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """The covariance of a function's residual, after a weighted regression on a constant and these columns."""
    root = np.sqrt(share)[:, None]
    centred = columns - share @ columns
    design = np.c_[np.ones(len(share)), centred / np.maximum(np.abs(centred).max(axis=0), 1e-300)]
    residual = np.eye(len(share)) - design @ linalg.pinv(root * design, rtol=1e-8) * root.T
    return residual @ covariance @ residual.T


def products(
    frame: pd.DataFrame, responses: np.ndarray, present: Container[frozenset[str]] = ()
) -> list[BasisFunction]:
    """The products of two covariates' main effects, but for the pairs that are ``present``.

    If they are too many, those with clear evidence in the (subject, response) values come first, and then those of
    the strongest main effects. Those are nearly independent of a product's estimate, so choosing by them hardly
    biases it.
    """
    mains = main_effects(frame, ranked=True)
    pairs = [
        (first, second)
        for first, second in itertools.combinations(range(len(mains)), 2)
        if len(names := frozenset(mains[first].covariates + mains[second].covariates)) == 2 and names not in present
    ]
    if len(pairs) > MOST_PRODUCTS:
        order = _most_promising(columns_at(mains, raw_of(frame), len(frame)), responses, np.array(pairs))
        pairs = [pairs[place] for place in sorted(order[:MOST_PRODUCTS])]
    return [
        BasisFunction(f"{mains[a].label} x {mains[b].label}", mains[a].factors + mains[b].factors) for a, b in pairs
    ]


def _most_promising(mains: np.ndarray, responses: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """The places of the pairs in order, by robust score tests in linear models."""
    first, second = pairs.T
    centred = responses - responses.mean(axis=0)
    strength = _chi_squared(mains.T @ centred, (mains**2).T @ centred**2).sum(axis=1)
    evidence = np.zeros(len(pairs))
    for residual in (centred - mains @ linalg.lstsq(mains, centred, cond=1e-8)[0]).T:
        weighted = mains * residual[:, None]
        by_pair = _chi_squared(weighted.T @ mains, (weighted**2).T @ mains**2)
        evidence = np.maximum(evidence, by_pair[first, second])
    clear = special.chdtri(1, _CLEAR_P_VALUE / (len(pairs) * responses.shape[1]))
    return np.lexsort((-(strength[first] * strength[second]).round(6), -evidence * (evidence > clear)))


def _chi_squared(score: np.ndarray, variance: np.ndarray) -> np.ndarray:
    return score**2 / np.maximum(variance, 1e-12)
