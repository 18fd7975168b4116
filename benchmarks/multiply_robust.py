"""The multiply robust estimator with each working model wrong in turn, on hard designs, and in placebo tests.

Run `python benchmarks/multiply_robust.py --leukemia FILE`. It resumes, and rewrites docs/evidence-robust.md.
"""

import dataclasses
import functools
from typing import Any

import large_study
import misspecified
import numpy as np
import pandas as pd
from adaptive import performance
from covariate_designs import TESTING, Setting
from documents import Tables, replace_tables, span
from many_covariates import COLUMNS, results_of
from misspecified import RIGHT, WRONG
from resuming import resumable
from skewed_cohorts import COHORTS
from specified import from_file

import bayes_semicomp as bs
from bayes_semicomp.arms import FIRST_PAIR
from bayes_semicomp.identification.worlds import contrasts
from bayes_semicomp.one_step.curves import Averaging, estimates_of
from bayes_semicomp.one_step.plan import Models
from bayes_semicomp.one_step.working import WorkingModels
from bayes_semicomp.results.options import EffectOptions

FIRST_SEED = 27_000
"""The defaults were chosen on the seeds from 0 to 99."""
PATIENTS = 1000
TIMES = np.array([2.0, 5.0])
MODELS = ("censoring", "confounder", "intermediate", "terminal", "treatment")
EVENTS = MODELS[1:4]
SCENARIOS = {
    "None": (),
    "Treatment": ("treatment",),
    "Censoring": ("censoring",),
    "Treatment and censoring": ("treatment", "censoring"),
    "Confounder": ("confounder",),
    "Intermediate event": ("intermediate",),
    "Terminal event": ("terminal",),
    "Every hazard": EVENTS,
    "Every hazard and censoring": (*EVENTS, "censoring"),
    "Every hazard and treatment": (*EVENTS, "treatment"),
}
"""The models that are wrong."""
DEFAULTS = "Defaults, without the bend"
COHORTS_WRONG = 400
COHORTS_HARD = 100
ASSIGNMENTS = 50
MAIN = ["TE", "IDE", "IIE"]
EFFECTS = [*MAIN, "CDE", "CIE", "SDE", "SIE"]


def with_wrong(right: WorkingModels, wrong: WorkingModels, names: tuple[str, ...]) -> WorkingModels:
    """Each working model is fitted by itself, so two fits give every scenario."""
    jumps = [(wrong if name in names else right).hazards for name in MODELS[:4]]
    arrays = {key: np.array([getattr(one, key)[jump] for jump, one in enumerate(jumps)]) for key in ("rate", "risk")}
    treatment = (wrong if "treatment" in names else right).treatment
    return dataclasses.replace(right, hazards=dataclasses.replace(right.hazards, **arrays), treatment=treatment)


def estimates(models: WorkingModels) -> list:
    """(effect, plug-in or one step or standard error, time)."""
    (found,) = estimates_of(models, FIRST_PAIR, [Averaging.of(np.ones(len(models.records)))], EffectOptions(), TIMES)
    pairs = [contrasts(found.names, "0,1")[effect] for effect in EFFECTS]
    signs = np.array([[(name == added) - (name == subtracted) for name in found.names] for added, subtracted in pairs])
    error = np.linalg.norm(signs @ found.influence, axis=0)
    return np.stack([signs @ found.without_step, signs @ found.point, error], axis=1).tolist()


@resumable
def wrong_in_turn(seed: int) -> dict[str, list]:
    cohort = misspecified.cohort(PATIENTS, seed)
    right, wrong = (Models(cohort, terms, terms, terms, 5, True).fitted(seed) for terms in (RIGHT, WRONG))
    found = {scenario: estimates(with_wrong(right, wrong, names)) for scenario, names in SCENARIOS.items()}
    unaware = misspecified.cohort(PATIENTS, seed, ("x1", "x2"))
    return found | {DEFAULTS: estimates(Models(unaware, None, None, None, 5, True).fitted(seed))}


def seeds(count: int) -> range:
    return range(FIRST_SEED, FIRST_SEED + count)


def wrong_table(effects: list[str]) -> pd.DataFrame:
    """At the time with the larger bias, and over both times for the coverage."""
    results = results_of(wrong_in_turn, [(seed,) for seed in seeds(COHORTS_WRONG)], "Wrong in turn")
    truth = bs.true_effects(misspecified.design(), TIMES)[EFFECTS].to_numpy().T
    rows = []
    for scenario in results[0]:
        plug_in, one_step, error = np.moveaxis([result[scenario] for result in results], 2, 0)
        in_sd = [((values.mean(axis=0) - truth) / values.std(axis=0, ddof=1)) for values in (plug_in, one_step)]
        coverage = (np.abs(one_step - truth) < 1.96 * error).mean(axis=0)
        row = {"Wrong models": scenario}
        for effect in effects:
            place = EFFECTS.index(effect)
            before, after = (max(values[place], key=abs) for values in in_sd)
            row[effect] = f"{before:+.2f}, {after:+.2f}; " + ", ".join(
                f"{100 * share:.1f}" for share in coverage[place]
            )
        rows.append(row)
    return pd.DataFrame(rows)


