"""Everything that defines one posterior: the data, the pieces, the priors, and the order of the parameters."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..data.events import EVENTS
from ..episodes.grids import Pieces
from ..episodes.structure import BASELINES, Structure, Term
from ..episodes.table import EpisodeTable
from ..errors import OptionError, suggestion
from ..frailty import Frailty
from ..hazards import Hazards
from ..likelihood.packing import Likelihood
from ..priors import Normal, Priors

DIMS = {
    "trend": ("baseline", "trend_term"),
    "walk": ("baseline", "step"),
    "scaled_coefficient": ("term",),
    "walk_scale": ("baseline",),
    "frailty_scale": ("frailty_arm",),
}
"""The free variables in the order of the flat parameter vector. The two scales are held there as logarithms."""
SCALES = ("walk_scale", "frailty_scale")
_TREND_OFFSET = 0.3
"""The trend is linear in log(t + this share of the time scale). Plain log t would force 0 or infinity at t = 0."""


@dataclass(frozen=True, eq=False)
class ModelDesign:
    """log baseline = trend @ trend_basis + walk_scale x (walk @ walk_basis), for each arm and baseline."""

    structure: Structure
    edges: np.ndarray
    frailty: Frailty
    priors: Priors

    def __post_init__(self) -> None:
        if not isinstance(self.priors, Priors):
            raise OptionError(
                f"priors must be a Priors(...); got {self.priors!r}. The frailty's prior goes in Frailty."
            )
        self.structure.check_frailty(self.frailty)
        known = [key for term in self.structure.terms for key in _keys(term)]
        for key in self.priors.terms.keys() - set(known):
            raise OptionError(
                f"A prior is given for {key!r}, which is not a term of the model. {suggestion(key, known)}"
            )

    @property
    def grid(self) -> Pieces:
        return Pieces(self.edges, self.structure.baselines)

    @functools.cached_property
    def table(self) -> EpisodeTable:
        return EpisodeTable.of(self.structure)

    @functools.cached_property
    def likelihood(self) -> Likelihood:
        return Likelihood.of(self.table, self.grid, self.frailty)

    @functools.cached_property
    def coords(self) -> dict[str, list]:
        structure, pieces = self.structure, self.grid.count
        return {
            "baseline": [f"{arm}:{BASELINES[baseline]}" for arm in (0, 1) for baseline in structure.baselines],
            "trend_term": ["level", "slope"],
            "step": list(range(max(pieces - 1, 1))),
            "piece": list(range(pieces)),
            "term": [f"{arm}:{EVENTS[term.event]}:{term.name}" for arm in (0, 1) for term in structure.terms],
            "frailty_arm": list(self.frailty._free),
        }

    @property
    def time_scale(self) -> float:
        """The unit of time in which the priors are stated."""
        return float(self.edges[(self.grid.count + 1) // 2])

    @functools.cached_property
    def data(self) -> dict[str, np.ndarray]:
        """The matrices that the PyMC model takes as data."""
        pieces, priors = self.grid.count, self.priors
        log_time = np.log((self.edges[:-1] + self.edges[1:]) / 2 + _TREND_OFFSET * self.time_scale)
        steps = np.triu(np.ones((max(pieces - 1, 1), pieces)), k=1)
        level_mean = priors.level.mean - np.log(self.time_scale)
        terms = [self._term_prior(term) for term in self.structure.terms] * 2
        return {
            "trend_basis": np.array([np.ones(pieces), log_time - log_time.mean()]),
            "walk_basis": (steps - steps.mean(axis=1, keepdims=True)) / np.sqrt(len(steps)),
            "trend_prior": np.array([[level_mean, priors.slope.mean], [priors.level.sd, priors.slope.sd]]),
            "coefficient_prior": np.array([[prior.mean for prior in terms], [prior.sd for prior in terms]]),
            "walk_prior": _columns([priors.walk._coefficients()] * len(self.coords["baseline"])),
            "frailty_prior": _columns([prior._coefficients() for prior in self.frailty._free.values()]),
        }

    def _term_prior(self, term: Term) -> Normal:
        for key in _keys(term):
            if (prior := self.priors.terms.get(key)) is not None:
                return Normal(prior.mean * term.scale, prior.sd * term.scale)
        if term.role == "visit":
            return Normal(0, self.priors.level.sd)
        return self.priors.covariate if term.role in ("covariate", "initial") else self.priors.state

    @functools.cached_property
    def positions(self) -> dict[str, np.ndarray]:
        """Where each variable lies in the flat parameter vector, in the variable's own shape."""
        positions, first = {}, 0
        for name, dims in DIMS.items():
            shape = [len(self.coords[dim]) for dim in dims]
            positions[name] = first + np.arange(np.prod(shape), dtype=np.int64).reshape(shape)
            first += positions[name].size
        return positions

    @property
    def size(self) -> int:
        return sum(position.size for position in self.positions.values())

    def unflatten(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """The variables of flat parameter vectors (last axis)."""
        values = {name: points[..., position] for name, position in self.positions.items()}
        return values | {name: np.exp(values[name]) for name in SCALES}

    def log_hazard(self, values: dict[str, np.ndarray]) -> np.ndarray:
        """(..., baseline, piece) log baseline hazards."""
        walk = values["walk_scale"][..., None] * (values["walk"] @ self.data["walk_basis"])
        return values["trend"] @ self.data["trend_basis"] + walk

    def hazards(self, values: dict[str, np.ndarray], log_hazard: np.ndarray) -> Hazards:
        """The hazards of (chain, draw, ...) values, chain after chain."""
        count = log_hazard.shape[0] * log_hazard.shape[1]
        return Hazards(
            self.structure,
            self.frailty,
            self.grid,
            np.exp(log_hazard).reshape(count, -1),
            values["scaled_coefficient"].reshape(count, 2, len(self.structure.terms)),
            self.frailty._by_arm(values["frailty_scale"]).reshape(count, 2),
        )

    def _scale_priors(self) -> dict[str, list]:
        return {
            "walk_scale": [self.priors.walk] * len(self.coords["baseline"]),
            "frailty_scale": list(self.frailty._free.values()),
        }

    def log_prior(self, values: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """The log prior density of every element of every variable."""
        normals: dict[str, Any] = {
            "trend": self.data["trend_prior"],
            "walk": (0, 1),
            "scaled_coefficient": self.data["coefficient_prior"],
        }
        densities = {
            name: -0.5 * ((values[name] - mean) / sd) ** 2 - np.log(sd * np.sqrt(2 * np.pi))
            for name, (mean, sd) in normals.items()
        }
        for name, priors in self._scale_priors().items():
            densities[name] = np.empty_like(values[name])
            for index, prior in enumerate(priors):
                densities[name][..., index] = prior.log_density(values[name][..., index])
        return densities

    def draw_prior(self, count: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """(1, count, ...) independent draws of every variable from its prior."""
        shapes = {name: (1, count, *position.shape) for name, position in self.positions.items()}

        def normal(prior: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
            return rng.normal(prior[0], prior[1], shape)

        values = {
            "trend": normal(self.data["trend_prior"], shapes["trend"]),
            "walk": rng.standard_normal(shapes["walk"]),
            "scaled_coefficient": normal(self.data["coefficient_prior"], shapes["scaled_coefficient"]),
        }
        for name, priors in self._scale_priors().items():
            values[name] = np.empty(shapes[name])
            for index, prior in enumerate(priors):
                values[name][..., index] = prior._scipy().rvs(count, random_state=rng)
        return values


def _keys(term: Term) -> list[str]:
    """The keys under which a term's prior may be given, the most specific first."""
    return [prefix + name for prefix in (f"{EVENTS[term.event]}:", "") for name in (term.name, term.label)]


def _columns(rows: list[tuple[float, ...]]) -> np.ndarray:
    return np.ascontiguousarray(np.array(rows, dtype=float).reshape(-1, 5).T)
