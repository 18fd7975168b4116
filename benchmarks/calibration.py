"""Simulation-based calibration: draw parameters from the prior, simulate a cohort, fit, and rank the truth.

If the likelihood, the priors, the sampler's coordinates and the effects are all right, every rank is uniform.
"""

import functools
import json
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from documents import DOCS, replace_section
from scipy import stats

import bayes_semicomp as bs
from bayes_semicomp.bayes.fitting import sample_posterior
from bayes_semicomp.bayes.joint import JointModel
from bayes_semicomp.bayes.posterior import inference_of
from bayes_semicomp.bayes.settings import Sampler
from bayes_semicomp.data.cohort import records_of
from bayes_semicomp.episodes.structure import Structure
from bayes_semicomp.files import write_text
from bayes_semicomp.hazards import Hazards
from bayes_semicomp.identification.curves import solve
from bayes_semicomp.identification.population import Population
from bayes_semicomp.identification.problem import Problem
from bayes_semicomp.identification.worlds import STANDARD, contrasts
from bayes_semicomp.lives import event_times
from bayes_semicomp.simulation.tables import SimulatedTable
from bayes_semicomp.tasks import Failure, run_tasks, task_rng

SUBJECTS, RANKS, BINS = 200, 100, 10
EDGES = np.linspace(0, 10, 31)
# The default priors on the level and the coefficients are so wide that most cohorts would die at once or never.
PRIORS = bs.Priors(
    level=bs.Normal(-1, 0.5), slope=bs.Normal(0, 0.4), covariate=bs.Normal(0, 0.5), state=bs.Normal(0, 1)
)


def one(seed: int, index: int) -> dict[str, int]:
    """The rank of each true value among 99 thinned draws, and the number of divergences."""
    rng = task_rng(seed, 5, index)
    template = records_of(bs.simulate("paper", SUBJECTS, seed=int(rng.integers(2**31))))
    design = JointModel(Structure(template), EDGES, bs.Frailty(), PRIORS)
    values = design.draw_prior(1, rng)
    truth = design.hazards(values)
    times = event_times(truth, design.structure.covariates, template.arm, rng)
    censoring = np.minimum(rng.uniform(4, 14, SUBJECTS), 10)
    cohort = SimulatedTable.of(times, censoring, template.arm, template.encoding.frame, template.graph).cohort()
    design = JointModel(Structure(records_of(cohort)), EDGES, bs.Frailty(), PRIORS)
    posterior = sample_posterior(cohort, design, Sampler("nuts", 1, 990, 400, 0.8, 10), int(rng.integers(2**31)), False)

    drawn = quantities(design, {name: v[:, 5::10] for name, v in inference_of(posterior).values.items()})
    ranks = {name: int((drawn[name] < value[0]).sum()) for name, value in quantities(design, values).items()}
    return ranks | {"divergences": int(inference_of(posterior).statistics["diverging"].sum())}


def quantities(design: JointModel, values: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The draws of every scale, coefficient and trend, of some baseline rates, and of the effects."""
    hazards: Hazards = design.hazards(values)
    found = {}
    for name in ("frailty_scale", "walk_scale", "scaled_coefficient", "trend"):
        found |= {f"{name}[{i}]": draws for i, draws in enumerate(values[name].reshape(len(hazards), -1).T)}
    found |= {f"log_hazard[{i}]": draws for i, draws in enumerate(hazards.rate[:, 4::10].T)}
    curves = solve(Problem(hazards, Population.of(design.structure.covariates), STANDARD, np.array([3.0, 8.0])), 2e-5)
    by_name = {world.name: curves[:, :, i, 0] for i, world in enumerate(STANDARD)}
    for name, (first, second) in contrasts(list(by_name), "0,1").items():
        found |= {f"{name}[{i}]": draws for i, draws in enumerate((by_name[first] - by_name[second]).T)}
    return found


def run(folder: Path, replicates: int, seed: int) -> pd.DataFrame:
    """One row of ranks for each replicate."""
    paths = [folder / f"{index:05}.json" for index in range(replicates)]
    waiting = [index for index, path in enumerate(paths) if not path.exists()]
    for position, ranks in run_tasks(functools.partial(one, seed), waiting, workers=None, progress="Calibration"):
        if isinstance(ranks, Failure):
            raise RuntimeError(ranks.message)
        write_text(paths[waiting[position]], json.dumps(ranks))
    return pd.DataFrame([json.loads(path.read_text()) for path in paths])


def publish(table: pd.DataFrame) -> None:
    """Chi-squared tests of uniformity by kind of quantity, and the ranks' histograms."""
    divergent, ranks = table["divergences"] > 0, table.drop(columns="divergences")
    counts = ranks.apply(lambda column: pd.Series(np.bincount(column * BINS // RANKS, minlength=BINS)))
    p_values = counts.apply(lambda column: stats.chisquare(column).pvalue)
    kinds = ranks.columns.str.partition("[").get_level_values(0)
    groups = p_values.groupby(kinds, sort=False)
    summary = pd.DataFrame({"quantities": groups.size(), "smallest p": groups.min()}).rename_axis("kind")
    text = (
        f"{len(table)} replicates, of which {divergent.sum()} had a divergence. {(p_values < 0.05).sum()} of "
        f"{len(p_values)} tests have p below 0.05; the smallest p times the number of tests is "
        f"{min(p_values.min() * len(p_values), 1):.2f}.\n\n"
    )
    replace_section("evidence.md", "calibration", text + bs.export(summary, format="markdown"))

    shown = ["frailty_scale[0]", "frailty_scale[1]", "walk_scale[1]", "IDE[1]", "IIE[0]", "IIE[1]"]
    titles = ["alpha0", "alpha1", "A walk scale", "IDE(8)", "IIE(3)", "IIE(8)"]
    figure, axes = plt.subplots(1, len(shown), figsize=(12, 2.2), sharey=True, layout="constrained")
    for ax, name, title in zip(axes, shown, titles, strict=True):
        ax.axhspan(*stats.binom.interval(0.99, len(table), 1 / BINS), color="#E6E6E6")
        ax.stairs(counts[name], np.linspace(0, RANKS, BINS + 1), color="#0072B2", linewidth=2)
        ax.set(title=title, xlabel="Rank")
    axes[0].set_ylabel("Replicates")
    figure.savefig(DOCS / "calibration.png", dpi=90)
