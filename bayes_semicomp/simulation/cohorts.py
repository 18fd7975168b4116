"""Simulating cohorts, event by event."""

import numpy as np
import pandas as pd

from .. import limits
from ..data.cells import free_name
from ..data.cohort import Cohort
from ..data.events import CONFOUNDER, EVENTS, INTERMEDIATE, TERMINAL, ConvertedEvent
from ..episodes.grids import Pieces, columns_of
from ..errors import OptionError, check_integer, resolve_seed
from ..frailty import Frailty
from ..hazards import Hazards
from ..identification.inputs import Ratios
from .designs import Design, as_design


def simulate(
    design: Design | str = "paper", n: int = 600, *, frailty: Frailty | str | None = None, seed: int | None = None
) -> Cohort:
    """A cohort of ``n`` subjects drawn from a design; ``to_frame()`` gives its table.

    Args:
        design: "paper", "strong", "hump" or a ``Design``.
        n: The number of subjects.
        frailty: Replaces the design's frailty: "none", "normal", "gamma" or a ``Frailty`` with a fixed scale.
        seed: The same seed gives the same cohort.
    """
    design, rng = as_design(design, frailty), np.random.default_rng(resolve_seed(seed))
    structure = design._hazards.structure
    rows = rng.integers(len(structure.records), size=check_integer("n", n, 2, limits.ROWS))
    covariates = structure.records.encoding.frame.iloc[rows].reset_index(drop=True)
    if callable(design.treatment):
        propensity = np.asarray(design.treatment(covariates), dtype=float)
        if not ((propensity >= 0) & (propensity <= 1)).all():
            raise OptionError("The design's treatment function must return probabilities from 0 to 1.")
        arm = (rng.random(n) < propensity).astype(int)
    else:
        arm = (rng.permutation(n) < round(design.treatment * n)).astype(int)
    if callable(design.censoring):
        censoring = np.asarray(design.censoring(rng, arm, covariates), dtype=float)
    else:
        censoring = rng.uniform(*(design.censoring or (design.end, design.end)), size=n)
    times = event_times(design._hazards, structure.covariates[rows], arm, rng)
    return cohort_of(times, np.minimum(censoring, design.end), arm, covariates, design.confounder is not None)


def event_times(hazards: Hazards, covariates: np.ndarray, arm: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """(subject, event) times under one draw of Markov hazards on pieces; infinite if not before the last edge."""
    grid, ratios, count = hazards.grid, Ratios.of(hazards), len(arm)
    assert isinstance(grid, Pieces)
    frailty = hazards.frailty._log_frailty(hazards.frailty_scale[0], rng.standard_normal(count))[arm, np.arange(count)]
    predictor = np.einsum("sep,sp->se", ratios.slopes[0][arm], covariates) + frailty[:, None] * ratios.loading
    times, now = np.full((count, 3), np.inf), np.zeros(count)
    for _ in EVENTS:  # each pass finds everyone's next event
        level, ill = (np.isfinite(times[:, event]).astype(int) for event in (CONFOUNDER, INTERMEDIATE))
        candidates = np.full((count, 3), np.inf)
        for event in grid.baselines:
            wait = rng.exponential(size=count) / (np.exp(predictor[:, event]) * ratios.state[0][event, arm, ill, level])
            for z in (0, 1):
                own = (arm == z) & np.isinf(times[:, event]) & np.isinf(times[:, TERMINAL]) & np.isfinite(now)
                cumulative = np.cumsum(np.r_[0, hazards.rate[0, columns_of(grid, z, event)] * np.diff(grid.edges)])
                reached = np.interp(now[own], grid.edges, cumulative) + wait[own]
                candidates[own, event] = np.interp(reached, cumulative, grid.edges, right=np.inf)
        now, first = candidates.min(axis=1), candidates.argmin(axis=1)
        happened = np.flatnonzero(np.isfinite(now))
        times[happened, first[happened]] = now[happened]
    return times


def cohort_of(
    times: np.ndarray, censoring: np.ndarray, arm: np.ndarray, covariates: pd.DataFrame, has_confounder: bool
) -> Cohort:
    """What would be observed of these event times."""
    end, frame = np.minimum(times[:, TERMINAL], censoring), covariates.copy()
    treatment, events = free_name("arm", covariates), {}
    frame[treatment] = arm
    for event in range(0 if has_confounder else 1, len(EVENTS)):
        time, status = (free_name(f"{EVENTS[event]}_{part}", covariates) for part in ("time", "status"))
        frame[time] = np.minimum(times[:, event], end)
        frame[status] = times[:, event] <= end
        events[EVENTS[event]] = ConvertedEvent(time, status, includes_terminal=None if event == TERMINAL else False)
    labels = {"control": "control", "treated": "treated"} | {name: f"{name} event" for name in events}
    return Cohort(frame, treatment=treatment, covariates=list(covariates), trust=list(frame), labels=labels, **events)  # type: ignore[arg-type]
