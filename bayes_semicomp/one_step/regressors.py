"""The covariates' columns in the working models."""

import dataclasses
import functools
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..data.covariates.basis import columns_at, curve, is_continuous, raw_of
from ..data.covariates.encoding import Encoding, columns_used, terms_by_event
from ..data.records import Records
from ..episodes.smooths import INTERACTIONS, bases_of
from ..episodes.structure import Scaling
from ..errors import DataError, OptionError, listing, suggestion
from ..graph import ROLES

_TYPICAL_SLOPE = 0.5
_TYPICAL_CURVE = 0.3
_TYPICAL_PRODUCT = 0.15
_LEAST_SHAPE = 1e-3
"""Finer shapes than the adaptive model's, since here they cost little."""


class Regressors(NamedTuple):
    """(subject, column) ``values`` of a common scale.

    The coefficients of a ``group`` are shrunk alike, and have a ``typical`` size until the data say otherwise.
    """

    values: np.ndarray
    group: np.ndarray
    typical: np.ndarray

    @classmethod
    def of(cls, groups: list[tuple[np.ndarray, float]]) -> "Regressors":
        """From each group's values and typical size."""
        blocks, sizes = zip(*groups, strict=True)
        group = np.repeat(np.arange(len(blocks)), [block.shape[1] for block in blocks])
        return cls(np.hstack(blocks), group, np.array(sizes)[group])

    def sizes_with(self, count: int, typical: float) -> tuple[np.ndarray, np.ndarray]:
        """``group`` and ``typical`` with some further columns, each in a group of its own."""
        further = self.group.max(initial=0) + 1 + np.arange(count)
        return np.r_[self.group, further], np.r_[self.typical, np.full(count, typical)]


def _linear(matrix: np.ndarray) -> tuple[np.ndarray, float]:
    return Scaling.of(matrix).apply(matrix), _TYPICAL_SLOPE


def given_columns(records: Records, terms: Any, argument: str) -> Regressors:
    """Just the terms of a formula, or of a list of covariates."""
    return Regressors.of([_linear(encoded(records, terms, argument).matrix)])


def encoded(records: Records, terms: Any, argument: str) -> Encoding:
    """The cohort's covariates under an argument's terms, checked."""
    if not isinstance(terms, str | list | tuple) or not all(isinstance(name, str) for name in terms):
        raise OptionError(f"{argument} must be a formula or a list of covariates; got {terms!r}.")
    declared = terms_by_event(terms)
    frame = records.encoding.frame
    for name in columns_used(declared)[0]:
        if name not in frame:
            nearest = f" {suggestion(name, frame)}" if len(frame.columns) else ""
            raise OptionError(
                f"{argument} uses {name!r}, which the cohort lacks as a covariate. The arm and the earlier events are "
                f"in the models already; add any other column to the cohort's covariates.{nearest}"
            )
    encoding = records.encoding.with_terms(declared)
    for name, column in zip(encoding.names, encoding.matrix.T, strict=True):
        if len(rows := records.index[~np.isfinite(column)]):
            where = f"in rows {listing(rows)}"
            raise DataError(f"In {argument}, the term {name!r} is not a finite number {where}. Change the transform.")
    return encoding


@dataclass(frozen=True, eq=False)
class DefaultRegressors:
    """Some of the cohort's own terms, with a curve in each of their numbers and with the adaptive model's products."""

    records: Records

    def of_all(self) -> Regressors:
        return self.of_some(tuple(range(len(self.records.encoding.names))))

    def of_some(self, columns: tuple[int, ...]) -> Regressors:
        if columns not in self._made:
            self._made[columns] = self._make(list(columns))
        return self._made[columns]

    @functools.cached_property
    def _made(self) -> dict[tuple[int, ...], Regressors]:
        return {}

    def _make(self, columns: list[int]) -> Regressors:
        encoding = dataclasses.replace(self.records.encoding, columns=dict.fromkeys(ROLES, columns))
        groups = [_linear(encoding.matrix[:, columns])]
        reads = {column: encoding.read_by(encoding.names[column]) for column in columns}
        raw = raw_of(encoding.frame)
        for name, values in raw.items():
            if is_continuous(encoding.frame[name]) and any(name in names for names in reads.values()):
                present = encoding.matrix[:, [column for column in columns if reads[column] == {name}]]
                groups.append(
                    (columns_at(curve(name, values, present, _LEAST_SHAPE), raw, len(values)), _TYPICAL_CURVE)
                )
        for basis in bases_of(dataclasses.replace(self.records, encoding=encoding), [INTERACTIONS]):
            products = basis.residuals(basis.values(encoding.frame), encoding.matrix)
            groups += [(product[:, None], _TYPICAL_PRODUCT) for product in products.T]
        return Regressors.of(groups)
