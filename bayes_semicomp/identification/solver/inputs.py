"""Turning a graph, worlds and hazards into the solver's arrays."""

from collections.abc import Sequence

import numpy as np

from ...episodes.structure import Structure
from ...hazards import Hazards
from ..averaging.nodes import FrailtyRule, frailty_nodes
from ..outcomes import tally_of
from ..worlds import PREVALENCE, World
from .layout import Moves, SolverInputs, Worlds


def moves_of(structure: Structure, paths: bool, outcomes: bool) -> Moves:
    """The graph's moves between its states or, with ``paths``, between the orders of its events.

    A record holds each path, or each of the ``outcomes``, or else just the living.
    """
    graph = structure.graph
    states = graph.paths if paths else graph.states
    moves = graph.moves(states)
    tally = tally_of(graph).T if outcomes else np.repeat([[1, 0]], len(states), axis=1)
    return Moves(
        level=np.array([state.level for state in states], dtype=np.int64),
        free=sum(not state.ill for state in states),
        starts=np.searchsorted([move.event for move in moves], graph.events),
        source=np.array([move.source for move in moves], dtype=np.int64),
        sink=np.array([move.sink for move in moves], dtype=np.int64),
        cuts=structure.duration_cuts,
        deaths=bool(paths or outcomes),
        tally=np.ascontiguousarray(np.eye(2 * len(states)) if paths else tally, dtype=bool),
    )


def worlds_of(worlds: Sequence[World]) -> Worlds:
    return Worlds(
        arm=np.array([(world.confounder, world.intermediate, world.terminal) for world in worlds], dtype=np.int64),
        draw=np.array([world.draw for world in worlds], dtype=np.int64),
        factor=np.array([world.factor for world in worlds], dtype=float),
        any_by_prevalence=any(world.draw == PREVALENCE for world in worlds),
    )


def draws_of(hazards: Hazards, rule: FrailtyRule, predictor: np.ndarray, row_weight: np.ndarray) -> SolverInputs:
    """Hazards at some rows' predictors, and at a rule's frailty nodes."""
    return _draws(hazards, predictor, row_weight, *frailty_nodes(hazards, rule))


def draws_at_points(hazards: Hazards, predictor: np.ndarray, weight: np.ndarray) -> SolverInputs:
    """Hazards at predictors that hold the frailty already."""
    return _draws(hazards, predictor, weight, np.zeros((len(hazards), 2, 1)), np.ones((len(hazards), 1)))


def _draws(
    hazards: Hazards, predictor: np.ndarray, row_weight: np.ndarray, log_frailty: np.ndarray, node_weight: np.ndarray
) -> SolverInputs:
    draws = SolverInputs(
        rate=hazards.rate,
        ratio=hazards.state_ratios,
        odds=np.exp(hazards.log_ratios.odds),
        predictor=predictor,
        row_weight=row_weight,
        log_frailty=log_frailty,
        node_weight=node_weight,
        loading=hazards.channel_loadings,
    )
    return SolverInputs(*(np.require(array, float, ["C", "W"]) for array in draws))
