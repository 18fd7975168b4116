"""The timed cases. ``speed.py`` runs each in a process of its own: python speed_cases.py NAME [ARGUMENT].

Times are CPU seconds. The cases that ``speed.py`` compares use only what release 0.3.0 offered.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import public_cohorts
from large_study import cohort_of, large_study

import bayes_semicomp as bs

HERE = Path(__file__).resolve().parent
EVENTS = ("confounder", "intermediate", "terminal")
MONTHS = [12, 36, 60]
TIMES = [2, 5, 10]
DAYS = [365, 1095, 1826]
FEW_SCENARIOS = {"scale_priors": [bs.HalfNormal(0.5)], "families": ["gamma"], "tipping": [0, 1], "refine": 0}


def timed[T](action: Callable[[], T]) -> tuple[T, float]:
    started = time.process_time()
    return action(), time.process_time() - started


def study(kind: str) -> "bs.Cohort":
    """The large study's "four" arms, or else two: whole, "complete" and without centres, or "tenfold"."""
    frame = large_study(1, multiple=10 if kind == "tenfold" else 1)
    if kind == "four":
        return cohort_of(frame)
    frame = frame[frame["donor"].isin(["sibling", "haplo"])]
    if kind == "complete":
        return cohort_of(frame.dropna(), treated="haplo", centre=None, missing="error")
    return cohort_of(frame, treated="haplo")


def small_study() -> "bs.Cohort":
    return bs.simulate("paper", 600, frailty="normal", seed=1)


def warm_up() -> None:
    """Load the compiled code."""
    few = cohort_of(large_study(2).query("donor in ['sibling', 'haplo']").head(500), treated="haplo")
    bs.fit(few, chains=1, draws=40, tune=20, pieces=4, seed=1, progress=False).effects(MONTHS)


def analysed(cohort: "bs.Cohort", times: list[int], **options: Any) -> dict[str, Any]:
    """The fit with its checks, and the summary of every curve and effect, for every pair of arms."""
    posterior, fit = timed(lambda: bs.fit(cohort, seed=1, progress=False, **options))
    several = cohort.transitions().shape[1] > 2
    solve = (lambda: posterior.contrasts(times, pairs="all")) if several else lambda: posterior.effects(times)
    effects = timed(lambda: solve().summary())[1]
    return {"fit": fit, "effects": effects, "patients": len(cohort), "problems": posterior.diagnostics.problems}


def large(kind: str) -> dict[str, Any]:
    return analysed(study(kind), MONTHS)


def small(kind: str) -> dict[str, Any]:
    from coarsening import cohort_of, rounded

    cohort = cohort_of(rounded(small_study().to_frame(), 1)) if kind == "rounded" else small_study()
    options = {"semi_markov": bs.SemiMarkov(cuts=[0.5, 2, 4], separate_baseline=True)} if kind == "cuts" else {}
    return analysed(cohort, TIMES, **options)


def laplace() -> dict[str, Any]:
    return analysed(bs.simulate("paper", 100_000, frailty="normal", seed=1), TIMES, sampler="laplace")


def sensitivity() -> dict[str, Any]:
    """A few named scenarios, given the fit."""
    posterior = bs.fit(study("pair"), seed=1, progress=False)
    return {"fit": timed(lambda: bs.sensitivity(posterior, MONTHS, progress=False, **FEW_SCENARIOS))[1]}


def recommended(name: str) -> dict[str, Any]:
    """The adaptive fit, its effects, the default sensitivity analysis and the report. Each is printed as it ends."""
    cohort, times = (study("pair"), MONTHS) if name == "study" else (getattr(public_cohorts, name)(), DAYS)
    found: dict[str, Any] = {"patients": len(cohort)}

    def stage[T](title: str, action: Callable[[], T]) -> T:
        result, found[title] = timed(action)
        print(json.dumps(found), flush=True)
        return result

    posterior = stage("fit", lambda: bs.fit(cohort, model="adaptive", seed=1, progress=False))
    found["problems"] = posterior.diagnostics.problems
    stage("effects", lambda: posterior.effects(times).summary())
    varied = stage("sensitivity", lambda: bs.sensitivity(posterior, times, progress=False))
    with tempfile.TemporaryDirectory() as folder:
        stage("report", lambda: bs.report(posterior, Path(folder) / "report.html", times, sensitivity=varied))
    return found


