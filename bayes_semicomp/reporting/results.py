"""The report's sections on effects: the fit's own, other fits' beside them, and their sensitivity."""

import numpy as np
import pandas as pd

from ..figures.captions import TITLES
from ..identification.worlds import FAMILIES
from ..measures import MEASURES
from ..results.comparison import Comparison
from ..results.contrasts import Contrasts, effects_by_pair
from ..results.effects import MAIN, Effects, curves_of, labels_for, measured
from ..robustness.result import Sensitivity, grids_of, has_benchmarks, has_loo, has_priors
from ..simulation.placebo import CAVEAT, Placebo, brief, finding
from .headings import in_percent, in_units
from .page import MOST_TIMES, Folded, Item, at_few_times


def contrast_items(contrasts: Contrasts, level: float) -> list[Item]:
    """The main effects of several pairs of arms together."""
    table = contrasts.summary(MAIN, level=level).drop(columns=["sd", "mcse"])
    together = contrasts.summary(MAIN, level=level, simultaneous=True)
    table = table.assign(simultaneous_lower=together["lower"], simultaneous_upper=together["upper"])
    words = "Each effect is the treated arm's minus the control arm's, had the same subjects been given either."
    if table["lower"].notna().any():
        words += (
            f" Its {level:.0%} interval is for that row alone. Its simultaneous interval holds together with those of "
            "the same effect in every other pair and at every other time."
        )
    measure = next(iter(effects_by_pair(contrasts).values())).measure
    table = in_units(at_few_times(table.dropna(axis=1, how="all")), measure)
    last = table["time"] == contrasts.times[-1]
    items: list[Item] = [words, ("contrasts", contrasts.plot(level=level)), table[last]]
    return items if last.all() else [*items, Folded("The contrasts at earlier times", [table[~last]])]


def effect_items(effects: Effects, level: float) -> list[Item]:
    labels = labels_for(effects)
    curves = curves_of(effects)

    intervals = f", with {level:.0%} intervals" if len(curves.sample.values) else ""
    whom = f", {curves.whom}" if curves.whom else ""
    shown = (
        [f"The tables show {MOST_TIMES} of the {len(effects.times):,} times."]
        if len(effects.times) > MOST_TIMES
        else []
    )
    sum_is = "can differ from" if "confounder" in labels else "here equals"
    points = "" if MEASURES[effects.measure].integrated else " Risks are in percent, and effects in percentage points."
    worlds = ["F(0)", "F(1)", "F(0,0)", "F(1,1)", f"F({effects.decomposition})"]
    return [
        f"Each effect is a difference in the {measured(effects)}: "
        f"{labels['treated']} minus {labels['control']}{whom}{intervals}. The indirect effect runs through "
        f"{labels['intermediate']}. Direct and indirect add up to the overall effect, which {sum_is} the total one."
        + points,
        ("effects", effects.plot(level=level)),
        _tabulate(effects, ["TE", "OE", "IDE", "IIE"], level),
        *shown,
        Folded("The curves behind them", [_tabulate(effects, worlds, level)]),
        *_other_estimands(effects, level),
    ]


def _other_estimands(effects: Effects, level: float) -> list[Item]:
    labels = labels_for(effects)
    others = [name for name in curves_of(effects).contrasts if name not in ("TE", "OE", "IDE", "IIE")]
    if "confounder" not in labels:  # the conditional and the separable effects are then the interventional ones
        others = [name for name in others if name[0] not in "CS"]
    if not others:
        return []
    items: list[Item] = [_tabulate(effects, others, level)]
    if effects.controlled is not None:
        items.append(f"HE multiplies the hazard of {labels['intermediate']} by {effects.controlled:g} in both arms.")
    for estimand, (direct, *_) in FAMILIES.items():
        if direct in others:
            items.append((f"{estimand}_effects", effects.plot(estimand, level=level)))
    return [Folded("Other estimands", items)]


def _tabulate(effects: Effects, names: list[str], level: float) -> pd.DataFrame:
    table = effects.summary(names, level=level)
    table.insert(1, "meaning", table["quantity"].map(TITLES))
    if curves_of(effects).sample.point is None and names[0] in TITLES:
        table["P(effect < 0)"] = effects.probabilities(names)["below"]
    return in_units(at_few_times(table.dropna(axis=1, how="all")), effects.measure)


def comparison_items(key: str, comparison: Comparison, level: float) -> list[Item]:
    """The second fit beside the first."""
    table = at_few_times(comparison.summary(MAIN, level=level).drop(columns="mcse"))
    measure = next(iter(comparison.effects.values())).measure
    return [(key, comparison.plot(level=level)), in_units(table, measure)]


def placebo_items(test: Placebo) -> list[Item]:
    count = test.replicates["replicate"].nunique()
    table = in_units(at_few_times(brief(test)), test.measure)
    return [
        f"The subjects were given a made-up treatment that does nothing, {count} times, by the real one's propensity "
        f"score. The model ({test.estimator}) was refitted each time, with the real arm as a covariate. Every true "
        f"effect is 0. {finding(test)}",
        CAVEAT,
        ("placebo", test.plot()),
        in_percent(table, ["coverage"] if "coverage" in table else []),
    ]


def sensitivity_items(result: Sensitivity) -> list[Item]:
    items: list[Item] = [
        "The envelope of the intervals over all scenarios:",
        in_units(at_few_times(result.envelope(MAIN)), result.measure),
        ("sensitivity_forest", result.plot_forest(MAIN)),
    ]
    for group, names in grids_of(result).items():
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


def _scenario_details(result: Sensitivity) -> list[Item]:
    items: list[Item] = [("sensitivity_bands", result.plot_bands())]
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
