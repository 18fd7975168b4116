"""The compiled density, the map that whitens it, and the samplers."""

import os
import signal
import threading

import numpy as np
import pytest
from helpers import QUICK, estimates, make, small_frame
from scipy import optimize, sparse

import bayes_semicomp as bs
from bayes_semicomp.bayes.posterior import inference_of
from bayes_semicomp.bayes.sampler import density, sampling
from bayes_semicomp.bayes.sampler.quadratic import Quadratic, expanded_likelihood
from bayes_semicomp.bayes.sampler.transport import fit_transport
from bayes_semicomp.compiling.packed import pack
from bayes_semicomp.results.intervals import Sample

pytestmark = pytest.mark.slow


def test_the_sampled_density_is_that_of_the_users_pymc_model(posterior):
    joint, model = posterior._inference.model, posterior.model
    transport = fit_transport(joint)
    flat = transport.values(transport.evaluate(np.random.default_rng(0).standard_normal(transport.size))[2])
    found, gradient = density.log_density(flat, transport.joint)
    values = joint.unflatten(flat)
    free = [name for name, variable in joint.variables.items() if variable.densities]
    scales = [name for name in free if name.endswith("_scale")]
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


def test_the_gradient_does_not_depend_on_where_arrays_lie_in_memory(posterior):
    transport, rng = fit_transport(posterior._inference.model), np.random.default_rng(0)
    y, clutter, results = rng.standard_normal(transport.size), [], set()
    for size in rng.integers(1, 300, 3000):
        clutter.append(np.empty(size))
        results.add(transport.evaluate(y.copy())[1].tobytes())
    assert len(results) == 1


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


def test_laplace_agrees_with_nuts_in_a_large_cohort():
    large = bs.simulate("strong", 8000, frailty="normal", seed=2)
    exact = bs.fit(large, **QUICK).effects([4, 10])
    approximate = bs.fit(large, sampler="laplace", seed=1)
    assert approximate.diagnostics.problems == []
    quick = approximate.effects([4, 10], draws=1000)
    assert (abs(estimates(quick) - estimates(exact)) < 0.35 * estimates(exact, "sd")).all(axis=None)
    np.testing.assert_allclose(estimates(quick, "sd"), estimates(exact, "sd"), rtol=0.25)


def test_the_expanded_likelihood_is_its_formula_and_has_its_gradient():
    rng = np.random.default_rng(0)
    root, correction = rng.normal(size=(2, 6, 6)) * (rng.random((2, 6, 6)) < 0.4)
    centre, slope, point = rng.random((3, 6))
    rows = sparse.csr_array(root @ root.T)
    packed = pack(Quadratic(centre, slope, rows.indptr, rows.indices, rows.data, correction))

    def formula(at):
        step = np.r_[at[:4], np.hypot(1, at[4:]) - 1] - centre
        return slope @ step - ((step @ root) ** 2 + (correction @ step) ** 2).sum() / 2

    value, *gradient = expanded_likelihood(*np.split(point, [3, 4]), np.ones(1), packed)
    assert value[0] == pytest.approx(formula(point))
    np.testing.assert_allclose(np.concatenate(gradient), optimize.approx_fprime(point, formula), atol=1e-5)


def test_laplace_warns_when_it_is_poor():
    with pytest.warns(bs.FitWarning, match="Laplace approximation.*nuts"):
        bs.fit(make(small_frame(), covariates=["age"]), sampler="laplace", seed=1)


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


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_semicomp.FitWarning")
def test_a_large_cohort_takes_bolder_steps_unless_they_fail_or_the_user_chooses(monkeypatch):
    large = bs.simulate("paper", 2000, seed=1)
    options = {"frailty": "none", "pieces": 2, "draws": 1000, "seed": 1, "progress": False}
    assert bs.fit(large, **options).settings["target_accept"] == 0.8
    assert bs.fit(large, **options, target_accept=0.9).settings["target_accept"] == 0.9
    monkeypatch.setattr("bayes_semicomp.bayes.checks.diagnostics.LEAST_ESS", 10**6)
    assert bs.fit(large, **options).settings["target_accept"] == 0.9
