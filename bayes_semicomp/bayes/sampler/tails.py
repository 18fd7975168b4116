"""What the sampler's map does about deviations whose priors have heavy tails.

Such a prior is sharp at 0 and nearly flat further out, so no one step suits it. Where the data say little, the map
stretches the deviation in proportion to its local spread, as a variance-stabilising transformation would.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from ..model.joint import JointModel
from .target import Stretches

_STEP = 0.01
_TYPICAL_DEVIATION = 1.5
_FAR_DEVIATION = 8.0
_ONSET = 4 / 3
"""With this, a Student prior alone has a nearly even curvature over its bulk."""
_LEAST_GROWTH = 0.01


class PriorCurvatures(NamedTuple):
    """Of the deviations' log priors, which are symmetric about 0. Every other parameter has 0.

    The ``tangent`` is the curvature at the deviation's value. The others are the precisions of the centred normals that
    have the prior's slope: a little further out than that value, near 0, at 1 and far out.
    """

    tangent: np.ndarray
    secant: np.ndarray
    near: np.ndarray
    at_one: np.ndarray
    far: np.ndarray

    def at(self, places: np.ndarray) -> "PriorCurvatures":
        return PriorCurvatures(*(field[places] for field in self))


def prior_curvatures(model: JointModel, values: np.ndarray) -> PriorCurvatures:
    found = PriorCurvatures(*np.zeros((len(PriorCurvatures._fields), len(values))))
    for name in ("walk", *(effect.deviation.name for effect in model.random_effects)):
        variable = model.variables[name]
        deviations = values[variable.positions]
        steps = np.add.outer([-_STEP, 0, _STEP], 0 * deviations)
        below, at, above = variable.log_density(deviations + steps)
        found.tangent[variable.positions] = (2 * at - below - above) / _STEP**2
        typical = np.hypot(deviations, _TYPICAL_DEVIATION)
        for secant, place in zip(found[1:], (typical, _STEP, 1.0, _FAR_DEVIATION), strict=True):
            below, _, above = variable.log_density(place + steps)
            secant[variable.positions] = (below - above) / (2 * _STEP * place)
    return found


class HeavyTails(NamedTuple):
    """Each parameter's stretch, as ``target`` defines it. A ``growth`` of 0 leaves it alone."""

    growth: np.ndarray
    onset: np.ndarray

    @classmethod
    def of(cls, priors: PriorCurvatures, information: np.ndarray) -> "HeavyTails":
        known = np.abs(information) + 1e-9
        growth, at_one = (np.sqrt((known + priors.near) / (known + out)) - 1 for out in (priors.far, priors.at_one))
        growth[~(growth > _LEAST_GROWTH)] = 0
        return cls(growth, _ONSET * at_one * (growth > 0) / np.maximum(growth, _LEAST_GROWTH))

    def slope(self, before: np.ndarray) -> np.ndarray:
        return 1 + self.growth * (1 - (1 + self.onset * before**2) ** -1.5)

    def undone(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values that are stretched to a point, and the stretches' slopes there."""

        def excess(before: np.ndarray) -> np.ndarray:
            return before * (1 + self.growth * (1 - (1 + self.onset * before**2) ** -0.5)) - point

        before = optimize.newton(excess, point, self.slope)
        return before, self.slope(before)

    def stretches(self, places: np.ndarray) -> Stretches:
        used = self.growth > 0
        return Stretches(places[used], self.growth[used], self.onset[used])
