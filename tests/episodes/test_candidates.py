"""The sum over candidate histories against volumes, adaptive integrals, matrix exponentials and R's msm."""

import dataclasses

import numpy as np
import oracle
import pandas as pd
import pytest
from coarsening import at_visits, between_visits, cohort_of, rounded
from helpers import ROOT, make, small_frame
from scipy import integrate, linalg, optimize, stats

import bayes_semicomp as bs
from bayes_semicomp.bayes.model.joint import HazardModel
from bayes_semicomp.data.cohort import records_of
from bayes_semicomp.episodes.candidates import candidates_of

NAN = np.nan
RATES = np.array([0.3, 0.2, 0.1])
R_ON_L, L_ON_R, L_ON_D, R_ON_D = RATIOS = np.array([0.6, 0.4, 2.0, 4.0])
NONE, L, R, BOTH = np.eye(4)


def model_of(cohort, candidates, frailty="none", cuts=None, semi_markov=None):
    return HazardModel.of(cohort, frailty, None if cuts else 1, cuts, semi_markov, candidates)


def pointwise(cohort, frailty="none", cuts=()):
    """Each subject's likelihood under constant hazards. Cuts that change nothing decide which rule integrates."""
    likelihood = model_of(cohort, 256, frailty, list(cuts) or None).likelihood
    log_rates = np.log([RATES] * 2).repeat(len(cuts) + 1)
    return np.exp(likelihood(log_rates, np.log([RATIOS] * 2), np.empty(0)).pointwise)


BY_RULE = pytest.mark.parametrize(
    "cuts", [(), np.arange(0.4, 9, 0.5), np.arange(0.1, 9, 0.2)], ids=["Gauss", "split", "lattice"]
)


class Chain:
    """The same model as a Markov chain on the living states, for a subject of the given frailty."""

    def __init__(self, frailty=1.0):
        to_l, to_r, death = RATES * frailty
        self.death = death * np.array([1, L_ON_D, R_ON_D, L_ON_D * R_ON_D])
        self.to_l = np.outer(NONE, L) * to_l + np.outer(R, BOTH) * to_l * R_ON_L
        self.to_r = np.outer(NONE, R) * to_r + np.outer(L, BOTH) * to_r * L_ON_R
        moves = self.to_l + self.to_r
        self.generator = moves - np.diag(moves.sum(axis=1) + self.death)

    def __call__(self, span):
        return linalg.expm(self.generator * span)

    def dies_within(self, span, ending_in):
        return integrate.quad_vec(lambda t: self(t) @ (self.death * ending_in), 0, span)[0]


def rounded_by_hand(p):
    """``small_frame`` rounded up to whole numbers."""
    return {
        0: (NONE @ p(1) @ L) * (L @ p(1) @ L) * (L @ p(1) @ BOTH) * (BOTH @ p(2) @ p.dies_within(1, BOTH)),
        2: (NONE @ p(3) @ NONE) * (NONE @ p.dies_within(1, BOTH)),  # all three events in one period
        3: integrate.quad(lambda t: NONE @ p(t) @ NONE, 8, 9)[0],
        6: (NONE @ p(6) @ NONE) * (NONE @ p.dies_within(1, R)),
    }


@BY_RULE
def test_rounded_times_have_the_probability_that_matrix_exponentials_give(cuts):
    cohort = make(small_frame(), resolution=1, rounding="up")
    expected = rounded_by_hand(Chain())
    np.testing.assert_allclose(pointwise(cohort, cuts=cuts)[list(expected)], list(expected.values()), rtol=1e-3)
    u, weight = np.polynomial.hermite_e.hermegauss(24)
    mixed = weight @ [list(rounded_by_hand(Chain(np.exp(0.7 * frailty))).values()) for frailty in u] / weight.sum()
    np.testing.assert_allclose(pointwise(cohort, bs.Frailty(scale=0.7), cuts)[list(expected)], mixed, rtol=1e-3)


