"""Cohorts in which something hidden drives the treatment or the censoring, and what the true loading recovers.

Run `python benchmarks/confounded.py`. It rewrites that table in docs/evidence-models.md, and resumes.
"""

import dataclasses
import warnings
from typing import Any

import numpy as np
import pandas as pd
from documents import replace_table
from resuming import resumable
from scipy import special

import bayes_semicomp as bs
from bayes_semicomp.simulation.built_in import as_design

TIME = 8
QUANTITIES = ["F(0)", "TE", "IDE", "IIE"]
LOADINGS = {"treatment": 1.2, "censoring": 1.0}
STRENGTHS = {"confounder": 0.3, "intermediate": 0.6, "terminal": 0.8, "treatment": 1.0}
"""Those of the covariate ``sick``, per standard deviation."""


def selecting(key: str) -> "bs.Design":
    """``strong`` with alpha 0.7, and with a loading on treatment or on censoring."""
    frailty = bs.Frailty(scale=0.7, loadings={key: LOADINGS[key]})
    return dataclasses.replace(as_design("strong"), censoring=(0.0, 14.0), frailty=frailty)


def with_and_without_sick(n: int, seed: int) -> tuple["bs.Cohort", "bs.Cohort"]:
    """A cohort with no frailty and one normal confounder, as adjusted for it and as if it had not been measured."""
    hazards = {
        "confounder": [bs.Hazard(rate, {"sick": STRENGTHS["confounder"]}) for rate in (0.3, 0.15)],
        "intermediate": [bs.Hazard(r, {"sick": STRENGTHS["intermediate"], "confounder": -0.7}) for r in (0.15, 0.08)],
        "terminal": bs.Hazard(0.03, {"sick": STRENGTHS["terminal"], "confounder": 0.5, "intermediate": 1.5}),
    }
    design = bs.Design(
        **hazards,
        covariates=pd.DataFrame({"sick": special.ndtri((np.arange(200) + 0.5) / 200)}),
        treatment=lambda rows: special.expit(STRENGTHS["treatment"] * rows["sick"]),
        end=10,
    )
    measured = bs.simulate(design, n, seed=seed)
    events = {name: (f"{name}_time", f"{name}_status") for name in hazards}
    return measured, bs.Cohort(measured.to_frame(), treatment="arm", **events)


def effects_of(cohort: "bs.Cohort", frailty: "bs.Frailty | str", **options: Any) -> pd.DataFrame:
    posterior = bs.fit(
        cohort,
        priors=bs.Priors.independent(),
        frailty=frailty,
        sampler="laplace",
        chains=2,
        seed=1,
        progress=False,
        **options,
    )
    return posterior.effects([TIME]).summary(QUANTITIES).set_index("quantity")


@resumable
def rows_of(case: str, n: int) -> list[dict[str, str]]:
    rows = []
    if case in LOADINGS:
        cohort = bs.simulate(selecting(case), n, seed=2)
        truth = bs.true_effects(selecting(case), [TIME])[QUANTITIES].iloc[0]
        rows.append({"Analysis": "Truth", **truth.map("{:.3f}".format)})
        fits = {"Loading 0": (cohort, "normal"), "True loading": (cohort, bs.Frailty(loadings={case: LOADINGS[case]}))}
    else:
        measured, hidden = with_and_without_sick(n, seed=2)
        fits = {"Adjusted for it": (measured, "none"), "Left out": (hidden, "normal")}
        fits["Its strengths as loadings"] = (hidden, bs.Frailty(scale=1, loadings=STRENGTHS))
    for name, (cohort, frailty) in fits.items():
        table = effects_of(cohort, frailty, pieces=15)
        rows.append(
            {"Analysis": name} | {row.Index: f"{row.estimate:.3f} ({row.sd:.3f})" for row in table.itertuples()}
        )
    return rows


if __name__ == "__main__":
    warnings.simplefilter("ignore", bs.SemicompWarning)
    cases = {"treatment": "Treatment", "censoring": "Censoring", "covariate": "A covariate"}
    table = pd.DataFrame([{"Hidden": label} | row for case, label in cases.items() for row in rows_of(case, 30_000)])
    replace_table("evidence-models.md", "confounded", table)
