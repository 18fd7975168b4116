"""What the default sensitivity analysis gives up: its pool and its short chains, against refits in full. It resumes.

Run `python benchmarks/pooling.py`. It rewrites the tables in docs/sensitivity.md.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import public_cohorts
from documents import Tables, replace_tables
from resuming import resumable

import bayes_semicomp as bs

EFFECTS = ["TE", "IDE", "IIE"]
COLUMNS = ["estimate", "lower", "upper"]
PRIORS = (bs.HalfNormal(0.3), bs.LogNormal(median=1.0, sigma=0.3), bs.Gamma(4, 8), bs.SpikeAndSlab())
VALUES = (0, 0.3, 0.8, 1.4, 2)
REFIT_DRAWS = 4000


class Case(NamedTuple):
    cohort: Callable[[], "bs.Cohort"]
    times: list[float]
    model: dict[str, Any]


CASES = {
    "colon, adaptive": Case(public_cohorts.colon, [1095, 1826], {"model": "adaptive"}),
    "colon, three arms": Case(functools.partial(public_cohorts.colon, "Obs", "Lev"), [1826], {"pieces": 10}),
    "Simulated, 8,000 patients": Case(
        functools.partial(bs.simulate, "strong", 8000, frailty=bs.Frailty(scale=0.6), seed=11), [4, 10], {"pieces": 6}
    ),
}


@functools.cache
def fitted(name: str) -> "bs.Posterior":
    return bs.fit(CASES[name].cohort(), seed=1, progress=False, **CASES[name].model)


@resumable
def refit(name: str, scale: Any) -> dict[str, list]:
    case = CASES[name]
    options = {"draws": REFIT_DRAWS // 4, "seed": 2, "progress": False} | case.model
    posterior = bs.fit(case.cohort(), frailty=bs.Frailty(scale=scale), **options)
    return posterior.contrasts(case.times, draws=REFIT_DRAWS).summary(EFFECTS).to_dict("list")


def in_sds(found: pd.DataFrame, exact: pd.DataFrame) -> pd.DataFrame:
    return (found[COLUMNS] - exact[COLUMNS]).div(exact["sd"], axis=0).abs()


def against_refits() -> pd.DataFrame:
    rows = []
    for name, case in CASES.items():
        varied = bs.sensitivity(fitted(name), case.times, tipping=[0, 2], refine=0, loo=False, progress=False)
        for kind, scales in (("Priors", PRIORS), ("Fixed values", VALUES)):
            gaps = pd.concat(
                in_sds(varied.under(scale).summary(EFFECTS), pd.DataFrame(refit(name, scale))) for scale in scales
            )
            limits = gaps[["lower", "upper"]].to_numpy()
            rows.append(
                {
                    "Cohort": name,
                    "SD of alpha": f"{fitted(name).frailty_scale()['sd'].mean():.2f}",
                    "Under": kind,
                    "Estimates": f"{gaps['estimate'].mean():.2f} ({gaps['estimate'].max():.2f})",
                    "Limits": f"{limits.mean():.2f} ({limits.max():.2f})",
                }
            )
    return pd.DataFrame(rows)


def short_against_full() -> pd.DataFrame:
    """The default scenarios that are refitted, and the flexible model, which beside an adaptive fit is left out."""
    name = "colon, adaptive"
    posterior, times = fitted(name), CASES[name].times
    others = [bs.Scenario(model="paper"), bs.Scenario(label="independent priors", priors=bs.Priors.independent())]
    named: dict[str, Any] = {"families": ["gamma", "two_point"], "scenarios": others, "flexible": [True]}
    default = bs.sensitivity(posterior, times, progress=False)
    full = bs.sensitivity(
        posterior,
        times,
        **named,
        loading_grid={"treatment": [-1, 1]},
        refine=0,
        directory="out/pooling/full",
        progress=False,
    ).summary(EFFECTS)
    keys = ["scenario", "quantity", "time"]
    short = default.summary(EFFECTS).query("method == 'refit'").set_index(keys)
    short, exact = short.align(full.set_index(keys), join="inner", axis=0)
    gaps = in_sds(short, exact)
    differs = (np.sign(short[["lower", "upper"]]) != np.sign(exact[["lower", "upper"]])).any(axis=1)
    envelope = default.envelope(EFFECTS, group=["reference", "scale_priors", "tipping", "families", "scenarios"])
    flexible = full.query("scenario == 'flexible'").merge(envelope, on=keys[1:], suffixes=("", "_of_others"))
    inside = (flexible["lower"] >= flexible["lower_of_others"]) & (flexible["upper"] <= flexible["upper_of_others"])
    limits = gaps[["lower", "upper"]].to_numpy()
    row = {
        "Estimates": f"{gaps['estimate'].mean():.2f} ({gaps['estimate'].max():.2f})",
        "Limits": f"{limits.mean():.2f} ({limits.max():.2f})",
        "Intervals with another verdict": f"{differs.sum()} of {len(differs)}",
        "The flexible model's, within the others' envelope": f"{inside.sum()} of {len(inside)}",
    }
    return pd.DataFrame([row])


def tables(_: str | None) -> Tables:
    return {"pool": against_refits, "short": short_against_full}


if __name__ == "__main__":
    replace_tables("sensitivity.md", __doc__, tables)
