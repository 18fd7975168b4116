"""Everything that defines one posterior: the data, the pieces, the frailty and the priors."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from ... import limits
from ...data.cohort import Cohort, records_of
from ...data.covariates.centres import Centres
from ...episodes.candidates import DEFAULT_CANDIDATES, candidates_of
from ...episodes.departures import PAPER, Flexibility, Flexible, in_time, is_adaptive, kinds_of_model
from ...episodes.flexible import flexibility_of
from ...episodes.grids import Pieces, choose_edges
from ...episodes.shifts import Shifts, shifted
from ...episodes.structure import SemiMarkov, Structure
from ...episodes.table import EpisodeTable
from ...episodes.terms import Term
from ...errors import OptionError, check_integer, suggestion
from ...frailty import ADAPTIVE_SCALE, Frailty, Law, as_frailty, law_of
from ...hazards import Hazards
from ...likelihood.packing import PackedLikelihood
from ...plain import to_plain
from ...priors.distributions import Normal
from ...priors.families import Density
from ...priors.settings import Priors, density_of
from . import random_effect_kinds
from .random_effect import Parameter, RandomEffect, applied
from .tape import Recorder, Tape
from .variables import Variable

type Values = Mapping[str, np.ndarray]
"""Variables by name, each with any leading axes, such as (chain, draw)."""

DIMS = {
    "trend": ("baseline", "trend_term"),
    "walk": ("baseline", "step"),
    "scaled_coefficient": ("term",),
    "fixed_trend": ("fixed_trend_term",),
    "fixed_coefficient": ("fixed_term",),
    "walk_scale": ("baseline",),
    "frailty_scale": ("frailty_arm",),
    "log_hazard": ("baseline", "piece"),
    "coefficient": ("term",),
    "covariate_model": ("covariate_term",),
    "selection_model": ("selection_term",),
    "loading": ("loading_on",),
    "centre_effect": ("event", "centre"),
    "departure": ("departure_term",),
}
"""Of every variable but the random effects' parameters."""
PARTLY_FIXED = {"trend": "fixed_trend", "scaled_coefficient": "fixed_coefficient"}
"""Free variables, unless a random effect reaches some of their elements. The rest then go by the second name."""
FURTHER_COEFFICIENTS = ("covariate_model", "selection_model", "loading", "centre_effect", "departure")
"""What follows the terms in the likelihood's vector of coefficients."""
HAZARD_VARIABLES = ("log_hazard", "scaled_coefficient", "frailty_scale", *FURTHER_COEFFICIENTS)
"""What the likelihood and the effects need, whatever the priors."""
OBSERVED_WITH = ("log_hazard", "coefficient", "frailty_scale", *FURTHER_COEFFICIENTS)
"""The same as a PyMC model gives them, with the coefficients on the user's scale."""
LIKELIHOOD_RECORD = "log_likelihood_sum"
PRIOR_RECORD = "log_prior_sum"
"""Kept with every draw, so that ``from_trace`` can tell which cohort and priors the draws belong to."""
SPIKE_SCORE = "frailty_scale_score"
"""The PyMC model's free variable for an alpha that may be exactly 0: its rank in its prior, as a normal score."""
_TREND_OFFSET = 0.3
"""The trend is linear in log(t + this share of the time scale). Plain log t would force 0 or infinity at t = 0."""
LOGIT_INTERCEPT = Normal(0, 5)
LOGIT_SLOPE = Normal(0, 2.5)


def frailty_for(kinds: tuple[str, ...], frailty: Frailty | str) -> Frailty:
    """A frailty as a model with these kinds of departure takes it. The adaptive one has a default scale of its own."""
    frailty = as_frailty(frailty)
    has_default = frailty.scale is None and frailty.family != "none"
    return dataclasses.replace(frailty, scale=ADAPTIVE_SCALE) if has_default and is_adaptive(kinds) else frailty


