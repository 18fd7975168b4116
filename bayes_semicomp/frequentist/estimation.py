"""The NPMLE for one set of subject weights: Cox fits, then with a frailty the full likelihood maximised directly."""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize

from .. import limits
from ..episodes.grids import Jumps
from ..episodes.table import EpisodeTable
from ..errors import FitError
from ..frailty import Frailty, Law, law_of
from ..likelihood.packing import PackedLikelihood
from .regressions import FINITE, CoxModel, Maximum, VisitModel

_NO_JUMP = -500.0
_LEAST_VARIANCE = 1e-8
_OUT_OF_BOUNDS = 1e30
_FURTHEST = 40.0
"""How far from the Cox fit a line search may look, in log hazard. Further out the sums lose all precision."""
CONVERGED_GRADIENT = 0.02
"""In coordinates of unit curvature, so the log-likelihood is within about 2e-4 of its maximum."""


@dataclass(frozen=True, eq=False)
class Estimate:
    """One maximum. ``coefficient``, ``kind`` and ``standard_error`` are (arm, term), on the internal scale."""

    jumps: np.ndarray
    coefficient: np.ndarray
    kind: np.ndarray
    standard_error: np.ndarray
    frailty_scale: np.ndarray
    iterations: int = 0
    gradient: float = 0.0

    @property
    def converged(self) -> bool:
        return self.gradient < CONVERGED_GRADIENT


class Estimator:
    """The parts of the estimation that every bootstrap resample shares."""

    def __init__(self, table: EpisodeTable, frailty: Frailty, *, efron: bool = False, laplace: bool = False) -> None:
        self.table = table
        self.frailty = frailty
        self.laplace = laplace
        self.grid = Jumps.of(table)
        self.arms = table.structure.records.arms
        events = table.structure.graph.events
        self.cox = [CoxModel(table, self.grid, arm, event, efron) for arm in self.arms for event in events]
        self.visits = [VisitModel(table, arm) for arm in self.arms if table.transitions is not None]

    @property
    def law(self) -> Law:
        return law_of(self.frailty, len(self.arms))

    @functools.cached_property
    def likelihood(self) -> PackedLikelihood:
        return PackedLikelihood.of(self.table, self.grid, self.frailty, laplace=self.laplace)

    def log_likelihood(self, estimate: Estimate) -> np.ndarray:
        """Each subject's contribution to the full nonparametric log-likelihood."""
        free = estimate.frailty_scale[self.law.free_arms]
        return self.likelihood(np.log(estimate.jumps), estimate.coefficient, free).pointwise

    def estimate(self, counts: np.ndarray | None = None) -> Estimate:
        """The maximum with each subject taken ``counts`` times. Standard errors are those of unweighted Cox fits."""
        structure = self.table.structure
        weight = np.ones(len(structure.records)) if counts is None else counts.astype(float)
        coefficient = np.zeros((len(self.arms), len(structure.terms)))
        errors = np.full(coefficient.shape, np.nan)
        kind = np.zeros(coefficient.shape, dtype=np.int8)
        jumps = np.zeros(len(self.grid.times))
        frail = not self.law.absent
        maxima = []
        models: list[CoxModel | VisitModel] = [*self.cox, *self.visits]
        for model in models:
            maxima.append(maximum := model.maximise(weight))
            coefficient[model.arm, model.terms] = maximum.coefficient
            kind[model.arm, model.terms] = maximum.kind
            if counts is None and (not frail or isinstance(model, VisitModel)):
                errors[model.arm, model.terms] = maximum.standard_errors()
            if isinstance(model, CoxModel):
                jumps[model.columns] = maximum.extra[0]
        estimate = Estimate(jumps, coefficient, kind, errors, np.zeros(len(self.arms)))
        if frail:
            with np.errstate(all="ignore"):  # a line search may overflow; the result is checked
                estimate = _FrailtyFit(self, estimate, maxima, weight).solve()
        if not (np.isfinite(estimate.jumps).all() and np.isfinite(estimate.coefficient).all()):
            raise FitError("The NPMLE is not finite.")
        return estimate


