"""Telling which cohort, model and priors a sampler's draws came from."""

import itertools
from collections.abc import Mapping

import numpy as np
import xarray as xr

from ..errors import OptionError
from ..priors.spike import SPIKE, zero_of
from .inference import Inference
from .model.joint import LIKELIHOOD_RECORD, PRIOR_RECORD, SPIKE_SCORE, HazardModel, JointModel, Values

_CHECKED_DRAWS = 12
_CANDIDATES_SLACK = 2e-4
"""How far a subject's log-likelihood may differ on average, since releases place narrow windows' candidates apart."""
SAME_ARGUMENTS = "Give from_trace the cohort and the arguments that the model was built with."


def has_added_terms(model: JointModel, values: Values, groups: Mapping[str, xr.Dataset]) -> bool:
    """Whether the sampler's own log density holds more than the built-in model's, as after a ``pm.Potential``."""
    draws = groups["posterior"]
    statistics = groups.get("sample_stats", xr.Dataset())
    name = next((name for name in ("lp", "logp") if name in statistics), None)
    if name is None or PRIOR_RECORD not in draws or LIKELIHOOD_RECORD not in draws:
        return False
    rest = (statistics[name] - draws[LIKELIHOOD_RECORD] - draws[PRIOR_RECORD]).transpose("chain", "draw").to_numpy()
    if model.law.has_spike:
        if SPIKE_SCORE not in draws:
            return False
        spiked = [zero_of(prior) > 0 for prior in model.law.free.values()]
        recorded = model.log_prior(values)["frailty_scale"][..., spiked]
        scores = draws[SPIKE_SCORE].transpose("chain", "draw", ...).to_numpy()
        rest = rest + (recorded + scores**2 / 2).sum(axis=-1)  # the sampler had the scores' density, and not alpha's
    return bool(min(np.ptp(rest), np.ptp(rest - _log_jacobian(model, values))) > 1e-3)


def may_have_priors(model: JointModel, values: Values, groups: Mapping[str, xr.Dataset]) -> bool:
    """Whether the draws' record of their log prior, if they have one, is this model's."""
    recorded = _recorded(groups, "log_prior", PRIOR_RECORD)
    return recorded is None or np.allclose(recorded, _summed_log_prior(model, values), rtol=0, atol=1e-3)


def _summed_log_prior(model: JointModel, values: Values) -> np.ndarray:
    """For each draw, chain after chain."""
    parts = [part.sum(axis=tuple(range(2, part.ndim))) for part in model.log_prior(values).values()]
    return np.sum(parts, axis=0).ravel()


def _log_jacobian(model: JointModel, values: Values) -> np.ndarray:
    """For each (chain, draw), what PyMC's usual transforms add to the log density, up to a constant."""
    shape = values["log_hazard"].shape[:2]
    flat = [values[name].reshape(*shape, len(variable.densities)) for name, variable in model.variables.items()]
    bounds = np.array([density.support for density in model.densities])
    distance = np.abs(np.concatenate(flat, axis=-1)[..., None] - bounds)
    transformed = np.isfinite(bounds) & np.array([[density.family != SPIKE] for density in model.densities])
    return np.log(np.where(transformed, distance, 1.0)).sum(axis=(-2, -1))


def check_origin(inference: Inference, groups: Mapping[str, xr.Dataset]) -> list[str]:
    """Refuse draws whose recorded densities this model does not reproduce. Returns what could not be checked."""
    model = inference.model
    numbers = np.unique(np.linspace(0, len(inference.flat("log_hazard")) - 1, _CHECKED_DRAWS).astype(int))
    found = {"log_likelihood": inference.log_likelihood(numbers, summed=True)[:, 0]}
    if isinstance(model, JointModel):
        checked = {
            name: inference.flat(name)[numbers].reshape(1, len(numbers), *variable.shape)
            for name, variable in model.variables.items()
        }
        found["log_prior"] = _summed_log_prior(model, checked)
    doubts = []
    of_candidates = 0 if model.exact else _CANDIDATES_SLACK * len(model.structure.records)
    for group, record, what, allowed in (
        ("log_likelihood", LIKELIHOOD_RECORD, "this cohort and model", 1e-3 + of_candidates),
        ("log_prior", PRIOR_RECORD, "these priors", 1e-3),
    )[: len(found)]:
        recorded = _recorded(groups, group, record)
        if recorded is None:
            doubts.append(
                f"The draws lack {record!r}, so it could not be checked that they belong to {what}. "
                "Keep that variable in the trace."
            )
        elif (difference := np.abs(recorded[numbers] - found[group]).max()) > allowed or np.isnan(difference):
            raise OptionError(
                f"These draws do not belong to {what}: their {group} differs by {difference:.3g}. {SAME_ARGUMENTS}"
            )
    _check_follow_up(model, groups.get("observed_data"))
    return doubts


def _recorded(groups: Mapping[str, xr.Dataset], group: str, record: str) -> np.ndarray | None:
    """A summed log density for each draw: the model's record, or else the sum of the trace's own group."""
    draws = groups["posterior"]
    if record in draws:
        return draws[record].transpose("chain", "draw").to_numpy().ravel()
    parts = list(groups[group].data_vars.values()) if group in groups else []
    if group == "log_likelihood":
        parts = [part for part in parts if part.name == "history"]
    if not parts or any(
        part.sizes[dim] != draws.sizes[dim] for part, dim in itertools.product(parts, ("chain", "draw"))
    ):
        return None
    return np.sum(
        [part.sum(set(part.dims) - {"chain", "draw"}).transpose("chain", "draw") for part in parts], axis=0
    ).ravel()


def _check_follow_up(model: HazardModel, observed: xr.Dataset | None) -> None:
    if observed is not None and "history" in observed:
        theirs = np.sort(observed["history"].to_numpy())
        ours = np.sort(model.structure.records.end)
        if theirs.shape != ours.shape or not np.allclose(theirs, ours):
            raise OptionError(
                f"These draws do not belong to this cohort: their follow-up times differ. {SAME_ARGUMENTS}"
            )
