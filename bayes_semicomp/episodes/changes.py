"""Effects that change at given times, as Cox models allow."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from .. import limits
from ..errors import OptionError, check_times, suggestion
from ..priors.settings import Prior, Priors
from .ratios import Curve, LogRatios
from .rows import Rows
from .terms import Duration, Predictor, Setting, Term, spans_after

type Changes = Sequence[float] | Mapping[str, Sequence[float]]
"""The times at which every effect changes, or those of each named term."""


def checked_changes(changes: Changes | None, end: float) -> Changes | None:
    """The argument ``changes``, with its times in order."""
    if changes is None or (isinstance(changes, Mapping | list | tuple) and not changes):
        return None
    if isinstance(changes, Mapping):
        return {str(name): _checked_times(f"The changes in {name}", times, end) for name, times in changes.items()}
    return _checked_times("changes", changes, end)


def _checked_times(name: str, given: Sequence[float], end: float) -> tuple[float, ...]:
    if isinstance(given, bool):
        raise OptionError(f"{name} must be times, such as [100, 365]. A Bayesian fit needs none: use flexible=True.")
    times = check_times(name, given, limits.DURATION_CUTS)
    if times[0] == 0 or times[-1] >= end:
        raise OptionError(f"{name} must lie between 0 and the end of follow-up, {end:g}; got {given!r}.")
    return tuple(times.tolist())


def cuts_of(changes: Changes) -> np.ndarray:
    """Every time at which some effect changes."""
    return np.unique(np.concatenate(list(changes.values()) if isinstance(changes, Mapping) else [changes]))


@dataclass(frozen=True)
class Change(Term):
    """A term's coefficient in some ``periods``. With those for the others, it takes the place of its ``parent``."""

    parent: Term
    periods: tuple[bool, ...]

    @classmethod
    def of(cls, setting: Setting, predictor: Predictor) -> list[Self]:
        return []  # they follow from the other terms: see with_changes

    def column(self, rows: Rows, covariates: np.ndarray) -> np.ndarray:
        return self.parent.column(rows, covariates) * np.take(self.periods, rows.period)

    def add_to(self, ratios: LogRatios, value: Curve) -> None:
        self.parent.add_to(ratios, Curve(value.values * self.periods, "period"))

    def default_prior(self, priors: Priors) -> Prior:
        return self.parent.default_prior(priors)

    @property
    def label(self) -> str:
        return self.parent.label + self.name.removeprefix(self.parent.name)

    @property
    def scale(self) -> float:
        return self.parent.scale

    @property
    def steps(self) -> np.ndarray:
        """The periods at whose start it begins or stops to act."""
        return 1 + np.flatnonzero(np.diff(self.periods))


def with_changes(terms: list[Term], changes: Changes) -> list[Term]:
    """The terms, with each that changes replaced by one for each of its spans."""
    changeable = [term for term in terms if term.predictor.is_hazard and not isinstance(term, Duration)]
    if isinstance(changes, Mapping):
        known = [key for term in changeable for key in term.keys]
        for key in changes.keys() - set(known):
            raise OptionError(f"changes names {key!r}, which is not a term of a hazard. {suggestion(key, known)}")
    starts = np.r_[0.0, cuts_of(changes)]
    return [
        spanned
        for term in terms
        for spanned in _by_span(term, np.array(_times_of(term, changes) if term in changeable else ()), starts)
    ]


def _by_span(term: Term, times: np.ndarray, starts: np.ndarray) -> list[Term]:
    if not len(times):
        return [term]
    span_of = np.searchsorted(times, starts, side="right")
    spans = enumerate(spans_after(np.r_[0.0, times]))
    return [Change(term.predictor, f"{term.name}[{words}]", term, tuple(span_of == span)) for span, words in spans]


def _times_of(term: Term, changes: Changes) -> Sequence[float]:
    if not isinstance(changes, Mapping):
        return changes
    return next((changes[key] for key in term.keys if key in changes), ())
