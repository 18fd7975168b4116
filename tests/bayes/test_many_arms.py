"""Three arms with centres, missing values, rounding, the flexible model, sensitivity, saving and the report."""

import numpy as np
import pandas as pd
import pytest
from helpers import QUICK, ROOT, ROUGH, refusal
from three_arms import ARMS, cohort_of, errors, frame_of

import bayes_semicomp as bs
from bayes_semicomp.bayes.model.joint import HAZARD_VARIABLES, Arguments, HazardModel
from bayes_semicomp.bayes.sampler import density
from bayes_semicomp.bayes.sampler.packing import pack_joint
from bayes_semicomp.cli.main import main

pytestmark = pytest.mark.slow
WHOLE = frame_of(900, seed=5)
MESSY = {"centre": "hospital", "missing": "model", "resolution": 0.1, "rounding": "up"}


def messy_frame():
    rng = np.random.default_rng(0)
    times = {name: np.ceil(10 * WHOLE[name]) / 10 for name in ("rel_day", "os_day")}
    return WHOLE.assign(**times, hospital=rng.integers(8, size=900), age=WHOLE["age"].mask(rng.random(900) < 0.1))


@pytest.fixture(scope="module")
def messy():
    return bs.fit(
        cohort_of(messy_frame(), arms=ARMS, **MESSY), frailty="none", pieces=4, model="adaptive", candidates=2, **QUICK
    )


@pytest.fixture(scope="module")
def plain():
    return bs.fit(cohort_of(WHOLE, arms=ARMS), pieces=4, **QUICK | {"draws": 500})


@pytest.fixture(scope="module")
def varied(plain):
    groups = {"scale_priors": [bs.HalfNormal(0.9)], "tipping": [0, 1], "refine": 0}
    return bs.sensitivity(plain, [4], **groups, effects={"pairs": "all"}, progress=False)


def test_a_messy_cohort_recovers_every_pair_and_comes_back_from_a_file(messy, tmp_path):
    asked = {"times": [4], "pairs": "all", "draws": 60, "tolerance": 2e-3}
    table = messy.contrasts(**asked).summary(["TE", "IDE", "IIE"])
    assert (errors(table, WHOLE["age"]).abs() < 3 * table["sd"]).all()
    assert messy.diagnostics.divergences == 0
    shares = pd.crosstab(messy_frame()["hospital"], WHOLE["donor"], normalize="index")
    np.testing.assert_allclose(messy.centres()[[f"share[{name}]" for name in ARMS]][:8], shares[ARMS])
    assert {"share_slope[unrelated]", "share_slope[haplo]"} < set(messy.centre_scale())
    assert messy.trace["posterior"]["centre_slope"].dims[2:] == ("event", "share_of_arm")
    messy.save(tmp_path / "fit.nc")
    assert bs.load(tmp_path / "fit.nc").contrasts(**asked).summary(["TE", "IDE", "IIE"]).equals(table)


def test_the_likelihood_does_not_depend_on_the_order_of_the_arms():
    frame = messy_frame().assign(age=WHOLE["age"])
    frailty = bs.Frailty(loadings={"censoring": 0.5})
    totals = []
    for order in ([0, 1, 2], [2, 0, 1]):
        cohort = cohort_of(frame, arms=[ARMS[arm] for arm in order], centre="hospital")
        model = HazardModel.of(cohort, frailty, 3, None, None, None, True).with_priors(None)
        values = {name: np.zeros((1, 1, *model.shape_of(name))) for name in HAZARD_VARIABLES}
        rng = np.random.default_rng(0)
        for name in ("log_hazard", "scaled_coefficient", "frailty_scale", "departure"):
            values[name] = rng.uniform(0, 0.5, values[name].size).reshape(3, -1)[order].reshape(values[name].shape)
        values["centre_effect"] = rng.normal(size=values["centre_effect"].shape)
        totals.append(model.likelihood(*Arguments.of(values).at(0)).pointwise)
    np.testing.assert_allclose(*totals)


