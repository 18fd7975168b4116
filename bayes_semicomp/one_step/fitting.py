"""Fitting the multiply robust estimator, and its result."""

import functools
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from ..arms import Pair
from ..combinations import Refused
from ..data.cohort import Cohort, records_of, with_arm_names
from ..data.covariates.encoding import CovariatesLike, Terms
from ..data.overlap import overlap_weights
from ..data.pairs import pairs_of
from ..data.records import Records
from ..display import as_html
from ..episodes.structure import Structure
from ..errors import DataWarning, FitWarning, OptionError, resolve_seed, warn
from ..plain import to_plain
from ..results.curves import Curves
from ..results.draws import support_problems
from ..results.fit import Fit, Solving, verdict, warn_of_problems
from ..results.modifiers import Modifier, Subgroup
from ..results.options import EffectOptions, checked_times, table_times
from ..results.subgroups import is_by_arm, membership
from ..results.targets import IN_OVERLAP
from ..saving.files import header_of, package_versions
from ..saving.fits import arrays_in, cohort_tree, saved_cohort
from ..saving.soundness import check_places, check_shape
from . import diagnostics
from .bins import Bins
from .curves import Averaging, curves_from, estimates_of, occupancy
from .doubts import Doubts, coarse_times
from .hazard_models import WorkingHazards
from .plan import NAME, Models, refuse_effects, refuse_standardising
from .treatment import WorkingTreatment
from .working import WorkingModels

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure


def multiply_robust(
    cohort: Cohort,
    *,
    hazards: CovariatesLike = None,
    treatment: Any = None,
    censoring: Terms | None = None,
    folds: int = 5,
    trim: float | bool = True,
    seed: int | None = None,
) -> "MultiplyRobust":
    """A one-step estimator with no frailty, which corrects the hazards' models by inverse-probability weights.

    The total effect is right if either the hazards' models are, or those of the treatment and of censoring. A direct
    or an indirect effect needs the hazards nearly right; docs/method.md has the conditions. Each working model
    has by default the cohort's terms, with curves and interactions, and is lightly penalised. One that is given as a
    formula or a list has just those terms. Hazards also depend on the earlier events.

    Args:
        cohort: The data. With centres the standard errors are clustered, but no model is adjusted for them.
        hazards: The terms of every event's hazard, or a mapping from events to their own.
        treatment: The terms of the propensity score; or the known chance of the treated arm, as a number or one for
            each subject; or a mapping from each arm to such a chance; or a scikit-learn classifier.
        censoring: The terms of the hazard of censoring.
        folds: Each subject's models are fitted to the other folds. With 1 they are fitted to everyone.
        trim: The most that a weight may be, as a multiple of the usual one in its arm at that time. True chooses a
            number from the arm's size, and False trims nothing.
        seed: The same seed gives the same folds and bands.

    Returns:
        A ``MultiplyRobust``, whose ``effects`` are laid out like a posterior's.

    Example:
        >>> bs.multiply_robust(cohort, seed=1).effects([365, 730]).summary(["TE", "IDE", "IIE"])
    """
    models = Models(cohort, hazards, treatment, censoring, folds, trim)
    seed = resolve_seed(seed)
    result = MultiplyRobust(cohort, seed, package_versions(), models.fitted(seed), to_plain(models.settings))
    warn_of_problems(result)
    return result


