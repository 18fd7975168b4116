"""The timed cases. ``speed.py`` runs each in a process of its own: python cases.py NAME [ARGUMENT]."""

import dataclasses
import json
import resource
import subprocess
import sys
import tempfile
import time
import timeit
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayes_semicomp as bs

TIMES = np.linspace(0.2, 10, 50)
HERE = Path(__file__).resolve().parent


def timed(action: Callable[[], Any]) -> tuple[Any, float]:
    started = time.perf_counter()
    return action(), time.perf_counter() - started


def setting_2(n: int, seed: int = 1, *, age: bool = False) -> "bs.Cohort":
    """The paper's design with a normal frailty. ``age`` adds a continuous covariate, so that no two rows are equal."""
    cohort = bs.simulate("paper", n, frailty="normal", seed=seed)
    return from_frame(cohort.to_frame().assign(age=np.random.default_rng(seed).normal(50, 12, n))) if age else cohort


def from_frame(frame: pd.DataFrame) -> "bs.Cohort":
    events = {name: (f"{name}_time", f"{name}_status") for name in ("confounder", "intermediate", "terminal")}
    return bs.Cohort(frame, treatment="arm", covariates=list(frame.filter(regex="^x|^age")), **events)


def analyse(cohort: "bs.Cohort", **options: Any) -> tuple["bs.Posterior", "bs.Effects"]:
    """A default fit with its checks, and the summary of every curve and effect at 50 times."""
    posterior = bs.fit(cohort, seed=1, progress=False, **options)
    effects = posterior.effects(TIMES)
    effects.summary()
    return posterior, effects


def write_cohort(path: str) -> dict:
    setting_2(600).to_frame().to_csv(path, index=False)
    return {}


def whole(path: str) -> dict:
    return {"problems": analyse(from_frame(bs.read_table(path)))[0].problems}


def refit() -> dict:
    analyse(setting_2(600))
    return {"seconds": float(np.median([timed(lambda s=seed: analyse(setting_2(600, s)))[1] for seed in range(2, 7)]))}


def scale(n: str, sampler: str = "nuts", age: str = "") -> dict:
    posterior, effects = analyse(setting_2(int(n), age=bool(age)), sampler=sampler)
    table = effects.summary()
    columns = {name: table[name].tolist() for name in ("estimate", "sd")}
    return {"problems": posterior.problems, "pareto_k": posterior.diagnostics.pareto_k, **columns}


def coarse() -> dict:
    """The whole analysis of one cohort, as it is and as registries might record it."""
    from coarsening import at_visits, between_visits, cohort_of, rounded

    frame = bs.simulate("strong", 600, frailty="normal", seed=1).to_frame()
    cohorts = {"exact": cohort_of(frame)} | {str(step): cohort_of(rounded(frame, step)) for step in (0.25, 1)}
    cohorts["visits"] = between_visits(at_visits(frame, "intermediate", 2), "intermediate")
    analyse(cohorts["exact"])
    return {name: timed(lambda cohort=cohort: analyse(cohort))[1] for name, cohort in cohorts.items()}


def incomplete() -> dict:
    """730 subjects as they are, and with three covariates incomplete in 15% of the rows and 100 centres."""
    from registries import registry

    whole = registry(730, centres=100, spread=0.3, preference=1, seed=1)
    full = whole.with_gaps(dict.fromkeys(("age", "poor", "stage"), 0.05)).cohort(centre="centre", missing="model")
    bs.fit(full, chains=1, draws=100, tune=20, progress=False).effects(TIMES / 2)
    result = {}
    for name, cohort in (("plain", whole.cohort()), ("full", full)):
        posterior, seconds = timed(lambda cohort=cohort: bs.fit(cohort, seed=1, progress=False))
        result[name] = [seconds, timed(lambda posterior=posterior: posterior.effects(TIMES / 2).summary())[1]]
    return result | {"problems": posterior.problems}


