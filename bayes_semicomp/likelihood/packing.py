"""Laying an episode table out as the arrays that the likelihood kernel reads."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..compiling.packed import pack
from ..data.covariates.centres import Centres
from ..episodes.grids import Grid, columns_of
from ..episodes.rows import Episodes, Rows
from ..episodes.table import EpisodeTable
from ..episodes.terms import StateTerm
from ..frailty import Frailty, law_of
from ..graph import CENSORING, TREATMENT
from . import layout
from .expansion import Expansion
from .frailty_table import mixing_of
from .kernel import log_likelihood
from .loadings import Loadings
from .patterns import PatternStore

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
        histories = layout.HistoryWeights(np.cumsum(np.r_[0, sizes]), np.flatnonzero(sizes > 1), candidates.log_weight)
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


class _EpisodePatterns(NamedTuple):
    """Each episode's pattern of the terms that depend on its state alone, and that of the ``others``."""

    state: np.ndarray
    others: np.ndarray

    def select(self, mask: np.ndarray) -> "_EpisodePatterns":
        return _EpisodePatterns(self.state[mask], self.others[mask])


class _Instants(NamedTuple):
    """Boundaries or events. Each adds to a ``target``, which is a slot or a history."""

    column: np.ndarray
    state: np.ndarray
    sign: np.ndarray
    target: np.ndarray
    pattern: np.ndarray
    offset: np.ndarray

    @classmethod
    def of(
        cls,
        used: np.ndarray,
        target: np.ndarray,
        patterns: _EpisodePatterns,
        column: np.ndarray,
        sign: float,
        offset: np.ndarray,
    ) -> "_Instants":
        fields = (column, patterns.state, np.full(len(used), sign), target, patterns.others, offset)
        return cls(*(field[used] for field in fields))


def _in_runs(parts: Sequence[_Instants]) -> tuple[layout.Runs, _Instants]:
    moments = _Instants(*_joined(parts, len(_Instants._fields)))
    order = np.lexsort((moments.column, moments.sign, moments.state))
    moments = _Instants(*(field[order] for field in moments))
    shared = np.array([moments.column, moments.state, moments.sign])
    firsts = np.flatnonzero(np.diff(shared, prepend=np.nan).any(axis=0))
    return layout.Runs(np.r_[firsts, len(order)], *shared[:, firsts]), moments


