"""Options in pairs, by properties that need no oracle: on the log-likelihood and its gradient."""

import dataclasses
import functools
import itertools
import runpy
import zlib

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT

import bayes_semicomp as bs
from bayes_semicomp.bayes.model.joint import FURTHER_COEFFICIENTS, HazardModel
from bayes_semicomp.combinations import Refused
from bayes_semicomp.episodes.shifts import shiftable
from bayes_semicomp.tasks import quietly

N = 160


@functools.cache
def table():
    rng = np.random.default_rng(0)
    frame = bs.simulate("strong", N, frailty="normal", seed=5).to_frame()
    end, seen = frame["terminal_time"], frame["intermediate_status"] == 1
    chronic = rng.exponential(6, N)
    return frame.assign(
        id=np.arange(N),
        three=frame["arm"] * rng.integers(1, 3, N),
        site=rng.integers(5, size=N),
        age=rng.normal(size=N),
        gappy=pd.Series(rng.integers(2, size=N)).mask(rng.random(N) < 0.2),
        late=end * rng.uniform(0, 0.6, N) * (rng.random(N) < 0.5),
        clear=frame["intermediate_time"] * np.where(seen, rng.uniform(0.5, 1, N), 1),
        unsure=frame["intermediate_status"].mask(rng.random(N) < 0.1),
        lost=(frame["terminal_status"] == 0) & (rng.random(N) < 0.5),
        chronic_time=np.minimum(chronic, end),
        chronic=chronic < end,
        zero=0.0,
        # A look is news of someone whose status is unknown, so those have none.
        no_width=lambda frame: frame["intermediate_time"].where(frame["unsure"].notna()),
    )


def visits():
    rows = table().assign(day=1.0, level=lambda frame: frame["id"] % 2).query("terminal_time > 1")
    return bs.Visits(rows, id="id", time="day", value="level", initial=0)


ACUTE = ("confounder_time", "confounder_status")
OPTIONS = {
    "three arms": {"treatment": "three", "arms": "all"},
    "entry": {"entry": "late"},
    "windows": {"after": "clear"},
    "schedule": {"schedule": 1.0},
    "rounding": {"resolution": 0.5, "rounding": "up"},
    "gaps": {"covariates": ["age", "gappy"], "missing": "model"},
    "unknown statuses": {"status": "unsure", "missing": "model"},
    "centres": {"centre": "site"},
    "lost": {"lost": "lost"},
    "no confounder": {"confounder": None},
    "two confounders": {"confounder": {"acute": ACUTE, "chronic": ("chronic_time", "chronic")}},
    "visits": {"confounder": visits, "id": "id"},
    "gamma": {"family": "gamma"},
    "two point": {"family": "two_point"},
    "shared scale": {"shared": True},
    "loading on the confounder": {"loading confounder": -0.5},
    "loading with a prior": {"loading terminal": bs.Normal(1, 0.5)},
    "loading on treatment": {"loading treatment": 0.7},
    "loading on censoring": {"loading censoring": 0.7},
    "cuts since the event": {"semi_markov": bs.SemiMarkov(cuts=[1])},
    "separate baseline": {"semi_markov": bs.SemiMarkov(separate_baseline=True)},
    "flexible": {"flexible": True},
    "adaptive": {"model": "adaptive"},
}
NEUTRAL = {
    "entry at 0": {"entry": "zero"},
    "windows of no width": {"after": "no_width"},
    "resolution 0": {"resolution": 0},
    "nothing missing": {"missing": "model"},
    "an unused mark of loss": {"lost": "lost"},
    "a loading of 1": {"loading intermediate": 1},
    "a shift of 0": {"shift": 0.0},
    "centres with no effect": {"centre": "site"},
    "cuts with no effect": {"semi_markov": bs.SemiMarkov(cuts=[100])},
    "departures of 0": {"flexible": True},
    "smooths of 0": {"model": "adaptive"},
    "a loading on treatment near 0": {"loading treatment": 1e-9},
    "a loading on censoring near 0": {"loading censoring": 1e-9},
}
ALTERNATIVES = [{"after", "schedule"}, {"flexible", "model"}]
MEANS_SOMETHING = ("an unused mark of loss", "loading on censoring")


def go_together(first, second):
    """Whether two options are more than two values of one argument."""
    keys = first.keys() | second.keys()
    same = all(first[key] == second[key] for key in first.keys() & second.keys())
    return same and not any(both <= keys for both in ALTERNATIVES)


