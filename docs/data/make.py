"""Writes the files that the manual's examples read. Every patient in them is simulated."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special

from bayes_semicomp.lives import event_times
from bayes_semicomp.simulation.built_in import as_design
from bayes_semicomp.simulation.cohorts import simulate_table
from bayes_semicomp.simulation.designs import hazards_of

HERE = Path(__file__).resolve().parent
PATIENTS = 600
IN_LONG_TABLES = 120
DAYS_A_MONTH = 365.25 / 12
EVENTS = {"gvhd": "gvhd_day", "relapse": "relapse_day", "death": "last_day"}


def patients(rng: np.random.Generator) -> pd.DataFrame:
    """The hazards of the design "registry", in whole days and with arms of more equal size."""
    hazards = hazards_of(as_design("registry"))
    rows = rng.choice(len(hazards.structure.records), PATIENTS, replace=False)
    drawn = hazards.structure.records.encoding.frame.iloc[rows].reset_index(drop=True)
    arm = (rng.random(PATIENTS) < special.expit(0.02 * drawn["age"] + 0.3 * drawn["poor_status"] - 0.4)) * 1
    days = np.ceil(DAYS_A_MONTH * event_times(hazards, hazards.structure.covariates[rows], arm.to_numpy(), rng))
    closing = rng.integers(700, 2150, PATIENTS)
    loss = np.ceil(rng.exponential(12_000, PATIENTS))
    end = np.min([days[:, 2], closing, loss], axis=0)
    table = pd.DataFrame({"id": np.arange(1, PATIENTS + 1), "hospital": drawn["centre"] % 12 + 1, "mud": arm})
    table["age"] = drawn["age"] + 50
    table["hodgkin"] = drawn["hodgkin"]
    table["karnofsky"] = np.where(rng.random(PATIENTS) < 0.07, 99, 1 + drawn["poor_status"])
    for day, (status, time) in zip(days.T, EVENTS.items(), strict=True):
        table[time] = np.minimum(day, end)
        table[status] = day <= end
    return table.assign(lost=(end == loss) & ~table["death"]).astype(int)


def with_other_records(table: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """A second confounder with no effect, GVHD with default dates, and relapse as visits 90 days apart find it."""
    end = table["last_day"]
    chronic = 100 + np.ceil(rng.exponential(2500, len(table)))
    undated = (table["gvhd"] == 1) & (rng.random(len(table)) < 0.3)
    before = 90 * ((table["relapse_day"] - 1) // 90)
    seen = (table["relapse"] == 1) & (before + 90 < end)
    columns = {"chronic_day": np.minimum(chronic, end), "chronic": chronic < end}
    columns |= {"gvhd_filled_day": table["gvhd_day"].mask(undated, 33)}
    columns |= {"last_clear_day": before, "seen_day": before + 90 * seen, "seen": seen}
    return table.assign(**columns).astype(int)


def as_export(table: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """As a hospital's database would give it: dates, words, a missing code and a mistyped year."""
    start = pd.Timestamp("2012-01-01") + pd.to_timedelta(rng.integers(0, 1800, len(table)), "D")
    dates = {name: pd.Series(start + pd.to_timedelta(table[time].to_numpy(), "D")) for name, time in EVENTS.items()}
    mistyped = table.index[(table["gvhd"] == 1) & (table["last_day"] < 300)][0]
    dates["gvhd"][mistyped] += pd.DateOffset(years=1)
    return pd.DataFrame(
        {
            "Patient": table["id"],
            "Donor": np.take(["Haplo", "MUD"], table["mud"]),
            "Age": table["age"],
            "Disease": np.take(["NHL", "HL"], table["hodgkin"]),
            "Karnofsky": table["karnofsky"],
            "Transplant": start,
            "GVHD": dates["gvhd"].where(table["gvhd"] == 1),
            "Relapse": dates["relapse"].where(table["relapse"] == 1),
            "LastContact": dates["death"],
            "Status": np.take(["Alive", "Dead"], table["death"]),
        }
    )


