"""Many sets of hazards, as a posterior or a bootstrap gives them, and the curves that follow from them."""

import abc
import functools
from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .. import limits
from ..arms import Pair, all_pairs
from ..data.cohort import Cohort
from ..data.follow_up.thin_risk_sets import risk_set_problems
from ..data.overlap import overlap_weights
from ..data.records import Records
from ..episodes.structure import Structure
from ..episodes.unseen import unseen_problems
from ..errors import FitWarning, OptionError, check_integer, warn
from ..graph import TREATMENT
from ..hazards import Hazards
from ..identification.averaging.population import Population, Weighing, bayesian_bootstrap
from ..identification.averaging.row_quadrature import RowQuadratureByDraw
from ..identification.curves import Solver, solve
from ..identification.outcomes import risk_of
from ..identification.problem import Problem
from ..identification.worlds import STANDARD, World, worlds_for
from .curves import Curves
from .intervals import Sample
from .modifiers import Subgroup
from .occupancy import occupancy_groups, occupancy_table
from .options import EffectOptions, default_times
from .subgroups import membership, refuse_by_arm
from .targets import IN_OVERLAP, at_every_centre, entry_weights, is_overlap, outside_population

DEFAULT_COUNT = 2000
"""How many posterior draws the curves use, unless more or fewer are asked for."""
_TYPICAL_COUNT = 32
_SOLVERS_KEPT = 2
"""For each pair of arms, and as many again."""


def support_problems(cohort: Cohort, structure: Structure) -> list[str]:
    """The hazards and transitions on which a curve rests, though nobody was at risk to show them."""
    records = structure.records
    by_centre = records.centres.problems(cohort.arms) if records.centres else []
    return risk_set_problems(records, cohort.labels) + unseen_problems(structure, cohort.labels) + by_centre


