"""Small builders that several test files use."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayes_semicomp as bs
from bayes_semicomp.identification.curves import Problem, solve
from bayes_semicomp.identification.population import Population
from bayes_semicomp.identification.worlds import STANDARD
from bayes_semicomp.tasks import quietly

ROOT = Path(__file__).resolve().parent.parent
LEUKEMIA = {
    "treatment": "haplo",
    "confounder": ("gvhd_day", "gvhd"),
    "intermediate": ("relapse_day", "relapse"),
    "terminal": ("last_day", "death"),
    "covariates": ["age", "sex", "mrd", "stage", "lineage"],
}
ROLES = {"treatment": "arm", "confounder": ("lt", "l"), "intermediate": ("rt", "r"), "terminal": ("end", "d")}
SIMULATED = {"treatment": "arm"} | {
    event: (f"{event}_time", f"{event}_status") for event in ("confounder", "intermediate", "terminal")
}
QUICK = {"chains": 2, "draws": 300, "tune": 200, "seed": 1, "progress": False}


def shared_file(name):
    """A file of the leukemia cohort, which cannot be shipped. It is looked for beside the checkout."""
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"{name} is not available")
    return path


def small_frame(**changes):
    """Eight subjects with every kind of path, two of them with tied events."""
    columns = {
        "arm": [0, 0, 0, 0, 1, 1, 1, 1],
        "lt": [1, 5, 4, 9, 2, 3, 7, 6],
        "l": [1, 0, 1, 0, 1, 1, 0, 1],
        "rt": [3, 2, 4, 9, 8, 1, 7, 6],
        "r": [1, 1, 1, 0, 0, 1, 1, 0],
        "end": [6, 5, 4, 9, 8, 5, 7, 10],
        "d": [1, 1, 1, 0, 1, 1, 1, 0],
        "age": [30.5, 41, 52, 28, 61, 35, 47, 39],
    }
    columns["rt"][7] = 10
    return pd.DataFrame(columns | changes)


def make(frame, **options):
    """A cohort from a frame with the columns of ``small_frame``, its notices kept quiet."""
    with quietly():
        return bs.Cohort(frame, **ROLES | options)


def same_events(first, second):
    a, b = first._records, second._records
    assert np.array_equal(a.arm, b.arm)
    for name in ("entry", "end", "event_time"):
        np.testing.assert_allclose(getattr(a, name), getattr(b, name), rtol=1e-12)


def curves_of(hazards, times, worlds=STANDARD, tolerance=1e-6, **kind):
    """The solver's (draw, time) curves by name, averaged over the hazards' own cohort."""
    problem = Problem(hazards, Population.of(hazards.structure.covariates), worlds, np.array(times, float), **kind)
    result = solve(problem, tolerance)
    return {world.name: result[:, :, i, 0] for i, world in enumerate(worlds)}


def estimates(effects, column="estimate"):
    """A time x quantity table of one column of the summary."""
    return effects.summary().pivot(index="time", columns="quantity", values=column)
