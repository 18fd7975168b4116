"""Times every case and rewrites the table in docs/performance.md. Run it on an otherwise idle machine.

The comparison with coxph needs R and its survival package, and the leukemia cases need that file.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from documents import replace_section

import bayes_semicomp as bs

HERE = Path(__file__).resolve().parent
SAVED = Path("out/benchmarks")


def measure(label: str, *words: str, command: tuple = (HERE / "cases.py",), **environment: str) -> dict:
    """A case's result with its whole process's ``wall`` time. It is saved, so that ``--resume`` can skip it."""
    if not (path := SAVED / f"{label}.json").exists():
        print(label, flush=True)
        started = time.perf_counter()
        done = subprocess.run(
            [sys.executable, *command, *words],
            stdout=subprocess.PIPE,
            text=True,
            check=True,
            env=os.environ | environment,
        )
        result = json.loads(done.stdout.splitlines()[-1]) if len(command) == 1 else {}
        path.write_text(json.dumps(result | {"wall": time.perf_counter() - started}))
    return json.loads(path.read_text())


def cost(result: dict) -> str:
    return f"{result['wall']:.0f} s, {result['gigabytes']:.2f} GB" + (", a check failed" if result["problems"] else "")


def small_cohort() -> list[tuple[str, str]]:
    data = str(SAVED / "cohort.csv")
    measure("cohort", "write_cohort", data)
    with tempfile.TemporaryDirectory() as empty:
        caches = {"XDG_CACHE_HOME": empty, "PYTENSOR_FLAGS": f"base_compiledir={empty}/pytensor"}
        cold, warm = (measure(label, "whole", data, **caches) for label in ("cold", "warm"))
    refit, book, priors, point = (measure(name, name) for name in ("refit", "textbook", "ten_priors", "npmle"))
    return [
        ("n = 600, file to all effects, first run ever", cost(cold)),
        ("The same with warm caches", cost(warm)),
        ("A refit on new data in the same process", f"{refit['seconds']:.1f} s"),
        (
            "Effective draws a second of the worst parameter, against the textbook model",
            f"{book['ours']:.0f} against {book['theirs']:.1f}: {book['ours'] / book['theirs']:.0f} times",
        ),
        (
            f"Largest gap between the two models' {book['count']} posterior means",
            f"{book['gap']:.1f} Monte Carlo errors",
        ),
        (
            "Ten priors on alpha, given the fit",
            f"{priors['seconds']:.1f} s with {priors['refits']} refits; one fit takes {priors['one']:.1f} s",
        ),
        ("NPMLE with all curves, no frailty", f"{1000 * point['none']:.0f} ms"),
        ("NPMLE with all curves, normal frailty", f"{point['normal']:.3f} s"),
        ("200 resamples with frailty", f"{point['bootstrap']:.1f} s"),
    ]


def inexact_times() -> list[tuple[str, str]]:
    seconds = measure("coarse", "coarse")
    labels = {"0.25": "times in steps of 0.25", "1": "times in steps of 1", "visits": "relapse at visits 2 apart"}
    return [
        (
            f"A refit on `strong` with {label}",
            f"{seconds[name]:.0f} s: {seconds[name] / seconds['exact']:.1f} times exact",
        )
        for name, label in labels.items()
    ]


def on_patients(name: str, *words: str) -> dict:
    return measure(name, name, *words, command=(HERE / "patients.py",))


def effect_rows(case: str, result: dict) -> list[tuple[str, str]]:
    again = f"{result['two_times']:.1f} s, and then {result['figure']:.1f} s for their figure"
    return [(f"{case}: effects", f"{result['effects']:.1f} s"), ("The same at two times", again)]


def hard_cases() -> list[tuple[str, str]]:
    shared = measure("busy", "busy")
    return [
        *effect_rows("n = 3,000, two continuous covariates, alpha 2", on_patients("continuous")),
        ("n = 600, alpha 2: 14 scenarios of a sensitivity analysis", f"{on_patients('scenarios')['scenarios']:.0f} s"),
        ("n = 600: the `run` command", f"{on_patients('command', str(SAVED / 'cohort.csv'))['run']:.0f} s"),
        ("A refit beside one busy process", f"{shared['beside'] / shared['alone']:.1f} times as long as alone"),
    ]


def messy_cohorts() -> list[tuple[str, str]]:
    results = {n: measure(f"messy-{n}", "messy", str(n)) for n in (600, 6000, 60_000)}
    return [
        (
            f"Growth with rounded times, gaps and centres: n = {n:,}",
            f"{r['fit']:.0f} s for short chains and {r['effects']:.1f} s for their effects, {r['gigabytes']:.2f} GB",
        )
        for n, r in results.items()
    ]


def gaps_and_centres() -> list[tuple[str, str]]:
    result = measure("incomplete", "incomplete")
    (fit, effects), plain = result["full"], result["plain"]
    verdict = "a check failed" if result["problems"] else "checks passed"
    return [
        (
            "A fit of 730 with 15% incomplete rows and 100 centres",
            f"{fit:.0f} s: {fit / plain[0]:.1f} times plain; {verdict}",
        ),
        ("Its effects", f"{effects:.0f} s: {effects / plain[1]:.1f} times plain"),
    ]


def large_cohorts() -> list[tuple[str, str]]:
    nuts = {n: measure(f"nuts-{n}", "scale", str(n)) for n in (600, 6000, 60_000)}
    exact = measure("nuts-10000", "scale", "10000", "nuts", "age")
    laplace = {n: measure(f"laplace-{n}", "scale", str(n), "laplace", "age") for n in (10_000, 100_000)}
    rough = laplace[10_000]
    gap = np.abs(np.subtract(rough["estimate"], exact["estimate"]) / exact["sd"]).max()
    ratio = np.divide(rough["sd"], exact["sd"])
    rows = [(f"Growth of NUTS and effects: n = {n:,}", cost(r)) for n, r in nuts.items()]
    rows.append(("NUTS and effects, n = 10,000", cost(exact)))
    rows += [
        (f"Laplace and effects, n = {n:,}", f"{cost(r)}; Pareto k {r['pareto_k']:.2f}") for n, r in laplace.items()
    ]
    agreement = f"means within {gap:.2f} SD; SDs {ratio.min():.2f} to {ratio.max():.2f} times"
    return [*rows, ("Laplace against NUTS at n = 10,000, over all curves and effects", agreement)]


def against_coxph() -> list[tuple[str, str]]:
    results = {n: measure(f"cox-{n}", "cox", str(n)) for n in (600, 10_000, 100_000)}
    return [
        (
            f"Six Cox fits against R's coxph, n = {n:,}",
            f"{1000 * r['ours']:,.0f} ms against {1000 * r['theirs']:,.0f} ms",
        )
        for n, r in results.items()
    ]


def leukemia(path: str) -> list[tuple[str, str]]:
    solver = measure("identification", "identification", path)
    errors = measure("errors", "hard_errors", path)
    both = measure("flexible", "flexible", path)
    words = ("run", str(HERE.parent / "models/leukemia.toml"), "--data", path, "--out", str(SAVED / "leukemia"))
    run = measure("leukemia", *words, command=("-m", "bayes_semicomp"))
    return [
        ("Leukemia: the `run` command with its report", f"{run['wall']:.0f} s"),
        ("Leukemia: the default fit's checks", solver["diagnostics"]),
        ("Leukemia: all curves, 1,000 draws, 50 times", f"{solver['seconds']:.1f} s"),
        *effect_rows("Leukemia with `SemiMarkov` cuts", on_patients("semi_markov", path)),
        (
            "The solver's largest error in any draw",
            f"{solver['error']:.1e} on leukemia, {errors['semi_markov']:.1e} with the cuts, "
            f"{errors['continuous']:.1e} with alpha 2",
        ),
        (
            "Leukemia: the flexible fit with effects",
            f"{sum(both['flexible']):.0f} s: {sum(both['flexible']) / sum(both['default']):.1f} times the default",
        ),
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--leukemia", help="the path of leukemia.csv")
    parser.add_argument("--resume", action="store_true", help="keep the cases that an earlier run finished")
    arguments = parser.parse_args()
    if not arguments.resume:
        shutil.rmtree(SAVED, ignore_errors=True)
    SAVED.mkdir(parents=True, exist_ok=True)
    rows = small_cohort() + inexact_times() + gaps_and_centres() + hard_cases() + large_cohorts() + messy_cohorts()
    rows += against_coxph() if shutil.which("Rscript") else [("Cox fits", "not run: R is missing")]
    rows += leukemia(arguments.leukemia) if arguments.leukemia else [("Leukemia", "not run: no file was given")]
    table = bs.export(pd.DataFrame(rows, columns=["Case", "Measured"]), format="markdown").replace("\\`", "`")
    replace_section("performance.md", "speed", table)
    print(table)
