"""Drawing from the posterior by NUTS, through nutpie."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import nutpie
from nutpie.compile_pymc import CompiledPyMCModel

from ...errors import FitError
from ...progress import tracked
from ...tasks import available_cores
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


class _Watch:
    """Follows the chains, which run in other threads, until they hand over their ``trace``."""

    def __init__(self) -> None:
        self.trace: Any = None
        self._finished = 0

    def count(self, chains: list[Any]) -> None:
        self._finished = sum(chain.finished_draws for chain in chains)

    def draws(self, running: Any) -> Iterator[int]:
        """Yields once for each draw that is made, warm-up included."""
        seen = 0
        while self.trace is None:
            with contextlib.suppress(TimeoutError):
                self.trace = running.wait(timeout=0.2)
            earlier, seen = seen, self._finished
            yield from range(earlier, seen)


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
    watch = _Watch()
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
        progress_bar=False,
        progress_callback=watch.count,
        blocking=False,
        **integrator,
    )
    try:
        total = sampler.chains * (sampler.tune + sampler.draws)
        for _ in tracked(watch.draws(running), "Sampling" if progress else None, total):
            pass
    except KeyboardInterrupt:
        running.cancel()
        raise
    except RuntimeError as error:
        raise FitError(f"The sampler stopped: {error}") from error
    trace = watch.trace
    points = trace["posterior"]["point"].to_numpy()
    if points.shape != (sampler.chains, sampler.draws, size) or not np.isfinite(points).all():
        raise FitError("Sampling ended early, so there is no posterior. Run the fit again.")
    return points, {name: trace["sample_stats"][name].to_numpy() for name in _STATISTICS}
