"""Effects that change: the likelihood against sums by brute force, and the solver against the simulator."""

import dataclasses

import numpy as np
import oracle
import pytest
from helpers import SIMULATED, curves_of, estimates, refusal

import bayes_semicomp as bs
from bayes_semicomp.bayes.model.joint import Arguments, HazardModel
from bayes_semicomp.episodes.departures import FLEXIBLE_KINDS, KINDS
from bayes_semicomp.identification.worlds import NATURAL
from bayes_semicomp.lives import event_times


def at_random(cohort, flexible, frailty="none", pieces=8):
    """A flexible model with sizeable departures."""
    model, rng = HazardModel.of(cohort, frailty, pieces, None, None, None, flexible), np.random.default_rng(0)
    spreads = {"scaled_coefficient": 0.5, "departure": 1.0, "covariate_model": 0, "centre_effect": 0.3}
    spreads |= {"selection_model": 0, "loading": 0}
    values = {name: rng.normal(0, sd, (1, 1, *model.shape_of(name))) for name, sd in spreads.items()}
    values["log_hazard"] = rng.normal(-2.3, 0.3, (1, 1, *model.shape_of("log_hazard")))
    return model, values | {"frailty_scale": np.full((1, 1, len(model.law.free)), 0.7)}


def log_hazard_by_name(model, values, subject, event, times):
    """Read off the names of the terms, and off each departure's own shapes."""
    structure, records = model.structure, model.structure.records
    arm, name = records.arm[subject], records.graph.names[event]
    onset = records.intermediate_time[subject]
    place = {"period": np.searchsorted(model.edges[1:-1] * (1 + 1e-9), times), "ill": 1 * (times > onset)}
    place["band"] = np.searchsorted(structure.duration_cuts, times - onset)
    columns = dict(zip(records.encoding.names, structure.covariates[subject], strict=False))
    columns |= {
        other: times > when for other, when in zip(records.graph.names, records.event_time[subject], strict=True)
    }
    columns |= {score.name: structure.covariates[subject, score.place] for score in structure.scores}
    main = dict(zip(model.coords["term"], values["scaled_coefficient"].ravel(), strict=True))
    shapes = dict(zip(model.coords["departure_term"], values["departure"].ravel(), strict=True))
    total = values["log_hazard"][0, 0, 3 * arm + event, place["period"]]
    for term, column in columns.items():
        effect = main.get(f"{arm}:{name}:{term}", 0)
        for shrunk in (shrunk for shrunk in model.flexibility.departures if shrunk.parent == f"{name}:{term}"):
            effect = (
                effect + [shapes[f"{arm}:{label}"] for label in shrunk.labels] @ shrunk.basis[:, place[shrunk.axis]]
            )
        total = total + effect * column
    for smooth in (smooth for smooth in model.flexibility.smooths.values() if smooth.event == name):
        total = (
            total + shapes[f"{arm}:{smooth.label}"] * structure.covariates[subject, structure.encoded + smooth.column]
        )
    return total


def log_likelihood_by_name(model, values, subject):
    records, total = model.structure.records, 0.0
    times = records.event_time[subject]
    cuts = np.r_[model.edges, times, times[1] + model.structure.duration_cuts]
    for event, time in enumerate(times):
        bounds = np.unique(np.clip(cuts, records.entry[subject], max(min(time, records.end[subject]), 0)))
        if time > records.entry[subject]:
            rates = log_hazard_by_name(model, values, subject, event, (bounds[1:] + bounds[:-1]) / 2)
            total += rates[-1] * np.isfinite(time) - np.exp(rates) @ np.diff(bounds)
    return total


@pytest.fixture(scope="module")
def late():
    return oracle.observe(oracle.Truth(), 200, seed=1, delayed=True)


@pytest.mark.parametrize("flexible", [True, *FLEXIBLE_KINDS, "curves", KINDS], ids=str)
def test_the_likelihood_is_the_sum_over_every_step(late, flexible):
    model, values = at_random(late, flexible)
    expected = [log_likelihood_by_name(model, values, subject) for subject in range(len(late))]
    np.testing.assert_allclose(model.likelihood(*Arguments.of(values).at(0)).pointwise, expected, atol=1e-5)


