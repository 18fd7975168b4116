"""How the default priors do with many covariates. Every result is saved, so the run resumes.

Run `python benchmarks/many_covariates.py --leukemia FILE`. It rewrites the tables in docs/evidence-covariates.md.
With `--choosing` it prints instead how other priors do on the designs on which the defaults were chosen.
"""

import argparse
import dataclasses
import itertools
import tomllib
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from coarsening import EVENTS
from covariate_designs import CHOOSING, TESTING
from documents import DOCS, replace_table, span
from resuming import resumable
from specified import MODELS

import bayes_semicomp as bs
from bayes_semicomp.bayes.fitting import sample_posterior
from bayes_semicomp.bayes.model.joint import HazardModel
from bayes_semicomp.bayes.posterior import inference_of
from bayes_semicomp.bayes.sampler.settings import Sampler
from bayes_semicomp.simulation.repeating import Study
from bayes_semicomp.specifications.analysis import example_data
from bayes_semicomp.tasks import Failure, run_tasks

SETTINGS = CHOOSING | TESTING
TIMES = [2, 5]
EFFECTS = ["TE", "IDE", "IIE"]
COLUMNS = ["quantity", "time", "estimate", "sd", "lower", "upper"]
FIRST_SEED = 25_000
"""The priors were chosen on the seeds from 0 to 39."""
SAMPLER = Sampler("nuts", chains=1, draws=400, tune=100, target_accept=0.8)
PIECES = 20
TOLERANCE = 1e-2
"""A bound for every draw. The error of their mean is near 1e-4."""
MODELS_TRIED: dict[str, tuple[Any, Any]] = {
    "default": ("normal", None),
    "independent": ("normal", bs.Priors.independent()),
    "one alpha": (bs.Frailty(shared=True), None),
    "slopes apart": ("normal", bs.Priors(learnt=["covariate", "state"])),
    "earlier events apart": ("normal", bs.Priors(learnt=["covariate", "slope"])),
}
COMPARED = ("No frailty", "Small arm, no frailty", "Small arm", "Unlike arms", "Unlike arms, 25 columns")
NOISE_COLUMNS = 20
NOISE_SEEDS = (1, 2, 3)
PARTS: dict[str, dict[str, Any]] = {
    "Nothing": {},
    "The flexible model's departures": {"flexible": True},
    "60 centres": {"centres": 60},
    "A model for three factors' gaps": {"gaps": 0.05},
    "Two more confounders": {"confounders": 3},
}


def fitted(cohort: "bs.Cohort", tried: str, seed: int, flexible: bool = False) -> "bs.Posterior":
    frailty, priors = MODELS_TRIED[tried]
    model = HazardModel.of(cohort, frailty, PIECES, None, None, None, flexible).with_priors(priors)
    return sample_posterior(cohort, model, SAMPLER, seed, False)


def results_of(task: Callable[..., Any], arguments: Sequence[tuple], title: str) -> list[Any]:
    """In the arguments' order. None may fail."""
    results = dict(run_tasks(lambda each: task(*each), arguments, workers=None, progress=title))
    for failure in (result for result in results.values() if isinstance(result, Failure)):
        raise RuntimeError(failure.message)
    return [results[place] for place in range(len(arguments))]


@resumable
def truth(design: str) -> dict[str, list[float]]:
    return bs.true_effects(SETTINGS[design].design, TIMES)[EFFECTS].to_dict("list")


@resumable
def replicate(design: str, tried: str, seed: int) -> dict[str, Any]:
    fit = fitted(SETTINGS[design].cohort(seed), tried, seed)
    rows = fit.effects(TIMES, tolerance=TOLERANCE).summary(EFFECTS)[COLUMNS].to_numpy().tolist()
    alphas = inference_of(fit).flat("frailty_scale").mean(axis=0)[[0, -1]].tolist()
    return {"rows": rows, "alphas": alphas, "diverged": bool(inference_of(fit).statistics["diverging"].any())}


def cells_of(design: str, tried: str, seeds: range) -> pd.DataFrame:
    """As ``Study.summary``, with the mean alphas and the number of fits that had a divergence."""
    results = results_of(replicate, [(design, tried, seed) for seed in seeds], f"{design}, {tried}")
    table = pd.DataFrame([row for result in results for row in result["rows"]], columns=COLUMNS)
    true = pd.DataFrame(truth(design), map(float, TIMES))
    table["truth"] = [true.at[time, name] for name, time in zip(table["quantity"], table["time"], strict=True)]
    alpha0, alpha1 = np.mean([result["alphas"] for result in results], axis=0)
    extras = {"alpha0": alpha0, "alpha1": alpha1, "diverged": sum(result["diverged"] for result in results)}
    return Study(table, {}, seeds[0]).summary().assign(**extras).set_index(["quantity", "time"])


def all_cells(studies: Sequence[tuple[str, str]], seeds: range) -> pd.DataFrame:
    results_of(truth, sorted({(design,) for design, _ in studies}), "True effects")
    return pd.concat({study: cells_of(*study, seeds) for study in studies}, names=["design", "priors"])


