"""What the learnt priors cost a default fit of 600: python prior_cost.py. Run it on an otherwise idle machine."""

import functools
import time
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd
from covariate_designs import TESTING
from documents import replace_table

import bayes_semicomp as bs

PRIORS = {"Default": bs.Priors(), "Independent": bs.Priors.independent()}
COHORTS: dict[str, Callable[..., "bs.Cohort"]] = {
    "The paper's, 3 columns": functools.partial(bs.simulate, "paper", 600, frailty="normal"),
    "Large frailty, 25 columns": TESTING["Large frailty"].cohort,
}
SEEDS = range(1, 6)


def timed_fit(cohort: "bs.Cohort", priors: "bs.Priors") -> tuple[float, bool]:
    """The seconds, and whether the sampler passed its checks."""
    started = time.perf_counter()
    posterior = bs.fit(cohort, priors=priors, seed=1, progress=False)
    return time.perf_counter() - started, not posterior.diagnostics.problems


def row(name: str) -> dict[str, str]:
    """The priors take turns on each cohort."""
    results = np.array([[timed_fit(COHORTS[name](seed=seed), priors) for priors in PRIORS.values()] for seed in SEEDS])
    seconds, passed = np.moveaxis(results, -1, 0)
    cells = {
        label: f"{np.median(times):.1f} s; {checks.sum():.0f} of {len(SEEDS)} passed"
        for label, times, checks in zip(PRIORS, seconds.T, passed.T, strict=True)
    }
    return {"Cohorts": name, **cells, "Ratio": f"{np.median(seconds[:, 0] / seconds[:, 1]):.2f}"}


if __name__ == "__main__":
    warnings.simplefilter("ignore", bs.SemicompWarning)
    bs.fit(bs.simulate("paper", 600, seed=0), draws=100, seed=1, progress=False)
    replace_table("performance.md", "priors", pd.DataFrame(map(row, COHORTS)))
