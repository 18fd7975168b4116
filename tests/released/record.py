"""Records what a release does, for later releases to be held to: python record.py RELEASE FORMAT.

It writes the release's interface, and fits saved in its format, each with the numbers that it gave.
It uses only the public interface, so that it runs on any release. Files that exist are never rewritten.
"""

import json
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from interface import describe

import bayes_semicomp as bs

HERE = Path(__file__).resolve().parent
SAVED = HERE.parent / "saved"
TIMES = [1.5, 4]
PROFILE = {"x1": 1, "age": 47.5, "site": "west", "stage": 2}
SHORT = {"chains": 2, "draws": 10, "tune": 100, "pieces": 6, "seed": 1, "progress": False}
LONG = SHORT | {"draws": 32, "pieces": 8}
"""Enough draws to be solved as a user's posterior is. Such a fit's name ends in "-long"."""


def cohorts():
    rng = np.random.default_rng(0)
    frame = bs.simulate("strong", 240, frailty="normal", seed=3).to_frame()
    frame = frame.assign(id=range(240), age=rng.normal(50, 12, 240).round(1), stage=rng.integers(1, 4, 240))
    frame["site"] = rng.choice(["north", "west", "east"], 240)
    frame["entry"] = rng.uniform(0, 1, 240) * (rng.random(240) < 0.5) * frame["terminal_time"].clip(upper=3)
    events = {name: (f"{name}_time", f"{name}_status") for name in ("confounder", "intermediate", "terminal")}
    long = pd.concat([frame.assign(day=day, grade=rng.choice(list("abc"), 240)) for day in (0, 1, 2.5)])
    long = long[long["day"] <= long["terminal_time"]]
    later = bs.Visits(long[long["day"] > 0], "id", "day", "grade", initial="a")

    def make(**options):
        return bs.Cohort(frame, treatment="arm", id="id", **events | options)

    formulas = {"confounder": ["site", "stage"], "intermediate": "cr(age, df=3) + poly(x1, 1)"}
    formulas["terminal"] = "bs(age, df=4) + site * x1 + C(stage) + scale(age):x1"
    return {
        "visits": make(confounder=later, entry="entry", covariates=["x1", "age"]),
        "splines": make(covariates=formulas, categorical=["stage"]),
        "measured": make(confounder=bs.Visits(long, "id", "day", "grade"), covariates=["age"]),
        "bare": make(confounder=None),
    }


def fits():
    return third_fits() if int(sys.argv[2]) >= 3 else first_fits()


def first_fits():
    data = cohorts()
    semi_markov = bs.SemiMarkov(cuts=[0.7, 2], separate_baseline=True)
    gamma = bs.Frailty("gamma", scale=(bs.Gamma(2, 4), bs.LogNormal(median=0.5, sigma=0.4)))
    priors = bs.Priors(walk=bs.HalfNormal(0.5), terms={"terminal:age": bs.Normal(0.01, 0.02)})
    loaded = bs.Frailty(shared=True, loadings={"confounder": 0.5, "terminal": -1})
    yield "bayes-visits", bs.fit(data["visits"], frailty=gamma, priors=priors, semi_markov=semi_markov, **SHORT)
    yield "bayes-splines", bs.fit(data["splines"], frailty=loaded, **SHORT)
    yield "bayes-measured", bs.fit(data["measured"], frailty=bs.Frailty("two_point", prevalence=0.3), **SHORT)
    yield "bayes-bare", bs.fit(data["bare"], frailty="none", **SHORT)
    yield "npmle-visits", bs.npmle(data["visits"], semi_markov=semi_markov, bootstrap=3, seed=1)
    yield "npmle-splines", bs.npmle(data["splines"], frailty=bs.Frailty(scale=0.5), bootstrap=3, seed=1)
    if int(sys.argv[2]) >= 2:
        yield from later_fits()
        yield "bayes-splines-long", bs.fit(data["splines"], frailty=bs.Frailty(scale=bs.Gamma(20, 12)), **LONG)
        yield "bayes-visits-long", bs.fit(data["visits"], frailty=gamma, semi_markov=semi_markov, **LONG)


