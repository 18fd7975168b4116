"""Fitting the map from the sampler's coordinates to the model's, from a few rounds of mode finding."""

import dataclasses
import functools
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from scipy import interpolate, linalg, optimize, special

from ...compiling.packed import pack
from ...errors import FitError
from ...priors.foreign import PyMCFamily
from ...progress import tracked
from ...tasks import on_threads
from ..model.joint import JointModel, Values
from . import density, target
from .blocks import blocks_of
from .expansion import NO_COUPLINGS, NO_STRETCHES, expanded
from .packing import bounds_of, crude_point, pack_joint, warm_point
from .target import Map

_ROUNDS = 3
_PROBES = 2
_STEP = 1e-5
_ROUGH_STEP = 0.1
"""For a coefficient whose prior may have a kink, as Laplace's has, the curvature is taken over this span."""
_THREADS_FROM = 3000
_PROFILE = np.sinh(np.linspace(-3, 3, 21))
"""Where a scale's density is taken, in standard deviations from its mode."""
_SCORES = np.linspace(-2.5, 2.5, 11)
_MOST_SKEW = 0.8
_LEAST_CURVATURE = 0.1
_DAMPING = 0.6
"""Scales are more correlated at the mode than over the whole posterior."""


@dataclass(frozen=True, eq=False)
class Transport:
    """A posterior in coordinates y. ``joint`` is the packed model."""

    joint: np.ndarray
    chart: Map
    histories: int

    @functools.cached_property
    def packed(self) -> np.ndarray:
        return pack(target.Target(self.chart, self.joint))

    @property
    def size(self) -> int:
        return len(self.chart.place)

    @property
    def first_scale(self) -> int:
        return int(self.chart.blocks.starts[-1])

    def with_map(self, **fields: np.ndarray) -> "Transport":
        return dataclasses.replace(self, chart=self.chart._replace(**fields))  # type: ignore[arg-type]

    def evaluate(self, y: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The log density of ``y``, its gradient, and the model's point there."""
        point = np.empty(self.size)
        gradient = np.empty(self.size)
        return target.evaluate(y, self.packed, point, gradient), gradient, point

    def point(self, y: np.ndarray) -> np.ndarray:
        """The model's point alone."""
        point = np.empty(self.size)
        target.evaluate(y, self.packed, point, np.empty(0))
        return point

    def marginal(self, y: np.ndarray) -> tuple[float, np.ndarray]:
        """The log density and its gradient, averaged over a few points that lie around ``y`` in the blocks.

        In the scales this stands for their marginal density. A larger alpha widens every block, so the mode of the
        joint density can lie far below most of its mass.
        """
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (_PROBES, self.size))
        signs[:, self.first_scale :] = 0
        densities, gradients, _ = zip(*self.each(self.evaluate, [*(y + signs), *(y - signs)]), strict=True)
        return float(np.mean(densities)), np.mean(gradients, axis=0)

    def values(self, point: np.ndarray) -> np.ndarray:
        """The parameters at a point."""
        return density.values_at(point, self.joint)

    def each[T](self, function: Callable[[np.ndarray], T], points: Iterable[np.ndarray]) -> list[T]:
        """``function`` at each point, on threads if the cohort is large enough to repay them."""
        if self.histories < _THREADS_FROM:
            return list(map(function, points))
        return on_threads(function, points, "Evaluating the posterior")

    def mode(self, start: np.ndarray, free: int, tolerance: float = 0.02, *, marginal: bool = False) -> np.ndarray:
        """The maximum over the first ``free`` coordinates."""
        y = start.copy()

        def loss(head: np.ndarray) -> tuple[float, np.ndarray]:
            y[:free] = head
            value, gradient = self.marginal(y) if marginal else self.evaluate(y)[:2]
            return (-value, -gradient[:free]) if np.isfinite(value + gradient.sum()) else (1e30, np.zeros(free))

        options = {"gtol": tolerance, "ftol": 0.0, "maxiter": 150}
        y[:free] = optimize.minimize(loss, start[:free], jac=True, method="L-BFGS-B", options=options).x
        return y

    def curvature(self, y: np.ndarray, coordinates: range) -> np.ndarray:
        """The negative Hessian's rows for ``coordinates``, by differences of the gradient."""
        gradient = self.evaluate(y)[1]
        moved = self.each(self.evaluate, y + _STEP * np.eye(self.size)[coordinates])
        return (gradient - [moved_gradient for _, moved_gradient, _ in moved]) / _STEP


def fit_transport(model: JointModel, typical: Values | None = None) -> Transport:
    """Coordinates in which the posterior is close to a standard normal. A like one's ``typical`` values save rounds."""
    blocks, place = blocks_of(model)
    size = len(place)
    bounds = bounds_of(model)
    zeros = np.zeros(size)
    alphas = model.variables["frailty_scale"].positions
    chart = Map(
        blocks=blocks,
        alphas=alphas,
        place=place,
        drift=np.zeros((1 + 2 * len(alphas), size)),
        spread=bounds.width[place],
        mixing=np.eye(size - blocks.starts[-1]),
        couplings=NO_COUPLINGS,
        stretches=NO_STRETCHES,
        **dict.fromkeys(("known", "rough", "centre", "skew", "bases"), zeros),
    )
    transport = Transport(pack_joint(model), chart, len(model.table.candidates))
    first = transport.first_scale
    rough = np.flatnonzero([isinstance(prior.family, PyMCFamily) for prior in model.densities[:first]])
    warm = None if typical is None else warm_point(model, bounds, typical)
    point, rounds = (crude_point(model, bounds), _ROUNDS) if warm is None else (warm, 1)
    for is_last in tracked([False] * rounds + [True], "Preparing the sampler"):
        transport = _expand_at(transport, model, point, rough)
        if model.law.free or is_last:
            transport = _follow_frailty(transport)
        if is_last:
            transport = _mix_scales(_straighten_scales(transport))
        else:
            transport, point = _nearer_the_mode(transport)
    return transport