@BY_RULE
def test_visits_unseen_events_and_unknown_dates_have_the_probability_that_matrix_exponentials_give(cuts):
    frame = small_frame(
        lt=[1, 2, NAN, 3, 2, 3, 7, 6],
        l=[1, 0, 1, 0, 1, 1, NAN, 1],
        rt=[3, 2, 4, 5, 4, 1, 7, 10],
        clear=[0.5, 0, 4, NAN, NAN, 0, 7, NAN],
    )
    cohort = make(frame, intermediate=bs.Event("rt", "r", after="clear"), early_status="unknown", missing="model")
    p = Chain()
    free_of_r, only = np.diag(NONE + L), np.diag
    expected = {
        # clear of R at 0.5, L at 1 exactly, R found at 3, death at 6
        0: (NONE @ p(0.5) @ NONE) * (NONE @ p(0.5) @ p.to_l @ p(2) @ BOTH) * (BOTH @ p(3) @ p.death),
        # R found and L last looked for at 2, death at 5
        1: (NONE @ p(2) @ R) * (R @ p(3) @ p.death),
        # L at an unknown time, then R and death at 4
        2: NONE @ p(4) @ only(L) @ p.to_r @ p.death,
        # last looks at 3 and 5, censored at 9
        3: (NONE @ p(3) @ only(NONE) @ p(2) @ free_of_r @ p(4)).sum(),
        # L at 2, clear of R at 4, death at 8
        4: NONE @ p(2) @ only(NONE) @ p.to_l @ p(2) @ only(L) @ p(4) @ p.death,
        # whether L happened is unknown, R and death at 7
        6: NONE @ p(7) @ p.to_r @ p.death,
    }
    np.testing.assert_allclose(pointwise(cohort, cuts=cuts)[list(expected)], list(expected.values()), rtol=2e-3)


@pytest.fixture(scope="module")
def exact():
    return bs.simulate("strong", 300, frailty="normal", seed=5).to_frame()


def messy(exact, seed):
    """Rounding, visits, unknown dates and late entry, all in one cohort."""
    rng = np.random.default_rng(seed)
    direction = ("up", "nearest", "down")[seed % 3]
    frame = rounded(at_visits(exact, "intermediate", 1.5, seed), 0.5, direction)
    frame["intermediate_clear"] = np.minimum(np.floor(frame["intermediate_clear"] * 2) / 2, frame["intermediate_time"])
    frame["confounder_time"] = frame["confounder_time"].mask(rng.random(len(frame)) < 0.3)
    frame["entry"] = rng.integers(3, size=len(frame)) * (1 if seed % 2 else 0.37)
    frame = frame[frame["entry"] < frame["terminal_time"]]
    return frame, {"entry": "entry", "missing": "model", "rounding": direction}


@pytest.mark.parametrize("seed", range(6))
def test_every_candidate_is_a_history_that_the_record_allows(exact, seed):
    frame, options = messy(exact, seed)
    records = records_of(between_visits(frame, "intermediate", **options))
    windows, candidates = records.windows, candidates_of(records, 4, np.arange(9), np.array([0.7]))
    assert (
        np.array_equal(np.unique(candidates.subject), np.arange(len(records)))
        and np.isfinite(candidates.log_weight).all()
    )
    assert (candidates.end >= candidates.entry).all() and (
        candidates.end <= windows.end_latest[candidates.subject]
    ).all()
    assert (candidates.event_time >= windows.earliest[candidates.subject]).all()
    assert (candidates.event_time <= windows.latest[candidates.subject]).all()
    assert (np.isinf(candidates.event_time) | (candidates.event_time <= candidates.end[:, None])).all()
    later = (records.intermediate_time > records.entry)[candidates.subject]
    assert (candidates.event_time[later, 1] >= candidates.entry[later]).all()


@pytest.mark.parametrize("seed", range(3))
def test_the_order_of_the_rows_and_the_unit_of_time_do_not_matter(exact, seed):
    frame, options = messy(exact, seed)
    in_days = frame.assign(**frame.filter(regex="time|clear|entry") * 360)

    def total(table, unit):
        model = model_of(between_visits(table, "intermediate", **options), 4, "normal", [unit, 3 * unit])
        rng = np.random.default_rng(0)
        point = rng.normal(-2, 0.3, 18) - np.log(unit), rng.normal(0, 0.3, 26), [0.5, 1]
        return np.concatenate(model.likelihood(*point)[1:])

    np.testing.assert_allclose(total(frame.sample(frac=1, random_state=1), 1), total(frame, 1), atol=1e-7)
    np.testing.assert_allclose(total(in_days, 360), total(frame, 1), atol=1e-6)


@pytest.mark.parametrize(
    ("frailty", "semi_markov"),
    [
        ("none", None),
        (bs.Frailty("gamma", loadings={"terminal": -1}), bs.SemiMarkov(cuts=[1], separate_baseline=True)),
        (bs.Frailty("two_point", shared=True), None),
    ],
)
def test_narrow_windows_give_the_exact_likelihood_and_its_gradient(exact, frailty, semi_markov):
    width = 1e-5
    frame = exact.assign(intermediate_clear=exact["intermediate_time"] - width)
    narrow = between_visits(frame, "intermediate")
    models = [model_of(cohort, 4, frailty, [1, 3], semi_markov) for cohort in (cohort_of(exact), narrow)]
    rng = np.random.default_rng(0)
    sizes = len(models[0].grid.widths), len(models[0].term_scales), len(models[0].law.free)
    point = rng.normal(-2, 0.3, sizes[0]), rng.normal(0, 0.3, sizes[1]), np.full(sizes[2], 0.8)
    plain, windowed = (model.likelihood(*point) for model in models)
    np.testing.assert_allclose(
        windowed.pointwise - np.log(width) * exact["intermediate_status"], plain.pointwise, atol=1e-3
    )
    np.testing.assert_allclose(np.concatenate(windowed[1:]), np.concatenate(plain[1:]), atol=1e-2)


