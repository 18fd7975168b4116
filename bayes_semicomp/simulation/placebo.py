"""Placebo tests: real patients get a made-up treatment, or a made-up intermediate event, that does nothing.

Each is a negative control with a known assignment. For the idea see Huber, Lechner and Wunsch (2013), "The
performance of estimators based on the propensity score".
"""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from .. import limits
from ..arms import Pair
from ..checkpoints import claim_folder, recorded_seed
from ..combinations import Refused
from ..data.cohort import Cohort, arm_levels_of, captions_of, from_records, records_of
from ..data.columns.cells import as_list
from ..data.pairs import PAIR_COLUMNS, PAIR_OPTIONS, goes_without_saying, pair_columns, split_pairs, stacked_if_needed
from ..data.records import Records
from ..errors import (
    FitWarning,
    OptionError,
    check_choice,
    check_flag,
    check_integer,
    listing,
    resolve_seed,
    warn,
)
from ..files import PathLike
from ..frailty import as_frailty
from ..graph import TREATMENT
from ..identification.outcomes import AFTER, ANY, EITHER, INTERMEDIATE, TERMINAL, WITHOUT
from ..identification.worlds import FAMILIES
from ..measures import MEASURES
from ..one_step.treatment import is_known
from ..results.contrasts import effects_by_pair
from ..results.effects import MAIN, Quantities, curves_of
from ..results.fit import fit_name
from ..results.options import EffectOptions, resolve_times, table_times, time_among
from ..results.outcomes import outcome_label
from ..results.targets import is_overlap
from ..tasks import Workers, check_workers, task_rng
from .made_up import MadeUpIntermediate, MadeUpTreatment, with_real_arm, without_covariates
from .repeating import Estimation, Result, Study, as_result, repeated, replicate_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CAVEATS = {
    TREATMENT: "The made-up treatment follows only what was measured, so this test cannot see hidden confounding, and "
    "a pass does not show that the real effects are causal.",
    INTERMEDIATE: "The made-up event follows only what was measured. The real one may share other causes with the "
    "outcome, so a pass does not show that the real indirect effect is causal.",
}
_ROUGH: dict[str, dict[str, Any]] = {TREATMENT: {"draws": 400, "tolerance": 1e-3}, INTERMEDIATE: {"draws": 400}}
_MOST_BIAS = 0.5
_UNLIKELY = 0.005
_ENOUGH = 10
"""With fewer replicates a pass says next to nothing."""

type Maker = MadeUpTreatment | MadeUpIntermediate


