"""The same posterior as most people would write it in PyMC: a Poisson row for each subject and piece, and latent b."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_semicomp.bayes.model.joint import JointModel
from bayes_semicomp.episodes.grids import columns_of


def textbook_model(design: JointModel) -> pm.Model:
    """It has the independent priors of ``design``, with a non-centred walk and a non-centred frailty."""
    structure, edges = design.structure, design.edges
    arm_of, terms = structure.records.arm, len(structure.terms)

    def normal(name: str) -> pt.TensorVariable:
        variable = design.variables[name]
        mean, sd = np.transpose([density.parameters for density in variable.densities]).reshape(2, *variable.shape)
        return pm.Normal(name, mean, sd)

    with pm.Model(coords=design.coords) as model:
        trend = normal("trend")
        walk = pm.Normal("walk", dims=("baseline", "step"))
        walk_scale = pm.Exponential("walk_scale", scale=design.priors.walk.mean, dims="baseline")
        coefficient = normal("scaled_coefficient")
        alpha = pm.HalfNormal("frailty_scale", design.law.scales[0].sd, dims="frailty_arm")
        frailty = pm.Normal("b", shape=len(arm_of))
        log_hazard = design.log_hazard({"trend": trend, "walk": walk, "walk_scale": walk_scale}).ravel()

        predictors, counts, exposures = [], [], []
        for arm in (0, 1):
            for event, predictor in enumerate(structure.hazard_predictors):
                rows, indices = design.table.observed(arm, event), structure.places_of(predictor)
                overlap = np.minimum(rows.stop[:, None], edges[1:]) - np.maximum(rows.start[:, None], edges[:-1])
                episode, piece = np.nonzero(overlap > 0)
                by_episode = structure.design(rows, predictor) @ coefficient[arm * terms + indices]
                by_episode += alpha[arm] * frailty[rows.subject]
                predictors.append(log_hazard[columns_of(design.grid, arm, event).start + piece] + by_episode[episode])
                counts.append(rows.status[episode] & (rows.stop[episode] <= edges[piece + 1]))
                exposures.append(overlap[episode, piece])
        rate = pt.exp(pt.concatenate(predictors)) * np.concatenate(exposures)
        pm.Poisson("events", rate, observed=np.concatenate(counts).astype(int))
    return model
