"""A new term, event or world takes one new piece, and the likelihood, the solver and the simulator follow."""

import dataclasses
import itertools

import numpy as np
import pytest
from helpers import curves_of, make, small_frame
from scipy import linalg, special

import bayes_semicomp as bs
from bayes_semicomp import graph
from bayes_semicomp.data.cohort import records_of
from bayes_semicomp.episodes import terms
from bayes_semicomp.episodes.grids import Pieces
from bayes_semicomp.episodes.rows import Candidates
from bayes_semicomp.episodes.structure import Structure
from bayes_semicomp.episodes.table import EpisodeTable
from bayes_semicomp.hazards import Hazards
from bayes_semicomp.identification.worlds import NATURAL, World
from bayes_semicomp.likelihood.packing import PackedLikelihood
from bayes_semicomp.lives import event_times

TIMES = [2.0, 7.0]


@dataclasses.dataclass(frozen=True)
class Both(terms.StateTerm):
    """An interaction: having had the confounder and the intermediate event."""

    @classmethod
    def of(cls, setting, predictor):
        return [cls(predictor, "both")] * (predictor.node.role == graph.Role.TERMINAL)

    def applies(self, states):
        return states.ill * (states.level & 1)


def constant_hazards(records):
    structure, rng = Structure(records), np.random.default_rng(0)
    grid = Pieces(np.array([0, 10.0]), structure.baselines, 2)
    rate, coefficient = rng.uniform(0.05, 0.2, (1, len(grid.widths))), rng.normal(0, 0.7, (1, 2, len(structure.terms)))
    return Hazards(structure, bs.Frailty("none"), grid, rate, coefficient, np.zeros((1, 2)))


def rate_after(hazards, arm, event, had):
    """An event's rate after the named events, read off the terms' names."""
    names = hazards.structure.graph.names
    values = dict(zip((term.key for term in hazards.structure.terms), hazards.coefficient[0, arm], strict=True))
    acting = [*had, *["both"] * ({"confounder", "intermediate"} <= set(had))]
    log_ratio = sum(values.get(f"{event}:{name}", 0) for name in acting)
    return hazards.rate[0, arm * len(names) + names.index(event)] * np.exp(log_ratio)


def risk_by_matrix_exponential(hazards, arm_of):
    names = hazards.structure.graph.names
    states = [frozenset(had) for count in range(len(names)) for had in itertools.combinations(names[:-1], count)]
    generator = np.zeros((len(states),) * 2)
    for (source, had), event in itertools.product(enumerate(states), names):
        if event not in had:
            generator[source, source] -= (rate := rate_after(hazards, arm_of(event), event, had))
            if event != "terminal":
                generator[source, states.index(had | {event})] += rate
    return [1 - linalg.expm(generator * time)[0].sum() for time in TIMES]


def log_likelihood_by_walking(hazards, subject):
    records = hazards.structure.records
    times = dict(zip(records.graph.names, records.event_time[subject], strict=True))
    arm, had, now, total = records.arm[subject], [], 0.0, 0.0
    for event in sorted(times, key=times.get):
        until = min(times[event], records.end[subject])
        total -= (until - now) * sum(rate_after(hazards, arm, other, had) for other in times if other not in had)
        if np.isinf(times[event]):
            break
        total += np.log(rate_after(hazards, arm, event, had))
        had, now = [*had, event], until
    return total


@pytest.fixture(params=["term", "event"])
def hazards(request, monkeypatch):
    records = records_of(make(small_frame()))
    if request.param == "term":
        monkeypatch.setattr(terms, "KINDS", (*terms.KINDS, Both))
        extended = constant_hazards(records)
        assert extended.structure.terms[-1].key == "terminal:both"
        return extended
    nodes = (graph.Node("infection", graph.Role.CONFOUNDER), *records.graph.nodes)
    times = np.c_[[2, np.inf, 4, 1, np.inf, 0.5, np.inf, 8], records.event_time]
    return constant_hazards(dataclasses.replace(records, graph=graph.Graph(nodes), event_time=times))


def test_the_likelihood_follows(hazards):
    likelihood = PackedLikelihood.of(EpisodeTable.of(hazards.structure), hazards.grid, hazards.frailty)
    found = likelihood(np.log(hazards.rate), hazards.coefficient, []).pointwise
    np.testing.assert_allclose(found, [log_likelihood_by_walking(hazards, subject) for subject in range(8)])


def test_the_solver_follows_in_a_new_world_too(hazards):
    found = curves_of(hazards, TIMES, (*NATURAL, World("new", confounder=1, intermediate=0, terminal=0)))
    np.testing.assert_allclose(found["F(1)"][0], risk_by_matrix_exponential(hazards, lambda event: 1), atol=1e-5)
    expected = risk_by_matrix_exponential(hazards, lambda event: int(event in ("confounder", "infection")))
    np.testing.assert_allclose(found["new"][0], expected, atol=1e-5)


def test_the_simulator_follows(hazards):
    deaths = event_times(hazards, np.empty((100_000, 0)), np.ones(100_000, int), np.random.default_rng(0))[:, -1]
    expected = risk_by_matrix_exponential(hazards, lambda event: 1)
    np.testing.assert_allclose([(deaths <= time).mean() for time in TIMES], expected, atol=0.005)


def test_a_subject_with_candidate_histories_has_their_weighted_likelihood():
    records = records_of(make(small_frame()))
    hazards, rng = constant_hazards(records), np.random.default_rng(1)

    def likelihood(subject, weight, event_time):
        candidates = Candidates(
            subject, np.log(weight), records.entry[subject], records.end[subject], event_time, subject
        )
        return PackedLikelihood.of(EpisodeTable.of(hazards.structure, candidates), hazards.grid, bs.Frailty())

    point, everyone = [np.log(hazards.rate[0]), hazards.coefficient.ravel(), np.array([0.6, 1.1])], np.arange(8)
    versions = [records.event_time * [1, share, 1] for share in (1, 0.4)]  # an earlier intermediate event
    apart = [likelihood(everyone, np.ones(8), times)(*point).pointwise for times in versions]
    mixed = likelihood(everyone.repeat(2), np.tile([0.3, 0.7], 8), np.stack(versions, axis=1).reshape(16, 3))
    np.testing.assert_allclose(mixed(*point).pointwise, special.logsumexp(apart, axis=0, b=[[0.3], [0.7]]))
    steps = [1e-6 * rng.standard_normal(len(part)) for part in point]
    up, down = (mixed(*(a + sign * b for a, b in zip(point, steps, strict=True))).pointwise.sum() for sign in (1, -1))
    assert sum(map(np.dot, mixed(*point)[1:], steps)) == pytest.approx((up - down) / 2, rel=1e-5)
