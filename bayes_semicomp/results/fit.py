"""What every estimator's result offers: curves and effects, their problems, and saving."""

import abc
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from ..arms import Pair
from ..data.cohort import Cohort, captions_of, doubts_of, records_of
from ..data.pairs import PairsLike, pair_of, pairs_of
from ..display import printable
from ..errors import DataWarning, FitWarning, check_choice, warn
from ..files import PathLike
from ..identification.worlds import STANDARD
from ..progress import tracked
from ..saving.files import write_tree
from .contrasts import Contrasts, effects_by_pair
from .curves import Curves
from .effects import Effects, effects_of
from .modification import Modification, modification_of
from .modifiers import Modifier, modifiers_of
from .options import EffectOptions, resolve_times, table_times, warn_of_competing_deaths

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

type Solving = Callable[[Pair, np.ndarray], Curves]
"""Gives a pair's curves at some times."""


@dataclass(frozen=True, eq=False, repr=False)
class Fit(abc.ABC):
    """A fitted model.

    Attributes:
        cohort: The cohort that was fitted.
        seed: The seed that reproduces the fit.
        versions: The versions of the packages that made it.
    """

    method: ClassVar[str]
    _passed: ClassVar[str] = "Convergence checks passed."
    cohort: Cohort
    seed: int
    versions: dict[str, str]

    @property
    @abc.abstractmethod
    def settings(self) -> dict[str, Any]:
        """Every resolved setting of the fit, as plain values."""

    @abc.abstractmethod
    def _check(self, options: EffectOptions) -> None:
        """Refuse what the fit does not support."""

    @abc.abstractmethod
    def _solving(self, options: EffectOptions, subgroup: Any, population: Any) -> Solving:
        """The means to find such curves."""

    @abc.abstractmethod
    def _by_level(
        self, modifiers: list[Modifier], options: EffectOptions, pair: Pair, times: np.ndarray
    ) -> list[Curves]:
        """The curves of the whole cohort, and then those of each modifier's levels."""

    @abc.abstractmethod
    def _occupancy(self, pair: Pair, times: np.ndarray, level: float, draws: int | None, deaths: bool) -> pd.DataFrame:
        """Each standard world's states, or its deaths by path."""

    @abc.abstractmethod
    def _data_problems(self) -> list[str]:
        """What a curve rests on, though the cohort does not show it."""

    @abc.abstractmethod
    def _estimator_problems(self) -> list[str]:
        """The estimator's own failed checks."""

    @abc.abstractmethod
    def _tree(self, header: dict[str, Any]) -> "xr.DataTree":
        """The fit as it is saved, with these plain values among its own."""

    @abc.abstractmethod
    def _name(self) -> str:
        """A few words that tell fits apart."""

    @abc.abstractmethod
    def _describe(self) -> str:
        """The fit in one line."""

    def _model_problems(self) -> list[str]:
        """The assumptions that the data contradict, and priors that mislead."""
        return []

    def _notes(self) -> list[str]:
        """Sentences that a user should read, though they are no reason to distrust the fit."""
        return []

    @property
    def problems(self) -> list[str]:
        """Reasons not to trust the fit, each with what to do. Empty if its checks passed."""
        return doubts_of(self.cohort) + self._data_problems() + self._estimator_problems() + self._model_problems()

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
        tolerance: float | None = None,
    ) -> Effects:
        """Every curve and effect, averaged over the frailty and the subjects of all the arms within each draw.

        Args:
            times: When to evaluate them. By default, 51 times over which all the arms are well followed.
            treated: The arm whose curve is F(1), by its level or its name. Needed with more than two arms.
            control: The arm whose curve is F(0); by default the reference.
            outcome: What the curves count: "terminal"; "intermediate"; "confounder" (the first of any), or one by its
                name; "terminal_without_intermediate"; "terminal_after_intermediate"; "intermediate_or_terminal"; or
                "any_event", the first of them all.
            measure: "risk"; "survival", which is one minus that; "time_lost" for the restricted mean time lost up to
                each time; or "rmst" for the restricted mean survival time.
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
            tolerance: The numerical error allowed in each draw's risk. By default it is 0.0002, except that with
                centres or over 12 columns the average over a posterior's subjects is held only to within the
                Monte Carlo error.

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
        tolerance: float | None = None,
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
        self._check(options)
        warn_of_competing_deaths(self.cohort, options)
        solving = self._solving(options, subgroup, population)
        times = resolve_times(records_of(self.cohort), pairs, times, options.outcome)
        each = tracked(pairs, "Pairs of arms" if len(pairs) > 1 else None)
        return Contrasts(self.cohort, times, {pair: effects_of(self.cohort, solving(pair, times)) for pair in each})

    def modification(
        self,
        times: Any = None,
        *,
        by: str | Sequence[str],
        at: Sequence[Any] | Mapping[str, Sequence[Any]] | None = None,
        standardise: bool = False,
        shrink: bool = False,
        treated: Any = None,
        control: Any = None,
        outcome: str = "terminal",
        measure: str = "risk",
        decomposition: str = "0,1",
        prevalence_draw: bool = False,
        controlled: float | None = None,
        covariate_uncertainty: bool = True,
        draws: int | None = None,
        tolerance: float | None = None,
    ) -> Modification:
        """Effect modification: every curve and effect at each level of a covariate, and the differences between them.

        Args:
            times: When to evaluate them; by default a few round times. The later arguments are those of ``effects``.
            by: A covariate of the model, or several, each of which is taken by itself. A factor, or a number with up
                to eight values, gives a group for each. Any other number gives a curve along up to nine quantiles.
            at: The levels or values to use instead, with the reference first; with several covariates, a mapping from
                some of them to such lists.
            standardise: Hold the other covariates alike, by giving each level to all the subjects in turn. By default
                each level keeps its own subjects.
            shrink: Keep a posterior's learnt priors, which pull the levels towards common hazard ratios. That is more
                precise where those are nearly alike, and understates a real difference. By default each covariate is
                freed from them in turn.
            draws: How many posterior draws to use: by default 500 for a covariate that is freed, and otherwise 2,000.
            tolerance: The numerical error allowed in a draw's risk: by default 0.005 and 0.001 in those two cases.

        Returns:
            A ``Modification``, with a ``summary``, the ``differences``, a test of ``heterogeneity`` and a ``plot``.

        Example:
            >>> posterior.modification([730], by="hodgkin").differences(["TE", "IIE"])
        """
        options = EffectOptions(
            measure, decomposition, prevalence_draw, controlled, covariate_uncertainty, draws, tolerance, outcome
        )
        self._check(options)
        warn_of_competing_deaths(self.cohort, options)
        records = records_of(self.cohort)
        modifiers = modifiers_of(records, by, at, standardise, shrink)
        pair = pair_of(self.cohort, treated, control)
        times = table_times(records) if times is None else resolve_times(records, [pair], times, outcome)
        return modification_of(
            self.cohort, modifiers, self._by_level(modifiers, options, pair, times), isinstance(by, str)
        )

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
        return self._occupied(pair_of(self.cohort, treated, control), times, level, draws, deaths=False)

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
        return self._occupied(pair_of(self.cohort, treated, control), times, level, draws, deaths=True)

    def _occupied(self, pair: Pair, times: Any, level: float, draws: int | None, *, deaths: bool) -> pd.DataFrame:
        return self._occupancy(pair, resolve_times(records_of(self.cohort), [pair], times), level, draws, deaths)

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
        table = self._occupied(pair, times, 0.95, 200, deaths=paths)
        return plot_stack(table[table["curve"] == curve], captions_of(self.cohort, pair), axes)

    def save(self, path: PathLike) -> None:
        """Write the fit to one netCDF file, atomically. The file holds the cohort's patient-level data."""
        write_tree(tree_of(self), path)

    def __repr__(self) -> str:
        return printable(f"<{verdict(self)}>")


def description(fit: Fit) -> str:
    """The fit in one line."""
    return fit._describe()


def fit_name(fit: Fit) -> str:
    """A short name that tells fits apart."""
    return fit._name()


def notes_of(fit: Fit) -> list[str]:
    """Sentences on the fit that are no problems, such as on the terms that the data do not determine."""
    return fit._notes()


def verdict(fit: Fit) -> str:
    """The fit's description, followed by any reasons for doubt."""
    checks = f" {fit._passed}" if fit.problems == doubts_of(fit.cohort) + fit._model_problems() else ""
    checks += "".join(f"\nWARNING: {problem}" for problem in fit.problems)
    return "\n".join([f"{description(fit)}.{checks}", *fit._notes()])


def warn_of_problems(fit: Fit) -> None:
    for problem in fit.problems:
        warn(problem, FitWarning)
    for sentence in fit._notes():
        warn(sentence, DataWarning)


def tree_of(fit: Fit) -> "xr.DataTree":
    """The fit as it is saved."""
    return fit._tree({"seed": fit.seed, "versions": fit.versions, "settings": fit.settings})
