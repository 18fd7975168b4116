"""What the solver's two shortcuts gain: python shortcuts.py LEUKEMIA. Run it on an otherwise idle machine."""

import contextlib
import sys
import tempfile
import warnings
from pathlib import Path
from unittest import mock

import pandas as pd
import patients
from documents import replace_table

import bayes_semicomp as bs
from bayes_semicomp.identification.error_control import dense_output

VARIANTS: dict[str, contextlib.AbstractContextManager] = {
    "As it is": contextlib.nullcontext(),
    "All points on the fine steps": mock.patch.object(
        dense_output.DenseOutput, "choose_few_points", lambda output: output.accuracy
    ),
    "No quadrature over points": mock.patch.object(dense_output, "MOST_PAIRS", 0),
}


def timings(posterior: "bs.Posterior") -> dict[str, str]:
    """The quicker of two runs of the default effects, each on a freshly opened fit."""
    found = {}
    with tempfile.TemporaryDirectory() as folder:
        posterior.save(path := Path(folder) / "fit.nc")
        for name, variant in VARIANTS.items():
            with variant:
                found[name] = f"{min(patients.seconds(bs.load(path).effects) for _ in range(2)):.1f} s"
    return found


if __name__ == "__main__":
    warnings.simplefilter("ignore", bs.SemicompWarning)
    fits = {
        "n = 3,000, alpha 2": patients.warmed_up(patients.continuous_cohort(3000)),
        "Leukemia": patients.warmed_up(patients.leukemia_cohort(sys.argv[1])),
        "Leukemia with SemiMarkov cuts": patients.semi_markov_fit(sys.argv[1]),
    }
    table = pd.DataFrame([{"Effects of": name, **timings(fit)} for name, fit in fits.items()])
    replace_table("performance.md", "shortcuts", table)
