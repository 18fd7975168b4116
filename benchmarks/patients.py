"""Timed cases that are hard on the solver, as real patients are: python patients.py NAME [ARGUMENT].

They use only what the first release offered, so ``against.py`` can run this one file in any checkout.
"""

import json
import subprocess
import sys
import tempfile
import time
import tomllib
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayes_semicomp as bs

MODELS = Path(__file__).resolve().parent.parent / "models"
EVENTS = ("confounder", "intermediate", "terminal")
LARGE = bs.Frailty("normal", scale=2.0)


def seconds(action: Callable[[], Any]) -> float:
    started = time.perf_counter()
    action()
    return time.perf_counter() - started


def warmed_up(cohort: "bs.Cohort", **options: Any) -> "bs.Posterior":
    """A default fit, in a process that has loaded all the compiled code."""
    bs.fit(bs.simulate("paper", 200, seed=1), chains=1, draws=100, tune=50, seed=1, progress=False).effects()
    return bs.fit(cohort, seed=1, progress=False, **options)


def effect_times(make: Callable[[], "bs.Posterior"], times: np.ndarray) -> dict[str, float]:
    """The effects at all the times, then again with a figure, and in a fresh fit at two of the times."""
    posterior = make()
    result = {"effects": seconds(lambda: posterior.effects(times).summary())}
    with tempfile.TemporaryDirectory() as folder:
        posterior.save(Path(folder) / "fit.nc")
        fresh = bs.load(Path(folder) / "fit.nc")
    result["two_times"] = seconds(lambda: fresh.effects(times[[9, -1]]).summary())
    return result | {"figure": seconds(lambda: fresh.effects(times[[9, -1]]).plot())}


def continuous_cohort(n: int) -> "bs.Cohort":
    """Two continuous covariates, and a frailty scale of 2."""
    covariates = pd.DataFrame(np.random.default_rng(1).normal(size=(100_000, 2)), columns=["age", "score"])

    def hazard(rates: tuple[float, float], age: float, score: float, **states: float) -> tuple:
        return tuple(bs.Hazard(rate, {"age": age, "score": score, **states}) for rate in rates)

    design = bs.Design(
        confounder=hazard((0.3, 0.1), 0.3, -0.2, intermediate=-0.5),
        intermediate=hazard((0.15, 0.08), -0.2, 0.5, confounder=-1.0),
        terminal=hazard((0.02, 0.02), 0.5, 0.3, confounder=0.8, intermediate=1.5),
        covariates=covariates,
        censoring=(6, 15),
        end=15,
        frailty=LARGE,
    )
    return bs.simulate(design, n, seed=1)


def continuous() -> dict[str, float]:
    return effect_times(lambda: warmed_up(continuous_cohort(3000)), np.linspace(0.2, 10, 50))


def leukemia_cohort(path: str) -> "bs.Cohort":
    given = tomllib.loads((MODELS / "leukemia.toml").read_text(encoding="utf-8"))["data"]
    events = {name: (given[name]["time"], given[name]["status"]) for name in EVENTS}
    return bs.Cohort(pd.read_csv(path), treatment=given["treatment"], covariates=given["covariates"], **events)


def semi_markov_fit(path: str) -> "bs.Posterior":
    return warmed_up(leukemia_cohort(path), semi_markov=bs.SemiMarkov(cuts=[30, 180, 540], separate_baseline=True))


def semi_markov(path: str) -> dict[str, float]:
    return effect_times(lambda: semi_markov_fit(path), np.linspace(36.5, 1825, 50))


def scenarios() -> dict[str, float]:
    """Six priors on alpha, three other families and five fixed alphas, for 600 subjects whose alpha is 2."""
    posterior = warmed_up(bs.simulate("strong", 600, frailty=LARGE, seed=1))
    priors = [bs.HalfNormal(0.25), bs.HalfNormal(0.5), bs.Exponential(mean=0.5), bs.Gamma(2, 2), bs.HalfNormal(2)]
    groups = {
        "scale_priors": [*priors, bs.LogNormal(median=1.5, sigma=0.2)],
        "families": ["none", "gamma", "two_point"],
        "tipping": [0, 0.5, 1, 1.5, 2],
    }
    if hasattr(bs.Sensitivity, "covariate_benchmarks"):  # since then, a path is refined unless told otherwise
        groups["refine"] = 0
    return {"scenarios": seconds(lambda: bs.sensitivity(posterior, progress=False, **groups))}


def command(path: str) -> dict[str, float]:
    """The ``run`` command on a table from ``Cohort.to_frame``, as a whole process."""
    events = "".join(f'{name} = {{ time = "{name}_time", status = "{name}_status" }}\n' for name in EVENTS)
    text = f'[data]\npath = "cohort.csv"\ntreatment = "arm"\ncovariates = ["x1", "x2", "x3"]\n{events}[model]\nseed = 1'
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "model.toml").write_text(text)
        words = [sys.executable, "-m", "bayes_semicomp", "run", "model.toml", "--data", Path(path).resolve()]
        return {"run": seconds(lambda: subprocess.run([*words, "--out", "out"], cwd=folder, check=True))}


if __name__ == "__main__":
    warnings.simplefilter("ignore", bs.SemicompWarning)
    print(json.dumps(globals()[sys.argv[1]](*sys.argv[2:])))
