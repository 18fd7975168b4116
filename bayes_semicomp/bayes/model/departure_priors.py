"""The priors of the departures from the paper's model, as random effects. Learnt scales shrink them towards 0.

The propensity score's line is the exception, at all times and in all states: shrinking it would leave confounding in.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...episodes.departures import FLEXIBLE_KINDS, POOLED, UNSHRUNK, Departure
from ...episodes.grids import Pieces
from ...episodes.smooths import INTERACTIONS, PROPENSITY
from ...episodes.structure import Structure
from ...episodes.terms import Covariate
from ...priors.distributions import StudentT
from ...priors.settings import Priors
from .coefficient_priors import between_arms
from .directions import Directions
from .random_effect import Cluster, Parameter, RandomEffect, Scale, Slopes
from .variables import in_affordable_blocks

_SMOOTH = StudentT(3)
"""With heavy tails, one covariate can bend where the rest are straight."""
_SMOOTH_UNIT = 0.4
"""A typical curve or interaction is smaller than a typical change in time, whose prior its scale shares."""
_SCORE_CHANGE = 0.4
"""The prior scale of a change in the propensity score's effect, over that of the effect itself."""
_DIFFERENCE = 0.5
"""The scale of two arms' difference in a departure, over that of their average."""


class _Group(NamedTuple):
    """Directions among all the arms' departures: those that a scale shrinks, and not."""

    scale: str
    shrunk: Directions
    free: Directions


def departures(structure: Structure, grid: Pieces, priors: Priors) -> RandomEffect | None:
    """The effects' changes in time. Each group of them has one scale for all the arms."""
    flexibility = structure.flexibility
    if not flexibility.scales:
        return None
    directions, scale_of, clusters = (_pooled if POOLED in flexibility.kinds else _apart)(structure)
    dim = "departure_term" if set(flexibility.kinds) <= set(FLEXIBLE_KINDS) else "changing_term"
    return RandomEffect(
        name="departure",
        target="departure",
        dims=(dim,),
        scales=(Scale(Parameter("departure_scale", ("departure_group",), priors.departure), scale_of),),
        basis=(directions.matrix,),
        clusters=clusters,
        description=f"The typical size of each departure from constant hazard ratios: {priors.departure}",
        coords={"departure_group": flexibility.scales, dim: directions.labels},
    )


def smooth_effects(structure: Structure, grid: Pieces, priors: Priors) -> RandomEffect | None:
    """The curves and interactions, under one scale for each kind. An interaction is the same in all the arms."""
    smooths = structure.flexibility.smooths.values()
    if not smooths:
        return None
    groups = [_smooths(structure, *key) for key in dict.fromkeys((smooth.kind, smooth.event) for smooth in smooths)]
    kinds = list(dict.fromkeys(group.scale for group in groups))
    shrunk = _joined([group.shrunk for group in groups])
    free = _joined([group.free for group in groups])
    slope = Parameter("smooth_slope", ("smooth_slope_term",), priors.covariate)
    return RandomEffect(
        name="smooth",
        target="departure",
        dims=("smooth_term",),
        deviation_prior=_SMOOTH,
        scales=(Scale(Parameter("smooth_scale", ("smooth_group",), priors.departure), _scale_of(groups, kinds)),),
        basis=(_SMOOTH_UNIT * shrunk.matrix,),
        slopes=Slopes(slope, free.matrix) if free.labels else None,
        clusters=_clusters(groups),
        description=(
            f"Departures from linear, additive covariates: {_SMOOTH}, times {_SMOOTH_UNIT}, times a scale for "
            f"each kind ({', '.join(kinds)}) from {priors.departure}"
        ),
        coords={"smooth_term": shrunk.labels, "smooth_slope_term": free.labels, "smooth_group": kinds},
    )


def _shrunk_in_time(structure: Structure) -> tuple[np.ndarray, np.ndarray]:
    """The places of those coefficients among an arm's, and the scale of each."""
    scales = structure.flexibility.scales
    placed = [(departure, places) for departure, places in structure.flexibility.placed() if departure.scale in scales]
    scale_of = [scales.index(departure.scale) for departure, places in placed for _ in places]
    return np.concatenate([places for _, places in placed]), np.array(scale_of)


