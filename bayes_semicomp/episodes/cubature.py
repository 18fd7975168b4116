"""Rules for integrating over the unit cube with few points.

The lattice is a shifted rank-1 rule, built component by component and folded by the tent transformation: see Dick,
Kuo and Sloan (2013), "High-dimensional integration: the quasi-Monte Carlo way".
"""

import functools
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize


class Rule(NamedTuple):
    """(subject, point, dimension) levels, and each point's weight."""

    levels: np.ndarray
    weight: np.ndarray


def gauss(subjects: int, orders: Sequence[int]) -> Rule:
    """The product of Gauss-Legendre rules. It needs a smooth integrand.

    A dimension of order 1 takes the two nodes of order 2 in turns, from point to point and from subject to subject.
    If every order is 1, the one point is the middle.
    """
    nodes, weights = zip(*map(np.polynomial.legendre.leggauss, orders), strict=True)
    weight = np.prod(np.array(list(itertools.product(*weights))) / 2, axis=1)
    by_point = np.sum(list(itertools.product(*map(range, orders))), axis=1)[:, None]
    by_subject = np.arange(subjects)[:, None, None] >> np.arange(len(orders))[::-1]
    in_turns = (-1.0) ** (by_point + by_subject) / np.sqrt(3) * (max(orders) > 1)
    levels = np.where(np.equal(orders, 1), in_turns, list(itertools.product(*nodes)))
    return Rule((levels + 1) / 2, weight)


def lattice(subjects: int, count: int, dimensions: int) -> Rule:
    """An even ``count`` of points in mirrored pairs, shifted for each subject. It suits an integrand with jumps.

    Every level is uniform over the subjects, so the errors of their integrals cancel, the more so among neighbours.
    """
    shift = (np.arange(subjects)[:, None] + count + 0.5) * _irrationals(dimensions) % 1
    shift[:, 0] /= count
    points = (np.arange(count)[:, None] * _generator(count, dimensions) / count + shift[:, None]) % 1
    folded = 1 - np.abs(2 * points - 1)  # so that a smooth integrand becomes periodic
    return Rule(np.clip(folded, 1e-9, 1 - 1e-9), np.full(count, 1 / count))


@functools.cache
def _irrationals(dimensions: int) -> np.ndarray:
    """Steps that fill the cube most evenly: the powers of one over a generalised golden ratio."""
    ratio = optimize.brentq(lambda x: x ** (dimensions + 1) - x - 1, 1, 2, xtol=1e-15)
    return np.round(ratio ** -np.arange(1.0, dimensions + 1), 12)


@functools.cache
def _generator(count: int, dimensions: int) -> np.ndarray:
    """The lattice's steps, chosen one by one to make its worst error on smooth periodic functions least."""
    choices = np.arange(1, count // 2 + 1, 2)
    positions = np.outer(choices, np.arange(count)) / count % 1
    factors = 1 + 2 * np.pi**2 * (positions**2 - positions + 1 / 6) * 0.3
    chosen = [0]
    for _ in range(1, dimensions):
        chosen.append(int(np.round(factors @ factors[chosen].prod(axis=0), 9).argmin()))
    return choices[chosen]
