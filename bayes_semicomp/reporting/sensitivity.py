"""The report's section on sensitivity: the frailty's scale first, and then each kind of assumption apart."""

import numpy as np
import pandas as pd

from ..errors import listing
from ..graph import TREATMENT
from ..results.effects import MAIN
from ..robustness.result import Sensitivity, grids_of, has_benchmarks, has_loo, has_pool, has_priors, rows_at
from .headings import in_units
from .page import Folded, Item, at_few_times

PRIOR = "The frailty's prior"
FORM = "The model's form"
CONFOUNDING = "Hidden confounding of the treatment"
MISSING = "Values missing not at random"


def sensitivity_items(result: Sensitivity) -> list[Item]:
    items = _along_alpha(result) if has_pool(result) else []
    items += [
        "What each kind of assumption can do alone. A row spans the estimates and the intervals of the fit and of the "
        "scenarios of that kind. It is a range, and has no probability of its own.",
        in_units(ranges_by_kind(result), result.measure),
        *_marks(result),
        ("sensitivity_forest", result.plot_forest(MAIN)),
    ]
    for group, names in grids_of(result).items():
        if group != "tipping" or not has_pool(result):
            plot = result.plot_tipping if len(names) == 1 else result.plot_contour
            items.append((f"sensitivity_{group}", plot(MAIN, group=group)))
    if grids_of(result):
        points = result.tipping_points(MAIN)
        items.append(points.loc[points["time"] == result.times[-1], ["quantity", "time", "held", "statement"]])
    if has_benchmarks(result):
        table = result.covariate_benchmarks(MAIN).drop(
            columns=["sign_changes_at", "verdict_changes_at", "grid_reaches"]
        )
        items.append(Folded("Hidden confounding against the measured covariates", [table]))
    return [*items, Folded("The scenarios in detail", _scenario_details(result))]


def _along_alpha(result: Sensitivity) -> list[Item]:
    labels = result.reference.cohort.labels
    return [
        f"The frailty stands for unmeasured causes of both {labels['intermediate']} and {labels['terminal']}, and "
        "alpha is its scale: 0 is none. The figure fixes alpha at each value in turn, in every arm. A value is "
        "hatched if the data are over 20 times as likely under the best one, given this model.",
        ("sensitivity_alpha", result.plot_alpha(MAIN)),
    ]


def _kinds(result: Sensitivity, rows: pd.DataFrame) -> np.ndarray:
    """Of each scenario. The first is the reference."""
    paths = [group for group, names in grids_of(result).items() if f"loading on {TREATMENT}" in names]
    conditions = {
        CONFOUNDING: rows["group"].isin(paths) | (rows["loads_treatment"] != rows["loads_treatment"].iloc[0]),
        MISSING: rows["group"].str.startswith("missing"),
        PRIOR: rows["group"].isin(["scale_priors", "tipping", "tipping_grid"]) | (rows["scenario"] == "no frailty"),
    }
    return np.select(list(conditions.values()), list(conditions), FORM)


def ranges_by_kind(result: Sensitivity) -> pd.DataFrame:
    """For each main effect at the last time, the envelope of each kind of scenario that was tried."""
    found = []
    for quantity in MAIN:
        rows = rows_at(result, quantity, result.times[-1])
        is_reference = (rows["group"] == "reference").to_numpy()
        kinds = _kinds(result, rows)
        for kind in (kind for kind in (PRIOR, FORM, CONFOUNDING, MISSING) if kind in kinds[~is_reference]):
            some = rows[is_reference | (kinds == kind)]
            estimates = {"lowest_estimate": some["estimate"].min(), "highest_estimate": some["estimate"].max()}
            limits = {"lower": some["lower"].min(), "upper": some["upper"].max()}
            found.append({"quantity": quantity, "time": result.times[-1], "varying": kind} | estimates | limits)
    return pd.DataFrame(found, columns=list(found[0]) if found else ["quantity", "time"])


def _marks(result: Sensitivity) -> list[Item]:
    """The scenarios that deserve less weight, with the first sentence of any failed check."""
    table = result.scenarios
    worse = table.loc[table["fits_far_worse"], "scenario"]
    marks = [f"These predict the data far worse than the fit does: {listing(worse, 12)}."] if len(worse) else []
    for problem, rows in table[table["problem"] != ""].groupby(table["problem"].str.split(r"\. ").str[0], sort=False):
        marks.append(f"A check failed in {listing(rows['scenario'], 12)}. {str(problem).rstrip('.')}.")
    return ["Some scenarios deserve less weight, and are marked in the figure below.", marks] if marks else []


def _scenario_details(result: Sensitivity) -> list[Item]:
    items: list[Item] = [
        "The envelope of the intervals over all scenarios:",
        in_units(at_few_times(result.envelope(MAIN)), result.measure),
        ("sensitivity_bands", result.plot_bands()),
    ]
    if has_priors(result):
        items.append(("sensitivity_priors", result.plot_priors()))
    alphas = [f"alpha{arm}" for arm in range(len(result.reference.cohort.arms))]
    scenarios = result.scenarios[["scenario", "method", "pareto_k", "ess", "r_hat", "divergences", *alphas]]
    scenarios = scenarios.assign(
        ess=np.round(scenarios["ess"]), pareto_k=scenarios["pareto_k"].replace(-np.inf, np.nan)
    )
    if has_loo(result):
        scenarios = scenarios.merge(result.loo()[["scenario", "elpd_difference", "difference_se"]])
    arms = result.reference.cohort.arms
    scenarios = scenarios.rename(columns={name: f"alpha, {arm}" for name, arm in zip(alphas, arms, strict=True)})
    power = result.power_scaling()
    words = "Power-scaling sensitivity (above 0.05 is notable):"
    return [*items, scenarios, words, at_few_times(power[power["quantity"].isin(MAIN)])]
