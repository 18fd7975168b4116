"""Quick posteriors for large cohorts, from expansions around the mode."""

import dataclasses

import numpy as np
from scipy import linalg, sparse

from ... import limits
from ...compiling.packed import pack
from ..importance import PARETO_LIMIT, smooth
from ..model.joint import Arguments, JointModel
from .packing import CompiledLikelihood, pack_joint
from .quadratic import Quadratic, expanded_likelihood
from .sampling import sample_nuts
from .settings import Sampler
from .transport import Transport

_STEP = 1e-5
_LEAST_ALPHA = 0.05
_LEAST_CONVEXITY = 0.01
_GRADIENT_DRAWS = 200
_THINNING = 2
_TUNE = 100


def sample_laplace(
    model: JointModel, transport: Transport, sampler: Sampler, seed: int, progress: bool
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Draws under the exact priors and a normal likelihood, resampled by importance weight if the weights are sound.

    A large cohort makes the likelihood nearly normal, but never the learnt priors. NUTS copes with those, and each of
    its steps costs the same however many subjects there are.
    """
    packed = pack(expansion(model, transport))
    expanded = dataclasses.replace(
        transport, joint=pack_joint(model, CompiledLikelihood(expanded_likelihood, packed, 1))
    )
    thinning = min(_THINNING, limits.DRAWS // (sampler.chains * sampler.draws))
    chains = Sampler("nuts", sampler.chains, thinning * sampler.draws, _TUNE, target_accept=0.8)
    points = sample_nuts(expanded, chains, seed, progress)[0][:, ::thinning]
    arguments = Arguments.of(model.unflatten(points))

    def log_ratio_of(draw: np.ndarray) -> float:
        at = [np.ascontiguousarray(argument) for argument in arguments.at(int(draw))]
        return model.likelihood(*at).pointwise.sum() - expanded_likelihood(*at, np.ones(1), packed)[0][0]

    log_ratio = np.array(transport.each(log_ratio_of, np.arange(len(arguments.log_hazard))))
    log_ratio = np.where(np.isfinite(log_ratio), log_ratio - np.nanmax(log_ratio), -1e3)
    resampled = points.reshape(-1, transport.size)[_resampled(log_ratio, np.random.default_rng(seed))]
    return resampled.reshape(points.shape), {"proposal_log_ratio": log_ratio.reshape(points.shape[:2])}


def expansion(model: JointModel, transport: Transport) -> Quadratic:
    """The curvature is that at the mode, but flat where it is convex, so that the posterior stays proper.

    The gradient is fitted over rough draws. That allows for how the likelihood widens as alpha grows.
    """
    mode = transport.mode(np.zeros(transport.size), transport.size, marginal=True)
    (centre,) = _arguments(model, transport.values(transport.point(mode))[None, None])
    ends = np.cumsum([len(model.grid.widths), len(centre) - len(model.grid.widths) - len(model.law.free)])

    def gradient_at(point: np.ndarray) -> np.ndarray:
        rates, coefficients, s = np.split(point, ends)
        alphas = np.sqrt(s * (s + 2))
        found = model.likelihood(rates, coefficients, alphas)
        return np.r_[found.by_log_rate, found.by_coefficient, found.by_scale * (s + 1) / alphas]

    curvature = (gradient_at(centre) - transport.each(gradient_at, centre + _STEP * np.eye(len(centre)))) / _STEP
    curvature = (curvature + curvature.T) / 2
    values, vectors = linalg.eigh(curvature, subset_by_value=(-np.inf, -_LEAST_CONVEXITY))
    correction = (vectors * np.sqrt(-values)).T
    around = _arguments(model, rough_draws(transport, _GRADIENT_DRAWS))
    step = around.mean(axis=0) - centre
    gradient = (
        np.mean(transport.each(gradient_at, around), axis=0) + curvature @ step + (correction @ step) @ correction
    )
    rows = sparse.csr_array(curvature)
    return Quadratic(centre, gradient, rows.indptr, rows.indices, rows.data, correction)


def _arguments(model: JointModel, points: np.ndarray) -> np.ndarray:
    """The (draw, argument) values in which the likelihood is expanded."""
    log_hazard, coefficient, alpha = Arguments.of(model.unflatten(points))
    return np.c_[log_hazard, coefficient, np.hypot(1, np.maximum(alpha, _LEAST_ALPHA)) - 1]


def _resampled(log_ratio: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Systematic resampling. Repeats stay side by side, so that autocorrelation-based Monte Carlo errors see them."""
    weights, pareto_k = smooth(log_ratio)
    every = np.arange(len(weights))
    if pareto_k > PARETO_LIMIT:
        return every
    return np.minimum(np.searchsorted(np.cumsum(weights), (every + rng.random()) / len(every)), every[-1])


def rough_draws(transport: Transport, count: int) -> np.ndarray:
    """(1, draw, parameter) draws, as if the posterior were a standard normal in the sampler's coordinates."""
    normals = np.random.default_rng(0).standard_normal((count // 2, transport.size))
    return np.array([[transport.values(transport.point(y)) for y in (*normals, *-normals)]])
