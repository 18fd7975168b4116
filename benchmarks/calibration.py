"""Simulation-based calibration: draw parameters from the prior, simulate a cohort, fit, and rank the truth.

If the likelihood, the priors, the sampler's coordinates and the effects are all right, every rank is uniform.
Run `python benchmarks/calibration.py`. It resumes, and rewrites the table and the figure in docs/evidence.md.
"""

import dataclasses
import functools
from dataclasses import dataclass
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from documents import DOCS, replace_table
from resuming import resumable
from scipy import stats

import bayes_semicomp as bs
from bayes_semicomp.bayes.fitting import sample_posterior
from bayes_semicomp.bayes.model.joint import HazardModel, JointModel
from bayes_semicomp.bayes.model.random_effect import RandomEffect
from bayes_semicomp.bayes.posterior import inference_of
from bayes_semicomp.bayes.sampler.settings import Sampler
from bayes_semicomp.data.cohort import records_of
from bayes_semicomp.identification.averaging.population import Population
from bayes_semicomp.identification.curves import solve
from bayes_semicomp.identification.error_control.accuracy import TOLERANCE
from bayes_semicomp.identification.problem import Problem
from bayes_semicomp.identification.worlds import STANDARD, contrasts
from bayes_semicomp.lives import event_times
from bayes_semicomp.simulation.built_in import as_design
from bayes_semicomp.simulation.cohorts import simulate_table
from bayes_semicomp.simulation.observed import SimulatedTable
from bayes_semicomp.tasks import Failure, run_tasks, task_rng

SEED = 20261218
SUBJECTS = 300
END = 10.0
RANKS = 100
BINS = 10
THINNING = 5
SAMPLER = Sampler("nuts", chains=1, draws=THINNING * (RANKS - 1), tune=200, target_accept=0.8)
PRIORS = bs.Priors(level=bs.Normal(-1, 0.5))
"""The default prior on the level is so wide that most cohorts would die at once or never."""
CANDIDATES = 8
"""With windows. Left to refine them, a cohort whose events nearly all share one step can take over 25 minutes."""
ROUGH = 1e-2
"""The flexible model's tolerance. At the usual one, the prior's most extreme hazards take many minutes to solve."""
RANKED = (
    "shrinkage_scale",
    "covariate_pooling_scale",
    "state_pooling_scale",
    "slope_pooling_scale",
    "frailty_scale",
    "walk_scale",
    "scaled_coefficient",
    "trend",
    "centre_scale",
    "centre_slope",
    "departure_scale",
)
SHOWN = {"frailty_scale[0]": "alpha0", "frailty_scale[1]": "alpha1", "IDE[1]": "IDE(8)", "IIE[1]": "IIE(8)"}


@dataclass(frozen=True)
class Case:
    """What a calibration adds to the default model."""

    replicates: int = 200
    pieces: int = 10
    windows: bool = False
    gaps: bool = False
    centres: bool = False
    flexible: bool = False
    frailty: Any = "normal"


CASES = {
    "Default": Case(replicates=800, pieces=30),
    "Windows": Case(windows=True),
    "Missing values": Case(gaps=True),
    "Centres": Case(centres=True),
    "Flexible": Case(flexible=True),
    "Spike and slab": Case(frailty=bs.Frailty(scale=bs.SpikeAndSlab())),
}


@dataclass(frozen=True, eq=False)
class AsDrawn(JointModel):
    """A model with the very priors that the truth came from. Gaps in a covariate would move its propensity score."""

    drawn_from: JointModel

    @property
    def random_effects(self) -> list[RandomEffect]:
        return self.drawn_from.random_effects


def template_of(case: Case, rng: np.random.Generator) -> tuple[SimulatedTable, JointModel]:
    """The subjects, and a model whose scaling and shapes are learnt from them before the events are drawn."""
    table = simulate_table(dataclasses.replace(as_design("strong"), end=END), SUBJECTS, int(rng.integers(2**31)))
    if case.centres:
        centre = rng.integers(10, size=SUBJECTS) + 5 * table.frame["arm"] * (rng.random(SUBJECTS) < 0.5)
        table = dataclasses.replace(table, frame=table.frame.assign(centre=centre), recording={"centre": "centre"})
    cuts = np.linspace(0, END, case.pieces + 1)[1:-1]
    return table, HazardModel.of(table.cohort(), case.frailty, None, cuts, None, None, case.flexible).with_priors(
        PRIORS
    )


def recorded(case: Case, table: SimulatedTable, rng: np.random.Generator) -> "bs.Cohort":
    """Windows are steps of 1 and some undated confounders. Gaps are twice as common in those who die."""
    frame = table.frame
    chance = 0.15 * (1 + frame["terminal_status"])
    if case.windows:
        frame = frame.assign(**np.ceil(frame.filter(like="_time")))
        frame.loc[(rng.random(SUBJECTS) < chance) & (frame["confounder_status"] == 1), "confounder_time"] = np.nan
        return dataclasses.replace(table, frame=frame).cohort(missing="model", resolution=1, rounding="up")
    if case.gaps:
        frame = frame.assign(x1=frame["x1"].mask(rng.random(SUBJECTS) < chance))
        frame.loc[rng.random(SUBJECTS) < chance / 2, ["confounder_time", "confounder_status"]] = np.nan
        return dataclasses.replace(table, frame=frame).cohort(missing="model")
    return table.cohort()


