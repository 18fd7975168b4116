"""How often the 95% simultaneous bands hold the whole true curve. Every cohort's result is saved, so the run resumes.

Run `python benchmarks/bands.py`. It rewrites the table of bands in docs/evidence.md.
"""

import argparse
import functools
import json
from pathlib import Path

import numpy as np
import pandas as pd
from documents import replace_section

import bayes_semicomp as bs
from bayes_semicomp.tasks import Failure, run_tasks

TIMES = np.linspace(0, 10, 41)
QUANTITIES = ["F(0)", "F(1)", "F(0,1)", "TE", "IDE", "IIE"]
SIZES = {"paper": 400, "strong": 400, "hump": 636}
FIRST_SEED = 50_000


def held(design: str, method: str, truth: pd.DataFrame, folder: Path, number: int) -> dict[str, float]:
    """Whether each band of one cohort holds its true curve, and the share of times without limits."""
    if (path := folder / f"{design}-{method}-{number}.json").exists():
        return json.loads(path.read_text())
    seed = FIRST_SEED + number
    cohort = bs.simulate(design, SIZES[design], frailty="none", seed=seed)
    if method == "Bootstrap":
        fit = bs.npmle(cohort, seed=seed, workers=1, progress=False)
    else:
        fit = bs.fit(cohort, priors=bs.Priors.independent(), chains=2, draws=500, tune=200, seed=seed, progress=False)
    table = fit.effects(TIMES).summary(QUANTITIES, simultaneous=True)
    true = truth[QUANTITIES].to_numpy().T.ravel()
    missed = (true < table["lower"] - 1e-9) | (true > table["upper"] + 1e-9)
    result = (1.0 - missed.groupby(table["quantity"], sort=False).any()).to_dict()
    result["Effects without limits"] = table.loc[table["quantity"] == "TE", "lower"].isna().mean()
    path.write_text(json.dumps(result))
    return result


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", type=Path, default=Path("out/bands"))
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    rows = []
    for method, count in (("Bootstrap", 200), ("Posterior", 100)):
        for design in SIZES:
            task = functools.partial(
                held, design, method, bs.true_effects(design, TIMES, frailty="none"), arguments.folder
            )
            results = [
                result for _, result in run_tasks(task, range(count), workers=arguments.workers, progress=design)
            ]
            worked = pd.DataFrame([result for result in results if not isinstance(result, Failure)])
            shares = {name: f"{share:.1%}" for name, share in worked.mean().items()}
            rows.append({"Band": method, "Design": design, "n": SIZES[design], "Cohorts": len(worked)} | shares)
    replace_section("evidence.md", "bands", bs.export(pd.DataFrame(rows), format="markdown"))


if __name__ == "__main__":
    main()
