"""The fit of helper.R, made by the Python functions from a CSV file: python in_python.py DATA EFFECTS COEFFICIENTS."""

import sys

import pandas as pd

import bayes_semicomp as bs

frame = pd.read_csv(sys.argv[1], parse_dates=["diagnosed", "progressed_on", "last_seen"])
frame["spike"] = pd.Categorical(frame["spike"], ["small", "large"])
cohort = bs.Cohort(
    frame,
    treatment="sex",
    treated="M",
    intermediate=("progressed_on", "progressed"),
    terminal=("last_seen", "death"),
    covariates=["age", "hgb", "spike", "kidney", "recent"],
    origin="diagnosed",
    missing="model",
    resolution=0,
    trust=["progressed_on"],
)
posterior = bs.fit(cohort, pieces=6, chains=2, draws=200, tune=200, seed=1, progress=False)
posterior.effects([1800, 3600]).summary().to_csv(sys.argv[2], index=False)
posterior.coefficients().to_csv(sys.argv[3], index=False)