class _FrailtyFit:
    """L-BFGS over the jumps, coefficients and frailty variances, in coordinates that whiten the Cox fits.

    See Byrd, Lu, Nocedal and Zhu (1995), "A limited memory algorithm for bound constrained optimization".
    The variance alpha^2, unlike alpha, has a non-zero slope at 0, so a maximum there is an ordinary bound.
    """

    def __init__(self, estimator: Estimator, start: Estimate, maxima: list[Maximum], weight: np.ndarray) -> None:
        self.estimator = estimator
        self.start = start
        self.weight = weight
        self.active = start.jumps > 0
        self.log_jumps = np.log(start.jumps, out=np.full(len(start.jumps), _NO_JUMP), where=self.active)
        events = np.zeros(len(start.jumps))
        self.blocks = []
        for model, maximum in zip(estimator.cox, maxima, strict=False):
            events[model.columns] = np.bincount(
                model.last[model.status] - 1, weight[model.subject[model.status]], len(events[model.columns])
            )
            finite = maximum.kind == FINITE
            root = (
                linalg.inv(linalg.cholesky(maximum.information[np.ix_(finite, finite)])) if finite.any() else np.eye(0)
            )
            places = model.arm * start.coefficient.shape[1] + model.terms[finite]
            self.blocks.append((places, model.columns, root, maximum.extra[1][:, finite] @ root))
        self.jump_scale = events[self.active] ** -0.5
        self.variance_scale = 3 / np.sqrt(max(events.sum(), 1.0))
        self.scales = len(estimator.law.free)
        self.size = int(self.active.sum()) + sum(len(block[0]) for block in self.blocks) + self.scales
        self.iterations = 0

    def parameters(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        log_jumps = self.log_jumps.copy()
        coefficient = self.start.coefficient.flatten()
        first = len(self.jump_scale)
        log_jumps[self.active] += x[:first] * self.jump_scale
        for places, columns, root, drift in self.blocks:
            whitened = x[first : first + len(places)]
            first += len(places)
            coefficient[places] += root @ whitened
            log_jumps[columns] -= drift @ whitened
        return log_jumps, coefficient, np.sqrt(x[first:] * self.variance_scale)

    def loss(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        log_jumps, coefficient, alpha = self.parameters(x)
        if not (
            np.abs(np.r_[log_jumps - self.log_jumps, coefficient - self.start.coefficient.ravel()]) < _FURTHEST
        ).all():
            return _OUT_OF_BOUNDS, np.zeros(len(x))
        pointwise, by_jump, by_coefficient, by_alpha = self.estimator.likelihood(
            log_jumps, coefficient, alpha, self.weight
        )
        gradient = [by_jump[self.active] * self.jump_scale]
        gradient += [
            by_coefficient[places] @ root - by_jump[columns] @ drift for places, columns, root, drift in self.blocks
        ]
        gradient.append(by_alpha * self.variance_scale / (2 * alpha))
        value = float(np.sum(pointwise * self.weight, where=self.weight > 0))
        slope = np.concatenate(gradient)
        return (-value, -slope) if np.isfinite(value + slope.sum()) else (_OUT_OF_BOUNDS, np.zeros(len(x)))

    def climb(self, x: np.ndarray, low: np.ndarray, high: np.ndarray, most: int) -> np.ndarray:
        """From ``x``, with each frailty variance between ``low`` and ``high``."""
        unbounded = np.full(self.size - self.scales, np.inf)
        bounds = optimize.Bounds(
            np.r_[-unbounded, low / self.variance_scale], np.r_[unbounded, high / self.variance_scale]
        )
        options = {"maxiter": most, "gtol": 1e-5, "ftol": 1e-15}
        result = optimize.minimize(
            self.loss, np.clip(x, bounds.lb, bounds.ub), jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
        self.iterations += result.nit
        return result.x

    def solve(self) -> Estimate:
        """The likelihood can have a maximum at alpha = 0 and another inside, so climb from both and keep the higher."""
        law = self.estimator.law
        records = self.estimator.table.structure.records
        low = np.full(self.scales, _LEAST_VARIANCE)
        high = np.full(self.scales, limits.FRAILTY_SCALE**2)
        starts = [np.zeros(self.size)]
        if self.scales:
            starts.append(self.climb(starts[0], np.full(self.scales, 1.5), np.full(self.scales, 1.5), 12))
        peaks = [self.climb(start, low, high, 3000) for start in starts]
        pointwise = [self.estimator.likelihood(*self.parameters(x)).pointwise * self.weight for x in peaks]
        by_arm = np.array([np.bincount(records.arm, np.where(self.weight > 0, values, 0)) for values in pointwise])
        best = np.repeat(by_arm.sum(axis=1).argmax(), records.arm_count) if law.shared else by_arm.argmax(axis=0)
        x = np.choose(best[self._arms()], peaks)

        value, gradient = self.loss(x)
        tail = slice(self.size - self.scales, None)
        variance = x[tail] * self.variance_scale
        at_zero = variance <= 1.001 * low
        at_top = variance >= 0.999 * high
        gradient[tail] *= ~((at_zero & (gradient[tail] > 0)) | (at_top & (gradient[tail] < 0)))
        log_jumps, coefficient, alpha = self.parameters(x)
        return Estimate(
            np.exp(log_jumps) * self.active,
            coefficient.reshape(self.start.coefficient.shape),
            self.start.kind,
            self.start.standard_error,
            law.by_arm(np.where(at_zero, 0.0, alpha)),
            self.iterations,
            float(np.linalg.norm(gradient)) if value < _OUT_OF_BOUNDS else np.inf,
        )

    def _arms(self) -> np.ndarray:
        """The arm of each coordinate. Unless they share alpha, the arms' likelihoods are separate."""
        grid = self.estimator.grid
        jumps = np.repeat(self.estimator.arms, np.diff(grid.starts[:: len(grid.baselines)]))[self.active]
        terms = [places // self.start.coefficient.shape[1] for places, *_ in self.blocks]
        return np.concatenate([jumps, *terms, self.estimator.law.free_arms]).astype(int)