def test_a_step_in_which_hardly_any_hazard_passes_needs_only_its_middle(exact):
    cohort = cohort_of(rounded(exact, 0.002), resolution=0.002, rounding="up")
    usual, many = (model_of(cohort, count, "normal", [1, 3]) for count in (4, 256))
    assert len(usual.table.candidates) < 1.1 * len(cohort) < 0.7 * len(many.table.candidates)
    point = np.full(len(usual.grid.widths), -2.0), np.full(len(usual.term_scales), 0.2), np.full(2, 0.8)
    errors = np.abs(usual.likelihood(*point).pointwise - many.likelihood(*point).pointwise)
    assert errors.mean() < 2e-5 and errors.max() < 1e-3


@pytest.mark.parametrize("features", [{"cuts": (1,), "since": (-1,)}, {"visits": (1, 2.2), "levels": 3}])
def test_the_gradient_over_candidates_matches_finite_differences(features):
    truth = dataclasses.replace(oracle.Truth(), **features)
    cohort = oracle.observe(truth, 300, seed=1, delayed=True, step=0.5, resolution=None)
    model = model_of(cohort, 4, "normal", [1, 2.5], oracle.semi_markov_of(truth))
    assert len(model.table.candidates) > 2 * len(cohort)
    rng = np.random.default_rng(1)
    point = rng.normal(-2, 0.3, len(model.grid.widths)), rng.normal(0, 0.3, len(model.term_scales)), np.array([0.6, 1])
    steps = [1e-5 * rng.standard_normal(len(part)) for part in point]
    up, down = (
        model.likelihood(*(a + sign * b for a, b in zip(point, steps, strict=True)))[0].sum() for sign in (1, -1)
    )
    assert sum(map(np.dot, model.likelihood(*point)[1:], steps)) == pytest.approx((up - down) / 2, rel=1e-5)


def test_the_interval_censored_likelihood_and_its_maximum_match_msm():
    frame = pd.read_csv(ROOT / "tests/reference/panel.csv")
    msm = pd.read_csv(ROOT / "tests/reference/panel_msm.csv")
    roles = {"intermediate": bs.Event("seen", "relapse", after="clear"), "terminal": ("end", "dead")}
    cohort = bs.Cohort(frame, treatment="arm", covariates=["x"], early_status="unknown", **roles)
    levels = msm[["first", "second", "third"]].to_numpy() + msm[["x"]].to_numpy() * frame["x"].mean()
    slopes = msm[msm["baseline"] != "terminal_after"]
    theirs = np.r_[levels.ravel(), slopes["x"]]

    def likelihood(candidates):
        model = model_of(cohort, candidates, cuts=[2, 4], semi_markov=bs.SemiMarkov(separate_baseline=True))
        return lambda point: model.likelihood(point[:18], point[18:], np.empty(0))

    by_arm = np.bincount(frame["arm"], likelihood(256)(theirs).pointwise)
    np.testing.assert_allclose(by_arm, msm["log_likelihood"][::3], atol=0.02)
    usual = likelihood(4)
    loss = lambda point: (-usual(point).pointwise.sum(), -np.concatenate(usual(point)[1:]))  # noqa: E731
    ours = optimize.minimize(loss, np.r_[[-2.0] * 18, [0] * 4], jac=True).x
    assert (np.abs(ours[18:] - slopes["x"]) < 0.1 * slopes["x_se"]).all()
    assert likelihood(256)(theirs).pointwise.sum() - likelihood(256)(ours).pointwise.sum() < stats.chi2(22).mean() / 100


def test_too_many_histories_are_refused_before_they_are_made(exact):
    cohort = cohort_of(rounded(pd.concat([exact] * 200, ignore_index=True), 1))
    with pytest.raises(bs.OptionError, match="histories; the limit is"):
        bs.fit(cohort, candidates=256)


def test_cuts_fall_between_periods_and_a_crowded_first_one_gets_a_notice(exact):
    assert not (bs.Likelihood(cohort_of(rounded(exact, 0.5))).edges % 0.5).any()
    assert set(bs.Likelihood(cohort_of(rounded(exact, 1, "nearest"), rounding="nearest")).edges[1:-1] % 1) == {0.5}
    crowded = cohort_of(rounded(bs.simulate("hump", 300, seed=1).to_frame(), 1))
    assert "lie in the first step" in " ".join(crowded.notices) and bs.Likelihood(crowded).edges[1] == 1
