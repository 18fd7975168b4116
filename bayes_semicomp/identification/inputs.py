"""Turning a graph, worlds and hazards into the solver's arrays."""

import functools
from collections.abc import Sequence

import numpy as np
from scipy import special

from ..episodes.structure import Structure
from ..hazards import Hazards
from .layout import Draws, Moves, Worlds
from .worlds import PREVALENCE, World


def moves_of(structure: Structure, paths: bool) -> Moves:
    """The graph's moves between its states or, with ``paths``, between the orders of its events."""
    graph = structure.graph
    states = graph.paths if paths else graph.states
    moves = graph.moves(states)
    return Moves(
        level=np.array([state.level for state in states], dtype=np.int64),
        free=sum(not state.ill for state in states),
        starts=np.searchsorted([move.event for move in moves], graph.events),
        source=np.array([move.source for move in moves], dtype=np.int64),
        sink=np.array([move.sink for move in moves], dtype=np.int64),
        cuts=structure.duration_cuts,
        paths=bool(paths),
    )


def worlds_of(worlds: Sequence[World]) -> Worlds:
    return Worlds(
        arm=np.array([(world.confounder, world.intermediate, world.terminal) for world in worlds], dtype=np.int64),
        draw=np.array([world.draw for world in worlds], dtype=np.int64),
        factor=np.array([world.factor for world in worlds], dtype=float),
        any_by_prevalence=any(world.draw == PREVALENCE for world in worlds),
    )


def draws_of(hazards: Hazards, resolution: float, predictor: np.ndarray, row_weight: np.ndarray) -> Draws:
    """Hazards at some rows' predictors, with ``resolution`` times the usual number of frailty nodes."""
    ratios = hazards.log_ratios
    log_frailty, node_weight = frailty_nodes(hazards, resolution)
    loading = np.zeros(ratios.slopes.shape[2])
    loading[: len(hazards.loadings)] = hazards.loadings
    draws = Draws(
        rate=hazards.rate,
        ratio=np.exp(ratios.state),
        odds=np.exp(ratios.odds),
        predictor=predictor,
        row_weight=row_weight,
        log_frailty=log_frailty,
        node_weight=node_weight,
        loading=loading,
    )
    return Draws(*(np.require(array, float, ["C", "W"]) for array in draws))


@functools.cache
def _gauss_hermite(count: int) -> tuple[np.ndarray, np.ndarray]:
    nodes, weights = special.roots_hermitenorm(count)
    used = weights > 2e-8 * weights.sum()
    return nodes[used], weights[used] / weights[used].sum()


def frailty_nodes(hazards: Hazards, resolution: float) -> tuple[np.ndarray, np.ndarray]:
    """(draw, arm, node) log frailties and (draw, node) weights. A draw with a larger alpha gets more nodes.

    A node is one rank of the frailty, which serves both arms.
    """
    shape = hazards.law.shape
    scale = hazards.frailty_scale
    if shape.family == "two_point":
        return shape.log_frailty(scale, shape.contrast), np.tile(
            [1 - shape.prevalence, shape.prevalence], (len(scale), 1)
        )
    largest = scale.max(axis=1)
    steepness = largest * np.abs(hazards.loadings).max()
    if shape.family == "gamma":
        steepness = steepness * (1 + 0.5 * largest)
    counts = np.where(steepness > 0, np.ceil(resolution * (2 + 4 * steepness + 5 * steepness**2)), 1)
    counts = np.minimum(counts, 4000).astype(int)
    most = max(len(_gauss_hermite(count)[0]) for count in np.unique(counts))
    log_frailty = np.zeros((len(scale), 2, most))
    weight = np.zeros((len(scale), most))
    for count in np.unique(counts):
        nodes, weights = _gauss_hermite(count)
        log_frailty[counts == count, :, : len(nodes)] = shape.log_frailty(scale[counts == count], nodes)
        weight[counts == count, : len(nodes)] = weights
    return log_frailty, weight
