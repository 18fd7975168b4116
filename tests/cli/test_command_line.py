"""The command, run as a user runs it."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, small_frame

import bayes_semicomp as bs
from bayes_semicomp.cli.main import main

DATA = """
[data]
path = "data.csv"
treatment = "arm"
confounder = { time = "lt", status = "l" }
intermediate = { time = "rt", status = "r" }
terminal = { time = "end", status = "d" }
"""
NPMLE = '[model]\nmethod = "npmle"\nbootstrap = 10\nseed = 1\n'


@pytest.fixture
def command(capsys):
    def run(*words):
        status = main([str(word) for word in words])
        printed = capsys.readouterr()
        return status, printed.out + printed.err

    return run


@pytest.fixture
def specify(tmp_path):
    small_frame().to_csv(tmp_path / "data.csv", index=False)

    def write(text):
        (tmp_path / "spec.toml").write_text(text)
        return tmp_path / "spec.toml"

    return write


@pytest.mark.slow
def test_the_demo_prints_effects_and_writes_the_results(command, tmp_path):
    status, printed = command("demo", "--out", tmp_path)
    assert status == 0 and "IIE" in printed and "checks passed" in printed
    assert {"effects.csv", "coefficients.csv", "fit.nc", "effects.png", "report.html"} <= {
        path.name for path in tmp_path.iterdir()
    }
    saved = bs.load(tmp_path / "fit.nc").effects([365, 730, 1095], tolerance=0.002).summary()
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "effects.csv"), saved)
    assert (ROOT / "bayes_semicomp/cli/demo.toml").read_text() == (ROOT / "models/bmt.toml").read_text()


@pytest.mark.slow
def test_simulate_then_run_recovers_the_truth(command, tmp_path):
    assert command("simulate", "--design", "strong", "--n", 5000, "--seed", 1, "--out", tmp_path)[0] == 0
    specification = tmp_path / "specification.toml"
    specification.write_text(specification.read_text().replace("[model]", '[model]\nmethod = "npmle"\nbootstrap = 0'))
    assert command("run", specification, "--out", tmp_path / "fit")[0] == 0
    found = pd.read_csv(tmp_path / "fit/effects.csv").pivot(index="time", columns="quantity", values="estimate")
    truth = pd.read_csv(tmp_path / "truth.csv", index_col="time")
    np.testing.assert_allclose(found[truth.columns], truth, atol=0.04)


@pytest.mark.slow
def test_sensitivity_writes_its_tables_and_keeps_its_refits(command, specify, tmp_path):
    text = DATA + "[model]\npieces = 2\nchains = 2\ndraws = 50\ntune = 100\n[npmle]\nbootstrap = 5\n"
    text += "[report]\ndraws = 32\ntolerance = 0.005\n[sensitivity]\ntipping = [0, 1]\nrefine = 0\n"
    text += 'scenarios = [{ label = "mine", frailty = { scale = { distribution = "hazard_ratio", upper = 2 } } }]\n'
    assert command("sensitivity", specify(text), "--out", tmp_path / "out")[0] == 0
    assert set(pd.read_csv(tmp_path / "out/sensitivity.csv")["scenario"]) == {
        "reference",
        "mine",
        "alpha = 0",
        "alpha = 1",
    }
    assert len(list((tmp_path / "out/refits").glob("*/*-rung*.npz"))) >= 4
    assert pd.read_csv(tmp_path / "out/sensitivity_alpha.csv")["alpha"].max() == 2
    assert (tmp_path / "out/comparison.png").exists() and (tmp_path / "out/sensitivity_alpha.png").exists()


def test_a_study_of_ones_own_design(command, tmp_path):
    status, printed = command(
        "study",
        ROOT / "models/trial_plan.toml",
        "--replicates",
        3,
        "--bootstrap",
        10,
        "--workers",
        1,
        "--out",
        tmp_path,
    )
    assert status == 0 and "3 replicates" in printed
    table = pd.read_csv(tmp_path / "study.csv")
    assert table["quantity"].tolist() == ["IDE", "IDE", "IIE", "IIE"] and (table["truth"][2:] < 0).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "words"),
    [
        (DATA.replace("treatment", "treatmnt"), "Did you mean 'treatment'"),
        (DATA.replace('"rt"', '"rtt"'), "Did you mean 'rt'"),
        (DATA.replace("data.csv", "dta.csv"), "Did you mean 'data.csv'"),
        (DATA.replace('status = "d"', 'state = "d"'), "Did you mean 'status'"),
        (DATA + "[modle]\n", "Did you mean 'model'"),
        (DATA + '[model]\nfrailty = "gama"\n', "Did you mean 'gamma'"),
        (DATA + "[model]\nbootstrap = 5\n", "has no key 'bootstrap'"),
        (DATA + '[model]\ndraws = "many"\n', "draws must be a whole number"),
        (DATA + "[model]\nseed = -1\n", "seed must be"),
        (DATA + '[model.priors]\nwalk = { distribution = "half_normal" }\n', "needs the key 'sd'"),
        (DATA + '[report]\ntimes = ["soon"]\n', "must be a list of numbers"),
        (DATA + '[report]\nmeasure = "odds"\n', "measure cannot be"),
        (DATA + "[sensitivity]\ntipping = 3\n", "must be a list"),
        (DATA + "covariates = 3\n", "covariates must be"),
        (DATA + "categorical = 3\n", "categorical must be"),
        (DATA + "id = [1]\n", "id must be"),
        (DATA + "encoding = 3\n", "encoding must be"),
        (DATA + "covariates = \"open('x', 'w')\"\n", "not allowed"),
        (DATA + 'covariates = ["age"]\n[report]\npopulation = { age = [30, 50] }\n', "one value for 'age'"),
        (DATA + '[npmle]\nworkers = "all"\n', "workers must be"),
        (DATA + "oops\n", "not valid TOML"),
        ("", "needs a [data] table"),
    ],
)
def test_a_mistake_gives_a_message_and_status_2_from_check_and_run(command, specify, tmp_path, text, words):
    for arguments in (["check"], ["run", "--out", tmp_path / "out"]):
        status, printed = command(*arguments, specify(text))
        assert status == 2 and words in printed and not (tmp_path / "out").exists()


def test_check_lists_problems_of_the_file_and_the_data_together(command, specify, tmp_path):
    path = specify(DATA + "[model]\nfrailti = 1\n[report]\nlevel = 95\n")
    small_frame(d=[1, 2] * 4, lt=[-1] * 8).to_csv(tmp_path / "other.csv")
    printed = command("check", path, "--data", tmp_path / "other.csv")[1]
    assert all(
        words in printed for words in ("'frailti'", "level", "Status column 'd'", "'lt' is negative", "lines (2, 3")
    )
    status, printed = command("check", specify(DATA + 'covariates = ["age"]'), "--out", tmp_path / "out")
    assert status == 0 and "standardised_difference" in printed and (tmp_path / "out/cohort.png").exists()


def test_long_tables_and_visits_from_a_specification(specify, tmp_path):
    small_frame(id=range(8)).to_csv(tmp_path / "data.csv", index=False)
    (tmp_path / "visits.csv").write_text("id,day,grade\n0,2,1\n4,2,1\n4,4,0\n")
    visits = 'id = "id"\nvisits = { path = "visits.csv", id = "id", time = "day", value = "grade", initial = 0 }'
    result = bs.check(specify(DATA.replace('confounder = { time = "lt", status = "l" }', visits)))
    assert result.cohort._records.visits.value[4].tolist() == [0, 1, 0]
    (tmp_path / "data.csv").write_text("id,arm,a,b,r,d\n1,0,0,2,1,0\n1,0,2,3,0,1\n2,1,0,5,0,0\n")
    keys = {
        "path": "data.csv",
        "layout": "intervals",
        "flags": "event",
        "id": "id",
        "treatment": "arm",
        "start": "a",
        "stop": "b",
    }
    text = "[data]\n" + "".join(
        f'{key} = "{value}"\n' for key, value in (keys | {"intermediate": "r", "terminal": "d"}).items()
    )
    assert bs.check(specify(text)).cohort.to_frame()["intermediate_time"].tolist() == [2, 5]


@pytest.mark.slow
def test_an_earlier_result_is_never_damaged(command, specify, tmp_path, monkeypatch):
    out = tmp_path / "out"
    command("run", specify(DATA + NPMLE), "--out", out)
    before = {path.name: path.read_bytes() for path in out.iterdir()}

    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr("bayes_semicomp.reporting.report.Report.html", interrupt)
        assert command("run", specify(DATA + NPMLE.replace("10", "20")), "--out", out)[0] == 130
    assert {path.name: path.read_bytes() for path in out.iterdir()} == before
    status, printed = command("run", specify(DATA + NPMLE.replace("10", "20")), "--out", out)
    assert status == 0 and "moved to" in printed
    assert {path.name: path.read_bytes() for path in (out / "previous-1").iterdir()} == before


@pytest.mark.slow
@pytest.mark.parametrize("words", [["--help"], ["check", str(ROOT / "models/sensitivity.toml")]])
def test_help_and_check_do_not_import_pymc(words):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "bayes_semicomp", *words], capture_output=True, text=True, check=True
    )
    assert not any(name in done.stderr for name in ("pymc", "pytensor", "nutpie", "arviz"))


def test_repairs_are_in_toml_and_a_misplaced_key_is_pointed_to_its_table(command, specify, tmp_path):
    specification = specify(DATA + "seed = 1\n[model]\ntimes = [5]\n")
    printed = command("check", specification)[1]
    assert "no key 'seed'. It belongs in [model]" in printed and "no key 'times'. It belongs in [report]" in printed
    specify(DATA + 'covariates = ["age"]')
    small_frame(age=[np.nan, *range(7)]).to_csv(tmp_path / "data.csv", index=False)
    for words in (["check"], ["run", "--out", tmp_path / "out"]):
        assert 'missing = "drop"' in command(*words, specification)[1]
