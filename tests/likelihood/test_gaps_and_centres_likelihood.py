"""The likelihood with missing covariates and centres, against sums of plain likelihoods."""

import dataclasses
import itertools

import numpy as np
import pandas as pd
import pytest
from coarsening import cohort_of, rounded
from registries import registry
from scipy import special, stats

import bayes_semicomp as bs
from bayes_semicomp.bayes.model.joint import HazardModel
from bayes_semicomp.data.covariates import profiles
from bayes_semicomp.episodes.structure import Scaling

RNG = np.random.default_rng(0)
FRAME = registry(120, centres=4, seed=1).frame.assign(age=lambda f: f["age"].round().clip(-1, 1))
SCALES = np.array([0.6, 1.1])


def model_of(frame, covariates=("age", "poor", "stage"), **options):
    """On the covariates' own scale, so that cohorts which differ share their parameters."""
    frame = frame.assign(stage=pd.Categorical(frame["stage"], list("abc")))
    model = HazardModel.of(cohort_of(frame, covariates=list(covariates), **options), "normal", None, [1, 3], None, 8)
    count = len(model.structure.records.encoding.names)
    structure = dataclasses.replace(model.structure, saved_scaling=Scaling(np.zeros(count), np.ones(count)))
    return dataclasses.replace(model, structure=structure)


def point(model):
    rng = np.random.default_rng(1)
    sizes = [np.prod(model.shape_of(name), dtype=int) for name in ("coefficient", "covariate_model", "centre_effect")]
    return rng.normal(-2.5, 0.3, len(model.grid.widths)), [rng.normal(0, 0.4, size) for size in sizes]


def log_chance_by_hand(term, filled, seen):
    """The chain stage, poor, age and censoring, from its terms' names."""
    columns = {"(treated)": filled["arm"] - filled["arm"].mean()}
    shares = seen["age"].value_counts(normalize=True).sort_index()
    scores = pd.Series(stats.norm.ppf(shares.cumsum() - shares / 2), shares.index)
    total = 0

    def slope(column):
        return sum(term[f"{column}:{name}"] * values for name, values in columns.items())

    for name, levels in (("stage", list("abc")), ("poor", [0, 1])):
        odds = [
            term[f"{name}[{level}]"] + (slope(f"{name}[{level}]") if k else 0 * filled["arm"])
            for k, level in enumerate(levels)
        ]
        total += sum(
            log_chance * (filled[name] == level)
            for log_chance, level in zip(special.log_softmax(odds, axis=0), levels, strict=True)
        )
        columns |= {
            f"{name}[{level}]": (filled[name] == level) - (seen[name].dropna() == level).mean() for level in levels[1:]
        }
    odds = [term[f"age[class {k + 1}]"] + score * slope("age") for k, score in enumerate(scores)]
    total += sum(
        log_chance * (filled["age"] == age)
        for log_chance, age in zip(special.log_softmax(odds, axis=0), scores.index, strict=True)
    )
    columns["age"] = filled["age"].map(scores) - seen["age"].map(scores).mean()
    log_ratio = term["(censoring):(level)"] + slope("(censoring)")
    end, same_arm = seen["terminal_time"].to_numpy(), np.equal.outer(*[seen["arm"].to_numpy()] * 2)
    at_risk = (same_arm & (end >= end[:, None])).sum(axis=1)
    censored = (seen["terminal_status"] == 0) & (at_risk > 1)
    exposure = (same_arm & (end <= end[:, None])) @ (censored / at_risk)
    return total + censored * log_ratio - exposure * np.exp(log_ratio)


GAPS = FRAME.assign(
    stage=FRAME["stage"].mask(FRAME.index < 10),
    poor=FRAME["poor"].mask((FRAME.index > 4) & (FRAME.index < 25)),
    age=FRAME["age"].mask(FRAME.index % 3 == 0),
)


def log_chance_of_gap(recorded, value, shift):
    """For those with a gap, had they this value. Its odds give each arm's gaps, among the dead and among the rest."""
    strata = [GAPS["arm"], GAPS["terminal_status"]]
    tilted = np.exp(shift * recorded)
    gaps = recorded.isna().groupby(strata).transform("sum") + 0.5
    odds = np.exp(shift * value) * gaps / (tilted.groupby(strata).transform("sum") + 0.5 * tilted.mean())
    return recorded.isna() * np.log(odds / (1 + odds))


@pytest.mark.parametrize("shift", [0, 0.7])
def test_a_subjects_likelihood_is_the_sum_over_what_is_missing(shift):
    model = dataclasses.replace(model_of(GAPS, missing="model"), shifts=(("poor", shift), ("stage[c]", -shift)))
    log_rate, (coefficient, chain, _) = point(model)
    term = dict(zip(model.coords["covariate_term"], chain, strict=True))
    parts = []
    for values in itertools.product("abc", (0, 1), (-1, 0, 1)):
        filled = GAPS.fillna(dict(zip(("stage", "poor", "age"), values, strict=True)))
        gaps = GAPS[["stage", "poor", "age"]].isna()
        repeats = np.log(np.where(gaps, 1, [3, 2, 3])).sum(axis=1)
        tilt = log_chance_of_gap(GAPS["poor"], values[1], shift)
        tilt += log_chance_of_gap((GAPS["stage"] == "c").mask(gaps["stage"]).astype(float), values[0] == "c", -shift)
        plain = model_of(filled).likelihood(log_rate, coefficient, SCALES).pointwise
        parts.append(plain + log_chance_by_hand(term, filled, GAPS) + tilt - repeats)
    found = model.likelihood(log_rate, np.r_[coefficient, chain], SCALES).pointwise
    np.testing.assert_allclose(found, special.logsumexp(parts, axis=0), atol=1e-6)