def later_fits():
    """What format 1 could not hold."""
    rng = np.random.default_rng(1)
    frame = bs.simulate("strong", 240, frailty="normal", seed=3).to_frame()
    frame = frame.assign(hospital=rng.integers(6, size=240), lost=(1 - frame["terminal_status"]) * (frame["x2"] > 0))
    events = {name: (f"{name}_time", f"{name}_status") for name in ("confounder", "intermediate", "terminal")}
    second = {"acute": events["confounder"], "chronic": "chronic_time"}
    chronic = rng.uniform(0, 12, 240)

    def make(rows, **options):
        return bs.Cohort(rows, treatment="arm", covariates=["x1"], **events | options)

    messy = frame.assign(**np.ceil(frame.filter(like="_time")), x1=frame["x1"].mask(rng.random(240) < 0.1))
    messy["confounder_status"] = messy["confounder_status"].mask(rng.random(240) < 0.1)
    two = make(
        frame.assign(chronic_time=np.where(chronic < frame["terminal_time"], chronic, np.nan)), confounder=second
    )
    spiked = bs.Frailty(scale=bs.SpikeAndSlab(), shared=True)
    hidden = bs.Frailty(scale=0.7, loadings={"treatment": bs.Normal(0, 0.5), "censoring": 0.5})
    yield "bayes-registry", bs.fit(make(messy, missing="model", centre="hospital"), candidates=4, **SHORT)
    yield "bayes-flexible", bs.fit(two, frailty=spiked, flexible=True, **SHORT)
    yield "bayes-hidden", bs.fit(make(frame, lost="lost"), frailty=hidden, **SHORT)
    yield "npmle-changes", bs.npmle(two, changes=[3], bootstrap=3, seed=1)
    yield "bayes-registry-long", bs.fit(make(messy, missing="model", centre="hospital"), candidates=4, **LONG)
    yield "bayes-flexible-long", bs.fit(two, flexible=True, **LONG)


def third_fits():
    """What format 2 could not hold. Every posterior here has learnt priors."""
    rng = np.random.default_rng(2)
    frame = bs.simulate("strong", 240, frailty="normal", seed=3).to_frame()
    frame = frame.assign(age=rng.lognormal(3.8, 0.3, 240).round(1), hospital=rng.integers(6, size=240))
    frame["donor"] = np.where(rng.random(240) < 0.3, "cord", frame["arm"].map({0: "sibling", 1: "haplo"}))
    frame["lost"] = (1 - frame["terminal_status"]) * (frame["x2"] > 0)
    events = {name: (f"{name}_time", f"{name}_status") for name in ("confounder", "intermediate", "terminal")}
    gappy = frame.assign(age=frame["age"].mask(rng.random(240) < 0.1))
    scanned = frame.assign(scan=np.ceil(frame["intermediate_time"]).where(frame["intermediate_status"] == 1))
    scanned["scan"] = scanned["scan"].where(scanned["scan"] <= frame["terminal_time"])

    def make(rows, **options):
        return bs.Cohort(rows, **{"treatment": "arm", "covariates": ["x1", "age"]} | events | options)

    three = {"treatment": "donor", "arms": ["sibling", "haplo", "cord"]}
    loss = bs.Frailty(scale=0.7, loadings={"censoring": 0.5})
    yield "bayes-arms", bs.fit(make(gappy, **three, missing="model", centre="hospital"), **SHORT)
    yield "bayes-adaptive", bs.fit(make(frame), model="adaptive", **SHORT)
    yield "bayes-lost", bs.fit(make(gappy, missing="model", lost="lost"), frailty=loss, **SHORT)
    yield "bayes-scans", bs.fit(make(scanned, intermediate=bs.Event("scan", schedule=1)), candidates=4, **SHORT)
    yield "bayes-adaptive-arms-long", bs.fit(make(frame, **three), model="adaptive", **LONG)
    yield "npmle-arms", bs.npmle(make(frame, **three), bootstrap=3, seed=1)
    yield "robust-arms", bs.multiply_robust(make(frame, **three, centre="hospital"), seed=1)


def last_pair(fit):
    arms = getattr(fit.cohort, "arms", ())
    return {"treated": arms[-1]} if len(arms) > 2 else {}


