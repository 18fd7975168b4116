"""Which prior on alpha serves the adaptive model best, and how the default then does. The run resumes.

Run `python benchmarks/adaptive_alpha.py`. It rewrites those tables in docs/evidence-adaptive.md. To choose, each
cohort is fitted with an alpha for each arm and with one for both, and those draws are reweighted to every prior.
"""

import functools
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import public_cohorts
from covariate_designs import CHOOSING
from documents import Tables, replace_tables
from many_covariates import TIMES, results_of, truth
from resuming import resumable

import bayes_semicomp as bs
from bayes_semicomp.bayes.fitting import sample_posterior
from bayes_semicomp.bayes.model.joint import HazardModel
from bayes_semicomp.bayes.posterior import inference_of
from bayes_semicomp.bayes.sampler.settings import Sampler
from bayes_semicomp.results.effects import curves_of
from bayes_semicomp.simulation.placebo import check_placebo

SEEDS = range(20)
EFFECTS = ["IDE", "IIE"]
DAYS = [730, 1826]
SAMPLER = Sampler("nuts", chains=1, draws=600, tune=80, target_accept=0.8)
PIECES = 10
FITTED = bs.SpikeAndSlab(zero=0.3)
STRONGEST = {"colon": ["node4", "extent"], "rotterdam": ["nodes", "size"], "nafld": ["age"]}
TO_CHOOSE = {"colon": ("Lev",), "rotterdam": ("hormon",), "nafld": (1500, 2700)}
TO_REPORT = {"colon": (), "rotterdam": (), "nafld": (0, 1500)}
"""The arguments of each public cohort. The prior is chosen on other comparisons than those that are reported."""
PLACEBOS = {f"{name}{', hidden' * hidden}": (name, hidden) for name in STRONGEST for hidden in (False, True)}
REPLICATES = {"colon": 200}
"""Its first 40 left in doubt whether the coverage is 90%."""
CANDIDATES = (bs.HalfNormal(1), bs.HalfNormal(0.5), bs.Exponential(mean=0.5), bs.SpikeAndSlab())


def _density(prior: bs.HalfNormal | bs.Exponential | bs.SpikeAndSlab, alphas: np.ndarray) -> np.ndarray:
    """Of (draw, arm) values. Only a spike allows 0 itself."""
    allowed = (alphas > 0) | isinstance(prior, bs.SpikeAndSlab)
    return (np.exp(prior.log_density(alphas)) * allowed).prod(axis=1)


def _one_spike(alphas: np.ndarray) -> np.ndarray:
    """Even odds of no frailty in any arm, and otherwise a half-normal alpha in each."""
    return (alphas == 0).all(axis=1) + _density(bs.HalfNormal(1), alphas)


def priors(shared: bool) -> dict[str, Callable[[np.ndarray], np.ndarray]]:
    found = {f"{prior}{', shared' * shared}": functools.partial(_density, prior) for prior in CANDIDATES}
    return found if shared else found | {"One spike for all arms, and a slab for each": _one_spike}


@functools.cache
def _placebo(test: str) -> Callable[[np.random.Generator], bs.Cohort]:
    name, hidden = PLACEBOS[test]
    cohort = getattr(public_cohorts, name)(*TO_CHOOSE[name])
    plan = check_placebo(
        cohort, DAYS, method="bayes", effects=None, made_up="intermediate", hide=STRONGEST[name] * hidden
    )
    return functools.partial(plan.drawn, plan.maker(cohort))


@resumable
def replicate(test: str, shared: bool, seed: int) -> dict[str, list]:
    """Each draw's alphas, and its effects at each time."""
    is_placebo = test in PLACEBOS
    cohort = _placebo(test)(np.random.default_rng(seed)) if is_placebo else CHOOSING[test].cohort(seed)
    frailty = bs.Frailty(scale=FITTED, shared=shared)
    model = HazardModel.of(cohort, frailty, PIECES, None, None, None, model="adaptive").with_priors(None)
    fit = sample_posterior(cohort, model, SAMPLER, seed, False)
    effects = curves_of(fit.effects(DAYS if is_placebo else TIMES)).select(["IIE"] if is_placebo else EFFECTS)
    draws = effects.values.reshape(SAMPLER.draws, -1)
    return {"alphas": inference_of(fit).flat("frailty_scale").round(4).tolist(), "effects": draws.round(6).tolist()}


