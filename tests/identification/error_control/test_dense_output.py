"""Many draws solved once and read at any times, against the same draws solved at those very times."""

import dataclasses

import numpy as np
import oracle
import pytest
from scipy import stats

import bayes_semicomp as bs
from bayes_semicomp.episodes.terms import Covariate
from bayes_semicomp.identification import curves
from bayes_semicomp.identification.averaging.nodes import FrailtyRule, common_nodes
from bayes_semicomp.identification.averaging.population import Population
from bayes_semicomp.identification.averaging.row_quadrature import RowQuadratureByDraw
from bayes_semicomp.identification.error_control import dense_output
from bayes_semicomp.identification.problem import Accuracy, Problem
from bayes_semicomp.identification.solver.readout import RecordTimes
from bayes_semicomp.identification.worlds import worlds_for
from bayes_semicomp.simulation.built_in import as_design
from bayes_semicomp.simulation.designs import hazards_of

TIMES = np.array([0, 0.05, 0.7, 1, 2.9, 3, 4.4, 6])
TRUTHS = {
    "markov": oracle.Truth(alpha=(0.6, 0.3)),
    "durations": oracle.Truth(cuts=(0.3, 1.5), since=(0.8, -0.9), after=((0.2, 0.4), (0.3, 0.1))),
    "visits": oracle.Truth(visits=(1, 3, 6), levels=3, cuts=(1,), since=(-0.5,)),
}


def jittered(truth, draws=32):
    one, rng = oracle.hazards_of(truth), np.random.default_rng(0)
    many = one.select(np.zeros(draws, int))
    coefficient = many.coefficient + rng.normal(0, 0.2, many.coefficient.shape)
    return dataclasses.replace(many, rate=many.rate * rng.lognormal(0, 0.3, many.rate.shape), coefficient=coefficient)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [{}, {"integrate": True}, {"paths": True}, {"outcomes": True}], ids=str)
@pytest.mark.parametrize("name", TRUTHS)
def test_every_draw_is_within_the_tolerance(name, kind):
    population = Population.of(np.random.default_rng(1).normal(0, 0.5, (200 if name == "markov" else 3, 1)), seed=1)
    worlds = worlds_for(name == "markov", 0.3)
    problem = Problem(jittered(TRUTHS[name]), population, worlds, TIMES, **kind)
    unit = np.maximum(TIMES, 1e-9)[:, None, None] if "integrate" in kind else 1
    found = curves.solve(problem)
    assert (np.abs(found - curves.solve(problem, 3e-5)) / unit).max() < curves.TOLERANCE
    assert "paths" in kind or not found[:, 0].any()


@pytest.mark.slow
def test_a_burst_of_events_at_the_start_is_followed_in_few_steps():
    design = bs.Design(intermediate=bs.Hazard(1e-9), terminal=bs.Hazard(8.0), end=6, frailty=bs.Frailty(scale=3))
    one = hazards_of(design)
    wide = dataclasses.replace(one.grid, edges=np.array([0.0, 6.0]))
    hazards = dataclasses.replace(one, grid=wide, rate=one.rate[:, :: one.grid.count])
    problem = Problem(hazards, Population.of(hazards.structure.covariates), worlds_for(False, None), TIMES[-1:])
    table = dense_output.DenseOutput(problem, curves.TOLERANCE)
    times = np.array([1e-4, 0.003, 0.1, 5])
    expected = [stats.norm.expect(lambda b, t=t: -np.expm1(-8 * t * np.exp(3 * b)), lb=-9, ub=9) for t in times]
    np.testing.assert_allclose(table.at(times, False)[0, :, 0, 0], expected, atol=curves.TOLERANCE)
    assert len(table.steps.nodes.time) < 1000