def as_adtte(table: pd.DataFrame) -> pd.DataFrame:
    subjects = pd.DataFrame({"USUBJID": table["id"], "TRTP": np.take(["Placebo", "Active"], table["mud"])})
    survival = subjects.assign(PARAMCD="OS", AVAL=table["last_day"], CNSR=1 - table["death"])
    progression = subjects.assign(
        PARAMCD="PFS", AVAL=table["relapse_day"], CNSR=1 - (table["relapse"] | table["death"])
    )
    return pd.concat([survival, progression]).sort_index(kind="stable")


def as_log(table: pd.DataFrame) -> pd.DataFrame:
    parts = [table[table[name] == 1].assign(type=name, day=table[time]) for name, time in EVENTS.items()]
    parts.append(table[table["death"] == 0].assign(type="visit", day=table["last_day"]))
    return pd.concat(parts)[["id", "mud", "type", "day"]].sort_index(kind="stable")


def as_intervals(table: pd.DataFrame) -> pd.DataFrame:
    """Split at a relapse, which is marked as a state."""
    table = table.assign(relapse=table["relapse"] * (table["relapse_day"] < table["last_day"]))
    well = table.assign(tstart=0, tstop=table["relapse_day"], relapse=0, death=table["death"] * (1 - table["relapse"]))
    ill = table[table["relapse"] == 1].assign(tstart=table["relapse_day"], tstop=table["last_day"])
    return pd.concat([well, ill])[["id", "mud", "tstart", "tstop", "relapse", "death"]].sort_index(kind="stable")


def as_transitions(intervals: pd.DataFrame) -> pd.DataFrame:
    """State 1 is well, 2 relapsed and 3 dead."""
    rows = intervals.rename(columns={"tstart": "Tstart", "tstop": "Tstop"}).assign(**{"from": 1 + intervals["relapse"]})
    well = rows[rows["from"] == 1]
    parts = [well.assign(to=2, status=well["id"].isin(rows.loc[rows["from"] == 2, "id"]) * 1)]
    parts.append(rows.assign(to=3, status=rows["death"]))
    return pd.concat(parts)[["id", "mud", "from", "to", "Tstart", "Tstop", "status"]].sort_index(kind="stable")


def as_visits(table: pd.DataFrame) -> pd.DataFrame:
    """GVHD is active for 150 days."""
    rows = table.merge(pd.DataFrame({"day": [30, 90, 180]}), how="cross").query("day < last_day")
    active = (rows["gvhd"] == 1) & (rows["day"] - rows["gvhd_day"]).between(0, 150)
    return rows[["id", "day"]].assign(active=active * 1)


def as_panel(table: pd.DataFrame) -> pd.DataFrame:
    """The state at visits 90 days apart, and at death: 1 well, 2 relapsed and 3 dead."""
    rows = table.merge(pd.DataFrame({"day": range(0, 2200, 90)}), how="cross").query("day < last_day")
    rows["state"] = 1 + ((rows["relapse"] == 1) & (rows["relapse_day"] <= rows["day"]))
    deaths = table[table["death"] == 1].assign(day=table["last_day"], state=3)
    return pd.concat([rows, deaths])[["id", "mud", "day", "state"]].sort_values(["id", "day"])


def registry() -> pd.DataFrame:
    """Other patients: one cohort of the design "registry", with 99 for an unknown status."""
    table = simulate_table(as_design("registry"), 730, seed=1).frame
    table.columns = ["mud", "gvhd_month", "gvhd", "relapse_month", "relapse", "last_month", "death", *table.columns[7:]]
    return table.fillna(dict.fromkeys(["gvhd", "relapse", "poor_status"], 99))


if __name__ == "__main__":
    generator = np.random.default_rng(1)
    tidy = patients(generator)
    few = tidy.head(IN_LONG_TABLES)
    files = {"transplant": with_other_records(tidy, generator), "visits": as_visits(tidy), "adtte": as_adtte(few)}
    files |= {"log": as_log(few), "intervals": as_intervals(few), "msdata": as_transitions(as_intervals(few))}
    files |= {"panel": as_panel(few), "registry": registry()}
    for file, content in files.items():
        content.to_csv(HERE / f"{file}.csv", index=False)
    as_export(tidy, generator).to_csv(HERE / "export.csv", sep=";", date_format="%d/%m/%Y", index=False)
