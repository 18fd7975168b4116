"""Small builders that several test files use."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayes_semicomp as bs
from bayes_semicomp.identification.averaging.population import Population
from bayes_semicomp.identification.curves import solve
from bayes_semicomp.identification.problem import Problem
from bayes_semicomp.identification.worlds import STANDARD
from bayes_semicomp.specifications.analysis import example_data
from bayes_semicomp.tasks import quietly

ROOT = Path(__file__).resolve().parent.parent
EBMT = {
    "treatment": "proph",
    "confounder": ("ae", "ae.s"),
    "intermediate": ("rel", "rel.s"),
    "terminal": ("srv", "srv.s"),
    "covariates": ["age_over_40", "mismatch"],
}
ROLES = {"treatment": "arm", "confounder": ("lt", "l"), "intermediate": ("rt", "r"), "terminal": ("end", "d")}
SIMULATED = {"treatment": "arm"} | {
    event: (f"{event}_time", f"{event}_status") for event in ("confounder", "intermediate", "terminal")
}
QUICK = {"chains": 2, "draws": 300, "tune": 200, "seed": 1, "progress": False}


ROUGH = {"draws": 32, "tolerance": 5e-3}
"""For the effects of a report that is read for its words."""


def ebmt_frame():
    """The public cohort mstate/ebmt4, with the columns of ``EBMT``."""
    frame = example_data("mstate/ebmt4")
    return frame.assign(age_over_40=(frame["agecl"] == ">40") * 1, mismatch=(frame["match"] == "gender mismatch") * 1)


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


WIDE = {"treatment": "arm", "intermediate": ("rel_day", "rel"), "terminal": ("os_day", "dead")}


def registry(n=200, seed=0):
    """A clean cohort in whole days, with the columns of ``WIDE``, an id and an age. No relapse is tied with the end."""
    rng = np.random.default_rng(seed)
    arm = np.arange(n) % 2
    relapse = np.ceil(rng.exponential(600 + 400 * arm))
    death = np.ceil(rng.exponential(1200, n))
    death = np.where(relapse < death, relapse + 30 + np.ceil(rng.exponential(300, n)), death)
    end = np.minimum(death, rng.integers(400, 1500, n))
    columns = {"id": np.arange(1, n + 1), "arm": arm, "age": rng.integers(18, 71, n)}
    columns |= {"rel_day": np.minimum(relapse, end), "rel": (relapse < end) * 1}
    return pd.DataFrame(columns | {"os_day": end, "dead": (death == end) * 1})


def cohort_of(frame, **options):
    """A cohort from a frame with the columns of ``registry``."""
    return bs.Cohort(frame, **WIDE | options)


def refusal(build, *arguments, **options):
    """The message of the error that ``build`` must raise about its input."""
    with pytest.raises((bs.DataError, bs.OptionError)) as caught:
        build(*arguments, **options)
    return str(caught.value)


def notices(cohort):
    return "\n".join(cohort.notices)


def as_event_rows(frame):
    """A ``registry`` frame with one row for each subject and event."""
    parts = [
        frame.assign(kind=kind, day=frame[time], seen=frame[status])
        for kind, time, status in (("relapse", "rel_day", "rel"), ("death", "os_day", "dead"))
    ]
    return pd.concat(parts, ignore_index=True).drop(columns=["rel_day", "rel", "os_day", "dead"])


def as_intervals(frame, flags):
    """A ``registry`` frame split at each relapse, which is marked as an "event" or as a "state"."""
    before = frame.assign(start=0.0, stop=frame["rel_day"], dead=frame["dead"] * (1 - frame["rel"]))
    after = frame[frame["rel"] == 1].assign(start=lambda f: f["rel_day"], stop=lambda f: f["os_day"])
    before, after = (before, after.assign(rel=0)) if flags == "event" else (before.assign(rel=0), after)
    return pd.concat([before, after], ignore_index=True).drop(columns=["rel_day", "os_day"])


def as_transitions(frame):
    """A ``registry`` frame as mstate lays out an illness-death model: 1 well, 2 relapsed, 3 dead."""
    well = frame.assign(**{"from": 1}, Tstart=0.0, Tstop=frame["rel_day"])
    ill = frame[frame["rel"] == 1].assign(**{"from": 2}, Tstart=lambda f: f["rel_day"], Tstop=lambda f: f["os_day"])
    parts = [
        well.assign(to=2, status=well["rel"]),
        well.assign(to=3, status=well["dead"] * (1 - well["rel"])),
        ill.assign(to=3, status=ill["dead"]),
    ]
    return pd.concat(parts, ignore_index=True).drop(columns=["rel_day", "rel", "os_day", "dead"])


EVENT_ROWS = {"id": "id", "event": "kind", "time": "day", "status": "seen", "treatment": "arm"}
EVENT_ROWS |= {"intermediate": "relapse", "terminal": "death"}
INTERVALS = {
    "id": "id",
    "start": "start",
    "stop": "stop",
    "treatment": "arm",
    "intermediate": "rel",
    "terminal": "dead",
}
TRANSITIONS = {"treatment": "arm", "intermediate": 2, "terminal": 3}


def from_specification(folder, file, table):
    """The result of checking a specification whose [data] table has these keys and reads ``file``."""
    (folder / "spec.toml").write_text(f"[data]\npath = '{file}'\n" + _toml(table, "\n"), encoding="utf-8")
    return bs.check(folder / "spec.toml")


def _toml(table, between):
    def value(item):
        if isinstance(item, tuple):
            item = dict(zip(("time", "status"), item, strict=True))
        return f"{{ {_toml(item, ', ')} }}" if isinstance(item, dict) else json.dumps(item)

    return between.join(f"{json.dumps(key)} = {value(item)}" for key, item in table.items())
