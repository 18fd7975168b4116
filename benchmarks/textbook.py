"""The same posterior as most people would write it in PyMC: a Poisson row for each subject and piece, and latent b."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_semicomp.bayes.design import ModelDesign
from bayes_semicomp.episodes.grids import columns_of


def textbook_model(design: ModelDesign) -> pm.Model:
    """It has the priors of ``design``, with a non-centred walk and a non-centred frailty."""
    structure, edges, data = design.structure, design.edges, design.data
    arm_of, terms = structure.records.arm, len(structure.terms)
    with pm.Model(coords=design.coords) as model:
        trend = pm.Normal("trend", *data["trend_prior"], dims=("baseline", "trend_term"))
        walk = pm.Normal("walk", dims=("baseline", "step"))
        walk_scale = pm.Exponential("walk_scale", scale=design.priors.walk.mean, dims="baseline")
        coefficient = pm.Normal("scaled_coefficient", *data["coefficient_prior"], dims="term")
        alpha = pm.HalfNormal("frailty_scale", design.frailty._scales[0].sd, dims="frailty_arm")
        frailty = pm.Normal("b", shape=len(arm_of))
        log_hazard = (trend @ data["trend_basis"] + walk_scale[:, None] * (walk @ data["walk_basis"])).ravel()

        predictors, counts, exposures = [], [], []
        for arm in (0, 1):
            for event in structure.records.events:
                rows, indices = design.table.observed(arm, event), structure.term_indices(event)
                overlap = np.minimum(rows.stop[:, None], edges[1:]) - np.maximum(rows.start[:, None], edges[:-1])
                episode, piece = np.nonzero(overlap > 0)
                by_episode = rows.design(structure, indices) @ coefficient[arm * terms + indices]
                by_episode += alpha[arm] * frailty[rows.subject]
                predictors.append(log_hazard[columns_of(design.grid, arm, event).start + piece] + by_episode[episode])
                counts.append(rows.status[episode] & (rows.stop[episode] <= edges[piece + 1]))
                exposures.append(overlap[episode, piece])
        rate = pt.exp(pt.concatenate(predictors)) * np.concatenate(exposures)
        pm.Poisson("events", rate, observed=np.concatenate(counts).astype(int))
    return model
