"""What rounded, interval-censored and unknown times do to a fit. Every fit's result is saved, so the run resumes.

Run `python benchmarks/inexact.py [--leukemia FILE]`. It rewrites those tables in docs/evidence-registry.md.
"""

import argparse
import functools
import itertools
import json
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from coarsening import TIMES, at_visits, between_visits, cohort_of, rounded, with_placeholder
from documents import replace_section

import bayes_semicomp as bs
from bayes_semicomp.data.cohort import records_of
from bayes_semicomp.data.events.recording import coarseness
from bayes_semicomp.specifications.analysis import Specification

SAVED = Path("out/inexact")
MODELS = Path(__file__).resolve().parent.parent / "models"
SIZE = 4000
SEED = 2026
STATES = {"L on R": "intermediate:confounder", "L on D": "terminal:confounder", "R on D": "terminal:intermediate"}
TRUTH = {"alpha": 1.0, "L on R": -1.5, "L on D": 1.0, "R on D": 1.8}

type Version = Callable[[], "bs.Cohort"]


def fitted(label: str, version: Version, time: float, arm: int = 0, **sampler: Any) -> dict[str, Any]:
    """One arm's alpha and state effects, and the effects at one time, each as [mean, sd]; and the checks."""
    if not (path := SAVED / f"{label}.json").exists():
        print(label, flush=True)
        posterior = bs.fit(version(), priors=bs.Priors.independent(), seed=1, progress=False, **sampler)
        terms = posterior.coefficients().query(f"arm == {arm}")
        terms.index = terms["event"] + ":" + terms["term"]
        rows = {"alpha": posterior.frailty_scale().loc[arm]} | {name: terms.loc[key] for name, key in STATES.items()}
        rows |= dict(
            posterior.effects([time], draws=500).summary(["TE", "IDE", "IIE"]).set_index("quantity").iterrows()
        )
        result: dict[str, Any] = {name: [row["estimate"], row["sd"]] for name, row in rows.items()}
        checks = {"error": posterior.diagnostics.candidate_error, "problems": posterior.problems}
        path.write_text(json.dumps({"values": result, "candidates": posterior.settings.get("candidates"), **checks}))
    return json.loads(path.read_text())


def row_of(label: str, result: dict[str, Any]) -> dict[str, str]:
    digits = {name: 2 if name in TRUTH else 3 for name in result["values"]}
    cells = {name: f"{m:.{digits[name]}f} ({sd:.{digits[name]}f})" for name, (m, sd) in result["values"].items()}
    error = "" if result["error"] is None else f"{result['error']:.2f} with {result['candidates']}"
    return {"Times": label, **cells, "Candidates' error": error}


def recovery() -> pd.DataFrame:
    """One large cohort, recorded in each way, and fitted with and without integrating."""
    frame = bs.simulate("strong", SIZE, frailty="normal", seed=SEED).to_frame()
    visits = at_visits(frame, "intermediate", 2)
    heaped, median = with_placeholder(frame)
    versions: dict[str, Version] = {"Exact": lambda: cohort_of(frame)}
    for step in (0.25, 1):
        versions[f"Steps of {step}, taken as exact"] = functools.partial(cohort_of, rounded(frame, step), resolution=0)
        versions[f"Steps of {step}"] = functools.partial(cohort_of, rounded(frame, step))
    versions |= {
        "R at visits, taken as exact": lambda: cohort_of(visits),
        "R at visits": lambda: between_visits(visits, "intermediate"),
        "L's median date, taken as exact": lambda: cohort_of(heaped, after_end="drop_event"),
        "L's median date, declared unknown": lambda: cohort_of(heaped, missing="model", missing_codes=[median]),
    }
    effects = bs.true_effects("strong", [5], frailty="normal").iloc[0]
    truth = {name: f"{value:.2f}" for name, value in TRUTH.items()}
    truth |= {name: f"{effects[name]:.3f}" for name in ("TE", "IDE", "IIE")}
    sampler = {"chains": 2, "draws": 400, "tune": 200}
    rows = [row_of(label, fitted(label, version, 5, **sampler)) for label, version in versions.items()]
    return pd.DataFrame([{"Times": "The truth", **truth, "Candidates' error": ""}, *rows])


