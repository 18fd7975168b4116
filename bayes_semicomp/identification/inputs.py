"""Turning hazards into the solver's arrays."""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..hazards import Hazards


@dataclass(frozen=True, eq=False)
class Ratios:
    """The coefficients by their use; ``solver.solve`` gives the shapes. ``slopes`` is (draw, arm, channel, column).

    The channels are the three hazards and, with visits, each level's log odds at later visits and at time 0.
    """

    slopes: np.ndarray
    state: np.ndarray
    duration: np.ndarray
    odds: np.ndarray
    loading: np.ndarray

    @classmethod
    def of(cls, hazards: Hazards) -> "Ratios":
        structure, draws = hazards.structure, len(hazards)
        levels, visits = structure.levels, structure.records.visits
        channels = 3 + (2 * (levels - 1) if visits else 0)
        slopes = np.zeros((draws, 2, channels, structure.covariates.shape[1]))
        state = np.zeros((draws, 3, 2, 2, levels))
        duration = np.zeros((draws, 2, len(structure.duration_cuts) + 1))
        odds = np.zeros((draws, len(visits.times) if visits else 0, 2, 2, levels, levels))
        for term, value in zip(structure.terms, np.moveaxis(hazards.coefficient, -1, 0), strict=True):
            match term.role, bool(term.target):
                case "covariate", at_visits:
                    slopes[:, :, 2 + term.target if at_visits else term.event, term.index] = value
                case "initial", _:
                    slopes[:, :, 1 + levels + term.target, term.index] = value
                case "confounder", False:
                    state[:, term.event, :, :, term.index] += value[:, :, None]
                case "intermediate", False:
                    state[:, term.event, :, 1, :] += value[:, :, None]
                case "duration", _:
                    duration[:, :, term.index] = value
                case "visit", _:
                    odds[:, term.index, :, :, :, term.target] += value[:, :, None, None]
                case "confounder", True:
                    odds[:, :, :, :, term.index, term.target] += value[:, None, :, None]
                case "intermediate", True:
                    odds[:, :, :, 1, :, term.target] += value[:, None, :, None]
        loading = np.r_[hazards.frailty._loadings, np.zeros(channels - 3)]
        return cls(slopes, np.exp(state), np.exp(duration), np.exp(odds), loading)


@functools.cache
def _gauss_hermite(count: int) -> tuple[np.ndarray, np.ndarray]:
    nodes, weights = special.roots_hermitenorm(count)
    used = weights > 2e-8 * weights.sum()
    return nodes[used], weights[used] / weights[used].sum()


def frailty_nodes(hazards: Hazards, resolution: float) -> tuple[np.ndarray, np.ndarray]:
    """(draw, arm, node) log frailties and (draw, node) weights. A draw with a larger alpha gets more nodes.

    A node is one rank of the frailty, which serves both arms.
    """
    frailty, scale = hazards.frailty, hazards.frailty_scale
    if frailty.family == "two_point":
        share = frailty._prevalence
        return frailty._log_frailty(scale, frailty._contrast), np.tile([1 - share, share], (len(scale), 1))
    largest = scale.max(axis=1)
    steepness = largest * np.abs(frailty._loadings[hazards.structure.records.events]).max()
    if frailty.family == "gamma":
        steepness = steepness * (1 + 0.5 * largest)
    counts = np.where(steepness > 0, np.ceil(resolution * (2 + 4 * steepness + 5 * steepness**2)), 1)
    counts = np.minimum(counts, 4000).astype(int)
    most = max(len(_gauss_hermite(count)[0]) for count in np.unique(counts))
    shift, weight = np.zeros((len(scale), 2, most)), np.zeros((len(scale), most))
    for count in np.unique(counts):
        nodes, weights = _gauss_hermite(count)
        shift[counts == count, :, : len(nodes)] = frailty._log_frailty(scale[counts == count], nodes)
        weight[counts == count, : len(nodes)] = weights
    return shift, weight
