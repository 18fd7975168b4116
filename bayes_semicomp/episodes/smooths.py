"""The adaptive model's departures from linear, additive covariates: curves, interactions and the propensity score.

They add columns to the covariates, each with a coefficient for every arm and event. At 0 the model is the user's.
"""

import functools
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from ..data.covariates.basis import BasisFunction, Raw, columns_at, curve, is_continuous, line, products, raw_of
from ..data.propensity import FlexiblePropensity
from ..data.records import Records
from ..tasks import serial_blas

CURVES = "curves"
INTERACTIONS = "interactions"
PROPENSITY = "propensity"
SMOOTH_KINDS = (CURVES, INTERACTIONS, PROPENSITY)
_LEAST_SPREAD = 1e-9
_RIDGE = 1e-8
_A_SHAPE = 3
"""A formula with so many terms in one number, as a spline has, has chosen its shape."""


@dataclass(frozen=True, eq=False)
class Basis:
    """The functions of one kind, for the ``events`` that have the same terms. They may read a ``propensity`` score.

    Each is taken less its regression on those terms, whose coefficients so remain the best linear summary. What
    is ``explained`` has a row for the intercept, and one for each column of the encoded covariates.
    """

    kind: str
    events: tuple[str, ...]
    functions: tuple[BasisFunction, ...]
    propensity: FlexiblePropensity | None
    explained: np.ndarray

    @classmethod
    def from_plain(cls, saved: Mapping[str, Any]) -> "Basis":
        functions = tuple(map(BasisFunction.from_plain, saved["functions"]))
        propensity = saved["propensity"] and FlexiblePropensity.from_plain(saved["propensity"])
        return cls(saved["kind"], tuple(saved["events"]), functions, propensity, np.array(saved["explained"]))

    def values(self, frame: pd.DataFrame) -> np.ndarray:
        """The (row, function) values for clean covariates."""
        return _values(self.functions, self.propensity, frame)

    def residuals(self, values: np.ndarray, matrix: np.ndarray) -> np.ndarray:
        """The same, less what the rows' encoded covariates explain. Rounding keeps like subjects alike."""
        return (values - self.explained[0] - matrix @ self.explained[1:]).round(10)


def _values(
    functions: Sequence[BasisFunction], propensity: FlexiblePropensity | None, frame: pd.DataFrame
) -> np.ndarray:
    return columns_at(functions, raw_of(frame) if propensity is None else _scores(propensity, frame), len(frame))


@dataclass(frozen=True, eq=False)
class Smooth:
    """One coefficient of an arm: that of a ``function`` on an ``event``. ``column`` counts among all the bases'."""

    kind: str
    event: str
    function: BasisFunction
    column: int

    @property
    def label(self) -> str:
        return f"{self.event}:{self.function.label}"

    @property
    def is_shrunk(self) -> bool:
        """All are, but for the line in the propensity score, whose shrinkage would leave confounding in."""
        return self.kind != PROPENSITY or self.function.covariates != (self.function.label,)


def smooths_in(bases: Sequence[Basis]) -> Iterator[Smooth]:
    first = 0
    for basis in bases:
        for event in basis.events:
            for column, function in enumerate(basis.functions, first):
                yield Smooth(basis.kind, event, function, column)
        first += len(basis.functions)


def bases_of(records: Records, kinds: Sequence[str]) -> tuple[Basis, ...]:
    """The bases of these kinds. An event's hazard gains no covariate that its own terms leave out."""
    events = defaultdict(list)
    for node in records.graph.nodes:
        if columns := tuple(node.find(records.encoding.columns, [])):
            events[columns].append(node.name)
    makers = {CURVES: _curves, INTERACTIONS: _interactions, PROPENSITY: _propensity_curves}
    with serial_blas():
        found = [
            make(_Terms.of(records, names, columns))
            for kind, make in makers.items()
            for columns, names in events.items()
            if kind in kinds
        ]
    return tuple(basis for basis in found if basis.functions)


