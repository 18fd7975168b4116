"""The commands that answer from a saved fit, and the JSON by which another program follows them."""

import inspect
import json
import re

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT

import bayes_semicomp as bs
from bayes_semicomp import progress
from bayes_semicomp.cli.main import main
from bayes_semicomp.robustness.analysis import EFFECT_OPTIONS

pytestmark = pytest.mark.slow
LEADING = ["treated", "control", "outcome", "measure"]
ESTIMATES = ["quantity", "time", "estimate", "sd", "lower", "upper", "mcse", "extrapolated"]
SPECIFICATION = """
[data]
path = "data.csv"
treatment = "group"
arms = {arms}
intermediate = {{ time = "intermediate_time", status = "intermediate_status" }}
terminal = {{ time = "terminal_time", status = "terminal_status" }}
covariates = ["x1"]

[model]
seed = 1
{model}
"""


def ask(folder, *words):
    """The command's JSON. Its files are in ``folder / "out"``."""
    status = main([*map(str, words), "--out", str(folder / "out"), "--json", str(folder / "said.json"), "--quiet"])
    said = json.loads((folder / "said.json").read_text("utf-8"))
    assert said["status"] == status and said["version"] == bs.__version__
    return said


def specified(folder, arms, model):
    frame = bs.simulate("strong", 300, seed=4).to_frame()
    frame.assign(group=np.resize(arms, 300)).to_csv(folder / "data.csv", index=False)
    (folder / "spec.toml").write_text(SPECIFICATION.format(arms=json.dumps(arms), model=model))
    return folder / "spec.toml"


def fitted(folder, arms, model):
    said = ask(folder, "fit", specified(folder, arms, model))
    assert said["files"] == ["coefficients.csv", "fit.nc", "transitions.csv"] and said["fit"]["arms"] == arms
    return folder / "out" / "fit.nc"


@pytest.fixture(scope="module")
def three(tmp_path_factory):
    return fitted(tmp_path_factory.mktemp("three"), ["a", "b", "c"], 'method = "npmle"\nbootstrap = 20\nworkers = 1')


@pytest.fixture(scope="module")
def two(tmp_path_factory):
    return fitted(tmp_path_factory.mktemp("two"), ["a", "b"], "chains = 1\ndraws = 100\ntune = 100\npieces = 4")


def test_effects_are_those_of_python_in_the_documented_layout(two, tmp_path, capsys):
    said = ask(tmp_path, "effects", two, "--times", 2, 5, "--measure", "rmst", "--level", 0.9)
    table = pd.read_csv(tmp_path / "out" / "effects.csv")
    assert list(table) == LEADING + ESTIMATES
    assert table[LEADING].drop_duplicates().to_numpy().tolist() == [["b", "a", "terminal", "rmst"]]
    expected = bs.load(two).effects([2, 5], measure="rmst").summary(level=0.9)
    pd.testing.assert_frame_equal(table[ESTIMATES], expected, check_dtype=False, rtol=1e-12)
    assert said["files"] == ["effects.csv", "ratios.csv"] and not capsys.readouterr().out


def test_a_saved_fits_problems_are_repeated(two, tmp_path):
    said = ask(tmp_path, "effects", two, "--times", 2)
    assert said["status"] == 0 and len(said["problems"]) == len(bs.load(two).problems) > 0
    assert {"class": "FitWarning", "message": said["problems"][0]} in said["warnings"]


def test_contrasts_hold_together_and_flags_override_the_specification(three, tmp_path):
    (tmp_path / "options.toml").write_text('[report]\ntimes = [9]\ntreated = "b"\ndecomposition = "1,0"')
    flags = ["--spec", tmp_path / "options.toml", "--times", 4, "--pairs", "all", "--simultaneous"]
    ask(tmp_path, "contrasts", three, *flags)
    table = pd.read_csv(tmp_path / "out" / "contrasts.csv").drop(columns=["outcome", "measure"])
    expected = bs.load(three).contrasts([4], pairs="all", decomposition="1,0").summary(simultaneous=True)
    pd.testing.assert_frame_equal(table, expected, check_dtype=False, rtol=1e-12)


def test_effects_by_group_are_those_of_python_for_each_pair(three, tmp_path):
    said = ask(tmp_path, "modification", three, "--by", "x1", "--times", 4)
    table = pd.read_csv(tmp_path / "out" / "modification.csv")
    assert list(table) == [*LEADING, "covariate", "level", *ESTIMATES] and len(said["files"]) == 3
    expected = bs.load(three).modification([4], by="x1", treated="c").summary()
    np.testing.assert_allclose(table.query("treated == 'c'")["estimate"], expected["estimate"], atol=1e-12)


