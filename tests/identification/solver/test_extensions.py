"""Beyond the Markov model: time since the intermediate event, visits and delayed entry."""

import numpy as np
import oracle
import pandas as pd
import pytest
from helpers import QUICK, SIMULATED, curves_of, estimates, make, small_frame

import bayes_semicomp as bs
from bayes_semicomp.identification.worlds import worlds_for

TIMES = [1.5, 3.5, 6]
DURATION = oracle.Truth(cuts=(0.7, 2.0), since=(-1.5, -3.0), after=((1.0, 0.7), (1.0, 0.4)))
VISITS = oracle.Truth(visits=(0.5, 1.5, 3.0, 4.5), levels=3, alpha=(0.3, 0.3))
BOTH = oracle.Truth(visits=(1.0, 3.0), cuts=(1.0,), since=(-2.0,))


def true_curves(truth):
    return pd.DataFrame(
        {name: curve[0] for name, curve in curves_of(oracle.hazards_of(truth), TIMES, tolerance=1e-5).items()}
    )


def largest_error(fit, truth, **options):
    expected = true_curves(truth)
    return np.abs(estimates(fit.effects(TIMES, **options))[expected.columns].to_numpy() - expected).max(axis=None)


@pytest.mark.slow
@pytest.mark.parametrize("truth", [DURATION, VISITS, BOTH], ids=["duration", "visits", "both"])
def test_the_solver_matches_event_by_event_simulation(truth):
    solved = curves_of(oracle.hazards_of(truth), TIMES, worlds_for(False, 0.3), tolerance=1e-4)
    for name, simulated in oracle.simulated_curves(truth, TIMES).items():
        np.testing.assert_allclose(solved[name][0], simulated, atol=0.005, err_msg=name)


@pytest.mark.slow
def test_both_estimators_recover_a_semi_markov_truth_that_the_markov_model_misses():
    cohort, semi = oracle.observe(DURATION, 60_000, seed=1, step=1 / 512), oracle.semi_markov_of(DURATION)
    fit = bs.npmle(cohort, semi_markov=semi, bootstrap=0)
    bands = fit.coefficients().query("term.str.startswith('since')")
    assert (abs(bands["estimate"] - np.tile(DURATION.since, 2)) < 3.5 * bands["sd"]).all()
    assert largest_error(fit, DURATION) < 0.018
    assert (
        largest_error(
            bs.fit(cohort, frailty="none", semi_markov=semi, sampler="laplace", pieces=6, **QUICK), DURATION, draws=40
        )
        < 0.018
    )
    assert largest_error(bs.npmle(cohort, bootstrap=0), DURATION) > 0.04


def test_the_markov_test_tells_the_two_apart():
    violated, kept = (bs.markov_test(oracle.observe(truth, 2000, seed=2)) for truth in (DURATION, oracle.Truth()))
    assert violated.query("departure == 'time since intermediate'")["p_value"].max() < 1e-6
    assert kept["p_value"].min() > 0.005 and len(kept) == 4


@pytest.mark.slow
def test_both_estimators_recover_a_confounder_measured_at_visits():
    cohort, frailty = oracle.observe(VISITS, 16_000, seed=1), bs.Frailty("two_point", scale=0.3)
    fit = bs.npmle(cohort, frailty=frailty, bootstrap=0)
    previous = fit.coefficients().query("event == 'confounder' and term.str.startswith('confounder')")
    assert len(previous) == 8 and (abs(previous["estimate"] - 1) < 3.5 * previous["sd"]).all()
    assert largest_error(fit, VISITS) < 0.018
    assert (
        largest_error(
            bs.fit(cohort, frailty=frailty, pieces=6, **QUICK | {"draws": 50, "tune": 100}), VISITS, draws=100
        )
        < 0.018
    )
    assert largest_error(bs.npmle(oracle.observe(VISITS, 16_000, seed=1, ignore=True), bootstrap=0), VISITS) > 0.04


def test_visits_that_only_go_up_give_the_hazard_ratios_of_a_confounding_event(cohort):
    frame = cohort.to_frame().assign(id=range(len(cohort)))
    onset = np.where(frame["confounder_status"], np.ceil(frame["confounder_time"]), np.inf)
    frame["confounder_status"] = onset <= frame["terminal_time"]
    frame["confounder_time"] = np.minimum(onset, frame["terminal_time"])
    long = frame[frame["confounder_status"]].assign(value=1)
    visits = bs.Visits(long, "id", "confounder_time", "value", initial=0)
    as_event, as_visits = (
        bs.npmle(bs.Cohort(frame, **SIMULATED | change, id="id", covariates=["x1"]), ties="efron", bootstrap=0)
        for change in ({}, {"confounder": visits})
    )
    first, second = (fit.coefficients().query("event != 'confounder'") for fit in (as_event, as_visits))
    np.testing.assert_allclose(first[["estimate", "sd"]], second[["estimate", "sd"]], atol=1e-9)
    # The two differ only in the link of the confounder's own model, which Efron's ties all but remove.
    np.testing.assert_allclose(estimates(as_event.effects([4, 9])), estimates(as_visits.effects([4, 9])), atol=0.012)


def test_a_level_measured_at_time_zero_is_modelled_too():
    rng, n = np.random.default_rng(0), 6000
    arm, x = rng.integers(2, size=(2, n))
    level = rng.random(n) < 1 / (1 + np.exp(1 - 2 * arm - x))
    death = rng.exponential(1 / (0.1 * 4.0**level))
    frame = pd.DataFrame(
        {"id": range(n), "arm": arm, "x": x, "level": level, "zero": 0, "end": death.clip(max=3), "d": death < 3}
    )
    cohort = make(
        frame.assign(rt=np.nan),
        id="id",
        intermediate="rt",
        confounder=bs.Visits(frame, "id", "zero", "level"),
        covariates=["x"],
    )
    found = estimates(bs.npmle(cohort, bootstrap=0).effects([2]))
    for z in (0, 1):
        high = np.mean(1 / (1 + np.exp(1 - 2 * z - np.array([0, 1]))))
        assert found[f"F({z})"].item() == pytest.approx(1 - high * np.exp(-0.8) - (1 - high) * np.exp(-0.2), abs=0.025)


