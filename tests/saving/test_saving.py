"""Saved results open whole, in a fresh process and in later releases."""

import json
import pickle
import subprocess
import sys

import h5py
import numpy as np
import oracle
import pandas as pd
import pytest
import xarray as xr
from helpers import QUICK, ROOT, SIMULATED, estimates

import bayes_semicomp as bs
from bayes_semicomp.data.covariates import formulas


@pytest.mark.slow
def test_a_fresh_process_gives_effects_at_new_times_without_pymc(posterior, tmp_path):
    posterior.save(tmp_path / "fit.nc")
    script = (
        "import sys, bayes_semicomp as bs; fit = bs.load(sys.argv[1]);"
        "print(fit.effects([3.3], draws=200).summary()['upper'].tolist()); assert 'pymc' not in sys.modules"
    )
    printed = subprocess.run(
        [sys.executable, "-c", script, tmp_path / "fit.nc"], capture_output=True, text=True, check=True
    )
    np.testing.assert_allclose(
        json.loads(printed.stdout), posterior.effects([3.3], draws=200).summary()["upper"], rtol=1e-9
    )
    header = json.loads(xr.load_datatree(tmp_path / "fit.nc").attrs["bayes_semicomp"])
    assert (header["format_version"], header["seed"], header["settings"]["chains"]) == (4, 1, 4) and "pymc" in header[
        "versions"
    ]


@pytest.mark.slow
@pytest.mark.parametrize("method", ["bayes", "npmle"])
@pytest.mark.parametrize("kind", ["bare", "formula", "everything"])
def test_every_kind_of_fit_comes_back_whole(cohort, kind, method, tmp_path, monkeypatch):
    frame = cohort.to_frame().assign(site=lambda f: np.where(f["x1"], "a/b", "Zürich"))
    if kind == "bare":
        data, options = bs.Cohort(frame, **SIMULATED | {"confounder": None}), {"frailty": "none"}
        options["semi_markov"] = bs.SemiMarkov(separate_baseline=True)
    elif kind == "formula":
        data, options = (
            bs.Cohort(frame, **SIMULATED, covariates="site * x2"),
            {"frailty": bs.Frailty("gamma", shared=True)},
        )
    else:
        data = oracle.observe(oracle.Truth(visits=(1, 3), levels=3), 400, seed=1, delayed=True)
        frailty = bs.Frailty(
            "two_point", scale=(0.2, bs.HazardRatio(fixed=2)), prevalence=0.3, loadings={"terminal": -1}
        )
        options = {"frailty": frailty, "semi_markov": bs.SemiMarkov(cuts=[1])}
    fit = (
        bs.fit(data, **options, **QUICK | {"draws": 20})
        if method == "bayes"
        else bs.npmle(data, **options, bootstrap=5)
    )
    fit.save(tmp_path / "fit.nc")
    with monkeypatch.context() as patch:
        patch.delattr(formulas, "evaluate")  # loading must not evaluate a formula
        loaded = bs.load(tmp_path / "fit.nc")
        pd.testing.assert_frame_equal(loaded.effects([2, 5]).summary(), fit.effects([2, 5]).summary())
    pd.testing.assert_frame_equal(loaded.coefficients(), fit.coefficients())
    pd.testing.assert_frame_equal(loaded.cohort.to_frame(), data.to_frame())
    assert (loaded.settings, loaded.problems, loaded.cohort.notices) == (fit.settings, fit.problems, data.notices)
    profile = data.to_frame().iloc[0]
    pd.testing.assert_frame_equal(*(estimates(one.effects([2], population=profile)) for one in (loaded, fit)))


@pytest.mark.parametrize("path", sorted((ROOT / "tests/saved").glob("*.csv")), ids=lambda path: path.stem)
def test_files_of_every_released_format_still_open(path):
    result, expected = bs.load(path.with_suffix(".nc")), pd.read_csv(path)
    table = result.summary() if isinstance(result, bs.Sensitivity) else result.effects([2, 5]).summary()
    np.testing.assert_allclose(table[["estimate", "sd"]], expected[["estimate", "sd"]], atol=2e-4)


def test_a_failed_write_leaves_the_earlier_file(bootstrap, tmp_path, monkeypatch):
    bootstrap.save(path := tmp_path / "fit.nc")
    before = path.read_bytes()

    def full_disk(self, target, **options):
        target.write(b"half")
        raise OSError("No space left on device")

    monkeypatch.setattr(xr.DataTree, "to_netcdf", full_disk)
    with pytest.raises(OSError, match="No space"):
        bootstrap.save(path)
    assert path.read_bytes() == before and list(tmp_path.iterdir()) == [path]


def test_damaged_foreign_and_newer_files_are_refused(bootstrap, tmp_path):
    bootstrap.save(path := tmp_path / "fit.nc")
    whole = path.read_bytes()
    with h5py.File(path, "r+") as file:
        inside = file["npmle/jump"].id.get_chunk_info(0).byte_offset + 5
        file.attrs["bayes_semicomp"] = json.dumps({"format_version": 99})
    with pytest.raises(bs.SemicompError, match="Upgrade"):
        bs.load(path)
    for damaged in (whole[: len(whole) // 2], whole[:inside] + b"flipped" + whole[inside + 7 :]):
        path.write_bytes(damaged)
        with pytest.raises(bs.SemicompError, match="damaged"):
            bs.load(path)
    xr.Dataset({"a": 1}).to_netcdf(path, engine="h5netcdf")
    with pytest.raises(bs.SemicompError, match="not saved by"):
        bs.load(path)


@pytest.mark.slow
def test_results_can_be_pickled_whatever_has_been_used(posterior, bootstrap):
    assert posterior.model is not None and posterior.trace is not None
    for fit in (posterior, bootstrap):
        effects = fit.effects([4], draws=40)
        fit_again, effects_again = pickle.loads(pickle.dumps((fit, effects)))
        pd.testing.assert_frame_equal(fit_again.effects([4], draws=40).summary(), effects.summary())
        assert effects_again.plot().axes[0].has_data()
    assert "history" in pickle.loads(pickle.dumps(posterior)).model.named_vars


@pytest.mark.slow
def test_editing_the_trace_or_the_model_leaves_the_fit_alone():
    fit = bs.fit(bs.simulate("paper", 200, seed=1), **QUICK | {"draws": 50})
    before = fit.effects([4]).summary(), fit.coefficients(), fit.cohort.to_frame()
    elpd = fit.loo().elpd
    for group in fit.trace.children.values():
        for array in group.data_vars.values():
            array.values[...] = 0
    for data in fit.model.data_vars:
        data.get_value(borrow=True)[...] = 0
    for first, second in zip(
        before, (fit.effects([4]).summary(), fit.coefficients(), fit.cohort.to_frame()), strict=True
    ):
        pd.testing.assert_frame_equal(first, second)
    assert fit.loo().elpd == elpd


def test_a_sensitivity_analysis_from_before_the_pool_opens_and_says_what_it_lacks():
    result = bs.load(ROOT / "tests/saved/format-3-sensitivity.nc")
    assert result.reference.frailty.scale == bs.HalfNormal(1) and not result.scenarios["fits_far_worse"][0]
    assert len(result.plot_forest().axes) == 2 and "failed a check" in result.problems[-1]
    with pytest.raises(bs.OptionError, match="needs the ladder"):
        result.under(0.5)