def test_a_sensitivity_analysis_of_a_saved_fit_goes_into_its_report(two, tmp_path):
    (tmp_path / "options.toml").write_text('[sensitivity]\nfamilies = ["none"]\n[report]\nadaptive = false')
    common = ["--spec", tmp_path / "options.toml", "--times", 4]
    assert "report.html" not in ask(tmp_path, "sensitivity", two, *common)["files"]
    table = pd.read_csv(tmp_path / "out" / "sensitivity.csv")
    assert list(table)[:6] == [*LEADING, "scenario", "group"] and table["scenario"].nunique() == 2

    (later := tmp_path / "later").mkdir()
    said = ask(later, "report", two, *common, "--sensitivity", tmp_path / "out" / "sensitivity.nc")
    assert "report.html" in said["files"] and not (later / "out" / "refits").exists()
    assert not any("could not be completed" in problem for problem in said["problems"])
    assert "Sensitivity analysis</h2>" in (later / "out" / "report.html").read_text("utf-8")
    assert "Give the fit" in ask(later, "effects", tmp_path / "out" / "sensitivity.nc")["errors"][0]["message"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["effects"], "say which to set against 'a'"),
        (["effects", "--treated", "z"], "not an arm"),
        (["contrasts", "--measure", "rsmt"], "Did you mean 'rmst'"),
        (["modification"], "--by"),
        (["modification", "--by", "x9"], "does not hold 'x9'"),
        (["sensitivity"], "starts from a Bayesian fit"),
    ],
)
def test_a_mistake_comes_as_json_and_writes_nothing(words, message, three, tmp_path, capsys):
    said = ask(tmp_path, words[0], three, *words[1:])
    assert said["status"] == 2 and said["errors"][0]["class"] == "OptionError"
    assert message in said["errors"][0]["message"]
    assert not (tmp_path / "out").exists() and not capsys.readouterr().err


@pytest.mark.parametrize("command", ["check", "fit"])
def test_each_fault_in_the_data_is_an_error_of_its_own(command, tmp_path):
    path = specified(tmp_path, ["a", "b"], "")
    frame = pd.read_csv(tmp_path / "data.csv")
    frame.loc[3, "x1"] = frame.loc[7, "terminal_status"] = np.nan
    frame.to_csv(tmp_path / "data.csv", index=False)
    said = ask(tmp_path, command, path)
    assert said["status"] == 2 and [error["class"] for error in said["errors"]] == ["DataError"] * 2


def test_nothing_is_silenced_or_ignored_unasked(two, tmp_path):
    (tmp_path / "options.toml").write_text("[report]\nadaptive = true\ntimes = [2]")
    said = ask(tmp_path, "effects", two, "--spec", tmp_path / "options.toml")
    assert "serves only the report" in said["warnings"][0]["message"]
    with pytest.raises(SystemExit):
        main(["effects", str(two), "--out", str(tmp_path), "--quiet"])
    said = ask(tmp_path, "sensitivity", specified(tmp_path, ["a", "b"], ""), "--times", 4)
    assert "--times serves a saved fit" in said["errors"][0]["message"]


def test_progress_goes_into_a_pipe_only_on_request(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(progress, "_PATIENCE", 0)
    path = specified(tmp_path, ["a", "b"], "chains = 1\ndraws = 50\ntune = 50\npieces = 3")
    ask(tmp_path, "fit", path)
    assert "Sampling" not in capsys.readouterr().err
    ask(tmp_path, "fit", path, "--progress")
    assert "Sampling" in capsys.readouterr().err


def r_vector(file, name):
    return set(re.findall(r'"(\w+)"', re.search(rf"{name} <- c\((.*?)\)", (ROOT / "r" / file).read_text(), re.S)[1]))


def test_the_r_package_keeps_step_with_this_one():
    declared = {"frame", "treatment", "intermediate", "terminal", "confounder", "covariates"}
    assert r_vector("R/fit.R", "data_keys") == inspect.signature(bs.Cohort).parameters.keys() - declared
    assert r_vector("R/sensitivity.R", "effect_keys") == {"times", "level", *EFFECT_OPTIONS}
    assert f"Version: {bs.__version__}\n" in (ROOT / "r" / "DESCRIPTION").read_text()


def test_a_loaded_fit_has_the_checks_of_a_fresh_one(tmp_path):
    """Loading lays the covariates out in another order, so their means may differ in the last digit."""
    frame = bs.read_table(ROOT / "docs/data/transplant.csv")
    events = {"intermediate": ("relapse_day", "relapse"), "terminal": ("last_day", "death")}
    cohort = bs.Cohort(frame, treatment="mud", covariates=["age", "hodgkin"], **events)
    bs.fit(cohort, pieces=3, chains=1, draws=20, tune=50, seed=1, progress=False).save(tmp_path / "fit.nc")
    assert bs.load(tmp_path / "fit.nc").plot_baselines().axes[0].has_data()
