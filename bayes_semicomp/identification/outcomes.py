"""The outcomes that a curve can count, as sums of living states and of the deaths from each."""

from collections.abc import Callable

import numpy as np

from ..graph import Graph

TERMINAL = "terminal"
WITHOUT = "terminal_without_intermediate"
AFTER = "terminal_after_intermediate"
INTERMEDIATE = "intermediate"
EITHER = "intermediate_or_terminal"
ANY = "any_event"
CONFOUNDER = "confounder"


def _counted(graph: Graph) -> dict[str, np.ndarray]:
    """For each outcome that the solver tallies, which (living or dead, state) have had it."""
    ill = np.array([state.ill for state in graph.states])
    had = {graph.names[event]: np.array([event in state.had for state in graph.states]) for event in graph.confounders}
    if had:
        had = {CONFOUNDER: np.any(list(had.values()), axis=0)} | had
    nobody = np.zeros_like(ill)
    return {
        INTERMEDIATE: np.array([ill, ill]),
        WITHOUT: np.array([nobody, ~ill]),
        AFTER: np.array([nobody, ill]),
        ANY: np.array([[bool(state.had) for state in graph.states], ~nobody]),
    } | {name: np.array([counted, counted]) for name, counted in had.items()}


def tally_of(graph: Graph) -> np.ndarray:
    """The same as a matrix, from the living states followed by the deaths to the outcomes."""
    return np.transpose([counted.ravel() for counted in _counted(graph).values()]).astype(float)


def indicator_of(outcome: str, graph: Graph) -> np.ndarray:
    """Which of the living states, followed by the deaths from each, have had an outcome."""
    counted = _counted(graph)
    counted[TERMINAL] = counted[WITHOUT] | counted[AFTER]
    counted[EITHER] = counted[INTERMEDIATE] | counted[WITHOUT]
    return counted[outcome].ravel().astype(float)


def outcomes_of(graph: Graph) -> list[str]:
    """Every outcome that a cohort with this graph has."""
    usual = [TERMINAL, INTERMEDIATE, WITHOUT, AFTER, EITHER]
    return usual + [name for name in _counted(graph) if name not in usual and not graph.visit_levels]


def risk_of(outcome: str, graph: Graph, solved: Callable[[bool], np.ndarray], top: np.ndarray | float) -> np.ndarray:
    """An outcome's (draw, time, world) curves, from a problem's result with or without its ``outcomes``.

    The two kinds of death are scaled, by less than the solver's tolerance, to add up to death in every draw.
    """
    if outcome == TERMINAL:
        return solved(False)[..., 0]
    if outcome == ANY and not graph.confounders:
        outcome = EITHER
    tallied = dict(zip(_counted(graph), np.moveaxis(solved(True), -1, 0), strict=True))
    if outcome not in (WITHOUT, AFTER, EITHER):
        return tallied[outcome]
    dead = solved(False)[..., 0]
    both = tallied[WITHOUT] + tallied[AFTER]
    after = dead * np.divide(tallied[AFTER], both, out=np.zeros_like(both), where=both > 0)
    if outcome == EITHER:
        return np.minimum(np.maximum(tallied[INTERMEDIATE], after) + (dead - after), top)
    return after if outcome == AFTER else dead - after
