"""The convergence checks, in numbers and in words."""

import arviz as az
import numpy as np
import pytest
from helpers import QUICK

import bayes_semicomp as bs
from bayes_semicomp.bayes.checks.diagnostics import convergence_table
from bayes_semicomp.results.intervals import Sample

pytestmark = pytest.mark.slow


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


def test_failed_checks_say_what_to_do(cohort):
    with pytest.warns(bs.FitWarning) as caught:
        short = bs.fit(cohort, chains=2, draws=60, tune=100, max_depth=1, seed=1, progress=False)
    said = " ".join(str(warning.message) for warning in caught)
    assert all(words in said for words in ("R-hat", "effective draws", "max_depth=3", "draws=1250"))
    assert "WARNING" in repr(short)
    with pytest.warns(bs.FitWarning, match="diverged.*target_accept"):
        bs.fit(cohort, **QUICK | {"draws": 50, "target_accept": 0.01})
