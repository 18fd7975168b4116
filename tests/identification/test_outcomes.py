"""The clinical endpoints, against event-by-event simulation and R's Aalen-Johansen estimator."""

import numpy as np
import oracle
import pandas as pd
import pytest
from helpers import EBMT, ROOT, SIMULATED, ebmt_frame, estimates, refusal
from scipy import stats

import bayes_semicomp as bs
from bayes_semicomp.identification.averaging.population import Population
from bayes_semicomp.identification.curves import solve
from bayes_semicomp.identification.outcomes import AFTER, EITHER, WITHOUT, outcomes_of, risk_of
from bayes_semicomp.identification.problem import Problem
from bayes_semicomp.identification.worlds import worlds_for
from bayes_semicomp.specifications.analysis import example_data

pytestmark = pytest.mark.slow


def test_every_outcome_matches_simulation_in_natural_crossed_and_controlled_worlds():
    truth, times, rng = oracle.Truth(alpha=(0.6, 0.3)), np.array([1.5, 6]), np.random.default_rng(0)
    hazards, worlds = oracle.hazards_of(truth), worlds_for(False, 0.3)
    graph, population = hazards.structure.graph, Population.of(hazards.structure.covariates)
    solved = {
        outcomes: solve(Problem(hazards, population, worlds, times, outcomes=outcomes), 1e-5)
        for outcomes in (False, True)
    }
    draws = {
        "F(1)": ((1, 1, 1), {}),
        "F(0,1)": ((1, 0, 1), {"marginal": oracle.references(truth, 0, 50_000, rng)[0]}),
        "Fs(0,1)": ((0, 0, 1), {}),
        "Fk(0)": ((0, 0, 0), {"factor": 0.3}),
    }
    for name, (arms, draw) in draws.items():
        gvhd, relapse, death = oracle.live(truth, arms, 100_000, rng, **draw).times.T[:, :, None] <= times
        simulated = {"terminal": death, "intermediate": relapse, "confounder": gvhd, EITHER: relapse | death}
        simulated |= {WITHOUT: death & ~relapse, AFTER: death & relapse, "any_event": gvhd | relapse | death}
        assert set(simulated) == set(outcomes_of(graph))
        for outcome, had in simulated.items():
            found = risk_of(outcome, graph, solved.get, 1.0)[0, :, [world.name for world in worlds].index(name)]
            np.testing.assert_allclose(found, had.mean(axis=0), atol=0.006, err_msg=f"{outcome} in {name}")


def test_the_npmles_endpoints_are_rs_aalen_johansen_estimates():
    events = {"intermediate": ("rel", "rel.s"), "terminal": ("srv", "srv.s")}
    cohort = bs.Cohort(example_data("mstate/ebmt4"), treatment="proph", **events)
    fit = bs.npmle(cohort, semi_markov=bs.SemiMarkov(separate_baseline=True), bootstrap=0)
    expected = pd.read_csv(ROOT / "tests/reference/aalen_johansen.csv")
    for outcome in expected.columns[2:]:
        found = fit.effects(expected["time"].unique(), outcome=outcome).summary(["F(0)", "F(1)"])
        np.testing.assert_allclose(found["estimate"], expected[outcome], atol=0.005, err_msg=outcome)


@pytest.mark.parametrize("measure", ["risk", "time_lost"])
def test_the_two_kinds_of_death_add_up_in_every_draw(posterior, bootstrap, measure):
    for fit in (posterior, bootstrap):
        dead, without, after, relapse, either = (
            fit.effects([0, 2, 9], outcome=outcome, measure=measure, draws=100, controlled=0).draws
            for outcome in ("terminal", WITHOUT, AFTER, "intermediate", EITHER)
        )
        np.testing.assert_allclose(without + after, dead, atol=1e-12)
        np.testing.assert_allclose(without + relapse, either, atol=1e-4)
        assert not relapse.sel(quantity="Fk(1)").any() and not after.sel(quantity="Fk(0)").any()