def leukemia(path: str) -> pd.DataFrame:
    """The real cohort's larger arm, in days and in coarser steps."""
    frame = Specification.read(MODELS / "leukemia.toml", path).cohort().to_frame()
    versions: dict[str, Version] = {"Days": lambda: cohort_of(frame)}
    versions |= {f"Steps of {step} days": functools.partial(cohort_of, rounded(frame, step)) for step in (30, 360)}
    versions["Relapse at visits 90 days apart"] = lambda: between_visits(
        at_visits(frame, "intermediate", 90), "intermediate"
    )
    heaped = with_placeholder(frame)[0]
    undated = frame.assign(confounder_time=frame["confounder_time"].where(heaped[TIMES[0]] == frame[TIMES[0]]))
    versions["A third of GVHD dates unknown"] = lambda: cohort_of(undated, missing="model")
    results = {label: fitted(f"leukemia, {label}", version, 1800, arm=1) for label, version in versions.items()}
    return pd.DataFrame(
        [
            row_of(label, result) | {"Checks": "failed" if result["problems"] else "passed"}
            for label, result in results.items()
        ]
    )


def threshold() -> pd.DataFrame:
    """How far taking rounded times as exact moves an estimate, by how coarse the step is."""
    rows = []
    for design, size in itertools.product(("paper", "strong", "hump"), (600, SIZE)):
        cohort = bs.simulate(design, size, frailty="normal", seed=SEED)
        row = {"Design": design, "n": f"{size:,}"}
        sampler = {"sampler": "laplace"} if size == SIZE else {"chains": 2}
        for wanted in (0.03, 0.1, 0.3, 1, 3):
            step = wanted / coarseness(1, records_of(cohort).event_time)
            frame = rounded(cohort.to_frame(), step)
            row[f"{wanted:g}"] = f"{_shift(f'{design}, {size}, {wanted}', frame, step, **sampler):.1f}"
        rows.append(row)
    return pd.DataFrame(rows)


def in_days(path: str) -> pd.DataFrame:
    """The same for real cohorts that are recorded in days."""
    rows = []
    for name, data in (("bmt", None), ("leukemia", path), ("ebmt4", None)):
        cohort = Specification.read(MODELS / f"{name}.toml", data).cohort()
        shift = _shift(name, cohort.to_frame(), 1, chains=2)
        coarse_by = coarseness(1, records_of(cohort).event_time)
        rows.append(
            {"Cohort": name, "n": f"{len(cohort):,}", "Coarseness": f"{coarse_by:.2f}", "Shift": f"{shift:.1f}"}
        )
    return pd.DataFrame(rows)


def _shift(label: str, frame: pd.DataFrame, step: float, **sampler: Any) -> float:
    """The largest gap in alpha or a coefficient, in posterior sds, between integrating and not."""
    if not (path := SAVED / f"shift, {label}.json").exists():
        cohorts = [cohort_of(frame, resolution=step, rounding="up"), cohort_of(frame, resolution=0)]
        fits = [bs.fit(cohort, priors=bs.Priors.independent(), seed=1, progress=False, **sampler) for cohort in cohorts]
        right, wrong = (pd.concat([fit.frailty_scale(), fit.coefficients()]) for fit in fits)
        path.write_text(json.dumps(np.max(np.abs(wrong["estimate"] - right["estimate"]) / right["sd"])))
    return json.loads(path.read_text())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--leukemia", help="the path of leukemia.csv")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", bs.SemicompWarning)
    SAVED.mkdir(parents=True, exist_ok=True)
    tables = {"threshold": threshold, "inexact": recovery}
    if arguments.leukemia:
        tables["in days"] = functools.partial(in_days, arguments.leukemia)
        tables["inexact leukemia"] = functools.partial(leukemia, arguments.leukemia)
    for name, table in tables.items():
        replace_section("evidence-registry.md", name, bs.export(table(), format="markdown"))
