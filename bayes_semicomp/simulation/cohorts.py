"""Simulating cohorts, event by event."""

import numpy as np
import pandas as pd
from scipy import special

from .. import limits
from ..data.cohort import Cohort
from ..errors import OptionError, check_integer, resolve_seed
from ..frailty import Frailty
from ..graph import CENSORING, TREATMENT
from ..lives import event_times
from .built_in import as_design
from .designs import Design, arms_of, hazards_of, shares_of
from .observed import SimulatedTable
from .registry import Registry, as_registered


def simulate(
    design: Design | str = "paper", n: int = 600, *, frailty: Frailty | str | None = None, seed: int | None = None
) -> Cohort:
    """A cohort of ``n`` subjects drawn from a design; ``to_frame()`` gives its table.

    Args:
        design: "paper", "strong", "hump", "registry" or a ``Design``.
        n: The number of subjects.
        frailty: Replaces the design's frailty: "none", "normal", "gamma" or a ``Frailty`` with a fixed scale.
        seed: The same seed gives the same cohort.

    Returns:
        A ``Cohort``, with the columns "arm", "terminal_time", "terminal_status" and so on.

    Example:
        >>> bs.simulate("strong", 600, frailty="normal", seed=1).to_frame()
    """
    return simulate_table(as_design(design, frailty), n, seed).cohort()


def simulate_table(design: Design, n: int, seed: int | None) -> SimulatedTable:
    """The table from which ``simulate`` makes its cohort."""
    rng = np.random.default_rng(resolve_seed(seed))
    structure = hazards_of(design).structure
    n = check_integer("n", n, 2, limits.ROWS)
    rows = rng.integers(len(structure.records), size=n)
    covariates = structure.records.encoding.frame.iloc[rows].reset_index(drop=True)
    law = hazards_of(design).law
    rank = rng.standard_normal(n) if law.selection else None
    shifts = {
        key: law.fixed_loading(key, 0) * law.shape.standardised(rank) for key in law.selection if rank is not None
    }
    arm = _arms(design, covariates, shifts.get(TREATMENT), rng)
    censoring = _censoring(design, arm, covariates, shifts.get(CENSORING), rng)
    times = event_times(hazards_of(design), structure.covariates[rows], arm, rng, rank=rank)
    table = SimulatedTable.of(times, np.minimum(censoring, design.end), arm, covariates, structure.graph)
    if design.arms is not None:
        table = table.with_arms(design.arms)
    return as_registered(table, rng) if isinstance(design, Registry) else table


def _arms(design: Design, covariates: pd.DataFrame, shift: np.ndarray | None, rng: np.random.Generator) -> np.ndarray:
    """``shift`` is what the frailty adds to each subject's log odds of treatment, if there are two arms."""
    n = len(covariates)
    if not callable(design.treatment) and shift is None:
        beyond = np.round(n * np.cumsum(shares_of(design)[:0:-1]))
        return (rng.permutation(n)[:, None] < beyond).sum(axis=1)
    chances = _propensities(design, covariates) if callable(design.treatment) else shares_of(design)[None]
    beyond = np.cumsum(chances[:, :0:-1], axis=1)  # the chance of each arm or a later one
    if shift is not None:
        beyond = special.expit(special.logit(beyond) + shift[:, None])
    return (rng.random(n)[:, None] < beyond).sum(axis=1)


def _propensities(design: Design, covariates: pd.DataFrame) -> np.ndarray:
    """(subject, arm) chances from the design's function."""
    assert callable(design.treatment)
    count = len(arms_of(design))
    chances = np.asarray(design.treatment(covariates), dtype=float)
    if count == 2 and chances.ndim < 2:
        chances = np.c_[1 - chances, chances]
    if not ((chances >= 0) & (chances <= 1)).all():
        raise OptionError("The design's treatment function must return probabilities from 0 to 1.")
    if chances.shape[1:] != (count,) or not np.allclose(chances.sum(axis=1), 1):
        raise OptionError(f"The design's treatment function must return {count} columns that sum to 1 in each row.")
    return chances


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
