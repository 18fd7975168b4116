"""The multiply robust estimator against closed forms and R, and its diagnostics, options and refusals."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import three_arms
from helpers import EBMT, ROOT, SIMULATED, ebmt_frame, estimates, make, refusal, small_frame
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.svm import LinearSVC

import bayes_semicomp as bs
from bayes_semicomp.identification.worlds import STANDARD
from bayes_semicomp.one_step.monotone import isotonic

MAIN = ["TE", "IDE", "IIE"]
CURVES = [world.name for world in STANDARD]


@pytest.fixture(scope="module")
def donors():
    return three_arms.frame_of(3000, 1)


@pytest.fixture(scope="module")
def pair(donors):
    """Two arms, between which age is a strong confounder."""
    frame = donors.iloc[:900].query("donor != 'unrelated'")
    return three_arms.cohort_of(frame, treated="haplo")


@pytest.fixture(scope="module")
def robust(cohort):
    return bs.multiply_robust(cohort, seed=1)


def test_every_pair_of_three_arms_is_recovered(donors):
    cohort = three_arms.cohort_of(donors, arms=three_arms.ARMS)
    table = bs.multiply_robust(cohort, seed=1).contrasts([3], pairs="all").summary(["F(0)", "F(1)", *MAIN])
    assert (three_arms.errors(table, donors["age"]).abs() < 3 * table["sd"]).all() and table["sd"].max() < 0.045


@pytest.mark.parametrize(
    ("models", "is_right"),
    [
        ({"hazards": [], "treatment": "C(age)"}, True),
        ({"hazards": "age", "treatment": []}, True),
        ({"hazards": [], "treatment": []}, False),
    ],
)
def test_one_right_model_is_enough_for_the_total_effect(donors, models, is_right):
    cohort = three_arms.cohort_of(donors, arms=three_arms.ARMS)
    table = bs.multiply_robust(cohort, **models, seed=1).contrasts([3], pairs=[("haplo", "unrelated")]).summary("TE")
    error = abs(three_arms.errors(table, donors["age"]).item()) / table["sd"].item()
    assert error < 2.5 if is_right else error > 6


def test_without_censoring_or_covariates_a_curve_is_the_share_who_had_the_outcome():
    frame = small_frame(d=[1] * 8)
    cohort = make(frame, resolution=0)
    fit = bs.multiply_robust(cohort, treatment=0.5, folds=1, seed=1)
    assert not fit.weights([9])["trimmed"].any()
    found = estimates(fit.effects([4, 5, 7.5]))
    for arm, ends in frame.groupby("arm")["end"]:
        shares = [(ends <= time).mean() for time in found.index]
        np.testing.assert_allclose(found[f"F({arm})"], shares, atol=0.01)


def aalen_johansen(frame, time):
    """The chances of being well, ill, dead without and dead after, at exact times."""
    ill = frame["intermediate_status"] == 1
    dead = frame["terminal_status"] == 1
    onset, end = frame["intermediate_time"], frame["terminal_time"]
    moves = (
        [(t, 0, 1) for t in onset[ill]] + [(t, 0, 2) for t in end[dead & ~ill]] + [(t, 1, 3) for t in end[dead & ill]]
    )
    chance = np.array([1.0, 0, 0, 0])
    for when, source, sink in sorted(move for move in moves if move[0] <= time):
        at_risk = ((onset < when) & (end >= when) & ill).sum() if source else (onset >= when).sum()
        chance[[source, sink]] += np.array([-1, 1]) * chance[source] / at_risk
    return chance


def test_on_markov_data_without_covariates_it_is_aalen_and_johansens_estimate():
    relapse = (bs.Hazard(0.25), bs.Hazard(0.12))
    design = bs.Design(intermediate=relapse, terminal=bs.Hazard(0.06, {"intermediate": 1.8}), censoring=(0, 12), end=8)
    cohort = bs.simulate(design, 800, seed=1)
    table = bs.multiply_robust(cohort, seed=1).effects([2, 5], outcome="intermediate").summary(["F(0)", "F(1)"])
    death = bs.multiply_robust(cohort, seed=1).effects([2, 5]).summary(["F(0)", "F(1)"])
    chances = np.array([aalen_johansen(arm, time) for _, arm in cohort.to_frame().groupby("arm") for time in (2, 5)])
    for found, expected in ((table, chances @ [0, 1, 0, 1]), (death, chances @ [0, 0, 1, 1])):
        assert (np.abs(found["estimate"] - expected) < 0.25 * found["sd"]).all()


def test_the_total_effect_is_that_of_riskregression():
    expected = pd.read_csv(ROOT / "tests/reference/ate.csv")
    unseen = {"confounder": None, "intermediate": ("srv", "never")}  # so censoring cannot depend on them, as in R
    cohort = bs.Cohort(ebmt_frame().assign(never=0), **EBMT | unseen | {"covariates": ["agecl", "match", "year"]})
    table = bs.multiply_robust(cohort, seed=1).effects([365, 730, 1825]).summary(["F(0)", "F(1)", "TE"])
    assert (np.abs(table["estimate"] - expected["estimate"]) < 0.5 * expected["se"]).all()
    np.testing.assert_allclose(table["sd"], expected["se"], rtol=0.15)


def test_an_extreme_weight_late_in_follow_up_leaves_earlier_times_alone():
    curve, noise = np.array([[0.1, 0.2, 0.3, -40, -40], [1e-4, 1e-4, 1e-4, 1600, 1600]])[..., None]
    np.testing.assert_allclose(isotonic(curve, noise).ravel(), [0.1, 0.2, 0.3, 0.3, 0.3], atol=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_in_a_tiny_cohort_curves_never_fall_and_the_kinds_of_death_add_up(seed):
    fit = bs.multiply_robust(bs.simulate("strong", 40, seed=seed), seed=seed)
    times = np.linspace(0, 12, 40)
    outcomes = ("terminal", "terminal_without_intermediate", "terminal_after_intermediate", "confounder")
    found = [
        estimates(fit.effects(times, outcome=name, controlled=3, draws=10))[[*CURVES, "Fk(1)"]] for name in outcomes
    ]
    for curves in found:
        assert (curves.diff().iloc[1:] >= 0).all(axis=None) and curves.stack().between(0, 1).all()
        assert not curves.loc[0].any()
    np.testing.assert_allclose(found[1] + found[2], found[0], atol=1e-12)


def test_a_restricted_mean_is_the_curves_integral_and_no_time_depends_on_the_others(robust):
    grid = np.linspace(0, 8, 401)
    curves = estimates(robust.effects(grid, draws=10))
    lost = estimates(robust.effects([8], measure="time_lost", decomposition="0,1", draws=10)).loc[8]
    np.testing.assert_allclose(lost, np.trapezoid(curves, grid, axis=0), atol=2e-3)
    np.testing.assert_allclose(estimates(robust.effects([4], draws=10)).loc[4], curves.loc[4], atol=1e-12)


def test_states_and_paths_add_up_to_the_curves(robust):
    curves = robust.effects([5]).summary(CURVES).set_index("quantity")
    states, paths = robust.states([5]), robust.paths([5])
    np.testing.assert_allclose(states.groupby("curve")["estimate"].sum(), 1)
    dead = states.query("state == 'terminal'")
    np.testing.assert_allclose(dead[["estimate", "sd"]], curves[["estimate", "sd"]], atol=1e-3)
    np.testing.assert_allclose(paths.groupby("curve", sort=False)["estimate"].sum(), dead["estimate"])


def test_the_multipliers_have_the_standard_errors_and_their_band_is_wider(robust):
    effects = robust.effects([2, 4, 6, 8], draws=4000)
    table = effects.summary(MAIN)
    np.testing.assert_allclose(effects.draws.sel(quantity=MAIN).std("draw").to_numpy().ravel(), table["sd"], rtol=0.05)
    stretch = (effects.summary(MAIN, simultaneous=True)["upper"] - table["estimate"]) / table["sd"]
    assert stretch.between(2.05, 2.55).all()  # Bonferroni's is 2.50
    pd.testing.assert_frame_equal(effects.summary(MAIN, window=(4, 4)), table.query("time == 4").reset_index(drop=True))
    ratio = effects.ratios("TE").iloc[-1]
    draws = effects.draws.sel(time=8)
    assert ratio["sd_log"] == pytest.approx(
        float(np.log(draws.sel(quantity="F(1)") / draws.sel(quantity="F(0)")).std()), rel=0.05
    )


def test_copies_of_a_patient_within_a_centre_add_no_precision():
    frame = bs.simulate("paper", 200, seed=2).to_frame()
    alone = bs.Cohort(frame, **SIMULATED)
    copied = bs.Cohort(pd.concat([frame] * 4).reset_index(names="site"), **SIMULATED, centre="site")
    first, second = (
        bs.multiply_robust(one, folds=1, seed=1).effects([5]).summary(["F(0)", "TE"]) for one in (alone, copied)
    )
    np.testing.assert_allclose(second["sd"], first["sd"], rtol=0.1)


def test_the_seed_decides_the_folds_and_the_order_of_the_rows_does_not(pair):
    shuffled = three_arms.cohort_of(three_arms.frame_of(3000, 1).loc[pair.to_frame().index[::-1]], treated="haplo")
    first, same, other = (
        estimates(bs.multiply_robust(cohort, seed=seed).effects([3]))
        for cohort, seed in ((pair, 1), (shuffled, 1), (pair, 2))
    )
    np.testing.assert_allclose(first, same, atol=1e-8)
    assert 1e-5 < (first - other).abs().max(axis=None) < 0.02


def test_subgroups_average_to_the_cohort_and_the_overlap_population_is_the_npmles(pair):
    fit = bs.multiply_robust(pair, seed=1)
    old = pair.to_frame()["age"] == 2
    whole, among_old, among_rest = (fit.effects([3], subgroup=rows).summary("TE") for rows in (None, old, ~old))
    mixed = old.mean() * among_old["estimate"] + (~old).mean() * among_rest["estimate"]
    assert mixed.item() == pytest.approx(whole["estimate"].item(), abs=0.1 * whole["sd"].item())
    fits = {"robust": fit, "npmle": bs.npmle(pair, bootstrap=0)}
    ours, theirs = bs.compare(fits, [3], population="overlap").summary("F(0)").itertuples()
    assert abs(ours.estimate - theirs.estimate) < ours.sd < abs(ours.estimate - estimates(fit.effects([3]))["F(0)"][3])


def test_weights_and_balance_follow_by_hand_from_known_chances(pair):
    frame = pair.to_frame()
    chance = frame["age"].map({0: 1 / 7, 1: 3 / 7, 2: 17 / 19})
    fit = bs.multiply_robust(pair, treatment=chance.iloc[::-1], seed=1)
    weight = 1 / (1 - frame["arm"] - chance).abs()
    by_arm = weight.groupby(frame["arm"])
    start = fit.weights([0])
    np.testing.assert_allclose(start["effective_size"], by_arm.sum() ** 2 / by_arm.agg(lambda w: w @ w))
    np.testing.assert_allclose(start["largest_share"], by_arm.max() / by_arm.sum())
    means = (weight * frame["age"]).groupby(frame["arm"]).sum() / by_arm.sum()
    (row,) = fit.balance().itertuples()
    assert row.after == pytest.approx(means.diff()[1] / frame.groupby("arm")["age"].var(ddof=0).mean() ** 0.5)
    assert row.before > 1 and abs(row.after) < 0.25 and not fit.problems
    assert "age" in [label.get_text() for label in fit.plot_balance().axes[0].get_yticklabels()]
    assert "still differ in 'age'" in bs.multiply_robust(pair, treatment=[], seed=1).problems[0]


def test_a_patient_who_decides_the_result_is_named_and_trimming_is_reported(pair):
    frame = pair.to_frame()
    lone = frame.query("arm == 1 and age == 0 and terminal_status == 1")["terminal_time"].idxmin()
    chance = frame["age"].map({0: 1 / 7, 1: 3 / 7, 2: 17 / 19}).mask(frame.index == lone, 1e-3)
    with pytest.warns(bs.FitWarning, match=f"A few subjects decide .* rows {lone},"):
        whole = bs.multiply_robust(pair, treatment=chance, trim=False, seed=1)
    assert "trimmed" not in repr(whole)
    with pytest.warns(bs.DataWarning, match="trimmed in some curve: .* in 'haplo' .at 8 times"):
        trimmed = bs.multiply_robust(pair, treatment=chance, trim=8, seed=1)
    assert trimmed.weights([0])["trimmed"].tolist() == [0, 1] and not trimmed.problems


def test_chances_that_contradict_the_arms_sizes_are_a_problem_and_do_not_narrow_the_intervals():
    design = bs.Design(intermediate=bs.Hazard(0.2), terminal=bs.Hazard(0.1), treatment=0.15, end=5)
    wrong, right = (bs.multiply_robust(bs.simulate(design, 600, seed=1), treatment=p, seed=1) for p in (0.5, 0.15))
    assert (
        any("'treated' stand for 30% of the subjects" in problem for problem in wrong.problems) and not right.problems
    )
    np.testing.assert_allclose(*(fit.effects([3]).summary(MAIN)["sd"] for fit in (wrong, right)))


@pytest.mark.parametrize("step", [1, 0.01])
def test_a_year_of_entry_that_decides_the_censoring_is_fitted_and_late_times_are_doubted(donors, step):
    frame = donors.iloc[:700].query("donor != 'unrelated'")
    entry = np.random.default_rng(0).uniform(0, 3, len(frame))
    closing = 3 - entry
    frame = frame.assign(year=entry // step * step)
    for time, status in (("rel_day", "rel"), ("os_day", "dead")):
        frame = frame.assign(
            **{status: frame[status] * (frame[time] <= closing), time: np.minimum(frame[time], closing)}
        )
    fit = bs.multiply_robust(three_arms.cohort_of(frame, treated="haplo", covariates=["age", "year"]), seed=1)
    with pytest.warns(bs.FitWarning, match="no chance of being followed so long"):
        table = fit.effects([1, 2.5]).summary(MAIN).assign(treated="haplo", control="sibling")
    assert (three_arms.errors(table, frame["age"]).abs() < 3 * table["sd"]).all()
    assert fit.weights([2.5])["subjects"].sum() == (frame["dead"] | (frame["os_day"] >= 2.5)).sum()


def test_a_subgroup_in_few_centres_or_with_few_events_is_doubted(donors):
    frame = donors.iloc[:900].query("donor != 'unrelated'")
    fit = bs.multiply_robust(
        three_arms.cohort_of(frame.assign(site=frame.index % 15), treated="haplo", centre="site"), seed=1
    )
    with pytest.warns(bs.FitWarning, match="worth only 1.0 of equal size"):
        assert fit.effects([3], subgroup=lambda rows: rows["centre"] == 3).summary("TE")["sd"].isna().all()
    with pytest.warns(bs.FitWarning, match="has had 0 of the outcome's events"):
        fit.effects([1e-4])
    with pytest.warns(bs.FitWarning, match="or a subgroup depends on the arm"):
        fit.effects([3], subgroup=(frame["donor"] == "haplo") | (frame.index % 4 == 0))


def test_times_in_whole_years_are_a_problem(donors):
    frame = donors.iloc[:600].query("donor != 'unrelated'")
    coarse = frame.assign(rel_day=np.ceil(frame["rel_day"]), os_day=np.ceil(frame["os_day"]))
    assert "times are coarse" in " ".join(
        bs.multiply_robust(three_arms.cohort_of(coarse, treated="haplo"), seed=1).problems
    )


def test_a_classifier_is_cloned_and_seeded(pair):
    def found(treatment):
        return bs.multiply_robust(pair, treatment=treatment, seed=1).effects([3]).summary(MAIN)["estimate"]

    np.testing.assert_allclose(found(LogisticRegression(C=100)), found("age"), atol=2e-3)
    forest = RandomForestClassifier(5)
    assert found(forest).equals(found(forest)) and forest.random_state is None and not hasattr(forest, "classes_")


def test_a_saved_fit_needs_neither_its_classifier_nor_a_refit(pair, robust, tmp_path):
    for fit in (robust, bs.multiply_robust(pair, treatment=LogisticRegression(), trim=False, seed=1)):
        fit.save(tmp_path / "fit.nc")
        expected = fit.effects([2, 3]).summary(simultaneous=True)
        for copy in (bs.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit))):
            pd.testing.assert_frame_equal(copy.effects([2, 3]).summary(simultaneous=True), expected)
            assert (copy.settings, repr(copy)) == (fit.settings, repr(fit))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"hazards": "age + weight"}, "hazards uses 'weight', which the cohort lacks"),
        ({"hazards": {"confounder": "age"}}, "'confounder', which is not an event of this cohort"),
        (
            {"hazards": {"terminal": "log(age)"}},
            "In hazards['terminal'], the term 'log(age)' is not a finite number in",
        ),
        ({"censoring": 3}, "censoring must be a formula or a list"),
        ({"treatment": 1.0}, "between 0 and 1"),
        ({"treatment": [0.5, 0.5]}, "one for each of the"),
        ({"treatment": {"haplo": 0.5}}, "also needs the chance of 'sibling'"),
        ({"treatment": {"haplo": 0.5, "sibling": 0.4}}, "add up to 1"),
        ({"treatment": LinearSVC()}, "predict_proba"),
        ({"folds": 0}, "folds must be"),
        ({"trim": 0.05}, "trim must be"),
    ],
)
def test_a_wrong_argument_is_named(pair, options, words):
    assert words in refusal(bs.multiply_robust, pair, **options)


def test_what_it_cannot_take_is_refused_by_name(robust):
    visits = bs.Visits(
        pd.DataFrame({"id": range(8), "day": 0, "level": [0, 1] * 4}), id="id", time="day", value="level"
    )
    cohorts = {
        "delayed entry": make(small_frame(start=[0.5] * 8), entry="start"),
        "missing='model'": make(small_frame(age=[np.nan, 1, 2, 1, 2, 1, 2, 1]), covariates=["age"], missing="model"),
        "after=": make(small_frame(seen=[0.5] * 8), intermediate=bs.Event("rt", "r", after="seen")),
        "measured at visits": make(small_frame(id=range(8)), id="id", confounder=visits),
    }
    for words, cohort in cohorts.items():
        message = refusal(bs.multiply_robust, cohort, folds=2)
        assert message.startswith("The multiply robust estimator is not supported with") and words in message
    assert "prevalence_draw" in refusal(robust.effects, prevalence_draw=True)
    assert "population other than 'overlap'" in refusal(robust.effects, population=robust.cohort.to_frame())
    assert "defined by the arm" in refusal(robust.effects, subgroup=lambda rows: rows["arm"] == 1)
    assert "multiply robust fit" in refusal(bs.compare([robust], [3]).coefficients)
    assert "Bayesian fit" in refusal(bs.sensitivity, robust)


def test_it_serves_a_study_and_a_placebo_test(pair, tmp_path):
    options = {"method": "multiply_robust", "replicates": 2, "seed": 1, "workers": 1, "progress": False}
    models = {"treatment": LogisticRegression()}
    test = bs.placebo(pair, [3], **options, **models, directory=tmp_path)
    assert test.estimator == "Multiply robust" and test.summary()["standardised_bias"].abs().max() < 3
    assert "known chances" in refusal(bs.placebo, pair, [3], **options, treatment=0.5)
    table = bs.study(n=200, times=[4], options={"treatment": 0.5}, **options).summary()
    assert (table["bias"].abs() < 3 * table["mean_se"]).all() and len(table) == 4


def test_an_ordinary_cohort_raises_no_warning(ebmt):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fit = bs.multiply_robust(ebmt, seed=1)
        assert "checks of the weights passed" in fit._repr_html_()
        assert "confidence band" in str(
            [text.get_text() for text in fit.effects([730]).plot().findobj(lambda artist: hasattr(artist, "get_text"))]
        )
