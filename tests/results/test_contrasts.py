"""Several arms in one fit: every pair's effects, over the whole cohort and in the same draws."""

import numpy as np
import pandas as pd
import pytest
from helpers import EBMT, QUICK, ROOT, ebmt_frame, refusal
from three_arms import ARMS, cohort_of, errors, frame_of, truth

import bayes_semicomp as bs

MAIN = ["F(0)", "F(1)", "TE", "IDE", "IIE"]
YEARS = ["1985-1989", "1990-1994", "1995-1998"]


@pytest.fixture(scope="module")
def large():
    return frame_of(9000, seed=1)


@pytest.fixture(scope="module")
def fits(large):
    cohort = cohort_of(large, arms=ARMS)
    return {
        "bayes": bs.fit(cohort, frailty="none", pieces=3, **QUICK | {"draws": 1000}),
        "npmle": bs.npmle(cohort, bootstrap=60, seed=1),
    }


def test_three_arms_of_a_real_cohort_match_coxph_in_every_coefficient():
    cox = pd.read_csv(ROOT / "tests/reference/ebmt4_cox_by_year.csv")
    cohort = bs.Cohort(ebmt_frame(), **EBMT | {"treatment": "year"}, arms=YEARS)
    table = bs.npmle(cohort, bootstrap=0).coefficients()
    assert table[["arm_name", "event", "term"]].to_numpy().tolist() == cox[["arm", "event", "term"]].to_numpy().tolist()
    np.testing.assert_allclose(table[["estimate", "sd"]], cox[["estimate", "sd"]], atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["bayes", "npmle"])
def test_a_large_cohort_recovers_every_pairs_effects(fits, large, method):
    table = fits[method].contrasts([2, 4], pairs="all").summary(MAIN)
    assert len(table) == 3 * 5 * 2
    assert (errors(table, large["age"]).abs() < 3 * table["sd"]).all() and table["sd"].max() < 0.02


@pytest.mark.slow
def test_a_fit_of_two_of_the_arms_answers_for_other_patients(fits, large):
    pairwise = bs.npmle(cohort_of(large, treated="unrelated", control="sibling"), bootstrap=60, seed=1)
    table = pairwise.contrasts([4]).summary(["F(0)", "F(1)"])
    assert (errors(table, large["age"][large["donor"] != "haplo"]).abs() < 3 * table["sd"]).all()
    assert (errors(table, large["age"]) < -8 * table["sd"]).all()


@pytest.mark.parametrize(
    "options", [{}, {"frailty": bs.Frailty(scale=0.7)}, {"semi_markov": bs.SemiMarkov(cuts=[200])}]
)
def test_the_npmle_of_a_pair_is_that_of_its_own_fit_standardised_to_the_whole_cohort(options):
    frame = ebmt_frame()[::3]
    columns = EBMT | {"treatment": "year"}
    whole = bs.npmle(bs.Cohort(frame, **columns, arms=YEARS), bootstrap=0, **options)
    pair = {"treated": YEARS[1], "control": YEARS[2]}
    alone = bs.npmle(bs.Cohort(frame, **columns, **pair), bootstrap=0, **options)
    asked = {"times": [100, 1000], "controlled": 0.5, "tolerance": 1e-6}
    expected = alone.effects(population=frame[EBMT["covariates"]], **asked).summary()
    np.testing.assert_allclose(whole.effects(**pair, **asked).summary()["estimate"], expected["estimate"], atol=2e-5)


def test_late_entrants_of_every_arm_are_weighted_back(large):
    entry = np.random.default_rng(0).uniform(-0.5, 2.5, len(large)).clip(0)
    cohort = cohort_of(large.assign(entry=entry)[large["os_day"] > entry], arms=ARMS, entry="entry")
    table = bs.npmle(cohort, bootstrap=0).contrasts([4]).summary(["F(0)", "F(1)"])
    assert errors(table, large["age"]).abs().max() < 0.03


@pytest.mark.slow
def test_the_pairs_share_their_draws_so_total_effects_add_up_in_each(fits):
    contrasts = fits["bayes"].contrasts([4], pairs="all")
    assert contrasts.pairs == [("unrelated", "sibling"), ("haplo", "sibling"), ("haplo", "unrelated")]
    first, both, second = (contrasts.pair(*pair).draws.sel(quantity="TE") for pair in contrasts.pairs)
    np.testing.assert_allclose(first + second, both, atol=2e-4)
    alone = fits["bayes"].effects([4], treated="haplo", control="unrelated")
    assert (alone.treated, alone.control) == ("haplo", "unrelated")
    assert alone.draws.equals(contrasts.pair("haplo", "unrelated").draws)
    assert "haplo against unrelated" in repr(alone)
    for name in ("ratios", "probabilities"):
        last = getattr(contrasts, name)(["TE"]).tail(1).reset_index(drop=True)
        assert last.drop(columns=["treated", "control"]).equals(getattr(alone, name)(["TE"]))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["bayes", "npmle"])
def test_simultaneous_intervals_hold_every_pair_at_once(fits, method):
    contrasts = fits[method].contrasts([2, 4], pairs="all")
    draws = np.hstack(
        [contrasts.pair(*pair).draws.sel(quantity="IIE").stack(all=["chain", "draw"]).T for pair in contrasts.pairs]
    )
    held = {}
    for together in (False, True):
        table = contrasts.summary("IIE", level=0.8, simultaneous=together)
        held[together] = (
            ((draws >= table["lower"].to_numpy()) & (draws <= table["upper"].to_numpy())).all(axis=1).mean()
        )
    assert held[False] < 0.7 and 0.8 <= held[True] <= 0.8 + 2 / len(draws)


