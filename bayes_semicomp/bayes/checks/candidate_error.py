"""How far the posterior is moved by standing a few candidate histories in for each subject's integral."""

import dataclasses
from collections.abc import Mapping

import numpy as np

from ... import limits
from ...tasks import on_threads
from ..model.joint import Arguments, HazardModel

CANDIDATE_LIMIT = 0.3
"""In posterior standard deviations: the error above which a fit reports a problem."""
AIM = 0.2
"""The error that ``fit`` refines to before it samples."""
_MANY_EACH = 50
_FINER = 4
_DRAWS = 32
_MOST_UNASKED = 32


def candidate_error(model: HazardModel, values: Mapping[str, np.ndarray]) -> float:
    """The largest shift, in posterior sds, of a frailty scale, a coefficient or a log cumulative baseline.

    With four times the candidates the log-likelihood gains a small term. The shift in any mean is its covariance
    with that term, which is taken as linear, with its mean gradient over a few draws.
    """
    flat = Arguments.of(values)
    count = len(flat.log_hazard)
    coarse = model.likelihood
    finer = _FINER if _FINER * len(model.table.candidates) <= limits.HISTORIES else 0.5  # which overstates the error
    fine = dataclasses.replace(model, candidates=int(finer * model.candidates)).likelihood

    def gradient_error(draw: int) -> np.ndarray:
        point = flat.at(draw)
        return np.concatenate(fine(*point)[1:]) - np.concatenate(coarse(*point)[1:])

    errors = on_threads(
        gradient_error, np.unique(np.linspace(0, count - 1, _DRAWS).astype(int)), "Checking the candidates"
    )
    added = np.hstack(flat) @ np.mean(errors, axis=0)
    watched = np.hstack([_log_cumulative(model, values["log_hazard"]).reshape(count, -1), *flat[1:]])
    watched = watched[:, np.ptp(watched, axis=0) > 0]
    shift = (added - added.mean()) @ (watched - watched.mean(axis=0)) / count
    return float(np.max(np.abs(shift) / watched.std(axis=0), initial=0.0))


def with_more_candidates[T: HazardModel](model: T) -> T:
    """Twice as many, or half as many again if they are costly already."""
    costly = len(model.table.candidates) > _MANY_EACH * len(model.structure.records)
    return dataclasses.replace(model, candidates=min(model.candidates * (3 if costly else 4) // 2, _MOST_UNASKED))


def can_refine(model: HazardModel) -> bool:
    """Whether ``fit`` may add candidates: twice as many must be affordable, and must still allow their check."""
    if model.exact or not model.refinable:
        return False
    return model.candidates < _MOST_UNASKED and 2 * _FINER * len(model.table.candidates) <= limits.HISTORIES


def _log_cumulative(model: HazardModel, log_hazard: np.ndarray) -> np.ndarray:
    """Each log cumulative baseline at the end of each quarter of the pieces."""
    cumulative = np.logaddexp.accumulate(log_hazard + np.log(np.diff(model.edges)), axis=-1)
    return cumulative[..., np.arange(1, 5) * model.grid.count // 4 - 1]