def test_with_a_frailty_centres_and_rounding_it_has_its_gradient_and_holds_the_plain_model():
    frame = bs.simulate("strong", 150, seed=2).to_frame().assign(site=np.arange(150) % 4)
    frame[[name for name in frame if name.endswith("_time")]] = np.ceil(frame.filter(regex="_time") * 2) / 2
    frame["x3"] += np.linspace(0, 1, 150)
    cohort = bs.Cohort(frame, **SIMULATED, covariates=["x1", "x3"], centre="site", resolution=0.5)
    model, values = at_random(cohort, KINDS, "normal")
    point, rng = Arguments.of(values).at(0), np.random.default_rng(1)
    steps = [1e-6 * rng.standard_normal(len(part)) for part in point]
    up, down = ([a + sign * b for a, b in zip(point, steps, strict=True)] for sign in (1, -1))
    change = (model.likelihood(*up).pointwise - model.likelihood(*down).pointwise).sum() / 2
    assert sum(map(np.dot, model.likelihood(*point)[1:], steps)) == pytest.approx(change, rel=1e-5)
    at_zero = model.likelihood(*Arguments.of(values | {"departure": 0 * values["departure"]}).at(0))
    plain = model.with_shape(kinds=()).likelihood(*Arguments.of(values | {"departure": np.empty((1, 1, 0))}).at(0))
    np.testing.assert_allclose(at_zero.pointwise, plain.pointwise, atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("truth", [oracle.Truth(), oracle.Truth(visits=(1, 3), levels=3)], ids=["event", "visits"])
def test_the_solver_and_the_simulator_agree(truth):
    model, values = at_random(oracle.observe(truth, 300, seed=1), KINDS, "normal")
    hazards, times, rng = model.hazards(values), [1, 3, 5.5], np.random.default_rng(0)
    rows = model.structure.covariates[np.arange(90_000) % 300]
    deaths = event_times(hazards, rows, np.ones(len(rows), int), rng)[:, -1]
    solved = curves_of(hazards, times, NATURAL, 1e-4)["F(1)"][0]
    np.testing.assert_allclose(solved, [(deaths <= time).mean() for time in times], atol=0.006)
    plain = curves_of(dataclasses.replace(hazards, departure=0 * hazards.departure), times, NATURAL, 1e-4)["F(1)"][0]
    assert np.abs(solved - plain).max() > 0.015


def test_each_shape_averages_nothing_over_its_events_and_no_unit_of_time_matters(cohort):
    frame = cohort.to_frame()
    days = frame.assign(**frame.filter(regex="_time") * 365)
    one, other = (at_random(bs.Cohort(rows, **SIMULATED, covariates=["x1"]), True)[0] for rows in (frame, days))
    np.testing.assert_allclose(one.flexibility.duration_cuts * 365, other.flexibility.duration_cuts)
    for first, second in zip(one.flexibility.departures, other.flexibility.departures, strict=True):
        np.testing.assert_allclose(first.basis, second.basis, atol=1e-12)
    (drift,) = (
        departure
        for departure in one.flexibility.departures
        if (departure.parent, departure.axis) == ("terminal:x1", "period")
    )
    deaths = one.structure.period_at(frame.query("terminal_status == 1")["terminal_time"])
    np.testing.assert_allclose(drift.basis[:, deaths].mean(axis=1), 0, atol=0.005)


def test_a_cohort_with_no_relapse_or_one_piece_has_the_departures_that_it_can_have(cohort):
    frame = cohort.to_frame()
    frame = frame.assign(intermediate_status=frame.index < 2, intermediate_time=frame["terminal_time"])
    model, _ = at_random(bs.Cohort(frame, **SIMULATED | {"confounder": None}, covariates=["x1"]), True, pieces=1)
    assert model.flexibility.labels == ["terminal:x1 after intermediate"]


def test_changes_in_every_effect_are_cox_models_on_each_side_of_the_cut(cohort):
    frame, options = cohort.to_frame(), SIMULATED | {"covariates": ["x1", "x2"]}
    fit = bs.npmle(bs.Cohort(frame, **options), changes=[3], bootstrap=0)
    early = frame.copy()
    for event in ("confounder", "intermediate", "terminal"):
        early[f"{event}_status"] *= early[f"{event}_time"] <= 3
        early[f"{event}_time"] = early[f"{event}_time"].clip(upper=3)
    before = bs.npmle(bs.Cohort(early, **options), bootstrap=0)
    after = bs.npmle(bs.Cohort(frame[frame["terminal_time"] > 3].assign(e=3), **options, entry="e"), bootstrap=0)
    ratios = fit.hazard_ratios_over_time()
    for start, side in ((0, before), (3, after)):
        expected = side.coefficients(hazard_ratios=True)
        finite = (expected["flag"] == "").to_numpy()
        found = ratios.loc[ratios["start"] == start, "estimate"]
        np.testing.assert_allclose(found[finite], expected["estimate"][finite], rtol=1e-5)
    np.testing.assert_allclose(estimates(fit.effects([1, 3])), estimates(before.effects([1, 3])), atol=1e-6)
    assert fit.log_likelihood == pytest.approx(before.log_likelihood + after.log_likelihood, abs=1e-4)


@pytest.mark.slow
def test_named_changes_work_with_a_frailty_a_semi_markov_model_saving_and_the_report(cohort, tmp_path):
    changes = {"terminal:intermediate": [2, 5], "x1": [4]}
    semi_markov = bs.SemiMarkov(cuts=[1])
    fit = bs.npmle(cohort, frailty=bs.Frailty(scale=0.5), changes=changes, semi_markov=semi_markov, bootstrap=5, seed=1)
    terms = fit.coefficients().query("arm == 0 and event == 'terminal'")["term"].tolist()
    assert terms[:3] == ["x1[0 to 4]", "x1[over 4]", "x2"] and "intermediate[2 to 5]" in terms
    shown = fit.hazard_ratios_over_time().query("arm == 0 and event == 'terminal' and term == 'intermediate'")
    assert shown["start"].tolist() == [0, 2, 5, 0, 1]
    fit.save(tmp_path / "fit.nc")
    again = bs.load(tmp_path / "fit.nc")
    assert again.settings == fit.settings and again.effects([6]).summary().equals(fit.effects([6]).summary())
    bs.report(again, tmp_path / "report.html", [6])
    assert "The effect of x1 on terminal event could change at 4." in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("call", "options", "words"),
    [
        (bs.fit, {"flexible": "durations"}, "'duration'"),
        (bs.fit, {"flexible": 1}, "true, false, or a list"),
        (bs.fit, {"flexible": True, "semi_markov": bs.SemiMarkov(cuts=[1])}, "not supported with semi_markov"),
        (
            bs.fit,
            {"model": "adaptive", "semi_markov": bs.SemiMarkov(cuts=[1])},
            "'adaptive' is not supported with semi",
        ),
        (bs.fit, {"model": "adaptive", "flexible": "curves"}, "leave model out"),
        (bs.fit, {"model": "adaptiv"}, "'adaptive'"),
        (bs.npmle, {"changes": {"x4": [1]}}, "not a term"),
        (bs.npmle, {"changes": True}, "must be times"),
        (bs.npmle, {"changes": [365]}, "end of follow-up"),
        (bs.npmle, {"changes": [0, 1]}, "between 0 and"),
    ],
)
def test_refusals(cohort, call, options, words):
    assert words in refusal(call, cohort, **options)


def test_bands_after_a_separate_baseline_are_shown_against_the_first(cohort):
    fit = bs.npmle(cohort, semi_markov=bs.SemiMarkov(cuts=[1], separate_baseline=True), bootstrap=0)
    found = fit.hazard_ratios_over_time().query("arm == 0 and clock != 'time'")["estimate"]
    later = fit.coefficients(hazard_ratios=True).query("arm == 0 and term.str.startswith('since')")["estimate"]
    assert found.tolist() == pytest.approx([1, later.item()])


def test_the_flexible_scenario_drops_the_priors_of_the_terms_that_it_replaces(cohort):
    model = HazardModel.of(cohort, "normal", 5, None, bs.SemiMarkov(cuts=[2]), None)
    priors = bs.Priors(terms=dict.fromkeys(["since intermediate[over 2]", "x1"], bs.Normal(0, 1)))
    assert list(model.with_priors(priors).with_shape(kinds=KINDS).priors.terms) == ["x1"]
