"""Patients whose sickness, a U-shaped or an interacting function of their covariates, also decides their treatment.

Their hazards are constant, and treatment halves that of relapse. So the risks have a closed form.
"""

import numpy as np
import pandas as pd
from helpers import cohort_of
from scipy import special

RELAPSE, DEATH, AFTER = 0.2, 0.06, 0.5
"""Hazards at no sickness."""


def sickness(rows, shape):
    return {"U": 0.35 * (rows["x"] ** 2 - 1), "product": 0.5 * rows["x"] * rows["y"], "line": 0.5 * rows["x"]}[shape]


def patients(n, shape, seed):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.normal(size=(n, 2)).clip(-3, 3), columns=["x", "y"])
    arm = rng.random(n) < special.expit(2 * sickness(frame, shape))
    rate = np.exp(sickness(frame, shape).to_numpy())
    relapse, death, after = rng.exponential(size=(3, n)) / [RELAPSE * rate / (1 + arm), DEATH * rate, AFTER * rate]
    death = np.where(relapse < death, relapse + after, death)
    end = np.minimum(death, rng.uniform(3, 8, n))
    return frame.assign(arm=arm, rel_day=np.minimum(relapse, end), rel=relapse < end, os_day=end, dead=death == end)


def cohort(n, shape, seed):
    return cohort_of(patients(n, shape, seed), covariates=["x", "y"])


def true_effect(rows, shape, time):
    """The total effect, which is all indirect."""
    clock = time * np.exp(sickness(rows, shape))

    def alive(relapse):
        well = np.exp(-(relapse + DEATH) * clock)
        return (well + relapse * (well - np.exp(-AFTER * clock)) / (AFTER - relapse - DEATH)).mean()

    return alive(RELAPSE) - alive(RELAPSE / 2)
