"""The solver against reference values, algebra and event-by-event simulation."""

import dataclasses

import numpy as np
import oracle
import pandas as pd
import pytest
from helpers import ROOT, SIMULATED, curves_of, estimates, make

import bayes_semicomp as bs
from bayes_semicomp.episodes.structure import Structure
from bayes_semicomp.episodes.terms import StateTerm
from bayes_semicomp.identification import curves
from bayes_semicomp.identification.averaging.population import Population
from bayes_semicomp.identification.error_control.accuracy import choose_accuracy
from bayes_semicomp.identification.problem import Accuracy, Problem
from bayes_semicomp.identification.worlds import STANDARD, worlds_for
from bayes_semicomp.simulation.built_in import as_design

TRUTH = pd.read_csv(ROOT / "tests/reference/truth.csv")


@pytest.mark.parametrize(("design", "frailty"), list(TRUTH.groupby(["design", "frailty"]).groups))
def test_every_column_matches_the_reference_ode_solution(design, frailty):
    expected = TRUTH.query("design == @design and frailty == @frailty").set_index("time").iloc[:, 2:]
    found = bs.true_effects(design, expected.index, frailty=frailty)
    assert set(found) == set(expected)
    np.testing.assert_allclose(found[expected.columns], expected, atol=1e-5)


@pytest.mark.slow
def test_every_world_matches_event_by_event_simulation():
    truth, times = oracle.Truth(alpha=(0.6, 0.3)), [1.5, 3, 6]
    solved = curves_of(oracle.hazards_of(truth), times, worlds_for(True, 0.3))
    for name, simulated in oracle.simulated_curves(truth, times, prevalence=True).items():
        np.testing.assert_allclose(solved[name][0], simulated, atol=0.005, err_msg=name)
    at_end = {name: curve[0, -1] for name, curve in solved.items()}
    for name in ("Fc(0,1)", "Fs(0,1)"):  # a mix-up of estimands would show
        assert abs(at_end[name] - at_end["F(0,1)"]) > 0.02
    # The prevalence draw is nearly F(0,1) in this design, so it is told apart in the other crossed world.
    assert abs(at_end["Fp(1,0)"] - at_end["F(1,0)"]) > 3 * 0.005


def illness_death(relapse, death, ratio):
    return bs.Design(
        intermediate=bs.Hazard(relapse), terminal=bs.Hazard(death, {"intermediate": np.log(ratio)}), end=10
    )


@pytest.mark.parametrize("ratio", [3, 150])
def test_risk_and_restricted_mean_match_closed_forms(ratio):
    a, d, t = 0.2, 0.05, np.array([0.5, 4, 10])
    first, later = a + d, d * ratio
    share = a / (later - first)
    alive = (1 + share) * np.exp(-first * t) - share * np.exp(-later * t)
    lost = t - (1 + share) * (1 - np.exp(-first * t)) / first + share * (1 - np.exp(-later * t)) / later
    hazards = illness_death(a, d, ratio)._hazards
    np.testing.assert_allclose(curves_of(hazards, t)["F(0,1)"][0], 1 - alive, atol=1e-6)
    np.testing.assert_allclose(curves_of(hazards, t, integrate=True)["F(0,1)"][0], lost, atol=1e-5)


def test_preventing_the_intermediate_event_leaves_only_direct_deaths():
    found = bs.true_effects(illness_death(0.2, 0.05, 8), [2, 9], controlled=0)
    np.testing.assert_allclose(found["Fk(1)"], 1 - np.exp(-0.05 * found.index), atol=1e-6)
    unchanged = bs.true_effects("strong", [2, 9], frailty="normal", controlled=1)
    np.testing.assert_allclose(unchanged["HE"], unchanged["TE"], atol=1e-12)


