"""A posterior's own part of a saved file."""

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np

from ..priors.rebuilding import from_plain
from ..priors.settings import Priors
from ..saving.fits import SavedFit
from ..saving.soundness import check_rising, check_shape
from .inference import Inference
from .model.joint import HAZARD_VARIABLES, HazardModel, JointModel
from .sampler.settings import Sampler

if TYPE_CHECKING:
    import xarray as xr


def arrays_of(inference: Inference) -> tuple[dict[str, Any], dict[str, Any]]:
    """The groups of arrays to save, and the plain values."""
    groups = {"posterior": inference.dataset(inference.values), "sample_stats": inference.dataset(inference.statistics)}
    if inference.others is not None:
        groups["own_variables"] = inference.others
    return groups, {"edges": inference.model.edges, "doubts": inference.doubts, "refinable": inference.model.refinable}


def inference_from(tree: "xr.DataTree") -> tuple[SavedFit, Inference]:
    """The inverse, with each term and baseline moved to its place in today's model."""
    saved = SavedFit.of(tree)
    settings = saved.header["settings"]
    check_rising("edges", edges := np.array(saved.header["edges"]))
    model = HazardModel(saved.structure, edges, saved.frailty)
    if "candidates" in settings:
        model = dataclasses.replace(model, candidates=settings["candidates"], refinable=saved.header["refinable"])
    if settings["priors"] is not None:
        priors = {"learnt": []} | settings["priors"]  # 0.2.0 learnt none
        if model.centres:
            priors.setdefault("centre_slope", priors["covariate"])
        model = model.with_priors(from_plain(Priors, priors, "priors"))
    sampler = Sampler(
        **{field.name: settings[field.name] for field in dataclasses.fields(Sampler) if field.name in settings}
    )
    orders = {"term": saved.term_order, "baseline": saved.baseline_order}
    places = {dim: [arm * len(order) + place for arm in model.arms for place in order] for dim, order in orders.items()}
    draws = tree["posterior"].to_dataset().isel(places, missing_dims="ignore")
    names = (*model.variables, "trend", *HAZARD_VARIABLES) if isinstance(model, JointModel) else HAZARD_VARIABLES
    shapes = {name: (sampler.chains, sampler.draws, *model.shape_of(name)) for name in names}
    values = {
        name: np.ascontiguousarray(draws[name]) if all(shape) else np.empty(shape) for name, shape in shapes.items()
    }
    values["covariate_model"] = _with_any_censoring(model, values["covariate_model"])
    for name, shape in shapes.items():
        check_shape(name, values[name], shape)
    statistics = {str(name): array.to_numpy() for name, array in tree["sample_stats"].data_vars.items()}
    others = tree["own_variables"].to_dataset() if "own_variables" in tree.children else None
    return saved, Inference(model, sampler, values, statistics, others, saved.header.get("doubts", ()))


def _with_any_censoring(model: HazardModel, draws: np.ndarray) -> np.ndarray:
    """Under a loading on censoring, format 2 had no model of the administrative kind. Slopes of 0 say the same."""
    chain = model.structure.covariate_model
    if chain.censoring is None or draws.shape[-1] != len(chain.terms) - len(chain.censoring.terms):
        return draws
    return np.concatenate([draws, np.zeros((*draws.shape[:2], len(chain.censoring.terms)))], axis=-1)
