"""The flexible model, and the checks that say when it is needed."""

import fading
import numpy as np
import oracle
import pytest
from helpers import QUICK, ROUGH, SIMULATED, refusal

import bayes_semicomp as bs
from bayes_semicomp.bayes.posterior import inference_of
from bayes_semicomp.bayes.sampler import density
from bayes_semicomp.bayes.sampler.packing import pack_joint
from bayes_semicomp.bayes.sampler.transport import fit_transport

pytestmark = pytest.mark.slow
TIMES = [1, 6]
TWO_POINT = bs.Frailty("two_point", shared=True)


@pytest.fixture(scope="module")
def peaked():
    return oracle.observe(fading.Fading(), 600, seed=1)


@pytest.fixture(scope="module")
def rigid(peaked):
    return bs.fit(peaked, pieces=10, **QUICK)


@pytest.fixture(scope="module")
def flexible(peaked):
    return bs.fit(peaked, pieces=10, flexible=True, **QUICK)


def test_it_recovers_the_effects_and_alpha_where_the_default_does_not():
    truth = fading.Fading()
    true = np.r_[np.concatenate(list(fading.true_effects(truth, TIMES, 160_000).values())), truth.alpha[0]]
    cohort, errors = oracle.observe(truth, 8000, seed=1), {}
    for flexible in (False, True):
        posterior = bs.fit(cohort, frailty=TWO_POINT, flexible=flexible, pieces=16, **QUICK | {"draws": 150})
        parts = [posterior.effects(TIMES, tolerance=1e-3).summary(["TE", "IDE", "IIE"]), posterior.frailty_scale()[:1]]
        estimate, sd = np.concatenate([part[["estimate", "sd"]] for part in parts]).T
        errors[flexible] = np.abs(estimate - true) / np.hypot(sd, 0.002)
    assert errors[True].max() < 3
    assert errors[False][:-1].max() > 3 and errors[False][-1] > 3
    by_duration = posterior.hazard_ratios_over_time().query("arm == 0 and clock != 'time'")
    assert 0.15 < by_duration["start"][by_duration["estimate"].idxmax()] < 0.45  # the true peak is at 0.3


def test_a_misfit_is_named_and_told_apart_from_the_sampler(peaked):
    with pytest.warns(bs.FitWarning, match="no fault of the sampler.*time since r .*Markov.*model='adaptive'"):
        posterior = bs.fit(peaked, pieces=10, seed=1, progress=False)
    assert not posterior.diagnostics.problems and len(posterior.problems) == 1
    assert "Convergence checks passed" in repr(posterior)


def test_only_what_the_model_lacks_is_checked(peaked, rigid, flexible):
    partly = bs.fit(peaked, pieces=10, flexible="duration", **QUICK)
    assert [len(fit.assumption_checks()) for fit in (rigid, partly, flexible)] == [9, 8, 0]
    bare = bs.Cohort(peaked.to_frame(), **SIMULATED | {"confounder": None})
    assert bs.fit(bare, pieces=1, flexible="duration", **QUICK).assumption_checks().empty
    assert "Markov" not in partly.assumption_checks()["assumption"].tolist()
    assert flexible.loo().elpd > partly.loo().elpd - 4 > rigid.loo().elpd + 10


def test_a_frailty_raises_no_alarm_unless_it_is_left_out(posterior):
    assert posterior.assumption_checks()["passed"].tolist() == [True] * 18
    frail = bs.simulate("strong", 4000, frailty=bs.Frailty(scale=1.5), seed=1)
    allowed_for, left_out = (
        bs.fit(frail, frailty=family, **QUICK | {"sampler": "laplace"}).assumption_checks()["passed"]
        for family in ("normal", "none")
    )
    assert allowed_for.tolist() == [True] * 18
    assert len(left_out) == 18 and not left_out.all()


def test_the_sampled_density_is_the_pymc_models_and_the_map_has_its_gradient(flexible):
    inference = inference_of(flexible)
    model = inference.model
    values = np.concatenate([inference.flat(name)[0] for name in model.variables])
    draw = flexible.trace.isel(chain=0, draw=0)
    expected = sum(
        float(array.sum()) for group in ("log_likelihood", "log_prior") for array in draw[group].data_vars.values()
    )
    assert density.log_density(values, pack_joint(model))[0] == pytest.approx(expected)
    transport = fit_transport(model)
    y, step = np.random.default_rng(0).normal(size=(2, transport.size)) * [[0.7], [1e-6]]
    change = transport.evaluate(y + step)[0] - transport.evaluate(y - step)[0]
    assert 2 * step @ transport.evaluate(y)[1] == pytest.approx(change, rel=1e-4)
    free = {
        name: draw["posterior"][name].to_numpy() for name, variable in model.variables.items() if variable.densities
    }
    point = {f"{k}_log__" if "_scale" in k else k: np.log(v) if "_scale" in k else v for k, v in free.items()}
    assert flexible.model.compile_logp(jacobian=False, mode="FAST_COMPILE")(point) == pytest.approx(expected)


def test_it_is_saved_whole_and_its_draws_come_back_through_from_trace(flexible, tmp_path):
    flexible.save(tmp_path / "fit.nc")
    options = {"pieces": 10, "flexible": True, "seed": 1}
    for again in (bs.load(tmp_path / "fit.nc"), bs.from_trace(flexible.cohort, flexible.trace, **options)):
        assert again.flexible == flexible.flexible
        assert again.hazard_ratios_over_time().equals(flexible.hazard_ratios_over_time())
        np.testing.assert_allclose(again.effects(TIMES, draws=40).draws, flexible.effects(TIMES, draws=40).draws)
    assert "'duration' in flexible" in refusal(flexible.effects, TIMES, prevalence_draw=True)


def test_its_scenario_is_the_fit_itself_and_other_pieces_keep_it_flexible(rigid, flexible):
    scenario = bs.Scenario(flexible=["duration"], pieces=5)
    result = bs.sensitivity(rigid, TIMES, flexible=True, scenarios=[scenario], progress=False)
    assert result.scenarios["scenario"].tolist() == ["reference", "5 pieces; flexible (duration)", "flexible"]
    found = result.summary("IIE").query("scenario == 'flexible'")["estimate"]
    np.testing.assert_allclose(found, flexible.effects(TIMES).summary("IIE")["estimate"], atol=1e-9)
    assert result.loo()["scenario"].iloc[-1] == "reference"


def test_the_report_sets_it_beside_a_fit_on_request(rigid, flexible, tmp_path):
    bs.report(rigid, tmp_path / "report.html", TIMES, flexible=True, effects=ROUGH)
    page = (tmp_path / "report.html").read_text()
    assert "The flexible model" in page and "Figure: hazard ratios" in page
    assert f">{100 * flexible.effects(TIMES, **ROUGH).summary('IIE')['estimate'][1]:.1f}<" in page


def test_the_figure_has_a_panel_for_each_clock_and_state(rigid, flexible):
    assert len(flexible.plot_hazard_ratios(["terminal:intermediate", "terminal:x"]).axes) == 4
    flat = rigid.hazard_ratios_over_time()
    np.testing.assert_allclose(flat["upper"], rigid.coefficients(hazard_ratios=True)["upper"])
    assert "A term" in refusal(flexible.plot_hazard_ratios, "age")
