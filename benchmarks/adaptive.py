"""What the adaptive model gains and costs, and the errors and the power of the checks that ask for it. It resumes.

Run `python benchmarks/adaptive.py --leukemia FILE`. It rewrites those tables in docs/evidence-adaptive.md.
"""

import dataclasses
import functools
import time
from typing import Any

import numpy as np
import pandas as pd
from covariate_designs import TESTING
from documents import Tables, replace_tables, span
from many_covariates import COLUMNS, EFFECTS, TOLERANCE, results_of
from resuming import resumable
from scipy import special
from skewed_cohorts import COHORTS
from specified import MODELS

import bayes_semicomp as bs
from bayes_semicomp.bayes.fitting import sample_posterior
from bayes_semicomp.bayes.model.joint import HazardModel
from bayes_semicomp.bayes.sampler.settings import Sampler
from bayes_semicomp.simulation.cohorts import simulate_table
from bayes_semicomp.simulation.repeating import Study
from bayes_semicomp.specifications.analysis import Specification

FIRST_SEED = 26_000
"""The priors were chosen on the seeds from 0 to 23."""
SHORT = Sampler("nuts", chains=1, draws=200, tune=80, target_accept=0.8)
LONGER = Sampler("nuts", chains=1, draws=500, tune=100, target_accept=0.8)
PIECES = 15
TIMES = [2, 5]
ASSIGNMENTS = 50
BENT_COHORTS = 40
BENDS = {"U-shaped": ("linearity", "x1", "x1"), "Interacting": ("additivity", "x1", "x2")}
"""Each design, with the check that ought to fail."""
SIZES = (300, 1000)
TRUE_MODELS = {
    "paper, no frailty": functools.partial(bs.simulate, "paper", 600, frailty="none"),
    "paper, normal frailty": functools.partial(bs.simulate, "paper", 600, frailty="normal"),
    "strong, 2,000 patients": functools.partial(bs.simulate, "strong", 2000, frailty="normal"),
    "hump": functools.partial(bs.simulate, "hump", 600),
    "25 columns, large frailty": TESTING["Large frailty"].cohort,
    "25 columns, small arm": TESTING["Small arm"].cohort,
}
TRUE_COHORTS = 50


def fitted(cohort: "bs.Cohort", model: str, seed: int, sampler: Sampler = SHORT) -> "bs.Posterior":
    joint = HazardModel.of(cohort, "normal", PIECES, None, None, None, model=model).with_priors(None)
    return sample_posterior(cohort, joint, sampler, seed, False)


def estimates(fit: Any, times: Any) -> list[list]:
    return fit.effects(times, tolerance=TOLERANCE).summary(EFFECTS)[COLUMNS].to_numpy().tolist()


def failed_checks(fit: "bs.Posterior") -> list[list[str]]:
    return fit.assumption_checks().query("not passed")[["assumption", "term", "changes_with"]].to_numpy().tolist()


def seeds(count: int) -> range:
    return range(FIRST_SEED, FIRST_SEED + count)


def performance(rows: list[list[list]], truth: pd.DataFrame | None = None) -> dict[str, str]:
    """Each effect's larger bias of the two times, in points and in SDs of the estimate, and the range of coverage."""
    table = pd.DataFrame([row for replicate in rows for row in replicate], columns=COLUMNS).astype({"sd": float})
    table = table.assign(truth=0.0) if truth is None else table.merge(truth)
    cells = Study(table, {}, FIRST_SEED).summary().assign(in_sd=lambda cells: (cells["bias"] / cells["sd"]).abs())
    worst = cells.loc[cells.groupby("quantity", sort=False)["in_sd"].idxmax()]
    biases = {f"Bias of {row.quantity}": f"{100 * row.bias:+.2f} ({row.in_sd:.2f})" for row in worst.itertuples()}
    return biases | {"Coverage": span(cells["coverage"], ".0%")}


