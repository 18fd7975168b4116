"""Pareto smoothing, against ArviZ's and against a tilt with a known result."""

import arviz_stats
import numpy as np
import pytest

from bayes_semicomp.bayes.importance import smooth, smoothed_log_weights


@pytest.mark.parametrize(("draws", "efficiency"), [(60, 1.0), (1000, 0.2), (5000, 1.3)])
def test_weights_and_shapes_are_those_of_arviz(draws, efficiency):
    from arviz_stats.base import array_stats

    log_ratio = np.random.default_rng(0).standard_t(5, (70, draws)) * np.geomspace(0.01, 3, 70)[:, None]
    sign = np.sign(np.diff(array_stats.psislw(np.linspace(0, 1, 100))[0][[0, -1]]))  # it may negate them
    expected = array_stats.psislw(sign * log_ratio, r_eff=efficiency)
    for found, wanted in zip(smoothed_log_weights(log_ratio, efficiency), expected, strict=True):
        np.testing.assert_allclose(found, wanted, atol=1e-8)


def test_weights_tilt_a_normal_to_its_known_mean():
    draws = np.random.default_rng(0).standard_normal(20_000)
    weights, shape = smooth(0.5 * draws)
    assert weights @ draws == pytest.approx(0.5, abs=0.03) and shape < 0.3


@pytest.mark.parametrize(
    ("log_ratio", "shape"),
    [(np.zeros(500), -np.inf), (np.arange(500.0).clip(max=200), -np.inf), (np.arange(12.0), np.inf)],
    ids=["equal", "flat tail", "too few"],
)
def test_a_tail_that_cannot_be_fitted_is_left_as_it_is(log_ratio, shape):
    weights, found = smooth(log_ratio)
    assert found == shape and weights == pytest.approx(np.exp(log_ratio) / np.exp(log_ratio).sum())


@pytest.mark.slow
def test_loo_is_what_arviz_finds_by_itself(posterior):
    efficiency = arviz_stats.ess(posterior.trace, var_names="walk_scale", method="mean")["walk_scale"].mean()
    draws = posterior.settings["chains"] * posterior.settings["draws"]
    expected, found = arviz_stats.loo(posterior.trace, pointwise=True, reff=float(efficiency) / draws), posterior.loo()
    np.testing.assert_allclose(found.elpd_i, expected.elpd_i, atol=1e-8)
    np.testing.assert_allclose(found.pareto_k, expected.pareto_k, atol=1e-8)
    assert (found.p, found.se) == pytest.approx((expected.p, expected.se))
