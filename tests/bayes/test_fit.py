"""The Bayesian fit, sampled for real."""

import os
import signal
import threading

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from helpers import QUICK, ROOT, SIMULATED, estimates, make, small_frame

import bayes_semicomp as bs
from bayes_semicomp.bayes.checks.diagnostics import convergence_table
from bayes_semicomp.bayes.posterior import inference_of
from bayes_semicomp.bayes.sampler import density, sampling
from bayes_semicomp.bayes.sampler.transport import fit_transport
from bayes_semicomp.results.intervals import Sample

pytestmark = pytest.mark.slow


def test_default_fit_passes_its_checks_and_covers_the_truth(posterior, effects):
    assert posterior.problems == []
    truth = bs.true_effects("strong", [2, 6, 10], frailty="normal")
    z = (estimates(effects).loc[truth.index] - truth) / estimates(effects, "sd").loc[truth.index]
    assert np.abs(z.to_numpy()).max() < 3.5


def test_the_fixed_interface(posterior, effects):
    assert list(effects.summary())[:6] == ["quantity", "time", "estimate", "sd", "lower", "upper"]
    table = posterior.coefficients()
    assert list(table)[:7] == ["arm", "event", "term", "estimate", "sd", "lower", "upper"]
    assert list(table.query("arm == 1 and event == 'terminal'")["term"]) == [
        "x1",
        "x2",
        "x3",
        "confounder",
        "intermediate",
    ]
    assert effects.draws.dims == ("chain", "draw", "quantity", "time")


def test_the_sampled_density_is_that_of_the_users_pymc_model(posterior):
    joint, model = posterior._inference.model, posterior.model
    transport = fit_transport(joint)
    flat = transport.values(transport.evaluate(np.random.default_rng(0).standard_normal(transport.size))[2])
    found, gradient = density.log_density(flat, transport.joint)
    values, scales = joint.unflatten(flat), ("walk_scale", "frailty_scale")
    free = [name for name, variable in joint.variables.items() if variable.densities]
    named = {name: values[name] for name in free if name not in scales}
    named |= {f"{name}_log__": np.log(values[name]) for name in scales}
    assert model.compile_logp(jacobian=False, mode="FAST_COMPILE")(named) == pytest.approx(found, abs=1e-8)
    by_pymc = model.compile_dlogp([model[name] for name in free], jacobian=False, mode="FAST_COMPILE")
    first_scale = joint.variables["walk_scale"].first
    gradient[first_scale:] *= flat[first_scale:]  # PyMC differentiates in the scales' logarithms
    np.testing.assert_allclose(by_pymc(named), gradient, atol=1e-8)

    likelihood = joint.likelihood(values["log_hazard"], values["scaled_coefficient"], values["frailty_scale"])
    by_scipy = sum(part.sum() for part in joint.log_prior(values).values()) + likelihood.pointwise.sum()
    assert found == pytest.approx(by_scipy, abs=1e-8)


def test_the_samplers_coordinates_carry_the_right_jacobian_and_gradient(posterior):
    transport = fit_transport(posterior._inference.model)
    constants = []
    for seed in (0, 1):
        y = np.random.default_rng(seed).standard_normal(transport.size)
        value, gradient, point = transport.evaluate(y)
        pairs = [(transport.evaluate(y + step), transport.evaluate(y - step)) for step in 1e-5 * np.eye(len(y))]
        np.testing.assert_allclose([(up[0] - down[0]) / 2e-5 for up, down in pairs], gradient, atol=1e-4)
        slopes = [(transport.values(up[2]) - transport.values(down[2])) / 2e-5 for up, down in pairs]
        in_model = density.log_density(transport.values(point), transport.joint)[0]
        constants.append(value - in_model - np.linalg.slogdet(slopes)[1])
    assert constants[0] == pytest.approx(constants[1], abs=1e-5)


