"""Covariates that may modify an effect: their levels, and the subjects who stand for each."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .. import limits
from ..arms import Pair
from ..combinations import Refused
from ..data.cohort import Cohort, records_of
from ..data.columns.cells import key_of
from ..data.columns.value_labels import ValueLabels
from ..data.covariates.encoding import raw_values
from ..data.covariates.profiles import mid_ranks
from ..data.records import Records
from ..episodes.structure import Structure
from ..errors import OptionError, check_flag, check_number, label_of, listing, suggestion
from .outcomes import outcome_times

_MOST_VALUES = 8
"""A number with no more is taken value by value, as a factor is."""
_QUANTILES = (0.05, 0.15, 0.25, 0.375, 0.5, 0.625, 0.75, 0.85, 0.95)
_REACH = 0.2
"""The neighbours of a number's value lie within this share of the cohort on either side."""


@dataclass(frozen=True, eq=False)
class Subgroup:
    """A ``part`` of each profile, and words for ``whom``. The covariate that is ``moved`` gets this ``value`` in all.

    ``distance`` is each profile's from the value, in ranks, if the group consists of a number's neighbours.
    """

    part: np.ndarray
    whom: str = ""
    moved: str | None = None
    value: Any = None
    distance: np.ndarray | None = None

    @classmethod
    def of_everyone(cls, records: Records) -> "Subgroup":
        return cls(np.ones(len(records.profile_subject)))

    def covariates(self, structure: Structure) -> np.ndarray:
        """The model's columns for each profile."""
        if self.moved is None:
            return structure.covariates
        columns = structure.records.by_profile(lambda frame: structure.covariates_at(self._moved_in(frame)))
        if not np.isfinite(columns).all():
            raise OptionError(f"A term is not a finite number at {self.moved} = {self.value}. Choose others with at=.")
        return columns

    def _moved_in(self, frame: pd.DataFrame) -> pd.DataFrame:
        return frame.assign(**{str(self.moved): pd.Series(self.value, frame.index, frame[self.moved].dtype)})


@dataclass(frozen=True, eq=False)
class Modifier:
    """A covariate with the ``values`` of its levels, which are codes for a factor. The user may have chosen them."""

    records: Records
    name: str
    values: np.ndarray
    is_curve: bool
    is_standardised: bool
    is_shrunk: bool
    is_chosen: bool = False

    @property
    def title(self) -> str:
        return self.records.encoding.titles.get(self.name, self.name)

    @functools.cached_property
    def recorded(self) -> np.ndarray:
        """Each subject's value, which is NaN in a gap."""
        return self._raw(self.records.encoding.frame)

    def _raw(self, frame: pd.DataFrame) -> np.ndarray:
        return raw_values(frame[[self.name]])[:, 0]

    @functools.cached_property
    def _clean(self) -> list[Any]:
        column = self.records.encoding.frame[self.name]
        return list(column.cat.categories[self.values.astype(int)] if column.dtype == "category" else self.values)

    @functools.cached_property
    def levels(self) -> list[Any]:
        """As they are shown: a number or a factor's level, or its value label."""
        labels = ValueLabels() if self.is_curve else self.records.encoding.value_labels.get(self.name, ValueLabels())
        return [labels.label(value) or value for value in self._clean]

    @functools.cached_property
    def groups(self) -> list[Subgroup]:
        records = self.records
        parts = records.by_profile(lambda frame: self._nearness(self._raw(frame)))
        distances = self._distances(self.recorded) if self.is_curve else [None] * len(parts)
        moved = self.name if self.is_curve or self.is_standardised else None
        groups = []
        for part, level, value, distance in zip(parts, self.levels, self._clean, distances, strict=True):
            whom = f"at {self.title} = {label_of(level)}"
            if self.is_standardised:
                part, distance = np.ones_like(part), None
            groups.append(Subgroup(part, whom, moved, value, distance))
        return groups

    def _distances(self, raw: np.ndarray) -> np.ndarray:
        """(level, row), in ranks."""
        values, counts = np.unique(self.recorded[~np.isnan(self.recorded)], return_counts=True)
        ranks = mid_ranks(counts)
        return np.interp(raw, values, ranks) - np.interp(self.values, values, ranks)[:, None]

    def _nearness(self, raw: np.ndarray) -> np.ndarray:
        """(level, row): 1 for a factor's own level, and Epanechnikov's kernel along a curve."""
        if not self.is_curve:
            return 1.0 * (raw == self.values[:, None])
        nearest = np.nanmin(np.abs(self._distances(self.recorded)), axis=1, keepdims=True)
        return np.nan_to_num(1 - (self._distances(raw) / np.maximum(_REACH, 1.5 * nearest)) ** 2).clip(0)

    def members(self, levels: np.ndarray) -> np.ndarray:
        """(level, subject) for some of the levels. Along a curve, a subject belongs to the nearest of them."""
        if not self.is_curve:
            return self.recorded == self.values[levels, None]
        nearest = np.abs(np.nan_to_num(self._distances(self.recorded)[levels])).argmin(axis=0)
        return (nearest == np.arange(len(levels))[:, None]) & ~np.isnan(self.recorded)

    def followed_until(self, pair: Pair) -> np.ndarray:
        """For each level, how long both arms follow subjects who have it. It is negative if an arm has none."""
        records = self.records
        is_near = self._nearness(self.recorded) > 0
        by_arm = []
        for arm in pair:
            seen = self.recorded[records.arm == arm, None]
            is_inside = (seen <= self.values).any(axis=0) & (seen >= self.values).any(axis=0)
            by_arm.append(np.where(is_near & is_inside[:, None] & (records.arm == arm), records.end, -1).max(axis=1))
        return np.min(by_arm, axis=0)

    def events_from(self, pair: Pair, outcome: str) -> np.ndarray:
        """For each level, the time by which each arm has had one of an outcome's events in it."""
        times = np.where(self._nearness(self.recorded) > 0, outcome_times(self.records, outcome), np.inf)
        return np.max([times[:, self.records.arm == arm].min(axis=1) for arm in pair], axis=0)


