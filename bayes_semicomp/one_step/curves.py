"""The one-step curves of a pair of arms, in the form that the other estimators' have."""

import dataclasses
import functools
from collections.abc import Container, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..arms import Pair
from ..identification.outcomes import indicator_of
from ..identification.worlds import NATURAL, STANDARD, World, worlds_for
from ..results.curves import Curves
from ..results.intervals import Sample
from ..results.modifiers import Subgroup
from ..results.occupancy import occupancy_groups, occupancy_table
from ..results.options import EffectOptions
from ..tasks import serial_blas
from .influence import Contributions, Tally, by_cluster, multiplier_errors
from .monotone import isotonic, monotone_curves
from .working import WorkingModels

MULTIPLIERS = 2000
"""How many resamples the multiplier bootstrap makes, unless more or fewer are asked for."""
_LEAST_SPREAD = 0.02
"""Of the neighbours' ranks. With less they are all but tied, and give no slope."""


class Averaging(NamedTuple):
    """Each subject's ``weight`` in the average, and words for them unless they are the whole cohort."""

    weight: np.ndarray
    whom: str = ""

    @classmethod
    def of(cls, weight: np.ndarray, whom: str = "") -> "Averaging":
        return cls(weight / weight.sum(), whom)

    @classmethod
    def of_group(cls, group: Subgroup) -> "Averaging":
        """No subject can be moved to a number's value, so a local linear regression reads the curve there."""
        weight = group.part / group.part.sum()
        if group.distance is not None:
            mean = weight @ group.distance
            if (variance := weight @ (group.distance - mean) ** 2) > _LEAST_SPREAD**2:
                weight = weight * (1 - mean * (group.distance - mean) / variance)
        return cls(weight, group.whom)


class Estimates(NamedTuple):
    """The (world, time) ``point`` estimates, the same ``without_step``, and each subject's ``influence`` on the first.

    ``trimmed`` marks the subjects whose weight was trimmed by the last time.
    """

    names: list[str]
    point: np.ndarray
    without_step: np.ndarray
    influence: np.ndarray
    trimmed: np.ndarray


def estimates_of(
    models: WorkingModels,
    pair: Pair,
    targets: Sequence[Averaging],
    options: EffectOptions,
    times: np.ndarray,
    only: Container[str] | None = None,
) -> list[Estimates]:
    """For each target, from one pass: those of every world, or ``only`` of the named and the natural ones."""
    every = worlds_for(False, options.controlled)
    worlds = [world for world in every if only is None or world.name in only or world in NATURAL]
    graph = models.records.graph
    reading = models.bins.reading(times, options.scale.integrated)
    tally = Tally(graph.states, indicator_of(options.outcome, graph)[None], reading)
    weights = np.array([target.weight for target in targets])
    found = []
    with serial_blas():
        parts = Contributions.of(models, pair, worlds, tally, weights)
        is_trimmed = parts.trimmed_from < models.bins.passed(times[-1])
        for weight, one_step, noise in zip(weights, parts.one_step, parts.noise, strict=True):
            curves = monotone_curves(one_step, graph, options.outcome, noise)
            point = np.maximum.accumulate((reading @ curves).T, axis=1)  # against rounding errors
            plug_in = np.tensordot(weight, parts.plug_in[:, 0], 1)
            influence = parts.influence(models, weight, uncertain=options.covariate_uncertainty)[:, 0]
            found.append(
                Estimates([world.name for world in worlds], point, plug_in, influence, is_trimmed & (weight != 0))
            )
    return found


@dataclass(frozen=True, eq=False)
class OneStepCurves(Curves):
    """The sample is a multiplier bootstrap. Standard errors come from the exact (curve, curve, time) ``covariance``."""

    covariance: np.ndarray

    @property
    def band_kind(self) -> str:
        return "confidence"

    def kept_at(self, places: np.ndarray) -> "Curves":
        sample = self.sample.at(places)
        return dataclasses.replace(
            self, times=self.times[places], sample=sample, covariance=self.covariance[..., places]
        )

    def select(self, names: Sequence[str], *, log_ratio: bool = False) -> Sample:
        """Ratios follow by the delta method."""
        point = self.sample.estimate
        signs = np.array([self._signs(name) for name in names])[..., None]
        with np.errstate(divide="ignore", invalid="ignore"):
            slope = np.where(signs != 0, signs / (point if log_ratio else np.ones_like(point)), 0)
            estimate = np.where(signs != 0, signs * (np.log(point) if log_ratio else point), 0).sum(axis=1)
            values = estimate + np.einsum("qct,dct->dqt", slope, self.sample.values - point)
            variance = np.einsum("qat,abt,qbt->qt", slope, self.covariance, slope)
        return Sample(values, point=estimate, standard_error=np.sqrt(variance.clip(0)))

    def _signs(self, name: str) -> np.ndarray:
        added, subtracted = self.contrasts.get(name, (name, None))
        return np.array([(curve == added) - (curve == subtracted) for curve in self.names])


