"""Weights that turn the draws of several chains, each under its own prior on alpha, into those of any other prior.

The chains are taken as one sample from a mixture, whose constants come from reverse logistic regression, also known as
the multistate Bennett acceptance ratio. A narrow prior, a fixed value or a spike would meet too few draws. So each
draw may move a little way, by a normal kernel, to where the prior is. That smooths the likelihood of alpha, and never
the prior.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from ..frailty import Law
from ..priors.settings import Prior, density_of
from ..priors.spike import zero_of

_NODES_IN_A_KERNEL = 1.5
_MOST_NODES = 400
_TAIL = 1e-3


def log_mixture(log_prior: np.ndarray, chain: np.ndarray) -> np.ndarray:
    """For each draw, the log density that the pool was drawn under, less the likelihood's part and a constant.

    ``log_prior`` is (chain, draw), of every chain's prior at every draw.
    """
    shares = np.bincount(chain, minlength=len(log_prior)) / len(chain)
    weighted = log_prior[shares > 0] + np.log(shares[shares > 0])[:, None]

    def loss(constants: np.ndarray) -> tuple[float, np.ndarray]:
        terms = weighted - constants[:, None]
        largest = terms.max(axis=0)
        total = (terms := np.exp(terms - largest)).sum(axis=0)
        slope = shares[shares > 0] - (terms / total).mean(axis=1)
        return (largest + np.log(total)).mean() + shares[shares > 0] @ constants, slope

    own = log_prior[chain, np.arange(len(chain))]
    start = np.array([own[chain == number].mean() for number in np.flatnonzero(shares)])
    constants = optimize.minimize(loss, start, jac=True, method="BFGS", options={"gtol": 1e-6, "maxiter": 200}).x
    return special.logsumexp(weighted - constants[:, None], axis=0)


class Moved(NamedTuple):
    """For each draw: the log of the prior as its kernel sees it, and the (draw, arm) alphas to which it moves."""

    log_prior: np.ndarray
    alphas: np.ndarray


def kernel(alphas: np.ndarray, nodes: np.ndarray, width: np.ndarray | float) -> np.ndarray:
    """(draw, node) closeness of (draw, column) alphas to one value for them all. It is reflected at 0."""
    closeness = np.ones((len(alphas), len(nodes)))
    for column in alphas.T[..., None]:
        closeness *= sum(np.exp(-0.5 * ((column - side) / width) ** 2) for side in (nodes, -nodes)) / width
    return closeness


def moved_to(law: Law, alphas: np.ndarray, width: float, spike_width: float) -> Moved:
    """``alphas`` has a column for each arm, or one if they shared it.

    The likelihood is level at 0, so the kernel of a spike, or of a prior that is nearly one, can be wide.
    """
    rng = np.random.default_rng(0)
    arms = range(len(law.scales))
    moved = Moved(np.zeros(len(alphas)), np.empty((len(alphas), len(arms))))
    for group in [list(arms)] if law.shared else [[arm] for arm in arms]:
        nodes, masses = _as_nodes(law.scales[group[0]], alphas, width)
        own = alphas if law.shared else alphas[:, group]
        cumulative = np.cumsum(kernel(own, nodes, np.where(nodes < width / 4, spike_width, width)) * masses, axis=1)
        with np.errstate(divide="ignore"):
            moved.log_prior[:] += np.log(cumulative[:, -1])
        picked = (cumulative < rng.random((len(alphas), 1)) * cumulative[:, -1:]).sum(axis=1)
        moved.alphas[:, group] = nodes[picked, None]
    return moved


def _as_nodes(scale: Prior | float, alphas: np.ndarray, width: float) -> tuple[np.ndarray, np.ndarray]:
    """A prior as values and their masses, as far as the draws can reach."""
    if isinstance(scale, int | float):
        return np.array([float(scale)]), np.ones(1)
    density = density_of(scale)
    zero = zero_of(scale)
    low, high = max(alphas.min() - 4 * width, 0), alphas.max() + 4 * width
    even = np.linspace(low, high, min(int(_NODES_IN_A_KERNEL * (high - low) / width), _MOST_NODES))
    first, last = (max(density.quantile(zero + (1 - zero) * share), 1e-12) for share in (_TAIL, 1 - _TAIL))
    edges = np.unique(
        np.r_[even, np.linspace(first, last, 40), np.geomspace(first, last, 20), density.support].clip(low, high)
    )
    nodes = (edges[1:] + edges[:-1]) / 2
    return np.r_[0.0, nodes], np.r_[zero, np.nan_to_num(np.exp(density.log_density(nodes))) * np.diff(edges)]