def test_parabolas_and_their_integrals_are_read_exactly():
    time = np.array([0, 0.5, 1, 1, 2.5, 4])  # a visit at 1 lifts the curve by 10
    nodes = RecordTimes(time, np.array([0, 0, 0, 1, 1, 1]), np.array([0, 1, 3, 4]))
    values, at = time**2 + 10 * nodes.visits, np.array([0, 0.3, 1, 3.1])
    np.testing.assert_allclose(nodes.reader(at, False) @ values, at**2 + 10 * (at >= 1))
    np.testing.assert_allclose(nodes.reader(at, True) @ values, at**3 / 3 + 10 * np.maximum(at - 1, 0))


@pytest.mark.slow
def test_later_calls_and_figures_reuse_the_first_and_do_not_depend_on_it(posterior, monkeypatch):
    made, make = [], dense_output.DenseOutput.__init__
    monkeypatch.setattr(dense_output.DenseOutput, "__init__", lambda *arguments: made.append(1) or make(*arguments))
    first = posterior.effects([2, 5], draws=120)
    posterior.effects([1], draws=120, measure="time_lost", decomposition="1,0")
    first.plot()
    assert len(made) == 1
    posterior.effects([40], draws=120)
    assert posterior.effects([2, 3, 5], draws=120).draws.sel(time=[2, 5]).to_numpy() == pytest.approx(
        first.draws, abs=1e-12
    )


@pytest.mark.parametrize("alpha", [0.3, 1.0, 2.0, 4.0])
def test_bunched_nodes_average_a_risk_as_adaptive_quadrature_does(alpha):
    hazards = hazards_of(as_design("paper", bs.Frailty(scale=alpha)))
    scores, weights = common_nodes(hazards, FrailtyRule(1.6, bunched=True))
    for total in (0.01, 0.3, 5.0):
        expected = stats.norm.expect(lambda t, total=total: np.exp(-total * np.exp(alpha * t)), lb=-9, ub=9)
        assert weights @ np.exp(-total * np.exp(alpha * scores)) == pytest.approx(expected, abs=5e-5)


@pytest.mark.parametrize("by_draw", [True, False])
def test_rows_that_nearly_coincide_get_no_huge_weights(by_draw):
    """Single precision would turn weights of several hundred into errors that no finer step removes."""
    rng = np.random.default_rng(2)
    rows = np.repeat(rng.normal(0, 0.7, (25, 1)), 8, axis=0) + rng.normal(0, 3e-5, (200, 1))
    hazards = jittered(TRUTHS["markov"])
    population = Population.of(rows, seed=1)
    problem = Problem(hazards, population, worlds_for(False, None), TIMES)
    batch = problem.batch(problem.pilot)
    if by_draw:
        weights = RowQuadratureByDraw(population, hazards).stand_ins(batch, 21)[1]
    else:
        accuracy = Accuracy(bunched=True)
        points = problem.point_quadrature(accuracy).grow(192)
        weights = problem.inputs(batch, dataclasses.replace(accuracy, points=points)).row_weight
    assert np.abs(weights).sum(axis=-1).max() < 10


@pytest.mark.slow
def test_a_covariate_that_decides_a_visits_level_overflows_nothing():
    hazards = jittered(TRUTHS["visits"])
    terms = hazards.structure.terms
    of_visits = [isinstance(term, Covariate) and not term.predictor.is_hazard for term in terms]
    hazards.coefficient[..., of_visits] = 150 + 30 * np.arange(sum(of_visits))
    problem = Problem(hazards, Population.of(np.array([[-0.6], [0.0], [0.9]])), worlds_for(False, None), TIMES)
    assert np.abs(curves.solve(problem) - curves.solve(problem, 3e-5)).max() < curves.TOLERANCE


@pytest.mark.slow
def test_steps_that_cannot_reach_the_tolerance_stop_and_say_so(monkeypatch):
    monkeypatch.setattr(dense_output, "_STEP_SAFETY", 1e6)  # far below single precision's rounding
    hazards = jittered(TRUTHS["durations"])
    problem = Problem(hazards, Population.of(np.zeros((1, 1))), worlds_for(False, None), TIMES[-1:])
    with pytest.warns(bs.FitWarning, match="could be computed only to about"):
        table = dense_output.DenseOutput(problem, 1e-8)
    assert len(table.steps.nodes.time) < 1000
