"""A sensitivity analysis, from its arguments to its tables."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .. import limits
from ..bayes.fitting import fit
from ..bayes.posterior import Posterior, joint_model_of
from ..checkpoints import recorded_seed
from ..data.cohort import Cohort, records_of
from ..data.pairs import PAIR_OPTIONS, goes_without_saying, split_pairs
from ..episodes.departures import Flexible
from ..errors import FitWarning, OptionError, check_flag, check_integer, check_number, listing, warn
from ..files import PathLike
from ..frailty import Frailty
from ..graph import TREATMENT
from ..priors.settings import Prior, density_of
from ..progress import announced
from ..results.effects import MAIN
from ..results.hazard_fit import draws_of
from ..results.options import EffectOptions, resolve_times, table_times
from ..tasks import Workers, check_workers, quietly, serial_blas
from .ladder import TOP
from .refitting import Outcome
from .result import Sensitivity, fits_far_worse
from .running import Runner
from .scenarios import GROUPS, Case, Cases, Scenario
from .tipping import point_to_add
from .weighting import Source, with_limit_errors

EFFECT_OPTIONS = (
    *("outcome", "measure", "decomposition", "prevalence_draw", "controlled", "covariate_uncertainty", "draws"),
    *PAIR_OPTIONS,
)


def sensitivity(
    reference: Posterior | Cohort,
    times: Any = None,
    *,
    scale_priors: Sequence[Any] | None = None,
    families: Sequence[Frailty | str] | None = None,
    loadings: Sequence[Mapping[str, float | Prior]] | None = None,
    walk_priors: Sequence[Prior] | None = None,
    pieces: Sequence[int] | None = None,
    scenarios: Sequence[Scenario] | None = None,
    tipping: Sequence[float] | None = None,
    tipping_grid: Sequence[Sequence[float]] | None = None,
    loading_grid: Mapping[str, Sequence[float]] | None = None,
    missing_shifts: Mapping[str, Sequence[float]] | None = None,
    flexible: bool | Sequence[Flexible] | None = None,
    effects: Mapping[str, Any] | None = None,
    level: float = 0.95,
    refine: int = 2,
    reweight: bool = True,
    loo: bool = True,
    directory: PathLike | None = None,
    seed: int | None = None,
    workers: Workers = 1,
    progress: bool = True,
) -> Sensitivity:
    """How the effects change with the frailty's prior, family and loadings, and with the hazards' model.

    Each group changes one thing in the reference fit. With no group given there are six priors on alpha from
    sceptical to large, the other frailty families, the flexible and the adaptive model (or the paper's, beside an
    adaptive fit), ``Priors.independent()``, alpha fixed from 0 to 2, and a loading on treatment from -1 to 1 if there
    are two arms. Default scenarios that need a refit get short chains, and those that you name get the reference's.

    Whatever changes only alpha comes from one pool of the reference and a ladder of short chains, which also serves
    ``under`` and ``plot_alpha``. The ladder is run by default, with ``tipping``, or for a prior in ``scale_priors``
    that the reference alone cannot serve.

    Args:
        reference: The fit to vary, or a cohort to fit with the defaults first.
        times: When to report the effects; by default a few round times spread over follow-up.
        scale_priors: ``Frailty``'s scales: priors (ours or PyMC's), a ``HazardRatio``, numbers, or one for each arm.
        families: Frailty families by name, or whole ``Frailty`` objects.
        loadings: Mappings from events, "treatment" or "censoring" to the frailty's loadings: numbers or priors.
        walk_priors: Priors on the baselines' random walk.
        pieces: Numbers of pieces.
        scenarios: Any other combinations.
        tipping: Fixed values of alpha, the same in every arm.
        tipping_grid: The control arm's fixed alphas and those of every other arm, taken in every combination.
        loading_grid: One or two such keys with their loadings, in every combination. If one is an event, alpha is 1 and
            other loadings 0, so a loading is the log hazard ratio for each standard deviation of the hidden confounder.
            Otherwise the rest of the frailty is the reference's. One of two sides may be "alpha".
        missing_shifts: One or two covariates with gaps, or events with unknown statuses, each with its shifts. A shift
            is the log odds ratio of being 1, or a later level, for a missing value against a recorded one. It moves a
            missing number by up to so many standard deviations. 0 is missing at random.
        flexible: Values of ``fit``'s argument, such as [True, "duration"]. They take the place of any ``SemiMarkov``.
        effects: ``outcome``, ``measure``, ``decomposition``, ``prevalence_draw``, ``controlled``,
            ``covariate_uncertainty`` or ``draws``, as in ``fit.effects``. Over 2,000 draws also lengthen the
            short chains. Each arm is set against the reference, unless this has ``treated`` and ``control``, or
            ``pairs`` as in ``fit.contrasts``.
        level: The intervals' probability.
        refine: The most points to add to each path, where a straight line between its points could misplace a tipping
            point of TE, IDE or IIE at the last time by more than its Monte Carlo error.
        reweight: Use the pool, and reweight the reference's draws where Pareto k is at most 0.7 and 400 effective
            draws remain. False refits every scenario.
        loo: Compare the scenarios by leave-one-out cross-validation.
        directory: Where to save each refit as it finishes. A later call resumes from it.
        seed: The seed of the default fit, if ``reference`` is a cohort. Refits follow the reference's seed.
        workers: Local processes for the refits, or a ``dask.distributed.Client``. One process uses every core.
        progress: Show a progress bar.

    Returns:
        A ``Sensitivity``, with each scenario's effects, their envelope and any tipping points.

    Example:
        >>> bs.sensitivity(posterior, [730], scale_priors=[bs.HalfNormal(0.5)], families=["none"]).envelope(["IIE"])
    """
    options = dict(effects or {})
    for key in options.keys() - set(EFFECT_OPTIONS):
        raise OptionError(f"effects cannot set {key!r} here. It takes {listing(EFFECT_OPTIONS)}.")
    check_number("level", level, 0, 1)
    refine = check_integer("refine", refine, 0, 20)
    check_workers(workers)
    if isinstance(reference, Cohort):
        reference = fit(reference, seed=recorded_seed(directory) if seed is None else seed, progress=progress)
    elif not isinstance(reference, Posterior):
        raise OptionError(
            f"A sensitivity analysis starts from a Bayesian fit or a cohort; got {type(reference).__name__}."
        )
    elif seed not in (None, reference.seed):
        raise OptionError("Refits use the reference fit's seed. Leave seed out.")
    if len(draws_of(reference).hazards) < 100:
        raise OptionError("A sensitivity analysis needs a reference fit with at least 100 draws. Raise draws.")
    pairs, options = split_pairs(reference.cohort, options)
    plan = Cases(joint_model_of(reference, "A sensitivity analysis"), pairs[0].control)
    groups = (scale_priors, families, loadings, walk_priors, pieces, scenarios, tipping, tipping_grid, loading_grid)
    given = dict(zip(GROUPS, (*groups, missing_shifts, flexible), strict=True))
    plan.add_groups(given, prevalence_draw=options.get("prevalence_draw", False))

    records = records_of(reference.cohort)
    outcome = options.get("outcome", "terminal")
    EffectOptions(**options).worlds(plan.reference.structure)  # refuses what the model does not support
    times = table_times(records) if times is None else resolve_times(records, pairs, times, outcome)
    options["times"] = times if len(times) >= 16 else np.union1d(times, np.linspace(0, times[-1], 21))[: limits.TIMES]
    if not goes_without_saying(reference.cohort, pairs):
        options["pairs"] = pairs
    with quietly(), announced(check_flag("progress", progress)):
        source = Source(reference, reference.contrasts(**options), level, check_flag("loo", loo))
    check_flag("reweight", reweight)
    runner = Runner(source, options, reweight, plan.are_defaults, directory, workers, progress)
    with announced(progress), serial_blas():  # its idle threads would spin beside the next refit
        if reweight and _needs_ladder(plan, runner):
            runner.make_pool(max([TOP, *(case.x for case in plan.cases if case.group == "tipping")]))
        outcomes = [runner.reference, *runner.outcomes([case.model for case in plan.cases[1:]])]
        for _ in range(refine):
            _add_points(plan, _curves(plan.cases, outcomes, source), times[-1])
            outcomes += runner.outcomes([case.model for case in plan.cases[len(outcomes) :]])
        result = _assemble(plan, outcomes, runner, times)
    for problem in result.problems:
        warn(problem, FitWarning)
    return result


def _needs_ladder(plan: Cases, runner: Runner) -> bool:
    """Whether there is a path along alpha, or a prior on it that the reference's draws cannot serve."""
    priors = (case.model for case in plan.cases if case.group == "scale_priors")
    return "tipping" in plan.coordinates or any("method" not in runner.reweighted(model) for model in priors)


