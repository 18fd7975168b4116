"""Which prior on alpha serves the adaptive model best. The run resumes.

Run `python benchmarks/adaptive_alpha.py`. It rewrites that table in docs/evidence-adaptive.md. Each cohort is fitted
with an alpha for each arm and with one for both, and those draws are reweighted to the other priors.
"""

import numpy as np
import pandas as pd
from covariate_designs import CHOOSING
from documents import replace_table
from many_covariates import TIMES, TOLERANCE, results_of, truth
from resuming import resumable
from scipy import stats

import bayes_semicomp as bs
from bayes_semicomp.bayes.fitting import sample_posterior
from bayes_semicomp.bayes.model.joint import HazardModel
from bayes_semicomp.bayes.posterior import inference_of
from bayes_semicomp.bayes.sampler.settings import Sampler
from bayes_semicomp.results.effects import curves_of

SEEDS = range(20)
EFFECTS = ["IDE", "IIE"]
SAMPLER = Sampler("nuts", chains=1, draws=400, tune=80, target_accept=0.8)
PIECES = 10
DENSITIES = {
    "HalfNormal(1)": stats.halfnorm(scale=1).pdf,
    "HalfNormal(0.5)": stats.halfnorm(scale=0.5).pdf,
    "Exponential(mean=0.5)": stats.expon(scale=0.5).pdf,
    "SpikeAndSlab()": lambda alpha: (stats.halfnorm.pdf(alpha) + stats.halfnorm.pdf(alpha, scale=0.1)) / 2,
}
"""The likelihood is all but flat below an alpha of 0.2, so a narrow slab stands for the spike."""


@resumable
def replicate(design: str, shared: bool, seed: int) -> dict[str, list]:
    """For each prior, the mean and the limits of each effect at each time."""
    cohort = CHOOSING[design].cohort(seed)
    frailty = bs.Frailty(scale=bs.HalfNormal(1), shared=shared)
    model = HazardModel.of(cohort, frailty, PIECES, None, None, None, model="adaptive").with_priors(None)
    fit = sample_posterior(cohort, model, SAMPLER, seed, False)
    draws = curves_of(fit.effects(TIMES, tolerance=TOLERANCE)).select(EFFECTS).values.reshape(SAMPLER.draws, -1)
    alphas = inference_of(fit).flat("frailty_scale")
    found = {}
    for name, density in DENSITIES.items():
        weights = (density(alphas) / stats.halfnorm.pdf(alphas)).prod(axis=1)
        limits = np.quantile(draws, [0.025, 0.975], axis=0, weights=weights, method="inverted_cdf")
        found[name] = np.vstack([np.average(draws, axis=0, weights=weights), limits]).tolist()
    return found


def scores(design: str, shared: bool) -> dict[str, dict[str, float]]:
    """For each prior: the IIE's RMSE, and the coverage and the interval score of both effects."""
    results = results_of(replicate, [(design, shared, seed) for seed in SEEDS], design)
    true = np.concatenate([truth(design)[name] for name in EFFECTS])
    found = {}
    for name in DENSITIES:
        mean, lower, upper = np.swapaxes([result[name] for result in results], 0, 1)
        outside = np.maximum(lower - true, 0) + np.maximum(true - upper, 0)
        found[name + ", shared" * shared] = {
            "rmse": np.sqrt(((mean - true)[:, len(TIMES) :] ** 2).mean()),
            "coverage": (outside == 0).mean(),
            "interval": (upper - lower + 40 * outside).mean(),
        }
    return found


def overview() -> pd.DataFrame:
    by_design = {design: pd.DataFrame(scores(design, False) | scores(design, True)).T for design in CHOOSING}
    table = pd.concat(by_design, axis=1).swaplevel(axis=1)
    rmse, interval = (table[name] / table[name].iloc[0] for name in ("rmse", "interval"))
    columns = {
        "RMSE of IIE": rmse.mean(axis=1).map("{:.2f}".format),
        "In its worst design": rmse.max(axis=1).map("{:.2f}".format),
        "Interval score": interval.mean(axis=1).map("{:.2f}".format),
        "Lowest coverage": table["coverage"].min(axis=1).map("{:.0%}".format),
    }
    return pd.DataFrame(columns).rename_axis("Prior").reset_index()


if __name__ == "__main__":
    replace_table("evidence-adaptive.md", "alpha-priors", overview())