@dataclass(frozen=True, eq=False, repr=False)
class MultiplyRobust(Fit):
    """The working models of the one-step estimator, as ``multiply_robust`` returns them.

    Its ``effects`` take no ``prevalence_draw``, and no ``population`` but "overlap". ``draws`` is the number of
    multiplier resamples, and ``tolerance`` has no effect, since nothing is solved approximately.

    Example:
        >>> robust = bs.multiply_robust(cohort, seed=1)
        >>> robust.weights([365, 730])
        >>> robust.plot_balance()
    """

    method: ClassVar[str] = "multiply_robust"
    _passed: ClassVar[str] = "The checks of the weights passed."
    _models: WorkingModels
    _settings: dict[str, Any]

    @property
    def settings(self) -> dict[str, Any]:
        return dict(self._settings)

    def weights(self, times: Any = None) -> pd.DataFrame:
        """For each arm and time: the inverse-probability weights of the ``subjects`` who are dead or still followed.

        Those have an ``effective_size``, a ``largest_share`` in one subject, a share of the cohort that is
        ``represented`` by their sum, and a number that were ``trimmed``.

        At time 0 they are the treatment's weights alone. By default the times are 0 and a few round ones.
        """
        times = np.r_[0, table_times(self._records)] if times is None else checked_times(self._records, times)
        return with_arm_names(self.cohort, diagnostics.weight_table(self._models, times))

    def balance(self) -> pd.DataFrame:
        """Each covariate's standardised difference between the arms, ``before`` and ``after`` the treatment's weights.

        With more than two arms it is the largest of any later arm from an earlier one.
        """
        return diagnostics.balance_table(self._models)

    def plot_balance(self, *, axes: Any = None) -> "Figure":
        """The same as a Love plot."""
        from ..figures.balance import plot_balance

        if not self._records.encoding.names:
            raise OptionError("The cohort has no covariates, so there is no balance to show.")
        return plot_balance(self.balance(), self._records.arm_count, axes)

    @property
    def _records(self) -> Records:
        return records_of(self.cohort)

    def _target(self, subgroup: Any, population: Any) -> Averaging:
        records = self._records
        if subgroup is None and population is None:
            return Averaging.of(np.ones(len(records)))
        if subgroup is None:
            return Averaging.of(overlap_weights(records), IN_OVERLAP)
        if population is not None:
            raise OptionError("Give a subgroup or a population, not both.")
        members = membership(records, self.cohort.arms, subgroup)
        if is_by_arm(records, self.cohort.arms, subgroup, members):
            raise Refused.ROBUST_ARM_SUBGROUP.error()
        return Averaging.of(members, f"in a subgroup of {members.sum():,.0f}")

    def _check(self, options: EffectOptions) -> None:
        refuse_effects(options, None)
        options.worlds(Structure(self._records))  # refuses an outcome that the cohort lacks

    def _by_level(
        self, modifiers: list[Modifier], options: EffectOptions, pair: Pair, times: np.ndarray
    ) -> list[Curves]:
        refuse_standardising(modifiers[0].is_standardised)
        groups = [Subgroup.of_everyone(self._records), *(group for modifier in modifiers for group in modifier.groups)]
        targets = list(map(Averaging.of_group, groups))
        estimates = estimates_of(self._models, pair, targets, options, times)
        doubts = Doubts(self.cohort, self._models, pair, options, times[-1])
        by_group = {target.whom: doubts.about(target, one) for target, one in zip(targets, estimates, strict=True)}
        if doubted := {whom or "in the cohort": found[0] for whom, found in by_group.items() if found}:
            first = next(iter(doubted.values()))
            warn(f"The intervals are in doubt {'; '.join(doubted)}. In the first of those: {first}", FitWarning)
        self._warn_of_trimming(np.any([one.trimmed for one in estimates], axis=0), times[-1])
        return curves_from(self._models, self.seed, pair, targets, options, times, estimates)

    def _solving(self, options: EffectOptions, subgroup: Any, population: Any) -> Solving:
        refuse_effects(options, population)
        return functools.partial(self._curves, self._target(subgroup, population), options)

    def _curves(self, target: Averaging, options: EffectOptions, pair: Pair, times: np.ndarray) -> Curves:
        for arm in pair:
            if not target.weight[self._records.arm == arm].any():
                raise OptionError(
                    f"{NAME} cannot compare the arms in a subgroup that lacks the arm {self.cohort.arms[arm]!r}."
                )
        estimates = estimates_of(self._models, pair, [target], options, times)
        for problem in Doubts(self.cohort, self._models, pair, options, times[-1]).about(target, estimates[0]):
            if problem not in self.problems:
                warn(problem, FitWarning)
        self._warn_of_trimming(estimates[0].trimmed, times[-1])
        return curves_from(self._models, self.seed, pair, [target], options, times, estimates)[0]

    def _warn_of_trimming(self, trimmed: np.ndarray, time: float) -> None:
        """Unless the fit itself has told of all those subjects."""
        if (trimmed & ~self._checked.trimmed).any():
            warn(self._trimming(trimmed, time), DataWarning)

    def _occupancy(self, pair: Pair, times: np.ndarray, level: float, draws: int | None, deaths: bool) -> pd.DataFrame:
        table, trimmed = occupancy(self._models, pair, times, level, deaths)
        self._warn_of_trimming(trimmed, times[-1])
        return table

    def _trimming(self, trimmed: np.ndarray, time: float) -> str:
        counts = zip(self._records.count_by_arm(trimmed), self.cohort.arms, self._models.trim, strict=True)
        by_arm = ", ".join(
            f"{count:,} in {arm!r} (at {trim:.3g} times the usual)" for count, arm, trim in counts if count
        )
        return (
            f"By time {time:g} some subjects' weights were trimmed in some curve: {by_arm}. Their part rests more on "
            "the hazards' models. trim=False keeps the weights whole."
        )

    @functools.cached_property
    def _checked(self) -> "_Checked":
        """Each arm against the reference, in the middle of the usual span."""
        times = table_times(self._records)
        middle = times[[(len(times) - 1) // 2]]
        options = EffectOptions()
        everyone = self._target(None, None)
        problems = diagnostics.balance_problems(self._models) + coarse_times(self._models)
        trimmed = np.zeros(len(self._records), dtype=bool)
        for pair in pairs_of(self.cohort, "reference"):
            (estimates,) = estimates_of(self._models, pair, [everyone], options, middle)
            problems += Doubts(self.cohort, self._models, pair, options, middle[0]).about(everyone, estimates)
            trimmed |= estimates.trimmed
        return _Checked(middle[0], list(dict.fromkeys(problems)), trimmed)

    @functools.cached_property
    def _unseen(self) -> list[str]:
        return support_problems(self.cohort, Structure(self._records))

    def _data_problems(self) -> list[str]:
        return self._unseen

    def _estimator_problems(self) -> list[str]:
        return self._checked.problems

    def _notes(self) -> list[str]:
        return [self._trimming(self._checked.trimmed, self._checked.time)] if self._checked.trimmed.any() else []

    def _name(self) -> str:
        return "Multiply robust"

    def _describe(self) -> str:
        folds = self._settings["folds"]
        fitted = f"cross-fitted in {folds} folds" if folds > 1 else "not cross-fitted"
        clustered = "; standard errors clustered by centre" if self._records.centres else ""
        return f"Multiply robust estimate of {len(self.cohort):,} subjects: no frailty; {fitted}{clustered}"

    def _tree(self, header: dict[str, Any]) -> "xr.DataTree":
        models = self._models
        arrays = {
            "bin_start": ("edge", models.bins.starts),
            "fold": ("subject", models.hazards.fold),
            "rate": (("jump", "bin", "state", "arm", "split"), models.hazards.rate),
            "risk": (("jump", "ill", "arm", "subject"), models.hazards.risk),
            "treatment_chance": ("subject", models.treatment.chance),
            "treatment_score": (("subject", "coefficient"), models.treatment.scores),
            "trim": ("arm", models.trim),
        }
        return cohort_tree(self.method, self.cohort, header, {self.method: arrays})

    def _repr_html_(self) -> str:
        return as_html(verdict(self), self.weights().round(3))


@dataclass(frozen=True, eq=False)
class _Checked:
    """The ``problems`` of the weights at one ``time``, and the subjects who were ``trimmed`` by then."""

    time: float
    problems: list[str]
    trimmed: np.ndarray


def multiply_robust_from_tree(tree: "xr.DataTree") -> MultiplyRobust:
    """A saved fit. It holds the working models' predictions, so nothing is fitted again."""
    header = header_of(tree)
    cohort = saved_cohort(header, arrays_in(tree["cohort"]))
    records = records_of(cohort)
    arrays = arrays_in(tree[MultiplyRobust.method])
    check_shape("risk", arrays["risk"], (len(arrays["rate"]), 2, records.arm_count, len(records)))
    check_places("fold", arrays["fold"], arrays["rate"].shape[-1])
    models = WorkingModels(
        records,
        Bins(Bins.of(records).times, arrays["bin_start"]),
        WorkingHazards(arrays["rate"], arrays["risk"], arrays["fold"]),
        WorkingTreatment(arrays["treatment_chance"], arrays["treatment_score"]),
        arrays["trim"],
    )
    return MultiplyRobust(cohort, header["seed"], header["versions"], models, header["settings"])