def _apart(structure: Structure) -> tuple[Directions, np.ndarray, tuple[Cluster, ...]]:
    """Each arm on its own: the directions, the scale of each, and their clusters."""
    places, scale_of = _shrunk_in_time(structure)
    arms = structure.records.arms
    picked = _picking(structure, places.tolist())
    labels = [f"{arm}:{label}" for arm in arms for label in picked.labels]
    matrix = sparse.kron(sparse.eye_array(len(arms)), picked.matrix, format="csr")
    clusters = tuple(
        Cluster(arm * len(places) + np.flatnonzero(scale_of == scale))
        for arm in arms
        for scale in range(len(structure.flexibility.scales))
    )
    return Directions(labels, matrix), np.tile(scale_of, len(arms)), clusters


def _pooled(structure: Structure) -> tuple[Directions, np.ndarray, tuple[Cluster, ...]]:
    """The same for the arms' averages and their differences."""
    places, scale_of = _shrunk_in_time(structure)
    scales = structure.flexibility.scales
    nothing = _average(structure, _picking(structure, []))
    groups = []
    for scale, name in enumerate(scales):
        picked = _picking(structure, places[scale_of == scale].tolist())
        shrunk = _joined([_average(structure, picked), _differences(structure, picked)])
        groups.append(_Group(name, shrunk, nothing))
    return _joined([group.shrunk for group in groups]), _scale_of(groups, scales), _clusters(groups)


def _smooths(structure: Structure, kind: str, event: str) -> _Group:
    smooths = structure.flexibility.smooths
    number = structure.graph.names.index(event)
    places = [place for place, smooth in smooths.items() if (smooth.kind, smooth.event) == (kind, event)]
    shrunk = [_average(structure, _picking(structure, [place for place in places if smooths[place].is_shrunk]))]
    free = [_picking(structure, [place for place in places if not smooths[place].is_shrunk])]
    if kind != INTERACTIONS:
        shrunk.append(_differences(structure, _picking(structure, places)))
    if kind == PROPENSITY:
        free += [
            _score_in_time(structure, departure, places)
            for departure, places in structure.flexibility.placed()
            if departure.scale == UNSHRUNK and structure.parent_of(departure).predictor.channel == number
        ]
    return _Group(kind, _joined(shrunk), _average(structure, _joined(free)))


def _score_in_time(structure: Structure, departure: Departure, places: np.ndarray) -> Directions:
    """A change in the effect of the whole propensity score: of its column, and of the covariates that explain it."""
    score = structure.parent_of(departure)
    assert isinstance(score, Covariate)
    explained = np.hstack([basis.explained[1:] for basis in structure.flexibility.bases])
    slopes = explained[:, score.place - structure.encoded] * structure.scaling.scale
    labels, matrix = _picking(structure, places.tolist())
    for other, others_places in structure.flexibility.placed():
        parent = structure.parent_of(other)
        is_alike = (parent.predictor, other.axis) == (score.predictor, departure.axis) and other.scale != UNSHRUNK
        if is_alike and isinstance(parent, Covariate):
            matrix = matrix + slopes[parent.place] * _picking(structure, others_places.tolist()).matrix
    return Directions(labels, _SCORE_CHANGE * matrix)


def _picking(structure: Structure, places: list[int]) -> Directions:
    """Some of one arm's departures."""
    labels = structure.flexibility.labels
    return Directions([labels[place] for place in places], sparse.eye_array(len(labels), format="csc")[:, places])


def _average(structure: Structure, of_an_arm: Directions) -> Directions:
    return Directions(of_an_arm.labels, sparse.vstack([of_an_arm.matrix] * structure.records.arm_count))


def _differences(structure: Structure, of_an_arm: Directions) -> Directions:
    labels, matrix = between_arms(structure.records, of_an_arm)
    return Directions(labels, _DIFFERENCE * matrix)


def _joined(parts: Sequence[Directions]) -> Directions:
    labels = [label for part in parts for label in part.labels]
    return Directions(labels, sparse.hstack([part.matrix for part in parts], format="csr"))


def _scale_of(groups: Sequence[_Group], scales: Sequence[str]) -> np.ndarray:
    return np.array([scales.index(group.scale) for group in groups for _ in group.shrunk.labels])


def _clusters(groups: Sequence[_Group]) -> tuple[Cluster, ...]:
    deviations = itertools.count()
    slopes = itertools.count()
    clusters = []
    for group in groups:
        first, *others = in_affordable_blocks(np.fromiter(deviations, np.int64, len(group.shrunk.labels)))
        clusters.append(Cluster(first, np.fromiter(slopes, np.int64, len(group.free.labels))))
        clusters += [Cluster(members) for members in others]
    return tuple(clusters)
