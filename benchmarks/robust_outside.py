"""The multiply robust estimator beside other programs' answers, and its time and memory.

Run `python benchmarks/robust_outside.py --leukemia FILE`. It rewrites those tables in docs/evidence-robust.md.
"""

import dataclasses
import resource
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import large_study
import numpy as np
import pandas as pd
from covariate_designs import Setting
from documents import Tables, replace_tables
from specified import from_file

import bayes_semicomp as bs
from bayes_semicomp.simulation.cohorts import simulate_table
from bayes_semicomp.specifications.analysis import example_data

LEUKEMIA_TIMES = [365, 730, 1800]
ON_LEUKEMIA = {
    ("riskRegression::ate", "TE"): ([0.03328, -0.01117, -0.02804], [0.02978, 0.0355, 0.0369]),
    ("tteICE", "TE"): ([0.034, -0.011, -0.027], [0.030, 0.036, 0.037]),
    ("tteICE", "IDE"): ([0.040, 0.020, 0.026], [0.026, 0.028, 0.027]),
}
"""Estimates and standard errors: by tests/reference/ate.R, and by Yuhao Deng's R package tteICE 1.1.4."""
WIDE = Setting(patients=0, columns=30, prognostic=10, alphas=(0, 0), confounding=0.5, confounders=1, seed=27)


def beside(name: str, program: str, ours: pd.DataFrame, estimate: np.ndarray, error: np.ndarray) -> pd.DataFrame:
    def shown(values: np.ndarray, errors: np.ndarray) -> list[str]:
        return [f"{value:+.3f} ({se:.3f})" for value, se in zip(values, errors, strict=True)]

    columns = {"Cohort": name, "Program": program, "Effect": ours["quantity"], "Day": ours["time"]}
    gap = np.abs(ours["estimate"] - estimate) / error
    answers = {"Theirs (SE)": shown(estimate, error), "Ours (SE)": shown(ours["estimate"], ours["sd"])}
    return pd.DataFrame(columns | answers | {"Gap in SEs": gap.map("{:.2f}".format)})


def outside_table(leukemia: str | None) -> pd.DataFrame:
    tables = []
    if leukemia:
        events = {"intermediate": ("relapse_day", "relapse"), "terminal": ("last_day", "death")}
        covariates = ["age", "sex", "mrd", "stage", "lineage"]
        cohort = bs.Cohort(pd.read_csv(leukemia), treatment="haplo", **events, covariates=covariates)
        effects = bs.multiply_robust(cohort, seed=1).effects(LEUKEMIA_TIMES)
        for (program, effect), theirs in ON_LEUKEMIA.items():
            tables.append(beside("leukemia", program, effects.summary(effect), *np.array(theirs)))

    theirs = pd.read_csv(Path(__file__).parent.parent / "tests/reference/ate.csv").query("quantity == 'TE'")
    frame = example_data("mstate/ebmt4").assign(never=0)
    columns = {"treatment": "proph", "terminal": ("srv", "srv.s"), "covariates": ["agecl", "match", "year"]}
    for name, events in {
        "ebmt4": {"confounder": ("ae", "ae.s"), "intermediate": ("rel", "rel.s")},
        "ebmt4, deaths only": {"intermediate": ("srv", "never")},
    }.items():
        ours = bs.multiply_robust(bs.Cohort(frame, **columns, **events), seed=1).effects(theirs["time"]).summary("TE")
        tables.append(beside(name, "riskRegression::ate", ours, *theirs[["estimate", "se"]].to_numpy().T))
    return pd.concat(tables)


def cohort_for(case: str, leukemia: str | None) -> "bs.Cohort":
    if case == "leukemia":
        return from_file("leukemia", leukemia)
    if case == "four arms":
        return large_study.cohort_of(large_study.large_study(1), missing="drop")
    patients, _, kind = case.partition(" patients, ")
    table = simulate_table(WIDE.design, int(patients.replace(",", "")), 1)
    if "continuous" in kind:
        noise = np.random.default_rng(1).normal(0, 0.2, (len(table.frame), WIDE.columns))
        table = dataclasses.replace(table, frame=table.frame.assign(**table.frame[table.covariates] + noise))
    return table.cohort()


def cost(case: str, leukemia: str | None) -> dict[str, str]:
    """Of the first fit in a process, with every curve at 51 times and their simultaneous bands."""
    warnings.simplefilter("ignore")
    cohort = cohort_for(case, leukemia)
    started = time.process_time()
    fit = bs.multiply_robust(cohort, seed=1)
    fitted = time.process_time()
    fit.contrasts().summary(simultaneous=True)
    seconds = {"Fit": f"{fitted - started:.1f} s", "Effects": f"{time.process_time() - fitted:.1f} s"}
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
    return {"Cohort": case} | seconds | {"Memory": f"{gigabytes:.2f} GB"}


def speed_table(leukemia: str | None) -> pd.DataFrame:
    cases = [f"{patients:,} patients, 30 columns" for patients in (5_000, 20_000, 80_000)]
    cases = [*(["leukemia"] if leukemia else []), *cases, "20,000 patients, 30 continuous columns", "four arms"]
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        return pd.DataFrame(pool.map(cost, cases, [leukemia] * len(cases)))


def tables(leukemia: str | None) -> Tables:
    return {"outside": lambda: outside_table(leukemia), "speed": lambda: speed_table(leukemia)}


if __name__ == "__main__":
    replace_tables("evidence-robust.md", __doc__, tables)
