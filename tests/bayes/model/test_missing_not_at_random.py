"""Missing covariates beside other options: shifts, a skewed confounder, and a loading on loss."""

import dataclasses

import numpy as np
import pytest
from constant_hazards import COLUMNS, illness_death
from helpers import QUICK
from scipy import special

import bayes_semicomp as bs
from bayes_semicomp.bayes.fitting import sample_posterior
from bayes_semicomp.bayes.posterior import inference_of
from bayes_semicomp.results.hazard_fit import draws_of
from bayes_semicomp.robustness.scenarios import Cases

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::bayes_semicomp.FitWarning")]
SHORT = QUICK | {"frailty": "none", "pieces": 1, "chains": 1, "tune": 100}


def fitted(frame, options=SHORT, **columns):
    return bs.fit(bs.Cohort(frame, **COLUMNS, covariates=["x"], missing="model", **columns), **options)


def with_covariate(x, rng, arm, slope):
    risk = np.exp(slope * x)
    frame = illness_death(rng, 0.15 * risk, 0.06 * risk, 0.3 * risk, rng.uniform(3, 8, len(x)))
    return frame.assign(arm=arm, x=x)


@pytest.mark.parametrize(("binary", "share"), [(True, 0.4), (False, 0.2), (False, 0.5)])
def test_a_shift_moves_the_missing_values_by_its_documented_unit(binary, share):
    rng = np.random.default_rng(1)
    x = rng.binomial(1, 0.3, 1200) * 1.0 if binary else rng.normal(size=1200)
    frame = with_covariate(x, rng, np.arange(1200) % 2, 0).assign(
        x=np.where(gone := rng.random(1200) < share, np.nan, x)
    )
    inference = inference_of(fit := fitted(frame))
    for shift in (-0.5, 1):
        model = dataclasses.replace(inference.model, shifts=(("x", shift),))
        draws = draws_of(sample_posterior(fit.cohort, model, inference.sampler, 1, False))
        profiles = draws.records.profiles
        weights = draws.shares(draws.thinned(32)).mean(axis=0) * gone[profiles.subject]
        means = np.array([np.average(profiles.matrix[:, 0], weights=weights), frame["x"].mean()])
        moved = -np.diff(special.logit(means) if binary else means / frame["x"].std())[0]
        assert moved == pytest.approx(shift, abs=0.15)
    if not binary:
        with pytest.warns(bs.DataWarning, match="A shift of 3 moves the missing values of 'x' by only"):
            Cases(inference.model).add_groups({"missing_shifts": {"x": [1, 3]}})


def test_a_skewed_confounder_that_is_half_missing_leaves_little_bias():
    """Against the same patients with nothing missing, in the SDs of a cohort of 2,000."""
    rng = np.random.default_rng(21)
    x = rng.gamma(0.7, size=12_000)
    x = (x - x.mean()) / x.std()
    frame = with_covariate(x, rng, rng.binomial(1, special.expit(x)), 0.5)
    whole, half = (
        fitted(rows, trust=["x"]).effects([4], covariate_uncertainty=False, tolerance=2e-3).summary(["TE"]).iloc[0]
        for rows in (frame, frame.assign(x=frame["x"].mask(rng.random(len(x)) < 0.5)))
    )
    print(f"bias {(half['estimate'] - whole['estimate']) / (half['sd'] * np.sqrt(6)):.2f} SD")
    assert abs(half["estimate"] - whole["estimate"]) < 0.3 * half["sd"] * np.sqrt(6)


def test_a_tiny_loading_on_loss_changes_nothing_though_the_closing_date_depends_on_the_missing_covariate():
    rng = np.random.default_rng(3)
    x = rng.binomial(1, 0.5, 2500)
    closing, loss = np.where(x, rng.uniform(0.5, 6, 2500), rng.uniform(5, 12, 2500)), rng.exponential(60, 2500)
    risk = np.exp(-1.2 * x)
    frame = illness_death(rng, 0.1 * risk, 0.08 * risk, 0.5 * risk, np.minimum(closing, loss))
    frame = frame.assign(arm=rng.binomial(1, 0.3 + 0.4 * x), lost=frame["os_day"] == loss)
    frame["x"] = np.where(rng.random(2500) < 0.6, np.nan, x)
    without, tiny = (
        fitted(frame, SHORT | {"frailty": bs.Frailty(scale=0.05, loadings=loadings)}, lost="lost")
        .effects([5])
        .summary(["F(0)", "F(1)"])
        for loadings in ({}, {"censoring": 0.001})
    )
    assert ((tiny["estimate"] - without["estimate"]).abs() < 0.3 * without["sd"]).all()