def _summary(result: dict[str, list], density: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """The mean and the limits of each effect under a prior."""
    alphas, draws = np.array(result["alphas"]), np.array(result["effects"])
    weights = density(alphas) / _density(FITTED, alphas)
    limits = np.quantile(draws, [0.025, 0.975], axis=0, weights=weights, method="inverted_cdf")
    return np.vstack([np.average(draws, axis=0, weights=weights), limits])


def scores(test: str, shared: bool) -> dict[str, dict[str, float]]:
    """For each prior: the IIE's RMSE, and the coverage and the interval score of the effects that are known."""
    results = results_of(replicate, [(test, shared, seed) for seed in SEEDS], test)
    true = np.zeros(len(DAYS)) if test in PLACEBOS else np.concatenate([truth(test)[name] for name in EFFECTS])
    found = {}
    for name, density in priors(shared).items():
        mean, lower, upper = np.swapaxes([_summary(result, density) for result in results], 0, 1)
        outside = np.maximum(lower - true, 0) + np.maximum(true - upper, 0)
        found[name] = {
            "rmse": np.sqrt(((mean - true)[:, -len(TIMES) :] ** 2).mean()),
            "coverage": (outside == 0).mean(),
            "interval": (upper - lower + 40 * outside).mean(),
        }
    return found


def by_test() -> pd.DataFrame:
    found = {test: pd.DataFrame(scores(test, False) | scores(test, True)).T for test in [*PLACEBOS, *CHOOSING]}
    return pd.concat(found, axis=1).swaplevel(axis=1)


def overview() -> pd.DataFrame:
    table = by_test()
    rmse, interval = (table[name] / table[name].iloc[0] for name in ("rmse", "interval"))
    columns = {
        "Lowest coverage: placebos": table["coverage"][list(PLACEBOS)].min(axis=1).map("{:.0%}".format),
        "Designs": table["coverage"][list(CHOOSING)].min(axis=1).map("{:.0%}".format),
        "Interval score": interval.mean(axis=1).map("{:.2f}".format),
        "RMSE of IIE": rmse.apply(lambda row: f"{row.min():.2f} to {row.max():.2f}", axis=1),
    }
    return pd.DataFrame(columns).rename_axis("Prior").reset_index()


def placebos() -> pd.DataFrame:
    """The adaptive model with its default prior, and with no frailty, under a made-up intermediate event."""
    rows = []
    for test, (name, hidden) in PLACEBOS.items():
        cohort = getattr(public_cohorts, name)(*TO_REPORT[name])
        row = {"Cohort": f"{name} ({len(cohort):,})", "Hidden": ", ".join(STRONGEST[name] * hidden)}
        for title, frailty, replicates in (("Default", "normal", REPLICATES.get(test, 40)), ("No frailty", "none", 20)):
            summary = bs.placebo(
                cohort,
                DAYS,
                made_up="intermediate",
                hide=STRONGEST[name] * hidden,
                replicates=replicates,
                directory=Path("out/adaptive_alpha") / f"{test}, {frailty}",
                seed=2026,
                **{"model": "adaptive", "frailty": frailty, "pieces": PIECES, "chains": 1, "draws": 400, "tune": 100},
            ).summary()
            row[f"{title}: bias"] = f"{100 * summary['bias'].iloc[-1]:+.2f}"
            row[f"{title}: coverage"] = ", ".join(summary["coverage"].map("{:.0%}".format))
        rows.append(row)
    return pd.DataFrame(rows)


def tables(_: str | None) -> Tables:
    return {"alpha-priors": overview, "made-up-intermediate": placebos}


if __name__ == "__main__":
    replace_tables("evidence-adaptive.md", __doc__, tables)