def _without_frailty(name: str, **changes: Any) -> Setting:
    return dataclasses.replace(TESTING[name], alphas=(0, 0), **changes)


SETTINGS = {
    "200 patients, 3 columns": _without_frailty("Three columns"),
    "600 patients, 25 columns": TESTING["No frailty"],
    "The same with an arm of 100": _without_frailty("Small arm"),
    "1,000 patients, 3 confounding events": _without_frailty("Unlike arms", confounders=3),
    "600 patients, 25 columns, alpha 1": TESTING["Large frailty"],
}
IN_CENTRES = "1,000 patients in 40 unlike centres"
BAND_TIMES = np.linspace(1, 5, 9)


@resumable
def with_defaults(name: str, seed: int) -> dict[str, Any]:
    cohort = misspecified.cohort_in_centres(seed) if name == IN_CENTRES else SETTINGS[name].cohort(seed)
    fit = bs.multiply_robust(cohort, seed=seed)
    effects = fit.effects(BAND_TIMES)
    band = effects.summary(MAIN, simultaneous=True)[["lower", "upper"]]
    rows = effects.summary(MAIN)[COLUMNS].to_numpy().tolist()
    return {"rows": rows, "band": band.to_numpy().tolist(), "flagged": bool(fit.problems)}


def design_table() -> pd.DataFrame:
    rows = []
    for name in (*SETTINGS, IN_CENTRES):
        design = misspecified.design_of_every_centre() if name == IN_CENTRES else SETTINGS[name].design
        wide = bs.true_effects(design, BAND_TIMES)[MAIN]
        truth = wide.reset_index().melt("time", MAIN, "quantity", "truth")
        results = results_of(with_defaults, [(name, seed) for seed in seeds(COHORTS_HARD)], name)
        lower, upper = np.moveaxis([result["band"] for result in results], -1, 0)
        missed = (lower > truth["truth"].to_numpy()) | (upper < truth["truth"].to_numpy())
        held = 1 - missed.reshape(len(results), len(MAIN), -1).any(axis=-1).mean(axis=0)
        measured = performance([result["rows"] for result in results], truth[truth["time"].isin(TIMES)])
        flagged = f"{np.mean([result['flagged'] for result in results]):.0%}"
        rows.append({"Design": name, **measured, "Bands": span(pd.Series(held), ".0%"), "With a problem": flagged})
    return pd.DataFrame(rows)


@resumable
def made_up(name: str, seed: int) -> list[list]:
    effects = bs.multiply_robust(COHORTS[name].cohort(seed), seed=seed).effects(COHORTS[name].times, draws=10)
    return effects.summary(MAIN)[COLUMNS].to_numpy().tolist()


def skewed_table() -> pd.DataFrame:
    rows = []
    for name in COHORTS:
        results = results_of(made_up, [(name, seed) for seed in seeds(ASSIGNMENTS)], name)
        rows.append({"Cohort": name} | performance(results))
    return pd.DataFrame(rows)


def placebo_table(leukemia: str | None) -> pd.DataFrame:
    """By ``bs.placebo``, whose assignments follow each cohort's real treatment."""
    rotterdam = COHORTS["rotterdam"]
    columns = rotterdam.columns | {"covariates": [n for n in rotterdam.columns["covariates"] if n != "hormon"]}
    cases = {
        "ebmt4": (from_file("ebmt4"), [730, 1825]),
        "bmt": (from_file("bmt"), [365, 730]),
        "rotterdam, hormonal treatment": (bs.Cohort(rotterdam.patients(), treatment="hormon", **columns), [730, 1825]),
        **({"leukemia": (from_file("leukemia", leukemia), [730, 1825])} if leukemia else {}),
        "Invented, four arms": (large_study.cohort_of(large_study.large_study(FIRST_SEED), missing="drop"), [24, 60]),
    }
    rows = []
    for name, (cohort, times) in cases.items():
        options = {"replicates": ASSIGNMENTS if len(cohort.arms) == 2 else 20, "seed": FIRST_SEED}
        folder = f"out/multiply_robust/placebo-{name.partition(',')[0]}"
        test = bs.placebo(cohort, times, method="multiply_robust", directory=folder, **options)
        table = test.summary()
        row = {"Cohort": f"{name} ({len(cohort):,})", "Largest bias": f"{table['standardised_bias'].abs().max():.2f}"}
        rows.append(row | {"Coverage": span(table["coverage"], ".0%"), "Passed": "no" if test.problems else "yes"})
    return pd.DataFrame(rows)


def tables(leukemia: str | None) -> Tables:
    return {
        "wrong": functools.partial(wrong_table, MAIN),
        "wrong-others": functools.partial(wrong_table, EFFECTS[3:]),
        "designs": design_table,
        "skewed": skewed_table,
        "placebo": functools.partial(placebo_table, leukemia),
    }


if __name__ == "__main__":
    replace_tables("evidence-robust.md", __doc__, tables)
