"""Running a sensitivity analysis: reweight the reference fit where that is safe, and refit where it is not."""

import dataclasses
import functools
import json
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .. import limits
from ..bayes.diagnostics import Diagnostics
from ..bayes.fitting import fit, sample_posterior
from ..bayes.joint import JointModel
from ..bayes.posterior import Posterior, inference_of, joint_model_of
from ..bayes.settings import Sampler
from ..checkpoints import claim_folder, digest, recorded_seed
from ..data.cohort import Cohort, records_of
from ..episodes.departures import Flexible
from ..errors import FitWarning, OptionError, check_flag, check_number, listing, warn
from ..files import PathLike, write_text
from ..frailty import Frailty
from ..priors.settings import Prior, density_of
from ..results.fit import draws_of
from ..results.options import resolve_times, table_times
from ..tasks import Failure, Workers, check_workers, quietly, run_tasks
from .result import Sensitivity
from .scenarios import GROUPS, Case, Cases, Scenario
from .weighting import Source

EFFECT_OPTIONS = ("measure", "decomposition", "prevalence_draw", "controlled", "covariate_uncertainty")


def sensitivity(
    reference: Posterior | Cohort,
    times: Any = None,
    *,
    scale_priors: Sequence[Any] | None = None,
    families: Sequence[Frailty | str] | None = None,
    loadings: Sequence[Mapping[str, float]] | None = None,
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
    reweight: bool = True,
    loo: bool = True,
    directory: PathLike | None = None,
    seed: int | None = None,
    workers: Workers = 1,
    progress: bool = True,
) -> Sensitivity:
    """How the effects change with the frailty's prior, family and loadings, and with the hazards' model.

    Each group changes one thing in the reference fit. With no group given there are six priors on alpha from
    sceptical to large, the other frailty families, the flexible model, and alpha fixed from 0 to 2.

    Args:
        reference: The fit to vary, or a cohort to fit with the defaults first.
        times: When to report the effects; by default a few round times spread over follow-up.
        scale_priors: ``Frailty``'s scales: priors (ours or PyMC's), ``HazardRatio``s, numbers, or pairs by arm.
        families: Frailty families by name, or whole ``Frailty`` objects.
        loadings: Mappings from events to the frailty's loadings.
        walk_priors: Priors on the baselines' random walk.
        pieces: Numbers of pieces.
        scenarios: Any other combinations.
        tipping: Fixed values of alpha, the same in both arms.
        tipping_grid: The control arm's fixed alphas and the treated arm's, taken in every combination.
        loading_grid: One or two events with their loadings, in every combination. alpha is 1 and other loadings 0,
            so a loading is the log hazard ratio for each standard deviation of the hidden confounder.
        missing_shifts: One or two covariates with gaps, or events with unknown statuses, each with its shifts. A shift
            adds to the log odds that a missing value is 1, or a later level. It moves a missing number by up to so
            many standard deviations. 0 is missing at random.
        flexible: Values of ``fit``'s argument, such as [True, "duration"]. They take the place of any ``SemiMarkov``.
        effects: ``measure``, ``decomposition``, ``prevalence_draw``, ``controlled`` or ``covariate_uncertainty``, as in
            ``fit.effects``.
        level: The intervals' probability.
        reweight: Reweight the reference's draws where Pareto k is at most 0.7 and 400 effective draws remain.
        loo: Compare the scenarios by leave-one-out cross-validation.
        directory: Where to save each refit as it finishes. A later call resumes from it.
        seed: The seed of the default fit, if ``reference`` is a cohort. Refits use the reference's seed.
        workers: Local processes for the refits, or a ``dask.distributed.Client``. One process uses every core.
        progress: Show a progress bar.
    """
    options = dict(effects or {})
    for key in options.keys() - set(EFFECT_OPTIONS):
        raise OptionError(f"effects cannot set {key!r} here. It takes {listing(EFFECT_OPTIONS)}.")
    check_number("level", level, 0, 1)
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
    plan = Cases(joint_model_of(reference, "A sensitivity analysis"))
    groups = (scale_priors, families, loadings, walk_priors, pieces, scenarios, tipping, tipping_grid, loading_grid)
    given = dict(zip(GROUPS, (*groups, missing_shifts, flexible), strict=True))
    plan.add_groups(given, prevalence_draw=options.get("prevalence_draw", False))

    records = records_of(reference.cohort)
    times = table_times(records) if times is None else resolve_times(records, times)
    options["times"] = times if len(times) >= 16 else np.union1d(times, np.linspace(0, times[-1], 21))[: limits.TIMES]
    with quietly():
        source = Source(reference, reference.effects(**options, draws=limits.DRAWS), level, check_flag("loo", loo))
    outcomes = {0: source.summarise() | _verdict("reference", reference.diagnostics)}
    attempts = {}
    for index, case in enumerate(plan.cases):
        if index and check_flag("reweight", reweight) and (weights := source.weights_for(case.model)) is not None:
            attempts[index] = {"pareto_k": weights.pareto_k, "ess": weights.ess}
            if weights.reliable:
                outcomes[index] = (
                    source.summarise(weights.values) | _verdict("reweighted", reference.diagnostics) | attempts[index]
                )
    waiting = {index: case.model for index, case in enumerate(plan.cases) if index not in outcomes}
    for index, outcome in _refit_all(reference, waiting, options, level, loo, directory, workers, progress).items():
        outcomes[index] = outcome | {"pareto_k": attempts.get(index, {}).get("pareto_k", np.nan)}

    result = _assemble(plan, [outcomes[index] for index in range(len(plan.cases))], source, times)
    for problem in result.problems:
        warn(problem, FitWarning)
    return result