def test_a_one_piece_posterior_matches_numerical_integration():
    cohort = make(small_frame(), confounder=None)
    posterior = bs.fit(cohort, frailty="none", pieces=1, seed=1, progress=False)
    # The control arm has 3 relapses in 3 + 2 + 4 + 9 units of time, and the time scale is the longest follow-up.
    grid = np.linspace(-12, 4, 4001)
    density = np.exp(3 * grid - 18 * np.exp(grid) - 0.5 * ((grid + 1 + np.log(10)) / 2.5) ** 2)
    mean = np.average(grid, weights=density)
    draws = posterior.trace["posterior"]["log_hazard"].sel(baseline="0:intermediate")
    assert float(draws.mean()) == pytest.approx(mean, abs=0.04)
    assert float(draws.std()) == pytest.approx(np.average((grid - mean) ** 2, weights=density) ** 0.5, rel=0.07)


@pytest.mark.parametrize(
    "prior", [bs.HalfNormal(0.7), bs.Exponential(mean=0.4), bs.LogNormal(median=0.8, sigma=0.3), bs.Gamma(3, 5)]
)
def test_each_scale_prior_is_the_distribution_it_names(prior):
    scale = np.array([0.1, 0.7, 2.0])
    model = bs.build_model(make(small_frame()), frailty=bs.Frailty(scale=prior))
    by_pymc = pm.logp(model["frailty_scale"], scale[:, None]).eval(mode="FAST_COMPILE")
    np.testing.assert_allclose(by_pymc[:, 0], prior.log_density(scale))
    draws = pm.draw(model["frailty_scale"], 1000, random_seed=1, mode="FAST_COMPILE")
    assert (draws < prior.quantile(0.8)).mean() == pytest.approx(0.8, abs=0.035)


def test_arviz_reads_the_trace(posterior):
    trace = posterior.trace
    summary = az.summary(trace, var_names=["coefficient", "frailty_scale"], round_to="none")
    assert summary.loc["coefficient[1:terminal:x2]", "mean"] == pytest.approx(
        posterior.coefficients().query("arm == 1 and event == 'terminal' and term == 'x2'")["estimate"].item()
    )
    loo = az.loo(trace)
    assert loo.elpd == pytest.approx(posterior.loo().elpd, abs=0.5) and 20 < loo.p < 80
    assert trace["log_likelihood"]["history"].shape == (4, 1250, 400)


@pytest.mark.parametrize("persistence", [-0.5, 0.0, 0.95])
def test_convergence_statistics_match_arviz(persistence):
    draws = np.random.default_rng(0).standard_normal((4, 501, 20))
    for step in range(1, 501):
        draws[:, step] += persistence * draws[:, step - 1]
    draws[..., :5], draws[0, :, 5:8] = draws[..., :5].round(1), draws[0, :, 5:8] + 1  # ties, and a stray chain
    table, data = convergence_table(list(range(20)), draws), az.from_dict({"posterior": {"x": draws}})
    np.testing.assert_allclose(table["r_hat"], az.rhat(data)["x"], atol=1e-4)
    np.testing.assert_allclose(table["ess_bulk"], az.ess(data, method="bulk")["x"], rtol=0.01)
    np.testing.assert_allclose(table["ess_tail"], az.ess(data, method="tail", prob=(0.05, 0.95))["x"], rtol=0.01)
    np.testing.assert_allclose(
        Sample(draws.reshape(-1, 20), 4).effective_size(), az.ess(data, method="mean")["x"], rtol=0.01
    )


def test_a_seed_reproduces_the_draws_and_is_recorded(cohort):
    first = bs.fit(cohort, **QUICK | {"seed": None, "draws": 50})
    again, other = (bs.fit(cohort, **QUICK | {"seed": seed, "draws": 50}) for seed in (first.seed, first.seed + 1))
    pd.testing.assert_frame_equal(first.effects([5]).summary(), again.effects([5]).summary(), check_exact=True)
    assert not first.coefficients().equals(other.coefficients())


def test_the_gradient_does_not_depend_on_where_arrays_lie_in_memory(posterior):
    transport, rng = fit_transport(posterior._inference.model), np.random.default_rng(0)
    y, clutter, results = rng.standard_normal(transport.size), [], set()
    for size in rng.integers(1, 300, 3000):
        clutter.append(np.empty(size))
        results.add(transport.evaluate(y.copy())[1].tobytes())
    assert len(results) == 1


