"""Fitting the map from the sampler's coordinates to the model's, from a few rounds of mode finding."""

import dataclasses
import functools
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize

from ..data.events import CONFOUNDER
from ..episodes.structure import TERMINAL_AFTER, event_of
from ..errors import FitError
from ..tasks import available_cores
from . import target
from .design import SCALES, ModelDesign
from .model import compiled_density, density_arguments
from .target import CENTRE, KNEE, KNOWN, PULL, ROUGH, SPREAD

_ROUNDS = 3
_STEP = 1e-5
_THREADS_FROM = 3000


@functools.cache
def _density_address() -> int:
    function = compiled_density()
    function.compile(target.DENSITY_ARGUMENTS)
    compiled = function.overloads[target.DENSITY_ARGUMENTS]
    if compiled.signature.return_type != target.DENSITY_RESULT:
        raise FitError("This version of PyTensor compiles the model in a form that is not supported.")
    return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)


@dataclass(frozen=True, eq=False)
class Transport:
    """A posterior in coordinates y, in the arrays that ``target`` describes."""

    data: tuple[np.ndarray, ...]
    blocks: np.ndarray
    place: np.ndarray
    shape: np.ndarray
    bases: np.ndarray

    @functools.cached_property
    def directory(self) -> np.ndarray:
        return target.make_directory(_density_address(), (*self.data, self.blocks, self.place, self.shape, self.bases))

    @property
    def size(self) -> int:
        return len(self.place)

    @property
    def first_scale(self) -> int:
        return int(self.blocks[:, target.SIZE].sum())

    def evaluate(self, y: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The log density of ``y``, its gradient, and the model's parameter vector there."""
        point, gradient = np.empty(self.size), np.empty(self.size)
        return target.evaluate(y, self.directory, point, gradient), gradient, point

    def map[T](self, function: Callable[[np.ndarray], T], points: Iterable[np.ndarray]) -> list[T]:
        """``function`` at each point, on threads if the cohort is large enough to repay them."""
        *_, follow_up, _, _ = self.data
        if len(follow_up) < _THREADS_FROM:
            return list(map(function, points))
        with ThreadPoolExecutor(available_cores()) as pool:
            try:
                return list(pool.map(function, points))
            finally:
                pool.shutdown(cancel_futures=True)

    def mode(self, start: np.ndarray, free: int, tolerance: float = 0.02) -> np.ndarray:
        """The maximum over the first ``free`` coordinates."""
        y = start.copy()

        def loss(head: np.ndarray) -> tuple[float, np.ndarray]:
            y[:free] = head
            value, gradient, _ = self.evaluate(y)
            return (-value, -gradient[:free]) if np.isfinite(value + gradient.sum()) else (1e30, np.zeros(free))

        options = {"gtol": tolerance, "ftol": 0.0, "maxiter": 150}
        y[:free] = optimize.minimize(loss, start[:free], jac=True, method="L-BFGS-B", options=options).x
        return y

    def curvature(self, y: np.ndarray, coordinates: range) -> np.ndarray:
        """The negative Hessian's rows for ``coordinates``, by differences of the gradient."""
        moved = self.map(self.evaluate, y + _STEP * np.eye(self.size)[coordinates])
        return (self.evaluate(y)[1] - [gradient for _, gradient, _ in moved]) / _STEP


def fit_transport(design: ModelDesign) -> Transport:
    """Coordinates in which the design's posterior is close to a standard normal."""
    blocks, place = _blocks(design)
    transport = Transport(density_arguments(design), blocks, place, np.zeros((5, design.size)), np.zeros(0))
    first, scales = transport.first_scale, design._scale_priors()
    medians = np.array([prior.quantile(0.5) for name in SCALES for prior in scales[name]])
    point = _crude_point(design, np.minimum(medians, 0.6))
    _check_call_by_address(transport, point)
    transport.shape[KNEE, first:], transport.shape[SPREAD, first:] = np.minimum(0.5 * medians, 0.4), 1.0

    for _ in range(_ROUNDS):
        transport = _expand_at(transport, point)
        if design.frailty._free:
            transport = _follow_frailty(transport)
        y = transport.mode(np.zeros(design.size), design.size)
        value, _, point = transport.evaluate(y)
        if not np.isfinite(value):
            raise FitError("The posterior density is not finite at its starting point. Check the priors and the data.")
        curvature = np.diag(transport.curvature(y, range(first, design.size))[:, first:])
        transport.shape[SPREAD, first:] /= np.sqrt(np.clip(curvature, 0.1, None))
    return _follow_frailty(_expand_at(transport, point))


def _check_call_by_address(transport: Transport, point: np.ndarray) -> None:
    """numba does not document how its functions are called by address, so compare that with an ordinary call."""
    by_address = target.model_density(point, transport.directory)
    (ordinary,) = compiled_density()(point, *transport.data)
    if by_address.shape != ordinary.shape or not np.allclose(by_address, ordinary, rtol=1e-9, equal_nan=True):
        raise FitError(
            "This version of numba calls compiled code in a way that is not supported. "
            "Install the versions in the project's constraints.txt."
        )


def _blocks(design: ModelDesign) -> tuple[np.ndarray, np.ndarray]:
    """One block for each baseline with its event's coefficients, and one for each arm's model of visits."""
    structure, positions = design.structure, design.positions
    scales = np.concatenate([positions[name] for name in SCALES])
    first_scale, count = design.size - len(scales), len(structure.baselines)
    rows: list[tuple[int, ...]] = []
    places: list[np.ndarray] = []
    for arm, free in enumerate(design.frailty._free_index):
        coefficients = positions["scaled_coefficient"].reshape(2, len(structure.terms))[arm]
        alpha = -1 if free < 0 else first_scale + 2 * count + free
        for row, baseline in enumerate(structure.baselines, start=arm * count):
            own = coefficients[structure.term_indices(baseline)] if baseline != TERMINAL_AFTER else coefficients[:0]
            members = np.concatenate([positions["walk"][row], positions["trend"][row], own])
            rows.append((sum(map(len, places)), len(members), len(positions["walk"][row]), first_scale + row, alpha))
            places.append(members)
        if structure.records.visits:
            members = coefficients[structure.term_indices(CONFOUNDER)]
            rows.append((sum(map(len, places)), len(members), 0, -1, -1))
            places.append(members)
    return np.array(rows, dtype=np.int64), np.concatenate([*places, scales])


def _crude_point(design: ModelDesign, scales: np.ndarray) -> np.ndarray:
    """Constant hazards at each baseline's crude rate."""
    point = np.zeros(design.size)
    point[design.size - len(scales) :] = np.log(scales)
    levels = iter(design.positions["trend"][:, 0])
    for arm in (0, 1):
        for baseline in design.structure.baselines:
            rows = design.table.observed(arm, event_of(baseline))
            rows = rows.select(rows.baseline == baseline)
            point[next(levels)] = np.log(
                (rows.status.sum() + 0.5) / ((rows.stop - rows.start).sum() + design.time_scale)
            )
    return point


def _natural(transport: Transport, point: np.ndarray, block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A block's places in ``point``, and the factors that turn its standardised steps into real ones."""
    first, size, walks, walk_scale, _ = block
    factor = np.where(np.arange(size) < walks, np.exp(point[transport.place[walk_scale]]), 1.0)
    return transport.place[first : first + size], factor


def _expand_at(transport: Transport, point: np.ndarray) -> Transport:
    """Diagonalise each block's information and its walk's prior together, centred on ``point``."""
    shape, bases, directory = transport.shape.copy(), [], transport.directory
    moved = transport.map(lambda p: target.model_density(p, directory)[1:], point + _STEP * np.eye(len(point)))
    curvature = (target.model_density(point, directory)[1:] - moved) / _STEP
    for block in transport.blocks:
        places, factor = _natural(transport, point, block)
        hessian = curvature[np.ix_(places, places)]
        rough = np.diag(np.arange(len(places)) < block[target.WALKS]).astype(float)
        values, vectors = linalg.eigh(((hessian + hessian.T) / 2 - rough) / np.outer(factor, factor))
        known = (vectors * np.abs(values)) @ vectors.T
        share, basis = linalg.eigh(rough, known + rough + 1e-6 * (np.eye(len(places)) - rough))
        own = slice(block[target.FIRST], block[target.FIRST] + len(places))
        shape[ROUGH, own] = np.where(share > 1e-12, np.minimum(share, 1), 0)
        shape[KNOWN, own] = 1 - shape[ROUGH, own]
        precision = shape[KNOWN, own] + shape[ROUGH, own] / factor[0] ** 2
        shape[PULL, own], shape[PULL + 1 :, own] = precision * linalg.solve(basis, point[places] * factor), 0
        bases.append(basis.ravel())
    scales = slice(transport.first_scale, None)
    softplus = np.exp(point[transport.place[scales]]) / shape[KNEE, scales]
    shape[CENTRE, scales] = softplus + np.log(-np.expm1(-softplus))
    return dataclasses.replace(transport, shape=shape, bases=np.concatenate(bases))


def _follow_frailty(transport: Transport) -> Transport:
    """Make each block's centre follow its conditional mode as alpha moves, through three values of alpha."""
    alphas = np.unique(transport.blocks[:, target.FRAILTY_SCALE])
    alphas = alphas[alphas >= 0]
    modes = []
    for offset in (0.0, -1.2, 1.6) if alphas.size else (0.0,):
        y = np.zeros(transport.size)
        y[alphas] = offset
        modes.append(transport.mode(y, transport.first_scale))
    points = [transport.evaluate(y)[2] for y in modes]
    shape = transport.shape.copy()
    for block in transport.blocks:
        own = slice(block[target.FIRST], block[target.FIRST] + block[target.SIZE])
        factor = _natural(transport, points[0], block)[1]
        root = np.sqrt(shape[KNOWN, own] + shape[ROUGH, own] / factor[0] ** 2)
        shifts = np.array([y[own] * root for y in modes])
        alpha = np.exp([point[transport.place[block[target.FRAILTY_SCALE]]] for point in points])
        s = np.sqrt(1 + alpha**2) - 1
        if block[target.FRAILTY_SCALE] < 0 or np.ptp(s) < 0.003:
            shape[PULL, own] += shifts[0]
        else:
            degree = 2 if np.ptp(s) > 0.1 else 1  # over a short span a curve would only fit the optimiser's noise
            shape[PULL : PULL + degree + 1, own] += np.polynomial.polynomial.polyfit(s, shifts, degree)
    return dataclasses.replace(transport, shape=shape)
