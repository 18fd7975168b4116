"""Which hazards the frailty acts on alike, and where the loadings that are parameters lie."""

from dataclasses import dataclass

import numpy as np

from ..frailty import Law
from ..graph import CENSORING, TREATMENT, Graph


@dataclass(frozen=True, eq=False)
class Loadings:
    """A loading set gathers the events that share a fixed loading, or a parameter. The last may be censoring's.

    Attributes:
        fixed: Each loading set's loading, or 0 where that is a parameter.
        term: The place of that parameter among the coefficients, or -1.
        of_event: Each event's loading set.
        censoring: The loading set of censoring, or -1.
        treatment: The treatment's fixed loading and its term, in the same way.
        general: Whether any loading is a parameter, or is on treatment or censoring.
    """

    fixed: np.ndarray
    term: np.ndarray
    of_event: np.ndarray
    censoring: int
    treatment: tuple[float, int]
    general: bool

    @classmethod
    def of(cls, law: Law, graph: Graph, first: int) -> "Loadings":
        """The loadings that are parameters start at the coefficient ``first``."""
        free = list(law.free_loadings)

        def placed(key: str | None, default: float) -> tuple[float, int]:
            return (0.0, first + free.index(key)) if key in free else (law.fixed_loading(key, default), -1)

        by_event = [placed(key, 1.0) for key in law.keys_on(graph)]
        loading_sets = sorted(set(by_event))
        of_event = np.array([loading_sets.index(loading) for loading in by_event])
        censoring = len(loading_sets) if CENSORING in law.selection else -1
        fixed, term = np.transpose(loading_sets + ([placed(CENSORING, 0.0)] if censoring >= 0 else []))
        return cls(fixed, term, of_event, censoring, placed(TREATMENT, 0.0), bool(free or law.selection))