def modifiers_of(records: Records, by: Any, at: Any, standardise: Any, shrink: Any) -> list[Modifier]:
    """From the arguments of ``fit.modification``, checked."""
    names = [by] if isinstance(by, str) else by
    if not isinstance(names, list | tuple) or not names or not all(isinstance(name, str) for name in names):
        raise OptionError(f"by must name a covariate, or be a list of such names; got {by!r}.")
    names = list(dict.fromkeys(names))
    if not isinstance(at, Mapping | None) and len(names) > 1:
        raise OptionError(
            "With several covariates, at must map some of them to their values, as in at={'age': [30, 60]}."
        )
    chosen = at if isinstance(at, Mapping) else {names[0]: at}
    for name in chosen.keys() - set(names):
        raise OptionError(f"at has {name!r}, which is not in by. {suggestion(name, names)}")
    flags = check_flag("standardise", standardise), check_flag("shrink", shrink)
    return [_modifier(records, name, chosen.get(name), *flags) for name in names]


def modification_arguments(cohort: Cohort, given: Any, effects: Mapping[str, Any]) -> dict[str, Any]:
    """What a report's ``modification`` asks for, checked against the cohort and the options of its ``effects``."""
    defaults = {"by": None, "at": None, "standardise": False, "shrink": False}
    arguments = defaults | (dict(given) if isinstance(given, Mapping) else {"by": given})
    for key in arguments.keys() - defaults.keys():
        raise OptionError(f"modification has no key {key!r}. {suggestion(key, defaults)}")
    if any(effects.get(key) is not None for key in ("subgroup", "population")):
        raise Refused.LEVELS_POPULATION.error()
    modifiers_of(records_of(cohort), **arguments)
    return arguments


def _modifier(records: Records, name: str, at: Any, is_standardised: bool, is_shrunk: bool) -> Modifier:
    frame = records.encoding.frame
    if name not in frame:
        nearest = f" {suggestion(name, frame)}" if len(frame.columns) else ""
        raise OptionError(
            f"The model does not hold {name!r}, so it cannot tell how the effect varies with it. If it is known "
            f"before the treatment, add it to the cohort's covariates and fit again.{nearest}"
        )
    recorded = raw_values(frame[[name]].dropna())[:, 0]
    values = np.unique(recorded)
    is_curve = frame[name].dtype != "category" and len(values) > _MOST_VALUES
    modifier = Modifier(records, name, _along(recorded) if is_curve else values, is_curve, is_standardised, is_shrunk)
    if at is not None:
        modifier = dataclasses.replace(modifier, values=_chosen(modifier, at), is_chosen=True)
    if not 2 <= len(modifier.values) <= limits.LEVELS:
        raise OptionError(
            f"{name!r} needs from 2 to {limits.LEVELS} levels to compare, and has {len(modifier.values)}."
        )
    return modifier


def _along(recorded: np.ndarray) -> np.ndarray:
    """Round values at the quantiles or, if nearly all are one value, at those of the distinct values."""
    found = np.quantile(recorded, _QUANTILES, method="inverted_cdf")
    if len(np.unique(found)) < 3:
        found = np.quantile(np.unique(recorded), _QUANTILES, method="inverted_cdf")
    digits = 1 - int(np.floor(np.log10(np.median(np.diff(np.unique(found))))))
    return np.unique(found.round(digits).clip(recorded.min(), recorded.max()))


def _chosen(modifier: Modifier, at: Any) -> np.ndarray:
    if isinstance(at, str) or not isinstance(at, Sequence | np.ndarray | pd.Series | pd.Index):
        raise OptionError(f"at must list levels or values of {modifier.name!r}; got {at!r}.")
    if modifier.is_curve:
        return pd.unique(np.array([check_number("A value in at", value, -np.inf, np.inf) for value in at]))
    known: dict[str, float] = {}
    for value, level, group in zip(modifier.values, modifier.levels, modifier.groups, strict=True):
        known |= {key_of(group.value): value, key_of(level): value}
    for level in (level for level in at if key_of(level) not in known):
        raise OptionError(f"{modifier.name!r} has no level {level!r}. It has {listing(modifier.levels)}.")
    return pd.unique(np.array([known[key_of(level)] for level in at]))