def model_of(options):
    given = dict(options)
    loadings = {key.split()[1]: given.pop(key) for key in list(given) if key.startswith("loading ")}
    frailty = bs.Frailty(given.pop("family", "normal"), shared=given.pop("shared", False), loadings=loadings)
    looks = {key: given.pop(key, None) for key in ("after", "schedule")}
    relapse = bs.Event("intermediate_time", given.pop("status", "intermediate_status"), **looks)
    shape = [given.pop("semi_markov", None), 4, given.pop("flexible", False), given.pop("model", "paper")]
    shift = given.pop("shift", None)
    columns = {"treatment": "arm", "confounder": ACUTE, "covariates": ["age"], "intermediate": relapse} | given
    if callable(columns["confounder"]):
        columns["confounder"] = columns["confounder"]()
    with quietly():
        cohort = bs.Cohort(table(), terminal=("terminal_time", "terminal_status"), **columns)
        model = HazardModel.of(cohort, frailty, None, [2, 5], *shape)
    shifts = () if shift is None else tuple((name, shift) for name in shiftable(model.structure))
    return dataclasses.replace(model, shifts=shifts)


def unless_refused(options):
    """The model, or None if the table of refusals has the pair."""
    try:
        return model_of(options)
    except bs.OptionError as error:
        assert any(row.value[-1] in str(error) for row in Refused), error
        return None


def labels_of(model):
    """A name for each of the likelihood's arguments."""
    coords = model.coords

    def named(name):
        return [(name, *parts) for parts in itertools.product(*(coords[dim] for dim in model.dims[name]))]

    coefficients = [label for name in ("scaled_coefficient", *FURTHER_COEFFICIENTS) for label in named(name)]
    return named("log_hazard"), coefficients, named("frailty_scale")


def value_of(label):
    noise = 0.4 * zlib.crc32(repr(label).encode()) / 2**32 - 0.2
    return noise + {"log_hazard": -2, "frailty_scale": 0.7}.get(label[0], 0)


def point_of(model, only=None):
    """The same value for the same label in any model, and 0 for those that are not among ``only``."""
    return [np.array([value_of(x) * (only is None or x in only) for x in part], float) for part in labels_of(model)]


def gradient_of(model, point):
    return dict(zip(itertools.chain(*labels_of(model)), np.concatenate(model.likelihood(*point)[1:]), strict=True))


@pytest.mark.parametrize("name", OPTIONS)
def test_every_pair_is_refused_by_name_or_has_the_gradient_of_its_likelihood(name):
    rng = np.random.default_rng(0)
    for other in list(OPTIONS)[list(OPTIONS).index(name) :]:
        if not go_together(OPTIONS[name], OPTIONS[other]) or not (
            model := unless_refused(OPTIONS[name] | OPTIONS[other])
        ):
            continue
        point = point_of(model)
        direction = [rng.normal(size=len(part)) for part in point]
        above, below = (
            model.likelihood(*(part + step * way for part, way in zip(point, direction, strict=True))).pointwise.sum()
            for step in (1e-5, -1e-5)
        )
        slope = np.concatenate(model.likelihood(*point)[1:]) @ np.concatenate(direction)
        assert (above - below) / 2e-5 == pytest.approx(slope, rel=1e-4, abs=2e-2), other


@pytest.mark.parametrize("name", NEUTRAL)
def test_a_neutral_value_changes_nothing_whatever_else_is_on(name):
    compared = 0
    for other, options in OPTIONS.items():
        if options.keys() & NEUTRAL[name].keys() or not go_together(options, NEUTRAL[name]):
            continue
        if (name, other) == MEANS_SOMETHING or not (with_it := unless_refused(options | NEUTRAL[name])):
            continue
        without = model_of(options)
        shared = set(itertools.chain(*labels_of(without))) & set(itertools.chain(*labels_of(with_it)))
        if "near 0" in name:  # the covariates' model then hands that part to a model of its own
            shared = {label for label in shared if not any(part in str(label) for part in ("(treated)", "(censoring)"))}
        before, after = (gradient_of(model, point_of(model, shared)) for model in (without, with_it))
        of_hazards = [label for label in shared if label[0] in ("log_hazard", "scaled_coefficient", "frailty_scale")]
        np.testing.assert_allclose(*([one[x] for x in of_hazards] for one in (before, after)), atol=1e-3, err_msg=other)
        compared += 1
    assert compared >= 15


def test_administrative_censoring_stays_in_the_covariates_model_under_a_loading_on_loss():
    model = model_of(OPTIONS["gaps"] | OPTIONS["lost"] | OPTIONS["loading on censoring"])
    records = model.structure.records
    counted = model.structure.covariate_model.censoring.count
    assert counted.any() and np.array_equal(counted, (records.censored_early & ~records.lost)[records.profile_subject])


def test_only_the_table_words_a_refusal_and_the_manual_shows_it():
    package = ROOT / "bayes_semicomp"
    sources = {path.name + str(place): path.read_text("utf-8") for place, path in enumerate(package.rglob("*.py"))}
    assert [
        name for name, text in sources.items() if "not supported with" in text and "class Refused" not in text
    ] == []
    assert [row.name for row in Refused if f"Refused.{row.name}." not in "".join(sources.values())] == []
    manual = runpy.run_path(str(ROOT / "docs/combinations.py"))
    assert manual["page"]() == manual["PAGE"].read_text("utf-8"), "Run python docs/combinations.py"
