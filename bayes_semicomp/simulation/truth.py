"""The true curves and effects of a design."""

import functools
from typing import Any

import numpy as np
import pandas as pd

from .. import limits
from ..arms import Pair
from ..combinations import Refused
from ..data.pairs import pair_of, stacked_if_needed
from ..errors import OptionError, check_times
from ..frailty import Frailty
from ..identification.averaging.population import Population
from ..identification.curves import solve, solve_densely
from ..identification.outcomes import risk_of
from ..identification.problem import Problem
from ..identification.worlds import contrasts
from ..results.options import EffectOptions
from .built_in import as_design
from .designs import Design, hazards_of, population_of


def true_effects(
    design: Design | str,
    times: Any,
    *,
    treated: Any = None,
    control: Any = None,
    frailty: Frailty | str | None = None,
    decomposition: str = "0,1",
    prevalence_draw: bool = False,
    controlled: float | None = None,
    outcome: str = "terminal",
) -> pd.DataFrame:
    """The true value of every curve and effect: one row for each time, one column for each quantity.

    Args:
        design: "paper", "strong", "hump", "registry" or a ``Design``.
        times: When to evaluate them, up to the design's end.
        treated: The arm whose curve is F(1). Needed if the design has more than two.
        control: The arm whose curve is F(0); by default the first.
        frailty: Replaces the design's frailty: "none", "normal", "gamma" or a ``Frailty`` with a fixed scale.
        decomposition: As in ``fit.effects``, like ``prevalence_draw``, ``controlled`` and ``outcome``.

    Returns:
        A DataFrame indexed by time, whose columns are named as in ``Effects.quantities``.

    Example:
        >>> bs.true_effects("strong", [2, 6, 10], frailty="normal")[["IDE", "IIE"]]
    """
    options = EffectOptions(
        decomposition=decomposition, prevalence_draw=prevalence_draw, controlled=controlled, outcome=outcome
    )
    design = as_design(design, frailty)
    times = check_times("times", times, limits.TIMES)
    if times[-1] > design.end:
        raise OptionError(f"The design ends at {design.end:g}; got the time {times[-1]:g}.")
    hazards = hazards_of(design).of_pair(pair_of(population_of(design), treated, control))
    if prevalence_draw and hazards.structure.semi_markov:
        raise Refused.PREVALENCE_DURATION.error(other="a design in which the time since relapse matters")
    worlds = options.worlds(hazards.structure)
    problem = functools.partial(Problem, hazards, Population.of(hazards.structure.covariates), worlds, times)
    (curves,) = risk_of(outcome, hazards.structure.graph, lambda outcomes: _solved(problem(outcomes=outcomes)), 1.0)
    table = pd.DataFrame(curves, pd.Index(times, name="time"), [world.name for world in worlds])
    return table.assign(**{name: table[a] - table[b] for name, (a, b) in contrasts(list(table), decomposition).items()})


def true_contrasts(design: Design, times: Any, pairs: list[Pair]) -> pd.DataFrame:
    """One row for each time and, after the names of the arms if they are needed, for each pair."""
    cohort = population_of(design)
    tables = {
        pair: true_effects(
            design, times, treated=cohort.arms[pair.treated], control=cohort.arms[pair.control]
        ).reset_index()
        for pair in pairs
    }
    return stacked_if_needed(cohort, tables)


def _solved(problem: Problem) -> np.ndarray:
    """To within 2e-6, or 1e-4 if the time since the intermediate event matters."""
    if problem.hazards.structure.semi_markov and problem.times[-1] > 0:
        return solve_densely(problem, 1e-4)
    return solve(problem, 2e-6)
