"""Six analyses of the same cohorts from the design "registry". Every result is saved, so the run resumes.

Run `python benchmarks/registry_study.py`. It rewrites its tables in docs/evidence-registry.md.
"""

import argparse
import functools
from typing import Any

import pandas as pd
from documents import DOCS, replace_table, span
from evidence import SPIKE
from resuming import resumable

import bayes_semicomp as bs
from bayes_semicomp.bayes.fitting import sample_posterior
from bayes_semicomp.bayes.model.joint import HazardModel
from bayes_semicomp.bayes.posterior import inference_of
from bayes_semicomp.bayes.sampler.settings import Sampler
from bayes_semicomp.simulation.built_in import as_design
from bayes_semicomp.simulation.cohorts import simulate_table
from bayes_semicomp.simulation.repeating import Study
from bayes_semicomp.tasks import Failure, run_tasks

SUBJECTS = 730
ALPHA = 0.5
TIMES = [6, 12, 24, 36, 60]
EFFECTS = ["TE", "IDE", "IIE", "CDE", "CIE"]
FIRST_SEED = 730_000
ANALYSES = ("Paper", "Paper with frailty", "Default", "Full", "Full, independent", "Full, independent, spike")
COLUMNS = ["quantity", "time", "estimate", "sd", "lower", "upper"]
SAMPLER = Sampler("nuts", chains=1, draws=500, tune=150, target_accept=0.8)
CANDIDATES = 8
TOLERANCE = 1e-3


def fitted(analysis: str, seed: int) -> Any:
    table = simulate_table(as_design("registry"), SUBJECTS, seed)
    full = analysis.startswith("Full")
    cohort = table.cohort() if full else table.cohort(missing="drop", centre=None)
    if analysis == "Paper":
        return bs.npmle(cohort, seed=seed, workers=1, progress=False)
    if analysis == "Paper with frailty":
        return bs.npmle(cohort, frailty="normal", bootstrap=0)
    frailty = SPIKE if "spike" in analysis else "normal"
    priors = bs.Priors.independent() if "independent" in analysis else None
    model = HazardModel.of(cohort, frailty, None, None, None, CANDIDATES, flexible=full)
    return sample_posterior(cohort, model.with_priors(priors), SAMPLER, seed, False)


@resumable
def replicate(analysis: str, number: int) -> dict[str, Any]:
    fit = fitted(analysis, FIRST_SEED + number)
    rows = fit.effects(TIMES, tolerance=TOLERANCE).summary(EFFECTS)[COLUMNS].to_numpy().tolist()
    scales = fit.frailty_scale().assign(quantity=["alpha0", "alpha1"], time=0)[COLUMNS].to_numpy().tolist()
    divergences = inference_of(fit).statistics["diverging"].sum() if fit.method == "bayes" else 0
    return {"rows": rows + scales, "divergences": int(divergences)}


def summary_of(analysis: str, replicates: int, truth: pd.DataFrame) -> pd.DataFrame:
    """As ``Study.summary``, with the numbers of replicates that failed and that had a divergence."""
    task = functools.partial(replicate, analysis)
    results = dict(run_tasks(task, range(replicates), workers=None, progress=analysis))
    worked = {number: result for number, result in results.items() if not isinstance(result, Failure)}
    table = pd.concat(pd.DataFrame(result["rows"], columns=COLUMNS).assign(replicate=i) for i, result in worked.items())
    pairs = zip(table["quantity"], table["time"], strict=True)
    table["truth"] = [ALPHA if name.startswith("alpha") else truth.at[time, name] for name, time in pairs]
    divergent = sum(result["divergences"] > 0 for result in worked.values())
    summary = Study(table.reset_index(drop=True), {}, FIRST_SEED).summary()
    return summary.assign(failed=replicates - len(worked), divergent=divergent)


def overview(cells: pd.DataFrame) -> pd.DataFrame:
    """One row for each analysis, over all the effects and times."""
    effects = cells[cells.index.get_level_values("quantity").isin(EFFECTS)]
    rows = []
    for analysis in ANALYSES:
        of_analysis = effects.loc[analysis]
        ratio = of_analysis["rmse"] / effects.loc["Paper", "rmse"]
        alpha = ALPHA + cells.loc[analysis].loc[["alpha0", "alpha1"], "bias"]
        rows.append(
            {
                "Analysis": analysis,
                "Cohorts": int(of_analysis["replicates"].iloc[0]),
                "Coverage": span(of_analysis["coverage"], ".1%"),
                "Largest bias, in SDs": f"{(of_analysis['bias'] / of_analysis['sd']).abs().max():.2f}",
                "RMSE over the paper's": span(ratio, ".2f"),
                "Cells with a lower RMSE": ""
                if analysis.startswith("Paper")
                else f"{(ratio < 1).sum()} of {len(ratio)}",
                "Mean alphas": ", ".join(f"{value:.2f}" for value in alpha),
                "Failed; diverged": f"{of_analysis['failed'].iloc[0]}; {of_analysis['divergent'].iloc[0]}",
            }
        )
    return pd.DataFrame(rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=200)
    parser.add_argument("--only", nargs="+", choices=ANALYSES, help="keep the published figures of the others")
    arguments = parser.parse_args()
    published = pd.read_csv(DOCS / "evidence-registry.csv", index_col=["analysis", "quantity", "time"])
    true = bs.true_effects("registry", TIMES)
    summaries = {
        name: summary_of(name, arguments.replicates, true).set_index(["quantity", "time"])
        if name in (arguments.only or ANALYSES)
        else published.loc[name]
        for name in ANALYSES
    }
    found = pd.concat(summaries, names=["analysis"])
    found.round(6).to_csv(DOCS / "evidence-registry.csv")
    replace_table("evidence-registry.md", "registry", overview(found))
