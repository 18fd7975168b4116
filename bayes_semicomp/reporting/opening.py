"""The plain sentences with which a report opens."""

import math

import numpy as np
import pandas as pd

from ..graph import CENSORING, TREATMENT
from ..results.effects import Effects, curves_of
from ..results.outcomes import outcome_label
from ..robustness.result import Sensitivity, grids_of

_NAMES = {"TE": "total", "IDE": "direct", "IIE": "indirect"}
_OF_THE_FRAILTY = ("scale_priors", "families", "loadings", "tipping", "tipping_grid", "loading_grid")
_RATIOS = {f"loading on {TREATMENT}": "odds of treatment", f"loading on {CENSORING}": "hazard of being lost"}


def opening(effects: Effects, level: float, sensitivity: Sensitivity | None) -> list[str]:
    """The three effects at the last time that the data support, and how much hidden confounding would overturn them."""
    table = effects.summary(["F(0)", "F(1)", *_NAMES], level=level)
    supported = table.loc[~table["extrapolated"] & (table["time"] > 0), "time"]
    time = supported.max() if len(supported) else table["time"].max()
    rows = table[table["time"] == time].set_index("quantity")
    labels = effects.cohort.labels
    words = _Words(effects, level)
    what = "risk of" if effects.measure == "risk" else "mean time lost to"
    whom = f" {curves_of(effects).whom}" if curves_of(effects).whom else ""
    source = labels["control" if effects.decomposition == "0,1" else "treated"]
    return [
        f"By {words.time(time)}{' (an extrapolation)' * (not len(supported))}, the {what} "
        f"{outcome_label(effects.cohort, effects.outcome)}{whom} would be {words.curve(rows.loc['F(1)'])} with "
        f"{labels['treated']} and {words.curve(rows.loc['F(0)'])} with {labels['control']}: a total effect of "
        f"{words.effect(rows.loc['TE'], first=True)}.",
        f"The direct effect, with {labels['intermediate']} held as it would be with {source}, is "
        f"{words.effect(rows.loc['IDE'])}.",
        f"The indirect effect, through {labels['intermediate']}, is {words.effect(rows.loc['IIE'])}.",
        *((sensitivity and _by_scenarios(sensitivity, time, words)) or _by_e_value(effects, rows, time, level)),
    ]


class _Words:
    """Numbers with their units."""

    def __init__(self, effects: Effects, level: float) -> None:
        self.unit = effects.cohort.time_unit
        self.risk = effects.measure == "risk"
        self.level = level

    def time(self, time: float) -> str:
        return f"{time:,g} {self.unit}" if self.unit else f"time {time:,g}"

    def curve(self, row: pd.Series) -> str:
        return f"{row['estimate']:.1%}" if self.risk else f"{row['estimate']:,.4g} {self.unit or 'units of time'}"

    def effect(self, row: pd.Series, first: bool = False) -> str:
        values = row[["estimate", "lower", "upper"]].to_numpy(dtype=float)
        shown = [f"{100 * own:+z.1f}" if self.risk else f"{own:+z,.3g}" for own in values]
        estimate, lower, upper = (own.replace("-", "\N{MINUS SIGN}") for own in shown)
        unit = "percentage points" if self.risk else self.unit or "units of time"
        interval = f" ({f'{self.level:.0%} interval ' * first}{lower} to {upper})" * bool(np.isfinite(values).all())
        return f"{estimate} {unit}{interval}"


def _is_clear(rows: pd.DataFrame) -> pd.Series:
    return (rows["lower"] > 0) | (rows["upper"] < 0)


def _by_scenarios(result: Sensitivity, time: float, words: _Words) -> list[str]:
    """From the scenarios that vary the frailty, if there are any."""
    used = result.times[np.abs(result.times - time).argmin()]
    rows = result.summary(list(_NAMES)).query("time == @used")
    reference = rows[rows["group"] == "reference"].set_index("quantity")
    tried = rows[rows["group"].isin(_OF_THE_FRAILTY)]
    if tried.empty:
        return []
    clear = _is_clear(reference)
    clauses = []
    if unclear := [_NAMES[quantity] for quantity in clear.index[~clear]]:
        subject = "all three intervals" if len(unclear) == 3 else f"the {' and the '.join(unclear)} effect"
        clauses.append(f"{subject} {'include' if len(unclear) == 3 else 'may be'} 0 as it is")
    for quantity in clear.index[clear] if clear.any() else ["TE"]:
        clauses.append(_fate(result, reference.loc[quantity], tried[tried["quantity"] == quantity], clear.any()))
    if not tried["scenario"].str.contains(TREATMENT).any():
        clauses.append("hidden confounding of the treatment was not tried")
    sentence = f"at {words.time(used)}, " * bool(used != time) + "; ".join(clauses)
    return [f"{sentence[0].upper()}{sentence[1:]}."]


def _fate(result: Sensitivity, reference: pd.Series, tried: pd.DataFrame, clear: bool) -> str:
    """When an effect's interval would take in 0 or, if it is not ``clear`` of that, when its sign would change."""
    effect = f"the {_NAMES[str(reference.name)]} effect"
    same_sign = np.sign(tried["estimate"]) == np.sign(reference["estimate"])
    changed = tried[~(same_sign & (_is_clear(tried) | (not clear)))]
    if changed.empty:
        return (
            f"{effect} {'stays clear of 0' if clear else 'keeps its sign'} under all hidden confounding that was tried"
        )
    fate = f"{effect} would {'be overturned' if clear else 'change its sign'}"
    if grids_of(result):
        column = "verdict_changes_at" if clear else "sign_changes_at"
        points = result.tipping_points(str(reference.name)).dropna(subset=column)
        points = points[(points["time"] == reference["time"]) & ~points["varied"].str.startswith("shift")]
        points = points.assign(first=~points["varied"].isin(_RATIOS), size=points[column].abs())
        for _, point in points.sort_values(["first", "size"]).iterrows():
            return f"{fate} if {_condition(point['varied'], point[column])}" + f", at {point['held']}" * bool(
                point["held"]
            )
    return f"{fate} in the scenario {changed['scenario'].iloc[0]!r}"


def _condition(name: str, value: float) -> str:
    if name in _RATIOS:
        return f"each standard deviation of a hidden frailty multiplied the {_RATIOS[name]} by {math.exp(value):.2f}"
    return f"the frailty's {'scale' if name == 'alpha' else name} were {value:.2f}"


def _by_e_value(effects: Effects, rows: pd.DataFrame, time: float, level: float) -> list[str]:
    """VanderWeele and Ding's bound for the total effect, which needs no refit."""
    ratio = effects.ratios("TE", level=level).set_index("time").loc[time]
    limits = np.log(ratio[["lower", "upper"]].to_numpy(dtype=float))
    clear = _is_clear(rows)["TE"] and np.prod(limits) > 0
    size = math.exp(np.abs(limits).min() if clear else abs(math.log(ratio["estimate"])))
    if not math.isfinite(size):
        return []
    aim = "overturn the total effect" if clear else "explain away the total effect's estimate"
    doubt = ", whose interval includes 0 as it is" * bool(np.isfinite(limits).all() and not _is_clear(rows)["TE"])
    return [
        f"To {aim}{doubt}, a hidden confounder would need risk ratios of {size + math.sqrt(size * (size - 1)):.2f} "
        "with both the treatment and the outcome (the E-value); for the other two, run a sensitivity analysis."
    ]
