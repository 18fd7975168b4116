"""Machines like our users': Windows' code pages and open files, shared drives, full disks and many cores."""

import ctypes
import errno
import io
import json
import os
import subprocess
import sys
import tomllib
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import psutil
import pytest
import xarray as xr
from helpers import ROOT, cohort_of, registry

import bayes_semicomp as bs
from bayes_semicomp import tasks
from bayes_semicomp.bayes.sampler import target
from bayes_semicomp.cli.journal import Journal
from bayes_semicomp.cli.outputs import staged
from bayes_semicomp.compiling import ahead, notices
from bayes_semicomp.specifications.wording import in_toml

COHORT = cohort_of(registry(), labels={"intermediate": "复发"}, covariates=["age"])
KERNEL = "from bayes_semicomp.compiling.kernels import kernel\n\n\n@kernel\ndef double(x):\n    return 2 * x\n"
CALL = "import doubling; print(doubling.double(21), sum(doubling.double.stats.cache_hits.values()))"


def test_a_path_in_sys_path_and_no_standard_error_stop_nothing(monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path, Path("somewhere")])
    monkeypatch.setattr(sys, "stderr", None)
    monkeypatch.setattr(ahead, "awaits_compiling", lambda _: True)
    monkeypatch.setattr(ahead, "_PROGRAM", "this")
    monkeypatch.setattr(notices, "_told", set())
    with ahead.compiling_ahead(None, 2):
        notices.say_compiling(target.evaluate.py_func)
    assert [value for _, value in sorted(tasks.run_tasks(abs, [-1, -2], workers=2, progress="Sizes"))] == [1, 2]


@pytest.mark.slow
def test_a_fit_runs_with_no_standard_streams():
    script = "import sys; sys.stdout = sys.stderr = None; import bayes_semicomp as bs; "
    script += "bs.fit(bs.simulate('paper', 100, seed=1), pieces=2, chains=1, draws=50, tune=20).effects([1])"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True).returncode == 0


def test_everything_prints_in_a_windows_code_page(monkeypatch):
    fit = bs.npmle(COHORT, bootstrap=0)
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(written := io.BytesIO(), "cp1252"))
    print(COHORT, bs.check(COHORT), fit, fit.effects([100]), sep="\n", flush=True)
    assert b"start -> " in written.getvalue()


def test_a_csv_with_other_letters_tells_excel_its_encoding(tmp_path):
    bs.export(COHORT.transitions(), tmp_path / "moves.csv")
    bs.export(pd.DataFrame({"a": [1]}), tmp_path / "plain.csv")
    assert (tmp_path / "moves.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    assert (tmp_path / "plain.csv").read_text() == "a\n1\n"
    assert list(pd.read_csv(tmp_path / "moves.csv", index_col=0).index) == list(COHORT.transitions().index)


def held_open(monkeypatch, path):
    """As on Windows, where a file that Excel has open can be neither moved nor replaced."""

    def refusing(move):
        def guarded(source, destination):
            if path in (Path(source), Path(destination)):
                raise PermissionError(errno.EACCES, "in use", str(path))
            return move(source, destination)

        return guarded

    for name in ("rename", "replace"):
        monkeypatch.setattr(os, name, refusing(getattr(os, name)))


def write_results(out, text):
    with staged(out, Journal(), analysis=True) as folder:
        for name in ("coefficients.csv", "effects.csv", "fit.nc"):
            (folder / name).write_text(text)


def test_a_result_that_is_open_loses_neither_the_old_results_nor_the_new(tmp_path, monkeypatch):
    write_results(tmp_path, "old")
    held_open(monkeypatch, tmp_path / "effects.csv")
    with pytest.raises(bs.SemicompError, match=r"new results are in .*new-1"):
        write_results(tmp_path, "new")
    found = {path.relative_to(tmp_path).parent.name + path.read_text() for path in tmp_path.rglob("*.*")}
    assert found == {"old", "new-1new"} and len(list(tmp_path.rglob("*"))) == 7


def test_an_export_onto_an_open_file_is_kept_beside_it(tmp_path, monkeypatch):
    held_open(monkeypatch, tmp_path / "table.csv")
    with pytest.raises(OSError, match=r"table-new-1\.csv"):
        bs.export(pd.DataFrame({"a": [1]}), tmp_path / "table.csv")
    assert [path.name for path in tmp_path.iterdir()] == ["table-new-1.csv"]


def test_results_are_written_in_a_folder_with_ordinary_permissions(tmp_path):
    (ordinary := tmp_path / "ordinary").mkdir()
    with staged(tmp_path, Journal()) as folder:
        assert folder.stat().st_mode == ordinary.stat().st_mode


def test_saving_and_loading_take_no_lock(tmp_path):
    """HDF5 gives up where it cannot lock a file, as here, where another holds the lock."""
    fcntl = pytest.importorskip("fcntl")
    bs.npmle(COHORT, bootstrap=0).save(path := tmp_path / "fit.nc")
    with path.open("rb") as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        assert len(bs.load(path).cohort) == len(COHORT)


def _header(change):
    def altered(tree):
        change(header := json.loads(tree.attrs["bayes_semicomp"]))
        tree.attrs["bayes_semicomp"] = json.dumps(header)

    return altered


def _array(name, value):
    return lambda tree: tree["cohort"][name].values.__setitem__(0, value)


@pytest.mark.parametrize(
    ("file", "damage"),
    [
        ("bayes-registry", _header(lambda header: header["edges"].pop())),
        ("bayes-registry", _header(lambda header: header["edges"].reverse())),
        ("bayes-registry", _header(lambda header: header["settings"].update(draws=11))),
        ("bayes-registry", _header(lambda header: header["cohort"]["centres"]["names"].pop())),
        ("bayes-registry", _header(lambda header: header["cohort"]["covariates"]["columns"]["terminal"].append(99))),
        ("bayes-registry", _array("subject_centre", 10_000)),
        ("bayes-registry", _array("profile_subject", -1)),
        ("bayes-visits", _array("visit_value", 9)),
        ("bayes-bare", _array("arm", 2)),
        ("npmle-splines", _header(lambda header: header["starts"].pop())),
        ("npmle-splines", _header(lambda header: header["starts"].__setitem__(-1, 10**6))),
    ],
)
def test_a_file_whose_parts_disagree_is_refused(file, damage, tmp_path):
    damage(tree := xr.load_datatree(ROOT / f"tests/saved/format-2-{file}.nc", engine="h5netcdf"))
    tree.to_netcdf(tmp_path / "altered.nc", engine="h5netcdf")
    with pytest.raises(bs.SemicompError, match="has been altered"):
        bs.load(tmp_path / "altered.nc")


@pytest.fixture
def doubling(tmp_path):
    """Starts a process that calls a small kernel, and prints its result and whether it came from the cache."""
    (tmp_path / "doubling.py").write_text(KERNEL)
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path / "cache"), "NUMBA_CACHE_DIR": ""}

    def start(first="", **more):
        words = [sys.executable, "-c", first + CALL]
        return subprocess.Popen(words, cwd=tmp_path, env=environment | more, stdout=subprocess.PIPE, text=True)

    return start