def numbers(fit):
    """What a fit gives, by name, as lists of numbers or of text."""
    frame = fit.cohort.to_frame()
    prevalence = "confounder_time" in frame or "confounder" not in fit.cohort.labels
    prevalence = prevalence and "duration" not in (getattr(fit, "flexible", None) or ())
    if fit.method == "multiply_robust":
        table = fit.contrasts(TIMES, pairs="all", controlled=0.3).summary()
        return {f"effects.{key}": table[key].tolist() for key in ("quantity", "estimate", "sd")}
    # With late entrants, the Bayesian bootstrap of a8149ad drew other numbers at the least change in rounding.
    fixed = fit.method == "bayes" and frame["entry"].any()
    options = {"times": TIMES, "covariate_uncertainty": not fixed, **last_pair(fit)}
    tables = {
        "coefficients": fit.coefficients()[["event", "term", "estimate", "flag"]],
        "effects": fit.effects(**options, controlled=0.3, prevalence_draw=prevalence).summary(),
        "time_lost": fit.effects(**options, measure="time_lost").summary(),
        "profile": fit.effects(**options, population={k: v for k, v in PROFILE.items() if k in frame}).summary(),
    }
    if not fixed:
        tables |= {"states": fit.states(TIMES[-1:], **last_pair(fit)), "paths": fit.paths(TIMES[-1:], **last_pair(fit))}
    kept = ["quantity", "event", "term", "curve", "state", "path", "estimate", "flag"]
    found = {f"{name}.{key}": table[key].tolist() for name, table in tables.items() for key in kept if key in table}
    if fit.method == "npmle":
        return found | {"log_likelihood": [fit.log_likelihood]}
    model, draw = fit.model, fit.trace.isel(chain=0, draw=0)
    names = [name for name in ("trend", "walk", "scaled_coefficient", "walk_scale", "frailty_scale") if name in model]
    names = [name for name in names if name in draw["posterior"]]
    values = {name: draw["posterior"][name].to_numpy() for name in names}
    point = {
        f"{k}_log__" if k.endswith("_scale") else k: np.log(v) if k.endswith("_scale") else v for k, v in values.items()
    }
    if set(model.free_RVs) != {model[name] for name in names}:  # one for each family of priors, or further parts
        point = None
    if point is not None:
        found["log_density"] = [float(model.compile_logp(mode="FAST_COMPILE")(point))]
        found["gradient"] = model.compile_dlogp([model[name] for name in names], mode="FAST_COMPILE")(point).tolist()
    found["log_likelihood"] = draw["log_likelihood"]["history"].to_numpy().tolist()
    log_prior = draw["log_prior"].to_dataset()
    found["log_prior"] = [float(log_prior[name].sum()) for name in names if name in log_prior]
    found["whole_log_prior"] = [float(sum(part.sum() for part in log_prior.values()))]
    return found


def solved_draws(fit):
    """Curves in every eighth draw, by name. Time lost is divided by the time, to be on the scale of a risk."""
    frame = fit.cohort.to_frame()
    options = {"times": TIMES, "covariate_uncertainty": not frame["entry"].any(), **last_pair(fit)}
    effects = {
        "effects": fit.effects(**options, controlled=0.3),
        "time_lost": fit.effects(**options, controlled=0.3, measure="time_lost"),
        "intermediate": fit.effects(**options, outcome="intermediate"),
        "profile": fit.effects(**options, population={k: v for k, v in PROFILE.items() if k in frame}),
    }
    found = {}
    for name, result in effects.items():
        draws = result.draws.isel(draw=slice(None, None, 8)) / (TIMES if name == "time_lost" else 1)
        for curve in (quantity for quantity in result.quantities if quantity.startswith("F")):
            found[f"{name}.{curve}"] = draws.sel(quantity=curve).to_numpy().ravel().round(8).tolist()
    return found


if __name__ == "__main__":
    warnings.simplefilter("ignore", bs.SemicompWarning)
    if not (path := HERE / f"{sys.argv[1]}.json").exists():
        path.write_text(json.dumps(describe(), indent=1) + "\n")
    for name, fit in fits():
        if not (path := SAVED / f"format-{sys.argv[2]}-{name}.nc").exists():
            fit.save(path)
            recorded = solved_draws(fit) if name.endswith("-long") else numbers(fit)
            path.with_suffix(".json").write_text(json.dumps(recorded) + "\n")
