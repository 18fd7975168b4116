"""Turning the draws of any sampler into a posterior."""

import dataclasses
import zlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from ..data.cohort import Cohort
from ..episodes.departures import Flexible
from ..episodes.structure import SemiMarkov
from ..errors import FitWarning, OptionError, listing, resolve_seed, warn
from ..frailty import DEFAULT_SCALE, Frailty, as_frailty, with_scale
from ..priors.settings import Priors
from ..results.fit import warn_of_problems
from ..saving.files import package_versions
from .inference import Inference
from .model.coefficient_priors import POOLED
from .model.joint import HAZARD_VARIABLES, LIKELIHOOD_RECORD, OBSERVED_WITH, PRIOR_RECORD, HazardModel, JointModel
from .origins import SAME_ARGUMENTS, check_origin, has_added_terms, may_have_priors
from .posterior import Posterior, make_posterior
from .sampler.settings import EXTERNAL, Sampler

_STATISTICS = {
    "diverging": "diverging",
    "maxdepth_reached": "maxdepth_reached",
    "reached_max_treedepth": "maxdepth_reached",
}


def from_trace(
    cohort: Cohort,
    trace: Any,
    *,
    model: str = "paper",
    frailty: Frailty | str = "normal",
    priors: Priors | None = None,
    pieces: int | None = None,
    cuts: Sequence[float] | None = None,
    semi_markov: SemiMarkov | None = None,
    flexible: Flexible = False,
    candidates: int | None = None,
    seed: int | None = None,
) -> Posterior:
    """A full posterior from your own draws of ``build_model``'s model, or of one written around ``Likelihood``.

    The likelihood of some draws is computed afresh and compared with what the model recorded. So draws of another
    cohort, or of a model with other arguments, are refused. The convergence checks of ``fit`` are run too.

    Args:
        cohort: The cohort that the model was built on.
        trace: What ``pm.sample`` or another sampler returned, or a mapping from names to (chain, draw, ...) arrays.
        model: As the model was given it, like ``frailty``, ``priors``, ``pieces``, ``cuts``, ``semi_markov``,
            ``flexible`` and ``candidates``.
        seed: The seed of the Bayesian bootstrap and of predictive checks. By default the draws decide it.

    Returns:
        A ``Posterior``. If the priors are your own, its ``priors`` is None and ``sensitivity`` refuses it.

    Example:
        >>> bs.from_trace(cohort, pm.sample(model=bs.build_model(cohort))).effects([365, 730]).plot()
    """
    groups = _groups(trace)
    draws = groups["posterior"]
    asked = HazardModel.of(cohort, frailty, pieces, cuts, semi_markov, candidates, flexible, model)
    sampled = _model_behind(groups, asked, priors)
    if as_frailty(frailty).scale is None:
        sampled = _with_former_default(groups, sampled, as_frailty(frailty))
    values = _values(sampled, draws)
    sampler = Sampler(EXTERNAL, draws.sizes["chain"], draws.sizes["draw"])
    statistics = _statistics(groups.get("sample_stats"), draws)
    others = _others(draws, sampled)
    doubts = check_origin(Inference(sampled, sampler, values, statistics), groups)
    seed = zlib.crc32(values["log_hazard"].tobytes()) if seed is None else resolve_seed(seed)
    posterior = make_posterior(
        cohort, seed, package_versions(), Inference(sampled, sampler, values, statistics, others, doubts)
    )
    warn_of_problems(posterior)
    return posterior


def _model_behind(groups: Mapping[str, xr.Dataset], model: HazardModel, priors: Priors | None) -> HazardModel:
    """The model with the built-in priors if the draws are of that, and otherwise the model as it is."""
    draws = groups["posterior"]
    joint = model.with_priors(priors)
    if priors is None and not _has_variables(draws, joint):  # draws that 0.2.0's model made still open
        earlier = model.with_priors(Priors.independent())
        if _has_variables(draws, earlier) and may_have_priors(earlier, _values(earlier, draws), groups):
            joint = earlier
    if not _has_variables(draws, joint):
        if PRIOR_RECORD in draws and (priors is not None or any(f"{part}_pooling_scale" in draws for part in POOLED)):
            raise OptionError(f"These draws do not belong to these priors, whose variables they lack. {SAME_ARGUMENTS}")
        if priors is not None:
            raise OptionError("These draws come from a model with priors of your own. Leave priors out.")
        return model
    if has_added_terms(joint, _values(joint, draws), groups):
        warn(
            "The sampler's log density is not that of the built-in model, as after adding a Potential, data or a "
            "variable. The draws are taken as those of a model of your own, which sensitivity refuses.",
            FitWarning,
        )
        return model
    return joint


def _with_former_default(groups: Mapping[str, xr.Dataset], model: HazardModel, frailty: Frailty) -> HazardModel:
    """Draws that 0.3.0's adaptive model made, under the paper's prior on alpha, still open."""
    if not isinstance(model, JointModel) or model.frailty == frailty:
        return model
    values = _values(model, groups["posterior"])
    former = dataclasses.replace(model, frailty=with_scale(frailty, DEFAULT_SCALE))
    return former if not may_have_priors(model, values, groups) and may_have_priors(former, values, groups) else model


def _has_variables(draws: xr.Dataset, model: JointModel) -> bool:
    free = [name for name, variable in model.variables.items() if variable.densities]
    return all(name in draws for name in free) and (PRIOR_RECORD in draws or LIKELIHOOD_RECORD not in draws)


