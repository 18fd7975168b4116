"""Laying an episode table out as the arrays that the likelihood kernel reads."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import distinct_rows
from ..compiling.packed import pack
from ..data.covariates.centres import Centres
from ..episodes.grids import Grid, columns_of
from ..episodes.rows import Episodes, Rows
from ..episodes.table import EpisodeTable
from ..episodes.terms import Predictor
from ..frailty import Frailty, law_of
from ..graph import CENSORING, TREATMENT
from . import layout
from .expansion import Expansion
from .frailty_table import mixing_of
from .kernel import log_likelihood
from .loadings import Loadings

_FAMILY_CODES = {"gamma": layout.GAMMA, "two_point": layout.TWO_POINT}


class Evaluation(NamedTuple):
    """Each subject's log-likelihood, and the gradient of their weighted sum in each flattened argument."""

    pointwise: np.ndarray
    by_log_rate: np.ndarray
    by_coefficient: np.ndarray
    by_scale: np.ndarray


@dataclass(frozen=True, eq=False)
class PackedLikelihood:
    """The likelihood of one cohort, on one grid, under one frailty."""

    subjects: int
    packed: np.ndarray

    @classmethod
    def of(
        cls,
        table: EpisodeTable,
        grid: Grid,
        frailty: Frailty,
        *,
        centres: Centres | None = None,
        laplace: bool = False,
        by_history: bool = False,
    ) -> "PackedLikelihood":
        """``by_history`` gives each candidate history's weighted likelihood, as if it were a subject of its own.

        The coefficients are those that ``layout`` lists, with an effect on each event for any ``centres``.
        """
        candidates = table.candidates
        sizes = np.ones(len(candidates)) if by_history else np.unique_counts(candidates.subject).counts
        histories = layout.HistoryWeights(np.cumsum(np.r_[0, sizes]), candidates.log_weight)
        return cls(len(sizes), pack(_Packer(table, grid, frailty, centres).lay_out(laplace, histories)))

    def __call__(
        self, log_rate: np.ndarray, coefficient: np.ndarray, free_scale: np.ndarray, weight: np.ndarray | None = None
    ) -> Evaluation:
        weight = np.ones(self.subjects) if weight is None else weight
        arguments = (np.array(values, dtype=float).ravel() for values in (log_rate, coefficient, free_scale, weight))
        return Evaluation(*log_likelihood(*arguments, self.packed))


@dataclass(frozen=True, eq=False)
class _UnitGroup:
    """The histories that have a unit in one group, and where that group's units start."""

    arm: int
    before_entry: bool
    histories: np.ndarray
    first: int


def _joined(parts: Sequence[tuple], width: int) -> list[np.ndarray]:
    """Each field of several parts, end to end."""
    return [np.concatenate([np.empty(0), *(part[field] for part in parts)]) for field in range(width)]