def overview(cells: pd.DataFrame) -> pd.DataFrame:
    """One row for each design and prior. A bias is the larger of the two times', in SDs of the estimate."""
    rows = []
    for (design, tried), of_study in cells.groupby(["design", "priors"], sort=False):
        bias = (of_study["bias"] / of_study["sd"]).abs().groupby("quantity").max()
        rows.append(
            {
                "Design": design,
                "Priors": tried,
                "Mean alphas": "{alpha0:.2f}, {alpha1:.2f}".format_map(of_study.iloc[0]),
                **{f"Bias of {name}": f"{bias[name]:.2f}" for name in EFFECTS},
                "Coverage": span(of_study["coverage"], ".0%"),
            }
        )
    return pd.DataFrame(rows)


def rmse_ratios(cells: pd.DataFrame, tried: str) -> pd.DataFrame:
    """The default's RMSE over another prior's, on the same cohorts, at the two times."""
    rmse = cells["rmse"].unstack("priors", sort=False)
    ratios = (rmse["default"] / rmse[tried]).dropna().map("{:.2f}".format)
    table = ratios.groupby(["design", "quantity"], sort=False).agg(", ".join).unstack(sort=False)
    return table.rename_axis(index="Design", columns=None).reset_index()


def design_table() -> pd.DataFrame:
    rows = [
        {
            "Design": name,
            "Patients": f"{setting.patients:,}",
            "Columns; prognostic": f"{setting.columns}; {setting.prognostic}",
            "Alphas": "{:g}, {:g}".format(*setting.alphas),
            "Treated": f"{setting.treated:.0%}, " + ("the sicker" if setting.confounding else "at random"),
            "Confounding event": "yes" if setting.confounders else "no",
        }
        for name, setting in TESTING.items()
    ]
    return pd.DataFrame(rows)


@resumable
def with_noise(name: str, path: str | None, tried: str, seed: int) -> list[list[float]]:
    """A real cohort's effects and their SDs. Unless the seed is 0 it has further columns of coin flips."""
    given = tomllib.loads((MODELS / f"{name}.toml").read_text(encoding="utf-8"))
    data = given["data"]
    frame = pd.read_csv(path) if path else example_data(data["dataset"])
    flips = np.random.default_rng(seed).integers(2, size=(len(frame), NOISE_COLUMNS if seed else 0))
    noise = pd.DataFrame(flips, frame.index).add_prefix("noise")
    events = {event: (data[event]["time"], data[event]["status"]) for event in EVENTS}
    cohort = bs.Cohort(
        frame.join(noise), treatment=data["treatment"], covariates=[*data["covariates"], *noise], **events
    )
    fit = bs.fit(cohort, priors=MODELS_TRIED[tried][1], chains=2, draws=750, seed=1, progress=False)
    table = fit.effects(given["report"]["times"], tolerance=TOLERANCE).summary(EFFECTS)
    return table[["estimate", "sd"]].to_numpy().T.tolist()


def noise_table(cohorts: dict[str, str | None]) -> pd.DataFrame:
    """The largest move of any effect at any time, in its posterior SDs, for each set of noise."""
    rows = []
    for (name, path), tried in itertools.product(cohorts.items(), ("default", "independent")):
        plain, *noisy = np.array(
            results_of(with_noise, [(name, path, tried, seed) for seed in (0, *NOISE_SEEDS)], name)
        )
        moves = [(np.abs(estimate - plain[0]) / plain[1]).max() for estimate, _ in noisy]
        rows.append({"Cohort": name, "Priors": tried, "Largest move": ", ".join(f"{move:.2f}" for move in moves)})
    return pd.DataFrame(rows)


@resumable
def alpha_with(part: str, seed: int) -> float:
    options = dict(PARTS[part])
    flexible = options.pop("flexible", False)
    setting = dataclasses.replace(TESTING["No frailty"], confounders=options.pop("confounders", 1))
    cohort = setting.cohort(seed, **options)
    return float(inference_of(fitted(cohort, "default", seed, flexible)).flat("frailty_scale").mean())


def parts_table(seeds: range) -> pd.DataFrame:
    """Whether the model's other large parts raise alpha, in cohorts that have no frailty."""
    rows = []
    for part in PARTS:
        alphas = pd.Series(results_of(alpha_with, [(part, seed) for seed in seeds], part))
        rows.append({"Added": part, "Mean alpha": f"{alphas.mean():.2f}", "Standard error": f"{alphas.sem():.2f}"})
    return pd.DataFrame(rows)


def publish(replicates: int, leukemia: str | None) -> None:
    page = "evidence-covariates.md"
    studies = [*((design, "default") for design in TESTING), *((design, "independent") for design in COMPARED)]
    cells = all_cells(studies, range(FIRST_SEED, FIRST_SEED + replicates))
    cells.round(6).to_csv(DOCS / "evidence-covariates.csv")
    replace_table(page, "designs", design_table())
    replace_table(page, "coverage", overview(cells))
    replace_table(page, "rmse", rmse_ratios(cells, "independent"))
    replace_table(page, "noise", noise_table({"ebmt4": None} | ({"leukemia": leukemia} if leukemia else {})))
    replace_table(page, "parts", parts_table(range(FIRST_SEED, FIRST_SEED + 12)))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=100)
    parser.add_argument("--leukemia", help="the path of leukemia.csv")
    parser.add_argument("--choosing", action="store_true")
    arguments = parser.parse_args()
    if arguments.choosing:
        found = all_cells(list(itertools.product(CHOOSING, MODELS_TRIED)), range(40))
        print(overview(found).to_string())
        for other in list(MODELS_TRIED)[1:]:
            print(f"RMSE over that with {other}:", rmse_ratios(found, other).to_string(), sep="\n")
    else:
        publish(arguments.replicates, arguments.leukemia)
