"""The placebo test: a made-up treatment that does nothing, given to real patients as the real one was.

It is a negative control exposure with a known assignment. For the idea see Huber, Lechner and Wunsch (2013), "The
performance of estimators based on the propensity score".
"""

import dataclasses
import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from .. import limits
from ..arms import Pair
from ..checkpoints import claim_folder, recorded_seed
from ..combinations import Refused
from ..data.cohort import Cohort, arm_levels_of, captions_of, from_records, records_of
from ..data.columns.cells import free_name
from ..data.overlap import treatment_chances
from ..data.pairs import PAIR_COLUMNS, PAIR_OPTIONS, goes_without_saying, pair_columns, split_pairs, stacked_if_needed
from ..data.records import Records
from ..errors import (
    FitError,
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
from ..identification.outcomes import TERMINAL
from ..measures import MEASURES
from ..one_step.treatment import is_known
from ..results.contrasts import effects_by_pair
from ..results.effects import MAIN, Quantities, curves_of
from ..results.fit import fit_name
from ..results.options import EffectOptions, resolve_times, table_times, time_among
from ..results.outcomes import outcome_label
from ..results.targets import is_overlap
from ..tasks import Workers, check_workers, task_rng
from .repeating import Estimation, Result, Study, as_result, repeated, replicate_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CAVEAT = (
    "The made-up treatment follows only what was measured, so this test cannot see hidden confounding, and a pass "
    "does not show that the real effects are causal."
)
_ROUGH = {"draws": 400, "tolerance": 1e-3}
_MOST_BIAS = 0.5
_UNLIKELY = 0.005
_ENOUGH = 10
"""With fewer replicates a pass says next to nothing."""


@dataclass(frozen=True, eq=False, repr=False)
class Placebo(Study):
    """The result of ``placebo``. Every true effect is 0.

    Attributes:
        replicates: The estimates under each made-up assignment.
        cohort: The real cohort.
        estimator: The estimator and its model, in a few words.
        outcome: What the curves count.
        measure: As in ``fit.effects``.
    """

    cohort: Cohort
    estimator: str
    outcome: str
    measure: str

    def summary(self, quantities: Quantities = MAIN) -> pd.DataFrame:
        """Each effect's bias and the coverage of its 95% interval, with the other columns of a study's summary.

        ``standardised_bias`` is in standard errors, or in SDs of the estimates if those are larger. A row has not
        ``passed`` if that is clearly above a half, or if clearly too few intervals hold 0.

        Args:
            quantities: The effects to show; None for all.
        """
        table = super().summary()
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
        advice = (
            "Add the terms that the model lacks, or restrict the cohort to where the arms overlap."
            if "adaptive" in self.estimator or "robust" in self.estimator
            else "Fit the Bayesian model with model='adaptive', and test that."
        )
        return [
            f"The estimator ({self.estimator}) finds an effect of a treatment that does nothing, in "
            f"{listing(failed['quantity'].unique())}. At time {worst['time']:g}{pair}, {worst['quantity']} is "
            f"{bias} on average{covered}. The real effects may be as biased. {advice}"
        ]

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
        return plot_placebo(rows, self.measure, captions, axes)

    def _shown(self) -> tuple[str, pd.DataFrame]:
        warning = "WARNING: " if self.problems else ""
        title = f"Placebo test ({self.estimator}): {super()._shown()[0]}.\n{warning}{finding(self)}\n{CAVEAT}"
        return title, brief(self).round(4)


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
    replicates: int = 20,
    method: str = "bayes",
    effects: Mapping[str, Any] | None = None,
    directory: PathLike | None = None,
    seed: int | None = None,
    workers: Workers = None,
    progress: bool = True,
    **options: Any,
) -> Placebo:
    """Give the cohort a made-up treatment that does nothing, many times, and see whether the fit finds an effect.

    Within each real arm, subjects get a made-up one by the real treatment's propensity score, which has curves and
    interactions and follows any centres. Their events stay as they are, and the real arm becomes a covariate. So any
    effect that is found is confounding by the measured covariates, which the model has failed to remove.

    The test cannot see hidden confounding. In a randomised trial it has nothing to find.

    Args:
        cohort: The data.
        times: When to evaluate the effects; by default a few round times spread over follow-up.
        replicates: The number of made-up assignments. Raise it later with the same ``directory`` to add more.
        method: "bayes", "npmle" or "multiply_robust".
        effects: Arguments of ``fit.contrasts``, or ``treated`` and ``control``. The only ``population`` is "overlap".
            By default each posterior's curves use 400 draws and a tolerance of 0.001.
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
    plan = check_placebo(
        cohort, times, replicates=replicates, method=method, effects=effects, workers=workers, **options
    )
    seed = resolve_seed(recorded_seed(directory) if seed is None else seed)
    folder = None if directory is None else claim_folder(directory, plan.record | {"seed": seed})
    title = "Placebo assignments" if check_flag("progress", progress) else None
    results, failures = repeated(functools.partial(plan.replicate, seed), int(replicates), folder, workers, title)
    pair = [] if goes_without_saying(cohort, plan.pairs) else PAIR_COLUMNS
    table = replicate_table(results, pair).assign(truth=0.0)
    asked = EffectOptions(**{key: value for key, value in plan.effects.items() if key != "population"})
    test = Placebo(table, failures, seed, cohort, results[min(results)]["estimator"], asked.outcome, asked.measure)
    for problem in test.problems:
        warn(problem, FitWarning)
    return test


def check_placebo(
    cohort: Cohort,
    times: Any,
    *,
    method: str,
    effects: Mapping[str, Any] | None,
    replicates: int = 2,
    seed: int | None = None,
    workers: Workers = None,
    **options: Any,
) -> "Plan":
    """The arguments of ``placebo``, checked."""
    check_integer("replicates", replicates, 2, limits.REPLICATES)
    check_workers(workers)
    resolve_seed(seed)
    return Plan.of(cohort, times, Estimation.of(method, options), effects or {})


class Plan(NamedTuple):
    """A test's checked arguments. The ``cohort`` has the real arm as a covariate, and ``chance`` is (subject, arm)."""

    cohort: Cohort
    chance: np.ndarray
    estimation: Estimation
    times: np.ndarray
    pairs: list[Pair]
    effects: dict[str, Any]

    @classmethod
    def of(cls, cohort: Cohort, times: Any, estimation: Estimation, effects: Mapping[str, Any]) -> "Plan":
        records = records_of(cohort)
        allowed = [*(field.name for field in dataclasses.fields(EffectOptions)), "population", *PAIR_OPTIONS]
        for key in effects.keys() - set(allowed):
            raise OptionError(f"A placebo test's effects cannot set {key!r}. It takes {listing(allowed)}.")
        if "population" in effects and not is_overlap(effects["population"]):
            raise Refused.PLACEBO_POPULATION.error()
        if is_known(estimation.options.get("treatment")):
            raise Refused.PLACEBO_KNOWN.error()
        if as_frailty(estimation.options.get("frailty", "none")).loadings.get(TREATMENT, 0) != 0:
            raise Refused.PLACEBO_TREATMENT.error()
        pairs, options = split_pairs(cohort, _ROUGH | dict(effects))
        estimation.check_effects(estimation.check(cohort), options)
        outcome = options.get("outcome", TERMINAL)
        times = table_times(records) if times is None else resolve_times(records, pairs, times, outcome)
        adjusted = _with_records(cohort, _with_real_arm(records))
        return cls(adjusted, treatment_chances(records), estimation, times, pairs, options)

    @property
    def record(self) -> dict[str, Any]:
        """What marks a folder as holding its results."""
        asked = {"times": self.times, "pairs": self.pairs, "effects": self.effects}
        return {"cohort": records_of(self.cohort).fingerprint(), **self.estimation.record, **asked}

    def made_up(self, rng: np.random.Generator) -> Cohort:
        """The cohort under one made-up assignment."""
        records = records_of(self.cohort)
        arm = (rng.random((len(records), 1)) > self.chance.cumsum(axis=1)[:, :-1]).sum(axis=1)
        if len(np.unique(arm)) < records.arm_count:
            raise FitError("A made-up arm got no subjects, since the real one is so small.")
        centres = records.centres and dataclasses.replace(records.centres, arm=arm)
        return _with_records(self.cohort, dataclasses.replace(records, arm=arm, centres=centres))

    def replicate(self, seed: int, index: int) -> Result:
        rng = task_rng(seed, 6, index)
        fitted, flagged = self.estimation(self.made_up(rng), int(rng.integers(2**62)))
        by_pair = effects_by_pair(fitted.contrasts(self.times, pairs=self.pairs, **self.effects))
        tables = {pair: effects.summary(list(curves_of(effects).contrasts)) for pair, effects in by_pair.items()}
        return as_result(stacked_if_needed(self.cohort, tables), flagged) | {"estimator": fit_name(fitted)}


def _with_records(cohort: Cohort, records: Records) -> Cohort:
    return from_records(records, None, cohort.labels, arm_levels_of(cohort), cohort.time_unit, ())


def _with_real_arm(records: Records) -> Records:
    """Without it, the real treatment's own effect would pass for a curve in the propensity score."""
    real_arm = pd.Categorical.from_codes(records.arm, list(map(str, records.arms)))
    has_confounder = records.graph.confounders or records.visits
    events = [event for event in records.encoding.terms if has_confounder or event != "confounder"]
    encoding = records.encoding.with_factor(free_name("real_arm", records.encoding.frame), real_arm, events)
    widened = dataclasses.replace(records, encoding=encoding)
    profiles = records.profiles and dataclasses.replace(records.profiles, matrix=widened.by_profile(encoding.encode))
    return dataclasses.replace(widened, profiles=profiles)
