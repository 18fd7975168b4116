"""The influence function and the conditions for consistency, by exact sums over every possible record."""

import functools

import numpy as np
import pytest
from tiny_case import BINS, Case

from bayes_semicomp.arms import FIRST_PAIR
from bayes_semicomp.data.cohort import records_of
from bayes_semicomp.identification.worlds import GIVEN, STANDARD, World
from bayes_semicomp.one_step.bins import Bins
from bayes_semicomp.one_step.hazard_models import WorkingHazards
from bayes_semicomp.one_step.influence import Contributions, Tally
from bayes_semicomp.one_step.treatment import WorkingTreatment
from bayes_semicomp.one_step.working import WorkingModels

WORLDS = (*STANDARD, World("halved", 1, 1, 1, GIVEN, 0.5), World("prevented", 0, 0, 0, GIVEN, 0.0))
EVERY = {world.name for world in WORLDS}
NATURAL = {"F(0)", "F(1)"}
TREATED = np.array([0.3, 0.65])


@functools.cache
def set_up(confounders):
    case = Case.of(confounders)
    hazards = np.random.default_rng(confounders).uniform(0.1, 0.45, case.at_risk.shape[1:])
    return case, records_of(case.cohort), hazards, case.chances(hazards, TREATED)


def one_step_values(confounders, hazards, treated, places="states"):
    """Each record's (bin, living or dead, code, world) plug-in value with its correction, under working models."""
    case, records, _, chances = set_up(confounders)
    graph = records.graph
    x = case.frame["x"].to_numpy()
    by_state = hazards[..., [sum(1 << event for event in state.had) for state in graph.states]]
    working = WorkingHazards(by_state.transpose(3, 2, 4, 1, 0), np.ones((confounders + 3, 2, 2, len(x))), x)
    treatment = WorkingTreatment.of_chances(records, np.c_[1 - treated, treated][x])
    models = WorkingModels(records, Bins.of(records), working, treatment, np.full(2, np.inf), is_normalised=False)
    codes = [sum(1 << event for event in state.had) for state in getattr(graph, places)]
    summing = np.kron(np.eye(2), np.eye(len(graph.states))[:, codes])
    tally = Tally(getattr(graph, places), summing, np.eye(BINS))
    parts = Contributions.of(models, FIRST_PAIR, WORLDS, tally, chances[None])
    return (parts.plug_in + parts.correction).transpose(0, 3, 1, 2).reshape(len(x), BINS, 2, -1, len(WORLDS))


def functional(confounders, chances):
    return np.stack([set_up(confounders)[0].functional(chances, world) for world in WORLDS], axis=-1)


def bias(confounders, hazards, treated):
    """Of each world's risk of death in the last bin."""
    chances = set_up(confounders)[3]
    error = np.tensordot(chances, one_step_values(confounders, hazards, treated), 1) - functional(confounders, chances)
    return dict(zip((world.name for world in WORLDS), error[-1, 1].sum(axis=0), strict=True))


@pytest.mark.parametrize(("confounders", "places"), [(0, "states"), (1, "states"), (1, "paths"), (2, "states")])
def test_the_influence_function_is_the_numerical_derivative_of_every_worlds_states(confounders, places):
    _, _, hazards, chances = set_up(confounders)
    assert chances.sum() == pytest.approx(1)
    influence = one_step_values(confounders, hazards, TREATED, places) - functional(confounders, chances)
    for record in np.random.default_rng(0).choice(len(chances), 8, replace=False):
        step = 1e-7 * (np.eye(len(chances))[record] - chances)
        derivative = (functional(confounders, chances + step) - functional(confounders, chances - step)) / 2e-7
        np.testing.assert_allclose(influence[record], derivative, atol=1e-6)
        assert np.abs(derivative).max() > 0.1


@pytest.mark.parametrize(
    ("confounders", "wrong", "consistent"),
    [
        (1, ["treatment", "censoring"], EVERY),
        (1, ["confounder", "intermediate", "before", "after"], NATURAL),
        (1, ["confounder"], NATURAL | {"prevented"}),
        (1, ["intermediate"], NATURAL | {"prevented"}),
        (1, ["intermediate", "after", "treatment", "censoring"], {"prevented"}),
        (1, ["before"], NATURAL),
        (1, ["before", "censoring"], set()),
        (1, ["before", "treatment"], set()),
        (0, ["intermediate"], EVERY - {"halved"}),
        (0, ["before"], EVERY),
        (0, ["after"], NATURAL | {"F(0,0)", "F(1,1)", "prevented"}),
        (0, ["before", "after"], NATURAL | {"F(0,0)", "F(1,1)", "prevented"}),
        (0, ["intermediate", "before"], NATURAL | {"F(0,0)", "F(1,1)"}),
    ],
)
def test_just_the_curves_that_the_theory_names_have_no_bias(confounders, wrong, consistent):
    hazards = set_up(confounders)[2].copy()
    other = np.random.default_rng(9).uniform(0.1, 0.45, hazards.shape)
    ill = hazards.shape[-1] // 2
    parts = {
        "censoring": np.s_[..., 0, :],
        "confounder": np.s_[..., 1, :],
        "intermediate": np.s_[..., -2, :],
        "before": np.s_[..., -1, :ill],
        "after": np.s_[..., -1, ill:],
    }
    for name in set(wrong) - {"treatment"}:
        hazards[parts[name]] = other[parts[name]]
    errors = bias(confounders, hazards, 1 - TREATED if "treatment" in wrong else TREATED)
    assert {name for name, error in errors.items() if abs(error) < 1e-12} == consistent


def test_with_every_model_wrong_the_bias_is_of_second_order():
    hazards = set_up(1)[2]
    direction = np.random.default_rng(3).normal(size=hazards.shape)
    large, small = (bias(1, hazards + size * direction, TREATED + size) for size in (1e-4, 1e-5))
    assert {name: large[name] / small[name] for name in large} == pytest.approx(dict.fromkeys(large, 100), rel=0.05)
