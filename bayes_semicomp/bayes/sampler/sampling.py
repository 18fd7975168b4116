"""Drawing from the posterior: NUTS through nutpie, or a Laplace approximation checked by importance sampling."""

from typing import Any

import numpy as np
import nutpie
from nutpie.compile_pymc import CompiledPyMCModel
from scipy import linalg

from ...errors import FitError
from ...tasks import available_cores
from ..importance import PARETO_LIMIT, smooth
from . import target
from .settings import DEFAULT_TARGET_ACCEPT, Sampler
from .transport import Transport

ROTATE_FROM = 300
"""The posterior of a smaller cohort is so far from normal that rotating gives fewer effective draws."""
_ROTATING = {"exact_normal_trajectory": True, "max_step_size": 0.64}
"""An integrator that follows a standard normal exactly, and so takes steps twice as long as the leapfrog's.

With still longer steps each draw would mirror the last, and say little of the posterior's spread.
See Shahbaba, Lan, Johnson and Neal (2014), "Split Hamiltonian Monte Carlo".
"""
_TAIL_DF = 6
_STATISTICS = ("diverging", "maxdepth_reached", "depth", "n_steps", "step_size", "energy", "mean_tree_accept")


def sample_nuts(
    transport: Transport, sampler: Sampler, seed: int, progress: bool
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """(chain, draw, parameter) draws by Hoffman and Gelman's (2014) No-U-Turn sampler, and its statistics.

    Long steps now and then diverge where short ones would not. Then the leapfrog is used, unless speed was asked for.
    """
    if transport.histories >= ROTATE_FROM:
        points, statistics = _run_chains(transport, sampler, seed, progress, _ROTATING)
        if sampler.target_accept < DEFAULT_TARGET_ACCEPT or not statistics["diverging"].any():
            return points, statistics
    return _run_chains(transport, sampler, seed, progress, {})


def _run_chains(
    transport: Transport, sampler: Sampler, seed: int, progress: bool, integrator: dict[str, Any]
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    size = transport.size
    logp, expand = target.callbacks()
    compiled = CompiledPyMCModel(
        dims={},
        compiled_logp_func=logp,
        compiled_expand_func=expand,
        initial_point_func=lambda seed: np.random.default_rng(seed).uniform(-2, 2, size),
        shared_data={},
        shared_var_keys={},
        user_data=transport.packed,
        n_expanded=size,
        shape_info=(["point"], [slice(0, size)], [(size,)]),
        logp_func=None,
        expand_func=None,
        _n_dim=size,
        _shapes={"point": (size,)},
        _coords={},
    )
    # The blocking call would swallow Ctrl-C and hand back a trace padded with NaN.
    running = nutpie.sample(
        compiled,
        draws=sampler.draws,
        tune=sampler.tune,
        chains=sampler.chains,
        cores=min(sampler.chains, available_cores()),
        seed=seed,
        target_accept=sampler.target_accept,
        maxdepth=sampler.max_depth,
        save_warmup=False,
        progress_bar=progress,
        blocking=False,
        **integrator,
    )
    try:
        trace = running.wait()
    except KeyboardInterrupt:
        running.cancel()
        raise
    except RuntimeError as error:
        raise FitError(f"The sampler stopped: {error}") from error
    points = trace["posterior"]["point"].to_numpy()
    if points.shape != (sampler.chains, sampler.draws, size) or not np.isfinite(points).all():
        raise FitError("Sampling ended early, so there is no posterior. Run the fit again.")
    return points, {name: trace["sample_stats"][name].to_numpy() for name in _STATISTICS}


def sample_laplace(transport: Transport, sampler: Sampler, seed: int) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Draws from a normal approximation at the mode, resampled by importance weight if the weights are sound.

    The scales are skewed and long-tailed, so they get a split t, wider where the density falls more slowly: see
    Geweke (1989), "Bayesian inference in econometric models using Monte Carlo integration".
    """
    rng = np.random.default_rng(seed)
    size = transport.size
    first = transport.first_scale
    mode = transport.mode(np.zeros(size), size, tolerance=1e-3)
    curvature = transport.curvature(mode, range(size))
    values, vectors = linalg.eigh((curvature + curvature.T) / 2)
    # With an upper-triangular precision factor, each of the last columns moves one scale and what follows it.
    root = linalg.inv(linalg.cholesky((vectors * np.maximum(values, 1e-3)) @ vectors.T))
    peak = transport.evaluate(mode)[0]
    stretch = np.ones((2, size))
    for j in range(first, size):
        for side, sign in enumerate((-1, 1)):
            drop = peak - transport.evaluate(mode + 2 * sign * root[:, j])[0]
            stretch[side, j] = np.sqrt(2 / np.clip(np.nan_to_num(drop, nan=8), 0.5, 8))
    count = sampler.chains * sampler.draws
    distance = np.abs(np.c_[rng.standard_normal((count, first)), rng.standard_t(_TAIL_DF, (count, size - first))])
    side = np.where(rng.random((count, size)) * stretch.sum(axis=0) < stretch[0], -stretch[0], stretch[1])
    results = transport.each(transport.evaluate, mode + (distance * side) @ root.T)
    log_proposal = -0.5 * (distance[:, :first] ** 2).sum(axis=1)
    log_proposal -= (_TAIL_DF + 1) / 2 * np.log1p(distance[:, first:] ** 2 / _TAIL_DF).sum(axis=1)
    log_ratio = np.array([result[0] for result in results]) - log_proposal
    log_ratio = np.where(np.isfinite(log_ratio), log_ratio - np.nanmax(log_ratio), -1e3)
    weights, pareto_k = smooth(log_ratio)
    chosen = np.arange(count)
    if pareto_k <= PARETO_LIMIT:
        chosen = np.minimum(np.searchsorted(np.cumsum(weights), (chosen + rng.random()) / count), count - 1)
    # Repeats stay side by side, so that autocorrelation-based Monte Carlo errors see them.
    points = np.array([transport.values(results[index][2]) for index in chosen])
    shape = (sampler.chains, sampler.draws)
    return points.reshape(*shape, size), {"proposal_log_ratio": log_ratio.reshape(shape)}
