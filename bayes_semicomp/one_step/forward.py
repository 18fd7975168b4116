"""The forward equations of every world for each subject, with their derivative in the subject's own direction.

A curve's influence function is its derivative in each hazard, times that hazard's weighted residual. For one subject
that sum is a directional derivative, so it is carried along with the states' chances. One pass gives every time and
outcome, and no world needs algebra of its own.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..arms import Pair
from ..graph import Graph, Role, State
from ..identification.worlds import MARGINAL, World
from .working import WorkingModels

VALUE, SLOPE = range(2)
_TINY = 1e-250
_NEITHER = -1


class _Flows(NamedTuple):
    """Where an event moves mass, among the living places followed by the deaths from each.

    ``state`` and ``ill`` describe the sources, and ``alike`` marks the pairs of them that are one state. ``side`` is
    the arm of the pair that supplies the hazard in each world.
    """

    event: int
    source: np.ndarray
    sink: np.ndarray
    state: np.ndarray
    ill: np.ndarray
    alike: np.ndarray
    side: np.ndarray

    @classmethod
    def of(cls, graph: Graph, places: list[State], event: int, worlds: Sequence[World]) -> "_Flows":
        if event == graph.terminal:
            source, sink = np.arange(2 * len(places)).reshape(2, -1)
        else:
            source, sink = np.array([(m.source, m.sink) for m in graph.moves(places) if m.event == event]).T
        sets = [set(state.had) for state in graph.states]
        state = np.array([sets.index(set(places[place].had)) for place in source])
        ill = np.array([int(places[place].ill) for place in source])
        side = np.array([getattr(world, graph.nodes[event].role.word) for world in worlds])
        return cls(event, source, sink, state, ill, 1.0 * (state[:, None] == state), side)


class ForwardPass:
    """For some subjects and a pair of arms. ``places`` are the graph's states or its paths.

    The two natural worlds must come first. ``trimmed_from`` is the first bin so far in which each subject's weight was
    trimmed, or else the number of bins.
    """

    def __init__(
        self, models: WorkingModels, pair: Pair, worlds: Sequence[World], places: list[State], subjects: np.ndarray
    ) -> None:
        graph = models.records.graph
        arm = models.records.arm[subjects]
        histories = models.histories.select(subjects)
        self.graph = graph
        self.worlds = worlds
        self.moves = [_Flows.of(graph, places, event, worlds) for event in graph.events]
        self.drawn = np.flatnonzero([world.draw == MARGINAL for world in worlds])
        self.side = np.select([arm == pair.control, arm == pair.treated], [0, 1], _NEITHER)
        self.supplies = [self._supplies(moves) for moves in self.moves]
        self.hazards = models.hazards.select(subjects, list(pair))
        self.when = histories.when[1:]
        self.own_state = [histories.states(event + 1) for event in graph.events]
        self.weights = models.weights(subjects)
        self.trimmed_from = np.full(len(subjects), histories.count)
        self.mass = np.zeros((2 * len(places), 2, len(worlds), len(subjects)))
        self.mass[0, VALUE] = 1

    def _supplies(self, moves: _Flows) -> np.ndarray:
        """(world, subject): whether the world takes this event's hazard, state by state, from the subject's arm."""
        supplies = 1.0 * (moves.side[:, None] == self.side)
        if moves.event == self.graph.intermediate:
            supplies[self.drawn] = 0
        return supplies

    def __iter__(self) -> Iterator[np.ndarray]:
        """The (place, value or slope, world, subject) masses after each bin."""
        for bin in range(len(self.weights.inverse)):
            for moves in self.moves:
                self._jump(bin, moves)
            yield self.mass

    def _jump(self, bin: int, moves: _Flows) -> None:
        held = self.mass[moves.source]
        hazard = self.hazards.in_bin(moves.event + 1, bin, moves.state, moves.ill)
        flow = held * hazard[:, None, moves.side]
        flow[:, SLOPE] += self._residual_flow(bin, moves, held[:, VALUE], hazard)
        if self.graph.nodes[moves.event].role == Role.INTERMEDIATE:
            self._scale(moves, held, hazard, flow)
            self._draw_marginally(bin, moves, held, flow)
        self.mass[moves.source] = held - flow
        self.mass[moves.sink] += flow

    def _own(self, by_side: np.ndarray) -> np.ndarray:
        """(source, subject) values in the subject's own arm, from those of (source, arm or natural world, subject)."""
        return np.where(self.side == 1, by_side[:, 1], by_side[:, 0])

    def _residual_flow(self, bin: int, moves: _Flows, chance: np.ndarray, hazard: np.ndarray) -> np.ndarray:
        """The subject's residual, weighted by how much likelier their state is in each world than in their own."""
        at_risk = self.own_state[moves.event][bin] == moves.state[:, None]
        residual = (self.when[moves.event] == bin) - self._own(hazard)
        inverse, limit = self.weights.inverse[bin], self.weights.limit[bin]
        natural = moves.alike @ self._own(chance) + _TINY
        weight = chance * (at_risk * np.minimum(inverse, limit) / natural)[:, None]
        weight *= self.supplies[moves.event]
        is_counted = at_risk.any(axis=0) & (self.side != _NEITHER)
        self._note_trimming(bin, is_counted & (np.maximum(weight.max(axis=(0, 1)), inverse) > limit))
        return np.minimum(weight, limit, out=weight) * residual[:, None]

    def _scale(self, moves: _Flows, held: np.ndarray, hazard: np.ndarray, flow: np.ndarray) -> None:
        """A factor on a hazard is a power of the share that stays."""
        for number, world in enumerate(self.worlds):
            if world.factor != 1:
                stays = 1 - hazard[:, moves.side[number]]
                by_residual = flow[:, SLOPE, number] - held[:, SLOPE, number] * (1 - stays)
                flow[:, :, number] = held[:, :, number] * (1 - stays**world.factor)[:, None]
                flow[:, SLOPE, number] += by_residual * world.factor * stays ** (world.factor - 1)

    def _draw_marginally(self, bin: int, moves: _Flows, held: np.ndarray, flow: np.ndarray) -> None:
        """The hazard is a natural world's flow over its mass at risk, and its slope follows by the quotient rule."""
        side = moves.side[self.drawn]
        free = held[:, :, :2].sum(axis=0)[:, side]
        leaving = flow[:, :, :2].sum(axis=0)[:, side]
        hazard = leaving[VALUE] / (free[VALUE] + _TINY)
        residual = leaving[SLOPE] - hazard * free[SLOPE]

        limit = self.weights.limit[bin]
        most = limit / np.minimum(self.weights.inverse[bin], limit)
        chance = held[:, VALUE, self.drawn]
        total = chance.sum(axis=0) + _TINY
        ratio = total / (free[VALUE] + _TINY)
        is_free = np.isin(self.own_state[moves.event][bin], moves.state)
        self._note_trimming(bin, is_free & ((ratio > most) & (side[:, None] == self.side)).any(axis=0))

        drawn = held[:, :, self.drawn] * hazard
        drawn[:, SLOPE] += chance * (np.minimum(ratio, most) * residual / total)
        flow[:, :, self.drawn] = drawn

    def _note_trimming(self, bin: int, is_trimmed: np.ndarray) -> None:
        self.trimmed_from[is_trimmed & (self.trimmed_from > bin)] = bin
