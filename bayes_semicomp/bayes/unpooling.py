"""A posterior's draws with one covariate's coefficients freed from shrinkage and pooling.

The learnt priors pull the arms' coefficients together, which suits adjustment but hides effect modification. So in each
draw that covariate's coefficients are drawn afresh, given the other parameters, under a wide prior. That is one step
of a Gibbs sampler, with a normal approximation. The baselines' levels move along, so that each arm keeps its events.
"""

import dataclasses
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ..episodes.grids import columns_of
from ..episodes.terms import Covariate
from ..hazards import Hazards
from ..likelihood.packing import PackedLikelihood
from ..tasks import serial_blas, task_rng
from .model.coefficient_priors import learnt_places
from .model.joint import Arguments, JointModel, Values

_SD = 1.5
"""Of what the arms' scaled coefficients share, and of the difference between any two."""
_LEVEL_SD = 2.5
_STEP = 1e-4
_ROUNDS = 30
_SETTLED = 0.01
"""A step's squared length, in standard errors."""


def unpooled(model: JointModel, values: Values, covariate: str, seed: int) -> Hazards | None:
    """None unless the covariate's coefficients have a learnt prior."""
    if not (places := _pooled_places(model, covariate)):
        return None
    arguments = Arguments.of(values)
    draws = np.hstack(arguments)
    block = _FreedBlock.of(model, places, arguments)
    with serial_blas():
        moves = block.moves(draws - block.mean, task_rng(seed, 9, *places))
    log_hazard, coefficient, _ = np.split(draws + moves @ block.directions, block.ends, axis=1)
    hazards = model.hazards(values)
    terms = coefficient[:, : hazards.coefficient[0].size].reshape(hazards.coefficient.shape)
    return dataclasses.replace(hazards, rate=np.exp(log_hazard), coefficient=terms)


def _pooled_places(model: JointModel, covariate: str) -> list[int]:
    structure = model.structure
    encoding = structure.records.encoding
    return [
        place
        for places in learnt_places(structure, model.priors, "covariate")
        for place in places
        if isinstance(term := structure.terms[place], Covariate)
        and covariate in encoding.read_by(encoding.names[term.place])
    ]


@dataclass(frozen=True, eq=False)
class _FreedBlock:
    """Some ``directions`` among all the likelihood's arguments: so many ``free`` coefficients, and then the levels.

    ``mean`` is the posterior's, and ``ends`` part it into the arguments. ``precision`` is the wide prior's.
    """

    likelihood: PackedLikelihood
    mean: np.ndarray
    ends: np.ndarray
    directions: np.ndarray
    free: int
    precision: np.ndarray

    @classmethod
    def of(cls, model: JointModel, places: list[int], arguments: Arguments) -> "_FreedBlock":
        mean = np.concatenate([argument.mean(axis=0) for argument in arguments])
        ends = np.cumsum([argument.shape[1] for argument in arguments[:2]])
        terms = len(model.structure.terms)
        moved: list[int | slice] = [ends[0] + arm * terms + place for arm in model.arms for place in places]
        free = len(moved)
        moved += [
            columns_of(model.grid, arm, place) for arm in model.arms for place in range(len(model.grid.baselines))
        ]
        directions = np.zeros((len(moved), len(mean)))
        for direction, columns in zip(directions, moved, strict=True):
            direction[columns] = 1
        between_arms = _SD**2 * (1 + np.eye(len(model.arms)) / 2)
        precision = np.kron(linalg.inv(between_arms), np.eye(len(places)))
        return cls(model.likelihood, mean, ends, directions, free, precision)

    def _gradient(self, point: np.ndarray) -> np.ndarray:
        """Of the log posterior under the wide prior, in all the arguments. The levels' prior is about their mean."""
        gradient = np.concatenate(self.likelihood(*np.split(point, self.ends))[1:])
        coefficients, levels = np.split(self.directions, [self.free])
        gradient -= self.precision @ (coefficients @ point) @ coefficients
        return gradient - (levels @ (point - self.mean) / levels.sum(axis=1) ** 2 / _LEVEL_SD**2) @ levels

    def _curvature(self, point: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """The information between each direction and every argument, at a point that has this gradient."""
        return np.array([gradient - self._gradient(point + _STEP * direction) for direction in self.directions]) / _STEP

    def _mode(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """From the mean: the move to the block's mode, the curvature there, and the levels' move if they are alone."""
        move = np.zeros(len(self.directions))
        for round in range(_ROUNDS):
            point = self.mean + move @ self.directions
            gradient = self._gradient(point)
            curvature = self._curvature(point, gradient)
            information = self._within(curvature)
            score = self.directions @ gradient
            if not round:
                alone = linalg.solve(information[self.free :, self.free :], score[self.free :])
            step = linalg.solve(information, score)
            move += step / max(1.0, np.abs(step).max())
            if step @ score < _SETTLED * len(move):
                break
        return move, curvature, alone

    def _within(self, curvature: np.ndarray) -> np.ndarray:
        """The block's own information, which a mixture's likelihood may leave with too little in some direction."""
        information = curvature @ self.directions.T
        values, vectors = linalg.eigh((information + information.T) / 2)
        return (vectors * np.maximum(values, linalg.eigvalsh(self.precision)[0])) @ vectors.T

    def moves(self, deviations: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """(draw, direction), for draws that lie so far from the mean."""
        mode, curvature, alone = self._mode()
        information = self._within(curvature)
        covariance = linalg.inv(information)[: self.free]
        noise = rng.standard_normal((len(deviations), self.free)) @ linalg.cholesky(covariance[:, : self.free])
        from_mode = noise - deviations @ (covariance @ curvature).T
        following = linalg.solve(information[self.free :, self.free :], information[self.free :, : self.free])
        return mode + np.c_[from_mode, -from_mode @ following.T - alone]