@dataclass(frozen=True, eq=False, repr=False)
class Placebo(Study):
    """The result of ``placebo``. Every effect in it is truly 0: with a made-up intermediate event, the indirect ones.

    Attributes:
        replicates: The estimates under each made-up assignment.
        cohort: The real cohort.
        estimator: The estimator and its model, in a few words.
        outcome: What the curves count.
        measure: As in ``fit.effects``.
        made_up: "treatment" or "intermediate".
        hidden: The covariates that the refits were not told.
    """

    cohort: Cohort
    estimator: str
    outcome: str
    measure: str
    made_up: str = TREATMENT
    hidden: tuple[str, ...] = ()

    def summary(self, quantities: Quantities = MAIN) -> pd.DataFrame:
        """Each effect's bias and the coverage of its 95% interval, with the other columns of a study's summary.

        ``standardised_bias`` is in standard errors, or in SDs of the estimates if those are larger. A row has not
        ``passed`` if that is clearly above a half, or if clearly too few intervals hold 0.

        Args:
            quantities: The effects to show: by default those of TE, IDE and IIE that the test has; None for all.
        """
        table = super().summary()
        if quantities is MAIN:
            quantities = [name for name in MAIN if name in set(table["quantity"])]
        if quantities is not None:
            names = [quantities] if isinstance(quantities, str) else list(quantities)
            for name in names:
                check_choice("A quantity", name, list(table["quantity"].unique()))
            table = table[table["quantity"].isin(names)].reset_index(drop=True)
        count = table["replicates"]
        spread = np.maximum(table[["sd", "mean_se"]].max(axis=1), 1e-12)
        margin = special.stdtrit(count - 1, 1 - _UNLIKELY) * table["bias_mcse"]
        is_biased = table["bias"].abs() - margin > _MOST_BIAS * spread
        misses = special.bdtr((table["coverage"].fillna(1) * count).round(), count, 0.95) < _UNLIKELY
        return table.assign(standardised_bias=table["bias"] / spread, passed=~(is_biased | misses))

    @property
    def problems(self) -> list[str]:
        """A sentence if the estimator finds an effect that is not there. Empty if the test was passed."""
        failed = self.summary().query("not passed")
        if failed.empty:
            return []
        worst = failed.loc[failed["standardised_bias"].abs().idxmax()]
        pair = " for {treated} against {control}".format_map(worst) if pair_columns(failed) else ""
        covered = "" if np.isnan(worst["coverage"]) else f", and {worst['coverage']:.0%} of its intervals hold 0"
        scale = MEASURES[self.measure]
        bias = f"{scale.shown_times * worst['bias']:.3g}{'' if scale.integrated else ' percentage points'}"
        what = "of a treatment" if self.made_up == TREATMENT else "through an intermediate event"
        return [
            f"The estimator ({self.estimator}) finds an effect {what} that does nothing, in "
            f"{listing(failed['quantity'].unique())}. At time {worst['time']:g}{pair}, {worst['quantity']} is "
            f"{bias} on average{covered}. {self._advice()}"
        ]

    def _advice(self) -> str:
        if self.hidden:
            return f"A hidden confounder as strong as {listing(self.hidden)} would bias the real effects as much."
        if "adaptive" not in self.estimator and "robust" not in self.estimator:
            repair = "Fit the Bayesian model with model='adaptive', and test that."
        elif self.made_up == TREATMENT:
            repair = "Add the terms that the model lacks, or restrict the cohort to where the arms overlap."
        else:
            repair = "Report the indirect effect across the frailty's scale, from a sensitivity analysis."
        return f"The real effects may be as biased. {repair}"

    def plot(self, quantities: Quantities = MAIN, *, time: float | None = None, axes: Any = None) -> "Figure":
        """Each replicate's estimate and interval against 0, in a panel for each effect and pair of arms.

        Args:
            quantities: The effects to show.
            time: One of the test's times; by default the last.
        """
        from ..figures.placebo import plot_placebo

        shown = self.summary(quantities)["quantity"]
        time = time_among(self.replicates["time"].unique(), time)
        rows = self.replicates[self.replicates["quantity"].isin(shown) & (self.replicates["time"] == time)]
        captions = dataclasses.replace(captions_of(self.cohort), outcome=outcome_label(self.cohort, self.outcome))
        return plot_placebo(rows, self.made_up, self.measure, captions, axes)

    def _shown(self) -> tuple[str, pd.DataFrame]:
        warning = "WARNING: " if self.problems else ""
        title = f"Placebo test of the {self.made_up} ({self.estimator}): {super()._shown()[0]}."
        return f"{title} {withheld(self)}".strip() + f"\n{warning}{finding(self)}\n{caveat(self)}", brief(self).round(4)


def caveat(test: Placebo) -> str:
    return _CAVEATS[test.made_up]


def withheld(test: Placebo) -> str:
    """A sentence on any hidden covariates."""
    return f"The refits were not told {listing(test.hidden, len(test.hidden))}." if test.hidden else ""


def finding(test: Placebo) -> str:
    """The verdict in words."""
    is_enough = test.replicates["replicate"].nunique() >= _ENOUGH
    passed = "No clear bias was found." if is_enough else f"The replicates are too few to tell: use {_ENOUGH} or more."
    return " ".join(test.problems) or passed


def brief(test: Placebo) -> pd.DataFrame:
    """The summary's main columns."""
    table = test.summary()
    columns = ["quantity", "time", "bias", "bias_mcse", "standardised_bias", "coverage", "passed"]
    return table[[*pair_columns(table), *columns]].dropna(axis=1, how="all")


