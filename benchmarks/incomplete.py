"""What missing covariates and centres do to the effects, with and without modelling them. The run resumes.

Run `python benchmarks/incomplete.py`. It rewrites that table in docs/evidence-registry.md.
"""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from documents import replace_section
from registries import Registry, registry

import bayes_semicomp as bs

SAVED = Path("out/incomplete")
REPLICATES = 40
SIZE = 2000
EFFECTS = ["TE", "IDE", "IIE"]
ANALYSES = {
    "Gaps": {"Complete cases": {"missing": "drop"}, "Modelled": {"missing": "model"}},
    "Centres": {"Ignored": {}, "Modelled": {"centre": "centre"}},
}


def simulated(design: str, seed: int) -> Registry:
    if design == "Centres":
        return registry(SIZE, centres=100, spread=0.5, preference=1.2, seed=seed)
    return registry(SIZE, seed=seed).with_gaps_by_death(seed)


def errors(design: str, analysis: str, seed: int) -> dict[str, list[float]]:
    """For each effect, the error of its estimate and whether its interval holds the truth."""
    if not (path := SAVED / f"{design}, {analysis}, {seed}.json").exists():
        data = simulated(design, seed)
        cohort = data.cohort(**ANALYSES[design][analysis])
        posterior = bs.fit(
            cohort,
            priors=bs.Priors.independent(),
            frailty="none",
            pieces=6,
            chains=2,
            draws=300,
            tune=150,
            seed=seed,
            progress=False,
        )
        table = posterior.effects([5], tolerance=1e-3).summary(EFFECTS).set_index("quantity")
        truth = data.truth([5]).iloc[0][EFFECTS]
        held = truth.between(table["lower"], table["upper"])
        path.write_text(
            json.dumps({name: [table["estimate"][name] - truth[name], int(held[name])] for name in EFFECTS})
        )
    return json.loads(path.read_text())


def row_of(design: str, analysis: str) -> dict[str, str]:
    results = [errors(design, analysis, 1000 + seed) for seed in range(REPLICATES)]
    means = {name: np.mean([result[name] for result in results], axis=0) for name in EFFECTS}
    cells = {name: f"{bias:+.3f} ({held:.0%})" for name, (bias, held) in means.items()}
    return {"Design": design, "Analysis": analysis, **cells}


if __name__ == "__main__":
    warnings.simplefilter("ignore", bs.SemicompWarning)
    SAVED.mkdir(parents=True, exist_ok=True)
    rows = [row_of(design, analysis) for design, analyses in ANALYSES.items() for analysis in analyses]
    replace_section("evidence-registry.md", "incomplete", bs.export(pd.DataFrame(rows), format="markdown"))