@resumable
def replicate(name: str, index: int) -> dict[str, int]:
    """The rank of each true value among 99 thinned draws, and the number of divergences."""
    case = CASES[name]
    rng = task_rng(SEED, 5, list(CASES).index(name), index)
    template, model = template_of(case, rng)
    structure = model.structure
    truth = model.draw_prior(1, rng)
    hazards = model.hazards(truth)
    arm = structure.records.arm
    times = event_times(hazards, structure.covariates, arm, rng, hazards.centre_of(np.arange(SUBJECTS)))
    censoring = np.minimum(rng.uniform(4, 14, SUBJECTS), END)
    table = SimulatedTable.of(times, censoring, arm, template.frame.loc[:, "x1":], structure.graph)
    cohort = recorded(case, dataclasses.replace(template, frame=table.frame), rng)
    observed = dataclasses.replace(structure, records=records_of(cohort), saved_scaling=structure.scaling)
    fitted = AsDrawn(observed, model.edges, model.frailty, model.priors, model)
    if case.windows:
        fitted = dataclasses.replace(fitted, candidates=CANDIDATES, refinable=False)
    inference = inference_of(sample_posterior(cohort, fitted, SAMPLER, int(rng.integers(2**31)), False))
    kept = {key: draws[:, ::THINNING] for key, draws in inference.values.items() if key != "covariate_model"}
    values = {key: np.concatenate([truth[key], draws], axis=1) for key, draws in kept.items()}
    ranks = {key: rank_of_first(quantity, rng) for key, quantity in quantities(model, values).items()}
    return ranks | {"divergences": int(inference.statistics["diverging"].sum())}


def rank_of_first(values: np.ndarray, rng: np.random.Generator) -> int:
    """Ties are broken at random."""
    return int((values < values[0]).sum() + rng.integers((values == values[0]).sum()))


def quantities(model: JointModel, values: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Every scale, coefficient and trend; some baseline rates, centres and departures; and the effects."""
    hazards = dataclasses.replace(model.hazards(values), centre_effect=None)
    chosen = {name: values[name].reshape(RANKS, -1) for name in RANKED if name in values}
    chosen |= {name: values[name].reshape(RANKS, -1)[:, 4::10] for name in ("log_hazard", "centre_effect", "departure")}
    problem = Problem(hazards, Population.of(model.structure.covariates), STANDARD, np.array([3.0, 8.0]))
    curves = solve(problem, ROUGH if model.flexibility.kinds else TOLERANCE)
    by_world = {world.name: curves[:, :, i, 0] for i, world in enumerate(STANDARD)}
    chosen |= {name: by_world[a] - by_world[b] for name, (a, b) in contrasts(list(by_world), "0,1").items()}
    return {f"{name}[{i}]": draws for name, values in chosen.items() for i, draws in enumerate(values.T)}


def ranks_of(name: str) -> pd.DataFrame:
    """One row for each replicate."""
    task = functools.partial(replicate, name)
    results = [outcome for _, outcome in run_tasks(task, range(CASES[name].replicates), workers=None, progress=name)]
    for failure in (result for result in results if isinstance(result, Failure)):
        raise RuntimeError(failure.message)
    return pd.DataFrame(results)


def binned(ranks: pd.Series) -> np.ndarray:
    return np.bincount(ranks.astype(int) * BINS // RANKS, minlength=BINS)


def verdict(name: str, table: pd.DataFrame) -> dict[str, Any]:
    """Chi-squared tests of uniformity, for the quantities that every replicate has."""
    p_values = (
        table.drop(columns="divergences").dropna(axis=1).apply(lambda ranks: stats.chisquare(binned(ranks)).pvalue)
    )
    return {
        "Model": name,
        "Replicates": len(table),
        "With a divergence": (table["divergences"] > 0).sum(),
        "Tests with p < 0.05": f"{(p_values < 0.05).sum()} of {len(p_values)}",
        "Smallest p": f"{p_values.min():.2g}, for {p_values.idxmin().partition('[')[0]}",
        "Times the number of tests": f"{min(p_values.min() * len(p_values), 1):.2f}",
    }


def draw_histograms(tables: dict[str, pd.DataFrame]) -> None:
    size = (9, 1.4 * len(tables))
    figure, axes = plt.subplots(len(tables), len(SHOWN), figsize=size, sharex=True, sharey="row", layout="constrained")
    for row, (name, table) in zip(axes, tables.items(), strict=True):
        row[0].set_ylabel(name)
        for ax, quantity in zip(row, SHOWN, strict=True):
            ax.axhspan(*stats.binom.interval(0.99, len(table), 1 / BINS), color="#E6E6E6")
            ax.stairs(binned(table[quantity]), np.linspace(0, RANKS, BINS + 1), color="#0072B2", linewidth=2)
    for top, bottom, title in zip(axes[0], axes[-1], SHOWN.values(), strict=True):
        top.set_title(title)
        bottom.set_xlabel("Rank")
    figure.savefig(DOCS / "calibration.png", dpi=90)


if __name__ == "__main__":
    found = {name: ranks_of(name) for name in CASES}
    replace_table("evidence.md", "calibration", pd.DataFrame([verdict(*pair) for pair in found.items()]))
    draw_histograms(found)