@dataclass(frozen=True, eq=False)
class _Terms:
    """The terms that some events share: the covariates that each of their columns ``reads``."""

    records: Records
    events: tuple[str, ...]
    reads: dict[int, frozenset[str]]

    @classmethod
    def of(cls, records: Records, events: Sequence[str], columns: Sequence[int]) -> "_Terms":
        encoding = records.encoding
        return cls(records, tuple(events), {column: encoding.read_by(encoding.names[column]) for column in columns})

    @property
    def frame(self) -> pd.DataFrame:
        frame = self.records.encoding.frame
        return frame[[name for name in frame if any(name in names for names in self.reads.values())]]

    def columns_in(self, name: str) -> np.ndarray:
        """The (subject, column) terms in one covariate alone."""
        return self.records.encoding.matrix[:, [column for column, names in self.reads.items() if names == {name}]]

    def basis(
        self, kind: str, functions: Sequence[BasisFunction], propensity: FlexiblePropensity | None = None
    ) -> Basis:
        """The regression has the slightest ridge, and is over the profiles so that it reads no stand-in."""
        records = self.records
        columns = list(self.reads)
        values = records.by_profile(functools.partial(_values, functions, propensity))
        weight = 1 / np.bincount(records.profile_subject)[records.profile_subject] / len(records)
        matrix = records.profile_matrix[:, columns]
        centred = matrix - weight @ matrix
        spread = np.where(np.ptp(matrix, axis=0) > 0, np.sqrt(weight @ centred**2), np.inf)
        weighted = weight * (centred / spread).T
        slopes = linalg.solve(weighted @ (centred / spread) + _RIDGE * np.eye(len(columns)), weighted @ values)
        explained = np.zeros((1 + records.profile_matrix.shape[1], len(functions)))
        explained[1:][columns] = slopes / spread[:, None]
        explained[0] = weight @ (values - records.profile_matrix @ explained[1:])
        return Basis(kind, self.events, tuple(functions), propensity, explained)


def _curves(terms: _Terms) -> Basis:
    frame = terms.frame
    shapes = []
    for name, values in raw_of(frame).items():
        if is_continuous(frame[name]) and (present := terms.columns_in(name)).shape[1] < _A_SHAPE:
            shapes += curve(name, values, present)
    return terms.basis(CURVES, shapes)


def _interactions(terms: _Terms) -> Basis:
    records = terms.records
    residuals = [_martingale_residuals(records, records.graph.names.index(event)) for event in terms.events]
    responses = np.column_stack([*residuals, np.eye(records.arm_count)[records.arm] / records.arm_count])
    return terms.basis(INTERACTIONS, products(terms.frame, responses, set(terms.reads.values())))


def _martingale_residuals(records: Records, event: int) -> np.ndarray:
    """Each subject's event, less their arm's Nelson-Aalen cumulative hazard."""
    time = records.event_time[:, event]
    stop = np.minimum(time, records.end)
    start = np.minimum(records.entry, stop)
    residuals = 1.0 * (np.isfinite(time) & (stop > start))
    for arm in records.arms:
        members = records.arm == arm
        jumps = np.sort(time[members & (residuals > 0)])
        at_risk = np.searchsorted(np.sort(start[members]), jumps) - np.searchsorted(np.sort(stop[members]), jumps)
        cumulative = np.r_[0, np.cumsum(1 / at_risk)]
        before, after = (cumulative[np.searchsorted(jumps, ends[members], side="right")] for ends in (start, stop))
        residuals[members] -= after - before
    return residuals


def _propensity_curves(terms: _Terms) -> Basis:
    propensity = FlexiblePropensity.of(terms.records, list(map(str, terms.frame)))
    functions = []
    for name, score in _scores(propensity, terms.frame).items():
        if np.ptp(score) > _LEAST_SPREAD:
            functions += [line(name, score), *curve(name, score, score[:, None])]
    return terms.basis(PROPENSITY, functions, propensity)


def _scores(propensity: FlexiblePropensity, frame: pd.DataFrame) -> Raw:
    """The chance of each arm by name, or of the second of two. Rounding keeps like subjects alike."""
    chances = propensity.chance(frame).round(12).T
    if len(chances) == 2:
        return {"(propensity score)": chances[1]}
    return {f"(propensity score {arm})": chance for arm, chance in enumerate(chances)}
