"""The PyMC model, and its log density compiled once for cohorts and priors of every size."""

import functools
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph import graph_replace, rewrite_graph

from .design import DIMS, ModelDesign
from .ops import LogLikelihood

_MATRICES = ("trend_basis", "walk_basis", "trend_prior", "coefficient_prior", "walk_prior", "frailty_prior")


def build_model(design: ModelDesign) -> pm.Model:
    """The model of one design."""
    likelihood = design.likelihood
    data = design.data | {"episode_reals": likelihood.reals, "episode_integers": likelihood.integers}
    coords = design.coords | {"subject": list(range(likelihood.subjects))}
    return _model(coords, data, design.structure.records.end)


def _model(coords: dict[str, list], values: dict[str, np.ndarray], follow_up: np.ndarray) -> pm.Model:
    with pm.Model(coords=coords, check_bounds=False) as model:
        data = {name: pm.Data(name, value.copy()) for name, value in values.items()}
        trend = pm.Normal("trend", data["trend_prior"][0], data["trend_prior"][1], dims=DIMS["trend"])
        walk = pm.Normal("walk", dims=DIMS["walk"])
        prior = data["coefficient_prior"]
        coefficient = pm.Normal("scaled_coefficient", prior[0], prior[1], dims=DIMS["scaled_coefficient"])
        walk_scale = _scale("walk_scale", data["walk_prior"])
        frailty_scale = _scale("frailty_scale", data["frailty_prior"]) if coords["frailty_arm"] else pt.zeros(0)
        log_hazard = pm.Deterministic(
            "log_hazard",
            pt.dot(trend, data["trend_basis"]) + walk_scale[:, None] * pt.dot(walk, data["walk_basis"]),
            dims=("baseline", "piece"),
        )
        pm.CustomDist(
            "history",
            *(log_hazard.ravel(), coefficient, frailty_scale, data["episode_reals"], data["episode_integers"]),
            logp=_history_logp,
            signature="(a),(b),(c),(d),(e)->()",
            observed=pm.Data("follow_up", follow_up.copy(), dims="subject"),
            dims="subject",
        )
    return model


def _history_logp(record: Any, *arguments: Any) -> Any:
    """A subject's whole event history is one observation; the episode arrays hold its details."""
    log_rate, coefficient, scale, reals, integers = (pt.squeeze(a, 0) if a.ndim == 2 else a for a in arguments)
    return LogLikelihood()(log_rate, coefficient, scale, record, reals, integers)[0]


def _scale(name: str, prior: Any) -> Any:
    """A positive variable whose prior is any ``ScalePrior``, chosen by data rather than by the graph."""
    return pm.CustomDist(
        name,
        *(prior[row] for row in range(5)),
        logp=lambda s, c0, c1, c2, c3, c4: c0 + (c1 + c2 * pt.log(s)) * pt.log(s) + (c3 + c4 * s) * s,
        random=_draw_scale,
        support_point=lambda rv, size, *_: pt.full(size, 0.5),
        default_transform=pm.distributions.transforms.log,
        dims=DIMS[name],
    )


def _draw_scale(*coefficients: np.ndarray, rng: np.random.Generator, size: Any) -> np.ndarray:
    _, c1, c2, c3, c4 = coefficients
    normal = rng.standard_normal(size)
    with np.errstate(all="ignore"):
        half_normal = np.abs(normal) / np.sqrt(-2 * c4)
        log_normal = np.exp((c1 + 1) / (-2 * c2) + normal / np.sqrt(-2 * c2))
        gamma = rng.standard_gamma(np.abs(c1 + 1), size) / -c3
    return np.where(c4 < 0, half_normal, np.where(c2 < 0, log_normal, gamma))


def density_arguments(design: ModelDesign) -> tuple[np.ndarray, ...]:
    """What ``compiled_density`` takes after the parameter vector."""
    records, likelihood = design.structure.records, design.likelihood
    matrices = (np.array(design.data[name], order="C") for name in _MATRICES)
    return (*matrices, np.array(records.end), likelihood.reals, likelihood.integers)


@functools.cache
def compiled_density() -> Any:
    """The model's ``logp`` and its gradient, joined in one vector, as a numba function of (parameters, *data).

    Data and sizes are inputs, not constants, so the function is compiled once and then read from the disk cache.
    """
    coords = {dim: [0, 1] for dim in ("baseline", "trend_term", "step", "piece", "term", "frailty_arm", "subject")}
    values: dict[str, np.ndarray] = {name: np.ones((5, 2)) for name in _MATRICES}
    values |= {"episode_reals": np.ones(2), "episode_integers": np.ones(2, dtype=np.int32)}
    model = _model(coords, values, np.ones(2))

    names = (*_MATRICES, "follow_up", "episode_reals", "episode_integers")
    data = {name: model[name].type(name=name) for name in names}
    lengths = {
        "baseline": data["walk_prior"].shape[1],
        "trend_term": data["trend_basis"].shape[0],
        "step": data["walk_basis"].shape[0],
        "term": data["coefficient_prior"].shape[1],
        "frailty_arm": data["frailty_prior"].shape[1],
    }
    replacements = {model[name]: data[name] for name in names}
    replacements |= {model.dim_lengths[dim]: length for dim, length in lengths.items()}
    point, first = pt.dvector("point"), 0
    variables = [model.rvs_to_values[model[name]] for name in DIMS]
    for variable, dims in zip(variables, DIMS.values(), strict=True):
        shape = [lengths[dim] for dim in dims]
        last = first + (shape[0] if len(shape) == 1 else shape[0] * shape[1])
        replacements[variable], first = point[first:last].reshape(shape), last

    logp = rewrite_graph(model.logp(), include=["canonicalize", "stabilize", "local_remove_check_parameter"])
    joined = pt.concatenate([logp[None], *(gradient.ravel() for gradient in pt.grad(logp, variables))])
    output = graph_replace(joined, replacements, strict=False)
    return pytensor.function([point, *data.values()], [output], mode="NUMBA", on_unused_input="ignore").vm.jit_fn
