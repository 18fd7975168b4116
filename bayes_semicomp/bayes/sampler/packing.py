"""Laying a joint model out for the compiled density, and a first point for it."""

import math
from typing import Any, NamedTuple

import numpy as np

from ...compiling.addresses import LIKELIHOOD_ARGUMENTS, LIKELIHOOD_RESULT, address_in_memory
from ...compiling.packed import pack
from ...episodes.table import EpisodeTable
from ...likelihood.kernel import log_likelihood
from ...priors.settings import density_of
from ...priors.spike import span_of_zero, zero_of
from ..model.joint import FURTHER_COEFFICIENTS, JointModel, Values
from ..model.variables import groups_of
from .density import Bounds, Joint, PriorGroups, Starts
from .prior_functions import address_of


class CompiledLikelihood(NamedTuple):
    """A kernel with the signature of ``log_likelihood``, and its data."""

    kernel: Any
    packed: np.ndarray
    subjects: int


def bounds_of(model: JointModel) -> Bounds:
    """A soft clip is narrow beside its prior, so that the point is the value wherever most of the prior's mass is."""
    low, high = np.array([density.support for density in model.densities]).T
    median = _medians(model)
    width = np.minimum(0.5 * np.minimum(median - low, high - median), 0.4)
    span = np.array([span_of_zero(density) for density in model.densities])
    return Bounds(low - span, high, width, floor=np.where(span > 0, low, -np.inf))


def _medians(model: JointModel) -> np.ndarray:
    """Each prior's median, leaving aside any spike."""
    medians = np.concatenate([variable.quantile(0.5) for variable in model.variables.values()])
    for place, prior in zip(model.variables["frailty_scale"].positions, model.law.free.values(), strict=True):
        if zero := zero_of(prior):
            medians[place] = density_of(prior).quantile((1 + zero) / 2)
    return medians


def pack_joint(model: JointModel, likelihood: CompiledLikelihood | None = None) -> np.ndarray:
    """What ``density`` reads, with the model's likelihood or another. It holds addresses, so it serves one process."""
    likelihood = likelihood or CompiledLikelihood(log_likelihood, model.likelihood.packed, model.likelihood.subjects)
    groups = groups_of(model.densities)
    median = _medians(model)
    priors = PriorGroups(
        address=np.array(
            [address_of(group.family, median[group.places] / group.unit, group.parameters) for group in groups]
        ),
        starts=np.cumsum([0, *(len(group.places) for group in groups)]),
        parameter_starts=np.cumsum([0, *(group.parameters.size for group in groups)]),
        place=np.concatenate([group.places for group in groups]),
        unit=np.concatenate([group.unit for group in groups]),
        parameters=np.concatenate([group.parameters.ravel() for group in groups]),
    )
    first = Starts(*(model.variables[name].first for name in Starts._fields))
    joint = Joint(
        bounds=bounds_of(model),
        priors=priors,
        first=first,
        pieces=model.grid.count,
        tape=model.tape(),
        log_hazards=len(model.grid.widths),
        coefficients=sum(math.prod(model.shape_of(name)) for name in ("coefficient", *FURTHER_COEFFICIENTS)),
        frailty_scales=len(model.law.free),
        weight=np.ones(likelihood.subjects),
        likelihood=likelihood.packed,
        likelihood_address=likelihood_address(likelihood.kernel),
    )
    return pack(joint)


def likelihood_address(kernel: Any = log_likelihood) -> int:
    kernel.compile(LIKELIHOOD_ARGUMENTS)
    address = address_in_memory(kernel, LIKELIHOOD_ARGUMENTS, LIKELIHOOD_RESULT)
    assert address is not None
    return address


def crude_point(model: JointModel, bounds: Bounds) -> np.ndarray:
    """Constant hazards at each baseline's crude rate, with everything else small, if its prior allows that."""
    values = np.zeros(len(bounds.low))
    scales = slice(model.variables["walk_scale"].first, None)
    values[scales] = np.minimum(_medians(model)[scales], 0.6)
    loadings = model.variables["loading"].positions
    values[loadings] = _medians(model)[loadings]
    levels = iter(model.fixed_positions("trend", 2 * np.arange(len(model.coords["baseline"]))))
    table = (
        model.table if len(model.table.candidates) == len(model.structure.records) else EpisodeTable.of(model.structure)
    )
    for arm in model.arms:
        for place, baseline in enumerate(model.structure.baselines):
            rows = table.observed(arm, baseline.event)
            rows = rows.select(rows.baseline == place)
            values[next(levels)] = np.log(
                (rows.status.sum() + 0.5) / ((rows.stop - rows.start).sum() + model.time_scale)
            )
    return _point_of(values, bounds)


def warm_point(model: JointModel, bounds: Bounds, typical: Values) -> np.ndarray | None:
    """Another posterior's typical values, with alpha moved into this prior; None if it has other variables."""
    values = _medians(model)
    for name, variable in model.variables.items():
        if name in typical and typical[name].shape == variable.shape:
            values[variable.positions] = typical[name]
        elif name not in ("frailty_scale", "selection_model", "loading"):
            return None
    alphas = model.variables["frailty_scale"]
    values[alphas.positions] = values[alphas.positions].clip(alphas.quantile(0.1), alphas.quantile(0.9))
    return _point_of(values, bounds)


def _point_of(values: np.ndarray, bounds: Bounds) -> np.ndarray:
    """The point that has these values, kept clear of their bounds."""
    low, high, width, _ = bounds
    values = np.clip(values, low + width, high - width)
    return values + width * (np.log(-np.expm1((low - values) / width)) - np.log(-np.expm1((values - high) / width)))