class Arguments(NamedTuple):
    """What the compiled likelihood takes, each as (draw, element), chain after chain."""

    log_hazard: np.ndarray
    coefficient: np.ndarray
    frailty_scale: np.ndarray

    @classmethod
    def of(cls, values: Values) -> "Arguments":
        """From (chain, draw, ...) values."""
        count = math.prod(values["log_hazard"].shape[:2])
        flat = {name: values[name].reshape(count, values[name].size // count) for name in HAZARD_VARIABLES}
        coefficients = [flat[name] for name in ("scaled_coefficient", *FURTHER_COEFFICIENTS)]
        return cls(flat["log_hazard"], np.hstack(coefficients), flat["frailty_scale"])

    def at(self, draw: int) -> list[np.ndarray]:
        return [argument[draw] for argument in self]


@dataclass(frozen=True, eq=False)
class HazardModel:
    """The likelihood's side of a model: its terms, its pieces and its frailty.

    ``candidates`` matters only if some times are not exact. While ``refinable``, ``fit`` may raise it.
    ``shifts`` make values missing not at random, in a sensitivity analysis.
    """

    structure: Structure
    edges: np.ndarray
    frailty: Frailty
    candidates: int = field(default=DEFAULT_CANDIDATES, kw_only=True)
    refinable: bool = field(default=True, kw_only=True)
    shifts: Shifts = field(default=(), kw_only=True)

    def __post_init__(self) -> None:
        self.structure.check_frailty(self.frailty)
        if self.structure.selected != self.law.selection:
            object.__setattr__(self, "structure", dataclasses.replace(self.structure, selected=self.law.selection))

    @classmethod
    def of(
        cls,
        cohort: Cohort,
        frailty: Frailty | str,
        pieces: int | None,
        cuts: Sequence[float] | None,
        semi_markov: SemiMarkov | None,
        candidates: int | None,
        flexible: Flexible = False,
        model: str = PAPER,
    ) -> "HazardModel":
        """The model that these arguments of ``fit`` ask for."""
        records = records_of(cohort)
        count = (
            DEFAULT_CANDIDATES if candidates is None else check_integer("candidates", candidates, 2, limits.CANDIDATES)
        )
        edges = choose_edges(records, pieces, cuts)
        flexibility = flexibility_of(records, kinds_of_model(model, flexible), edges)
        structure = Structure(records, semi_markov, flexibility=flexibility)
        frailty = frailty_for(flexibility.kinds, frailty)
        return HazardModel(structure, edges, frailty, candidates=count, refinable=candidates is None)

    def with_shape(self, edges: np.ndarray | None = None, kinds: tuple[str, ...] | None = None) -> Self:
        """The model on other pieces, or with other kinds of departure, which take the place of a ``SemiMarkov``."""
        edges = self.edges if edges is None else edges
        semi_markov = None if kinds and in_time(kinds) else self.structure.semi_markov
        flexibility = flexibility_of(self.structure.records, self.flexibility.kinds if kinds is None else kinds, edges)
        structure = dataclasses.replace(self.structure, semi_markov=semi_markov, flexibility=flexibility)
        return self._restructured(structure, edges)

    def _restructured(self, structure: Structure, edges: np.ndarray) -> Self:
        return dataclasses.replace(self, structure=structure, edges=edges)

    def with_priors(self, priors: Priors | None) -> "JointModel":
        parts = (self.structure, self.edges, self.frailty, Priors() if priors is None else priors)
        return JointModel(*parts, candidates=self.candidates, refinable=self.refinable, shifts=self.shifts)

    @property
    def exact(self) -> bool:
        """Whether every time is as it is recorded."""
        return self.structure.records.windows is None

    @property
    def arms(self) -> range:
        return self.structure.records.arms

    @property
    def law(self) -> Law:
        return law_of(self.frailty, len(self.arms))

    @property
    def flexibility(self) -> Flexibility:
        return self.structure.flexibility

    @property
    def grid(self) -> Pieces:
        return Pieces(self.edges, self.structure.baselines, len(self.arms))

    @functools.cached_property
    def table(self) -> EpisodeTable:
        structure = self.structure
        jumps = structure.duration_cuts if structure.semi_markov else np.empty(0)  # a departure's steps are small
        candidates = candidates_of(structure.records, self.candidates, self.edges, jumps)
        return EpisodeTable.of(structure, shifted(candidates, structure, self.shifts))

    @functools.cached_property
    def likelihood(self) -> PackedLikelihood:
        return PackedLikelihood.of(self.table, self.grid, self.frailty, centres=self.centres)

    @functools.cached_property
    def likelihood_by_history(self) -> PackedLikelihood:
        return PackedLikelihood.of(self.table, self.grid, self.frailty, centres=self.centres, by_history=True)

    @property
    def centres(self) -> Centres | None:
        return self.structure.records.centres

    @property
    def fixed_priors(self) -> dict[str, list[Normal]]:
        """The prior of each term of the covariates' model, and of the models of treatment and censoring."""
        chain = self.structure.covariate_model
        intercepts = {term for logit in chain.logits for term in logit.intercepts}
        parts = self.structure.selection.parts.values()
        return {
            "covariate_model": [LOGIT_INTERCEPT if term in intercepts else LOGIT_SLOPE for term in chain.terms],
            "selection_model": [Normal(0, part.sd) for part in parts for _ in part.terms],
        }

    @property
    def term_scales(self) -> np.ndarray:
        """``scaled_coefficient`` over ``coefficient``, for every arm."""
        return np.tile(self.structure.term_scales, len(self.arms))

    @property
    def coords(self) -> dict[str, list]:
        return {
            "baseline": [f"{arm}:{baseline.name}" for arm in self.arms for baseline in self.structure.baselines],
            "piece": list(range(self.grid.count)),
            "term": [f"{arm}:{term.key}" for arm in self.arms for term in self.structure.terms],
            "frailty_arm": list(self.law.free),
            "covariate_term": self.structure.covariate_model.terms,
            "selection_term": self.structure.selection.terms,
            "loading_on": list(self.law.free_loadings),
            "event": list(self.structure.graph.names) if self.centres else [],
            "centre": self.centres.names if self.centres else [],
            "departure_term": [f"{arm}:{label}" for arm in self.arms for label in self.flexibility.labels],
        }

    @property
    def dims(self) -> dict[str, tuple[str, ...]]:
        return DIMS

    def shape_of(self, name: str) -> tuple[int, ...]:
        """A variable's shape, which has a 0 if the model lacks it."""
        coords = self.coords
        return tuple(len(coords[dim]) for dim in self.dims[name])

    def hazards(self, values: Values) -> Hazards:
        """The hazards of (chain, draw, ...) values, chain after chain."""
        count = values["log_hazard"].shape[0] * values["log_hazard"].shape[1]
        return Hazards(
            self.structure,
            self.frailty,
            self.grid,
            np.exp(values["log_hazard"]).reshape(count, -1),
            values["scaled_coefficient"].reshape(count, len(self.arms), len(self.structure.terms)),
            self.law.by_arm(values["frailty_scale"]).reshape(count, len(self.arms)),
            values["centre_effect"].reshape(count, -1, len(self.centres)) if self.centres else None,
            values["departure"].reshape(count, len(self.arms), -1) if self.flexibility.labels else None,
            values["loading"].reshape(count, -1) if self.law.free_loadings else None,
        )


@dataclass(frozen=True, eq=False)
class JointModel(HazardModel):
    """A hazard model with the built-in priors. The PyMC model, the sampler and reweighting all read ``variables``."""

    priors: Priors

    def __post_init__(self) -> None:
        if not isinstance(self.priors, Priors):
            raise OptionError(
                f"priors must be a Priors(...); got {self.priors!r}. The frailty's prior goes in Frailty."
            )
        super().__post_init__()
        known = [key for term in self.structure.terms for key in term.keys]
        for key in self.priors.terms.keys() - set(known):
            raise OptionError(
                f"A prior is given for {key!r}, which is not a term of the model. {suggestion(key, known)}"
            )

    def _restructured(self, structure: Structure, edges: np.ndarray) -> Self:
        """A prior goes with the term that it is for, if a ``SemiMarkov`` is dropped."""
        known = {key for term in structure.terms for key in term.keys}
        priors = dataclasses.replace(self.priors, terms={k: v for k, v in self.priors.terms.items() if k in known})
        return dataclasses.replace(self, structure=structure, edges=edges, priors=priors)

    @functools.cached_property
    def random_effects(self) -> list[RandomEffect]:
        described = (kind(self.structure, self.grid, self.priors) for kind in random_effect_kinds.KINDS)
        return [effect for effect in described if effect is not None]

    @property
    def _effect_parameters(self) -> tuple[list[Parameter], list[Parameter]]:
        """The random effects' parameters that are not scales, and those that are."""
        locations = [parameter for effect in self.random_effects for parameter in effect.locations]
        return locations, [scale.parameter for effect in self.random_effects for scale in effect.scales]

    @property
    def dims(self) -> dict[str, tuple[str, ...]]:
        return DIMS | {parameter.name: parameter.dims for part in self._effect_parameters for parameter in part}

    @property
    def coords(self) -> dict[str, list]:
        coords = super().coords | {"trend_term": ["level", "slope"], "step": list(range(len(self.walk_basis)))}
        trends = [f"{baseline}:{part}" for baseline in coords["baseline"] for part in coords["trend_term"]]
        for target, labels in (("trend", trends), ("scaled_coefficient", coords["term"])):
            if (name := self.fixed_name(target)) != target:
                coords[DIMS[name][0]] = [labels[place] for place in np.flatnonzero(self.is_fixed[target])]
        for effect in self.random_effects:
            coords |= effect.coords
        return coords

    @functools.cached_property
    def is_fixed(self) -> dict[str, np.ndarray]:
        """For each element of ``PARTLY_FIXED``, whether no random effect reaches it."""
        sizes = {
            "trend": 2 * len(self.arms) * len(self.structure.baselines),
            "scaled_coefficient": self.term_scales.size,
        }
        is_fixed = {target: np.ones(size, dtype=bool) for target, size in sizes.items()}
        for effect in self.random_effects:
            if effect.target in is_fixed:
                is_fixed[effect.target] &= ~effect.reached
        return is_fixed

    def fixed_name(self, target: str) -> str:
        """The free variable that holds those elements."""
        return target if self.is_fixed[target].all() else PARTLY_FIXED[target]

    def fixed_positions(self, target: str, elements: np.ndarray) -> np.ndarray:
        """Where those among some of a variable's flattened elements lie in the parameter vector."""
        positions = self.variables[self.fixed_name(target)].positions.ravel()
        return positions[np.isin(np.flatnonzero(self.is_fixed[target]), elements)]

    @property
    def priors_in_use(self) -> dict[str, Any]:
        """The priors as plain values, without those of parts that the model lacks."""
        used: dict[str, Any] = {
            "centre": self.centres,
            "centre_slope": self.centres,
            "departure": self.flexibility.kinds,
        }
        used |= dict.fromkeys(("shrinkage", "pooling"), self.priors.learnt)
        return {name: prior for name, prior in to_plain(self.priors).items() if used.get(name, True)}

    @property
    def time_scale(self) -> float:
        """The unit of time in which the priors are stated."""
        return float(self.edges[(self.grid.count + 1) // 2])

    @functools.cached_property
    def trend_basis(self) -> np.ndarray:
        log_time = np.log((self.edges[:-1] + self.edges[1:]) / 2 + _TREND_OFFSET * self.time_scale)
        return np.array([np.ones(self.grid.count), log_time - log_time.mean()])

    @functools.cached_property
    def walk_basis(self) -> np.ndarray:
        """From standard normal steps to a centred walk whose whole length has variance 1."""
        steps = np.triu(np.ones((max(self.grid.count - 1, 1), self.grid.count)), k=1)
        return (steps - steps.mean(axis=1, keepdims=True)) / np.sqrt(len(steps))

    def log_hazard(self, values: Mapping[str, Any]) -> Any:
        """(..., baseline, piece) log baseline hazards, from arrays or from PyTensor's variables."""
        return values["trend"] @ self.trend_basis + values["walk_scale"][..., None] * (values["walk"] @ self.walk_basis)

    def derived(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """The hazards' variables that follow from the free ones, likewise."""
        leading = tuple(values["walk_scale"].shape[axis] for axis in range(values["walk_scale"].ndim - 1))
        derived = {name: np.zeros(leading + self.shape_of(name)) for name in ("centre_effect", "departure")}
        derived["log_hazard"] = np.zeros(())
        for target, is_fixed in self.is_fixed.items():
            if (name := self.fixed_name(target)) != target:
                placing = sparse.eye_array(len(is_fixed), format="csc")[:, is_fixed]
                derived[target] = applied(placing, values[name]).reshape(leading + self.shape_of(target))
        for effect in self.random_effects:
            added = effect.value(values).reshape(leading + self.shape_of(effect.target))
            derived[effect.target] = added + derived[effect.target]
        return {"log_hazard": self.log_hazard({**values, **derived}) + derived.pop("log_hazard"), **derived}

    def tape(self) -> Tape:
        """The same for compiled code, but for the baselines' walks, which it adds itself."""
        recorder = Recorder(len(self.densities))
        arguments = ("log_hazard", "scaled_coefficient", *FURTHER_COEFFICIENTS)
        slots = {name: recorder.new_slots(math.prod(self.shape_of(name))) for name in (*arguments, "trend")}
        for target, is_fixed in self.is_fixed.items():
            recorder.add(slots[target][is_fixed], self.variables[self.fixed_name(target)].positions.ravel())
        for name in (name for name in FURTHER_COEFFICIENTS if name in self.variables):
            recorder.add(slots[name], self.variables[name].positions)
        for effect in self.random_effects:
            effect.record(recorder, self.variables, slots[effect.target])
        by_baseline = sparse.eye_array(self.shape_of("trend")[0])
        recorder.add(slots["log_hazard"], slots["trend"], sparse.kron(by_baseline, self.trend_basis.T, format="csr"))
        return recorder.finish()

    @functools.cached_property
    def variables(self) -> dict[str, Variable]:
        """The free variables with each element's prior, in the order of the flat vector. The scales come last."""
        priors = self.priors
        baselines = len(self.arms) * len(self.structure.baselines)
        of_terms = [self._term_density(term) for term in self.structure.terms] * len(self.arms)
        of_trends = [density_of(priors.level, shift=-np.log(self.time_scale)), density_of(priors.slope)] * baselines
        locations, scales = self._effect_parameters
        densities = {
            self.fixed_name("trend"): list(itertools.compress(of_trends, self.is_fixed["trend"])),
            "walk": [density_of(Normal(0, 1))] * (baselines * len(self.walk_basis)),
            self.fixed_name("scaled_coefficient"): list(
                itertools.compress(of_terms, self.is_fixed["scaled_coefficient"])
            ),
            **{name: [density_of(prior) for prior in listed] for name, listed in self.fixed_priors.items()},
            "loading": [density_of(prior) for prior in self.law.free_loadings.values()],
            **{parameter.name: self._densities_of(parameter) for parameter in locations},
            "walk_scale": [density_of(priors.walk)] * baselines,
            "frailty_scale": [density_of(prior) for prior in self.law.free.values()],
            **{parameter.name: self._densities_of(parameter) for parameter in scales},
        }
        variables = {}
        first = 0
        for name, elements in densities.items():
            variables[name] = Variable(name, self.shape_of(name), tuple(elements), first)
            first += len(elements)
        return variables

    def _densities_of(self, parameter: Parameter) -> list[Density]:
        return [density_of(parameter.prior)] * math.prod(self.shape_of(parameter.name))

    def _term_density(self, term: Term) -> Density:
        for key in term.keys:
            if (prior := self.priors.terms.get(key)) is not None:
                return density_of(prior, unit=term.scale)
        return density_of(term.default_prior(self.priors))

    @property
    def densities(self) -> list[Density]:
        """The prior of each element of the flat parameter vector."""
        return [density for variable in self.variables.values() for density in variable.densities]

    def unflatten(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """The variables of flat parameter vectors (last axis), and those that follow from them."""
        values = {name: points[..., variable.positions] for name, variable in self.variables.items()}
        return values | self.derived(values)

    def log_prior(self, values: Values) -> dict[str, np.ndarray]:
        """The log prior density of every element of every variable."""
        return {name: variable.log_density(values[name]) for name, variable in self.variables.items()}

    def draw_prior(self, count: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """(1, count, ...) independent draws of every variable from its prior."""
        return self.unflatten(
            np.concatenate([variable.draw(count, rng) for variable in self.variables.values()], axis=-1)[None]
        )
