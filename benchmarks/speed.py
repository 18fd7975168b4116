"""Times every case and rewrites the tables in docs/performance.md. It takes about an hour on two idle cores.

With --against, some cases also run in another checkout, in turns with this one. The Cox models need R's survival.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
from documents import replace_section, replace_table

from bayes_semicomp.files import write_text

HERE = Path(__file__).resolve().parent
SAVED = Path("out/speed")
ANALYSES = {
    "small plain": "The paper's design, with 3 covariates",
    "small rounded": "The same with times in whole units, each about a tenth of follow-up",
    "small cuts": "The same with three SemiMarkov cuts",
    "laplace": "The paper's design, by the Laplace approximation",
    "large complete": "Two arms of the study: complete cases, no centres",
    "large pair": "Two arms of the study, with gaps and centres",
    "large tenfold": "The same with ten times the patients",
    "large four": "All four arms, with all six contrasts",
}
COMPARED = ("command warm", "large complete", "large pair", "sensitivity")
RECOMMENDED = {"colon": "colon", "nafld": "nafld", "study": "Two arms of the study, with gaps and centres"}
STAGES = ("fit", "effects", "sensitivity", "report")
_PATIENCE = 3600
"""The seconds after which a case is stopped."""
_FRAILTY_RESAMPLES = 10


def measure(case: str, checkout: Path = HERE.parent) -> dict:
    """A case's result. It is saved, so that ``--resume`` can skip it."""
    if not (path := SAVED / f"{checkout.name} {case}.json").exists():
        print(f"{case}, in {checkout.name}", flush=True)
        words = [sys.executable, str(HERE / "speed_cases.py"), *case.split()]
        environment = os.environ | {"PYTHONPATH": str(checkout)}
        try:
            printed = subprocess.run(
                words, stdout=subprocess.PIPE, check=True, env=environment, timeout=_PATIENCE
            ).stdout
        except subprocess.TimeoutExpired as stopped:  # a case of several stages prints each as it ends
            printed = stopped.stdout or b"{}"
        write_text(path, printed.decode().splitlines()[-1])
    return json.loads(path.read_text())


def seconds(value: float) -> str:
    return f"{value:,.{0 if value >= 10 else 1 if value >= 1 else 2}f} s"


def compare(other: Path) -> None:
    for case in COMPARED:
        there, here = (found["fit"] + found.get("effects", 0) for found in (measure(case, other), measure(case)))
        print(f"{case}: {seconds(there)} there, {seconds(here)} here, {there / here:.2f} times", flush=True)
    for name in RECOMMENDED:
        both = [measure(f"recommended {name}", checkout) for checkout in (other, HERE.parent)]
        for stage in STAGES:
            there, here = (seconds(found[stage]) if stage in found else "no end" for found in both)
            print(f"{name}, {stage}: {there} there, {here} here", flush=True)


def recommended() -> pd.DataFrame:
    rows = []
    for name, title in RECOMMENDED.items():
        found = measure(f"recommended {name}")
        row = {
            "Cohort": title + (" (a check failed)" if found["problems"] else ""),
            "Patients": f"{found['patients']:,}",
        }
        rows.append(row | {stage.capitalize(): seconds(found[stage]) for stage in STAGES})
    return pd.DataFrame(rows)


def analyses() -> pd.DataFrame:
    rows = []
    for case, title in ANALYSES.items():
        found = measure(case)
        rows.append(
            {
                "Cohort": title + (" (a check failed)" if found["problems"] else ""),
                "Patients": f"{found['patients']:,}",
                "Fit": seconds(found["fit"]),
                "Effects": seconds(found["effects"]),
                "Memory": f"{found['gigabytes']:.1f} GB",
            }
        )
    return pd.DataFrame(rows)


def estimators() -> pd.DataFrame:
    bayes, plain = measure("large complete"), measure("npmle none 200")
    some = measure(f"npmle normal {_FRAILTY_RESAMPLES}")
    frail = {part: some[part] * 201 / (_FRAILTY_RESAMPLES + 1) for part in ("fit", "effects")}
    found = {
        "Bayesian, with a frailty": bayes,
        "NPMLE with 200 resamples, no frailty": plain,
        f"The same with a frailty, extrapolated from {_FRAILTY_RESAMPLES} resamples": frail,
    }
    rows = [(title, seconds(one["fit"]), seconds(one["effects"])) for title, one in found.items()]
    cox = measure("cox")
    rows.append(("The six Cox models once, by the NPMLE", seconds(cox["ours"]), ""))
    rows.append(("The same by R's coxph, which is handed the episodes", seconds(cox["theirs"]), ""))
    return pd.DataFrame(rows, columns=["Estimator", "Fit", "Effects"])


def whole_analyses() -> str:
    warm, first = (measure(case) for case in ("command warm", "command empty"))
    return (
        f"The `run` command takes {seconds(warm['fit'])} of elapsed time for 600 patients, report included. The "
        f"first run ever takes {seconds(first['fit'])}, since it compiles.\n"
    )


def accuracy() -> str:
    moved = measure("accuracy")
    return (
        f"On the study's two arms, `tolerance=2e-5` moves no estimate by more than {moved['estimate']:.3f} posterior "
        f"SDs, and no limit by more than {max(moved['lower'], moved['upper']):.3f}. Four times the candidate "
        f"histories would move no parameter by more than {moved['candidates']:.3f}.\n"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", type=Path, help="another checkout, of release 0.3.0 or later")
    parser.add_argument("--resume", action="store_true", help="keep the cases that an earlier run finished")
    arguments = parser.parse_args()
    if not arguments.resume:
        shutil.rmtree(SAVED, ignore_errors=True)
    if arguments.against:
        compare(arguments.against.resolve())
    replace_table("performance.md", "analyses", analyses())
    replace_table("performance.md", "recommended", recommended())
    replace_table("performance.md", "estimators", estimators())
    replace_section("performance.md", "whole", whole_analyses())
    replace_section("performance.md", "accuracy", accuracy())
