"""Three arms that take different patients: one fit against the truth, and against fits of each pair."""

import warnings

import numpy as np
import pandas as pd
from documents import replace_table

import bayes_semicomp as bs

ARMS = ["sibling", "unrelated", "haplo"]
CHANCES = np.array([[0.30, 0.65, 0.05], [0.40, 0.30, 0.30], [0.10, 0.05, 0.85]])
"""Of each arm, for the young, the middle-aged and the old."""
TIME = 4
QUANTITIES = ["F(0)", "F(1)", "TE", "IDE", "IIE"]
CHAINS = {"chains": 2, "draws": 500, "seed": 1, "progress": False}


def design() -> "bs.Design":
    def hazards(rates: tuple[float, ...], **states: float) -> list["bs.Hazard"]:
        return [bs.Hazard(rate, {"age": 0.8, **states}) for rate in rates]

    return bs.Design(
        arms=ARMS,
        confounder=hazards((0.15, 0.35, 0.20), intermediate=-0.5),
        intermediate=hazards((0.20, 0.06, 0.12), confounder=-0.6),
        terminal=hazards((0.03, 0.06, 0.02), confounder=0.6, intermediate=2.0),
        covariates=pd.DataFrame({"age": [-1, 0, 1]}),
        treatment=lambda rows: CHANCES[rows["age"].astype(int) + 1],
        censoring=(3, 9),
        end=9,
        frailty=bs.Frailty(scale=0.7),
    )


def cells(effects: "bs.Effects") -> list[str]:
    rows = effects.summary(QUANTITIES).itertuples()
    return [f"{100 * row.estimate:.1f} ({100 * row.sd:.1f})" for row in rows]


if __name__ == "__main__":
    warnings.simplefilter("ignore", bs.SemicompWarning)
    cohort = bs.simulate(design(), 20_000, seed=1)
    frame = cohort.to_frame().assign(arm=lambda rows: np.take(ARMS, rows["arm"]))
    events = {name: (f"{name}_time", f"{name}_status") for name in ("confounder", "intermediate", "terminal")}
    contrasts = bs.fit(cohort, priors=bs.Priors.independent(), **CHAINS).contrasts([TIME], pairs="all")
    table = []
    for treated, control in contrasts.pairs:
        pair = {"treated": treated, "control": control}
        alone = bs.Cohort(frame, treatment="arm", covariates=["age"], resolution=0, **pair, **events)
        truth = bs.true_effects(design(), [TIME], **pair).iloc[0]
        table.append([f"{treated} against {control}", "Truth", *(f"{100 * truth[name]:.1f}" for name in QUANTITIES)])
        table.append(["", "One fit", *cells(contrasts.pair(**pair))])
        table.append(
            ["", "The pair alone", *cells(bs.fit(alone, priors=bs.Priors.independent(), **CHAINS).effects([TIME]))]
        )
    replace_table("arms.md", "arms", pd.DataFrame(table, columns=["Pair", "From", *QUANTITIES]))