def test_naming_two_arms_the_other_way_round_mirrors_the_effects(bootstrap):
    mirrored = bootstrap.effects([5], treated="control", decomposition="1,0").summary(["TE", "IDE", "IIE"])
    usual = bootstrap.effects([5]).summary(["TE", "IDE", "IIE"])
    np.testing.assert_allclose(mirrored["estimate"], -usual["estimate"], atol=1e-12)
    assert bootstrap.contrasts([5]).summary(["TE", "IDE", "IIE"]).drop(columns=["treated", "control"]).equals(usual)


def test_only_the_pairs_of_a_briefly_followed_arm_are_extrapolated():
    frame = frame_of(900, seed=2)
    late = (frame["donor"] == "haplo") & (frame["os_day"] > 3)
    frame.loc[late, ["os_day", "dead"]] = 3, 0
    frame.loc[late & (frame["rel_day"] > 3), ["rel_day", "rel"]] = 3, 0
    fit = bs.npmle(cohort_of(frame, arms=ARMS), bootstrap=0)
    with pytest.warns(bs.ExtrapolationWarning, match="only to 3"):
        assert fit.contrasts([5], pairs="all").summary("TE")["extrapolated"].tolist() == [False, True, True]
    assert not fit.states([5], treated="unrelated")["extrapolated"].any()


def test_an_arm_is_asked_for_by_its_level_or_label_and_never_by_its_place():
    frame = frame_of(600, seed=3)
    coded = frame.assign(donor=frame["donor"].map(ARMS.index) + 1)
    fit = bs.npmle(cohort_of(coded, arms=[1, 2, 3], labels={3: "haplo"}), bootstrap=0)
    assert fit.effects([2], treated=2).treated == "donor = 2"
    assert (
        fit.effects([2], treated="haplo", control=2.0)
        .summary()
        .equals(fit.effects([2], treated=3, control="2").summary())
    )
    assert "set treated= to one of 'donor = 2', 'haplo'" in refusal(fit.effects, [2])
    assert "not an arm" in refusal(fit.effects, [2], treated=0)
    assert "both the arm" in refusal(fit.effects, [2], treated=1)
    assert "pairs must be" in refusal(fit.contrasts, [2], pairs=["haplo", 1])
    assert "lack haplo against donor = 2" in refusal(fit.contrasts([2]).pair, "haplo", 2)
    assert fit.contrasts([2], pairs=[(1, 3)]).pairs == [("donor = 1", "haplo")]


def test_a_subgroup_sees_the_arms_names_and_not_their_numbers():
    frame = frame_of(600, seed=3)
    fit = bs.npmle(cohort_of(frame, arms=ARMS), bootstrap=0)
    by_name = fit.effects([2], treated="haplo", subgroup=lambda rows: rows["arm_name"] == "haplo")
    assert by_name.summary().equals(fit.effects([2], treated="haplo", subgroup=frame["donor"] == "haplo").summary())
    assert "'arm_name'" in refusal(fit.effects, [2], treated="haplo", subgroup=lambda rows: rows["arm"] == 2)
    assert fit.cohort.to_frame()["arm_name"].tolist() == frame["donor"].tolist()


def test_compared_fits_are_matched_by_their_arms_names():
    frame = frame_of(600, seed=3)
    fits = [bs.npmle(cohort_of(frame, arms=arms), bootstrap=0) for arms in (ARMS[1:], ARMS)]
    assert "would compare different arms" in refusal(bs.compare, fits, [2], treated="haplo")
    table = bs.compare(fits, [2], treated="haplo", control="unrelated").coefficients()
    shared = table[table["arm_name"] != "sibling"]
    assert shared["arm_name"].tolist() == ["unrelated"] * 6 + ["haplo"] * 6
    np.testing.assert_allclose(shared["estimate"][::2], shared["estimate"][1::2], atol=1e-6)


@pytest.mark.slow
def test_the_figures_show_the_numbers_and_the_arms_that_were_asked_for(fits, large):
    contrasts = fits["bayes"].contrasts([2, 4], pairs="all")
    curves, total, *_ = contrasts.plot(time=2, simultaneous=True).axes
    expected = contrasts.summary("TE", simultaneous=True, window=(2, 2))
    np.testing.assert_allclose(
        [line[:, 0] for line in total.collections[0].get_segments()], expected[["lower", "upper"]]
    )
    for name, line in zip(ARMS, curves.lines, strict=False):
        assert line.get_label() == name
        assert line.get_ydata()[-1] == pytest.approx(truth(name, name, large["age"], 4)["F(1)"], abs=0.03)
    left = contrasts.pair("haplo", "unrelated").plot().axes[0]
    assert [line.get_label() for line in left.lines[:2]] == ["F(0,0): unrelated", "F(1,1): haplo"]
    assert str((large["donor"] == "haplo").sum()) in [text.get_text() for text in left.texts]
    assert "sibling" not in [text.get_text() for text in left.texts]


def test_what_cannot_take_many_arms_is_refused_by_name():
    cohort = cohort_of(frame_of(300, seed=4), arms=ARMS)
    assert "loading on treatment is not supported with more than two arms" in refusal(
        bs.fit, cohort, frailty=bs.Frailty(loadings={"treatment": 0.5})
    )
    assert "2 scales, and there are 3 arms" in refusal(bs.npmle, cohort, frailty=bs.Frailty(scale=(0.5, 1.0)))
    assert bs.npmle(cohort, frailty=bs.Frailty(scale=(0, 0.5, 1)), bootstrap=0).frailty_scale()[
        "estimate"
    ].tolist() == [0, 0.5, 1]
