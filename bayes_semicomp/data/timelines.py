"""What happened to each subject, and when."""

import functools
import itertools
from dataclasses import dataclass

import numpy as np

from ..graph import Graph
from .visits import VisitGrid


@dataclass(frozen=True, eq=False)
class Timelines:
    """One row for each subject. ``event_time`` has a column for each of the graph's events, infinite if not seen."""

    graph: Graph
    arm: np.ndarray
    entry: np.ndarray
    end: np.ndarray
    event_time: np.ndarray
    visits: VisitGrid | None

    def __len__(self) -> int:
        return len(self.arm)

    @property
    def intermediate_time(self) -> np.ndarray:
        return self.event_time[:, self.graph.intermediate]

    @property
    def terminal_time(self) -> np.ndarray:
        return self.event_time[:, self.graph.terminal]

    @property
    def follow_up(self) -> float:
        """The last time at which both arms are still observed."""
        return float(min(self.end[self.arm == arm].max() for arm in (0, 1)))

    @functools.cached_property
    def well_followed(self) -> float:
        """The time up to which a twentieth of each arm is followed. Curves are shown so far by default."""
        return float(min(np.quantile(self.end[self.arm == arm], 0.95) for arm in (0, 1)))

    def at_risk(self, arm: int, times: np.ndarray) -> np.ndarray:
        """How many subjects of an arm are alive and under observation at each time."""
        members = self.arm == arm
        entered = np.searchsorted(np.sort(self.entry[members]), times, side="right")
        return entered - np.searchsorted(np.sort(self.end[members]), times)

    def moves(self) -> dict[tuple[str, str], np.ndarray]:
        """For each transition between two named states, how many subjects of each arm made it."""
        graph = self.graph
        order = self.event_time.argsort(axis=1, kind="stable").argsort(axis=1)
        histories = [had for count in graph.events for had in itertools.combinations(range(graph.terminal), count)]
        moves = {}
        for had, event in itertools.product(histories, graph.events):
            if event not in had:
                next_is_it = np.isfinite(self.event_time[:, event]) & (order[:, event] == len(had))
                made = next_is_it & (order[:, list(had)] < len(had)).all(axis=1)
                sink = graph.set_name((event,) if event == graph.terminal else (*had, event))
                moves[graph.set_name(had) or "start", sink] = np.bincount(self.arm[made], minlength=2)
        return moves
