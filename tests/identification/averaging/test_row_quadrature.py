"""A few rows stand in for a whole population."""

import dataclasses

import numpy as np
import pytest

import bayes_semicomp as bs
from bayes_semicomp.arms import Pair
from bayes_semicomp.identification import curves
from bayes_semicomp.identification.averaging.population import Population
from bayes_semicomp.identification.error_control.accuracy import choose_accuracy
from bayes_semicomp.identification.problem import Problem
from bayes_semicomp.identification.worlds import STANDARD
from bayes_semicomp.results.hazard_fit import draws_of
from bayes_semicomp.tasks import quietly


@pytest.mark.slow
def test_compressed_rows_stay_within_the_tolerance_in_every_draw(posterior, monkeypatch):
    monkeypatch.setattr("bayes_semicomp.identification.error_control.accuracy._ALWAYS_AFFORDABLE", 0)
    rng, hazards = np.random.default_rng(0), posterior._draws.hazards.select(slice(None, None, 100))
    population = Population.of(rng.normal(0, 0.5, (800, 3)), seed=1)
    problem = Problem(hazards, population, STANDARD, np.array([2.0, 10.0]))
    accuracy = choose_accuracy(problem, curves.TOLERANCE)
    assert accuracy.rows < 400
    exact = problem.run(dataclasses.replace(accuracy, rows=None), np.arange(len(hazards)))
    assert np.abs(curves.solve(problem) - exact).max() < curves.TOLERANCE


@pytest.fixture(scope="module")
def wide():
    """Three arms and 16 columns, so that each draw picks its own rows."""
    rng = np.random.default_rng(3)
    frame = bs.simulate("strong", 900, frailty="normal", seed=3).to_frame()
    frame = frame.assign(
        arm=frame["arm"] * rng.integers(1, 3, 900), **{f"w{k}": rng.normal(size=900) for k in range(13)}
    )
    events = {name: (f"{name}_time", f"{name}_status") for name in ("confounder", "intermediate", "terminal")}
    with quietly():
        cohort = bs.Cohort(
            frame, treatment="arm", arms="all", covariates=list(frame.filter(regex=r"^[xw]\d")), **events
        )
        return bs.fit(cohort, pieces=4, chains=2, draws=200, tune=100, seed=1, progress=False)


def fresh_problem(draws, pair):
    return draws.problem(pair, draws.target()[0], STANDARD, np.array([2.0, 8.0]), None)


@pytest.mark.slow
def test_by_default_no_mean_moves_by_its_monte_carlo_error_and_a_given_tolerance_holds_in_each_draw(wide):
    usual, given, tight = (
        wide.effects([2, 5, 8], treated=2, tolerance=tolerance).draws for tolerance in (None, 2e-4, 2e-5)
    )
    moved = np.abs((usual - tight).mean(["chain", "draw"]))
    assert (moved < tight.std(["chain", "draw"]) / np.sqrt(400)).all()
    risks = [name for name in tight["quantity"].values if name.startswith("F")]
    assert np.abs(given - tight).sel(quantity=risks).max() < 2e-4 < np.abs(usual - tight).max()


@pytest.mark.slow
def test_a_pair_gets_the_same_curves_whatever_was_solved_before_it(wide):
    first, second = (dataclasses.replace(draws_of(wide)) for _ in range(2))
    curves.solve(fresh_problem(second, Pair(0, 1)), 1e-4)
    np.testing.assert_array_equal(*(curves.solve(fresh_problem(draws, Pair(1, 2))) for draws in (first, second)))