def accuracy() -> dict[str, Any]:
    """In posterior SDs: how far summaries move in the same draws under a tight tolerance, and with more candidates."""
    posterior = bs.fit(study("pair"), seed=1, progress=False)
    usual, tight = (posterior.effects(MONTHS, tolerance=tolerance).summary() for tolerance in (None, 2e-5))
    columns = ["estimate", "lower", "upper"]
    moved = (usual[columns] - tight[columns]).abs().div(tight["sd"], axis=0).max()
    return moved.to_dict() | {"candidates": posterior.diagnostics.candidate_error}


def npmle(frailty: str, resamples: str) -> dict[str, Any]:
    """The NPMLE of the complete cases with so many resamples, and its effects."""
    cohort = study("complete")
    bs.npmle(small_study(), frailty=frailty, bootstrap=0).effects()
    options = {"frailty": frailty, "bootstrap": int(resamples), "seed": 1, "workers": 1, "progress": False}
    estimate, fit = timed(lambda: bs.npmle(cohort, **options))
    return {"fit": fit, "effects": timed(lambda: estimate.effects(MONTHS).summary())[1], "patients": len(cohort)}


def cox() -> dict[str, float]:
    """The six Cox models of the complete cases. Our time includes building the episodes; coxph is handed them."""
    from bayes_semicomp.episodes.table import EpisodeTable
    from bayes_semicomp.results.hazard_fit import draws_of

    cohort = study("complete")
    structure = draws_of(bs.npmle(cohort, bootstrap=0)).hazards.structure
    ours = np.median([timed(lambda: bs.npmle(cohort, bootstrap=0))[1] for _ in range(5)])
    table = EpisodeTable.of(structure)
    parts = []
    for arm, event in np.ndindex(2, 3):
        rows, predictor = table.observed(arm, event), structure.hazard_predictors[event]
        names = [f"x{place}" for place in range(len(structure.places_of(predictor)))]
        part = pd.DataFrame(structure.design(rows, predictor), columns=names)
        parts.append(part.assign(model=3 * arm + event, start=rows.start, stop=rows.stop, status=rows.status * 1))
    with tempfile.TemporaryDirectory() as folder:
        pd.concat(parts).query("stop > start").to_csv(path := Path(folder) / "episodes.csv", index=False)
        theirs = subprocess.run(["Rscript", HERE / "coxph.R", path], capture_output=True, text=True, check=True).stdout
    return {"ours": ours, "theirs": float(theirs)}


def command(caches: str) -> dict[str, float]:
    """The elapsed seconds of ``run`` on 600 patients: the median of three with "warm" caches, or one with "empty"."""
    events = "".join(f'{name} = {{ time = "{name}_time", status = "{name}_status" }}\n' for name in EVENTS)
    text = f'[data]\npath = "cohort.csv"\ntreatment = "arm"\ncovariates = ["x1", "x2", "x3"]\n{events}[model]\nseed = 1'
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "model.toml").write_text(text)
        small_study().to_frame().to_csv(Path(folder) / "cohort.csv", index=False)
        empty = {"XDG_CACHE_HOME": folder, "PYTENSOR_FLAGS": f"base_compiledir={folder}/pytensor"}
        words = [sys.executable, "-m", "bayes_semicomp", "run", "model.toml", "--out", "out"]

        def elapsed(environment: dict[str, str]) -> float:
            started = time.perf_counter()
            subprocess.run(words, cwd=folder, env=os.environ | environment, check=True, capture_output=True)
            return time.perf_counter() - started

        return {"fit": elapsed(empty) if caches == "empty" else float(np.median([elapsed({}) for _ in range(4)][1:]))}


if __name__ == "__main__":
    warnings.simplefilter("ignore", bs.SemicompWarning)
    warm_up()
    outcome = globals()[sys.argv[1]](*sys.argv[2:])
    kilobytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1024 if sys.platform == "darwin" else 1)
    print(json.dumps(outcome | {"gigabytes": kilobytes * 1024 / 1e9}))