def placebo(
    cohort: Cohort,
    times: Any = None,
    *,
    made_up: str = TREATMENT,
    hide: str | Sequence[str] = (),
    replicates: int = 20,
    method: str = "bayes",
    effects: Mapping[str, Any] | None = None,
    directory: PathLike | None = None,
    seed: int | None = None,
    workers: Workers = None,
    progress: bool = True,
    **options: Any,
) -> Placebo:
    """Make up a treatment or an intermediate event that does nothing, many times, and see whether the fit is fooled.

    A made-up treatment is given within each real arm, by the real one's propensity score, which has curves and
    interactions and follows any centres. The events stay as they are, and the real arm becomes a covariate. So any
    effect that is found is confounding by the measured covariates, which the model has failed to remove. In a
    randomised trial there is nothing to find.

    A made-up intermediate event takes the real one's place. It follows the treatment, the covariates, the centres and
    the confounders as the real one does, and the deaths stay as they are. So the true indirect effect is 0.

    Neither test can see confounding by what was never measured.

    Args:
        cohort: The data.
        times: When to evaluate the effects; by default a few round times spread over follow-up.
        made_up: "treatment" or "intermediate".
        hide: Covariates that what is made up follows, but that the refits are not told. This shows whether the frailty
            makes up for a hidden confounder as strong as they are.
        replicates: The number of made-up assignments. Raise it later with the same ``directory`` to add more.
        method: "bayes", "npmle" or "multiply_robust".
        effects: Arguments of ``fit.contrasts``, or ``treated`` and ``control``. The only ``population`` is "overlap".
            By default each posterior's curves use 400 draws and, for a made-up treatment, a tolerance of 0.001.
        directory: Where to save each replicate as it finishes. A later call resumes from it.
        seed: The same seed gives the same assignments to any method, with any ``workers``.
        workers: A number of local processes (all cores by default), or a ``dask.distributed.Client``.
        progress: Show a progress bar.
        **options: The estimator's arguments, such as ``model="adaptive"``. Short chains will do.

    Returns:
        A ``Placebo``, with the ``summary`` of each effect's bias and coverage, a ``plot``, and any ``problems``.

    Example:
        >>> bs.placebo(cohort, [730], method="npmle", bootstrap=20, seed=1).summary()
    """
    what: dict[str, Any] = {"made_up": made_up, "hide": hide, "method": method, "effects": effects}
    plan = check_placebo(cohort, times, replicates=replicates, workers=workers, **what, **options)
    seed = resolve_seed(recorded_seed(directory) if seed is None else seed)
    folder = None if directory is None else claim_folder(directory, plan.record | {"seed": seed})
    title = "Placebo assignments" if check_flag("progress", progress) else None
    task = functools.partial(plan.replicate, plan.maker(cohort), seed)
    results, failures = repeated(task, int(replicates), folder, workers, title)
    pair = [] if goes_without_saying(cohort, plan.pairs) else PAIR_COLUMNS
    table = replicate_table(results, pair).assign(truth=0.0)
    asked = EffectOptions(**{key: value for key, value in plan.effects.items() if key != "population"})
    estimator = results[min(results)]["estimator"]
    test = Placebo(table, failures, seed, cohort, estimator, asked.outcome, asked.measure, made_up, plan.hidden)
    for problem in test.problems:
        warn(problem, FitWarning)
    return test


