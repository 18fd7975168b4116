"""The multiply robust estimator in reports and specifications."""

import pandas as pd
import pytest
import three_arms
from helpers import ROUGH, refusal

import bayes_semicomp as bs
from bayes_semicomp.cli.main import main
from bayes_semicomp.reporting.one_step import agreement

pytestmark = pytest.mark.slow

DATA = """
[data]
path = "data.csv"
treatment = "donor"
treated = "haplo"
control = "sibling"
intermediate = { time = "rel_day", status = "rel" }
terminal = { time = "os_day", status = "dead" }
covariates = ["age"]
[report]
times = [1, 3]
"""


def test_a_report_says_that_the_posterior_agrees_and_what_a_frailty_changes(cohort, posterior, tmp_path):
    robust = bs.multiply_robust(cohort, seed=1)
    bs.report(posterior, tmp_path / "report.html", [3, 6], multiply_robust=robust, adaptive=False, effects=ROUGH)
    text = (tmp_path / "report.html").read_text()
    assert "This estimate agrees with the posterior" in text and "a frailty changes what the crossed worlds" in text
    other = bs.multiply_robust(bs.simulate("strong", 60, seed=2), seed=1)
    assert "other subjects" in refusal(
        bs.report, posterior, tmp_path / "no.html", multiply_robust=other, adaptive=False, effects=ROUGH
    )


def test_a_fit_that_leaves_confounding_in_is_a_problem():
    frame = three_arms.frame_of(1500, 1)
    crude = bs.npmle(three_arms.cohort_of(frame, treated="haplo", control="sibling", covariates=None), bootstrap=0)
    robust = bs.multiply_robust(three_arms.cohort_of(frame, treated="haplo", control="sibling"), seed=1)
    (verdict, _), (problem,) = agreement(crude, {(0, 1): bs.compare([crude, robust], [1, 3])}, 0.95)
    assert "disagrees" in verdict and "in TE at time" in problem


def test_a_specification_runs_it_as_the_fit_and_as_the_comparison(tmp_path):
    three_arms.frame_of(400, 1).to_csv(tmp_path / "data.csv", index=False)
    tables = '[model]\nmethod = "multiply_robust"\nseed = 1\n[multiply_robust]\nhazards = []\nfolds = 2\n'
    (tmp_path / "spec.toml").write_text(DATA + tables)
    assert main(["run", str(tmp_path / "spec.toml"), "--out", str(tmp_path / "out")]) == 0
    fit, beside = (bs.load(tmp_path / "out" / name) for name in ("fit.nc", "multiply_robust.nc"))
    assert beside.settings["hazards"] == [] and beside.seed == 1
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "out/effects.csv"), fit.effects([1.0, 3.0]).summary())
    assert len(pd.read_csv(tmp_path / "out/multiply_robust.csv")["fit"].unique()) == 2
    assert "multiply robust one-step estimator" in (tmp_path / "out/report.html").read_text()

    (tmp_path / "spec.toml").write_text(DATA + 'prevalence_draw = true\n[multiply_robust]\ntreatment = "sex"\n')
    assert "treatment uses 'sex'" in bs.check(tmp_path / "spec.toml").problems[0]
    (tmp_path / "spec.toml").write_text(DATA + "prevalence_draw = true\n[multiply_robust]\n")
    assert "not supported with prevalence_draw" in bs.check(tmp_path / "spec.toml").problems[0]
