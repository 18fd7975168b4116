"""The models of who is treated and of who is lost to follow-up, which a frailty's loading on either calls for.

Treatment is a logistic regression. Loss has a proportional hazard in each arm. Its baseline is the arm's own
Nelson-Aalen estimate times a level for each of its spans, which undo the frailty's selection.
"""

import functools
import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..data.records import Records
from ..graph import CENSORING, TREATMENT
from .rows import Episodes

_WIDE = 2.5
_CENTRE_SD = {TREATMENT: 2.0, CENSORING: 0.5}
_LEVEL_SD = 10.0
_SPANS = 40
"""Too few would fit a loading of 0 best, whatever the truth."""
_LOSSES_IN_A_SPAN = 10


class Part(NamedTuple):
    """Some terms, where they start among all, and the standard deviation of their normal prior."""

    terms: list[str]
    first: int
    sd: float

    @property
    def places(self) -> np.ndarray:
        return self.first + np.arange(len(self.terms))


class Losses(NamedTuple):
    """Episodes at risk of being lost.

    Attributes:
        widths: The Nelson-Aalen hazard in each span.
        span: (start or stop, episode): the span that holds that end.
        offset: The hazard that has passed in it by then.
    """

    design: np.ndarray
    status: np.ndarray
    widths: np.ndarray
    span: np.ndarray
    offset: np.ndarray


@dataclass(frozen=True, eq=False)
class _LossHazard:
    """An arm's times of loss, the cumulative hazard after each count of them, and the counts between its spans."""

    times: np.ndarray
    cumulative: np.ndarray
    bounds: np.ndarray

    @classmethod
    def of(cls, records: Records, arm: int) -> "_LossHazard":
        members = records.arm == arm
        times, lost = np.unique(records.end[members & records.was_lost], return_counts=True)
        deaths = np.sort(records.terminal_time[members])
        dying = np.searchsorted(deaths, times, side="right") - np.searchsorted(deaths, times)
        cumulative = np.cumsum(np.r_[0, lost / (records.at_risk(arm, times) - dying)])
        if not len(times):
            return cls(times, cumulative, np.zeros(2, dtype=np.int64))
        clock = 0.75 * np.cumsum(np.r_[0, lost]) / lost.sum() + 0.25 * cumulative / cumulative[-1]
        spans = np.clip(lost.sum() // _LOSSES_IN_A_SPAN, 1, _SPANS)
        return cls(times, cumulative, np.unique(np.searchsorted(clock, np.linspace(0, clock[-1], spans + 1))))


def exposure_to_loss(records: Records) -> np.ndarray:
    """Each subject's Nelson-Aalen hazard of being lost, in their own arm, over their follow-up."""
    clocks = [_LossHazard.of(records, arm) for arm in records.arms]
    return np.choose(
        records.arm, [clock.cumulative[np.searchsorted(clock.times, records.end, "right")] for clock in clocks]
    )


@dataclass(frozen=True, eq=False)
class Selection:
    """The models of the ``kinds`` that are loaded on. ``covariates`` are the profiles', on the internal scale."""

    records: Records
    covariates: np.ndarray
    kinds: tuple[str, ...]

    @functools.cached_property
    def _loss_hazards(self) -> list[_LossHazard]:
        return [_LossHazard.of(self.records, arm) for arm in self.records.arms]

    @property
    def _states(self) -> list[str]:
        graph = self.records.graph
        return [*graph.names[: graph.terminal], *(f"confounder[{level}]" for level in graph.visit_levels[1:])]

    @functools.cached_property
    def parts(self) -> dict[tuple[str, str], Part]:
        """By kind, and then by name."""
        names = self.records.encoding.names
        centres = [f"centre[{name}]" for name in (self.records.centres.names if self.records.centres else ())]
        listed: dict[tuple[str, str], tuple[list[str], float]] = {}
        for kind in self.kinds:
            if kind == TREATMENT:
                listed[kind, "terms"] = [f"{kind}:{name}" for name in ("(intercept)", *names)], _WIDE
            for arm, clock in enumerate(self._loss_hazards if kind == CENSORING else ()):
                listed[kind, f"terms {arm}"] = [f"{arm}:{kind}:{name}" for name in (*names, *self._states)], _WIDE
                levels = [f"{arm}:{kind}:(level {span})" for span in range(1, len(clock.bounds))]
                listed[kind, f"levels {arm}"] = levels, _LEVEL_SD
            listed[kind, "centres"] = [f"{kind}:{name}" for name in centres], _CENTRE_SD[kind]
        firsts = itertools.accumulate((len(terms) for terms, _ in listed.values()), initial=0)
        return {key: Part(terms, first, sd) for (key, (terms, sd)), first in zip(listed.items(), firsts, strict=False)}

    @property
    def terms(self) -> list[str]:
        return [term for part in self.parts.values() for term in part.terms]

    @property
    def treatment_design(self) -> np.ndarray:
        """One row for each profile."""
        return np.c_[np.ones(len(self.covariates)), self.covariates]

    def losses(self, arm: int, rows: Episodes) -> Losses:
        """From an arm's episodes at risk of death. Who dies at the time of a loss is not at risk of it."""
        records = self.records
        clock = self._loss_hazards[arm]
        last = np.r_[rows.history[1:] != rows.history[:-1], True]
        died = np.isfinite(records.terminal_time[rows.subject])
        end = records.end[rows.subject]
        by_end = np.where(died, np.searchsorted(clock.times, end), np.searchsorted(clock.times, end, side="right"))
        first = np.minimum(np.searchsorted(clock.times, rows.start), by_end)
        stop = np.where(last, by_end, np.roll(first, -1))
        passed = np.array([first, stop])
        span = np.maximum(np.searchsorted(clock.bounds, passed) - 1, 0)
        offset = clock.cumulative[passed] - clock.cumulative[clock.bounds[span]]
        status = last & records.was_lost[rows.subject]
        return Losses(self._loss_design(rows), status, np.diff(clock.cumulative[clock.bounds]), span, offset)

    def _loss_design(self, rows: Episodes) -> np.ndarray:
        graph = self.records.graph
        had = [(rows.level >> event) & 1 for event in graph.confounders]
        levels = [rows.level == level for level in range(1, len(graph.visit_levels))]
        return np.column_stack([self.covariates[rows.profile], *had, rows.ill, *levels]).astype(float)
