"""The state graph: a cohort's events with their roles and tie order, the states between them, and the moves.

Episodes, terms, the likelihood's channels, the solver's moves, path names and the state diagram all derive from it.
"""

import enum
import functools
import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass


class Role(enum.IntEnum):
    """What an event is to the analysis: the paper's L, R and D. A world names the arm that supplies each role."""

    CONFOUNDER = 0
    INTERMEDIATE = 1
    TERMINAL = 2

    @property
    def word(self) -> str:
        return self.name.lower()


ROLES = tuple(role.word for role in Role)
TREATMENT = "treatment"
CENSORING = "censoring"
SELECTIONS = (TREATMENT, CENSORING)
"""What a frailty may act on besides the events."""


@dataclass(frozen=True)
class Node:
    """An event that can happen once, and has a hazard."""

    name: str
    role: Role

    def find[T](self, by_event: Mapping[str, T], default: T) -> T:
        """What is given for this event by its name, or else for all that have its role."""
        return by_event.get(self.name, by_event.get(self.role.word, default))


CONFOUNDER, INTERMEDIATE, TERMINAL = (Node(role.word, role) for role in Role)


def event_keys(nodes: Iterable[Node]) -> list[str]:
    """The keys under which something may be given for these events: the roles, and any names of their own."""
    return list(dict.fromkeys([*ROLES, *(node.name for node in nodes)]))


@dataclass(frozen=True)
class State:
    """A living state: the events ``had`` so far, and the confounders' joint ``level``.

    A level is a measured one for visits, and otherwise has one bit for each confounding event.
    """

    had: tuple[int, ...]
    level: int
    ill: bool
    """Whether the intermediate event has happened."""


@dataclass(frozen=True)
class Move:
    """An event that leads from one living state to another, both given by their place in a list of states."""

    event: int
    source: int
    sink: int


@dataclass(frozen=True)
class Graph:
    """Events in the order in which they happen when tied: confounders, the intermediate event, the terminal event.

    An event's number is its place in ``nodes``. A confounder measured at visits is no node: it has ``visit_levels``.
    """

    nodes: tuple[Node, ...]
    visit_levels: tuple[str, ...] = ()

    @property
    def events(self) -> range:
        return range(len(self.nodes))

    @property
    def confounders(self) -> range:
        return range(len(self.nodes) - 2)

    @property
    def intermediate(self) -> int:
        return len(self.nodes) - 2

    @property
    def terminal(self) -> int:
        return len(self.nodes) - 1

    @property
    def names(self) -> list[str]:
        return [node.name for node in self.nodes]

    @property
    def levels(self) -> int:
        """How many values the confounders take together: 1 if there is none."""
        return len(self.visit_levels) or 2 ** len(self.confounders)

    @functools.cached_property
    def states(self) -> list[State]:
        """The living states, those before the intermediate event first."""
        return self._states(itertools.combinations)

    @functools.cached_property
    def paths(self) -> list[State]:
        """The same, with each order of the events as a state of its own."""
        return self._states(itertools.permutations)

    def _states(self, arrange: type) -> list[State]:
        histories = [had for count in self.events for had in arrange(range(self.terminal), count)]
        if self.visit_levels:
            return [State(had, level, bool(had)) for had in histories for level in range(self.levels)]
        states = [State(had, self.level_after(had), self.intermediate in had) for had in histories]
        return sorted(states, key=lambda state: state.ill)

    def level_after(self, had: tuple[int, ...]) -> int:
        """The joint level of the confounding events among these."""
        return sum(1 << event for event in had if event in self.confounders)

    def moves(self, states: list[State]) -> list[Move]:
        """Every move between ``states``, which are this graph's ``states`` or its ``paths``, in the events' order."""
        places = {state: place for place, state in enumerate(states)}
        moves = []
        for event, state in itertools.product(range(self.terminal), states):
            if event not in state.had:
                had = (*state.had, event)
                after = (state.level | self.level_after(had), self.intermediate in had)
                sink = places.get(State(had, *after), places.get(State(tuple(sorted(had)), *after)))
                assert sink is not None
                moves.append(Move(event, places[state], sink))
        return moves

    def path_name(self, state: State) -> str:
        """What has happened to those on a path; empty if nothing has."""
        if self.visit_levels:
            return ("intermediate with " if state.ill else "") + f"confounder = {self.visit_levels[state.level]}"
        return " → ".join(self.nodes[event].name for event in state.had)

    def set_name(self, had: tuple[int, ...]) -> str:
        """A name for having had these events, in any order; empty for none."""
        if len(had) == 2 == self.terminal:
            return "both"
        return " and ".join(self.nodes[event].name for event in sorted(had))

    def state_name(self, state: State) -> str:
        """The name of the state that a path is in."""
        return self.path_name(state) if self.visit_levels else self.set_name(state.had) or "none"