def check_placebo(
    cohort: Cohort,
    times: Any,
    *,
    method: str,
    effects: Mapping[str, Any] | None,
    made_up: str = TREATMENT,
    hide: str | Sequence[str] = (),
    replicates: int = 2,
    seed: int | None = None,
    workers: Workers = None,
    **options: Any,
) -> "Plan":
    """The arguments of ``placebo``, checked."""
    check_choice("made_up", made_up, list(_ROUGH))
    check_integer("replicates", replicates, 2, limits.REPLICATES)
    check_workers(workers)
    resolve_seed(seed)
    records = records_of(cohort)
    hidden = tuple(dict.fromkeys(as_list(hide)))
    for name in hidden:
        check_choice("A covariate in hide", name, list(records.encoding.frame))
    estimation = Estimation.of(method, options)
    _refuse_options(made_up, estimation, effects or {})
    pairs, asked = split_pairs(cohort, _ROUGH[made_up] | dict(effects or {}))
    told = without_covariates(records, hidden)
    estimation.check_effects(estimation.check(_with_records(cohort, told)), asked)
    outcome = asked.get("outcome", TERMINAL)
    times = table_times(records) if times is None else resolve_times(records, pairs, times, outcome)
    told = with_real_arm(told) if made_up == TREATMENT else told
    return Plan(_with_records(cohort, told), made_up, hidden, records.fingerprint(), estimation, times, pairs, asked)


def _refuse_options(made_up: str, estimation: Estimation, effects: Mapping[str, Any]) -> None:
    allowed = [*(field.name for field in dataclasses.fields(EffectOptions)), "population", *PAIR_OPTIONS]
    for key in effects.keys() - set(allowed):
        raise OptionError(f"A placebo test's effects cannot set {key!r}. It takes {listing(allowed)}.")
    if "population" in effects and not is_overlap(effects["population"]):
        raise Refused.PLACEBO_POPULATION.error()
    if made_up == INTERMEDIATE and effects.get("outcome") in (INTERMEDIATE, WITHOUT, AFTER, EITHER, ANY):
        raise Refused.PLACEBO_OUTCOME.error()
    if made_up == TREATMENT and is_known(estimation.options.get("treatment")):
        raise Refused.PLACEBO_KNOWN.error()
    if made_up == TREATMENT and as_frailty(estimation.options.get("frailty", "none")).loadings.get(TREATMENT, 0) != 0:
        raise Refused.PLACEBO_TREATMENT.error()


@dataclass(frozen=True, eq=False)
class Plan:
    """A test's checked arguments. The ``cohort`` has the refits' covariates, and ``source`` marks the real one."""

    cohort: Cohort
    made_up: str
    hidden: tuple[str, ...]
    source: str
    estimation: Estimation
    times: np.ndarray
    pairs: list[Pair]
    effects: dict[str, Any]

    @property
    def record(self) -> dict[str, Any]:
        """What marks a folder as holding its results. A plain test of the treatment is marked as in 0.3.0."""
        asked = {"times": self.times, "pairs": self.pairs, "effects": self.effects}
        if self.made_up != TREATMENT or self.hidden:
            asked |= {"made_up": self.made_up, "hide": self.hidden, "source": self.source}
        return {"cohort": records_of(self.cohort).fingerprint(), **self.estimation.record, **asked}

    def maker(self, real: Cohort) -> Maker:
        return (MadeUpTreatment if self.made_up == TREATMENT else MadeUpIntermediate).of(real)

    def drawn(self, maker: Maker, rng: np.random.Generator) -> Cohort:
        """The cohort under one made-up assignment."""
        return _with_records(self.cohort, maker.given_to(records_of(self.cohort), rng))

    def _nulls(self, effects: Sequence[str]) -> list[str]:
        """Those that are truly 0. The separable indirect effect also runs through any confounder."""
        indirect = [family.indirect for name, family in FAMILIES.items() if name != "separable"]
        return [name for name in effects if self.made_up == TREATMENT or name in indirect]

    def replicate(self, maker: Maker, seed: int, index: int) -> Result:
        rng = task_rng(seed, 6, index)
        fitted, flagged = self.estimation(self.drawn(maker, rng), int(rng.integers(2**62)))
        by_pair = effects_by_pair(fitted.contrasts(self.times, pairs=self.pairs, **self.effects))
        tables = {pair: one.summary(self._nulls(list(curves_of(one).contrasts))) for pair, one in by_pair.items()}
        return as_result(stacked_if_needed(self.cohort, tables), flagged) | {"estimator": fit_name(fitted)}


def _with_records(cohort: Cohort, records: Records) -> Cohort:
    return from_records(records, None, cohort.labels, arm_levels_of(cohort), cohort.time_unit, ())