def test_irregular_visits_are_carried_forward_onto_the_schedule():
    long = pd.DataFrame({"id": [0, 0, 0, 3, 3], "time": [0.5, 1.8, 4.5, 2, 3.9], "value": ["a", "b", "a", "b", "c"]})
    visits = bs.Visits(long, "id", "time", "value", times=[2, 4, 6], initial="a")
    cohort = make(small_frame(id=range(8)), id="id", confounder=visits)
    assert cohort._records.visits.value[[0, 3, 4]].tolist() == [[0, 1, 1, 0], [0, 1, 2, 2], [0, 0, 0, 0]]
    assert any("carried forward: 4 measurements" in notice for notice in cohort.notices)


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ((99, 1, 1), "id that the cohort lacks"),
        ((0, 7, 1), "after the end"),
        ((0, 2, 0), "two measurements"),
        ((0, -1, 1), "negative"),
    ],
)
def test_faults_in_the_visit_table_are_named(row, words):
    long = pd.DataFrame([(0, 2, 1), row], columns=["id", "time", "value"])
    with pytest.raises(bs.DataError, match=f"Visit table: .*{words}"):
        make(small_frame(id=range(8)), id="id", confounder=bs.Visits(long, "id", "time", "value", initial=0))


@pytest.mark.slow
def test_both_estimators_recover_the_truth_under_delayed_entry():
    truth, frailty = oracle.Truth(alpha=(0.8, 0.8)), bs.Frailty("two_point")
    cohort = oracle.observe(truth, 24_000, seed=1, delayed=True)
    posterior = bs.fit(cohort, frailty=frailty, pieces=6, **QUICK | {"draws": 100, "tune": 100})
    for fit in (bs.npmle(cohort, frailty=frailty, bootstrap=0), posterior):
        assert largest_error(fit, truth) < 0.018
        np.testing.assert_allclose(fit.frailty_scale()["estimate"], 0.8, atol=0.15)
        # Survivors have too few with x = 1; the weights restore the half.
        x = cohort.to_frame()["x"]
        assert x.mean() < 0.485 and np.average(x, weights=fit._draws.entry_weight) == pytest.approx(0.5, abs=0.01)
    ignored = oracle.observe(truth, 24_000, seed=1, delayed=True, ignore=True)
    assert largest_error(bs.npmle(ignored, bootstrap=0), truth) > 0.08


def test_a_span_with_nobody_at_risk_is_a_problem(cohort):
    frame = cohort.to_frame().query("terminal_time > 2").assign(entry=2)
    with pytest.warns(bs.FitWarning, match="nobody at risk for 2 units"):
        fit = bs.npmle(bs.Cohort(frame, **SIMULATED, entry="entry"), bootstrap=0)
    assert fit.effects([1, 5]).summary()["extrapolated"].all()


def test_entry_before_any_event_changes_nothing(cohort):
    frame = cohort.to_frame()
    frame["entry"] = frame.filter(like="_time").min(axis=None) / 2
    late = bs.Cohort(frame, **SIMULATED, covariates=["x1", "x2", "x3"], entry="entry")
    first, second = (estimates(bs.npmle(c, frailty="normal", bootstrap=0).effects([5])) for c in (cohort, late))
    np.testing.assert_allclose(first, second, atol=1e-6)


@pytest.mark.slow
def test_both_estimators_recover_the_prevalence_and_controlled_effects():
    truth = oracle.Truth()
    cohort, expected = (
        oracle.observe(truth, 16_000, seed=3),
        curves_of(oracle.hazards_of(truth), TIMES, worlds_for(True, 0)),
    )
    for fit in (bs.npmle(cohort, bootstrap=0), bs.fit(cohort, frailty="none", pieces=6, **QUICK)):
        found = estimates(fit.effects(TIMES, prevalence_draw=True, controlled=0, draws=100))
        for name in ("Fp(0,1)", "Fp(1,0)", "Fp(0,0)", "Fk(0)", "Fk(1)"):
            np.testing.assert_allclose(found[name], expected[name][0], atol=0.02)
        np.testing.assert_allclose(found["PDE"] + found["PIE"], found["Fp(1,1)"] - found["Fp(0,0)"])


@pytest.mark.slow
def test_unsupported_combinations_are_refused_by_name(cohort):
    with pytest.raises(bs.OptionError, match="prevalence draw is not supported with an effect of time since"):
        bs.npmle(cohort, semi_markov=bs.SemiMarkov(cuts=[1]), bootstrap=0).effects([3], prevalence_draw=True)
    frame = small_frame(id=range(8), zero=0, entry=0.5)
    with pytest.raises(bs.OptionError, match="Delayed entry is not supported with a confounder that varies at time 0"):
        make(frame, id="id", entry="entry", confounder=bs.Visits(frame, "id", "zero", "l"))
    visits = oracle.observe(BOTH, 300, seed=1)
    with pytest.raises(bs.OptionError, match="prevalence draw is not supported with a confounder measured at visits"):
        bs.npmle(visits, bootstrap=0).effects([3], prevalence_draw=True)
    with pytest.raises(bs.OptionError, match="loading on the confounder is not supported"):
        bs.fit(visits, frailty=bs.Frailty(loadings={"confounder": 1}))
