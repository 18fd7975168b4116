"""Turning the draws of any sampler into a posterior."""

import itertools
import zlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from ..data.cohort import Cohort
from ..episodes.structure import SemiMarkov
from ..errors import OptionError, listing, resolve_seed
from ..frailty import Frailty
from ..priors.settings import Priors
from ..results.fit import warn_of_problems
from ..saving.files import package_versions
from .inference import Inference
from .joint import DIMS, HAZARD_VARIABLES, LIKELIHOOD_RECORD, PRIOR_RECORD, HazardModel, JointModel
from .posterior import Posterior, make_posterior
from .settings import EXTERNAL, Sampler

_CHECKED_DRAWS = 12
_SAME_ARGUMENTS = "Give from_trace the cohort and the arguments that the model was built with."
_STATISTICS = {
    "diverging": "diverging",
    "maxdepth_reached": "maxdepth_reached",
    "reached_max_treedepth": "maxdepth_reached",
}


def from_trace(
    cohort: Cohort,
    trace: Any,
    *,
    frailty: Frailty | str = "normal",
    priors: Priors | None = None,
    pieces: int | None = None,
    cuts: Sequence[float] | None = None,
    semi_markov: SemiMarkov | None = None,
    seed: int | None = None,
) -> Posterior:
    """A full posterior from your own draws of ``build_model``'s model, or of one written around ``Likelihood``.

    The likelihood of some draws is computed afresh and compared with what the model recorded. So draws of another
    cohort, or of a model with other arguments, are refused. The convergence checks of ``fit`` are run too.

    Args:
        cohort: The cohort that the model was built on.
        trace: What ``pm.sample`` or another sampler returned, or a mapping from names to (chain, draw, ...) arrays.
        frailty: As the model was given it, like ``priors``, ``pieces``, ``cuts`` and ``semi_markov``.
        seed: The seed of the Bayesian bootstrap and of predictive checks. By default the draws decide it.

    Returns:
        A ``Posterior``. If the priors are your own, its ``priors`` is None and ``sensitivity`` refuses it.

    Example:
        >>> bs.from_trace(cohort, pm.sample(model=bs.build_model(cohort))).effects([365, 730]).plot()
    """
    model = HazardModel.of(cohort, frailty, pieces, cuts, semi_markov)
    groups = _groups(trace)
    draws = groups["posterior"]
    joint = model.with_priors(priors)
    free = [name for name, variable in joint.variables.items() if variable.densities]
    own_model = LIKELIHOOD_RECORD in draws and PRIOR_RECORD not in draws
    if all(name in draws for name in free) and not own_model:
        model = joint
    elif priors is not None:
        raise OptionError(
            "These draws come from a model with priors of your own, so priors does not apply. Leave it out."
        )
    values = _values(model, draws)
    sampler = Sampler(EXTERNAL, draws.sizes["chain"], draws.sizes["draw"])
    statistics = _statistics(groups.get("sample_stats"), draws)
    others = _others(draws, model)
    doubts = _check_origin(Inference(model, sampler, values, statistics), groups)
    seed = zlib.crc32(values["log_hazard"].tobytes()) if seed is None else resolve_seed(seed)
    posterior = make_posterior(
        cohort, seed, package_versions(), Inference(model, sampler, values, statistics, others, doubts)
    )
    warn_of_problems(posterior)
    return posterior


def _groups(trace: Any) -> dict[str, xr.Dataset]:
    if isinstance(trace, xr.DataTree) and trace.children:
        groups = {name: node.to_dataset() for name, node in trace.children.items()}
    elif isinstance(trace, xr.DataTree | xr.Dataset):
        groups = {"posterior": trace.to_dataset() if isinstance(trace, xr.DataTree) else trace}
    elif isinstance(trace, Mapping):
        groups = {"posterior": xr.Dataset({name: _with_dims(name, np.asarray(own)) for name, own in trace.items()})}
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
        values["log_hazard"] = model.log_hazard(values)
        if "log_hazard" in draws and not np.allclose(
            values["log_hazard"], _variable(model, draws, "log_hazard"), atol=1e-4
        ):
            raise OptionError(
                f"The draws of log_hazard do not follow from the others on these pieces. {_SAME_ARGUMENTS}"
            )
    else:
        values = {name: _variable(model, draws, name) for name in ("log_hazard", "coefficient", "frailty_scale")}
        values["scaled_coefficient"] = values.pop("coefficient") * model.term_scales
    if (values["frailty_scale"] < 0).any():
        raise OptionError("Some draws of frailty_scale are negative. Give it a positive prior.")
    return values


