"""The model's random effects. To add one, write a function that describes it and list it in ``KINDS``."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ...episodes.grids import Pieces
from ...episodes.structure import Structure
from ...priors.settings import Priors
from .coefficient_priors import covariate_pooling, shrinkage, slope_pooling, state_pooling
from .departure_priors import departures, smooth_effects
from .random_effect import Cluster, Parameter, RandomEffect, Scale, Slopes
from .variables import in_affordable_blocks


def centre_effects(structure: Structure, grid: Pieces, priors: Priors) -> RandomEffect | None:
    """On each event, with a mean of 0 over the subjects.

    A slope on each arm's share of the centre, but the reference's, keeps the centres from confounding the treatment:
    see Mundlak (1978), "On the pooling of time series and cross section data".
    """
    if (centres := structure.records.centres) is None:
        return None
    events = structure.graph.events
    count = len(centres)
    by_event = sparse.eye_array(len(events))
    with_mean = sparse.vstack([sparse.eye_array(count), sparse.coo_array(centres.weight[None])])
    less_mean = sparse.hstack([sparse.eye_array(count), sparse.coo_array(-np.ones((count, 1)))])
    design = sparse.kron(by_event, centres.excess_shares, format="csr")
    slopes = np.arange(design.shape[1]).reshape(len(events), -1)
    by_arm = {"share_of_arm": list(structure.records.arms[1:])} if structure.records.arm_count > 2 else {}
    share = "each arm's share" if by_arm else "the treated share"
    largest, *others = in_affordable_blocks(np.argsort(-centres.sizes, kind="stable"))
    clusters = []
    for event in events:
        clusters.append(Cluster(event * count + largest, slopes[event]))
        clusters += [Cluster(event * count + smaller) for smaller in others]
    return RandomEffect(
        name="centre",
        target="centre_effect",
        dims=("event", "centre"),
        scales=(Scale(Parameter("centre_scale", ("event",), priors.centre), np.repeat(events, count)),),
        basis=tuple(sparse.kron(by_event, step, format="csr") for step in (with_mean, less_mean)),
        slopes=Slopes(Parameter("centre_slope", ("event", *by_arm), priors.centre_slope), design),
        clusters=tuple(clusters),
        description=f"Centres: scale {priors.centre}, slope on {share} {priors.centre_slope}",
        coords=by_arm,
    )


KINDS: tuple[Callable[[Structure, Pieces, Priors], RandomEffect | None], ...] = (
    shrinkage,
    covariate_pooling,
    state_pooling,
    slope_pooling,
    centre_effects,
    smooth_effects,
    departures,
)
"""Each gives None if the model has no such effect."""
