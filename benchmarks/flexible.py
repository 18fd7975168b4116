"""What the flexible model gains and costs. The run resumes.

Run `python benchmarks/flexible.py --leukemia FILE`. It rewrites those tables in docs/evidence-models.md.
"""

import argparse
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from documents import replace_table
from resuming import resumable

import bayes_semicomp as bs
from bayes_semicomp.specifications.analysis import Specification

ROOT = Path(__file__).resolve().parent.parent
EFFECTS = ["TE", "IDE", "IIE"]
SHORT = {"chains": 2, "draws": 500, "tune": 200, "progress": False}
MODELS = {
    "Default": {},
    "Own baseline": {"semi_markov": bs.SemiMarkov(separate_baseline=True)},
    "Own baseline, cuts at 90, 365": {"semi_markov": bs.SemiMarkov(cuts=[90, 365], separate_baseline=True)},
    "Own baseline, cuts at 30, 180, 540": {"semi_markov": bs.SemiMarkov(cuts=[30, 180, 540], separate_baseline=True)},
    "Flexible": {"flexible": True},
}


@resumable
def recovery() -> list[dict[str, str]]:
    sys.path.insert(0, str(ROOT / "tests"))
    import fading
    import oracle

    truth = fading.Fading()
    times = [1, 6]
    true = {
        f"{name} at {time}": value
        for name, values in fading.true_effects(truth, times).items()
        for time, value in zip(times, values, strict=True)
    }
    rows = [
        {"Model": "Truth", "alpha": f"{truth.alpha[0]:.2f}"} | {name: f"{curve:.3f}" for name, curve in true.items()}
    ]
    cohort = oracle.observe(truth, 16_000, seed=2)
    for name in ("Default", "Flexible"):
        posterior = bs.fit(
            cohort,
            priors=bs.Priors.independent(),
            frailty=bs.Frailty("two_point", shared=True),
            seed=1,
            **MODELS[name] | SHORT,
        )
        alpha = posterior.frailty_scale().iloc[0]
        effects = posterior.effects(times).summary(EFFECTS).itertuples()
        cells = {f"{row.quantity} at {row.time:g}": f"{row.estimate:.3f} ({row.sd:.3f})" for row in effects}
        rows.append({"Model": name, "alpha": f"{alpha['estimate']:.2f} ({alpha['sd']:.2f})"} | cells)
    return rows


@resumable
def width_ratios(seed: int) -> list[float]:
    """For each effect and time, the flexible interval's width over the default's."""
    cohort = bs.simulate("paper", 600, frailty="normal", seed=seed)
    fits = [
        bs.fit(cohort, priors=bs.Priors.independent(), flexible=flexible, seed=seed, **SHORT)
        for flexible in (True, False)
    ]
    tables = [fit.effects([2, 4, 6, 8, 10], tolerance=1e-3).summary(EFFECTS) for fit in fits]
    return np.divide(*(table["upper"] - table["lower"] for table in tables)).tolist()


@resumable
def real_fit(name: str, model: str, data: str | None) -> dict:
    cohort = Specification.read(ROOT / f"models/{name}.toml", data).cohort()
    posterior = bs.fit(cohort, priors=bs.Priors.independent(), seed=1, progress=False, **MODELS[model])
    indirect = posterior.effects([1825], draws=1000, tolerance=1e-3).summary("IIE").iloc[0]

    return {
        "elpd": float(posterior.loo().elpd),
        "Five-year IIE (SD)": f"{indirect['estimate']:.3f} ({indirect['sd']:.3f})",
        "alpha": ", ".join(f"{alpha:.2f}" for alpha in posterior.frailty_scale()["estimate"]),
        "Sampler": "failed" if posterior.diagnostics.problems else "passed",
    }


def real_rows(name: str, data: str | None) -> list[dict]:
    results = {model: real_fit(name, model, data) for model in MODELS}
    default = results["Default"]["elpd"]
    return [
        {"Cohort": name, "Model": model, "Gain in elpd": f"{result.pop('elpd') - default:.1f}"} | result
        for model, result in results.items()
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--leukemia", help="the path of leukemia.csv")
    leukemia = parser.parse_args().leukemia
    warnings.simplefilter("ignore")
    replace_table("evidence-models.md", "flexible-recovery", pd.DataFrame(recovery()))
    ratios = np.reshape([width_ratios(4000 + seed) for seed in range(10)], (-1, len(EFFECTS), 5)).mean(axis=0)
    widths = pd.DataFrame(ratios.round(2), pd.Index(EFFECTS, name="Effect"), [f"Time {t}" for t in (2, 4, 6, 8, 10)])
    replace_table("evidence-models.md", "flexible-widths", widths.map("{:.2f}".format))
    rows = (real_rows("leukemia", leukemia) if leukemia else []) + real_rows("ebmt4", None)
    replace_table("evidence-models.md", "flexible-cohorts", pd.DataFrame(rows))
