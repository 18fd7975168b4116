"""The first fit ever, in a process of its own."""

import contextlib
import os
import subprocess
import sys

_SIMULATE = "import sys, bayes_semicomp as bs; cohort = bs.simulate('paper', 200, seed=1);"
_FIT = "fit = bs.fit(cohort, chains=2, draws=50, tune=50, seed=1); print('fitted', file=sys.stderr); fit.effects()"
_NPMLE = "bs.npmle(cohort, bootstrap=0).effects([1])"
PRINTED = "SEMICOMP_TESTS_FIRST_FIT"
"""The environment variable that holds what the first fit printed, if this run of the tests began with it."""


def first_fit(**environment):
    """What it prints on standard error."""
    done = subprocess.run(
        [sys.executable, "-c", _SIMULATE + _FIT], env=os.environ | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stderr


def fill_the_cache():
    """Compile everything once, where each worker would otherwise do so for itself."""
    beside = subprocess.Popen([sys.executable, "-c", _SIMULATE + _NPMLE], stderr=subprocess.DEVNULL)
    with beside, contextlib.suppress(AssertionError):  # the tests will show what is wrong
        os.environ[PRINTED] = first_fit()
