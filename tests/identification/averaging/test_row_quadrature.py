"""A few rows stand in for a whole population."""

import dataclasses

import numpy as np
import pytest

from bayes_semicomp.identification import curves
from bayes_semicomp.identification.averaging.population import Population
from bayes_semicomp.identification.error_control.accuracy import choose_accuracy
from bayes_semicomp.identification.problem import Problem
from bayes_semicomp.identification.worlds import STANDARD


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
