"""The simulation studies of docs/evidence.md. Every replicate is saved, so the run resumes if interrupted.

Run `python benchmarks/evidence.py`. It rewrites the tables in docs/evidence.md and docs/evidence.csv.
"""

import argparse
import warnings
from pathlib import Path

import calibration
import numpy as np
import pandas as pd
from documents import DOCS, replace_section

import bayes_semicomp as bs

TIMES = [2, 4, 6, 8, 10]
EFFECTS = ["IDE", "IIE", "CDE", "CIE"]
SEED = 20261218
SETTINGS = {"1": ("paper", "none", 600), "2": ("paper", "normal", 600), "3": ("paper", "gamma", 600)}
FURTHER = {"strong": ("strong", "normal", 600), "hump": ("hump", None, 636)}
SHORT_CHAINS = {"chains": 2, "draws": 500, "tune": 200, "target_accept": 0.8}


def run_all(folder: Path, bayes: int, npmle: int, bootstrap: int) -> pd.DataFrame:
    """Every study's summary, in one table."""
    arms = [
        ("npmle", SETTINGS, npmle, "npmle", {"bootstrap": 0}),
        ("npmle_frailty", SETTINGS, npmle, "npmle", {"bootstrap": 0, "frailty": "normal"}),
        ("bayes", SETTINGS | FURTHER, bayes, "bayes", SHORT_CHAINS),
        ("npmle_bootstrap", SETTINGS, bootstrap, "npmle", {"bootstrap": 200}),
    ]
    tables = []
    for estimator, settings, replicates, method, options in arms:
        for number, (setting, (design, frailty, n)) in enumerate(settings.items()):
            result = bs.study(
                design,
                frailty=frailty,
                n=n,
                times=TIMES,
                replicates=replicates,
                method=method,
                options=options,
                directory=folder / f"{estimator}-{setting}",
                seed=SEED + number,
            )
            print(f"{estimator}, setting {setting}: {len(result.failures)} of {replicates} failed", flush=True)
            tables.append(result.summary().assign(estimator=estimator, setting=setting))
    table = pd.concat(tables, ignore_index=True)
    return table[["estimator", "setting", *table.columns[:-2]]]


def with_paper(table: pd.DataFrame) -> pd.DataFrame:
    """Our results and the paper's, indexed by estimator, setting, quantity and time."""
    paper = pd.read_csv(Path(__file__).with_name("paper_table.csv"), comment="#", dtype={"setting": str})
    paper[["bias", "sd", "mean_se"]] /= 100
    paper["rmse"] = np.hypot(paper["bias"], paper["sd"])
    return pd.concat([table, paper]).set_index(["estimator", "setting", "quantity", "time"]).sort_index()


def side_by_side(cells: pd.DataFrame, settings: list[str], columns: dict[str, tuple[str, str]]) -> str:
    """A Markdown table with a row for each setting, effect and time, with every figure times 100."""
    index = pd.MultiIndex.from_product([settings, EFFECTS, map(float, TIMES)], names=["setting", "effect", "time"])
    table = pd.DataFrame(
        {title: 100 * cells.loc[estimator, measure].reindex(index) for title, (estimator, measure) in columns.items()}
    )
    for title, (_, measure) in columns.items():
        if measure == "coverage":
            table[title] = table[title].map("{:.1f}".format).replace("nan", "")
    return bs.export(table, format="markdown")