def test_the_chains_chances_in_numpy_are_the_kernels():
    model = model_of(GAPS, missing="model")
    log_rate, (coefficient, chain, _) = point(model)
    chain[model.structure.covariate_model.places[-1]] = 0
    with_chain, without = (
        model.likelihood_by_history(log_rate, np.r_[coefficient, parameters], SCALES)
        for parameters in (chain, 0 * chain)
    )
    expected = model.structure.covariate_model.log_chance(chain) + np.log(18)
    np.testing.assert_allclose(with_chain.pointwise - without.pointwise, expected, atol=1e-9)


def test_a_centres_effect_is_a_covariates_that_both_arms_share():
    model = model_of(FRAME, centre="centre")
    log_rate, (coefficient, _, effect) = point(model)
    dummies = pd.get_dummies(FRAME["centre"], prefix="c", dtype=float)
    plain = model_of(FRAME.join(dummies), covariates=["age", "poor", "stage", *dummies])
    values = dict(zip(model.coords["term"], coefficient, strict=True))
    for arm, (place, event), centre in itertools.product((0, 1), enumerate(model.coords["event"]), range(4)):
        values[f"{arm}:{event}:c_{centre}"] = effect[4 * place + centre]
    expected = plain.likelihood(log_rate, [values[term] for term in plain.coords["term"]], SCALES).pointwise
    np.testing.assert_allclose(model.likelihood(log_rate, np.r_[coefficient, effect], SCALES).pointwise, expected)


def test_the_gradient_with_gaps_centres_and_windows_is_the_likelihoods():
    frame = rounded(GAPS, 0.5).assign(intermediate_status=GAPS["intermediate_status"].mask(GAPS.index % 7 == 0))
    model = model_of(frame, missing="model", centre="centre")
    log_rate, parts = point(model)
    coefficient, weight = np.concatenate(parts), RNG.uniform(0, 2, 120)

    def total(parameters):
        return model.likelihood(log_rate, parameters, SCALES).pointwise @ weight

    steps = 1e-5 * np.eye(len(coefficient))
    expected = [(total(coefficient + step) - total(coefficient - step)) / 2e-5 for step in steps]
    np.testing.assert_allclose(
        model.likelihood(log_rate, coefficient, SCALES, weight).by_coefficient, expected, atol=1e-4
    )


def test_a_shift_in_an_unknown_status_tends_to_the_event_or_to_none():
    frame = FRAME.assign(intermediate_status=FRAME["intermediate_status"].mask(FRAME.index < 20))
    model = model_of(frame, missing="model")
    log_rate, (coefficient, *_) = point(model)
    free = FRAME.assign(intermediate_status=frame["intermediate_status"].fillna(0))
    never = dataclasses.replace(model, shifts=(("intermediate", -40),)).likelihood(log_rate, coefficient, SCALES)
    expected = model_of(free).likelihood(log_rate, coefficient, SCALES).pointwise
    expected += log_chance_of_gap(frame["intermediate_status"], 0, -40)
    np.testing.assert_allclose(never.pointwise, expected, atol=1e-6)


def test_a_sample_of_profiles_stands_for_them_all(monkeypatch):
    rng = np.random.default_rng(2)
    numbers = {name: pd.Series(rng.normal(size=120)).mask(FRAME.index < 60) for name in "uvw"}
    found = []
    for most in (64, 512):
        monkeypatch.setattr(profiles, "_MOST_EACH", most)
        model = model_of(FRAME.assign(**numbers), covariates="uvw", missing="model")
        log_rate, (coefficient, chain, _) = point(model)
        chain = chain / 2 - [
            0.35 * (int(term[-2]) - 4.5) ** 2 / 2 if term.endswith("]") else 0
            for term in model.coords["covariate_term"]
        ]
        found.append(model.likelihood(log_rate, np.r_[coefficient, chain], SCALES).pointwise[:60])
    error = found[0] - found[1]
    assert 0 < error.std() < 0.1 and abs(error.mean()) < 0.02


def test_a_model_of_the_covariates_that_is_too_large_is_refused():
    codes = {name: pd.Series(RNG.integers(0, 45, 3000)).mask(np.arange(3000) == 0) for name in "uvw"}
    cohort = (
        registry(3000)
        .frame.assign(**codes)
        .pipe(cohort_of, covariates=list("uvw"), categorical=list("uvw"), missing="model")
    )
    with pytest.raises(bs.OptionError, match="missing covariates has"):
        bs.fit(cohort)