def curves_from(
    models: WorkingModels,
    seed: int,
    pair: Pair,
    targets: Sequence[Averaging],
    options: EffectOptions,
    times: np.ndarray,
    estimates: Sequence[Estimates],
) -> list[Curves]:
    """For each target, with the same multipliers."""
    clustered = np.stack(
        [by_cluster(models, one.influence, target.weight) for target, one in zip(targets, estimates, strict=True)],
        axis=1,
    )
    with serial_blas():
        errors = multiplier_errors(clustered, options.draws or MULTIPLIERS, seed)
    timelines = models.records.of_pair(pair)
    found: list[Curves] = []
    for number, (target, one) in enumerate(zip(targets, estimates, strict=True)):
        point = options.scale.read(one.point, times)
        sample = Sample(point + (-1 if options.scale.survival else 1) * errors[:, number], point=point)
        by_time = clustered[:, number].T
        covariance = np.moveaxis(np.einsum("tai,tbi->tab", by_time, by_time, optimize=True), 0, -1)
        again = functools.partial(_again, models, seed, pair, target)
        found.append(OneStepCurves(pair, timelines, times, options, target.whom, one.names, sample, again, covariance))
    return found


def _again(
    models: WorkingModels,
    seed: int,
    pair: Pair,
    target: Averaging,
    options: EffectOptions,
    times: np.ndarray,
    only: Container[str] | None = None,
) -> Curves:
    estimates = estimates_of(models, pair, [target], options, times, only)
    return curves_from(models, seed, pair, [target], options, times, estimates)[0]


def occupancy(
    models: WorkingModels, pair: Pair, times: np.ndarray, level: float, deaths: bool
) -> tuple[pd.DataFrame, np.ndarray]:
    """Each standard world's states or its deaths by path, and the subjects whose weight was trimmed."""
    groups = occupancy_groups(models.records.graph, deaths)
    tally = Tally(models.records.graph.paths, np.array(list(groups.values())), models.bins.reading(times, False))
    with serial_blas():
        by_world = [_occupancy_in(world, models, pair, tally) for world in STANDARD]
    point, error, trimmed_from = map(np.array, zip(*by_world, strict=True))
    sample = Sample(np.broadcast_to(point, (2, *point.shape)), point=point, standard_error=error)
    table = occupancy_table(sample, groups, models.records.of_pair(pair), times, level, deaths)
    return table, trimmed_from.min(axis=0) < models.bins.passed(times[-1])


def _occupancy_in(world: World, models: WorkingModels, pair: Pair, tally: Tally) -> tuple[np.ndarray, ...]:
    """The (group, time) estimates, scaled to agree with the curve; their standard errors; and when trimming began."""
    everyone = np.full(len(models.records), 1 / len(models.records))
    parts = Contributions.of(models, pair, [*NATURAL, world], tally, everyone[None])
    influence = by_cluster(models, parts.influence(models, everyone, uncertain=True)[:, :, -1], everyone)

    living, dead = np.split(parts.one_step[0, :, :, -1], 2, axis=1)
    curve = isotonic(dead.sum(axis=1, keepdims=True), parts.noise[0, :, -1:])
    by_bin = np.c_[(1 - curve) * _shares(living), curve * _shares(dead)]
    start = np.eye(by_bin.shape[1])[0]
    places = start + tally.reading @ (by_bin - start)
    return tally.weights @ places.T, np.linalg.norm(influence, axis=0), parts.trimmed_from


def _shares(chances: np.ndarray) -> np.ndarray:
    positive = np.maximum(chances, 1e-15)
    return positive / positive.sum(axis=1, keepdims=True)