def test_without_a_confounder_the_estimands_coincide(cohort):
    plain = bs.Cohort(cohort.to_frame(), **SIMULATED | {"confounder": None}, covariates=["x1"])
    found = estimates(bs.npmle(plain, frailty="normal", bootstrap=0).effects([3, 8], prevalence_draw=True))
    for a, b in [("F(0,0)", "F(0)"), ("F(1,1)", "F(1)"), ("IDE", "CDE"), ("IIE", "SIE"), ("Fp(1,1)", "F(1)")]:
        np.testing.assert_allclose(found[a], found[b], atol=1e-12)
    smooth = bs.true_effects(illness_death(0.2, 0.05, 8), [2, 9], prevalence_draw=True)
    np.testing.assert_allclose(smooth["Fp(0,0)"], smooth["F(0)"], atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("decomposition", ["0,1", "1,0"])
def test_decompositions_add_up_in_every_draw(posterior, decomposition):
    draws = posterior.effects([1, 5, 10], draws=100, decomposition=decomposition).draws
    for direct, indirect, total in [("IDE", "IIE", "OE"), ("CDE", "CIE", "TE"), ("SDE", "SIE", "TE")]:
        np.testing.assert_allclose(
            draws.sel(quantity=[direct, indirect]).sum("quantity"), draws.sel(quantity=total), atol=1e-14
        )
    first, second = ("F(0,1)", "F(0,0)") if decomposition == "0,1" else ("F(1,1)", "F(1,0)")
    np.testing.assert_array_equal(draws.sel(quantity="IDE"), draws.sel(quantity=first) - draws.sel(quantity=second))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_raw_curves_are_monotone_and_bounded_at_hazard_ratios_of_150(posterior, seed):
    rng, hazards = np.random.default_rng(seed), posterior._draws.hazards.select(slice(1))
    states = np.array([isinstance(term, StateTerm) for term in hazards.structure.terms])
    coefficient = np.where(states, rng.choice([-1, 1], hazards.coefficient.shape) * np.log(150), hazards.coefficient)
    hazards = dataclasses.replace(hazards, coefficient=coefficient, frailty_scale=rng.uniform(0, 3, (1, 2)))
    problem = Problem(hazards, Population.of(hazards.structure.covariates), STANDARD, np.linspace(0, 12, 13))
    accuracy = choose_accuracy(problem, curves.TOLERANCE)
    raw = problem.run(accuracy, np.arange(1))  # before any clipping
    assert raw.min() > -1e-12 and raw.max() < 1 + 1e-12 and np.diff(raw, axis=1).min() > -1e-12
    finer = problem.run(Accuracy(2 * accuracy.density, 2 * accuracy.resolution), np.arange(1))
    np.testing.assert_allclose(raw, finer, atol=curves.TOLERANCE)


def test_step_hazards_jump_in_order_with_probability_one_minus_exp():
    # In each arm all three events fall on day 1: two of four have L, one of those R, and that one dies.
    half = {
        "lt": [1, 1, 2, 2],
        "l": [1, 1, 0, 0],
        "rt": [1, 2, 2, 2],
        "r": [1, 0, 0, 0],
        "end": [1, 2, 2, 2],
        "d": [1, 0, 0, 0],
    }
    cohort = make(pd.DataFrame({name: values * 2 for name, values in half.items()} | {"arm": [0] * 4 + [1] * 4}))
    with pytest.warns(bs.DataWarning, match="infinite"):
        fit = bs.npmle(cohort, bootstrap=0)
    expected = (1 - np.exp(-2 / 4)) * (1 - np.exp(-1 / 2)) * (1 - np.exp(-1))
    np.testing.assert_allclose(estimates(fit.effects([0.99, 1, 2]))["F(1)"], [0, expected, expected], atol=1e-8)
    lost = estimates(fit.effects([1, 1.75], measure="time_lost"))["F(1)"]
    np.testing.assert_allclose(lost, [0, 0.75 * expected], atol=1e-8)


@pytest.mark.slow
def test_paths_sum_to_the_curve_and_states_to_one(posterior, bootstrap):
    for fit in (posterior, bootstrap):
        paths, states = fit.paths([3, 9], draws=100), fit.states([3, 9], draws=100)
        assert paths["path"].nunique() == 5
        by_curve = paths.groupby(["time", "curve"])["estimate"].sum().unstack()
        np.testing.assert_allclose(by_curve, estimates(fit.effects([3, 9], draws=100))[by_curve.columns], atol=5e-5)
        np.testing.assert_allclose(states.groupby(["curve", "time"])["estimate"].sum(), 1, atol=1e-9)


def test_paths_match_the_order_of_simulated_events():
    truth = oracle.Truth()
    hazards = oracle.hazards_of(truth)
    problem = Problem(hazards, Population.of(hazards.structure.covariates), STANDARD[:1], np.array([6.0]), paths=True)
    l_at, r_at, died = oracle.live(truth, (0, 0, 0), 150_000, np.random.default_rng(0)).times.T
    had_l, had_r = np.isfinite(l_at), np.isfinite(r_at)
    orders = [~had_l & ~had_r, had_l & ~had_r, ~had_l & had_r, had_r & (l_at < r_at), had_l & (r_at < l_at)]
    simulated = [(order & (np.isfinite(died) == dead)).mean() for dead in (False, True) for order in orders]
    np.testing.assert_allclose(curves.solve(problem)[0, 0, 0], simulated, atol=0.004)


def test_the_simulator_agrees_with_the_true_curves():
    design = dataclasses.replace(as_design("strong", "gamma"), censoring=None, treatment=0.5)
    frame, truth = bs.simulate(design, 200_000, seed=3).to_frame(), bs.true_effects(design, [2, 8])
    for arm, rows in frame.groupby("arm"):
        risk = [(rows["terminal_time"] <= t).mean() for t in truth.index]
        np.testing.assert_allclose(risk, truth[f"F({arm})"], atol=0.006)


def test_the_paper_design_has_its_stated_follow_up():
    frame = bs.simulate("paper", 100_000, seed=1).to_frame()
    assert frame["terminal_time"].median() == pytest.approx(6.76, abs=0.06)
    assert frame["terminal_status"].mean() == pytest.approx(0.70, abs=0.01)
    assert frame["intermediate_status"].mean() == pytest.approx(0.42, abs=0.01)


def test_equal_duration_ratios_reduce_to_the_markov_solution():
    markov = curves_of(oracle.hazards_of(oracle.Truth()), [2, 6])
    same_after = tuple((rates[2] * np.exp(oracle.R_ON_D),) * 2 for rates in oracle.Truth().rates)
    semi = oracle.hazards_of(oracle.Truth(cuts=(0.5, 2), since=(0, 0), after=same_after))
    assert semi.structure.terms != Structure(semi.structure.records).terms
    for name, curve in curves_of(semi, [2, 6]).items():
        np.testing.assert_allclose(curve, markov[name], atol=1e-6)