def messy(n: str) -> dict:
    """Short chains and their effects, for times in steps, three covariates with gaps, and 100 centres."""
    from coarsening import rounded
    from registries import registry

    whole = registry(int(n), centres=100, spread=0.3, preference=1, seed=1)
    gapped = whole.with_gaps(dict.fromkeys(("age", "poor", "stage"), 0.05))
    cohort = dataclasses.replace(gapped, frame=rounded(gapped.frame, 0.25)).cohort(centre="centre", missing="model")
    posterior, seconds = timed(lambda: bs.fit(cohort, chains=2, draws=100, tune=100, seed=1, progress=False))
    return {"fit": seconds, "effects": timed(lambda: posterior.effects(TIMES / 2).summary())[1]}


def busy() -> dict:
    """A refit with its effects, in turns alone and beside a process that keeps one core busy."""
    analyse(cohort := setting_2(600))
    alone, beside = [], []
    for _ in range(3):
        alone.append(timed(lambda: analyse(cohort))[1])
        with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as rival:
            try:
                beside.append(timed(lambda: analyse(cohort))[1])
            finally:
                rival.kill()
    return {"alone": float(np.median(alone)), "beside": float(np.median(beside))}


def textbook() -> dict:
    """Effective draws a second of the worst parameter. Compiling is left out, and tuning is not."""
    import nutpie
    from textbook import textbook_model

    from bayes_semicomp.bayes.checks.diagnostics import convergence_table
    from bayes_semicomp.bayes.fitting import sample_posterior
    from bayes_semicomp.bayes.posterior import inference_of

    cohort = setting_2(600)
    first = inference_of(bs.fit(cohort, priors=bs.Priors.independent(), seed=1, progress=False))
    ours, our_seconds = timed(lambda: sample_posterior(cohort, first.model, first.sampler, 2, False))
    compiled = nutpie.compile_pymc_model(textbook_model(first.model))
    names = [name for name, variable in first.model.variables.items() if variable.densities]
    trace, seconds = timed(lambda: nutpie.sample(compiled, chains=2, tune=400, draws=1250, seed=1, progress_bar=False))
    draws = [
        np.concatenate([np.reshape(source[name], (*source[name].shape[:2], -1)) for name in names], axis=-1)
        for source in (inference_of(ours).values, {name: trace["posterior"][name].to_numpy() for name in names})
    ]
    sizes = [convergence_table(list(range(d.shape[-1])), d)["ess_bulk"].to_numpy() for d in draws]
    error = draws[0].std(axis=(0, 1)) * np.sqrt(1 / sizes[0] + 1 / sizes[1])
    gap = np.abs(draws[0].mean(axis=(0, 1)) - draws[1].mean(axis=(0, 1))) / error
    return {
        "ours": sizes[0].min() / our_seconds,
        "theirs": sizes[1].min() / seconds,
        "gap": gap.max(),
        "count": len(gap),
    }


def from_file(name: str, path: str | None = None) -> "bs.Cohort":
    from bayes_semicomp.specifications.analysis import Specification

    return Specification.read(HERE.parent / f"models/{name}.toml", path).cohort()


def solver_error(posterior: "bs.Posterior", times: np.ndarray, draws: int) -> float:
    """The largest error of any curve in any draw, against a solution at those very times to 2e-5."""
    usual, exact = (posterior.effects(times, draws=draws, tolerance=tolerance).draws for tolerance in (2e-4, 2e-5))
    return float(np.abs(usual - exact).sel(quantity=[name for name in usual["quantity"].values if "F" in name]).max())


def identification(path: str) -> dict:
    posterior = bs.fit(from_file("leukemia", path), seed=1, progress=False)
    times = np.linspace(73, 3650, 50)
    posterior.effects(times, draws=40)
    seconds = timed(lambda: posterior.effects(times, draws=1000))[1]
    error = solver_error(posterior, times[[0, 2, 9, 24, 49]], 1000)
    return {"seconds": seconds, "error": error, "diagnostics": repr(posterior.diagnostics)}


