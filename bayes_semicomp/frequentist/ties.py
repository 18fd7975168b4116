"""How far Breslow's handling of tied times understates the risk."""

import numpy as np

from ..arms import Pair
from ..data.records import Records
from ..episodes.structure import Structure
from ..episodes.table import EpisodeTable
from ..errors import FitError
from ..frailty import Frailty
from ..hazards import Hazards
from ..identification.averaging.population import Population
from ..identification.curves import solve
from ..identification.problem import Problem
from ..identification.worlds import NATURAL
from .estimation import Estimator

_MATERIAL = 0.005
_TIED_SHARE = 0.02
"""If fewer events than this share a time with another of their kind, the two methods cannot differ by much."""


def tie_problems(records: Records, has_frailty: bool) -> list[str]:
    """A sentence if Cox models with Efron's ties give a risk that is clearly above Breslow's."""
    if not _has_ties(records):
        return []
    times = np.linspace(0, records.well_followed, 21)
    table = EpisodeTable.of(Structure(records))
    try:
        breslow, efron = (_risks(Estimator(table, Frailty("none"), efron=choice), times) for choice in (False, True))
    except FitError:  # only where the fit's own Cox models barely converge
        return []
    place = np.unravel_index(np.abs(efron - breslow).argmax(), efron.shape)
    if abs(efron[place] - breslow[place]) < _MATERIAL:
        return []
    repair = "With a frailty there is no other method: use the Bayesian fit." if has_frailty else "Set ties='efron'."
    return [
        f"Many events share a time, and Breslow's method for ties then misstates the risk: in Cox models one arm's "
        f"risk at time {times[place[0]]:.4g} is {breslow[place]:.3f} with it and {efron[place]:.3f} with "
        f"Efron's. {repair}"
    ]


def _has_ties(records: Records) -> bool:
    seen = [times[np.isfinite(times)] for times in records.event_time.T]
    return any(len(times) - len(np.unique(times)) > _TIED_SHARE * len(times) for times in seen)


def _risks(estimator: Estimator, times: np.ndarray) -> np.ndarray:
    """(time, arm) risks of the terminal event."""
    estimate = estimator.estimate()
    structure = estimator.table.structure
    one_draw = (values[None] for values in (estimate.jumps, estimate.coefficient, estimate.frailty_scale))
    hazards = Hazards(structure, estimator.frailty, estimator.grid, *one_draw)
    population = Population.of(structure.covariates)
    pairs = (Pair.holding(arm, len(estimator.arms)) for arm in estimator.arms[::2])
    risks = [solve(Problem(hazards.of_pair(pair), population, NATURAL, times), 1e-3)[0, :, :, 0] for pair in pairs]
    return np.hstack(risks)[:, estimator.arms]