def verdicts(cells: pd.DataFrame) -> str:
    """The headline figures."""
    effects = cells[cells.index.get_level_values("quantity").isin(EFFECTS)]
    bayes, paper = effects.loc["bayes"], effects.loc["paper_frailty"]
    ratio = effects.loc["npmle", "sd"] / effects.loc["paper", "sd"]
    coverage, error = bayes["coverage"], np.sqrt(0.92 * 0.08 / bayes["replicates"])
    allowed = (coverage >= 0.92 - 1.96 * error) & (coverage <= 0.98 + 1.96 * np.sqrt(0.98 * 0.02 / bayes["replicates"]))
    bootstrap = effects.loc["npmle_bootstrap", "coverage"]
    better = bayes["rmse"].reindex(paper.index) < paper["rmse"]
    rows = {
        "NPMLE without frailty: SD within 10% of the paper's": f"{ratio.between(0.9, 1.1).sum()} of 60 cells; "
        f"ratios {ratio.min():.2f} to {ratio.max():.2f}",
        "NPMLE without frailty: bootstrap coverage": f"{bootstrap.min():.1%} to {bootstrap.max():.1%}",
        "Bayesian coverage of 92 to 98%, within 1.96 Monte Carlo errors": f"{allowed.sum()} of {len(allowed)} cells; "
        f"{coverage.between(0.92, 0.98).sum()} with no allowance; range {coverage.min():.1%} to {coverage.max():.1%}",
        "Bayesian RMSE below the paper's frailty model": f"{better.sum()} of 60 cells",
        "Setting 2, t = 10: posterior SD of IDE": f"{bayes.loc[('2', 'IDE', 10), 'mean_se']:.4f}",
        "Setting 2, t = 10: posterior SD of IIE": f"{bayes.loc[('2', 'IIE', 10), 'mean_se']:.4f}",
    }
    return bs.export(pd.DataFrame({"Check": rows.keys(), "Measured": rows.values()}), format="markdown")


def alpha_table(table: pd.DataFrame) -> str:
    """How well the frailty scale is recovered."""
    rows = table[table["quantity"].str.startswith("alpha")].assign(mean=lambda rows: rows["truth"] + rows["bias"])
    rows = rows.assign(coverage=rows["coverage"].where(rows["truth"] > 0))
    columns = ["estimator", "setting", "quantity", "truth", "mean", "sd", "rmse", "coverage"]
    return bs.export(rows[columns].reset_index(drop=True), format="markdown", digits=2)


def publish(table: pd.DataFrame) -> None:
    """Rewrite the documents' tables."""
    table.round(6).to_csv(DOCS / "evidence.csv", index=False)
    cells = with_paper(table)
    counts = table.groupby("estimator", sort=False)["replicates"].min()
    npmle = {
        "bias": ("npmle", "bias"),
        "paper's bias": ("paper", "bias"),
        "SD": ("npmle", "sd"),
        "paper's SD": ("paper", "sd"),
        "SE": ("npmle_bootstrap", "mean_se"),
        "paper's SE": ("paper", "mean_se"),
        "coverage": ("npmle_bootstrap", "coverage"),
        "paper's coverage": ("paper", "coverage"),
    }
    frailty = {
        "bias": ("npmle_frailty", "bias"),
        "paper's bias": ("paper_frailty", "bias"),
        "SD": ("npmle_frailty", "sd"),
        "paper's SD": ("paper_frailty", "sd"),
    }
    bayes = {
        "bias": ("bayes", "bias"),
        "SD": ("bayes", "sd"),
        "posterior SD": ("bayes", "mean_se"),
        "paper's SE": ("paper_frailty", "mean_se"),
        "RMSE": ("bayes", "rmse"),
        "paper's RMSE": ("paper_frailty", "rmse"),
        "coverage": ("bayes", "coverage"),
    }
    replace_section("evidence.md", "replicates", bs.export(counts.reset_index(), format="markdown"))
    replace_section("evidence.md", "summary", verdicts(cells))
    replace_section("evidence.md", "alpha", alpha_table(table))
    replace_section("evidence-tables.md", "bayes", side_by_side(cells, [*SETTINGS, *FURTHER], bayes))
    replace_section("evidence-tables.md", "npmle", side_by_side(cells, list(SETTINGS), npmle))
    replace_section("evidence-tables.md", "npmle-frailty", side_by_side(cells, list(SETTINGS), frailty))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", type=Path, default=Path("out/evidence"), help="where replicates are saved")
    parser.add_argument("--bayes", type=int, default=200, help="replicates of each Bayesian study")
    parser.add_argument("--npmle", type=int, default=1000, help="replicates of each NPMLE point estimate")
    parser.add_argument("--bootstrap", type=int, default=200, help="replicates of each bootstrap study")
    parser.add_argument("--calibration", type=int, default=400, help="replicates of the calibration")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", bs.SemicompWarning)
    summaries = run_all(arguments.folder, arguments.bayes, arguments.npmle, arguments.bootstrap)
    ranks = calibration.run(arguments.folder / "calibration", arguments.calibration, SEED)
    publish(summaries)
    calibration.publish(ranks)