def hard_errors(path: str) -> dict:
    """The solver's error in the two hardest cases of ``patients.py``."""
    import patients

    continuous = patients.warmed_up(patients.continuous_cohort(3000))
    return {
        "continuous": solver_error(continuous, TIMES[[0, 2, 9, 24, 49]], 200),
        "semi_markov": solver_error(patients.semi_markov_fit(path), np.array([100.0, 365, 1825]), 40),
    }


def flexible(path: str) -> dict:
    """The fit with its checks, and then the effects at the default times, for the default and the flexible model."""
    cohort = from_file("leukemia", path)
    bs.fit(cohort, chains=1, draws=100, tune=20, progress=False).effects()
    result = {}
    for name, is_flexible in (("default", False), ("flexible", True)):
        posterior, seconds = timed(
            lambda is_flexible=is_flexible: bs.fit(cohort, flexible=is_flexible, seed=1, progress=False)
        )
        result[name] = [seconds, timed(lambda posterior=posterior: posterior.effects().summary())[1]]
    return result


def cox(n: str) -> dict:
    """Our time includes building the episodes; coxph is handed them."""
    cohort = setting_2(int(n), age=True)
    fit = bs.npmle(cohort, bootstrap=0)
    ours = np.median(timeit.repeat(lambda: bs.npmle(cohort, bootstrap=0), number=1, repeat=5))
    from bayes_semicomp.episodes.table import EpisodeTable
    from bayes_semicomp.results.hazard_fit import draws_of

    structure, parts = draws_of(fit).hazards.structure, []
    table = EpisodeTable.of(structure)
    for arm, event in np.ndindex(2, 3):
        rows, predictor = table.observed(arm, event), structure.hazard_predictors[event]
        names = [structure.terms[place].name for place in structure.places_of(predictor)]
        part = pd.DataFrame(structure.design(rows, predictor), columns=names)
        parts.append(part.assign(model=3 * arm + event, start=rows.start, stop=rows.stop, status=rows.status * 1))
    with tempfile.TemporaryDirectory() as folder:
        pd.concat(parts).query("stop > start").to_csv(path := Path(folder) / "episodes.csv", index=False)
        theirs = subprocess.run(["Rscript", HERE / "coxph.R", path], capture_output=True, text=True, check=True).stdout
    return {"ours": ours, "theirs": float(theirs)}


def npmle() -> dict:
    def point(frailty: str, seed: int) -> float:
        cohort = setting_2(600, seed)
        return timed(lambda: bs.npmle(cohort, frailty=frailty, bootstrap=0).effects(TIMES))[1]

    result = {frailty: float(np.median([point(frailty, seed) for seed in range(21)])) for frailty in ("none", "normal")}
    return result | {"bootstrap": timed(lambda: bs.npmle(setting_2(600), frailty="normal", seed=1).effects(TIMES))[1]}


def ten_priors() -> dict:
    priors = [bs.HalfNormal(sd) for sd in (0.35, 0.5, 0.75, 1.5, 2)] + [
        bs.Exponential(mean=0.5),
        bs.Exponential(mean=1),
    ]
    priors += [bs.LogNormal(median=0.7, sigma=0.5), bs.Gamma(2, 2), bs.HazardRatio(upper=10)]
    analyse(cohort := setting_2(600))
    (posterior, _), one = timed(lambda: analyse(cohort))
    result, seconds = timed(lambda: bs.sensitivity(posterior, TIMES, scale_priors=priors, progress=False))
    return {"one": one, "seconds": seconds, "refits": int((result.scenarios["method"] == "refit").sum())}


if __name__ == "__main__":
    warnings.simplefilter("ignore", bs.SemicompWarning)
    outcome = globals()[sys.argv[1]](*sys.argv[2:])
    kilobytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1024 if sys.platform == "darwin" else 1)
    print(json.dumps(outcome | {"gigabytes": kilobytes * 1024 / 1e9}))
