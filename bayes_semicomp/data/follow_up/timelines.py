"""What happened to each subject, and when."""

import dataclasses
import functools
import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ...arms import Pair
from ...graph import Graph
from ..events.visits import VisitGrid
from ..ties import TIE_TOLERANCE
from .risk_sets import EmptyRiskSet, RiskSet

MATERIAL = 0.01
"""The share of an arm whose event a span must be able to hide before it is reported."""
_MATERIAL_LATE = 0.05
"""The same, once everyone still followed has had the event. Only a rate from long before says what is hidden there."""
_LONG = 0.02
"""As a share of the median follow-up. A longer span with nobody under observation is always reported."""


@dataclass(frozen=True, eq=False)
class Timelines:
    """One row for each subject. ``event_time`` has a column for each of the graph's events, infinite if not seen."""

    graph: Graph
    arm: np.ndarray
    entry: np.ndarray
    end: np.ndarray
    event_time: np.ndarray
    visits: VisitGrid | None
    arm_count: int = field(default=2, kw_only=True)

    def __len__(self) -> int:
        return len(self.arm)

    @property
    def arms(self) -> range:
        return range(self.arm_count)

    @property
    def arm_sizes(self) -> np.ndarray:
        return np.bincount(self.arm, minlength=self.arm_count)

    def count_by_arm(self, subjects: np.ndarray) -> np.ndarray:
        """How many of some subjects, given by a mask or by their places, are in each arm."""
        return np.bincount(self.arm[subjects], minlength=self.arm_count)

    def of_pair(self, pair: Pair) -> "Timelines":
        """The subjects of two arms, as arms 0 and 1."""
        if self.arm_count == 2 and pair.control == 0:
            return self
        kept = np.isin(self.arm, pair)
        visits = self.visits and dataclasses.replace(self.visits, value=self.visits.value[kept])
        arm = (self.arm[kept] == pair.treated).astype(np.int64)
        return Timelines(self.graph, arm, self.entry[kept], self.end[kept], self.event_time[kept], visits)

    @property
    def intermediate_time(self) -> np.ndarray:
        return self.event_time[:, self.graph.intermediate]

    @property
    def terminal_time(self) -> np.ndarray:
        return self.event_time[:, self.graph.terminal]

    @property
    def follow_up(self) -> float:
        """The last time at which all the arms are still observed."""
        return float(min(self.end[self.arm == arm].max() for arm in self.arms))

    @functools.cached_property
    def well_followed(self) -> float:
        """The time up to which a twentieth of each arm is followed. Curves are shown so far by default."""
        return float(min(np.quantile(self.end[self.arm == arm], 0.95) for arm in self.arms))

    def at_risk(self, arm: int, times: np.ndarray) -> np.ndarray:
        """How many subjects of an arm are alive and under observation at each time."""
        members = self.arm == arm
        entered = np.searchsorted(np.sort(self.entry[members]), times, side="right")
        return entered - np.searchsorted(np.sort(self.end[members]), times)

    def risk_set(self, arm: int, event: int) -> RiskSet:
        time = self.event_time[:, event]
        stop = np.minimum(time, self.end)
        seen = (self.arm == arm) & (stop > self.entry)
        left = np.isfinite(time) | np.isfinite(self.terminal_time)
        return RiskSet(self.entry[seen], stop[seen], np.isfinite(time[seen]), left[seen])

    def visit_counts(self, arm: int) -> dict[float, int]:
        """For each visit after time 0 that comes before someone's entry, how many were under observation."""
        if self.visits is None:
            return {}
        times = self.visits.times[1:]
        times = times[times <= min(self.entry[self.arm == arm].max(), self.follow_up)]
        return dict(zip(times.tolist(), self.risk_set(arm, self.graph.terminal).size(times).tolist(), strict=True))

    @functools.cached_property
    def empty_risk_sets(self) -> list[EmptyRiskSet]:
        """The spans and visits within follow-up at which nobody in an arm is at risk, if that matters to a curve."""
        spans = [span for arm in self.arms for event in self.graph.events for span in self._empty_spans(arm, event)]
        unseen = [(arm, time) for arm in self.arms for time, count in self.visit_counts(arm).items() if not count]
        return spans + [EmptyRiskSet(arm, "confounder", time, time, before_entry=True) for arm, time in unseen]

    def _empty_spans(self, arm: int, event: int) -> Iterator[EmptyRiskSet]:
        members = self.arm == arm
        risk_set = self.risk_set(arm, event)
        recorded = self.event_time[members, event]
        typical = np.median(self.end[members])
        for start, stop in risk_set.spans_below(1, self.follow_up):
            before_entry = bool((self.entry[members] > start).any())
            hidden = risk_set.still_at_risk(start) * risk_set.risk_across(start, stop)
            hidden = max(hidden, ((recorded > start) & (recorded <= stop)).mean())
            long = event == self.graph.terminal and min(stop, typical) - start > _LONG * typical
            if long or hidden >= (MATERIAL if before_entry else _MATERIAL_LATE):
                yield EmptyRiskSet(arm, self.graph.names[event], start, stop, before_entry)

    @property
    def supported_until(self) -> float:
        """The last time at which a curve rests on data."""
        return min([self.follow_up, *(empty.start for empty in self.empty_risk_sets)])

    def extrapolated(self, times: np.ndarray) -> np.ndarray:
        return times > self.supported_until * (1 + TIE_TOLERANCE)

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
                moves[graph.set_name(had) or "start", sink] = self.count_by_arm(made)
        return moves
