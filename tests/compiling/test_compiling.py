"""Compiling: its caches, what it says, and the undocumented behaviour that it rests on."""

import os
import shutil
import subprocess
import sys

import pytest
from first_fit import PRINTED, first_fit
from helpers import QUICK, ROOT

import bayes_semicomp as bs
from bayes_semicomp import progress
from bayes_semicomp.bayes.sampler import density
from bayes_semicomp.compiling import notices
from bayes_semicomp.compiling.caches import source_digest
from bayes_semicomp.tasks import available_cores


@pytest.mark.slow
def test_it_runs_with_no_writable_home_or_cache(tmp_path):
    (blocked := tmp_path / "a file").touch()  # nothing can be made under a file, even by root
    script = (
        "import bayes_semicomp as bs; cohort = bs.simulate('paper', 200, seed=1);"
        "print(bs.npmle(cohort, bootstrap=0).coefficients()['estimate'].sum()); bs.fit; import pymc"
    )
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("NUMBA", "PYTENSOR"))}
    environment |= {"HOME": str(blocked), "XDG_CACHE_HOME": str(blocked / "cache")}
    printed = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True)
    assert printed.returncode == 0, printed.stderr
    expected = bs.npmle(bs.simulate("paper", 200, seed=1), bootstrap=0).coefficients()["estimate"].sum()
    assert float(printed.stdout) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("edited", "matters"),
    [
        ("identification/worlds.py", True),
        ("data/ties.py", True),
        ("compiling/kernels.py", True),
        ("identification/solver/forward.py", True),
        ("identification/curves.py", False),
    ],
)
def test_the_caches_digest_follows_every_file_that_a_kernel_reads(edited, matters, tmp_path):
    copy = shutil.copytree(ROOT / "bayes_semicomp", tmp_path / "copy", ignore=shutil.ignore_patterns("__pycache__"))
    (copy / edited).write_text((copy / edited).read_text(encoding="utf-8") + "\nEDITED = 1\n", encoding="utf-8")
    assert (
        source_digest(copy / "identification/solver") != source_digest(ROOT / "bayes_semicomp/identification/solver")
    ) == matters


@pytest.mark.slow
def test_a_density_that_arrives_garbled_through_its_address_is_refused(cohort, monkeypatch):
    original = density.prior_at
    monkeypatch.setattr(density, "prior_at", lambda *arguments: original(*arguments)[::-1])
    with pytest.raises(bs.FitError, match="version of numba"):
        bs.fit(cohort, **QUICK)


@pytest.mark.slow
def test_the_first_fit_says_what_it_compiles_and_leaves_nothing_for_the_effects(tmp_path):
    printed = os.environ.get(PRINTED) or first_fit(XDG_CACHE_HOME=str(tmp_path), NUMBA_CACHE_DIR="")
    before, after = printed.split("fitted\n")
    assert "Compiling the likelihood" in before
    assert ("Compiling the solver" in after) == (available_cores() == 1)


def test_compiling_is_announced_once_unless_that_is_not_wanted(monkeypatch, capsys):
    monkeypatch.setattr(notices, "_told", set())
    with progress.announced(False):
        notices.say_compiling(density.point_density.py_func)
    assert capsys.readouterr().err == ""
    for kernel in (density.point_density, density.values_at):
        notices.say_compiling(kernel.py_func)
    assert capsys.readouterr().err == "Compiling the sampler's density, once only\n"