def test_the_npmles_survival_free_of_any_event_is_kaplan_and_meiers():
    cohort = bs.Cohort(ebmt_frame(), **EBMT | {"covariates": None})
    frame = cohort.to_frame()
    first = frame.filter(like="_time").min(axis=1)
    seen = frame.filter(like="_status").any(axis=1)
    times = [30, 100, 730]
    effects = bs.npmle(cohort, ties="efron", bootstrap=0).effects(times, outcome="any_event", measure="survival")
    assert "chance of survival (no ae.s, rel.s or srv.s)" in repr(effects)
    for arm, rows in frame.groupby("arm").groups.items():
        kaplan_meier = stats.ecdf(stats.CensoredData.right_censored(first[rows], ~seen[rows])).sf.evaluate(times)
        np.testing.assert_allclose(effects.summary(f"F({arm})")["estimate"], kaplan_meier, atol=0.01)


@pytest.mark.parametrize(("left", "lost"), [("survival", "risk"), ("rmst", "time_lost")])
def test_survival_and_rmst_are_what_the_risk_and_the_time_lost_leave(cohort, posterior, bootstrap, left, lost):
    times = np.array([0, 4, 8])
    with pytest.warns(bs.DataWarning, match="those who died without intermediate event count as free of it"):
        bootstrap.effects([4], outcome="intermediate", measure=left)
    top = times if left == "rmst" else 1
    for fit in (posterior, bootstrap, bs.multiply_robust(cohort, seed=1)):
        first, second = (
            fit.effects(times, measure=name, draws=100).summary(simultaneous=True) for name in (left, lost)
        )
        for quantity, whole in (("F(0,1)", top), ("IIE", 0)):
            ours, theirs = (table[table["quantity"] == quantity] for table in (first, second))
            np.testing.assert_allclose(ours["estimate"], whole - theirs["estimate"], atol=1e-9)
            np.testing.assert_allclose(ours["lower"], whole - theirs["upper"], atol=1e-9)


def test_an_outcome_names_itself_in_tables_figures_and_bands(bootstrap):
    effects = bootstrap.effects(np.linspace(0, 9, 19), outcome=AFTER)
    assert effects.outcome == AFTER and "risk of terminal event after intermediate event" in repr(effects)
    assert "after intermediate" in effects.plot().axes[1].get_ylabel().replace("\n", " ")
    with pytest.warns(bs.FitWarning, match=f"fewer than 5 {AFTER} events"):
        band = effects.summary("TE", simultaneous=True)
    frame = bootstrap.cohort.to_frame().query("intermediate_status + terminal_status == 2")
    fifth = frame.groupby("arm")["terminal_time"].nsmallest(5).max()
    assert (band["lower"].isna() == ((band["time"] < fifth) & (band["time"] > 0))).all()
    ratio = effects.ratios("TE")["estimate"].iloc[-1]
    assert ratio == pytest.approx(estimates(effects).eval("`F(1)` / `F(0)`").iloc[-1])


def test_each_of_several_confounders_is_an_outcome_and_so_is_the_first_of_them():
    rates = {"acute": bs.Hazard(0.3), "chronic": bs.Hazard(0.1)}
    design = bs.Design(confounder=rates, intermediate=bs.Hazard(0.2), terminal=bs.Hazard(0.05), end=5)
    for outcome, rate in (("acute", 0.3), ("chronic", 0.1), ("confounder", 0.4)):
        expected = rate / (rate + 0.05) * -np.expm1(-(rate + 0.05) * 4)
        assert bs.true_effects(design, [4], outcome=outcome)["F(0,1)"].item() == pytest.approx(expected, abs=1e-5)


def test_refusals(bootstrap):
    assert "'intermediate'" in refusal(bootstrap.effects, outcome="intermediat")
    assert "prevalence draw is not supported" in refusal(bootstrap.effects, outcome=WITHOUT, prevalence_draw=True)
    bare = bs.npmle(bs.Cohort(bootstrap.cohort.to_frame(), **SIMULATED | {"confounder": None}), bootstrap=0)
    assert "is not declared" in refusal(bare.effects, outcome="confounder")