def _curves(cases: Sequence[Case], outcomes: Sequence[Outcome], source: Source) -> pd.DataFrame:
    tables = [
        source.table(outcome["columns"]).assign(scenario=case.label)
        for case, outcome in zip(cases, outcomes, strict=True)
        if "columns" in outcome
    ]
    return with_limit_errors(pd.concat(tables, ignore_index=True), source.level)


def _add_points(plan: Cases, curves: pd.DataFrame, time: float) -> None:
    """One more on each path that needs it."""
    rows = curves[curves["quantity"].isin(MAIN) & (curves["time"] == time)]
    for group in (group for group, names in plan.coordinates.items() if len(names) == 1):
        places = {case.label: case.x for case in plan.cases if case.group == group}
        point = point_to_add(rows.assign(x=rows["scenario"].map(places)).dropna(subset="x"))
        if point is not None and point not in places.values():
            plan.add_point(group, point)


def _assemble(plan: Cases, found: list[Outcome], runner: Runner, times: np.ndarray) -> Sensitivity:
    source = runner.source
    groups = list(dict.fromkeys(case.group for case in plan.cases))
    order = np.lexsort(([np.nan_to_num(case.x) for case in plan.cases], [groups.index(c.group) for c in plan.cases]))
    cases = [plan.cases[index] for index in order]
    outcomes = [found[index] for index in order]
    ran = list(zip(cases, outcomes, strict=True))
    best = max((np.array(o["elpd"]) for o in outcomes if "elpd" in o), key=np.sum, default=None)
    densities = [table for case, outcome in ran for table in _densities(case, outcome.get("densities", {}))]
    rows = [_row(case, outcome, best) | _hidden(case, plan) | _worse(outcome, found[0]) for case, outcome in ran]
    tables = {
        "scenarios": pd.DataFrame(rows),
        "curves": _curves(cases, outcomes, source),
        "densities": pd.concat(densities, ignore_index=True) if densities else pd.DataFrame(),
        "power_scaling": source.power_scaling(times),
    }
    options = source.of_pairs[0].options
    settings = (times, source.level, options.measure, options.decomposition)
    pairs = [curves.pair for curves in source.of_pairs]
    return Sensitivity(source.posterior, *settings, plan.coordinates, tables, pairs, options.outcome, runner.answers)