@dataclass(frozen=True, eq=False)
class Draws(abc.ABC):
    """A fit's hazards, with what is needed to summarise anything computed from each."""

    cohort: Cohort
    hazards: Hazards

    @abc.abstractmethod
    def sample(self, values: np.ndarray) -> Sample:
        """A sample from values that follow the hazards, or the part of them that ``thinned`` picks."""

    @abc.abstractmethod
    def thinned(self, count: int | None) -> np.ndarray:
        """The numbers of the draws to use: about ``count``, or all."""

    @abc.abstractmethod
    def population(self, part: np.ndarray, *, uncertain: bool) -> Population:
        """A part of each of the cohort's profiles, with or without this estimator's uncertainty about them."""

    @abc.abstractmethod
    def weighing(self, parts: np.ndarray, *, uncertain: bool) -> Weighing:
        """The same uncertainty, as weights on the profiles which several (group, profile) ``parts`` can share."""

    @abc.abstractmethod
    def typical(self) -> Hazards:
        """One draw that stands for the estimate."""

    def __getstate__(self) -> dict[str, Any]:
        """A pickle leaves out the work that was kept."""
        kept = ("_solvers", "_cohort_as_target", "_overlap_as_target", "_rows_by_draw")
        return {name: value for name, value in vars(self).items() if name not in kept}

    @functools.cached_property
    def _solvers(self) -> dict[tuple, Solver]:
        """The last few that were used, with their work."""
        return {}

    @functools.cached_property
    def _cohort_as_target(self) -> Callable[..., Population]:
        return functools.cache(functools.partial(self.population, np.ones(len(self.records.profile_subject))))

    @functools.cached_property
    def _overlap_as_target(self) -> Callable[..., Population]:
        return functools.cache(functools.partial(self.population, overlap_weights(self.records)))

    @functools.cached_property
    def _rows_by_draw(self) -> Callable[[Population], RowQuadratureByDraw]:
        return functools.lru_cache(_SOLVERS_KEPT)(functools.partial(RowQuadratureByDraw, hazards=self.hazards))

    @property
    def records(self) -> Records:
        return self.hazards.structure.records

    @functools.cached_property
    def data_problems(self) -> list[str]:
        return support_problems(self.cohort, self.hazards.structure)

    @functools.cached_property
    def entry_weight(self) -> np.ndarray:
        return entry_weights(self.typical())

    def target(self, subgroup: Any = None, population: Any = None, *, uncertain: bool = True) -> tuple[Population, str]:
        """Whom to average over, and words for them unless they are the whole cohort."""
        if population is not None:
            if subgroup is not None:
                raise OptionError("Give a subgroup or a population, not both.")
            if is_overlap(population):
                return self._overlap_as_target(uncertain=uncertain), IN_OVERLAP
            target, whom = outside_population(self.hazards.structure, population)
            return at_every_centre(target, self.hazards), whom
        if subgroup is None:
            return self._cohort_as_target(uncertain=uncertain), ""
        members = membership(self.records, self.cohort.arms, subgroup)
        if TREATMENT in self.hazards.law.selection:
            refuse_by_arm(self.records, self.cohort.arms, subgroup, members)
        target = self.population(members, uncertain=uncertain)
        if self.records.profiles is None:
            return target, f"in a subgroup of {members.sum():,.0f}"
        return target, f"in a subgroup of about {target.weight.sum():,.0f}"

    def of_groups(
        self, groups: Sequence[Subgroup], options: EffectOptions, pair: Pair, times: np.ndarray
    ) -> list[Curves]:
        """Each group's curves, from one solution."""
        structure = self.hazards.structure
        parts = np.array([group.part for group in groups])
        covariates = np.vstack([group.covariates(structure)[group.part > 0] for group in groups])
        centre = self.hazards.centre_of(self.records.profile_subject[np.nonzero(parts)[1]])
        weighted = parts * self.entry_weight[self.records.profile_subject]
        weighing = self.weighing(parts, uncertain=options.covariate_uncertainty)
        target = Population.of_groups(weighted, covariates, centre, weighing)
        return self.curves(pair, target, [group.whom for group in groups], options, times)

    def problem(
        self,
        pair: Pair,
        population: Population,
        worlds: tuple[World, ...],
        times: np.ndarray,
        count: int | None,
        **kind: bool,
    ) -> Problem:
        numbers = self.thinned(DEFAULT_COUNT if count is None else check_integer("draws", count, 10, limits.DRAWS))
        hazards = self.hazards.select(numbers).of_pair(pair)
        rows = self._rows_by_draw(population)
        return Problem(hazards, population, worlds, times, draw_numbers=numbers, rows_by_draw=rows, **kind)

    def _solver(
        self, pair: Pair, options: EffectOptions, target: Population, worlds: tuple[World, ...], outcomes: bool
    ) -> Solver:
        tolerance = options.tolerance
        key = (pair, target, worlds, options.draws or DEFAULT_COUNT, tolerance, outcomes)
        if (solver := self._solvers.pop(key, None)) is None:
            usual = default_times(self.records)[-1:]
            solver = Solver(self.problem(pair, target, worlds, usual, options.draws, outcomes=outcomes), tolerance)
        self._solvers[key] = solver
        kept = _SOLVERS_KEPT * (1 + len(all_pairs(self.records.arm_count)))
        for older in list(self._solvers)[:-kept]:
            del self._solvers[older]
        return solver

    def curves(
        self,
        pair: Pair,
        target: Population,
        whom: Sequence[str],
        options: EffectOptions,
        times: np.ndarray,
        only: Container[str] | None = None,
    ) -> list[Curves]:
        """For each of a population's targets: every world's curve in each draw, or ``only`` the named worlds'."""
        every = worlds_for(options.prevalence_draw, options.controlled)
        places = [place for place, world in enumerate(every) if only is None or world.name in only]
        worlds = tuple(every[place] for place in places)
        integrate = options.scale.integrated

        def solved(outcomes: bool) -> np.ndarray:
            if outcomes:
                return self._solver(pair, options, target, worlds, True).at(times, integrate).copy()
            in_targets = np.add.outer(len(every) * np.arange(target.targets), places).ravel()
            return self._solver(pair, options, target, every, False).at(times, integrate)[:, :, in_targets]

        risks = risk_of(options.outcome, self.records.graph, solved, times[:, None] if integrate else 1.0)
        by_target = np.split(options.scale.read(np.swapaxes(risks, 1, 2), times), target.targets, axis=1)
        names = [world.name for world in worlds]
        timelines = self.records.of_pair(pair)
        found = []
        for number, (words, values) in enumerate(zip(whom, by_target, strict=True)):
            again = functools.partial(self._curves_of_one, number, pair, target, whom)
            found.append(Curves(pair, timelines, times, options, words, names, self.sample(values), again))
        return found

    def _curves_of_one(self, number: int, *arguments: Any) -> Curves:
        return self.curves(*arguments)[number]

    def occupancy(
        self, pair: Pair, times: np.ndarray, level: float, count: int | None, *, deaths: bool
    ) -> pd.DataFrame:
        """Each standard world's states, or its deaths by path."""
        slots = solve(self.problem(pair, self.target()[0], STANDARD, times, count, paths=True))
        groups = occupancy_groups(self.records.graph, deaths)
        values = np.clip(slots, 0, 1).round(10) @ np.transpose(list(groups.values()))
        sample = self.sample(np.moveaxis(values, 1, -1))
        return occupancy_table(sample, groups, self.records.of_pair(pair), times, level, deaths)


