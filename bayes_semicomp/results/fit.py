"""What the Bayesian fit and the NPMLE have in common: everything that follows from their hazards."""

import abc
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from ..arms import Pair
from ..data.cohort import Cohort, captions_of, labelled, with_arm_names
from ..data.pairs import PairsLike, pair_of, pairs_of
from ..display import as_html
from ..episodes.structure import SemiMarkov
from ..errors import DataWarning, FitWarning, check_choice, warn
from ..files import PathLike
from ..frailty import Frailty, Law
from ..identification.curves import TOLERANCE
from ..identification.worlds import STANDARD
from ..saving.files import write_tree
from ..saving.fits import fit_tree
from .contrasts import Contrasts, effects_by_pair
from .draws import Draws
from .effects import Effects, effects_of
from .options import EffectOptions, resolve_times
from .ratios import ratio_table, with_terms

if TYPE_CHECKING:
    import xarray as xr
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
    cohort: Cohort
    seed: int
    versions: dict[str, str]
    _draws: Draws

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

    def _model_problems(self) -> list[str]:
        """The assumptions that the data contradict, and priors that mislead."""
        return []

    def _notes(self) -> list[str]:
        """Sentences on what else, besides terms, the data do not determine."""
        return []

    def _scaled_coefficients(self) -> np.ndarray:
        """(draw, arm, term) on the internal scale, and not finite where the data leave them so."""
        return self._draws.hazards.coefficient

    @property
    def problems(self) -> list[str]:
        """Reasons not to trust the fit, each with what to do. Empty if its checks passed."""
        return self._draws.data_problems + self._estimator_problems() + self._model_problems()

    @property
    def frailty(self) -> Frailty:
        """The frailty that was assumed."""
        return self._draws.hazards.frailty

    @property
    def semi_markov(self) -> SemiMarkov | None:
        """The departure from the Markov model, if there is one."""
        return self._draws.hazards.structure.semi_markov

    def coefficients(
        self, *, level: float = 0.95, interval: str | None = None, hazard_ratios: bool = False
    ) -> pd.DataFrame:
        """One row for each arm, event and term: the log hazard ratio per unit of the covariate.

        ``flag`` marks a term that the prior decides, or whose NPMLE is infinite or not estimable. With
        ``hazard_ratios`` the estimate and limits are exponentiated, and ``sd`` becomes ``sd_log``.
        The terms of a confounder measured at visits are log odds ratios. If a categorical covariate has value
        labels, a last column ``label`` gives each term's name with them. In a flexible fit a term's effect is its
        average over the events, and ``hazard_ratios_over_time`` shows how it changes.
        """
        arms = self._draws.records.arms
        terms = self._draws.hazards.structure.terms * len(arms)
        table = pd.DataFrame(
            {
                "arm": np.repeat(arms, len(terms) // len(arms)),
                "event": [term.predictor.node.name for term in terms],
                "term": [term.name for term in terms],
                **self._coefficient_columns(level, interval),
            }
        )
        if any(term.label != term.name for term in terms):
            table["label"] = [term.label for term in terms]
        if hazard_ratios:
            table = as_hazard_ratios(table)
        reported = np.array([term.reported for term in terms], dtype=bool)
        return with_arm_names(self.cohort, table.loc[reported].reset_index(drop=True))

    def hazard_ratios_over_time(self, *, level: float = 0.95, interval: str | None = None) -> pd.DataFrame:
        """One row for each arm, event, term and span from ``start`` to ``stop`` over which its hazard ratio holds.

        The ``clock`` is "time", or "time since intermediate" where that matters; in a flexible fit each is shown
        at the other's average. ``state`` tells apart the ratios before and after the intermediate event, if they
        differ. The estimate is a geometric mean, and ``sd_log`` is on the log scale.
        """
        table = ratio_table(self._draws, self._scaled_coefficients(), level, interval)
        return with_arm_names(self.cohort, as_hazard_ratios(table))

    def plot_hazard_ratios(
        self, terms: str | Sequence[str] | None = None, *, level: float = 0.95, axes: Any = None
    ) -> "Figure":
        """Each hazard ratio over time with its band, in a panel for each event and term.

        Args:
            terms: Those to show, as "age" or "terminal:intermediate"; all by default.
        """
        from ..figures.ratios import plot_ratios

        table = self.hazard_ratios_over_time(level=level)
        if terms is not None:
            table = with_terms(table, [terms] if isinstance(terms, str) else list(terms))
        return plot_ratios(labelled(self.cohort, table).assign(arm=table["arm"]), level, captions_of(self.cohort), axes)

    def frailty_scale(self, *, level: float = 0.95) -> pd.DataFrame:
        """alpha in each arm with percentile limits, and the hazard ratio of a frail to a robust patient at it.

        With a ``SpikeAndSlab`` prior, ``probability_zero`` is the posterior probability that alpha is 0.
        """
        sample = self._draws.sample(self._draws.hazards.frailty_scale)
        columns = sample.columns(level, None if sample.point is None else "percentile")
        columns["hazard_ratio"] = self.frailty.hazard_ratio(sample.estimate)
        table = with_arm_names(self.cohort, pd.DataFrame({"arm": self._draws.records.arms, **columns}))
        if self._draws.hazards.law.has_spike:
            table["probability_zero"] = (sample.values == 0).mean(axis=0)
        return table

    def effects(
        self,
        times: Any = None,
        *,
        treated: Any = None,
        control: Any = None,
        outcome: str = "terminal",
        measure: str = "risk",
        decomposition: str = "0,1",
        prevalence_draw: bool = False,
        controlled: float | None = None,
        subgroup: Any = None,
        population: pd.DataFrame | Mapping[str, Any] | str | None = None,
        covariate_uncertainty: bool = True,
        draws: int | None = None,
        tolerance: float = TOLERANCE,
    ) -> Effects:
        """Every curve and effect, averaged over the frailty and the subjects of all the arms within each draw.

        Args:
            times: When to evaluate them. By default, 51 times over which all the arms are well followed.
            treated: The arm whose curve is F(1), by its level or its name. Needed with more than two arms.
            control: The arm whose curve is F(0); by default the reference.
            outcome: What the curves count: "terminal"; "intermediate"; "confounder" (the first of any), or one by its
                name; "terminal_without_intermediate"; "terminal_after_intermediate"; or "intermediate_or_terminal".
            measure: "risk", or "time_lost" for the restricted mean time lost up to each time.
            decomposition: "0,1" takes the direct effect with the intermediate event drawn as under control;
                "1,0" as under treatment.
            prevalence_draw: Add the curves ``Fp`` and the effects ``PDE`` and ``PIE`` of the prevalence draw.
            controlled: Add the curves ``Fk`` and their difference ``HE``, with the intermediate event's hazard
                multiplied by this factor in both arms. 0 prevents the event.
            subgroup: Average only over these subjects: a boolean Series or array for the cohort's rows, or a
                function from a table of their ``arm`` and covariates to one. If a covariate is called ``arm``,
                the treatment is ``arm_``. With more than two arms the table has ``arm_name`` instead.
            population: Average over this table of covariates instead, or at one profile given as a mapping.
                It is taken as fixed. "overlap" weights the cohort's subjects by how well they could have had any of
                the treatments.
            covariate_uncertainty: Carry the sampling uncertainty of the cohort's covariate distribution, by the
                Bayesian bootstrap or the resamples' own weights. False holds it fixed.
            draws: How many posterior draws to use, evenly spaced: 2,000 by default. A bootstrap uses every resample.
            tolerance: The numerical error allowed in a risk.

        Returns:
            An ``Effects``, which holds every draw of each curve and effect, and summarises and plots them.

        Example:
            >>> posterior.effects([730], outcome="intermediate", subgroup=lambda rows: rows["age"] > 50).summary()
        """
        options = EffectOptions(
            measure, decomposition, prevalence_draw, controlled, covariate_uncertainty, draws, tolerance, outcome
        )
        pair = pair_of(self.cohort, treated, control)
        return effects_by_pair(self._contrasts([pair], times, options, subgroup, population))[pair]

    def contrasts(
        self,
        times: Any = None,
        *,
        pairs: PairsLike = "reference",
        outcome: str = "terminal",
        measure: str = "risk",
        decomposition: str = "0,1",
        prevalence_draw: bool = False,
        controlled: float | None = None,
        subgroup: Any = None,
        population: pd.DataFrame | Mapping[str, Any] | str | None = None,
        covariate_uncertainty: bool = True,
        draws: int | None = None,
        tolerance: float = TOLERANCE,
    ) -> Contrasts:
        """The effects between several pairs of arms, all over the same subjects and in the same draws.

        Args:
            times: When to evaluate them. This and the later arguments are those of ``effects``.
            pairs: "reference" for each arm against the first, "all" for each against every earlier one, or a list
                of (treated, control).

        Returns:
            A ``Contrasts``, whose ``summary`` has every pair in one table and whose ``plot`` shows them.

        Example:
            >>> posterior.contrasts([730], pairs="all").summary(["TE", "IIE"], simultaneous=True)
        """
        options = EffectOptions(
            measure, decomposition, prevalence_draw, controlled, covariate_uncertainty, draws, tolerance, outcome
        )
        return self._contrasts(pairs_of(self.cohort, pairs), times, options, subgroup, population)

    def _contrasts(
        self, pairs: list[Pair], times: Any, options: EffectOptions, subgroup: Any, population: Any
    ) -> Contrasts:
        draws = self._draws
        options.worlds(draws.hazards.structure)  # refuses what the model does not support
        target, whom = draws.target(subgroup, population, uncertain=options.covariate_uncertainty)
        times = resolve_times(draws.records, pairs, times, options.outcome)
        by_pair = {pair: effects_of(self.cohort, draws.curves(pair, target, whom, options, times)) for pair in pairs}
        return Contrasts(self.cohort, times, by_pair)

    def states(
        self,
        times: Any = None,
        *,
        treated: Any = None,
        control: Any = None,
        level: float = 0.95,
        draws: int | None = None,
    ) -> pd.DataFrame:
        """The probability of being in each state over time, in the world of each of a pair's curves."""
        return self._occupancy(pair_of(self.cohort, treated, control), times, level, draws, deaths=False)

    def paths(
        self,
        times: Any = None,
        *,
        treated: Any = None,
        control: Any = None,
        level: float = 0.95,
        draws: int | None = None,
    ) -> pd.DataFrame:
        """The probability of having died by each path, in the world of each of a pair's curves. They sum to it."""
        return self._occupancy(pair_of(self.cohort, treated, control), times, level, draws, deaths=True)

    def _occupancy(self, pair: Pair, times: Any, level: float, draws: int | None, *, deaths: bool) -> pd.DataFrame:
        return self._draws.occupancy(
            pair, resolve_times(self._draws.records, [pair], times), level, draws, deaths=deaths
        )

    def plot_states(
        self,
        curve: str = "F(1)",
        *,
        treated: Any = None,
        control: Any = None,
        paths: bool = False,
        times: Any = None,
        axes: Any = None,
    ) -> "Figure":
        """The states of one curve's world stacked over time or, with ``paths``, its deaths stacked by path."""
        from ..figures.effects import plot_stack

        check_choice("curve", curve, [world.name for world in STANDARD])
        pair = pair_of(self.cohort, treated, control)
        table = self._occupancy(pair, times, 0.95, 200, deaths=paths)
        return plot_stack(table[table["curve"] == curve], captions_of(self.cohort, pair), axes)

    def save(self, path: PathLike) -> None:
        """Write the fit to one netCDF file, atomically. The file holds the cohort's patient-level data."""
        write_tree(tree_of(self), path)

    def __repr__(self) -> str:
        return f"<{verdict(self)}>"

    def _repr_html_(self) -> str:
        return as_html(verdict(self), self.coefficients().round(3))


def as_hazard_ratios(table: pd.DataFrame) -> pd.DataFrame:
    """A table of log hazard ratios with its estimates and limits exponentiated, and ``sd`` renamed ``sd_log``."""
    with np.errstate(over="ignore"):
        ratios = {name: np.exp(table[name]) for name in ("estimate", "lower", "upper")}
    return table.assign(**ratios).rename(columns={"sd": "sd_log"})


def draws_of(fit: Fit) -> Draws:
    """A fit's hazards, with the means to summarise them."""
    return fit._draws


def law_in(fit: Fit) -> Law:
    """A fit's frailty, with its defaults filled in."""
    return fit._draws.hazards.law


def description(fit: Fit) -> str:
    """The fit in one line."""
    return fit._describe()


def flagged_terms(fit: Fit) -> list[str]:
    """Sentences that name the terms which the data do not determine."""
    table = fit.coefficients()
    if not table["flag"].any():
        return fit._notes()
    table = labelled(fit.cohort, table)
    sentences = []
    for flag, sentence in _FLAGS.items():
        rows = table[table["flag"] == flag].itertuples()
        if names := [f"the effect of {row.term} on {row.event} in the arm {row.arm!r}" for row in rows]:
            sentences.append(
                sentence.format("; ".join(names[:8]) + (f"; and {len(names) - 8} more" if len(names) > 8 else ""))
            )
    return sentences + fit._notes()


def verdict(fit: Fit) -> str:
    """The fit's description, followed by any reasons for doubt."""
    checks = " Convergence checks passed." if fit.problems == fit._model_problems() else ""
    checks += "".join(f"\nWARNING: {problem}" for problem in fit.problems)
    return "\n".join([f"{description(fit)}.{checks}", *flagged_terms(fit)])


def warn_of_problems(fit: Fit) -> None:
    for problem in fit.problems:
        warn(problem, FitWarning)
    for sentence in flagged_terms(fit):
        warn(sentence, DataWarning)


def tree_of(fit: Fit) -> "xr.DataTree":
    """The fit as it is saved."""
    groups, extra = fit._arrays()
    header = {"seed": fit.seed, "versions": fit.versions, "settings": fit.settings, **extra}
    return fit_tree(fit.method, fit.cohort, fit._draws.hazards.structure, header, groups)