def _joined(parts: Sequence[tuple], width: int) -> list[np.ndarray]:
    """Each field of several parts, end to end."""
    return [np.concatenate([np.empty(0), *(part[field] for part in parts)]) for field in range(width)]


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
        self.patterns = PatternStore()
        self.boundaries: list[_Instants] = []
        self.events: list[_Instants] = []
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
                rows = self.table.observed(arm, event) if self.law.absent else self.table.in_arm(episodes, arm)
                sources = self._add_smooths(arm, event, rows)
                for block, terms in self.expansion.blocks(arm, event, rows):
                    self._add_episodes(arm, event, block, self._add_patterns(arm, event, block, terms, sources))
        logits = self._add_logits()
        censorings = self._add_censorings()
        hidden = self._add_selection()
        shape = self.law.shape
        family = layout.NORMAL_LAPLACE if laplace else _FAMILY_CODES.get(shape.family, layout.NORMAL)
        tabulated = not (self.law.absent or len(hidden.events))
        boundary_runs, boundaries = _in_runs(self.boundaries)
        event_runs, events = _in_runs(self.events)
        return layout.Layout(
            sums=self.expansion.sums(),
            grid=self.expansion.columns(),
            design=self.patterns.lay_out(),
            logits=logits,
            censorings=censorings,
            boundaries=layout.Boundaries(boundary_runs, boundaries.target, boundaries.pattern, boundaries.offset),
            events=layout.Events(event_runs, events.target, events.pattern),
            visits=layout.VisitRows(
                self.structure.graph.levels, *_joined(self.visits, len(layout.VisitRows._fields) - 1)
            ),
            units=self._units(),
            mixing=mixing_of(family, shape.prevalence, self.loadings.fixed, self.load if tabulated else np.empty(0)),
            hidden=hidden,
            scales=layout.Scales(np.array(self.law.free_index), self.law.by_arm(np.zeros(len(self.law.free)))),
            histories=histories,
        )

    def _units(self) -> layout.Units:
        return layout.Units(
            starts=np.array([*(group.first for group in self.groups), len(self.load)]),
            arm=np.array([group.arm for group in self.groups]),
            sign=np.array([-1.0 if group.before_entry else 1.0 for group in self.groups]),
            history=np.concatenate([group.histories for group in self.groups]),
            load=self.load,
        )

    def _add_smooths(self, arm: int, event: int, rows: Rows) -> np.ndarray | None:
        """For each profile of the rows, the pattern of its basis functions; None if the event has none."""
        places, columns = self.structure.smooths_of(event)
        if not len(places):
            return None
        profiles = np.unique(rows.profile)
        design = self.structure.covariates[np.ix_(profiles, columns)]
        sources = np.zeros(len(self.structure.covariates), dtype=np.int64)
        sources[profiles] = self.patterns.add(design, self.expansion.smooths_of(arm, places), is_risk=False)
        return sources

    def _add_patterns(
        self, arm: int, event: int, rows: Rows, terms: np.ndarray, sources: np.ndarray | None
    ) -> _EpisodePatterns:
        """A row's other terms take in its centre, and its profile's pattern among any ``sources``."""
        predictor = self.structure.hazard_predictors[event]
        design = self.structure.design(rows, predictor)
        of_state = np.array(
            [isinstance(term, StateTerm) for term in self.structure.design_terms(predictor)], dtype=bool
        )
        bands = self.expansion.offsets(arm, predictor, rows)
        centres = (
            [self.first_centre + event * len(self.centres) + self.centres.place[rows.subject]] if self.centres else []
        )
        links = [] if sources is None else [sources[rows.profile]]
        return _EpisodePatterns(
            state=self.patterns.add(design[:, of_state], terms[of_state], bands),
            others=self.patterns.add(design[:, ~of_state], terms[~of_state], centres, links),
        )

    def _add_logits(self) -> layout.Logits:
        """The covariates' model. A level's scores are the entries in its row of the coding, which has up to two."""
        model = self.structure.covariate_model
        profile = self.table.candidates.profile
        cell_starts = [0]
        levels = []
        for logit, places in zip(model.logits, model.places, strict=False):
            intercepts, slopes = np.split(self.first_of_covariate_model + places, [len(logit.intercepts)])
            by_column = slopes.reshape(-1, len(logit.predictors))
            patterns = np.array([self.patterns.add(logit.design, terms, is_risk=False) for terms in by_column])
            firsts = patterns[:, 0]
            place = patterns[0] - firsts[0]
            count = place.max() + 1
            values = logit.coding.values
            cell = cell_starts[-1] + logit.level[profile] * count + place[profile]
            padded = np.c_[values, np.zeros(len(values))]
            used = np.argsort(-np.abs(padded), axis=1, kind="stable")[:, : layout.SCORES]
            scores = np.take_along_axis(padded, used, axis=1)
            levels.append((np.r_[firsts, firsts[0]][used].ravel(), intercepts, scores.ravel(), cell))
            cell_starts += list(cell_starts[-1] + count * np.arange(1, len(intercepts) + 1))
        level_starts = np.cumsum([0, *(len(logit.intercepts) for logit in model.logits)])
        return layout.Logits(level_starts, np.array(cell_starts), *_joined(levels, 4))

    def _add_censorings(self) -> layout.Censorings:
        model = self.structure.covariate_model
        if (censoring := model.censoring) is None:
            return layout.Censorings(*_joined([], 3))
        profile = self.table.candidates.profile
        pattern = self.patterns.add(censoring.design, self.first_of_covariate_model + model.places[-1])
        return layout.Censorings(pattern[profile], censoring.count[profile], censoring.exposure[profile])

    def _add_selection(self) -> layout.Hidden:
        """Any models of treatment and of censoring."""
        loadings = self.loadings
        selection = self.structure.selection
        propensity = np.empty(0)
        if TREATMENT in selection.kinds:
            units = self.table.candidates.select(np.concatenate([group.histories for group in self.groups]))
            terms = self.first_selection + selection.parts[TREATMENT, "terms"].places
            centres = self._selection_centres(TREATMENT, units.subject)
            propensity = self.patterns.add(selection.treatment_design[units.profile], terms, centres, is_risk=False)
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
        stateless = self.patterns.add(losses.design[:, :0], terms[:0])
        patterns = _EpisodePatterns(stateless, self.patterns.add(losses.design, self.first_selection + terms, centres))
        slot = self._count_events(group, self.loadings.censoring, rows.history, losses.status)
        columns = self.expansion.further_baseline(self.first_selection + levels, losses.widths) + losses.span
        for sign, column, offset in zip((-1.0, 1.0), columns, losses.offset, strict=True):
            self.boundaries.append(_Instants.of(offset > 0, slot, patterns, column, sign, offset))
        self.events.append(_Instants.of(losses.status, rows.history, patterns, column, sign, offset))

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
        patterns = [
            self.patterns.add(self.structure.design(rows, predictor), self.expansion.terms_of(arm, predictor))
            for predictor in self.structure.visit_predictors
        ]
        stride = patterns[:2][-1] - patterns[0]
        self.visits.append((rows.history, patterns[0], stride, rows.outcome))

    def _add_episodes(self, arm: int, event: int, rows: Episodes, patterns: _EpisodePatterns) -> None:
        for group in (group for group in self.groups if group.arm == arm):
            member = ~rows.observed | (not group.before_entry)
            slot = self._count_events(group, self.loadings.of_event[event], rows.history, member & rows.status)
            for baseline in np.unique(rows.baseline):
                on_baseline = member & (rows.baseline == baseline)
                self._add_baseline(
                    arm, baseline, rows.select(on_baseline), slot[on_baseline], patterns.select(on_baseline)
                )

    def _add_baseline(
        self, arm: int, baseline: int, rows: Episodes, slot: np.ndarray, patterns: _EpisodePatterns
    ) -> None:
        columns = columns_of(self.grid, arm, baseline)
        if columns.start == columns.stop:
            return
        first = columns.start + self.expansion.first_piece(rows)
        shift = self.expansion.shifts(arm, baseline, rows)
        for sign, time, phase in ((-1.0, rows.start, rows.start_phase), (1.0, rows.stop, rows.stop_phase)):
            column, offset = self.grid.locate(arm, baseline, time, phase)
            used = (column > first) | ((column == first) & (offset > 0))
            column += shift
            self.boundaries.append(_Instants.of(used, slot, patterns, column, sign, offset))
        self.events.append(_Instants.of(rows.status & rows.observed, rows.history, patterns, column, sign, offset))
