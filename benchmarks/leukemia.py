"""Checks on the leukemia cohort, which is not shipped: python benchmarks/leukemia.py FOLDER.

The folder holds data/leukemia.csv, data/leukemia_raw.csv and R's estimates in reference/cox_leukemia.csv.
"""

import argparse
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from specified import from_file

import bayes_semicomp as bs
from bayes_semicomp.data.cohort import records_of


def checks(folder: Path) -> dict[str, bool]:
    cohort = from_file("leukemia", str(folder / "data/leukemia.csv"))
    raw = from_file("leukemia_raw", str(folder / "data/leukemia_raw.csv"))
    cox = pd.read_csv(folder / "reference/cox_leukemia.csv")
    finite = np.isfinite(cox["estimate"])
    npmle = bs.npmle(cohort, bootstrap=0).coefficients()
    without_frailty = bs.fit(cohort, frailty="none", seed=1, progress=False).coefficients()
    gaps = (without_frailty["estimate"] - cox["estimate"]).abs() / cox["se"]
    posterior = bs.fit(cohort, seed=1, progress=False)
    return {
        "The raw file gives the tidy one's events": np.allclose(
            records_of(raw).event_time, records_of(cohort).event_time
        ),
        "And its covariates": np.array_equal(records_of(raw).encoding.matrix, records_of(cohort).encoding.matrix),
        "The NPMLE matches coxph": np.allclose(npmle[["estimate", "sd"]], cox[["estimate", "se"]], atol=1e-5, rtol=0),
        "The posterior without a frailty is within half a standard error of it": (gaps[finite] < 0.5).all(),
        "Both flag just the infinite estimate": all(
            (fit["flag"] == "").equals(finite) for fit in (npmle, without_frailty)
        ),
        "The default fit converges": not posterior.diagnostics.problems,
        "It passes the predictive check": posterior.predictive_check().passed,
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    warnings.simplefilter("ignore", bs.SemicompWarning)
    results = checks(parser.parse_args().folder)
    for claim, holds in results.items():
        print(f"{'yes' if holds else 'NO '} {claim}")
    sys.exit(not all(results.values()))
