"""Any mix of layout, coding, unit, date spelling, row order and file format gives the clean cohort or a named error."""

import gzip
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata
from helpers import EVENT_ROWS, INTERVALS, TRANSITIONS, WIDE, as_event_rows, as_intervals, as_transitions, registry
from hypothesis import given, settings
from hypothesis import strategies as st

import bayes_semicomp as bs

LAYOUTS = {
    "subjects": (lambda frame: frame, bs.Cohort, WIDE),
    "event rows": (as_event_rows, bs.from_event_rows, EVENT_ROWS),
    "event flags": (lambda frame: as_intervals(frame, "event"), bs.from_intervals, INTERVALS | {"flags": "event"}),
    "state flags": (lambda frame: as_intervals(frame, "state"), bs.from_intervals, INTERVALS | {"flags": "state"}),
    "transitions": (
        lambda frame: as_transitions(frame).rename(columns={"from": "source", "to": "sink"}),
        bs.from_transitions,
        TRANSITIONS | {"from_state": "source", "to_state": "sink"},
    ),
}
TIMES = ("rel_day", "os_day", "day", "start", "stop", "Tstart", "Tstop")
STATUSES = ("rel", "dead", "seen", "status")
WRITERS = {
    "frame": None,
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "txt": lambda frame, path: frame.to_csv(path, index=False, sep=";", decimal=",", encoding="utf-16"),
    "gz": lambda frame, path: path.write_bytes(gzip.compress(frame.to_csv(index=False, sep="\t").encode())),
    "xlsx": lambda frame, path: frame.to_excel(path, index=False, startrow=1),
    "parquet": lambda frame, path: frame.to_parquet(path),
    "dta": lambda frame, path: frame.to_stata(path, write_index=False),
    "sav": lambda frame, path: pyreadstat.write_sav(frame, str(path)),
    "rds": lambda frame, path: rdata.write_rds(path, frame.astype(dict.fromkeys(frame.select_dtypes("str"), object))),
}
CODINGS = st.sampled_from([(0, 1), (False, True), ("no", "yes"), ("N", "Y"), ("FALSE", "TRUE")])
UNITS = st.sampled_from([1, 7, 365.25 / 12, 365.25])
SPELLINGS = st.sampled_from(
    [
        "%Y-%m-%d",
        "%d/%m/%Y",
        "%m/%d/%y",
        "%d-%b-%y",
        "%d%b%Y:%H:%M:%S",
        "%Y%m%d",
        "%Y-%m-%dT00:00:00+02:00",
        25_569,
        3_653,
    ]
)
EXPORTS = st.fixed_dictionaries(
    {
        "seed": st.integers(0, 10_000),
        "layout": st.sampled_from(list(LAYOUTS)),
        "coding": CODINGS,
        "clock": UNITS.map(lambda days: ("unit", days)) | SPELLINGS.map(lambda form: ("dates", form)),
        "format": st.sampled_from(list(WRITERS)),
        "shuffled": st.booleans(),
    }
)
SEEDED = {"derandomize": True, "deadline": None, "database": None}


def exported(frame, export):
    """The table as the export lays it out, the arguments that declare it, and the days in its unit of time."""
    table = LAYOUTS[export["layout"]][0](frame)
    options = LAYOUTS[export["layout"]][2] | {"covariates": ["age"], "id": "id"}
    table = table.assign(**{name: np.take(export["coding"], table[name]) for name in STATUSES if name in table})
    kind, form = export["clock"]
    if kind == "unit":
        return table.assign(**{name: table[name] / form for name in TIMES if name in table}), options, form
    days = {name: table[name] for name in TIMES if name in table} | {"day0": 0}
    for name, elapsed in days.items():
        day = 15_000 + 11 * table["id"] + elapsed
        table[name] = day + form if isinstance(form, int) else pd.to_datetime(day, unit="D").dt.strftime(form)
    return table, options | {"origin": "day0"}, 1


def read_back(table, options, export):
    if export["shuffled"]:
        table = table.sample(frac=1, random_state=export["seed"]).reset_index(drop=True)
    with tempfile.TemporaryDirectory() as folder:
        if (write := WRITERS[export["format"]]) is not None:
            write(table, path := Path(folder) / f"data.{export['format']}")
            table = bs.read_table(path)
    return LAYOUTS[export["layout"]][1](table, **options)


def assert_is_the_cohort(cohort, frame, days):
    found = cohort.to_frame()
    found[["intermediate_time", "terminal_time"]] *= days
    found = found[["arm", "age", "intermediate_time", "intermediate_status", "terminal_time", "terminal_status"]]
    expected = frame[["arm", "age", "rel_day", "rel", "os_day", "dead"]]
    assert sorted(found.to_numpy(dtype=float).round(5).tolist()) == sorted(expected.to_numpy(dtype=float).tolist())


@pytest.mark.slow
@settings(max_examples=150, **SEEDED)
@given(EXPORTS)
def test_any_sound_export_gives_the_clean_cohort(export):
    frame = registry(60, export["seed"])
    table, options, days = exported(frame, export)
    assert_is_the_cohort(read_back(table, options, export), frame, days)


SLIPS = {
    "a word for a time": lambda table: spoiled(table, TIMES, "[Not Available]"),
    "an error for a time": lambda table: spoiled(table, TIMES, "#VALUE!"),
    "a code for a status": lambda table: spoiled(table, STATUSES, "99"),
    "a word for a covariate": lambda table: spoiled(table, ["age"], ".a"),
    "a blank treatment": lambda table: spoiled(table, ["arm"], ""),
    "repeated rows": lambda table: pd.concat([table, table[:5]], ignore_index=True),
}


def spoiled(table, candidates, cell):
    name = next(name for name in candidates if name in table)
    return table.assign(**{name: table[name].astype(str).mask(table["id"] % 7 == 0, cell)})


@pytest.mark.slow
@settings(max_examples=150, **SEEDED)
@given(EXPORTS, st.sampled_from(list(SLIPS)))
def test_any_spoiled_export_gives_the_clean_cohort_or_a_named_error(export, slip):
    frame = registry(60, export["seed"])
    table, options, days = exported(frame, export)
    try:
        cohort = read_back(SLIPS[slip](table), options, export)
    except bs.DataError as error:
        assert any(word in str(error) for word in (" row", " line", " subject"))
    else:
        assert_is_the_cohort(cohort, frame, days)
