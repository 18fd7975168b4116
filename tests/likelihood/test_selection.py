"""The likelihood with loadings on treatment and censoring, and with loadings as parameters, against plain sums."""

import numpy as np
import pytest
from helpers import make, refusal, small_frame
from scipy import special

import bayes_semicomp as bs
from bayes_semicomp.bayes.model.joint import HAZARD_VARIABLES, Arguments, HazardModel

PRIOR = bs.Normal(0, 1)
CENSORED = {"d": [1, 0, 1, 0, 0, 1, 1, 0], "gone": [0, 1, None, 1, 1, 0, 0, 0], "site": list("abababab")}


def at_random(cohort, frailty):
    model, rng = HazardModel.of(cohort, frailty, 1, None, None, None), np.random.default_rng(0)
    values = {name: rng.normal(0, 0.6, (1, 1, *model.shape_of(name))) for name in HAZARD_VARIABLES}
    return model, values | {"log_hazard": values["log_hazard"] - 2, "frailty_scale": 0.3 + values["frailty_scale"] ** 2}


def by_sums(model, values, subject):
    """The log-likelihood on a fine grid of b, from the names of the terms."""
    records, names = model.structure.records, model.structure.graph.names
    dims = {"scaled_coefficient": "term", "selection_model": "selection_term", "loading": "loading_on"}
    known = {k: v for name, dim in dims.items() for k, v in zip(model.coords[dim], values[name].ravel(), strict=True)}
    loadings = {key: known.get(key, loading) for key, loading in model.frailty.loadings.items()}
    arm, end, age = records.arm[subject], records.end[subject], model.structure.covariates[subject, 0]
    times = dict(zip(names, records.event_time[subject], strict=True))
    b = np.linspace(-10, 10, 2001) if model.frailty.family == "normal" else np.array([-1.0, 1.0])
    total = -(b**2) / 2 - special.logsumexp(-(b**2) / 2)

    def log_ratio(event, had):
        return known[f"{arm}:{event}:age"] * age + sum(known[f"{arm}:{event}:{other}"] for other in had)

    for place, event in enumerate(names):
        frail = (
            loadings.get(event, 1) * values["frailty_scale"][0, 0, arm] * b
            + values["log_hazard"][0, 0, 3 * arm + place]
        )
        had, now = [], 0
        for other in sorted(names, key=times.get):
            total -= np.exp(frail + log_ratio(event, had)) * (min(times[other], end) - now)
            total += (frail + log_ratio(event, had)) * (other == event and np.isfinite(times[other]))
            if other in (event, "terminal") or np.isinf(times[other]):
                break
            had, now = [*had, other], times[other]
    if on_arm := loadings.get("treatment"):
        log_odds = np.sqrt(1 + 0.346 * on_arm**2) * (known["treatment:(intercept)"] + known["treatment:age"] * age)
        total += special.log_expit((2 * arm - 1) * (log_odds + on_arm * b))
    for loss in records.end[(records.arm == arm) & records.lost] if "censoring" in loadings else ():
        at_risk = (records.arm == arm) & (records.end >= loss) & (records.terminal_time > loss)
        log_hazard_of_loss = log_ratio("censoring", [other for other in names[:2] if times[other] <= loss])
        log_hazard_of_loss += known[f"{arm}:censoring:(level 1)"] + loadings["censoring"] * b
        total += (
            log_hazard_of_loss * (records.lost[subject] and end == loss)
            - np.exp(log_hazard_of_loss) * at_risk[subject] / at_risk.sum()
        )
    return special.logsumexp(total)


FRAILTIES = {
    "treatment": bs.Frailty(loadings={"treatment": 2.5, "terminal": -1}),
    "censoring": bs.Frailty(loadings={"censoring": -0.8}),
    "priors": bs.Frailty(loadings={"treatment": PRIOR, "censoring": PRIOR, "intermediate": PRIOR, "confounder": 0}),
    "two points": bs.Frailty("two_point", loadings={"treatment": PRIOR, "censoring": 1}),
}


@pytest.mark.parametrize("name", FRAILTIES)
def test_each_subjects_likelihood(name):
    model, values = at_random(make(small_frame(**CENSORED), covariates=["age"], lost="gone"), FRAILTIES[name])
    found = model.likelihood(*Arguments.of(values).at(0)).pointwise
    np.testing.assert_allclose(found, [by_sums(model, values, subject) for subject in range(8)], atol=1e-6)


@pytest.mark.parametrize(
    ("frailty", "options"),
    [
        (FRAILTIES["priors"], {"centre": "site", "resolution": 1, "missing": "model"}),
        (bs.Frailty("gamma", loadings={"terminal": PRIOR}), {"entry": "entry", "missing": "drop"}),
    ],
)
def test_the_gradient_with_the_other_options(frailty, options):
    frame = small_frame(**CENSORED, age=[30.5, None, 52, 28, 61, 35, 47, 39], entry=[0, 1, 2, 0, 3, 0, 0, 1])
    model, values = at_random(make(frame, covariates=["age"], **options), frailty)
    point, rng = Arguments.of(values).at(0), np.random.default_rng(1)
    steps = [1e-6 * rng.standard_normal(len(part)) for part in point]
    up, down = ([a + sign * b for a, b in zip(point, steps, strict=True)] for sign in (1, -1))
    change = (model.likelihood(*up).pointwise - model.likelihood(*down).pointwise).sum() / 2
    assert sum(map(np.dot, model.likelihood(*point)[1:], steps)) == pytest.approx(change, rel=1e-4)


def test_at_0_the_model_is_the_plain_one(cohort):
    plain, zero = (
        at_random(cohort, bs.Frailty(loadings=loadings))[0] for loadings in ({}, {"treatment": 0, "censoring": 0})
    )
    np.testing.assert_array_equal(plain.likelihood.packed, zero.likelihood.packed)


def test_refusals(cohort):
    on_arm, on_loss = (bs.Frailty(loadings={key: 1}) for key in ("treatment", "censoring"))
    assert "gamma frailty" in refusal(bs.Frailty, "gamma", loadings={"treatment": 1})
    assert "'treatment'" in refusal(bs.Frailty, loadings={"treatmnt": 1})
    assert "Tighten" in refusal(bs.Frailty, loadings={"treatment": bs.Normal(0, 10)})
    assert "NPMLE is not supported" in refusal(bs.npmle, cohort, frailty=on_arm)
    assert "uses no prior" in refusal(bs.npmle, cohort, frailty=bs.Frailty(loadings={"terminal": PRIOR}))
    assert "delayed entry" in refusal(bs.fit, make(small_frame(e=[0, 1] * 4), entry="e"), frailty=on_arm)
    assert "Nobody is lost" in refusal(bs.fit, make(small_frame(gone=0), lost="gone"), frailty=on_loss)
    assert "censoring=(first, last)" in refusal(bs.simulate, frailty=bs.Frailty(scale=1, loadings={"censoring": 1}))
    assert "'gone' marks a subject with the terminal event" in refusal(make, small_frame(gone=1), lost="gone")
    assert "'gone' is not 0/1" in refusal(make, small_frame(gone=None), lost="gone")
