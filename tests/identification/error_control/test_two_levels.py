"""A flexible model's default curves, against the same draws solved to a given tolerance."""

import dataclasses

import bent
import numpy as np
import pytest
from helpers import cohort_of

import bayes_semicomp as bs
from bayes_semicomp.identification import curves
from bayes_semicomp.identification.error_control import two_levels
from bayes_semicomp.tasks import quietly

pytestmark = pytest.mark.slow
COLUMNS = ["estimate", "sd", "lower", "upper"]


@pytest.fixture(scope="module")
def adaptive():
    cohort = cohort_of(bent.patients(400, "U", seed=3), covariates=["x", "y"])
    with quietly():
        return bs.fit(cohort, model="adaptive", pieces=6, chains=1, draws=300, tune=80, seed=1, progress=False)


@pytest.mark.parametrize("options", [{}, {"measure": "time_lost"}, {"outcome": "intermediate"}], ids=str)
def test_no_summary_moves_by_its_monte_carlo_error(adaptive, options):
    quick, exact = (adaptive.effects([0.5, 2, 4], **options, tolerance=given).summary() for given in (None, 2e-4))
    exact = exact[exact["sd"] > 1e-3]
    moved = (quick[COLUMNS] - exact[COLUMNS]).div(exact["sd"], axis=0).abs().max()
    independent = 300**-0.5
    assert 0 < moved["estimate"] < independent and moved["sd"] < independent / np.sqrt(2)
    assert max(moved["lower"], moved["upper"]) < 2.67 * independent


def test_noise_that_never_falls_hands_over_to_dense_output(adaptive, monkeypatch):
    monkeypatch.setattr(two_levels, "_noise", lambda *_: np.inf)
    found = dataclasses.replace(adaptive._draws), dataclasses.replace(adaptive._draws)
    handed_over = dataclasses.replace(adaptive, _draws=found[0]).effects([2]).draws
    monkeypatch.setattr(curves, "LEAST_DRAWS", 10**6)
    np.testing.assert_array_equal(handed_over, dataclasses.replace(adaptive, _draws=found[1]).effects([2]).draws)
