"""Simulating cohorts, event by event."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .. import limits
from ..data.cells import free_name
from ..data.cohort import Cohort
from ..data.confounders import as_arguments
from ..data.events import ConvertedEvent
from ..errors import OptionError, check_integer, resolve_seed
from ..frailty import Frailty
from ..graph import CENSORING, TERMINAL, TREATMENT, Graph
from ..lives import event_times
from .built_in import as_design
from .designs import Design, hazards_of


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
    design = as_design(design, frailty)
    rng = np.random.default_rng(resolve_seed(seed))
    structure = hazards_of(design).structure
    rows = rng.integers(len(structure.records), size=check_integer("n", n, 2, limits.ROWS))
    covariates = structure.records.encoding.frame.iloc[rows].reset_index(drop=True)
    law = hazards_of(design).law
    rank = rng.standard_normal(n) if law.selection else None
    shifts = {
        key: law.fixed_loading(key, 0) * law.shape.standardised(rank) for key in law.selection if rank is not None
    }
    arm = _arms(design, covariates, shifts.get(TREATMENT), rng)
    censoring = _censoring(design, arm, covariates, shifts.get(CENSORING), rng)
    times = event_times(hazards_of(design), structure.covariates[rows], arm, rng, rank=rank)
    return cohort_of(times, np.minimum(censoring, design.end), arm, covariates, structure.graph)


def _arms(design: Design, covariates: pd.DataFrame, shift: np.ndarray | None, rng: np.random.Generator) -> np.ndarray:
    """``shift`` is what the frailty adds to each subject's log odds of treatment."""
    n = len(covariates)
    if not callable(design.treatment) and shift is None:
        return (rng.permutation(n) < round(design.treatment * n)).astype(int)
    propensity = np.asarray(design.treatment(covariates) if callable(design.treatment) else design.treatment, float)
    if not ((propensity >= 0) & (propensity <= 1)).all():
        raise OptionError("The design's treatment function must return probabilities from 0 to 1.")
    return (rng.random(n) < (propensity if shift is None else special.expit(special.logit(propensity) + shift))) * 1


def _censoring(
    design: Design, arm: np.ndarray, covariates: pd.DataFrame, shift: np.ndarray | None, rng: np.random.Generator
) -> np.ndarray:
    """``shift`` is what the frailty adds to each subject's log hazard of censoring."""
    if callable(design.censoring):
        return np.asarray(design.censoring(rng, arm, covariates), dtype=float)
    first, last = design.censoring or (design.end, design.end)
    if shift is None:
        return rng.uniform(first, last, size=len(arm))
    return last - (last - first) * rng.random(len(arm)) ** np.exp(-shift)


def cohort_of(
    times: np.ndarray, censoring: np.ndarray, arm: np.ndarray, covariates: pd.DataFrame, graph: Graph
) -> Cohort:
    """What would be observed of these event times."""
    end = np.minimum(times[:, graph.terminal], censoring)
    frame = covariates.copy()
    treatment = free_name("arm", covariates)
    events: dict[str, Any] = {}
    frame[treatment] = arm
    for event, node in enumerate(graph.nodes):
        time, status = (free_name(f"{node.name}_{part}", covariates) for part in ("time", "status"))
        frame[time] = np.minimum(times[:, event], end)
        frame[status] = times[:, event] <= end
        events[node.name] = ConvertedEvent(time, status, includes_terminal=None if node == TERMINAL else False)
    labels = {"control": "control", "treated": "treated"} | {name: f"{name} event" for name in events}
    as_made: dict[str, Any] = {"trust": list(frame), "resolution": 0, "labels": labels, **as_arguments(events)}
    return Cohort(frame, treatment=treatment, covariates=list(covariates), **as_made)