def _nearer_the_mode(transport: Transport) -> tuple[Transport, np.ndarray]:
    """The map with its scales' spread taken at the marginal mode, and the model's point there."""
    first = transport.first_scale
    y = transport.mode(np.zeros(transport.size), transport.size, marginal=True)
    value, _, point = transport.evaluate(y)
    if not np.isfinite(value):
        raise FitError("The posterior density is not finite at its starting point. Check the priors and the data.")
    curvature = np.diag(transport.curvature(y, range(first, transport.size))[:, first:])
    spread = transport.chart.spread / np.r_[np.ones(first), np.clip(curvature, 0.1, 1e3) ** 0.5]
    return transport.with_map(spread=spread), point


def _point_curvature(transport: Transport, point: np.ndarray, rough: np.ndarray) -> np.ndarray:
    def gradient(at: np.ndarray) -> np.ndarray:
        return density.point_density(at, transport.joint)[1]

    steps = np.eye(len(point))
    curvature = (gradient(point) - transport.each(gradient, point + _STEP * steps)) / _STEP
    for place in rough:
        step = _ROUGH_STEP * steps[place]
        curvature[place] = (gradient(point - step) - gradient(point + step)) / (2 * _ROUGH_STEP)
    return curvature


def _expand_at(transport: Transport, model: JointModel, point: np.ndarray, kinked: np.ndarray) -> Transport:
    curvature = _point_curvature(transport, point, kinked)
    return dataclasses.replace(
        transport, chart=expanded(transport.chart, model, point, transport.values(point), curvature)
    )


def _follow_frailty(transport: Transport) -> Transport:
    """Make each block's centre follow its conditional mode as each alpha moves, through three values of it."""
    chart = transport.chart
    first = transport.first_scale
    middle = transport.mode(np.zeros(transport.size), first)
    parameters = transport.values(transport.point(middle))
    scale = np.repeat(
        np.where(chart.blocks.deviations, parameters[chart.blocks.scale], 1), np.diff(chart.blocks.starts)
    )
    root = np.sqrt(chart.known[:first] + chart.rough[:first] / scale**2)
    drift = chart.drift.copy()
    drift[0, :first] += middle[:first] * root
    for number, alpha in enumerate(chart.alphas):
        along = np.arange(transport.size) == alpha
        modes = np.array([middle, *(transport.mode(middle + offset * along, first) for offset in (-1.2, 1.6))])
        s = np.hypot(1, [transport.values(transport.point(y))[alpha] for y in modes]) - 1
        if np.ptp(s) >= 0.003:
            apart = np.ptp(s) > 0.1 and np.diff(np.sort(s)).min() > 1e-3
            degree = 2 if apart else 1  # through close points a curve would only fit the optimiser's noise
            rows = [0, 2 * number + 1, 2 * number + 2][: degree + 1]
            drift[rows, :first] += np.polynomial.polynomial.polyfit(s, (modes - middle)[:, :first] * root, degree)
    return transport.with_map(drift=drift)


def _straighten_scales(transport: Transport) -> Transport:
    """Move, stretch and bend each scale's coordinate, so that the quantiles of its profile become a normal's."""
    chart = transport.chart
    centre, spread, skew = (field.copy() for field in (chart.centre, chart.spread, chart.skew))
    shapes = np.c_[np.ones(len(_SCORES)), _SCORES, np.hypot(_SCORES, 2) - 2]
    for j in range(transport.first_scale, transport.size):
        along = np.outer(_PROFILE, np.arange(transport.size) == j)
        found = map(transport.marginal, along) if j in chart.alphas else transport.each(transport.evaluate, along)
        heights = np.array([evaluated[0] for evaluated in found])
        if np.isfinite(heights).all():
            shift, stretch, bend = np.linalg.lstsq(shapes, _quantiles(heights))[0]
            centre[j] += shift * spread[j]
            spread[j] *= stretch
            skew[j] = np.clip(bend / stretch, -_MOST_SKEW, _MOST_SKEW)
    return transport.with_map(centre=centre, spread=spread, skew=skew)


def _mix_scales(transport: Transport) -> Transport:
    """Make the scales' coordinates uncorrelated. The arms' alphas move together when their coefficients are pooled."""
    first = transport.first_scale
    steps = np.eye(transport.size)[first:]
    gradients = np.array([evaluated[1][first:] for evaluated in transport.each(transport.evaluate, [*-steps, *steps])])
    curvature = np.subtract(*np.split(gradients, 2)) / 2
    if not np.isfinite(curvature).all():
        return transport
    root = np.sqrt(np.maximum(np.diag(curvature), 1))
    curvature /= np.outer(root, root)
    curvature *= _DAMPING
    np.fill_diagonal(curvature, 1)
    values, vectors = linalg.eigh((curvature + curvature.T) / 2)
    return transport.with_map(mixing=(vectors / np.sqrt(np.maximum(values, _LEAST_CURVATURE))) @ vectors.T)


def _quantiles(heights: np.ndarray) -> np.ndarray:
    """At ``_SCORES``, of the distribution with these log densities at ``_PROFILE``."""
    edges = np.linspace(_PROFILE[0], _PROFILE[-1], 401)
    masses = special.softmax(interpolate.pchip_interpolate(_PROFILE, heights, (edges[1:] + edges[:-1]) / 2))
    return np.interp(special.ndtr(_SCORES), np.r_[0, np.cumsum(masses)], edges)