def test_units_origins_and_row_order_do_not_matter(cohort, posterior, effects):
    frame = cohort.to_frame().sample(frac=1, random_state=0)
    frame[frame.filter(like="_time").columns] *= 365.25
    frame["x1"] = 5000 + 1000 * frame["x1"]
    changed = bs.fit(bs.Cohort(frame, **SIMULATED, covariates=["x1", "x2", "x3"]), seed=2, progress=False)
    np.testing.assert_allclose(changed.cuts, posterior.cuts * 365.25)
    found = changed.effects(np.array([2, 10]) * 365.25, draws=2000).summary()
    expected = effects.summary().query("time in (2, 10)").reset_index()
    assert (abs(found["estimate"] - expected["estimate"]) < 4 * np.hypot(found["mcse"], expected["mcse"])).all()
    table, before = changed.coefficients(), posterior.coefficients()
    rescaled = table["estimate"] * np.where(table["term"] == "x1", 1000, 1)
    assert (abs(rescaled - before["estimate"]) < 0.12 * before["sd"]).all()


@pytest.mark.parametrize("resolution", [0, None], ids=["as exact", "as rounded"])
def test_whole_days_give_the_same_pieces_and_likelihood_in_months(cohort, resolution):
    days = cohort.to_frame()
    times = days.filter(like="_time").columns
    days[times] = np.ceil(days[times] * 30)
    months = days.assign(**{name: days[name] / 30.44 for name in times})
    cohorts = [bs.Cohort(frame, resolution=resolution, **SIMULATED) for frame in (days, months)]
    fits = [bs.fit(version, **QUICK | {"draws": 10}) for version in cohorts]
    np.testing.assert_allclose(fits[0].cuts, fits[1].cuts * 30.44)
    in_days, in_months = (fit._inference.model for fit in fits)
    rng = np.random.default_rng(0)
    log_rate, coefficient = rng.normal(-6, 1, len(in_days.grid.widths)), rng.normal(0, 0.3, len(in_days.term_scales))
    events = days.filter(like="_status").sum(axis=1) * (resolution == 0)  # a density has a unit; a chance has none
    np.testing.assert_allclose(
        in_days.likelihood(log_rate, coefficient, [1, 1]).pointwise + events * np.log(30.44),
        in_months.likelihood(log_rate + np.log(30.44), coefficient, [1, 1]).pointwise,
        atol=1e-7,
    )


def test_failed_checks_say_what_to_do(cohort):
    with pytest.warns(bs.FitWarning) as caught:
        short = bs.fit(cohort, chains=2, draws=60, tune=100, max_depth=1, seed=1, progress=False)
    said = " ".join(str(warning.message) for warning in caught)
    assert all(words in said for words in ("R-hat", "effective draws", "max_depth=3", "draws=1250"))
    assert "WARNING" in repr(short)
    with pytest.warns(bs.FitWarning, match="diverged.*target_accept"):
        bs.fit(cohort, **QUICK | {"draws": 50, "target_accept": 0.01})


def test_an_interrupted_run_raises(cohort, posterior):
    timer = threading.Timer(2.0, os.kill, (os.getpid(), signal.SIGINT))
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    timer.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            bs.fit(cohort, draws=30_000, seed=1, progress=False)
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, previous)


def test_a_prior_on_one_term_is_on_the_users_scale(cohort):
    frame = cohort.to_frame().assign(x1=lambda rows: 10 * rows["x1"])
    priors = bs.Priors(terms={"terminal:x1": bs.Normal(0.2, 0.0005)})
    with pytest.warns(bs.DataWarning, match="prior decides"):
        table = bs.fit(bs.Cohort(frame, **SIMULATED, covariates=["x1"]), priors=priors, **QUICK).coefficients()
    pinned = table.query("event == 'terminal' and term == 'x1'")
    np.testing.assert_allclose(pinned["estimate"], 0.2, atol=0.001)
    assert list(table.index[table["flag"] == "prior"]) == list(pinned.index)


