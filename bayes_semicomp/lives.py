"""Simulating subjects' lives event by event, under one draw of hazards that are constant on pieces."""

import numpy as np

from .episodes.grids import Pieces, columns_of
from .hazards import Hazards


def event_times(
    hazards: Hazards,
    covariates: np.ndarray,
    arm: np.ndarray,
    rng: np.random.Generator,
    centre: np.ndarray | None = None,
    rank: np.ndarray | None = None,
) -> np.ndarray:
    """(subject, event) times; infinite for an event that does not happen before the last edge.

    ``rank`` is each subject's normal score of the frailty, if that has been drawn already.
    """
    predictor = hazards.predictors(covariates, centre)[0, arm, :, np.arange(len(arm))]
    lives = _Lives(hazards, predictor, arm, rng.standard_normal(len(arm)) if rank is None else rank, rng)
    while np.isfinite(lives.now).any():
        lives.advance()
    return lives.times


class _Lives:
    """Everyone's state at their own time ``now``, which is infinite once nothing more can happen."""

    def __init__(
        self, hazards: Hazards, predictor: np.ndarray, arm: np.ndarray, rank: np.ndarray, rng: np.random.Generator
    ) -> None:
        count = len(arm)
        structure = hazards.structure
        self.hazards = hazards
        self.graph = structure.graph
        self.arm = arm
        self.rng = rng
        self.ratios = hazards.log_ratios
        log_frailty = hazards.law.shape.log_frailty(hazards.frailty_scale[0], rank)
        self.predictor = predictor
        self.predictor += log_frailty[arm, np.arange(count), None] * hazards.channel_loadings
        self.times = np.full((count, len(self.graph.nodes)), np.inf)
        self.now = np.zeros(count)
        self.level, self.band, self.period = np.zeros((3, count), dtype=np.int64)
        visits = structure.records.visits
        self.visit_times = np.r_[[] if visits is None else visits.times, np.inf]
        self.visit = np.full(count, int(visits is not None and not visits.measured))
        self.cuts = np.r_[structure.duration_cuts, np.inf]
        self.period_ends = np.r_[structure.period_cuts, np.inf]

    @property
    def ill(self) -> np.ndarray:
        return np.isfinite(self.times[:, self.graph.intermediate]).astype(int)

    def advance(self) -> None:
        """Take everyone to their next event, visit or cut, whichever comes first."""
        due = np.column_stack([self._next(event) for event in self.graph.events])
        going = np.isfinite(self.now)
        visit = np.where(going, self.visit_times[self.visit], np.inf)
        crossing = np.where(going, self.times[:, self.graph.intermediate] + self.cuts[self.band], np.inf)
        period_end = np.where(going, self.period_ends[self.period], np.inf)
        self.now = np.min([due.min(axis=1), visit, crossing, period_end], axis=0)
        going = np.isfinite(self.now)
        self._hold_visit(np.flatnonzero(going & (visit == self.now)))
        self.band += going & (crossing == self.now)
        self.period += going & (period_end == self.now)
        happened = going[:, None] & (due == self.now[:, None])
        self.times[happened] = due[happened]
        for event in self.graph.confounders:
            self.level |= happened[:, event].astype(np.int64) << event
        self.now[happened[:, self.graph.terminal]] = np.inf

    def _next(self, event: int) -> np.ndarray:
        """When the event would happen if the state stayed as it is."""
        grid = self.hazards.grid
        assert isinstance(grid, Pieces)
        ill = self.ill
        by_covariates = self.predictor[np.arange(len(ill)), self.ratios.channels.of_hazard[event, ill, self.period]]
        by_state = self.ratios.state[0][event, self.arm, ill, self.level, self.period, self.band]
        wait = self.rng.exponential(size=len(ill)) / np.exp(by_covariates + by_state)
        due = np.full(len(ill), np.inf)
        at_risk = np.isinf(self.times[:, event]) & np.isfinite(self.now)
        for arm, state in np.ndindex(grid.arm_count, 2):
            members = at_risk & (self.arm == arm) & (ill == state)
            rates = self.hazards.rate[
                0, columns_of(grid, arm, self.hazards.structure.baseline_of(event, ill=bool(state)))
            ]
            cumulative = np.cumsum(np.r_[0, rates * np.diff(grid.edges)])
            reached = np.interp(self.now[members], grid.edges, cumulative) + wait[members]
            due[members] = np.maximum(np.interp(reached, cumulative, grid.edges, right=np.inf), self.now[members])
        return due

    def _hold_visit(self, who: np.ndarray) -> None:
        if not who.size:
            return
        targets = self.graph.levels - 1
        visit = self.visit[who]
        channels = len(self.graph.nodes) + targets * (visit == 0)[:, None] + np.arange(targets)
        log_odds = self.ratios.odds[0][visit, self.arm[who], self.ill[who], self.level[who]]
        log_odds[:, 1:] += self.predictor[who[:, None], channels]
        self.level[who] = (log_odds + self.rng.gumbel(size=log_odds.shape)).argmax(axis=1)
        self.visit[who] += 1
