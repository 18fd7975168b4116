"""The report's sections on effects: the fit's own, other fits' beside them, and the placebo tests'."""

import pandas as pd

from ..figures.captions import TITLES
from ..graph import TREATMENT
from ..identification.worlds import FAMILIES
from ..measures import MEASURES
from ..results.comparison import Comparison
from ..results.contrasts import Contrasts, effects_by_pair
from ..results.effects import MAIN, Effects, curves_of, labels_for, measured
from ..simulation.placebo import Placebo, brief, caveat, finding, withheld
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


def placebo_name(test: Placebo) -> str:
    """Of its figure and its table."""
    return "placebo" if test.made_up == TREATMENT else f"placebo_{test.made_up}"


def placebo_items(test: Placebo) -> list[Item]:
    count = test.replicates["replicate"].nunique()
    table = in_units(at_few_times(brief(test)), test.measure)
    if test.made_up == TREATMENT:
        design = (
            f"The subjects were given a made-up treatment that does nothing, {count} times, by the real one's "
            f"propensity score. The model ({test.estimator}) was refitted each time, with the real arm as a covariate. "
            "Every true effect is 0."
        )
    else:
        design = (
            f"In place of {test.cohort.labels['intermediate']}, the subjects were given a made-up event that follows "
            f"the treatment and the covariates as it does but does nothing, {count} times. The model "
            f"({test.estimator}) was refitted each time. The true indirect effect is 0."
        )
    return [
        " ".join(filter(None, [design, withheld(test), finding(test)])),
        caveat(test),
        (placebo_name(test), test.plot()),
        in_percent(table, ["coverage"] if "coverage" in table else []),
    ]
