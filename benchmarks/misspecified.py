"""A design in which a U-shaped function of one covariate drives the treatment, the censoring and every hazard.

A working model is right if it has that function, ``bend``, and wrong if it has only the line.
"""

import dataclasses
import functools

import numpy as np
import pandas as pd
from scipy import special

import bayes_semicomp as bs
from bayes_semicomp.simulation.cohorts import simulate_table

RIGHT = "x1 + x2 + bend"
WRONG = "x1 + x2"
END = 8.0


@functools.cache
def design() -> "bs.Design":
    rng = np.random.default_rng(0)
    x1 = rng.normal(size=2000)
    covariates = pd.DataFrame({"x1": x1, "x2": rng.integers(2, size=len(x1)), "bend": (x1**2 - 1).clip(max=2)})

    def hazards(rates: tuple[float, float], fading: float, **effects: float) -> tuple:
        return tuple(bs.Hazard(lambda t, rate=rate: rate * np.exp(-fading * t), effects) for rate in rates)

    return bs.Design(
        confounder=hazards((0.2, 0.35), 0.4, x1=0.2, bend=0.4, intermediate=-0.3),
        intermediate=hazards((0.16, 0.1), 0.1, x1=0.2, x2=0.3, bend=0.5, confounder=-0.7),
        terminal=hazards((0.04, 0.03), 0.0, x2=-0.2, bend=0.4, confounder=0.6, intermediate=1.8),
        covariates=covariates,
        treatment=lambda rows: special.expit(-0.1 + 0.3 * rows["x1"] + 0.6 * rows["bend"]),
        end=END,
    )


def cohort(patients: int, seed: int, covariates: tuple[str, ...] = ("x1", "x2", "bend")) -> "bs.Cohort":
    """Patients are lost at a rate that follows the bend and the arm, and that doubles after the intermediate event."""
    table = simulate_table(design(), patients, seed)
    frame = table.frame.copy()
    rate = 0.08 * np.exp(0.5 * frame["bend"] + 0.3 * frame[table.treatment])
    lost = np.random.default_rng([seed, 1]).exponential(1 / rate)
    onset = frame["intermediate_time"].where(frame["intermediate_status"] == 1, np.inf)
    lost = np.minimum(lost, (lost + onset) / 2)
    for time, status in table.events.values():
        frame[status] *= frame[time] <= lost
        frame[time] = np.minimum(frame[time], lost)
    return dataclasses.replace(table, frame=frame, covariates=list(covariates)).cohort()


def _at_sites(sites: pd.DataFrame) -> "bs.Design":
    """The hidden ``site`` raises every hazard, and the hidden ``habit`` the odds of treatment."""
    return bs.Design(
        intermediate=(bs.Hazard(0.16, {"site": 0.4}), bs.Hazard(0.1, {"site": 0.4})),
        terminal=bs.Hazard(0.04, {"site": 0.4, "intermediate": 1.8}),
        covariates=sites,
        treatment=lambda rows: special.expit(rows["habit"]),
        censoring=(3.0, END),
        end=END,
    )


def design_of_every_centre() -> "bs.Design":
    return _at_sites(pd.DataFrame({"site": special.ndtri((np.arange(400) + 0.5) / 400), "habit": 0.0}))


def cohort_in_centres(seed: int) -> "bs.Cohort":
    """1,000 patients in about 40 centres of very unequal size, which are drawn anew for each cohort."""
    rng = np.random.default_rng([seed, 2])
    sites = pd.DataFrame({"site": rng.normal(size=40), "habit": rng.normal(size=40), "centre": range(40)})
    rows = sites.sample(400, replace=True, weights=rng.lognormal(sigma=0.8, size=40), random_state=rng)
    table = simulate_table(_at_sites(rows.reset_index(drop=True)), 1000, seed)
    return dataclasses.replace(table, covariates=[]).cohort(centre="centre")
