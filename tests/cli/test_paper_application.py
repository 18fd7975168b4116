"""The specifications of the paper's application, on a simulated file of the same layout."""

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT
from registries import registry

import bayes_semicomp as bs
from bayes_semicomp.cli.main import main
from bayes_semicomp.specifications.analysis import check_specification


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    """730 rows, of which 19 lack the Karnofsky score and 75 more a status or a time."""
    rng = np.random.default_rng(0)
    simulated = registry(730, centres=101, spread=0.3, preference=1, seed=1).frame
    months = np.ceil(simulated.filter(like="_time") * 300) / 30.4
    acute = simulated["confounder_status"] * (months["confounder_time"] < 6)
    day_33 = (acute == 1) & (rng.random(730) < 1 / 3)
    columns = {"pseudoid": range(730), "pseudoccn": simulated["centre"] + 1, "group": simulated["arm"] + 1}
    for name, status in (("agvhd24", acute), ("cgvhd", simulated["confounder_status"] - acute)):
        columns |= {name: status, f"intx{name}": months["confounder_time"].where(status == 1, months["terminal_time"])}
    columns["intxagvhd24"] = columns["intxagvhd24"].mask(day_33, 1.085526)
    columns |= {"rel": simulated["intermediate_status"], "intxrel": months["intermediate_time"]}
    columns |= {"dead": simulated["terminal_status"], "intxsurv": months["terminal_time"]}
    columns |= {"age": (48 + 12 * simulated["age"]).round(1), "karnofcat": simulated["poor"] + 1}
    codes = {"sex": [1, 2], "gvhprhrx": [1, 2], "disease": [100, 150], "graftype": [1, 22]}
    frame = pd.DataFrame(columns | {name: rng.choice(values, 730) for name, values in codes.items()})
    frame.loc[:18, "karnofcat"] = 99
    frame.loc[19:38, ["agvhd24", "intxagvhd24"]] = [99, np.nan]
    frame.loc[39:58, ["cgvhd", "intxcgvhd"]] = [99, np.nan]
    frame.loc[59:78, "rel"] = 99
    frame.loc[frame[79:].query("rel == 1").index[:15], "intxrel"] = np.nan
    frame.round(6).to_csv(path := tmp_path_factory.mktemp("ib20") / "ib20_04.csv", index=False)
    return path


def test_the_papers_analysis_has_its_636_subjects_and_44_coefficients(file):
    check = check_specification(ROOT / "models/ib20_04.toml", file)
    assert check.ok and check.flow()["subjects"].iloc[[0, 1, -1]].tolist() == [730, 19, 636]
    assert any("1.085526" in notice and "far more" in notice for notice in check.notices)
    assert check.cohort.labels["treated"] == "matched unrelated"
    table = bs.npmle(check.cohort, bootstrap=0).coefficients()
    fit_patients = table.query("event == 'terminal' and term == 'I(karnofcat == 1)'")
    assert len(table) == 44 and len(fit_patients) == 2 and (fit_patients["upper"] < 0).all()


def test_the_second_keeps_all_730_with_their_centres_and_no_date_on_day_33(file):
    check = check_specification(ROOT / "models/ib20_04_all.toml", file)
    frame = check.cohort.to_frame()
    heaped = pd.read_csv(file).query("agvhd24 == 1 and intxagvhd24 == 1.085526").index
    assert check.ok and len(frame) == 730 and frame["centre"].nunique() == 101
    assert len(heaped) >= 10 and frame["confounder_time"].iloc[heaped].isna().all()
    assert frame["confounder_latest"].iloc[heaped].max() == 6


@pytest.mark.slow
@pytest.mark.parametrize(("name", "written"), [("ib20_04", "comparison"), ("ib20_04_all", "complete_cases")])
def test_both_run_from_the_command_line(file, tmp_path, name, written):
    text = (
        (ROOT / f"models/{name}.toml")
        .read_text()
        .replace("seed = 1", "seed = 1\nchains = 2\ndraws = 50\ntune = 60\npieces = 8")
    )
    text = text.replace("[report]", "[report]\ndraws = 32\ntolerance = 0.005")
    (tmp_path / "quick.toml").write_text(text.replace('frailty = "none"', "bootstrap = 20"))
    assert main(["run", str(tmp_path / "quick.toml"), "--data", str(file), "--out", str(tmp_path / "out")]) == 0
    assert pd.read_csv(tmp_path / f"out/{written}.csv")["fit"].nunique() == 2
    assert (tmp_path / "out/centres.csv").exists() == (name == "ib20_04_all")