def _groups(trace: Any) -> dict[str, xr.Dataset]:
    if isinstance(trace, xr.DataTree) and trace.children:
        groups = {name: node.to_dataset() for name, node in trace.children.items()}
    elif isinstance(trace, xr.DataTree | xr.Dataset):
        groups = {"posterior": trace.to_dataset() if isinstance(trace, xr.DataTree) else trace}
    elif isinstance(trace, Mapping):
        groups = {"posterior": xr.Dataset({name: _with_dims(name, np.asarray(array)) for name, array in trace.items()})}
    else:
        raise OptionError(f"trace must be what pm.sample returns, or map names to arrays; got {type(trace).__name__}.")
    if "posterior" not in groups or not {"chain", "draw"} <= set(groups["posterior"].dims):
        raise OptionError("The trace has no posterior group with the dimensions chain and draw.")
    return groups


def _with_dims(name: str, array: np.ndarray) -> tuple[tuple[str, ...], np.ndarray]:
    if array.ndim < 2:
        raise OptionError(f"The draws of {name!r} must have the axes (chain, draw, ...); got the shape {array.shape}.")
    return ("chain", "draw", *(f"{name}_dim_{axis}" for axis in range(array.ndim - 2))), array


def _values(model: HazardModel, draws: xr.Dataset) -> dict[str, np.ndarray]:
    """The variables that the model needs, checked against its labels."""
    if isinstance(model, JointModel):
        values = {name: _variable(model, draws, name) for name in model.variables}
        for name, derived in model.derived(values).items():
            values[name] = derived
            if name in draws and not np.allclose(derived, _variable(model, draws, name), atol=1e-4):
                raise OptionError(
                    f"These draws do not belong to this cohort and model: {name} does not follow from the rest. "
                    f"{SAME_ARGUMENTS}"
                )
    else:
        values = {name: _variable(model, draws, name) for name in OBSERVED_WITH}
        values["scaled_coefficient"] = values.pop("coefficient") * model.term_scales
    if (values["frailty_scale"] < 0).any():
        raise OptionError("Some draws of frailty_scale are negative. Give it a positive prior.")
    return values


def _variable(model: HazardModel, draws: xr.Dataset, name: str) -> np.ndarray:
    labels = [model.coords[dim] for dim in model.dims[name]]
    if not all(labels):
        return np.empty((draws.sizes["chain"], draws.sizes["draw"], *model.shape_of(name)))
    if name not in draws:
        raise OptionError(f"The trace has no {name!r}; it has {listing(draws.data_vars)}. {SAME_ARGUMENTS}")
    array = draws[name].transpose("chain", "draw", *(dim for dim in model.dims[name] if dim in draws[name].dims), ...)
    if array.shape[2:] != tuple(map(len, labels)):
        wanted = " by ".join(f"{len(expected)} ({dim})" for dim, expected in zip(model.dims[name], labels, strict=True))
        raise OptionError(
            f"The draws of {name!r} have the shape {array.shape[2:]}, and this model needs {wanted}. {SAME_ARGUMENTS}"
        )
    for dim, expected in zip(array.dims[2:], labels, strict=True):
        found = array[dim].to_numpy().tolist()
        if isinstance(found[0], str):
            if set(found) != set(expected):
                raise OptionError(
                    f"The draws of {name!r} are for {listing(sorted(set(found) - set(expected)))}, "
                    f"which this model lacks. {SAME_ARGUMENTS}"
                )
            array = array.sel({dim: expected})
    if not np.isfinite(array).all():
        raise OptionError(f"Some draws of {name!r} are not finite, as after an interrupted run. Sample again.")
    return np.array(array, dtype=float, order="C")


def _statistics(recorded: xr.Dataset | None, draws: xr.Dataset) -> dict[str, np.ndarray]:
    """The sampler's numbers for each draw, with its failures under the names that the checks read."""
    if recorded is None:
        return {}
    if any(recorded.sizes.get(dim) != draws.sizes[dim] for dim in ("chain", "draw")):
        raise OptionError("The trace's sample_stats and posterior have different draws. Slice the whole trace at once.")
    kept = {
        name: statistic
        for name, statistic in recorded.items()
        if statistic.dims == ("chain", "draw") and statistic.dtype.kind in "biuf"
    }
    return {_STATISTICS.get(str(name), str(name)): np.array(statistic) for name, statistic in kept.items()}


def _others(draws: xr.Dataset, model: HazardModel) -> xr.Dataset | None:
    """The user's further variables, as they can be saved beside ours."""
    listed = [*HAZARD_VARIABLES, "coefficient", *(("trend", *model.variables) if isinstance(model, JointModel) else ())]
    ours = {LIKELIHOOD_RECORD, PRIOR_RECORD, *(name for name in listed if all(model.shape_of(name)))}
    names = [
        name for name, variable in draws.items() if name not in ours and variable.dtype.kind in "biuf" and variable.size
    ]
    others = draws[[name for name in names if {"chain", "draw"} <= set(draws[name].dims)]]
    if not others:
        return None
    others = others.transpose("chain", "draw", ...).drop_attrs().copy(deep=True)
    coords = {dim: np.arange(others.sizes[dim]) for dim in ("chain", "draw")}
    coords |= {
        str(dim): coordinate.to_numpy().astype(str)
        for dim, coordinate in others.coords.items()
        if coordinate.dtype.kind not in "biuf"
    }
    return others.assign_coords(coords).rename({name: str(name).replace("/", "_") for name in others.data_vars})
