"""The nodes at which curves are averaged over the frailty."""

import functools
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from ...hazards import Hazards

_MOST_HERMITE = 4000
_MOST_BUNCHED = 200


class FrailtyRule(NamedTuple):
    """``resolution`` times the usual number of nodes, which are Gauss and Hermite's unless they are ``bunched``.

    A risk levels off at both ends of the frailty's range. So nodes that bunch in the middle reach 1e-5 with about
    half as many, though they would take longer to reach 1e-8.
    """

    resolution: float = 1.0
    bunched: bool = False


@functools.cache
def _gauss_hermite(count: int) -> tuple[np.ndarray, np.ndarray]:
    nodes, weights = special.roots_hermitenorm(count)
    used = weights > 2e-8 * weights.sum()
    return nodes[used], weights[used] / weights[used].sum()


@functools.cache
def _bunched(count: int) -> tuple[np.ndarray, np.ndarray]:
    """The Gauss rule for a normal score t that is exact for polynomials in erf(t / width), by Lanczos's method.

    See Golub and Welsch (1969), "Calculation of Gauss quadrature rules".
    """
    width = 1.7 + 13 / (count + 2)
    score = np.linspace(-8, 8, 3201)
    squashed = special.erf(score / width)
    older = np.zeros_like(score)
    newer = np.sqrt(special.softmax(-(score**2) / 2))
    norms = [0.0]
    for _ in range(count - 1):
        following = squashed * newer - norms[-1] * older
        norms.append(float(np.linalg.norm(following)))
        older = newer
        newer = following / norms[-1]
    roots, vectors = linalg.eigh_tridiagonal(np.zeros(count), np.array(norms[1:]))
    return width * special.erfinv(roots), vectors[0] ** 2


def _nodes(hazards: Hazards, rule: FrailtyRule, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Normal scores of the frailty, each of which serves both arms, and their weights."""
    shape = hazards.law.shape
    if shape.family == "two_point":
        return shape.contrast, np.array([1 - shape.prevalence, shape.prevalence])
    return _bunched(count) if rule.bunched else _gauss_hermite(count)


def _node_counts(hazards: Hazards, rule: FrailtyRule) -> np.ndarray:
    """A draw with a larger alpha gets more nodes."""
    largest = hazards.frailty_scale.max(axis=1)
    steepness = largest * np.abs(hazards.loadings).max(axis=1)
    if hazards.law.shape.family == "gamma":
        steepness = steepness * (1 + 0.5 * largest)
    usual = 2.5 + 5 * steepness if rule.bunched else 2 + 4 * steepness + 5 * steepness**2
    counts = np.where(steepness > 0, np.ceil(rule.resolution * usual), 1)
    return np.minimum(counts, _MOST_BUNCHED if rule.bunched else _MOST_HERMITE).astype(int)


def common_nodes(hazards: Hazards, rule: FrailtyRule) -> tuple[np.ndarray, np.ndarray]:
    """Normal scores and weights that serve every draw."""
    return _nodes(hazards, rule, _node_counts(hazards, rule).max())


def frailty_nodes(hazards: Hazards, rule: FrailtyRule) -> tuple[np.ndarray, np.ndarray]:
    """(draw, arm, node) log frailties and (draw, node) weights."""
    scale = hazards.frailty_scale
    counts = _node_counts(hazards, rule)
    by_count = {count: _nodes(hazards, rule, count) for count in np.unique(counts)}
    most = max(len(nodes) for nodes, _ in by_count.values())
    log_frailty = np.zeros((len(scale), 2, most))
    weight = np.zeros((len(scale), most))
    for count, (nodes, weights) in by_count.items():
        log_frailty[counts == count, :, : len(nodes)] = hazards.law.shape.log_frailty(scale[counts == count], nodes)
        weight[counts == count, : len(nodes)] = weights
    return log_frailty, weight