def _hidden(case: Case, plan: Cases) -> dict[str, float]:
    law = case.model.law
    return {"varies_frailty": float(law != plan.reference.law), "loads_treatment": float(TREATMENT in law.selection)}


def _worse(outcome: Outcome, reference: Outcome) -> dict[str, float]:
    if "elpd" not in outcome:
        return {"fits_far_worse": 0.0}
    differences = np.subtract(outcome["elpd"], reference["elpd"])
    return {"fits_far_worse": float(fits_far_worse(differences.sum(), differences.std() * np.sqrt(len(differences))))}


def _row(case: Case, outcome: Outcome, best: np.ndarray | None) -> dict[str, Any]:
    row = {"scenario": case.label, "group": case.group, "x": case.x, "y": case.y, "method": outcome["method"]}
    row |= {name: outcome.get(name, np.nan) for name in ("pareto_k", "ess", "r_hat", "divergences", "problem")}
    row |= {"marked_only": outcome.get("marked_only", 0.0)} | outcome.get("facts", {})
    if not case.model.law.chance_of_none:  # it may have been reweighted from a prior that has such a chance
        row.pop("no_frailty", None)
    if "elpd" not in outcome:
        return row
    differences = np.array(outcome["elpd"]) - best
    errors = {"elpd_difference": differences.sum(), "difference_se": differences.std() * np.sqrt(len(differences))}
    return row | {"elpd": np.sum(outcome["elpd"])} | errors


def _densities(case: Case, histograms: dict[str, list]) -> list[pd.DataFrame]:
    tables = []
    for arm, (alpha, posterior) in histograms.items():
        prior = case.model.law.scales[int(arm)]
        assert not isinstance(prior, int | float)
        density = density_of(prior)
        grid = np.linspace(0, max(min(density.quantile(0.99), limits.FRAILTY_SCALE), alpha[-1]), 121)[1:]
        curves = {"prior": np.exp(density.log_density(grid)), "posterior": np.interp(grid, alpha, posterior, right=0)}
        tables.append(pd.DataFrame({"scenario": case.label, "arm": int(arm), "alpha": grid, **curves}))
    return tables