@dataclass(frozen=True, eq=False)
class PosteriorDraws(Draws):
    """Draws from a posterior, chain after chain. ``seed`` drives the Bayesian bootstrap of the covariates.

    Where covariates are missing, ``shares`` gives the (draw, profile) chances in numbered draws.
    """

    chains: int
    seed: int
    shares: Callable[[np.ndarray], np.ndarray] | None = None

    def sample(self, values: np.ndarray) -> Sample:
        return Sample(values, self.chains)

    def thinned(self, count: int | None) -> np.ndarray:
        each = len(self.hazards) // self.chains
        kept = each if count is None else min(each, max(-(-count // self.chains), 4))
        return (np.arange(self.chains)[:, None] * each + np.arange(kept) * each // kept).ravel()

    def population(self, part: np.ndarray, *, uncertain: bool) -> Population:
        members = part > 0
        subject = self.records.profile_subject
        covariates = self.hazards.structure.covariates[members]
        centre = self.hazards.centre_of(subject[members])
        seed = self.seed if uncertain else None
        if self.shares is None:
            return Population.of(covariates, (part * self.entry_weight)[members], centre=centre, seed=seed)
        return Population.of_profiles(part, covariates, centre, self.weighing(part[None], uncertain=uncertain))

    def weighing(self, parts: np.ndarray, *, uncertain: bool) -> Weighing:
        typical = self._profile_weights(False, self.thinned(_TYPICAL_COUNT)).mean(axis=0)
        return Weighing(typical, functools.partial(self._profile_weights, uncertain))

    def _profile_weights(self, uncertain: bool, draws: np.ndarray) -> np.ndarray:
        """Each subject's weight, which is random if ``uncertain``, is shared among their profiles anew in each draw."""
        weights = np.ones((len(draws), len(self.records))) if self.shares is None else self.shares(draws)
        if uncertain:
            return weights * bayesian_bootstrap(self.seed, len(self.records), draws)[:, self.records.profile_subject]
        return weights

    def typical(self) -> Hazards:
        return self.hazards.mean()


@dataclass(frozen=True, eq=False)
class Resamples(Draws):
    """A point estimate followed by its bootstrap resamples. ``counts`` is how often each drew each subject."""

    counts: np.ndarray

    def sample(self, values: np.ndarray) -> Sample:
        return Sample(values[1:], point=values[0])

    def thinned(self, count: int | None) -> np.ndarray:
        return np.arange(len(self.hazards))

    def population(self, part: np.ndarray, *, uncertain: bool) -> Population:
        members = part > 0
        covariates = self.hazards.structure.covariates[members]
        weight = (part * self.entry_weight)[members]
        if not uncertain:
            return Population.of(covariates, weight)
        counts = self.counts[:, members]
        if (empty := ~counts.any(axis=1)).any():
            warn(f"{empty.sum()} resamples hold nobody from the subgroup; they use its own covariates.", FitWarning)
            counts[empty] = 1
        return Population.of(covariates, weight, counts=counts)

    def weighing(self, parts: np.ndarray, *, uncertain: bool) -> Weighing:
        counts = self.counts if uncertain else np.ones_like(self.counts)
        if empty := (counts @ parts.T == 0).any(axis=1).sum():
            warn(f"{empty} resamples hold nobody from some group; they use its own covariates.", FitWarning)
        return Weighing(np.ones(len(self.records)), counts.__getitem__)

    def typical(self) -> Hazards:
        return self.hazards.select(slice(1))
