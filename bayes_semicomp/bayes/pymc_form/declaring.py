"""The joint model in PyMC's terms."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pytensor.raise_op import Assert

from ...errors import OptionError
from ...priors.spike import SPIKE
from ..model.joint import (
    DIMS,
    FURTHER_COEFFICIENTS,
    LIKELIHOOD_RECORD,
    OBSERVED_WITH,
    PARTLY_FIXED,
    PRIOR_RECORD,
    SPIKE_SCORE,
    HazardModel,
    JointModel,
)
from ..model.replicates import replicate_follow_up
from ..model.variables import FamilyGroup, Variable, groups_of
from .ops import LogLikelihood


def coords_of(model: HazardModel) -> dict[str, list]:
    """The model's dimensions, leaving out any that is empty."""
    coords = model.coords | {"subject": list(range(len(model.structure.records)))}
    return {dim: labels for dim, labels in coords.items() if labels}


def to_pymc(model: JointModel) -> pm.Model:
    """The PyMC model with the built-in priors."""
    with pm.Model(coords=coords_of(model)) as built:
        free: dict[str, Any] = {name: pt.zeros(variable.shape) for name, variable in model.variables.items()}
        log_prior = pt.zeros(())
        for name, variable in model.variables.items():
            if variable.densities:
                free[name], log_density = _declare(variable, model)
                log_prior += log_density
        every = free | model.derived(free)
        every |= {name: _named(name, every[name]) for name in PARTLY_FIXED if name not in free}
        observe(model, every | {"coefficient": every["scaled_coefficient"] / model.term_scales})
        pm.Deterministic(PRIOR_RECORD, log_prior)
    return built


def _declare(variable: Variable, model: JointModel) -> tuple[Any, Any]:
    """A variable and its summed log prior. If its priors are of several families, each has a variable of its own."""
    dims = model.dims[variable.name]
    labels = model.coords[dims[0]]
    groups = groups_of(variable.densities)
    if len(groups) == 1 and (groups[0].unit == 1).all() and groups[0].family != SPIKE:
        whole = _register(variable.name, groups[0], variable.shape, dims)
        return whole, pm.logp(whole, whole).sum()
    joined = pt.zeros(variable.shape)
    log_prior = pt.zeros(())
    names: list[str] = []
    for group in groups:
        names.append(f"{variable.name}_{group.family.name}")
        name = names[-1] + (f"_{names.count(names[-1])}" if names.count(names[-1]) > 1 else "")
        pm.modelcontext(None).add_coord(f"{name}_{dims[0]}", [labels[place] for place in group.places])
        if group.family == SPIKE:
            part, density = _spike_and_slab(pm.Normal(SPIKE_SCORE, dims=f"{name}_{dims[0]}"), *group.parameters)
        else:
            part = _register(name, group, group.places.shape, (f"{name}_{dims[0]}",))
            density = pm.logp(part, part)
        joined = joined[group.places].set(part * group.unit)
        log_prior += density.sum() - np.log(group.unit).sum()
    return pm.Deterministic(variable.name, joined, dims=dims), log_prior


def _spike_and_slab(score: Any, zero: np.ndarray, sd: np.ndarray) -> tuple[Any, Any]:
    """The alpha whose rank in that prior is a standard normal score's, and its log density."""
    tail = pt.erfc(score / np.sqrt(2)) / (2 * (1 - zero))
    alpha = pt.switch(tail < 1, sd * np.sqrt(2) * pt.erfcinv(pt.minimum(tail, 1)), 0.0)
    return alpha, pt.switch(alpha > 0, np.log1p(-zero) + pm.logp(pm.HalfNormal.dist(sd), alpha), np.log(zero))


def _register(name: str, group: FamilyGroup, shape: tuple[int, ...], dims: tuple[str, ...]) -> Any:
    parameters = [row[0] if (row == row[0]).all() else row.reshape(shape) for row in group.parameters]
    distribution = change_dist_size(group.family.to_pymc(*parameters), shape)
    options = {}
    if type(distribution.owner.op).__name__.startswith("Tabulated"):  # it has no transform of its own
        options["default_transform"] = pm.distributions.transforms.Interval(*group.family.support)
    return pm.modelcontext(None).register_rv(distribution, name, dims=dims, **options)


def log_likelihood(model: HazardModel, given: Mapping[str, Any]) -> Any:
    """Each subject's log-likelihood as a tensor. The data are a shared variable, so cohorts share compiled code.

    ``given`` has each variable of ``OBSERVED_WITH`` that the model has.
    """
    likelihood = model.likelihood
    flat = {name: pt.cast(given.get(name, pt.zeros(0)), "float64").ravel() for name in OBSERVED_WITH}
    further = [name for name in FURTHER_COEFFICIENTS if name in given]
    coefficients = pt.concatenate([flat["coefficient"] * model.term_scales, *(flat[name] for name in further)])
    parameters = [flat["log_hazard"], coefficients, flat["frailty_scale"]]
    count = sum(math.prod(model.shape_of(name)) for name in ("coefficient", *further))
    sizes = (len(model.grid.widths), count, len(model.law.free))
    parameters = [pt.specify_shape(parameter, size) for parameter, size in zip(parameters, sizes, strict=True)]
    return LogLikelihood()(*parameters, pt.ones(likelihood.subjects), pytensor.shared(likelihood.packed))[0]


def observe(model: HazardModel, variables: Mapping[str, Any]) -> Any:
    """Add the hazards' variables under their usual names, and the subjects' histories given them."""
    given = {name: _named(name, variables[name]) for name in OBSERVED_WITH if all(model.shape_of(name))}
    follow_up = model.structure.records.end

    def logp(value: Any, *parameters: Any) -> Any:
        same = Assert("A history's density is known only for the cohort's own follow-up.")
        return same(log_likelihood(model, dict(zip(given, parameters, strict=True))), pt.all(pt.eq(value, follow_up)))

    def random(*parameters: np.ndarray, rng: np.random.Generator, size: Any) -> np.ndarray:
        return replicate_follow_up(model, dict(zip(given, parameters, strict=True)), rng)

    signature = ",".join(f"({','.join(DIMS[name])})" for name in given) + "->()"
    history = pm.CustomDist(
        "history",
        *given.values(),
        logp=logp,
        random=random,
        signature=signature,
        class_name="History",
        observed=follow_up.copy(),
        dims="subject",
    )
    pm.Deterministic(LIKELIHOOD_RECORD, log_likelihood(model, given).sum())
    return history


def _named(name: str, value: Any) -> Any:
    """The value as the model's variable of this name, which it may be already."""
    taken = pm.modelcontext(None).named_vars.get(name)
    if taken is None:
        return pm.Deterministic(name, value, dims=DIMS[name])
    if taken is not value:
        raise OptionError(
            f"observe records its argument as {name!r}, with the dims {DIMS[name]}, and the model has another "
            "variable of that name. Rename yours, and call observe only once."
        )
    return value
