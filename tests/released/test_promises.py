"""Programs written against a release keep working, and its saved fits give the numbers that it gave."""

import copy
import json

import numpy as np
import pytest
import record
from interface import breaks, describe

import bayes_semicomp as bs
from bayes_semicomp.bayes.posterior import inference_of
from bayes_semicomp.bayes.sampler import density
from bayes_semicomp.bayes.sampler.packing import pack_joint
from bayes_semicomp.identification.curves import MANY_DRAWS

pytestmark = pytest.mark.slow
RELEASES = sorted(record.HERE.glob("*.json"))
LONG_PINS = sorted(record.SAVED.glob("*-long.json"))
PINS = sorted(set(record.SAVED.glob("*.json")) - set(LONG_PINS))


def read(path):
    return json.loads(path.read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def interface():
    return json.loads(json.dumps(describe()))


@pytest.mark.parametrize("path", RELEASES, ids=lambda path: path.stem)
def test_no_released_interface_is_broken(path, interface):
    assert breaks(read(path), interface) == []


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda now: now["calls"].pop("fit"), "fit is gone"),
        (lambda now: now["calls"]["fit"].pop(1), "no longer takes model"),
        (lambda now: now["calls"]["simulate"].reverse(), "has moved"),
        (lambda now: now["calls"]["fit"].append(["extra", "KEYWORD_ONLY", None]), "now needs extra"),
        (lambda now: now["members"]["Effects"].pop("summary"), "Effects.summary is gone"),
        (lambda now: now["commands"]["run"].pop("--out"), "run --out is gone"),
    ],
)
def test_a_break_is_noticed(damage, words, interface):
    damage(damaged := copy.deepcopy(interface))
    assert words in " ".join(breaks(interface, damaged))


@pytest.mark.parametrize("path", PINS, ids=lambda path: path.stem)
def test_a_saved_fit_gives_the_numbers_that_it_gave(path):
    found, expected = record.numbers(bs.load(path.with_suffix(".nc"))), read(path)
    assert set(expected) - set(found) <= {"log_density", "gradient"}  # the next test has those for every fit
    for name in expected.keys() & found.keys():
        if isinstance(expected[name][0], str):
            assert found[name] == expected[name], name
        else:
            np.testing.assert_allclose(found[name], expected[name], rtol=1e-9, atol=1e-8, err_msg=name)


@pytest.mark.parametrize("path", LONG_PINS, ids=lambda path: path.stem)
def test_a_saved_fit_with_many_draws_gives_its_curves_to_the_solvers_tolerance(path):
    fit = bs.load(path.with_suffix(".nc"))
    assert fit.settings["chains"] * fit.settings["draws"] >= MANY_DRAWS
    found, expected = record.solved_draws(fit), read(path)
    assert found.keys() == expected.keys()
    for name, draws in expected.items():
        np.testing.assert_allclose(found[name], draws, rtol=0, atol=2e-4, err_msg=name)


@pytest.mark.parametrize("path", [path for path in PINS if "gradient" in read(path)], ids=lambda path: path.stem)
def test_the_samplers_density_and_gradient_are_the_recorded_ones(path):
    inference, expected = inference_of(bs.load(path.with_suffix(".nc"))), read(path)
    values = np.concatenate([inference.flat(name)[0] for name in inference.model.variables])
    found, gradient = density.log_density(values, pack_joint(inference.model))
    scales = slice(inference.model.variables["walk_scale"].first, None)  # recorded for their logarithms
    gradient[scales] = gradient[scales] * values[scales] + 1
    assert found + np.log(values[scales]).sum() == pytest.approx(expected["log_density"][0], abs=1e-6)
    np.testing.assert_allclose(gradient, expected["gradient"], atol=1e-6)
