"""Laying an episode table out as the two flat arrays that the likelihood kernel reads."""

from dataclasses import dataclass

import numpy as np

from ..data.events import CONFOUNDER
from ..episodes.grids import Grid, columns_of
from ..episodes.structure import Structure
from ..episodes.table import Episodes, EpisodeTable, States
from ..frailty import Frailty
from . import frailty_factor, kernel

_FAMILY_CODES = {"gamma": frailty_factor.GAMMA, "two_point": frailty_factor.TWO_POINT}


@dataclass(frozen=True, eq=False)
class Likelihood:
    """The likelihood of one cohort, on one grid, under one frailty."""

    subjects: int
    reals: np.ndarray
    integers: np.ndarray

    @classmethod
    def of(cls, table: EpisodeTable, grid: Grid, frailty: Frailty, *, laplace: bool = False) -> "Likelihood":
        return _Packer(table, grid, frailty).pack(laplace)

    def __call__(
        self, log_rate: np.ndarray, coefficient: np.ndarray, free_scale: np.ndarray, weight: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Each subject's log-likelihood, and the gradient of their weighted sum in each flattened argument."""
        weight = np.ones(self.subjects) if weight is None else weight
        arguments = (np.array(values, dtype=float).ravel() for values in (log_rate, coefficient, free_scale, weight))
        return kernel.log_likelihood(*arguments, self.reals, self.integers)


def distinct_rows(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows in sorted order, and the place of each row among them."""
    if not matrix.size:
        return matrix[:1], np.zeros(len(matrix), dtype=np.int64)
    order = np.lexsort(matrix.T)
    ordered = matrix[order]
    new = np.r_[True, (ordered[1:] != ordered[:-1]).any(axis=1)]
    place = np.empty(len(matrix), dtype=np.int64)
    place[order] = np.cumsum(new) - 1
    return ordered[new], place


class _Packer:
    def __init__(self, table: EpisodeTable, grid: Grid, frailty: Frailty) -> None:
        self.table, self.grid, self.frailty = table, grid, frailty
        self.structure: Structure = table.structure
        records = self.structure.records
        self.frail = frailty._scales != (0.0, 0.0)
        late = (records.entry > 0) & self.frail
        self.groups = [np.flatnonzero((records.arm == arm) & mask) for mask in (True, late) for arm in (0, 1)]
        self.firsts = np.cumsum([0, *map(len, self.groups)])
        self.loadings = frailty._loadings
        if not records.has_confounder_event:
            self.loadings[CONFOUNDER] = self.loadings[-1]  # keeps equal loadings equal; its hazard is 0
        self.pulls = np.zeros(self.firsts[-1])
        self.patterns = 0
        self.parts: dict[str, list[np.ndarray]] = {
            name: [np.empty(0)] for name in ("blocks", "design", "boundaries", "offsets", "events", "visits")
        }

    def pack(self, laplace: bool) -> Likelihood:
        for arm in (0, 1):
            self._add_visits(arm)
            for event, episodes in self.table.episodes.items():
                rows = self.table.in_arm(episodes, arm) if self.frail else self.table.observed(arm, event)
                self._add_episodes(arm, event, rows)
        frailty = self.frailty
        family = frailty_factor.NORMAL_LAPLACE if laplace else _FAMILY_CODES.get(frailty.family, frailty_factor.NORMAL)
        settings = np.r_[family, self.patterns, self.structure.levels, np.add(frailty._free_index, 1), self.firsts]
        fixed = frailty._by_arm(np.zeros(len(frailty._free)))
        part = {name: np.concatenate([chunk.ravel() for chunk in chunks]) for name, chunks in self.parts.items()}
        integers = [settings, self.grid.starts, *(part[name] for name in ("blocks", "boundaries", "events", "visits"))]
        integers.append(np.concatenate(self.groups))
        reals = [np.r_[self.loadings, frailty._prevalence, fixed], self.grid.widths, part["design"], part["offsets"]]
        reals.append(self.pulls)
        head = kernel.INTEGER_PARTS + kernel.REAL_PARTS + 2
        offsets = [np.cumsum([head, *map(len, integers)]), np.cumsum([0, *map(len, reals)])]
        packed = np.concatenate(offsets + integers).astype(np.int32)
        return Likelihood(len(self.structure.records), np.concatenate(reals), packed)

    def _add_block(self, arm: int, rows: States, indices: np.ndarray) -> np.ndarray:
        """Store the distinct design rows, and return each row's pattern."""
        design, place = distinct_rows(rows.design(self.structure, indices))
        order = np.argsort(np.unique(place, return_index=True)[1])  # as first met, so the kernel reads memory in order
        design, place = design[order], np.argsort(order)[place]
        first_term = arm * len(self.structure.terms) + (indices[0] if indices.size else 0)
        first, self.patterns = self.patterns, self.patterns + len(design)
        self.parts["blocks"].append(np.array([first, self.patterns, first_term, first_term + len(indices)]))
        self.parts["design"].append(design.T)
        return first + place

    def _add_visits(self, arm: int) -> None:
        if self.table.transitions is None:
            return
        rows, first = self.table.in_arm(self.table.transitions, arm), self.patterns
        targets = range(1, self.structure.levels)
        patterns = [self._add_block(arm, rows, self.structure.term_indices(CONFOUNDER, k)) for k in targets]
        stride = np.full(len(rows), (self.patterns - first) // len(targets))
        self.parts["visits"].append(np.column_stack([rows.subject, patterns[0], stride, rows.outcome]))

    def _add_episodes(self, arm: int, event: int, rows: Episodes) -> None:
        pattern = self._add_block(arm, rows, self.structure.term_indices(event))
        for group, member in ((arm, np.ones(len(rows), dtype=bool)), (2 + arm, ~rows.observed)):
            place = np.searchsorted(self.groups[group], rows.subject)
            self.pulls[self.firsts[group] + place[member & rows.status]] += self.loadings[event]
            slot = 3 * self.firsts[group] + event * len(self.groups[group]) + place
            for baseline in np.unique(rows.baseline):
                columns = columns_of(self.grid, arm, baseline)
                own = member & (rows.baseline == baseline) & (columns.stop > columns.start)
                for sign, time, phase in ((-1.0, rows.start, rows.start_phase), (1.0, rows.stop, rows.stop_phase)):
                    column, offset = self.grid.locate(arm, baseline, time, phase)
                    used = own & ((column > columns.start) | (offset > 0))
                    self.parts["boundaries"].append(np.column_stack([slot, pattern, column])[used])
                    self.parts["offsets"].append(sign * np.column_stack([np.ones(used.sum()), offset[used]]))
                happened = own & rows.status & rows.observed
                self.parts["events"].append(np.column_stack([rows.subject, pattern, column])[happened])