def _variable(model: HazardModel, draws: xr.Dataset, name: str) -> np.ndarray:
    labels = [model.coords[dim] for dim in DIMS[name]]
    if not all(labels):
        return np.empty((draws.sizes["chain"], draws.sizes["draw"], 0))
    if name not in draws:
        raise OptionError(f"The trace has no {name!r}; it has {listing(draws.data_vars)}. {_SAME_ARGUMENTS}")
    array = draws[name].transpose("chain", "draw", *(dim for dim in DIMS[name] if dim in draws[name].dims), ...)
    if array.shape[2:] != tuple(map(len, labels)):
        wanted = " by ".join(f"{len(own)} ({dim})" for dim, own in zip(DIMS[name], labels, strict=True))
        raise OptionError(
            f"The draws of {name!r} have the shape {array.shape[2:]}, and this model needs {wanted}. {_SAME_ARGUMENTS}"
        )
    for dim, own in zip(array.dims[2:], labels, strict=True):
        if (
            dim in array.coords
            and isinstance(found := array[dim].to_numpy().tolist(), list)
            and isinstance(found[0], str)
        ):
            if set(found) != set(own):
                raise OptionError(
                    f"The draws of {name!r} are for {listing(sorted(set(found) - set(own)))}, which this model lacks. "
                    f"{_SAME_ARGUMENTS}"
                )
            array = array.sel({dim: own})
    if not np.isfinite(array).all():
        raise OptionError(f"Some draws of {name!r} are not finite, as after an interrupted run. Sample again.")
    return np.array(array, dtype=float, order="C")


def _statistics(recorded: xr.Dataset | None, draws: xr.Dataset) -> dict[str, np.ndarray]:
    """The sampler's numbers for each draw, with its failures under the names that the checks read."""
    if recorded is None:
        return {}
    if any(recorded.sizes.get(dim) != draws.sizes[dim] for dim in ("chain", "draw")):
        raise OptionError("The trace's sample_stats and posterior have different draws. Slice the whole trace at once.")
    kept = {name: own for name, own in recorded.items() if own.dims == ("chain", "draw") and own.dtype.kind in "biuf"}
    return {_STATISTICS.get(str(name), str(name)): np.array(own) for name, own in kept.items()}


def _others(draws: xr.Dataset, model: HazardModel) -> xr.Dataset | None:
    """The user's further variables, as they can be saved beside ours."""
    ours = {*HAZARD_VARIABLES, "coefficient", LIKELIHOOD_RECORD, PRIOR_RECORD}
    ours |= set(model.variables) if isinstance(model, JointModel) else set()
    names = [name for name, own in draws.items() if name not in ours and own.dtype.kind in "biuf" and own.size]
    others = draws[[name for name in names if {"chain", "draw"} <= set(draws[name].dims)]]
    if not others:
        return None
    others = others.transpose("chain", "draw", ...).drop_attrs().copy(deep=True)
    coords = {dim: np.arange(others.sizes[dim]) for dim in ("chain", "draw")}
    coords |= {
        str(dim): own.to_numpy().astype(str) for dim, own in others.coords.items() if own.dtype.kind not in "biuf"
    }
    return others.assign_coords(coords).rename({name: str(name).replace("/", "_") for name in others.data_vars})


def _check_origin(inference: Inference, groups: Mapping[str, xr.Dataset]) -> list[str]:
    """Refuse draws whose recorded densities this model does not reproduce. Returns what could not be checked."""
    model = inference.model
    numbers = np.unique(np.linspace(0, len(inference.flat("log_hazard")) - 1, _CHECKED_DRAWS).astype(int))
    found = {"log_likelihood": inference.log_likelihood(numbers, summed=True)[:, 0]}
    if isinstance(model, JointModel):
        parts = (
            own.log_density(inference.flat(name)[numbers].reshape(len(numbers), *own.shape))
            for name, own in model.variables.items()
        )
        found["log_prior"] = sum(part.reshape(len(numbers), part.size // len(numbers)).sum(axis=1) for part in parts)  # type: ignore[assignment]
    doubts = []
    for group, record, what in (
        ("log_likelihood", LIKELIHOOD_RECORD, "this cohort and model"),
        ("log_prior", PRIOR_RECORD, "these priors"),
    )[: len(found)]:
        recorded = _recorded(groups, group, record)
        if recorded is None:
            doubts.append(
                f"The draws lack {record!r}, so it could not be checked that they belong to {what}. "
                "Keep that variable in the trace."
            )
        elif (gap := np.abs(recorded[numbers] - found[group]).max()) > 1e-3 or np.isnan(gap):
            raise OptionError(
                f"These draws do not belong to {what}: their {group} differs by {gap:.3g}. {_SAME_ARGUMENTS}"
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
                f"These draws do not belong to this cohort: their follow-up times differ. {_SAME_ARGUMENTS}"
            )
