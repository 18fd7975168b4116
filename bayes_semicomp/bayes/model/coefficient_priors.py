"""The learnt priors of the coefficients and of the baselines' slopes, as random effects.

An arm's values are the cohort's average ones plus that arm's difference from them. The covariates' deviations have
heavy tails, so a scale that is small, because most of them matter little, still leaves a strong effect alone. No arm's
level is shrunk towards another's, since that is the treatment's effect.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...data.records import Records
from ...episodes.grids import Pieces
from ...episodes.structure import Structure
from ...episodes.terms import Covariate, VisitIntercept
from ...priors.distributions import Normal, StudentT
from ...priors.settings import Prior, Priors, is_learnt
from .directions import Directions, exchangeable_coding, propensity_directions, shrunk_directions
from .random_effect import Cluster, Parameter, RandomEffect, Scale, Slopes

_NORMAL = Normal(0, 1)
_AVERAGE = StudentT(3)
_DIFFERENCE = StudentT(4)
"""The data say less of a difference, and heavier tails there slow the sampler."""
POOLED = {
    "covariate": "the covariates' effects",
    "state": "the effects of earlier events",
    "slope": "the baselines' slopes",
}
"""What each part of the priors pools over the arms, in words."""


class _CovariateDirections(NamedTuple):
    """Those of one predictor, among all of an arm's terms."""

    event: str
    shrunk: Directions
    propensity: Directions


def shrinkage(structure: Structure, grid: Pieces, priors: Priors) -> RandomEffect | None:
    """The covariates' average coefficients, under one scale for each event, and free along the propensity score."""
    if not (by_predictor := _covariate_directions(structure, priors)):
        return None
    events, shrunk, propensity = map(list, zip(*by_predictor, strict=True))
    distinct = list(dict.fromkeys(events))
    scale_of = np.repeat([distinct.index(event) for event in events], _counts(shrunk))
    free = Parameter("propensity_slope", ("propensity_term",), priors.covariate)
    return RandomEffect(
        name="shrinkage",
        target="scaled_coefficient",
        dims=("shrunk_term",),
        deviation_prior=_AVERAGE,
        scales=(Scale(Parameter("shrinkage_scale", ("shrunk_event",), priors.shrinkage), scale_of),),
        basis=(_in_every_arm(structure.records, shrunk),),
        slopes=Slopes(free, _in_every_arm(structure.records, propensity)),
        clusters=tuple(map(Cluster, _runs(_counts(shrunk)), _runs(_counts(propensity)))),
        description=(
            f"The covariates' effects, on average over the arms: {_AVERAGE}, times a scale for each event "
            f"from {priors.shrinkage}"
        ),
        coords={"shrunk_term": _labels(shrunk), "shrunk_event": distinct, "propensity_term": _labels(propensity)},
    )


def covariate_pooling(structure: Structure, grid: Pieces, priors: Priors) -> RandomEffect | None:
    """The arms' differences in the covariates' coefficients. One may be large where the rest are small."""
    if not (by_predictor := _covariate_directions(structure, priors)):
        return None
    parts = [_joined([part.shrunk, part.propensity]) for part in by_predictor]
    return _pooled("covariate", "scaled_coefficient", structure.records, parts, priors, deviation=_DIFFERENCE)


def state_pooling(structure: Structure, grid: Pieces, priors: Priors) -> RandomEffect | None:
    """The effects of earlier events: the arms' averages, which are not shrunk, and their differences."""
    if not (parts := _state_directions(structure, priors)):
        return None
    return _pooled("state", "scaled_coefficient", structure.records, [_joined(parts)], priors, average=priors.state)


def slope_pooling(structure: Structure, grid: Pieces, priors: Priors) -> RandomEffect | None:
    """The same for the baselines' slopes in log time."""
    if not is_learnt(priors, "slope"):
        return None
    names = [baseline.name for baseline in structure.baselines]
    slopes = Directions(names, np.kron(np.eye(len(names)), [[0], [1]]))  # a trend is a level and then a slope
    return _pooled("slope", "trend", structure.records, [slopes], priors, average=priors.slope)


