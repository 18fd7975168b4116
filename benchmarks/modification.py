"""The intervals of differences between groups, and the cost of a forest plot. It resumes.

Run `python benchmarks/modification.py`. It rewrites the tables in docs/modification.md.
"""

import time
from typing import Any

import large_study
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from adaptive import LONGER, fitted
from documents import Tables, replace_tables
from many_covariates import COLUMNS, results_of
from modified import EFFECTS, Modified
from resuming import resumable

import bayes_semicomp as bs

FIRST_SEED = 28_000
COHORTS = 150
PATIENTS = 800
TIME = 5
DESIGNS = {
    "One group only, 2 covariates": Modified((0, -1.0)),
    "Both alike, 2 covariates": Modified((-0.5, -0.5), prognostic=False),
    "One group only, 20 covariates": Modified((0, -1.0), further=18),
    "Both alike, 20 covariates": Modified((-0.5, -0.5), prognostic=False, further=18),
}


@resumable
def replicate(name: str, seed: int) -> dict[str, list]:
    fit = fitted(bs.simulate(DESIGNS[name].design, PATIENTS, seed=seed), "paper", seed, LONGER)
    freed, shrunk = (fit.modification([TIME], by="group", shrink=shrink, tolerance=1e-2) for shrink in (False, True))
    return {
        "freed": freed.differences(EFFECTS)[COLUMNS[2:]].to_numpy().tolist(),
        "shrunk": shrunk.differences(EFFECTS)[COLUMNS[2:]].to_numpy().tolist(),
        "p_value": freed.heterogeneity(EFFECTS)["p_value"].tolist(),
    }


def performance(rows: list, truth: np.ndarray) -> list[str]:
    estimate, _, lower, upper = np.moveaxis(rows, -1, 0)
    coverage = ((lower <= truth) & (truth <= upper)).mean(axis=0)
    measures = zip(100 * (estimate.mean(axis=0) - truth), 100 * estimate.std(axis=0, ddof=1), coverage, strict=True)
    return [f"{bias:+z.1f} ({sd:.1f}); {covered:.1%}" for bias, sd, covered in measures]


def coverage_table() -> pd.DataFrame:
    tables = []
    for name, design in DESIGNS.items():
        first, second = design.truth([TIME])["truth"].to_numpy().reshape(-1, 2).T
        results = results_of(replicate, [(name, seed) for seed in range(FIRST_SEED, FIRST_SEED + COHORTS)], name)
        varies = (np.array([result["p_value"] for result in results]) < 0.05).mean(axis=0)
        columns = {
            "Design": name,
            "Effect": EFFECTS,
            "True difference": [f"{100 * value:+z.1f}" for value in second - first],
            "Default: bias (SD); coverage": performance([result["freed"] for result in results], second - first),
            "Said to vary": [f"{share:.0%}" for share in varies],
            "With shrink=True": performance([result["shrunk"] for result in results], second - first),
        }
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables)


def seconds(action: Any) -> float:
    started = time.process_time()
    action()
    plt.close("all")
    return time.process_time() - started


def cost_table() -> pd.DataFrame:
    """Two arms of the large study, without gaps."""
    frame = large_study.large_study(FIRST_SEED)
    options = {"arms": ["sibling", "haplo"], "missing": "drop", "centre": None, "resolution": 0}
    small, large = (large_study.cohort_of(rows, **options) for rows in (frame.iloc[:1000], frame))
    fits = {
        f"Bayes, {len(small):,} patients": bs.fit(small, seed=1, progress=False),
        f"Bayes, {len(large):,} patients": bs.fit(large, seed=1, progress=False),
        f"NPMLE, {len(small):,} patients": bs.npmle(small, seed=1, progress=False),
        f"Multiply robust, {len(large):,} patients": bs.multiply_robust(large, seed=1),
    }
    rows = []
    for name, fit in fits.items():
        fit.modification([60], by="factor1", draws=32).plot()  # compiles, and loads the fonts
        effects = seconds(lambda fit=fit: fit.effects([60]).summary())
        forest = seconds(lambda fit=fit: fit.modification([60], by=large_study.FACTORS[:10]).plot())
        rows.append(
            {
                "Fit": name,
                "Effects": f"{effects:.1f} s",
                "Forest plot": f"{forest:.1f} s",
                "Ratio": f"{forest / effects:.1f}",
            }
        )
    return pd.DataFrame(rows)


def tables(leukemia: str | None) -> Tables:
    return {"coverage": coverage_table, "cost": cost_table}


if __name__ == "__main__":
    replace_tables("modification.md", __doc__, tables)