def _as_first_met(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows and each row's place. They come as first met, so that the kernel reads memory in order."""
    distinct, place = distinct_rows(matrix)
    order = np.argsort(np.unique(place, return_index=True)[1])
    return distinct[order], np.argsort(order)[place]


class _Packer:
    def __init__(self, table: EpisodeTable, grid: Grid, frailty: Frailty, centres: Centres | None) -> None:
        self.table = table
        self.centres = centres
        self.structure = table.structure
        self.grid = grid
        self.arms = self.structure.records.arms
        self.law = law_of(frailty, len(self.arms))
        self.first_of_covariate_model = len(self.arms) * len(self.structure.terms)
        self.first_selection = self.first_of_covariate_model + len(self.structure.covariate_model.terms)
        first_loading = self.first_selection + len(self.structure.selection.terms)
        self.first_centre = first_loading + len(self.law.free_loadings)
        self.loadings = Loadings.of(self.law, self.structure.graph, first_loading)
        self.groups = self._groups()
        effects = len(self.structure.graph.nodes) * len(centres) if centres else 0
        self.expansion = Expansion(self.structure, grid, self.first_centre + effects)
        self.load = np.zeros(sum(len(group.histories) for group in self.groups))
        self.count = np.zeros(len(self.loadings.fixed) * len(self.load))
        self.pattern_starts = [0]
        self.terms: list[np.ndarray] = []
        self.columns: list[np.ndarray] = []
        self.offsets: list[layout.Offsets] = []
        self.links: list[layout.Links] = []
        self.boundaries: list[layout.Boundaries] = []
        self.events: list[layout.Events] = []
        self.visits: list[tuple[np.ndarray, ...]] = []

    def _groups(self) -> list[_UnitGroup]:
        records = self.structure.records
        subject = self.table.candidates.subject
        late = (self.table.candidates.entry > 0) & (not self.law.absent)
        groups: list[_UnitGroup] = []
        for before_entry in (False, True):
            for arm in self.arms:
                histories = np.flatnonzero((records.arm[subject] == arm) & (late | (not before_entry)))
                if len(histories):
                    groups.append(
                        _UnitGroup(arm, before_entry, histories, sum(len(group.histories) for group in groups))
                    )
        return groups

    def lay_out(self, laplace: bool, histories: layout.HistoryWeights) -> layout.Layout:
        for arm in self.arms:
            self._add_visits(arm)
            for event, episodes in enumerate(self.table.episodes):
                predictor = self.structure.hazard_predictors[event]
                rows = self.table.observed(arm, event) if self.law.absent else self.table.in_arm(episodes, arm)
                sources = self._add_smooths(arm, event, rows)
                for block, terms in self.expansion.blocks(arm, event, rows):
                    self._add_episodes(arm, event, block, self._add_block(arm, block, predictor, terms, sources))
        logits = self._add_logits()
        censorings = self._add_censorings()
        hidden = self._add_selection()
        shape = self.law.shape
        family = layout.NORMAL_LAPLACE if laplace else _FAMILY_CODES.get(shape.family, layout.NORMAL)
        tabulated = not (self.law.absent or len(hidden.events))
        return layout.Layout(
            sums=self.expansion.sums(),
            grid=self.expansion.columns(),
            design=self._design(),
            offsets=layout.Offsets(*_joined(self.offsets, len(layout.Offsets._fields))),
            links=layout.Links(*_joined(self.links, len(layout.Links._fields))),
            logits=logits,
            censorings=censorings,
            boundaries=layout.Boundaries(*_joined(self.boundaries, len(layout.Boundaries._fields))),
            events=layout.Events(*_joined(self.events, len(layout.Events._fields))),
            visits=layout.VisitRows(
                self.structure.graph.levels, *_joined(self.visits, len(layout.VisitRows._fields) - 1)
            ),
            units=self._units(),
            mixing=mixing_of(family, shape.prevalence, self.loadings.fixed, self.load if tabulated else np.empty(0)),
            hidden=hidden,
            scales=layout.Scales(np.array(self.law.free_index), self.law.by_arm(np.zeros(len(self.law.free)))),
            histories=histories,
        )

    def _design(self) -> layout.Patterns:
        return layout.Patterns(
            pattern_starts=np.array(self.pattern_starts),
            first_term=np.array([terms[0] if terms.size else 0 for terms in self.terms]),
            term_count=np.array([len(terms) for terms in self.terms]),
            values=np.concatenate(self.columns),
        )

    def _units(self) -> layout.Units:
        return layout.Units(
            starts=np.array([*(group.first for group in self.groups), len(self.load)]),
            arm=np.array([group.arm for group in self.groups]),
            sign=np.array([-1.0 if group.before_entry else 1.0 for group in self.groups]),
            history=np.concatenate([group.histories for group in self.groups]),
            load=self.load,
        )

    def _add_patterns(self, design: np.ndarray, terms: np.ndarray) -> int:
        """Store a block of patterns, and return the number of the first."""
        self.pattern_starts.append(self.pattern_starts[-1] + len(design))
        self.terms.append(terms)
        self.columns.append(design.T.ravel())
        return self.pattern_starts[-2]

    def _add_smooths(self, arm: int, event: int, rows: Rows) -> np.ndarray | None:
        """For each profile of the rows, the pattern of its basis functions; None if the event has none."""
        places, columns = self.structure.smooths_of(event)
        if not len(places):
            return None
        profiles = np.unique(rows.profile)
        design = self.structure.covariates[np.ix_(profiles, columns)]
        sources = np.zeros(len(self.structure.covariates), dtype=np.int64)
        sources[profiles] = self._add_distinct(design, self.expansion.smooths_of(arm, places), [])
        return sources

    def _add_block(
        self, arm: int, rows: Rows, predictor: Predictor, terms: np.ndarray, sources: np.ndarray | None = None
    ) -> np.ndarray:
        """Each row's pattern in a predictor, which is linked to its profile's among any ``sources``."""
        offsets = self.expansion.offsets(arm, predictor, rows)
        if self.centres and predictor.is_hazard:
            offsets.append(self.first_centre + predictor.channel * len(self.centres) + self.centres.place[rows.subject])
        links = [] if sources is None else [sources[rows.profile]]
        return self._add_distinct(self.structure.design(rows, predictor), terms, offsets, links)

    def _add_distinct(
        self, design: np.ndarray, terms: np.ndarray, offsets: list[np.ndarray], links: Sequence[np.ndarray] = ()
    ) -> np.ndarray:
        """Store the distinct rows, and return each row's pattern. Rows with other offsets or links are distinct."""
        patterns, place = _as_first_met(np.column_stack([design, *offsets, *links]) if offsets or links else design)
        values, offset_terms, sources = np.split(patterns, np.cumsum([len(terms), len(offsets)]), axis=1)
        first = self._add_patterns(values, terms)
        numbers = first + np.arange(len(patterns))
        self.offsets += [layout.Offsets(numbers, term) for term in offset_terms.T]
        self.links += [layout.Links(numbers, source) for source in sources.T]
        return first + place

    def _add_logits(self) -> layout.Logits:
        """The covariates' model. Each level's score is the one entry in its row of the coding."""
        model = self.structure.covariate_model
        profile = self.table.candidates.profile
        cell_starts = [0]
        levels = []
        for logit, places in zip(model.logits, model.places, strict=False):
            patterns, place = _as_first_met(logit.design)
            intercepts, slopes = np.split(self.first_of_covariate_model + places, [len(logit.intercepts)])
            firsts = [
                self._add_patterns(patterns, of_column) for of_column in slopes.reshape(-1, len(logit.predictors))
            ]
            values = logit.coding.values
            cell = cell_starts[-1] + logit.level[profile] * len(patterns) + place[profile]
            levels.append((np.take(firsts, np.abs(values).argmax(axis=1)), intercepts, values.sum(axis=1), cell))
            cell_starts += list(cell_starts[-1] + len(patterns) * np.arange(1, len(intercepts) + 1))
        level_starts = np.cumsum([0, *(len(logit.intercepts) for logit in model.logits)])
        return layout.Logits(level_starts, np.array(cell_starts), *_joined(levels, 4))

    def _add_censorings(self) -> layout.Censorings:
        model = self.structure.covariate_model
        if (censoring := model.censoring) is None:
            return layout.Censorings(*_joined([], 3))
        profile = self.table.candidates.profile
        patterns, place = _as_first_met(censoring.design)
        first = self._add_patterns(patterns, self.first_of_covariate_model + model.places[-1])
        return layout.Censorings(first + place[profile], censoring.count[profile], censoring.exposure[profile])

    def _add_selection(self) -> layout.Hidden:
        """Any models of treatment and of censoring."""
        loadings = self.loadings
        selection = self.structure.selection
        propensity = np.empty(0)
        if TREATMENT in selection.kinds:
            units = self.table.candidates.select(np.concatenate([group.histories for group in self.groups]))
            terms = self.first_selection + selection.parts[TREATMENT, "terms"].places
            centres = self._selection_centres(TREATMENT, units.subject)
            propensity = self._add_distinct(selection.treatment_design[units.profile], terms, centres)
        if CENSORING in selection.kinds:
            for group in self.groups:
                self._add_losses(group)
        terms, count = (loadings.term, self.count) if loadings.general else (np.empty(0), np.empty(0))
        return layout.Hidden(terms, loadings.censoring, count, propensity, *loadings.treatment)

    def _selection_centres(self, kind: str, subject: np.ndarray) -> list[np.ndarray]:
        centres = self.structure.records.centres
        first = self.first_selection + self.structure.selection.parts[kind, "centres"].first
        return [first + centres.place[subject]] if centres else []

    def _add_losses(self, group: _UnitGroup) -> None:
        selection = self.structure.selection
        rows = self.table.in_arm(self.table.episodes[-1], group.arm)
        losses = selection.losses(group.arm, rows)
        terms, levels = (selection.parts[CENSORING, f"{name} {group.arm}"].places for name in ("terms", "levels"))
        centres = self._selection_centres(CENSORING, rows.subject)
        pattern = self._add_distinct(losses.design, self.first_selection + terms, centres)
        slot = self._count_events(group, self.loadings.censoring, rows.history, losses.status)
        columns = self.expansion.further_baseline(self.first_selection + levels, losses.widths) + losses.span
        for sign, column, offset in zip((-1.0, 1.0), columns, losses.offset, strict=True):
            used = offset > 0
            signs = np.full(used.sum(), sign)
            self.boundaries.append(layout.Boundaries(slot[used], pattern[used], column[used], signs, offset[used]))
        self.events.append(layout.Events(*(field[losses.status] for field in (rows.history, pattern, columns[1]))))

    def _count_events(
        self, group: _UnitGroup, loading_set: int, history: np.ndarray, happened: np.ndarray
    ) -> np.ndarray:
        """Add the events that happened to their units' loads and counts, and return each row's slot."""
        unit = np.searchsorted(group.histories, history)
        slot = len(self.loadings.fixed) * group.first + loading_set * len(group.histories) + unit
        self.load[group.first + unit[happened]] += self.loadings.fixed[loading_set]
        self.count[slot[happened]] += 1
        return slot

    def _add_visits(self, arm: int) -> None:
        if self.table.transitions is None:
            return
        rows = self.table.in_arm(self.table.transitions, arm)
        predictors = self.structure.visit_predictors
        patterns = [
            self._add_block(arm, rows, predictor, self.expansion.terms_of(arm, predictor)) for predictor in predictors
        ]
        stride = np.full(len(rows), self.pattern_starts[-1] - self.pattern_starts[-2])
        self.visits.append((rows.history, patterns[0], stride, rows.outcome))

    def _add_episodes(self, arm: int, event: int, rows: Episodes, pattern: np.ndarray) -> None:
        for group in (group for group in self.groups if group.arm == arm):
            member = ~rows.observed | (not group.before_entry)
            slot = self._count_events(group, self.loadings.of_event[event], rows.history, member & rows.status)
            for baseline in np.unique(rows.baseline):
                on_baseline = member & (rows.baseline == baseline)
                self._add_baseline(arm, baseline, rows.select(on_baseline), slot[on_baseline], pattern[on_baseline])

    def _add_baseline(self, arm: int, baseline: int, rows: Episodes, slot: np.ndarray, pattern: np.ndarray) -> None:
        columns = columns_of(self.grid, arm, baseline)
        if columns.start == columns.stop:
            return
        first = columns.start + self.expansion.first_piece(rows)
        shift = self.expansion.shifts(arm, baseline, rows)
        for sign, time, phase in ((-1.0, rows.start, rows.start_phase), (1.0, rows.stop, rows.stop_phase)):
            column, offset = self.grid.locate(arm, baseline, time, phase)
            used = (column > first) | ((column == first) & (offset > 0))
            column += shift
            signs = np.full(used.sum(), sign)
            self.boundaries.append(layout.Boundaries(slot[used], pattern[used], column[used], signs, offset[used]))
        seen = rows.status & rows.observed
        self.events.append(layout.Events(rows.history[seen], pattern[seen], column[seen]))