@pytest.mark.slow
def test_processes_compile_once_between_them_and_again_if_the_cache_is_damaged(doubling, tmp_path):
    assert sorted(process.communicate()[0] for process in [doubling(), doubling()]) == ["42 0\n", "42 1\n"]
    for pattern in ("*.nbi", "*.nbc"):
        for path in tmp_path.rglob(pattern):
            path.write_bytes(path.read_bytes()[:30])
        assert doubling().communicate()[0] == "42 0\n"
    assert doubling().communicate()[0] == "42 1\n"
    assert doubling(NUMBA_CPU_NAME="generic").communicate()[0] == "42 0\n" and len(list(tmp_path.rglob("*.nbi"))) == 2


@pytest.mark.slow
def test_a_full_disk_only_turns_the_cache_off(doubling):
    pytest.importorskip("resource")
    assert doubling("import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0)); ").communicate()[0] == "42 0\n"


@pytest.mark.slow
def test_a_damaged_cache_of_the_priors_is_done_without(tmp_path):
    script = (
        "import numpy as np, bayes_semicomp as bs; from bayes_semicomp.priors.settings import density_of; "
        "from bayes_semicomp.bayes.sampler.prior_functions import address_of; "
        "assert address_of(density_of(bs.HalfNormal(1)).family, np.ones(1), np.ones((1, 1)))"
    )
    environment = os.environ | {"PYTENSOR_FLAGS": f"base_compiledir={tmp_path}"}
    subprocess.run([sys.executable, "-c", script], env=environment, check=True)
    assert [path.write_bytes(path.read_bytes()[:30]) for path in tmp_path.rglob("*.nb[ic]")]
    subprocess.run([sys.executable, "-c", script], env=environment, check=True)


def test_the_workers_fit_the_memory(monkeypatch):
    monkeypatch.setattr(tasks, "available_cores", lambda: 64)
    monkeypatch.setattr(psutil, "Process", lambda: SimpleNamespace(memory_info=lambda: SimpleNamespace(rss=10**9)))
    monkeypatch.setattr(tasks, "_MEMORY_LIMITS", ())
    for gigabytes, workers in ((0.5, 1), (10, 8), (500, 64)):
        monkeypatch.setattr(psutil, "virtual_memory", lambda free=gigabytes: SimpleNamespace(available=free * 10**9))
        assert tasks.affordable_workers() == workers


@pytest.mark.slow
def test_an_exception_in_the_samplers_callbacks_is_an_error_code():
    density, expand = (callback.ctypes for callback in target.callbacks())
    numbers = np.zeros(1).ctypes.data_as(ctypes.POINTER(ctypes.c_double))
    too_many = 2**62
    assert density(too_many, numbers, numbers, numbers, None) == expand(too_many, 1, numbers, numbers, None) < 0


@pytest.mark.parametrize(
    ("python", "expected"),
    [
        ("set missing_codes={'a b': [99, 'x']}.", {"missing_codes": {"a b": [99, "x"]}}),
        ("set trust=['rel_day'].", {"trust": ["rel_day"]}),
        ("set includes_terminal=True.", {"includes_terminal": True}),
        ("set read_table(decimal=',').", {"decimal": ","}),
        ("set resolution={'intermediate': 30.44}.", {"resolution": {"intermediate": 30.44}}),
    ],
)
def test_a_repair_for_the_command_line_is_valid_toml(python, expected):
    assert tomllib.loads(in_toml(python).removeprefix("set ").removesuffix(".")) == expected
