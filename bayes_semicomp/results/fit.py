"""What the Bayesian fit and the NPMLE have in common: everything that follows from their hazards."""

import abc
import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from .. import limits
from ..data.cohort import Cohort
from ..data.events import EVENTS, TERMINAL
from ..data.gaps import gap_problems
from ..episodes.structure import SemiMarkov, Structure
from ..episodes.unseen import unseen_problems
from ..errors import (
    DataWarning,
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
from ..identification.curves import TOLERANCE, Problem, solve
from ..identification.population import Population
from ..identification.worlds import STANDARD, World
from .effects import Effects, captioned
from .intervals import Sample
from .occupancy import by_path, by_state
from .options import EffectOptions, checked_times
from .targets import entry_weights, members_of, outside_population

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FLAGS = {
    "prior": "The data say little about these terms, so the prior decides them: {}.",
    "infinite": "The estimate is infinite for {}. The curves use its limit.",
    "not estimable": "These terms are not estimable, and the curves take them as 0: {}.",
}


@dataclass(frozen=True, eq=False, repr=False)
class Fit(abc.ABC):
    """A fitted model.

    Attributes:
        cohort: The cohort that was fitted.
        seed: The seed that reproduces the fit.
        versions: The versions of the packages that made it.
    """

    method: ClassVar[str]
    _default_draws: ClassVar[int | None] = None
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
    def _resampled(self, covariates: np.ndarray, weight: np.ndarray, members: np.ndarray) -> Population:
        """The cohort's ``members`` as a population, with this estimator's uncertainty about their covariates."""

    @abc.abstractmethod
    def _coefficient_columns(self, level: float, interval: str | None) -> dict[str, np.ndarray]:
        """Estimate, sd, lower, upper and flag for each (arm, term), on the user's scale."""

    @property
    @abc.abstractmethod
    def settings(self) -> dict[str, Any]:
        """Every resolved setting of the fit, as plain values."""

    @abc.abstractmethod
    def _estimator_problems(self) -> list[str]:
        """The estimator's own failed checks."""

    @abc.abstractmethod
    def _arrays(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """What ``save`` stores beside the cohort and the settings: groups of arrays, and plain values."""

    @abc.abstractmethod
    def _describe(self) -> str:
        """The fit in one line."""

    @property
    def problems(self) -> list[str]:
        """Reasons not to trust the fit, each with what to do. Empty if its checks passed."""
        return self._data_problems + self._estimator_problems()

    @functools.cached_property
    def _data_problems(self) -> list[str]:
        """The hazards and transitions on which a curve rests, though nobody was at risk to show them."""
        labels = self.cohort.labels
        return gap_problems(self.cohort._records, labels) + unseen_problems(self._structure, labels)

    def _flagged_terms(self) -> list[str]:
        """Sentences that name the terms which the data do not determine."""
        table = self.cohort._labelled(self.coefficients())
        sentences = []
        for flag, sentence in _FLAGS.items():
            rows = table[table["flag"] == flag].itertuples()
            names = [f"the effect of {row.term} on {row.event} in the arm {row.arm!r}" for row in rows]
            sentences += (
                [sentence.format("; ".join(names[:8]) + f"; and {len(names) - 8} more" * (len(names) > 8))]
                if names
                else []
            )
        return sentences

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
        for sentence in self._flagged_terms():
            warn(sentence, DataWarning)

    def coefficients(
        self, *, level: float = 0.95, interval: str | None = None, hazard_ratios: bool = False
    ) -> pd.DataFrame:
        """One row for each arm, event and term: the log hazard ratio per unit of the covariate.

        ``flag`` marks a term that the prior decides, or whose NPMLE is infinite or not estimable. With
        ``hazard_ratios`` the estimate and limits are exponentiated, and ``sd`` becomes ``sd_log``.
        The terms of a confounder measured at visits are log odds ratios. If a categorical covariate has value
        labels, a last column ``label`` gives each term's name with them.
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
        if any(term.label != term.name for term in terms):
            table["label"] = [term.label for term in terms] * 2
        if hazard_ratios:
            with np.errstate(over="ignore"):
                table[["estimate", "lower", "upper"]] = np.exp(table[["estimate", "lower", "upper"]])
            table = table.rename(columns={"sd": "sd_log"})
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
        prevalence_draw: bool = False,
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
            prevalence_draw: Add the curves ``Fp`` and the effects ``PDE`` and ``PIE`` of the prevalence draw.
            controlled: Add the curves ``Fk`` and their difference ``HE``, with the intermediate event's hazard
                multiplied by this factor in both arms. 0 prevents the event.
            subgroup: Average only over these subjects: a boolean Series or array for the cohort's rows, or a
                function from a table of their ``arm`` and covariates to one. If a covariate is called ``arm``,
                the treatment is ``arm_``.
            population: Average over this table of covariates instead, or at one profile given as a mapping.
                It is taken as fixed.
            covariate_uncertainty: Carry the sampling uncertainty of the cohort's covariate distribution, by the
                Bayesian bootstrap or the resamples' own weights. False holds it fixed.
            draws: How many posterior draws to use, evenly spaced: 2,000 by default. A bootstrap uses every resample.
            tolerance: The numerical error allowed in a risk.
        """
        options = EffectOptions(
            measure, decomposition, prevalence_draw, controlled, covariate_uncertainty, draws, tolerance
        )
        worlds = options.worlds(self._structure)
        target, whom = self._target(subgroup, population, covariate_uncertainty)
        return self._effects_at(options, worlds, target, whom, self._times(times))

    def _effects_at(
        self, options: EffectOptions, worlds: tuple[World, ...], target: Population, whom: str, times: np.ndarray
    ) -> Effects:
        problem = self._problem(target, worlds, times, options.draws, integrate=options.measure == "time_lost")
        curves = np.swapaxes(solve(problem, options.tolerance or TOLERANCE)[..., 0], 1, 2)
        return Effects(
            self.cohort,
            times,
            options.measure,
            options.decomposition,
            options.controlled,
            whom,
            [world.name for world in worlds],
            self._sample(curves),
            functools.partial(self._effects_at, options, worlds, target, whom),
        )

    def states(self, times: Any = None, *, level: float = 0.95, draws: int | None = None) -> pd.DataFrame:
        """The probability of being in each state over time, in the world of each curve."""
        return self._occupancy(times, level, draws, deaths=False)

    def paths(self, times: Any = None, *, level: float = 0.95, draws: int | None = None) -> pd.DataFrame:
        """The probability of having died by each path, in the world of each curve. The paths sum to the curve."""
        return self._occupancy(times, level, draws, deaths=True)

    def _occupancy(self, times: Any, level: float, draws: int | None, *, deaths: bool) -> pd.DataFrame:
        times, records = self._times(times), self.cohort._records
        slots = solve(self._problem(self._target(None, None, True)[0], STANDARD, times, draws, paths=True))
        names, values = (by_path if deaths else by_state)(records, np.clip(slots, 0, 1).round(10))
        index = pd.MultiIndex.from_product(
            [[world.name for world in STANDARD], names, times], names=["curve", "path" if deaths else "state", "time"]
        )
        table = pd.DataFrame(self._sample(np.moveaxis(values, 1, -1)).columns(level, None), index).reset_index()
        table[["lower", "upper"]] = table[["lower", "upper"]].clip(0, 1)
        return table.assign(extrapolated=records.extrapolated(table["time"].to_numpy()))

    def plot_states(self, curve: str = "F(1)", *, paths: bool = False, times: Any = None, axes: Any = None) -> "Figure":
        """The states of one curve's world stacked over time or, with ``paths``, its deaths stacked by path."""
        from ..reporting.effect_plots import plot_stack

        check_choice("curve", curve, [world.name for world in STANDARD])
        table = self._occupancy(times, 0.95, 200 if self.method == "bayes" else None, deaths=paths)
        return plot_stack(table[table["curve"] == curve], self.cohort, axes)

    def _times(self, times: Any) -> np.ndarray:
        records = self.cohort._records
        if times is None:
            last = records.well_followed
            digits = 1 - int(np.floor(np.log10(last)))
            return np.linspace(0, np.floor(last * 10.0**digits) / 10.0**digits, 51).round(digits + 3)
        times = checked_times(self.cohort, times)
        if records.extrapolated(times[-1]):
            cause = "is followed" if records.supported_until == records.follow_up else "shows all its hazards"
            warn(
                f"One arm {cause} only to {records.supported_until:g}. "
                "Later times are extrapolation, and are marked so.",
                ExtrapolationWarning,
            )
        if 0 < times[-1] < (first := records.event_time[:, TERMINAL].min()) < np.inf:
            warn(
                f"Every time asked for is before the first terminal event, at {first:g}. Check their unit.", DataWarning
            )
        return times

    def _table_times(self) -> np.ndarray:
        """Up to five round times within the default span."""
        last = self._times(None)[-1]
        steps = 10.0 ** np.floor(np.log10(last / 5)) * np.array([1, 2, 2.5, 5, 10])
        step = steps[last / steps < 6][0]
        return np.round(step * np.arange(1, int(last / step + 1e-9) + 1), 12)

    def _problem(
        self, population: Population, worlds: tuple[World, ...], times: np.ndarray, draws: int | None, **kind: bool
    ) -> Problem:
        numbers = self._thinned(
            self._default_draws if draws is None else check_integer("draws", draws, 10, limits.DRAWS)
        )
        return Problem(self._hazards.select(numbers), population, worlds, times, draw_numbers=numbers, **kind)

    @functools.cached_property
    def _entry_weight(self) -> np.ndarray:
        return entry_weights(self._hazards.mean() if self.method == "bayes" else self._hazards.select(slice(1)))

    def _target(self, subgroup: Any, population: Any, uncertain: bool) -> tuple[Population, str]:
        """Whom to average over, and words for them unless they are the whole cohort."""
        if population is not None:
            if subgroup is not None:
                raise OptionError("Give a subgroup or a population, not both.")
            return outside_population(self._structure, population)
        members = np.ones(len(self.cohort), dtype=bool) if subgroup is None else members_of(self.cohort, subgroup)
        covariates, weight = self._structure.covariates[members], self._entry_weight[members]
        target = self._resampled(covariates, weight, members) if uncertain else Population.of(covariates, weight)
        return target, "" if subgroup is None else f"in a subgroup of {members.sum():,}"

    def save(self, path: PathLike) -> None:
        """Write the fit to one netCDF file, atomically. The file holds the cohort's patient-level data."""
        from .storage import fit_to_tree, write_tree

        write_tree(fit_to_tree(self), path)

    def _headline(self) -> str:
        verdict = "".join(f"\nWARNING: {problem}" for problem in self.problems) or " Convergence checks passed."
        return "\n".join([f"{self._describe()}.{verdict}", *self._flagged_terms()])

    def __repr__(self) -> str:
        return f"<{self._headline()}>"

    def _repr_html_(self) -> str:
        return captioned(self._headline(), self.coefficients().round(3))