def _pooled(
    part: str,
    target: str,
    records: Records,
    parts: list[Directions],
    priors: Priors,
    *,
    deviation: Prior = _NORMAL,
    average: Prior | None = None,
) -> RandomEffect:
    """The arms' differences along some directions, under one scale, and with a prior for it their ``average``."""
    differences = [between_arms(records, directions) for directions in parts]
    coords = {f"pooled_{part}": _labels(differences)}
    members = _runs(_counts(differences))
    if average is None:
        clusters = tuple(map(Cluster, members))
        slopes = None
    else:
        coords[f"averaged_{part}"] = _labels(parts)
        clusters = tuple(map(Cluster, members, _runs(_counts(parts))))
        slopes = Slopes(Parameter(f"{part}_average", (f"averaged_{part}",), average), _in_every_arm(records, parts))
    scale = Parameter(f"{part}_pooling_scale", (f"{part}_pooling_group",), priors.pooling)
    return RandomEffect(
        name=f"{part}_pooling",
        target=target,
        dims=(f"pooled_{part}",),
        deviation_prior=deviation,
        scales=(Scale(scale, np.zeros(sum(_counts(differences)), dtype=np.int64)),),
        basis=(sparse.hstack([directions.matrix for directions in differences], format="csr"),),
        slopes=slopes,
        clusters=clusters,
        description=f"The arms' differences in {POOLED[part]}: {deviation}, times a scale from {priors.pooling}",
        coords=coords | {f"{part}_pooling_group": ["all"]},
    )


def learnt_places(structure: Structure, priors: Priors, part: str) -> list[list[int]]:
    """For each predictor, its terms of one kind, but for intercepts and for those that have a prior by name."""
    groups = defaultdict(list)
    for place, term in enumerate(structure.terms):
        is_covariate = isinstance(term, Covariate)
        is_fixed = isinstance(term, VisitIntercept) or not priors.terms.keys().isdisjoint(term.keys)
        if is_learnt(priors, part) and is_covariate == (part == "covariate") and not is_fixed:
            groups[term.predictor, is_covariate and type(term)].append(place)
    return list(groups.values())


def _covariate_directions(structure: Structure, priors: Priors) -> list[_CovariateDirections]:
    found = []
    for places in learnt_places(structure, priors, "covariate"):
        terms = [term for place in places if isinstance(term := structure.terms[place], Covariate)]
        suffix = terms[0].name.removeprefix(structure.records.encoding.names[terms[0].place])
        shrunk = shrunk_directions(structure, terms)
        propensity = propensity_directions(structure, terms, shrunk.matrix)
        placed = (_among_terms(structure, places, directions, suffix) for directions in (shrunk, propensity))
        found.append(_CovariateDirections(terms[0].predictor.node.name, *placed))
    return found


def _state_directions(structure: Structure, priors: Priors) -> list[Directions]:
    """One set for each predictor."""
    found = []
    for places in learnt_places(structure, priors, "state"):
        names = [structure.terms[place].name for place in places]
        found.append(_among_terms(structure, places, Directions(names, np.eye(len(places)))))
    return found


def _among_terms(structure: Structure, places: list[int], directions: Directions, suffix: str = "") -> Directions:
    """Directions of some terms of one predictor, with a row for each of an arm's terms."""
    event = structure.terms[places[0]].predictor.node.name
    matrix = np.zeros((len(structure.terms), len(directions.labels)))
    matrix[places] = directions.matrix
    return Directions([f"{event}:{label}{suffix}" for label in directions.labels], matrix)


def between_arms(records: Records, directions: Directions) -> Directions:
    """Differences with a row for each arm's values. Their mean over the subjects is 0, so the average stays apart."""
    arms, coding = exchangeable_coding([str(arm) for arm in records.arms])
    centred = coding - records.arm_sizes @ coding / len(records)
    labels = [f"{arm}:{label}" for arm in arms for label in directions.labels]
    return Directions(labels, sparse.kron(centred, sparse.csr_array(directions.matrix), format="csr"))


def _in_every_arm(records: Records, parts: list[Directions]) -> sparse.sparray:
    return sparse.csr_array(np.tile(_joined(parts).matrix, (records.arm_count, 1)))


def _joined(parts: list[Directions]) -> Directions:
    return Directions(_labels(parts), np.hstack([part.matrix for part in parts]))


def _labels(parts: list[Directions]) -> list[str]:
    return [label for part in parts for label in part.labels]


def _counts(parts: list[Directions]) -> list[int]:
    return [len(part.labels) for part in parts]


def _runs(counts: list[int]) -> list[np.ndarray]:
    """Consecutive places, so many at a time."""
    return np.split(np.arange(sum(counts)), np.cumsum(counts)[:-1])
