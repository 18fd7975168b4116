"""Running tasks locally and on Dask, and the simulation studies built on that."""

import functools
import os

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from helpers import QUICK

import bayes_semicomp as bs
from bayes_semicomp.tasks import Failure, run_tasks

STUDY = {"n": 200, "times": [4, 8], "method": "npmle", "options": {"bootstrap": 20}, "seed": 1}


@pytest.fixture(scope="module")
def client():
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        yield client


def design_that_kills_a_worker(marker):
    """Its censoring ends the first other process that calls it."""
    home = os.getpid()

    def censoring(rng, arm, covariates):
        if os.getpid() != home and not marker.exists():
            marker.touch()
            os._exit(1)
        return rng.uniform(5, 15, len(arm))

    return bs.Design(
        intermediate=bs.Hazard(0.1), terminal=bs.Hazard(0.05, {"intermediate": 1}), end=10, censoring=censoring
    )


@pytest.mark.slow
@pytest.mark.parametrize("where", ["processes", "dask"])
def test_results_equal_a_serial_run_even_when_a_worker_dies(where, request, tmp_path):
    design = design_that_kills_a_worker(tmp_path / "died")
    workers = request.getfixturevalue("client") if where == "dask" else 2
    serial, parallel = (bs.study(design, replicates=6, workers=count, **STUDY) for count in (1, workers))
    assert (tmp_path / "died").exists() and not parallel.failures
    pd.testing.assert_frame_equal(serial.replicates, parallel.replicates, check_exact=True)


@pytest.mark.slow
def test_bootstraps_and_sensitivity_grids_run_on_dask(cohort, client):
    serial, remote = (bs.npmle(cohort, frailty="normal", bootstrap=6, seed=1, workers=w) for w in (1, client))
    pd.testing.assert_frame_equal(serial.coefficients(), remote.coefficients(), check_exact=True)
    reference = bs.fit(cohort, pieces=4, **QUICK | {"draws": 50})
    serial, remote = (bs.sensitivity(reference, [5], tipping=[0, 0.5], workers=w) for w in (1, client))
    pd.testing.assert_frame_equal(serial.summary(), remote.summary())


def test_a_task_that_always_kills_its_worker_fails_alone():
    task = functools.partial(lambda fatal, number: os._exit(1) if number == fatal else 10 // number, 3)
    results = dict(run_tasks(task, range(6), workers=2, progress=None))
    assert [i for i in range(6) if isinstance(results[i], Failure)] == [0, 3] and results[5] == 2
    assert "ZeroDivisionError" in results[0].message and "died" in results[3].message


def test_a_study_resumes_and_refuses_a_folder_of_other_settings(tmp_path):
    bs.study(replicates=3, directory=tmp_path, workers=1, **STUDY)
    written = {path: path.stat().st_mtime_ns for path in tmp_path.iterdir()}
    resumed = bs.study(replicates=5, directory=tmp_path, workers=1, **STUDY | {"seed": None})
    assert all(path.stat().st_mtime_ns == stamp for path, stamp in written.items())
    pd.testing.assert_frame_equal(resumed.replicates, bs.study(replicates=5, workers=1, **STUDY).replicates)
    with pytest.raises(bs.OptionError, match="another design"):
        bs.study("strong", replicates=5, directory=tmp_path, **STUDY)


@pytest.mark.slow
def test_a_studys_summary_follows_its_definitions():
    result = bs.study("strong", replicates=40, workers=1, **STUDY)
    rows = result.replicates.query("quantity == 'IDE' and time == 8")
    summary, truth = result.summary().query("quantity == 'IDE' and time == 8").iloc[0], -0.061606
    covered = ((rows["lower"] <= truth) & (truth <= rows["upper"])).mean()
    assert summary["bias"] == pytest.approx(rows["estimate"].mean() - truth, abs=1e-5)
    assert summary["bias_mcse"] == pytest.approx(rows["estimate"].std() / np.sqrt(40))
    assert summary["rmse"] ** 2 == pytest.approx(summary["bias"] ** 2 + summary["sd"] ** 2 * 39 / 40)
    assert (summary["coverage"], summary["coverage_mcse"]) == pytest.approx(
        (covered, np.sqrt(covered * (1 - covered) / 39))
    )
    assert summary["width"] == pytest.approx(2 * 1.959964 * summary["mean_se"])


def test_a_bayesian_study_reports_alpha_too():
    options = {"chains": 1, "draws": 100, "tune": 100}
    table = bs.study(n=150, times=[5], replicates=2, frailty="normal", options=options, seed=1, workers=1).summary()
    assert table.set_index("quantity")["truth"][["alpha0", "alpha1"]].tolist() == [1, 1]


@pytest.mark.parametrize("workers", [1, 2])
def test_a_task_that_raises_fails_alone(workers):
    results = dict(run_tasks(lambda number: 12 // (12 // number - 6), [1, 0, 2, 4], workers=workers, progress=None))
    assert (results[0], results[3]) == (2, -4)
    assert results[1] == results[2] == Failure("ZeroDivisionError: integer division or modulo by zero")


def test_an_interrupted_run_still_yields_the_tasks_that_were_done():
    def first(number):
        if number == 2:
            raise KeyboardInterrupt
        return number

    done = {}
    with pytest.raises(KeyboardInterrupt):
        done.update(run_tasks(lambda number: str(first(number)), [0, 1, 2, 3], workers=1, progress=None))
    assert done == {0: "0", 1: "1"}