def test_covariate_uncertainty_adds_the_bayesian_bootstraps_variance(posterior):
    total = posterior.cohort.to_frame()[["x1", "x2", "x3"]].sum(axis=1)
    lows, highs = (total.index[total == value][:2] for value in (0, 3))

    def risk(rows, **options):
        return posterior.effects([8], subgroup=total.index.isin(rows), **options).draws.sel(quantity="F(0)")

    added = risk([*lows, *highs]) - risk([*lows, *highs], covariate_uncertainty=False)
    # The share of the two highs is Beta(2, 2), with variance 1/20.
    assert float(added.var()) == pytest.approx(float(((risk(highs) - risk(lows)) ** 2).mean()) / 20, rel=0.1)


def test_laplace_agrees_with_nuts_in_a_large_cohort():
    large = bs.simulate("strong", 8000, frailty="normal", seed=2)
    exact = bs.fit(large, **QUICK).effects([4, 10])
    quick = bs.fit(large, sampler="laplace", seed=1).effects([4, 10], draws=1000)
    assert (abs(estimates(quick) - estimates(exact)) < 0.35 * estimates(exact, "sd")).all(axis=None)
    np.testing.assert_allclose(estimates(quick, "sd"), estimates(exact, "sd"), rtol=0.25)


def test_laplace_warns_when_it_is_poor():
    with pytest.warns(bs.FitWarning, match="Laplace approximation.*nuts"):
        bs.fit(make(small_frame(), covariates=["age"]), sampler="laplace", seed=1)


def test_a_real_cohort_with_defaults_converges_and_passes_the_predictive_check(ebmt):
    posterior = bs.fit(ebmt, seed=1, progress=False)
    table = posterior.diagnostics.table
    assert table["r_hat"].max() <= 1.01 and table["ess_bulk"].min() >= 400 and posterior.diagnostics.divergences == 0
    assert posterior.predictive_check().passed
    flat = bs.fit(ebmt, pieces=1, **QUICK).predictive_check()
    assert not flat.passed and flat.tests["gap"].max() > 0.15


def test_a_real_cohort_without_frailty_is_close_to_cox(ebmt):
    cox = pd.read_csv(ROOT / "tests/reference/ebmt4_cox.csv")
    table = bs.fit(ebmt, frailty="none", seed=1, progress=False).coefficients()
    finite = np.isfinite(cox["estimate"])
    assert (abs(table["estimate"] - cox["estimate"]) < 0.5 * cox["sd"])[finite].all()
    assert list(table["flag"] == "prior") == list(~finite)


def test_long_steps_that_diverge_give_way_to_the_leapfrog(cohort, monkeypatch):
    monkeypatch.setitem(sampling._ROTATING, "max_energy_error", 0.05)  # so that many count as divergent
    hasty, careful = (bs.fit(cohort, pieces=2, target_accept=accept, **QUICK) for accept in (0.8, 0.9))
    monkeypatch.setattr(sampling, "ROTATE_FROM", np.inf)
    assert hasty.diagnostics.divergences > 0
    assert careful.coefficients().equals(bs.fit(cohort, pieces=2, **QUICK).coefficients())


def test_the_rotating_integrator_samples_the_posterior_of_the_leapfrog(cohort, posterior, monkeypatch):
    monkeypatch.setattr(sampling, "ROTATE_FROM", np.inf)
    both = [inference_of(fit) for fit in (posterior, bs.fit(cohort, seed=2, progress=False))]
    assert both[0].statistics["n_steps"].mean() < 0.6 * both[1].statistics["n_steps"].mean()
    draws = [np.hstack([inference.flat(name) for name in inference.model.variables]) for inference in both]
    for power in (1, 2):
        first, second = (Sample((sample - draws[0].mean(axis=0)) ** power, chains=4) for sample in draws)
        gaps = (first.estimate - second.estimate) / np.hypot(first.mcse, second.mcse)
        assert np.abs(gaps).max() < 4.5 and abs(gaps.mean()) < 0.4