@resumable
def placebo_replicate(name: str, model: str, seed: int) -> list[list]:
    cohort = COHORTS[name].cohort(seed)
    fit = bs.npmle(cohort, bootstrap=0) if model == "NPMLE" else fitted(cohort, model, seed)
    return estimates(fit, COHORTS[name].times)


def placebo_table() -> pd.DataFrame:
    rows = []
    for name, skewed in COHORTS.items():
        for model in ("NPMLE", "paper", "adaptive"):
            results = results_of(placebo_replicate, [(name, model, seed) for seed in seeds(ASSIGNMENTS)], name)
            rows.append({"Cohort": f"{name} ({len(skewed.patients()):,})", "Model": model} | performance(results))
    return pd.DataFrame(rows)


@functools.cache
def bent_design(name: str) -> "bs.Design":
    """A hidden function of x1 and x2, with a standard deviation of 1, raises every hazard and the odds of treatment."""
    covariates = pd.DataFrame(np.random.default_rng(0).normal(size=(4000, 3)), columns=["x1", "x2", "x3"])
    bend = (covariates["x1"] ** 2 - 1) / np.sqrt(2) if name == "U-shaped" else covariates["x1"] * covariates["x2"]
    shared = {"x1": 0.2, "x2": 0.3, "x3": -0.2, "bend": 0.35}

    def hazards(rates: tuple[float, float], **states: float) -> tuple:
        return tuple(bs.Hazard(rate, shared | states) for rate in rates)

    return bs.Design(
        confounder=hazards((0.25, 0.2), intermediate=-0.3),
        intermediate=hazards((0.14, 0.07), confounder=-0.4),
        terminal=hazards((0.04, 0.035), confounder=0.5, intermediate=1.8),
        covariates=covariates.assign(bend=bend),
        treatment=lambda rows: special.expit(0.3 * rows["x2"] + 0.9 * rows["bend"]),
        censoring=(3.0, 8.0),
        end=8.0,
        frailty=bs.Frailty("normal", scale=0.5),
    )


@resumable
def bent_truth(name: str) -> dict[str, list]:
    wide = bs.true_effects(bent_design(name), TIMES).reset_index()
    return wide.melt("time", EFFECTS, "quantity", "truth").to_dict("list")


@resumable
def bent_replicate(name: str, model: str, patients: int, seed: int) -> dict[str, list]:
    table = simulate_table(bent_design(name), patients, seed)
    fit = fitted(dataclasses.replace(table, covariates=["x1", "x2", "x3"]).cohort(), model, seed)
    return {"rows": estimates(fit, TIMES) if patients == SIZES[-1] else [], "failed": failed_checks(fit)}


def bent_results(name: str, model: str, patients: int) -> list[dict[str, list]]:
    return results_of(bent_replicate, [(name, model, patients, seed) for seed in seeds(BENT_COHORTS)], name)


def recovery_table() -> pd.DataFrame:
    rows = []
    for name in BENDS:
        for model in ("paper", "adaptive"):
            results = [result["rows"] for result in bent_results(name, model, SIZES[-1])]
            rows.append({"Confounder": name, "Model": model} | performance(results, pd.DataFrame(bent_truth(name))))
    return pd.DataFrame(rows)


def power_table() -> pd.DataFrame:
    rows = []
    for name, right in BENDS.items():
        for patients in SIZES:
            failures = [list(map(tuple, result["failed"])) for result in bent_results(name, "paper", patients)]
            counts = {
                "The right check fails": sum(right in failed for failed in failures),
                "Another fails": sum(bool(set(failed) - {right}) for failed in failures),
            }
            shown = {column: f"{count} of {len(failures)}" for column, count in counts.items()}
            rows.append({"Confounder": name, "Patients": f"{patients:,}"} | shown)
    return pd.DataFrame(rows)


@resumable
def alarms(name: str, seed: int) -> dict[str, Any]:
    fit = fitted(TRUE_MODELS[name](seed=seed), "paper", seed, LONGER)
    return {"checks": len(fit.assumption_checks()), "failed": failed_checks(fit)}


