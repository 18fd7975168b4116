"""The simulation studies of docs/evidence.md. Every replicate is saved, so the run resumes if interrupted.

Run `python benchmarks/evidence.py`. It rewrites the tables in docs/evidence.md and docs/evidence.csv.
"""

import argparse
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from documents import DOCS, replace_section, span

import bayes_semicomp as bs

TIMES = [2, 4, 6, 8, 10]
EFFECTS = ["IDE", "IIE", "CDE", "CIE"]
SEED = 20261218
SETTINGS = {"1": ("paper", "none", 600), "2": ("paper", "normal", 600), "3": ("paper", "gamma", 600)}
FURTHER = {"strong": ("strong", "normal", 600), "hump": ("hump", None, 636)}
SHORT_CHAINS = {"chains": 2, "draws": 500, "tune": 200, "target_accept": 0.8}
INDEPENDENT = SHORT_CHAINS | {"priors": bs.Priors.independent()}
SPIKE = bs.Frailty(scale=bs.SpikeAndSlab(zero=0.5), shared=True)


class Estimator(NamedTuple):
    """One estimator's studies. Their seeds follow on from ``seed``."""

    settings: dict[str, tuple]
    replicates: int
    method: str
    options: dict[str, Any]
    seed: int = SEED


ESTIMATORS = {
    "npmle": Estimator(SETTINGS, 1000, "npmle", {"bootstrap": 0}),
    "npmle_frailty": Estimator(SETTINGS, 1000, "npmle", {"bootstrap": 0, "frailty": "normal"}),
    "bayes": Estimator(SETTINGS | FURTHER, 200, "bayes", SHORT_CHAINS),
    "npmle_bootstrap": Estimator(SETTINGS, 200, "npmle", {"bootstrap": 200}),
    "bayes_independent": Estimator(SETTINGS | FURTHER, 200, "bayes", INDEPENDENT),
    "bayes_spike": Estimator(SETTINGS | FURTHER, 200, "bayes", INDEPENDENT | {"frailty": SPIKE}, seed=SEED + 100),
}


def run(name: str, folder: Path) -> pd.DataFrame:
    """The summaries of an estimator's studies, in one table."""
    estimator = ESTIMATORS[name]
    tables = []
    for number, (setting, (design, frailty, n)) in enumerate(estimator.settings.items()):
        result = bs.study(
            design,
            frailty=frailty,
            n=n,
            times=TIMES,
            replicates=estimator.replicates,
            method=estimator.method,
            options=estimator.options,
            directory=folder / f"{name}-{setting}",
            seed=estimator.seed + number,
        )
        print(f"{name}, setting {setting}: {len(result.failures)} of {estimator.replicates} failed", flush=True)
        tables.append(result.summary().assign(estimator=name, setting=setting))
    table = pd.concat(tables, ignore_index=True)
    return table[["estimator", "setting", *table.columns[:-2]]]


def with_paper(table: pd.DataFrame) -> pd.DataFrame:
    """Our results and the paper's, indexed by estimator, setting, quantity and time."""
    paper = pd.read_csv(Path(__file__).with_name("paper_table.csv"), comment="#", dtype={"setting": str})
    paper[["bias", "sd", "mean_se"]] /= 100
    paper["rmse"] = np.hypot(paper["bias"], paper["sd"])
    return pd.concat([table, paper]).set_index(["estimator", "setting", "quantity", "time"]).sort_index()


def verdicts(cells: pd.DataFrame) -> str:
    """The headline figures."""
    effects = cells[cells.index.get_level_values("quantity").isin(EFFECTS)]
    bayes, paper = effects.loc["bayes"], effects.loc["paper_frailty"]
    ratio = effects.loc["npmle", "sd"] / effects.loc["paper", "sd"]
    bootstrap = effects.loc["npmle_bootstrap", "coverage"]
    better = bayes["rmse"].reindex(paper.index) < paper["rmse"]
    rows = {
        "NPMLE without frailty: SD over the paper's": span(ratio, ".2f"),
        "NPMLE without frailty: bootstrap coverage": span(bootstrap, ".1%"),
        "Bayesian coverage": f"{span(bayes['coverage'], '.1%')} in {len(bayes)} cells",
        "Bayesian RMSE below the paper's frailty model": f"{better.sum()} of 60 cells",
    }
    return bs.export(pd.DataFrame({"Over all cells": rows.keys(), "Measured": rows.values()}), format="markdown")


def spike_table(cells: pd.DataFrame) -> pd.DataFrame:
    """For each setting, the default prior on alpha against the spike and slab, both with independent coefficients."""
    rows = []
    for setting in SETTINGS | FURTHER:
        default, spike = (cells.loc[name, setting].loc[EFFECTS] for name in ("bayes_independent", "bayes_spike"))
        absent = cells.loc["bayes_spike", setting].loc["no_frailty"].iloc[0]
        ratio = spike["rmse"] / default["rmse"]
        rows.append(
            {
                "Setting": setting,
                "Largest bias, half-normal": (default["bias"] / default["sd"]).abs().max(),
                "Largest bias, spike": (spike["bias"] / spike["sd"]).abs().max(),
                "Coverage, spike": span(spike["coverage"], ".1%"),
                "RMSE over the half-normal's": span(ratio, ".2f"),
                "Mean probability of no frailty": absent["truth"] + absent["bias"],
            }
        )
    return pd.DataFrame(rows)


def learnt_table(cells: pd.DataFrame) -> pd.DataFrame:
    """For each setting, the default priors against the independent ones, on the same cohorts."""
    rows = []
    for setting in SETTINGS | FURTHER:
        default, independent = (cells.loc[name, setting].loc[EFFECTS] for name in ("bayes", "bayes_independent"))
        rows.append(
            {
                "Setting": setting,
                "Coverage": span(default["coverage"], ".1%"),
                "Largest bias": (default["bias"] / default["sd"]).abs().max(),
                "Largest bias, independent": (independent["bias"] / independent["sd"]).abs().max(),
                "RMSE over the independent priors'": span(default["rmse"] / independent["rmse"], ".2f"),
            }
        )
    return pd.DataFrame(rows)


def publish(table: pd.DataFrame) -> None:
    """Rewrite the documents' tables."""
    table.round(6).to_csv(DOCS / "evidence.csv", index=False)
    cells = with_paper(table)
    counts = table.groupby("estimator", sort=False)["replicates"].min()
    replace_section("evidence.md", "replicates", bs.export(counts.reset_index(), format="markdown"))
    replace_section("evidence.md", "summary", verdicts(cells))
    replace_section("evidence.md", "learnt", bs.export(learnt_table(cells), format="markdown", digits=2))
    replace_section("evidence.md", "spike", bs.export(spike_table(cells), format="markdown", digits=2))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", type=Path, default=Path("out/evidence"), help="where replicates are saved")
    parser.add_argument("--only", nargs="+", choices=ESTIMATORS, help="keep the published figures of the others")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", bs.SemicompWarning)
    published = pd.read_csv(DOCS / "evidence.csv", dtype={"setting": str})
    summaries = [
        run(name, arguments.folder)
        if name in (arguments.only or ESTIMATORS)
        else published[published["estimator"] == name]
        for name in ESTIMATORS
    ]
    publish(pd.concat(summaries, ignore_index=True))