def test_the_samplers_gradient_is_that_of_the_likelihood_and_the_priors():
    cohort = cohort_of(messy_frame(), arms=ARMS, **MESSY)
    model = HazardModel.of(cohort, "normal", 3, None, None, 2, True).with_priors(None)

    def slowly(point):
        values = model.unflatten(point[None, None])
        priors = sum(part.sum() for part in model.log_prior(values).values())
        return priors + model.likelihood(*Arguments.of(values).at(0)).pointwise.sum()

    rng = np.random.default_rng(0)
    point = rng.uniform(0.1, 0.3, len(model.densities))
    found, gradient = density.log_density(point, pack_joint(model))
    assert found == pytest.approx(slowly(point))
    for step in 1e-6 * rng.normal(size=(3, len(point))):
        assert gradient @ step == pytest.approx((slowly(point + step) - slowly(point - step)) / 2, rel=1e-5)


def test_the_checks_cover_every_arm(plain):
    check = plain.predictive_check(draws=100)
    assert check.passed and check.tests["arm_name"].tolist() == np.repeat(ARMS, 2).tolist()
    assert plain.assumption_checks()["passed"].tolist() == [True] * 7
    assert [ax.get_title() for ax in plain.plot_frailty().axes] == ARMS


def test_one_sensitivity_analysis_serves_every_pair(plain, varied, tmp_path):
    assert varied.scenarios["method"].tolist() == ["reference", "pooled", "pooled", "pooled"]
    table = varied.summary(["IIE"]).set_index("scenario")
    np.testing.assert_allclose(
        table.loc["reference", "estimate"], plain.contrasts([4], pairs="all").summary("IIE")["estimate"], atol=1e-4
    )
    assert (errors(table.loc["alpha = 0"], WHOLE["age"]).abs() < 3 * table.loc["alpha = 0", "sd"]).all()
    assert varied.scenarios.loc[3, ["alpha0", "alpha1", "alpha2"]].tolist() == pytest.approx([1, 1, 1])
    varied.save(tmp_path / "varied.nc")
    one = bs.load(tmp_path / "varied.nc").pair("haplo", "unrelated")
    for name in ("envelope", "tipping_points"):
        every = getattr(varied, name)(["IIE"])
        assert len(every) == 3
        pd.testing.assert_frame_equal(every.tail(1).reset_index(drop=True), getattr(one, name)(["IIE"]))
    assert "result.pair('unrelated', 'sibling')" in refusal(varied.plot_forest)
    labels = [text.get_text() for text in one.plot_alpha().legends[0].get_texts()]
    assert [label for label in labels if label.startswith("Posterior")] == [f"Posterior, {arm}" for arm in ARMS]


def test_the_report_has_every_pair(plain, varied, tmp_path):
    bs.report(plain, tmp_path / "report.html", [4], sensitivity=varied, effects=ROUGH, flexible=False)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<h1>unrelated, haplo against sibling" in page and "The 3 arms (sibling, unrelated, haplo)" in page
    for effect in plain.contrasts([4], **ROUGH).summary("TE")["estimate"]:
        assert f"a total effect of {100 * effect:+.1f}".replace("-", "\N{MINUS SIGN}") in page
    assert page.count("<summary>haplo against sibling") == 3  # its effects, endpoints and sensitivity
    assert page.count("<summary>haplo against unrelated") == 1
    other_pair = {"sensitivity": varied.pair("unrelated"), "effects": {"treated": "haplo"}, "flexible": False}
    assert "differ in their pairs of arms" in refusal(bs.report, plain, tmp_path / "other.html", [4], **other_pair)


def test_a_public_trial_with_three_arms_runs_from_its_specification(tmp_path):
    data = (ROOT / "models/colon.toml").read_text(encoding="utf-8").partition("[model]")[0]
    settings = "[model]\nmethod = 'npmle'\nbootstrap = 20\nseed = 1\n[report]\ntimes = [1825]\npairs = 'all'\n"
    (tmp_path / "colon.toml").write_text(data + settings, encoding="utf-8")
    assert main(["run", str(tmp_path / "colon.toml"), "--out", str(tmp_path / "out")]) == 0
    effects = pd.read_csv(tmp_path / "out/effects.csv").set_index(["quantity", "treated", "control"])
    # The trial is known for this: the combination saves lives, and levamisole alone does not.
    assert effects.loc["TE", "levamisole and fluorouracil", "observation"]["upper"] < 0
    assert effects.loc["TE", "levamisole", "observation"]["upper"] > 0
    written = {path.name for path in (tmp_path / "out").iterdir()}
    assert {"contrasts.png", "contrasts_simultaneous.csv", "effects_arm2_against_arm1.png"} < written
