"""The outcomes that a curve can count, as sums of living states and of the deaths from each."""

import numpy as np

from ..graph import Graph

TERMINAL = "terminal"
WITHOUT = "terminal_without_intermediate"
AFTER = "terminal_after_intermediate"
INTERMEDIATE = "intermediate"
EITHER = "intermediate_or_terminal"
CONFOUNDER = "confounder"


def counted(graph: Graph) -> dict[str, np.ndarray]:
    """For each outcome but death itself, which (living or dead, state) have had it."""
    ill = np.array([state.ill for state in graph.states])
    had = {graph.names[event]: np.array([event in state.had for state in graph.states]) for event in graph.confounders}
    if had:
        had = {CONFOUNDER: np.any(list(had.values()), axis=0)} | had
    nobody = np.zeros_like(ill)
    return {
        INTERMEDIATE: np.array([ill, ill]),
        WITHOUT: np.array([nobody, ~ill]),
        AFTER: np.array([nobody, ill]),
        EITHER: np.array([ill, ~nobody]),
    } | {name: np.array([own, own]) for name, own in had.items()}


def tally_of(graph: Graph) -> np.ndarray:
    """The same as a matrix, from the living states followed by the deaths to the outcomes."""
    return np.transpose([own.ravel() for own in counted(graph).values()]).astype(float)