def _verdict(method: str, diagnostics: Diagnostics) -> dict[str, Any]:
    table = diagnostics.table.astype(float)
    numbers = {"r_hat": table["r_hat"].max(), "ess": table["ess_bulk"].min(), "divergences": diagnostics.divergences}
    return {"method": method, "problem": " ".join(diagnostics.problems)} | {k: float(v) for k, v in numbers.items()}


def _refit_all(
    reference: Posterior,
    models: dict[int, JointModel],
    options: dict[str, Any],
    level: float,
    loo: bool,
    directory: PathLike | None,
    workers: Workers,
    progress: bool,
) -> dict[int, dict[str, Any]]:
    """The outcome of each model. Equal models are fitted once, and those already in ``directory`` not at all."""
    keys = {
        i: digest(d.edges, d.priors_in_use, d.frailty, d.law.scales, *d.shifts, *d.flexibility.kinds)
        for i, d in models.items()
    }
    sampler = inference_of(reference).sampler.for_refits()
    done = {}
    folder = None
    if directory is not None:
        settings = {"cohort": records_of(reference.cohort).fingerprint(), "seed": reference.seed, "loo": loo}
        settings |= {
            "semi_markov": reference.semi_markov,
            "sampler": sampler,
            "effects": options,
            "level": level,
        }
        if "candidates" in reference.settings:
            settings["candidates"] = reference.settings["candidates"]
        folder = claim_folder(directory, settings)
        done = {key: json.loads(path.read_text()) for key in keys.values() if (path := folder / f"{key}.json").exists()}
    todo = list({key: models[index] for index, key in keys.items() if key not in done}.items())
    task = functools.partial(_refit, reference.cohort, _bare(reference), sampler, reference.seed, options, level, loo)
    changes = [_Changes.of(model) for _, model in todo]
    for position, outcome in run_tasks(task, changes, workers=workers, progress="Refits" if progress else None):
        key = todo[position][0]
        done[key] = {"method": "failed", "problem": outcome.message} if isinstance(outcome, Failure) else outcome
        if folder is not None and not isinstance(outcome, Failure):
            write_text(folder / f"{key}.json", json.dumps(outcome))
    return {index: done[key] for index, key in keys.items()}


class _Changes(NamedTuple):
    """All in which a scenario's model can differ from the reference's, by field. It holds no patient's data."""

    in_model: dict[str, Any]
    in_structure: dict[str, Any]

    @classmethod
    def of(cls, model: JointModel) -> "_Changes":
        in_model = {name: getattr(model, name) for name in ("edges", "frailty", "priors", "shifts")}
        return cls(in_model, {name: getattr(model.structure, name) for name in ("semi_markov", "flexibility")})

    def made_to(self, model: JointModel) -> JointModel:
        structure = dataclasses.replace(model.structure, **self.in_structure)
        return dataclasses.replace(model, structure=structure, **self.in_model)


def _bare(reference: Posterior) -> JointModel:
    """The reference's model without the arrays that it has cached, which workers need not be sent."""
    return dataclasses.replace(joint_model_of(reference, "A sensitivity analysis"))


def _refit(
    cohort: Cohort,
    model: JointModel,
    sampler: Sampler,
    seed: int,
    options: dict,
    level: float,
    loo: bool,
    changes: _Changes,
) -> dict[str, Any]:
    posterior = sample_posterior(cohort, model := changes.made_to(model), sampler, seed, False)
    comparable = loo and not model.shifts  # a shift changes the likelihood's constant
    source = Source(posterior, posterior.effects(**options), level, comparable)
    return source.summarise() | _verdict("refit", inference_of(posterior).quick_diagnostics())


def _assemble(plan: Cases, outcomes: list[dict[str, Any]], source: Source, times: np.ndarray) -> Sensitivity:
    effects = source.effects
    rows = []
    curves = []
    densities = []
    best = max((np.array(o["elpd"]) for o in outcomes if "elpd" in o), key=np.sum, default=None)
    for case, outcome in zip(plan.cases, outcomes, strict=True):
        row = {"scenario": case.label, "group": case.group, "x": case.x, "y": case.y, "method": outcome["method"]}
        row |= {name: outcome.get(name, np.nan) for name in ("pareto_k", "ess", "r_hat", "divergences", "problem")}
        row |= outcome.get("facts", {})
        if "elpd" in outcome:
            gaps = outcome["elpd"] - best
            row |= {
                "elpd": np.sum(outcome["elpd"]),
                "elpd_difference": gaps.sum(),
                "difference_se": gaps.std() * np.sqrt(len(gaps)),
            }
        rows.append(row)
        if "columns" in outcome:
            curves.append(source.curves.table(effects.quantities, **outcome["columns"]).assign(scenario=case.label))
            densities += _densities(case, outcome["densities"])
    tables = {
        "scenarios": pd.DataFrame(rows),
        "curves": pd.concat(curves, ignore_index=True),
        "densities": pd.concat(densities, ignore_index=True) if densities else pd.DataFrame(),
        "power_scaling": source.power_scaling(times),
    }
    return Sensitivity(
        source.posterior, times, source.level, effects.measure, effects.decomposition, plan.coordinates, tables
    )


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
