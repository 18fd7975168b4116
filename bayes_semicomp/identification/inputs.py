"""Turning a graph, worlds and hazards into the solver's arrays."""

import functools
from collections.abc import Sequence

import numpy as np
from scipy import special

from ..episodes.structure import Structure
from ..hazards import Hazards
from .layout import Draws, Moves, Worlds
from .worlds import PREVALENCE, World


def moves_of(structure: Structure, paths: bool, deaths: bool) -> Moves:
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
        deaths=bool(deaths),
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
    return _draws(hazards, predictor, row_weight, *frailty_nodes(hazards, resolution))


def draws_at_points(hazards: Hazards, predictor: np.ndarray, weight: np.ndarray) -> Draws:
    """Hazards at predictors that hold the frailty already."""
    return _draws(hazards, predictor, weight, np.zeros((len(hazards), 2, 1)), np.ones((len(hazards), 1)))


def _draws(
    hazards: Hazards, predictor: np.ndarray, row_weight: np.ndarray, log_frailty: np.ndarray, node_weight: np.ndarray
) -> Draws:
    draws = Draws(
        rate=hazards.rate,
        ratio=hazards.state_ratios,
        odds=np.exp(hazards.log_ratios.odds),
        predictor=predictor,
        row_weight=row_weight,
        log_frailty=log_frailty,
        node_weight=node_weight,
        loading=hazards.channel_loadings,
    )
    return Draws(*(np.require(array, float, ["C", "W"]) for array in draws))


@functools.cache
def _gauss_hermite(count: int) -> tuple[np.ndarray, np.ndarray]:
    nodes, weights = special.roots_hermitenorm(count)
    used = weights > 2e-8 * weights.sum()
    return nodes[used], weights[used] / weights[used].sum()


def _nodes(hazards: Hazards, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Normal scores of the frailty, each of which serves both arms, and their weights."""
    shape = hazards.law.shape
    if shape.family == "two_point":
        return shape.contrast, np.array([1 - shape.prevalence, shape.prevalence])
    return _gauss_hermite(count)


def _node_counts(hazards: Hazards, resolution: float) -> np.ndarray:
    """A draw with a larger alpha gets more nodes."""
    largest = hazards.frailty_scale.max(axis=1)
    steepness = largest * np.abs(hazards.loadings).max(axis=1)
    if hazards.law.shape.family == "gamma":
        steepness = steepness * (1 + 0.5 * largest)
    counts = np.where(steepness > 0, np.ceil(resolution * (2 + 4 * steepness + 5 * steepness**2)), 1)
    return np.minimum(counts, 4000).astype(int)


def common_nodes(hazards: Hazards, resolution: float) -> tuple[np.ndarray, np.ndarray]:
    """Normal scores and weights that serve every draw."""
    return _nodes(hazards, _node_counts(hazards, resolution).max())


def frailty_nodes(hazards: Hazards, resolution: float) -> tuple[np.ndarray, np.ndarray]:
    """(draw, arm, node) log frailties and (draw, node) weights."""
    scale = hazards.frailty_scale
    counts = _node_counts(hazards, resolution)
    rules = {count: _nodes(hazards, count) for count in np.unique(counts)}
    most = max(len(nodes) for nodes, _ in rules.values())
    log_frailty = np.zeros((len(scale), 2, most))
    weight = np.zeros((len(scale), most))
    for count, (nodes, weights) in rules.items():
        log_frailty[counts == count, :, : len(nodes)] = hazards.law.shape.log_frailty(scale[counts == count], nodes)
        weight[counts == count, : len(nodes)] = weights
    return log_frailty, weight
