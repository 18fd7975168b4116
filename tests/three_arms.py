"""Three arms that take different patients, with hazards that are constant, so that every curve follows by algebra.

The old are mostly given "haplo" and the young "unrelated". Age multiplies every hazard by 7 across its three groups.
"""

import numpy as np
import pandas as pd

import bayes_semicomp as bs
from bayes_semicomp.tasks import quietly

ARMS = ["sibling", "unrelated", "haplo"]
RELAPSE, DEATH, AFTER = np.array([[0.20, 0.05, 0.10], [0.03, 0.07, 0.02], [0.45, 0.60, 0.25]])
CHANCES = np.array([[0.30, 0.65, 0.05], [0.40, 0.30, 0.30], [0.10, 0.05, 0.85]])  # by age group
COLUMNS = {"treatment": "donor", "intermediate": ("rel_day", "rel"), "terminal": ("os_day", "dead")}


def frame_of(n, seed):
    rng = np.random.default_rng(seed)
    age = rng.integers(3, size=n)
    arm = (rng.random(n)[:, None] > CHANCES[age].cumsum(axis=1)).sum(axis=1)
    relapse, death, after = (rng.exponential(np.exp(1 - age) / rate[arm]) for rate in (RELAPSE, DEATH, AFTER))
    dies = np.where(relapse < death, relapse + after, death)
    end = np.minimum(dies, rng.uniform(3, 9, n))
    events = {"rel_day": np.minimum(relapse, end), "rel": (relapse < end) * 1, "os_day": end, "dead": (dies == end) * 1}
    return pd.DataFrame({"donor": np.take(ARMS, arm), "age": age, **events})


def cohort_of(frame, **options):
    with quietly():
        return bs.Cohort(frame, **COLUMNS | {"covariates": ["age"], "resolution": 0} | options)


def risk(relapsing, dying, age, time):
    """Of death, with the relapses of one arm and the deaths of another, for patients of these ages."""
    relapse, death, after = np.outer([RELAPSE[relapsing], DEATH[dying], AFTER[dying]], np.exp(np.asarray(age) - 1.0))
    leaving = relapse + death
    well = np.exp(-leaving * time)
    return (1 - well - relapse * (np.exp(-after * time) - well) / (leaving - after)).mean()


def truth(treated, control, age, time):
    one, zero = ARMS.index(treated), ARMS.index(control)
    first, crossed, last = (risk(*arms, age, time) for arms in ((zero, zero), (zero, one), (one, one)))
    return {"F(0)": first, "F(1)": last, "TE": last - first, "IDE": crossed - first, "IIE": last - crossed}


def errors(table, age):
    """Each row's estimate less the truth."""
    return table["estimate"] - [
        truth(row.treated, row.control, age, row.time)[row.quantity] for row in table.itertuples()
    ]
