"""The placebo test, on patients whose confounding is known."""

import bent
import numpy as np
import pandas as pd
import pytest
from helpers import ROUGH, WIDE, cohort_of, from_specification, refusal
from scipy import special

import bayes_semicomp as bs
from bayes_semicomp.cli.main import main
from bayes_semicomp.data.cohort import records_of
from bayes_semicomp.simulation.placebo import check_placebo

COX = {"method": "npmle", "bootstrap": 0, "seed": 1, "workers": 1, "progress": False}


@pytest.fixture(scope="module")
def frame():
    return bent.patients(1000, "U", seed=1)


def test_it_fails_a_line_through_a_bend_and_passes_the_right_formula(frame):
    with pytest.warns(bs.FitWarning, match="finds an effect of a treatment that does nothing.*model='adaptive'"):
        wrong = bs.placebo(cohort_of(frame, covariates=["x", "y"]), [2], **COX)
    right = bs.placebo(cohort_of(frame, covariates="x + I(x ** 2) + y"), [2], **COX)
    assert wrong.summary("TE")["standardised_bias"].item() > 2 and not right.problems
    assert right.summary("TE")["bias"].item() == pytest.approx(
        right.replicates.query("quantity == 'TE'")["estimate"].mean()
    )
    assert "cannot see hidden confounding" in repr(right) and len(wrong.plot().axes) == 3


def test_the_made_up_arms_follow_covariates_and_centres_but_not_the_real_arm():
    rng = np.random.default_rng(0)
    frame = bent.patients(6000, "U", seed=2).assign(site=np.arange(6000) % 3, y=lambda f: f["y"].mask(f.index < 200))
    cell = 2 * frame["site"] + (frame["x"] > 0)
    third = special.expit(frame["site"] + (frame["x"] > 0) - 2)
    frame = frame.assign(high=frame["x"] > 0, arm=np.where(rng.random(6000) < third, 2, rng.integers(2, size=6000)))
    cohort = cohort_of(frame, covariates=["high", "y"], centre="site", arms="all", missing="model")
    plan = check_placebo(cohort, [2], method="bayes", effects=None)
    records = records_of(plan.drawn(plan.maker(cohort), rng))
    np.testing.assert_allclose(pd.Series(records.arm == 2).groupby(cell).mean(), third.groupby(cell).mean(), atol=0.06)
    assert abs(np.corrcoef((frame["arm"] == 2) - third, records.arm == 2)[0, 1]) < 0.04
    assert (records.centres.arm == records.arm).all() and np.allclose(records.end, frame["os_day"])
    np.testing.assert_array_equal(records.profile_matrix[:, -1], (frame["arm"] == 2)[records.profile_subject])


def test_it_resumes_and_refuses_another_tests_folder(frame, tmp_path):
    cohort = cohort_of(frame, covariates="x + I(x ** 2)")
    bs.placebo(cohort, [2], replicates=2, directory=tmp_path, **COX)
    written = (tmp_path / "replicate-00000.json").stat().st_mtime_ns
    resumed = bs.placebo(cohort, [2], replicates=3, directory=tmp_path, **COX | {"seed": None})
    assert resumed.replicates.equals(bs.placebo(cohort, [2], replicates=3, **COX).replicates)
    assert (tmp_path / "replicate-00000.json").stat().st_mtime_ns == written
    assert "another times" in refusal(bs.placebo, cohort, [3], directory=tmp_path, **COX)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"modl": "adaptive"}, "'model'"),
        ({"frailty": bs.Frailty(loadings={"treatment": 1})}, "not supported with a loading on treatment"),
        ({"effects": {"population": {"x": 0}}}, "other than 'overlap'"),
        ({"effects": {"subgroup": None}}, "cannot set 'subgroup'"),
        ({"model": "adaptive", "effects": {"prevalence_draw": True}}, "prevalence draw is not supported"),
        ({"replicates": 1}, "replicates"),
    ],
)
def test_refusals(frame, options, words):
    assert words in refusal(bs.placebo, cohort_of(frame, covariates=["x"]), [2], **options)


@pytest.mark.slow
def test_a_specification_puts_it_in_the_report(frame, tmp_path):
    frame.head(200).to_csv(tmp_path / "rows.csv", index=False)
    from_specification(tmp_path, "rows.csv", WIDE | {"covariates": ["x"]})
    tables = [
        "[model]\nmodel = 'adaptive'\nfrailty = 'none'\npieces = 3\nchains = 1\ndraws = 100\ntune = 60\nseed = 1",
        f"[report]\ntimes = [2]\npopulation = 'overlap'\ndraws = {ROUGH['draws']}\ntolerance = {ROUGH['tolerance']}",
        "[placebo]\nreplicates = 2\nworkers = 1",
    ]
    specification = tmp_path / "spec.toml"
    specification.write_text("\n".join([specification.read_text(), *tables]))
    assert main(["run", str(specification), "--out", str(tmp_path / "out")]) == 0
    page = (tmp_path / "out/report.html").read_text()
    assert (
        "Placebo test" in page and "cannot see hidden confounding" in page and "(Bayes, no frailty, adaptive)" in page
    )
    assert pd.read_csv(tmp_path / "out/placebo.csv")["replicates"].eq(2).all()
