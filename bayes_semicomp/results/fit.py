"""What the Bayesian fit and the NPMLE have in common: everything that follows from their hazards."""

import abc
import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from .. import limits
from ..data.clock import TIE_TOLERANCE
from ..data.cohort import Cohort
from ..data.events import EVENTS
from ..episodes.structure import SemiMarkov, Structure
from ..errors import (
    ExtrapolationWarning,
    FitWarning,
    OptionError,
    check_choice,
    check_integer,
    warn,
)
from ..files import PathLike
from ..frailty import Frailty
from ..hazards import Hazards
from ..identification.curves import TOLERANCE, Problem, solve, survival_to_entry
from ..identification.population import Population
from ..identification.worlds import STANDARD, World
from ..tasks import quietly
from .effects import Effects, captioned
from .intervals import Sample
from .options import EffectOptions, checked_times

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Fit(abc.ABC):
    """A fitted model.

    Attributes:
        cohort: The cohort that was fitted.
        seed: The seed that reproduces the fit.
        versions: The versions of the packages that made it.
    """

    method: ClassVar[str]
    cohort: Cohort
    seed: int
    versions: dict[str, str]

    @property
    @abc.abstractmethod
    def _hazards(self) -> Hazards:
        """The posterior draws; or the point estimate followed by the bootstrap resamples."""

    @abc.abstractmethod
    def _sample(self, values: np.ndarray) -> Sample:
        """A sample from values that follow ``_hazards``, or the part of them that ``_thinned`` picks."""

    @abc.abstractmethod
    def _thinned(self, draws: int | None) -> np.ndarray:
        """The numbers of the draws to use."""

    @abc.abstractmethod
    def _resampled(self, covariates: np.ndarray, weight: np.ndarray, members: np.ndarray | None) -> Population:
        """A population with this estimator's uncertainty. ``members`` picks it from the cohort, if it is from it."""

    @abc.abstractmethod
    def _coefficient_columns(self, level: float, interval: str | None) -> dict[str, np.ndarray]:
        """Estimate, sd, lower, upper and flag for each (arm, term), on the user's scale."""

    @property
    @abc.abstractmethod
    def settings(self) -> dict[str, Any]:
        """Every resolved setting of the fit, as plain values."""

    @property
    @abc.abstractmethod
    def problems(self) -> list[str]:
        """Reasons not to trust the fit, each with what to do. Empty if its checks passed."""

    @abc.abstractmethod
    def _arrays(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """What ``save`` stores beside the cohort and the settings: groups of arrays, and plain values."""

    @abc.abstractmethod
    def _describe(self) -> str:
        """The fit in one line."""

    @property
    def frailty(self) -> Frailty:
        """The frailty that was assumed."""
        return self._hazards.frailty

    @property
    def semi_markov(self) -> SemiMarkov | None:
        """The departure from the Markov model, if there is one."""
        return self._structure.semi_markov

    @property
    def _structure(self) -> Structure:
        return self._hazards.structure

    @property
    def _term_scales(self) -> np.ndarray:
        return np.array([term.scale for term in self._structure.terms])

    def _warn_of_problems(self) -> None:
        for problem in self.problems:
            warn(problem, FitWarning)

    def coefficients(
        self, *, level: float = 0.95, interval: str | None = None, hazard_ratios: bool = False
    ) -> pd.DataFrame:
        """One row for each arm, event and term: the log hazard ratio per unit of the covariate.

        ``flag`` marks a term that the prior decides, or whose NPMLE is infinite or not estimable. With
        ``hazard_ratios`` the estimate and limits are exponentiated, and ``sd`` stays on the log scale.
        The terms of a confounder measured at visits are log odds ratios.
        """
        terms = self._structure.terms
        table = pd.DataFrame(
            {
                "arm": np.repeat([0, 1], len(terms)),
                "event": [EVENTS[term.event] for term in terms] * 2,
                "term": [term.name for term in terms] * 2,
                **self._coefficient_columns(level, interval),
            }
        )
        if hazard_ratios:
            with np.errstate(over="ignore"):
                table[["estimate", "lower", "upper"]] = np.exp(table[["estimate", "lower", "upper"]])
        return table.loc[np.array([term.role != "visit" for term in terms] * 2, dtype=bool)].reset_index(drop=True)

    def frailty_scale(self, *, level: float = 0.95) -> pd.DataFrame:
        """alpha in each arm with percentile limits, and the hazard ratio of a frail to a robust patient at it."""
        sample = self._sample(self._hazards.frailty_scale)
        columns = sample.columns(level, None if sample.point is None else "percentile")
        return pd.DataFrame({"arm": [0, 1], **columns, "hazard_ratio": self.frailty.hazard_ratio(sample.estimate)})

    def effects(
        self,
        times: Any = None,
        *,
        measure: str = "risk",
        decomposition: str = "0,1",
        prevalence: bool = False,
        controlled: float | None = None,
        subgroup: Any = None,
        population: pd.DataFrame | Mapping[str, Any] | None = None,
        covariate_uncertainty: bool = True,
        draws: int | None = None,
        tolerance: float = TOLERANCE,
    ) -> Effects:
        """Every curve and effect, averaged over the frailty and the subjects of both arms within each draw.

        Args:
            times: When to evaluate them. By default, 51 times over which both arms are well followed.
            measure: "risk", or "time_lost" for the restricted mean time lost up to each time.
            decomposition: "0,1" takes the direct effect with the intermediate event drawn as under control;
                "1,0" as under treatment.
            prevalence: Add the curves ``Fp`` and the effects ``PDE`` and ``PIE`` of the prevalence draw.
            controlled: Add the curves ``Fk`` and their difference ``CE``, with the intermediate event's hazard
                multiplied by this factor in both arms. 0 prevents the event.
            subgroup: Average only over these subjects: a boolean array with one value for each row of
                ``cohort.to_frame()``, or a function from that frame to one.
            population: Average over this table of covariates instead, or at one profile given as a mapping.
            covariate_uncertainty: Carry the sampling uncertainty of the covariate distribution, by the Bayesian
                bootstrap or the resamples' own weights. False holds it fixed.
            draws: Use only this many posterior draws, evenly spaced, to save time.
            tolerance: The numerical error allowed in a risk.
        """
        options = EffectOptions(measure, decomposition, prevalence, controlled, covariate_uncertainty, draws, tolerance)
        worlds = options.worlds(self._structure)
        target = self._population(subgroup, population, covariate_uncertainty)

        def at(times: np.ndarray) -> Effects:
            problem = self._problem(target, worlds, times, draws, integrate=measure == "time_lost")
            curves = np.swapaxes(solve(problem, tolerance)[..., 0], 1, 2)
            names = [world.name for world in worlds]
            return Effects(self.cohort, times, measure, decomposition, names, self._sample(curves), at)

        return at(self._times(times))

    def states(self, times: Any = None, *, level: float = 0.95, draws: int | None = None) -> pd.DataFrame:
        """The probability of being in each state over time, in the world of each curve."""
        return self._occupancy(times, level, draws, deaths=False)

    def paths(self, times: Any = None, *, level: float = 0.95, draws: int | None = None) -> pd.DataFrame:
        """The probability of having died by each path, in the world of each curve. The paths sum to the curve."""
        return self._occupancy(times, level, draws, deaths=True)

    def _occupancy(self, times: Any, level: float, draws: int | None, *, deaths: bool) -> pd.DataFrame:
        times, visits = self._times(times), self.cohort._records.visits
        result = solve(self._problem(self._population(None, None, True), STANDARD, times, draws, paths=True))
        living, dead = np.split(np.clip(result, 0, 1), 2, axis=-1)
        if visits:
            steps = [f"{ill}confounder = {level}" for ill in ("", "intermediate, ") for level in visits.levels]
        elif self.cohort._records.has_confounder_event:
            steps = ["", "confounder", "intermediate", "confounder → intermediate", "intermediate → confounder"]
        else:
            steps = ["", "intermediate"]
        if deaths:
            values, names = dead, [f"{step} → terminal" if step else "terminal" for step in steps]
        else:
            values, names = np.concatenate([living, dead.sum(-1, keepdims=True)], -1), ["none", *steps[1:], "terminal"]
            if visits:
                names[0] = steps[0]
            elif len(steps) == 5:
                values, names = np.add.reduceat(values, [0, 1, 2, 3, 5], axis=-1), [*names[:3], "both", "terminal"]
        index = pd.MultiIndex.from_product(
            [[world.name for world in STANDARD], names, times], names=["curve", "path" if deaths else "state", "time"]
        )
        table = pd.DataFrame(self._sample(np.moveaxis(values, 1, -1)).columns(level, None), index).reset_index()
        table[["lower", "upper"]] = table[["lower", "upper"]].clip(0, 1)
        return table.assign(extrapolated=table["time"] > self.cohort._records.follow_up * (1 + TIE_TOLERANCE))

    def plot_states(self, curve: str = "F(1)", *, paths: bool = False, times: Any = None, ax: Any = None) -> "Figure":
        """The states of one curve's world stacked over time or, with ``paths``, its deaths stacked by path."""
        from ..reporting.effect_plots import plot_stack

        check_choice("curve", curve, [world.name for world in STANDARD])
        table = self._occupancy(times, 0.95, 200 if self.method == "bayes" else None, deaths=paths)
        return plot_stack(table[table["curve"] == curve], self.cohort, ax)

    def _times(self, times: Any) -> np.ndarray:
        records = self.cohort._records
        if times is None:
            return np.linspace(0, min(np.quantile(records.end[records.arm == arm], 0.95) for arm in (0, 1)), 51)
        times = checked_times(self.cohort, times)
        if times[-1] > records.follow_up * (1 + TIE_TOLERANCE):
            warn(
                f"One arm is followed only to {records.follow_up:g}. Later times are extrapolation, and are marked so.",
                ExtrapolationWarning,
            )
        return times

    def _table_times(self) -> np.ndarray:
        """Up to five round times within the default span."""
        last = self._times(None)[-1] or self.cohort._records.follow_up or 1.0
        steps = 10.0 ** np.floor(np.log10(last / 5)) * np.array([1, 2, 2.5, 5, 10])
        step = steps[last / steps < 6][0]
        return np.round(step * np.arange(1, int(last / step + 1e-9) + 1), 12)

    def _problem(
        self, population: Population, worlds: tuple[World, ...], times: np.ndarray, draws: int | None, **kind: bool
    ) -> Problem:
        numbers = self._thinned(None if draws is None else check_integer("draws", draws, 10, limits.DRAWS))
        return Problem(self._hazards.select(numbers), population, worlds, times, draw_numbers=numbers, **kind)

    @functools.cached_property
    def _entry_weight(self) -> np.ndarray:
        """Late entrants also stand for those like them who died before they could enter."""
        if not self.cohort._records.entry.any():
            return np.ones(len(self.cohort))
        typical = self._hazards.mean() if self.method == "bayes" else self._hazards.select(slice(1))
        with quietly():
            weight = 1 / np.maximum(survival_to_entry(typical), 1e-6)
        if weight.max() > max(0.05, 10 / len(weight)) * weight.sum():
            warn(
                f"One late entrant carries {weight.max() / weight.sum():.0%} of the weight in the covariate "
                "distribution. Consider standardising to a population of your own.",
                FitWarning,
            )
        return weight

    def _population(self, subgroup: Any, population: Any, uncertain: bool) -> Population:
        structure, members = self._structure, None
        if population is not None:
            if subgroup is not None:
                raise OptionError("Give a subgroup or a population, not both.")
            frame = pd.DataFrame([population]) if isinstance(population, Mapping | pd.Series) else population
            covariates = structure.standardise(structure.records.encoding.replay(frame))
            weight = np.ones(len(covariates))
            self._warn_if_outside(covariates)
        else:
            members = np.ones(len(self.cohort), dtype=bool)
            if subgroup is not None:
                members = np.asarray(subgroup(self.cohort.to_frame()) if callable(subgroup) else subgroup)
            if members.dtype != bool or members.shape != (len(self.cohort),) or not members.any():
                raise OptionError(
                    f"subgroup must hold true or false for each of the cohort's {len(self.cohort):,} subjects, "
                    "and at least one true. Build it from cohort.to_frame()."
                )
            covariates, weight = structure.covariates[members], self._entry_weight[members]
        if uncertain:
            return self._resampled(covariates, weight, members)
        return Population.of(covariates, weight)

    def _warn_if_outside(self, covariates: np.ndarray) -> None:
        seen = self._structure.covariates
        outside = ((covariates < seen.min(axis=0) - 1e-9) | (covariates > seen.max(axis=0) + 1e-9)).any(axis=0)
        if outside.any():
            names = ", ".join(np.array(self.cohort._records.encoding.names)[outside])
            warn(f"The population lies outside the cohort's range of {names}.", ExtrapolationWarning)

    def save(self, path: PathLike) -> None:
        """Write the fit to one netCDF file, atomically. The file holds the cohort's patient-level data."""
        from .storage import fit_to_tree, write_tree

        write_tree(fit_to_tree(self), path)

    def _headline(self) -> str:
        verdict = "".join(f"\nWARNING: {problem}" for problem in self.problems) or " Checks passed."
        return f"{self._describe()}.{verdict}"

    def __repr__(self) -> str:
        return f"<{self._headline()}>"

    def _repr_html_(self) -> str:
        return captioned(self._headline(), self.coefficients().round(3))
