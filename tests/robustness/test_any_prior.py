"""One analysis under any prior on alpha, against refits."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from helpers import refusal

import bayes_semicomp as bs
from bayes_semicomp.reporting.sensitivity import CONFOUNDING, FORM, PRIOR, ranges_by_kind
from bayes_semicomp.robustness import refitting
from bayes_semicomp.tasks import quietly

pytestmark = pytest.mark.slow
MAIN = ["TE", "IDE", "IIE"]
MODEL = {"pieces": 3, "chains": 2, "draws": 1000, "tune": 100, "progress": False}
LADDER = {"tipping": [0, 1], "refine": 0, "loo": False, "progress": False}


def fitted(cohort, **options):
    with quietly():
        return bs.fit(cohort, **{"seed": 1} | MODEL | options)


@pytest.fixture(scope="module")
def varied(cohort):
    with quietly():
        return bs.sensitivity(fitted(cohort), [4, 10], refine=0, progress=False)


def assert_as_a_refit(result, scale, **effects):
    """Within four Monte Carlo errors. That of a limit is 2.7 times that of the estimate."""
    found = result.under(scale).summary(MAIN)
    refit = fitted(result.reference.cohort, frailty=bs.Frailty(scale=scale), seed=2)
    expected = refit.contrasts(result.times, **effects).summary(MAIN)
    error = np.hypot(found["mcse"], expected["mcse"])
    assert (found["mcse"] < 0.09 * found["sd"]).all()
    for column, factor in (("estimate", 1), ("lower", 2.7), ("upper", 2.7)):
        assert (abs(found[column] - expected[column]) < 4 * factor * error).all(), column


@pytest.mark.parametrize(
    "scale", [0, 1.7, (1.0, 0.7), bs.HalfNormal(0.2), bs.LogNormal(median=0.6, sigma=0.1), bs.SpikeAndSlab()], ids=str
)
def test_it_agrees_with_a_refit(varied, scale):
    assert_as_a_refit(varied, scale)


def test_a_sharp_likelihood_is_followed_far_away_but_not_by_a_prior_that_lies_there():
    cohort = bs.simulate("strong", 3000, frailty=bs.Frailty(scale=0.7), seed=3)
    result = bs.sensitivity(fitted(cohort), [10], **LADDER)
    for scale in (1.75, bs.HalfNormal(0.3)):
        assert_as_a_refit(result, scale)
    path = result.along_alpha("IIE")
    assert path["estimate"].notna().all() and path.query("not contradicted")["alpha"].between(0.3, 1.2).all()
    assert "cannot answer for alpha ~ LogNormal" in refusal(result.under, bs.LogNormal(median=1.9, sigma=0.01))


def test_a_small_risk_is_followed_by_its_ratio_and_a_folder_serves_other_times(varied, tmp_path):
    effects = {"outcome": "terminal_after_intermediate"}
    options = LADDER | {"effects": effects, "directory": tmp_path}
    result = bs.sensitivity(varied.reference, [0.5, 10], **options)
    assert_as_a_refit(result, 0, **effects)
    assert result.under(0).ratios("IIE")["estimate"].notna().all()
    last = bs.sensitivity(varied.reference, [10], **options).under(0.3).summary(MAIN)
    pd.testing.assert_frame_equal(last, result.under(0.3).summary(MAIN, window=(10, 10)))


def test_the_default_scenarios_on_alpha_are_the_pools_answers(varied):
    table = varied.scenarios.set_index("scenario")
    on_alpha = table["group"].isin(["scale_priors", "tipping"]) | (table.index == "no frailty")
    assert set(table.loc[on_alpha, "method"]) == {"pooled"} and "pooled" not in set(table.loc[~on_alpha, "method"])
    columns = ["estimate", "lower", "upper", "mcse"]
    for label, scale in (("alpha = 0.5", 0.5), ("alpha ~ HalfNormal(0.5)", bs.HalfNormal(0.5))):
        row = varied.summary("IIE").set_index("scenario").loc[label]
        np.testing.assert_allclose(row[columns], varied.under(scale).summary("IIE")[columns])
    kinds = ranges_by_kind(varied).query("quantity == 'TE'").set_index("varying")
    widths = kinds["upper"] - kinds["lower"]
    assert list(widths.index) == [PRIOR, FORM, CONFOUNDING] and widths[CONFOUNDING] > 1.5 * widths[PRIOR]
    assert kinds["lower"].min() == varied.envelope("TE")["lower"].iloc[-1]


def test_a_prior_may_be_pymcs_or_a_hazard_ratio(varied):
    ours = varied.under(bs.HalfNormal(np.log(4) / 2 / 1.959964)).summary(MAIN)
    for same in (bs.HazardRatio(upper=4), pm.HalfNormal.dist(np.log(4) / 2 / 1.959964)):
        np.testing.assert_allclose(varied.under(same).summary(MAIN)["estimate"], ours["estimate"], atol=2e-4)


def test_an_answer_is_whole_effects(varied):
    effects = varied.under(0.8)
    curves = effects.draws.sel(quantity=["F(0)", "F(0,1)"]).to_numpy()
    assert list(effects.times) == [4, 10] and (np.diff(curves) >= 0).all() and 0 <= curves.min() <= curves.max() <= 1
    assert effects.ratios("IIE")["mcse_log"].gt(0).all() and effects.probabilities("IIE")["below"].gt(0.5).all()
    assert len(effects.plot().axes[2].lines[-1].get_xdata()) > 20


@pytest.mark.parametrize(
    ("scale", "words"),
    [
        (4, "reach only"),
        (-1, "scale"),
        (None, "needs a prior"),
        (bs.Frailty("gamma"), "only alpha"),
        ((1, 1, 1), "2 arms"),
    ],
)
def test_refusals(varied, scale, words):
    assert words in refusal(varied.under, scale)


def test_a_saved_analysis_answers_and_reports_alike(varied, tmp_path):
    varied.save(tmp_path / "varied.nc")
    loaded = bs.load(tmp_path / "varied.nc")
    for scale in (0.3, bs.Gamma(3, 4)):
        pd.testing.assert_frame_equal(loaded.under(scale).summary(), varied.under(scale).summary())
    with quietly():
        bs.report(loaded.reference, tmp_path / "report.html", [4, 10], sensitivity=loaded, adaptive=False)
    page = (tmp_path / "report.html").read_text()
    assert f"would be −{-100 * loaded.under(0).summary('IIE')['estimate'].iloc[-1]:.1f} percentage" in page  # noqa: RUF001
    assert "The data allow a frailty" in page and page.index("sensitivity alpha") < page.index("sensitivity forest")
    assert all(f"<td>{kind}</td>".replace("'", "&#39;") in page for kind in (PRIOR, FORM, CONFOUNDING))


def test_three_arms_with_no_frailty_in_the_reference_on_workers_and_resumed(tmp_path, monkeypatch):
    frame = bs.simulate("strong", 450, frailty="normal", seed=4).to_frame()
    frame.loc[(frame["arm"] == 1) & (frame.index % 2 == 0), "arm"] = 2
    events = {name: (f"{name}_time", f"{name}_status") for name in ("intermediate", "terminal")}
    with quietly():
        reference = fitted(bs.Cohort(frame, treatment="arm", arms="all", **events), frailty="none", draws=200)
        options = LADDER | {"effects": {"measure": "rmst"}, "directory": tmp_path}
        result = bs.sensitivity(reference, [6], workers=2, **options)
        here = bs.sensitivity(reference, [6], **options | {"directory": None})
        monkeypatch.setattr(refitting.Refit, "__call__", lambda *_: pytest.fail("Nothing is left to run."))
        resumed = bs.sensitivity(reference, [6], **options)
    answer = result.under(bs.HalfNormal(0.7))
    for other in (here, resumed):
        pd.testing.assert_frame_equal(other.under(bs.HalfNormal(0.7)).summary(), answer.summary())
    one = result.pair(*answer.pairs[1])
    pd.testing.assert_frame_equal(one.under(bs.HalfNormal(0.7)).summary(), answer.pair(*answer.pairs[1]).summary())
    expected = fitted(reference.cohort, frailty=bs.Frailty(scale=bs.HalfNormal(0.7))).contrasts([6], measure="rmst")
    found, expected = answer.summary(MAIN), expected.summary(MAIN)
    assert (abs(found["estimate"] - expected["estimate"]) < 4 * np.hypot(found["mcse"], expected["mcse"])).all()
    assert len(result.along_alpha()) == 2 * len(one.along_alpha()) and len(one.plot_alpha().axes) == 6
