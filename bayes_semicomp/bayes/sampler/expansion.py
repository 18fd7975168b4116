"""The blocks' part of the sampler's map, from the posterior's curvature at one point.

It is a block Cholesky factorisation, in which each block's information and its deviations' prior are diagonalised
together, and each block's coupling to the earlier ones is cut down to the few directions that matter.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..model.joint import JointModel
from .tails import HeavyTails, prior_curvatures
from .target import Blocks, Couplings, Map, Stretches

NO_COUPLINGS = Couplings(*np.empty((4, 0)))
NO_STRETCHES = Stretches(*np.empty((3, 0)))
_NEGLIGIBLE = 0.02
"""The squared correlation below which a coupling costs more time than it saves steps."""


class _Diagonalised(NamedTuple):
    """A block's ``members``, its basis, and for each direction of that the prior's share and the whole precision."""

    members: slice
    basis: np.ndarray
    rough: np.ndarray
    precision: np.ndarray
    coupling: np.ndarray
    """(earlier parameter, direction)."""


def expanded(chart: Map, model: JointModel, point: np.ndarray, values: np.ndarray, curvature: np.ndarray) -> Map:
    """The map whose blocks are centred on a point, which has these ``values`` and this negative Hessian."""
    blocks = chart.blocks
    places = chart.place[: blocks.starts[-1]]
    of_priors = prior_curvatures(model, values).at(places)
    information = (curvature + curvature.T)[np.ix_(places, places)] / 2 - np.diag(of_priors.tangent)
    tails = HeavyTails.of(of_priors, np.diag(information))
    unstretched, slope = tails.undone(point[places])
    factor = _step_factors(blocks, values)
    hessian = (information + np.diag(of_priors.secant)) * np.outer(slope / factor, slope / factor)
    found = list(_eliminated(blocks, hessian, of_priors.secant * slope**2, factor))[::-1]
    centre = np.concatenate([linalg.solve(block.basis, (unstretched * factor)[block.members]) for block in found])
    products = list(_main_couplings(found))
    rough = np.zeros(len(point))
    drift = np.zeros_like(chart.drift)
    for block, factors in zip(found, products, strict=True):
        of_earlier, of_block = np.split(factors, [-len(block.basis)], axis=1)
        earlier = centre[block.members.start - of_earlier.shape[1] : block.members.start]
        rough[block.members] = block.rough
        drift[0, block.members] = block.precision * centre[block.members] - (of_earlier @ earlier) @ of_block
    couplings = Couplings(
        rank=np.array([len(factors) for factors in products]),
        earliest=blocks.starts[1:] - [factors.shape[1] for factors in products],
        starts=np.cumsum([0, *(factors.size for factors in products)]),
        values=np.concatenate([factors.ravel() for factors in products]),
    )
    return chart._replace(
        known=1 - rough,
        rough=rough,
        drift=drift,
        centre=point[chart.place],
        bases=np.concatenate([block.basis.ravel() for block in found]),
        couplings=couplings,
        stretches=tails.stretches(places),
    )


def _step_factors(blocks: Blocks, values: np.ndarray) -> np.ndarray:
    """What turns the blocks' standardised deviations into real ones, and 1 for their other parameters."""
    factor = np.ones(blocks.starts[-1])
    for first, deviations, scale in zip(blocks.starts, blocks.deviations, blocks.scale, strict=False):
        factor[first : first + deviations] = values[scale]
    return factor


def _eliminated(blocks: Blocks, hessian: np.ndarray, prior: np.ndarray, factor: np.ndarray) -> Iterator[_Diagonalised]:
    """From the last block back. Each is integrated out of ``hessian``, which leaves the earlier ones' marginal."""
    for first, last in zip(blocks.starts[-2::-1], blocks.starts[:0:-1], strict=True):
        members = slice(first, last)
        rough, basis = _diagonalised(hessian[members, members], prior[members], factor[members])
        precision = 1 - rough + rough / factor[first] ** 2
        coupling = -hessian[:first, members] @ basis
        hessian[:first, :first] -= (coupling / precision) @ coupling.T
        yield _Diagonalised(members, basis, rough, precision, coupling)


def _diagonalised(hessian: np.ndarray, prior: np.ndarray, factor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The share of the deviations' ``prior`` precision in each direction, at a scale of 1, and those directions."""
    walk = np.diag(prior)
    values, vectors = linalg.eigh(hessian - walk / factor**2)
    known = (vectors * np.abs(values)) @ vectors.T
    share, basis = linalg.eigh(walk, known + walk + np.diag(1e-6 * (prior == 0)))
    return np.where(share > 1e-12, np.minimum(share, 1), 0), basis


def _main_couplings(found: list[_Diagonalised]) -> Iterator[np.ndarray]:
    """Each block's factors, as in ``Couplings``: the principal components of what the earlier blocks predict of it."""
    covariance = np.zeros((found[-1].members.stop,) * 2)
    for number, block in enumerate(found):
        first = block.members.start
        root = np.sqrt(block.precision)
        by_block = [earlier.basis.T @ block.coupling[earlier.members] for earlier in found[:number]]
        slopes = np.vstack([np.empty((0, len(root))), *by_block]) / root
        crossed = covariance[:first, :first] @ slopes
        predicted = slopes.T @ crossed
        covariance[:first, block.members] = crossed / root
        covariance[block.members, :first] = covariance[:first, block.members].T
        covariance[block.members, block.members] = (predicted + np.eye(len(root))) / np.outer(root, root)
        sizes, directions = linalg.eigh(predicted)
        directions = directions[:, sizes > _NEGLIGIBLE]
        of_earlier = slopes @ directions
        parts = np.diag(covariance)[:first] * (of_earlier**2).sum(axis=1)
        yield np.vstack([of_earlier[np.cumsum(parts) > _NEGLIGIBLE], root[:, None] * directions]).T