def alarm_table() -> pd.DataFrame:
    rows = []
    for name in TRUE_MODELS:
        results = results_of(alarms, [(name, seed) for seed in seeds(TRUE_COHORTS)], name)
        failures = [{check[0] for check in result["failed"]} for result in results]
        rows.append(
            {
                "Design": name,
                "Checks": round(np.median([result["checks"] for result in results])),
                "Cohorts with a failure": f"{sum(map(bool, failures))} of {len(results)}",
                "Of linearity or additivity": sum(bool(failed & {"linearity", "additivity"}) for failed in failures),
            }
        )
    return pd.DataFrame(rows)


@resumable
def widths(model: str, seed: int) -> list[float]:
    fit = fitted(bs.simulate("paper", 600, frailty="normal", seed=seed), model, seed, LONGER)
    table = fit.effects([2, 4, 6, 8, 10], tolerance=TOLERANCE).summary(EFFECTS)
    return (table["upper"] - table["lower"]).tolist()


def width_table() -> pd.DataFrame:
    adaptive, paper = (
        results_of(widths, [(model, seed) for seed in seeds(20)], model) for model in ("adaptive", "paper")
    )
    ratios = np.divide(adaptive, paper).mean(axis=0).reshape(len(EFFECTS), -1)
    table = pd.DataFrame(ratios, pd.Index(EFFECTS, name="Effect"), [f"Time {time}" for time in (2, 4, 6, 8, 10)])
    return table.map("{:.2f}".format)


@resumable
def full_fit(name: str, model: str, data: str | None) -> dict[str, Any]:
    """With every default, in CPU seconds."""
    if name == "paper":
        cohort = bs.simulate("paper", 600, frailty="normal", seed=FIRST_SEED)
    else:
        cohort = Specification.read(MODELS / f"{name}.toml", data).cohort()
    options = {"flexible": True} if model == "flexible" else {"model": model}
    bs.fit(cohort, **options, chains=1, draws=100, tune=20, progress=False).effects(draws=32, tolerance=TOLERANCE)
    started = time.process_time()
    fit = bs.fit(cohort, **options, seed=FIRST_SEED, progress=False)
    sampled = time.process_time()
    fit.effects()
    seconds = {"fit": sampled - started, "effects": time.process_time() - sampled}
    return seconds | {"elpd": fit.loo().elpd_i.to_numpy().tolist(), "passed": not fit.diagnostics.problems}


def cost_table(leukemia: str | None) -> pd.DataFrame:
    rows = []
    for name, data in ({"paper": None, "ebmt4": None} | ({"leukemia": leukemia} if leukemia else {})).items():
        flexible, adaptive = (full_fit(name, model, data) for model in ("flexible", "adaptive"))
        gain = np.subtract(adaptive["elpd"], flexible["elpd"])
        totals = [result["fit"] + result["effects"] for result in (flexible, adaptive)]
        rows.append(
            {
                "Cohort": name,
                "Gain in elpd (SE)": f"{gain.sum():+.1f} ({gain.std() * np.sqrt(len(gain)):.1f})",
                "Flexible: fit, effects": "{fit:.0f}, {effects:.0f}".format_map(flexible),
                "Adaptive: fit, effects": "{fit:.0f}, {effects:.0f}".format_map(adaptive),
                "Ratio": f"{totals[1] / totals[0]:.2f}",
                "Sampler": "passed" if adaptive["passed"] else "failed",
            }
        )
    return pd.DataFrame(rows)


def tables(leukemia: str | None) -> Tables:
    return {
        "placebo": placebo_table,
        "recovery": recovery_table,
        "power": power_table,
        "false-alarms": alarm_table,
        "widths": width_table,
        "cost": functools.partial(cost_table, leukemia),
    }


if __name__ == "__main__":
    replace_tables("evidence-adaptive.md", __doc__, tables)
