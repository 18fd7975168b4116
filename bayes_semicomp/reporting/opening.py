"""The plain sentences with which a report opens."""

import dataclasses
import math

import numpy as np
import pandas as pd

from ..graph import CENSORING, TREATMENT
from ..measures import MEASURES
from ..results.effects import Effects, curves_of, effects_of, labels_for, measured
from ..robustness.overturning import Fate, fate_of
from ..robustness.result import Sensitivity, has_pool, rows_at
from .page import decimals_of

_NAMES = {"TE": "total", "IDE": "direct", "IIE": "indirect"}
_RATIOS = {f"loading on {TREATMENT}": "odds of treatment", f"loading on {CENSORING}": "hazard of being lost"}


def opening(effects: Effects, level: float, sensitivity: Sensitivity | None) -> list[str]:
    """The three effects at the last time that the data support, and how much hidden confounding would overturn them."""
    table = effects.summary(["F(0)", "F(1)", *_NAMES], level=level)
    supported = table.loc[~table["extrapolated"] & (table["time"] > 0), "time"]
    time = supported.max() if len(supported) else table["time"].max()
    rows = table[table["time"] == time].set_index("quantity")
    labels = labels_for(effects)
    words = _Words(effects, level)
    whom = f" {curves_of(effects).whom}" if curves_of(effects).whom else ""
    source = labels["control" if effects.decomposition == "0,1" else "treated"]
    return [
        f"By {words.time(time)}{(' (an extrapolation)' if not len(supported) else '')}, the "
        f"{measured(effects)}{whom} would be {words.curve(rows.loc['F(1)'])} with "
        f"{labels['treated']} and {words.curve(rows.loc['F(0)'])} with {labels['control']}: a total effect of "
        f"{words.effect(rows.loc['TE'], first=True)}.",
        f"The direct effect, with the hazard of {labels['intermediate']} held as it would be with {source}, is "
        f"{words.effect(rows.loc['IDE'])}.",
        f"The indirect effect, through that hazard, is {words.effect(rows.loc['IIE'])}.",
        *(_by_alpha(sensitivity, time, words) if sensitivity and has_pool(sensitivity) else []),
        *((sensitivity and _by_scenarios(sensitivity, time, words)) or _by_e_value(effects, rows, time, level)),
    ]


class _Words:
    """Numbers with their units."""

    def __init__(self, effects: Effects, level: float) -> None:
        self.unit = effects.cohort.time_unit
        self.risk = not MEASURES[effects.measure].integrated
        self.level = level
        self.digits = decimals_of(effects)

    def time(self, time: float) -> str:
        return f"{time:,g} {self.unit}" if self.unit else f"time {time:,g}"

    def curve(self, row: pd.Series) -> str:
        return (
            f"{row['estimate']:.1%}"
            if self.risk
            else f"{row['estimate']:,.{self.digits}f} {self.unit or 'units of time'}"
        )

    @property
    def effect_unit(self) -> str:
        return "percentage points" if self.risk else self.unit or "units of time"

    def signed(self, value: float) -> str:
        text = f"{100 * value:+z.1f}" if self.risk else f"{value:+z,.{self.digits}f}"
        return text.replace("-", "\N{MINUS SIGN}")

    def effect(self, row: pd.Series, first: bool = False) -> str:
        values = row[["estimate", "lower", "upper"]].to_numpy(dtype=float)
        estimate, lower, upper = map(self.signed, values)
        interval = (
            f" ({(f'{self.level:.0%} interval ' if first else '')}{lower} to {upper})"
            if np.isfinite(values).all()
            else ""
        )
        return f"{estimate} {self.effect_unit}{interval}"


def _by_alpha(result: Sensitivity, time: float, words: _Words) -> list[str]:
    """The indirect effect without a frailty, and across the values of its scale that the data allow."""
    used = result.times[np.abs(result.times - time).argmin()]
    path = result.along_alpha("IIE", time=used)
    if np.isnan((none := path.iloc[0])["estimate"]):
        return []
    when = f" by {words.time(used)}" if used != time else ""
    verdict = "contradict" if none["contradicted"] else "allow"
    first = f"With no frailty, which the data {verdict}, the indirect effect{when} would be {words.effect(none)}."
    allowed = path[path["likelihood_ratio"].notna() & ~path["contradicted"]]
    if allowed.empty:
        return [f"{first} No one scale of the frailty up to {path['alpha'].max():g} suits the data in all the arms."]
    beyond = "" if path["contradicted"].iloc[-1] else " or more"
    span = f"The data allow a frailty whose scale (alpha) is from {allowed['alpha'].min():.2f} to "
    span += f"{allowed['alpha'].max():.2f}{beyond}."
    if (known := allowed.dropna()).empty:
        return [f"{first} {span}"]
    where = "Across those values" if len(known) == len(allowed) else "Where the analysis can tell, across those values"
    is_clear = (known["lower"] > 0) | (known["upper"] < 0)
    holds = "never includes" if is_clear.all() else "sometimes includes" if is_clear.any() else "always includes"
    least, most = map(words.signed, (known["estimate"].min(), known["estimate"].max()))
    return [
        f"{first} {span} {where} the indirect effect lies between {least} and {most} {words.effect_unit}, and its "
        f"interval {holds} 0."
    ]


def _by_scenarios(result: Sensitivity, time: float, words: _Words) -> list[str]:
    """From the scenarios that vary the frailty, if there are any."""
    used = result.times[np.abs(result.times - time).argmin()]
    tried = rows_at(result, "TE", used).query("varies_frailty > 0")
    if tried.empty:
        return []
    fates = {quantity: fate_of(result, quantity, used) for quantity in _NAMES}
    clauses = [_fate(_NAMES[quantity], fate) for quantity, fate in fates.items() if fate.clear]
    unclear = [_NAMES[quantity] for quantity, fate in fates.items() if not fate.clear]
    if not clauses:
        clauses = ["all three intervals include 0 as it is", _fate("total", fates["TE"])]
    elif unclear:
        clauses.append(f"the {' and the '.join(unclear)} effect may be 0 as it is")
    if not tried["loads_treatment"].any():
        clauses.append("hidden confounding of the treatment was not tried")
    if failed := (result.scenarios["method"] == "failed").sum():
        clauses.append(f"{failed} of the scenarios failed")
    sentence = (f"at {words.time(used)}, " if used != time else "") + "; ".join(clauses)
    return [f"{sentence[0].upper()}{sentence[1:]}."]


def _fate(name: str, fate: Fate) -> str:
    if not fate.lost_in:
        return f"the {name} effect {'stays clear of 0' if fate.clear else 'keeps its sign'} under every frailty tried"
    would = f"the {name} effect would {'no longer be clear of 0' if fate.clear else 'change its sign'}"
    if not fate.varied:
        return f"{would} in the scenario {fate.lost_in!r}"
    return f"{would} if {_condition(fate.varied, fate.value)}" + (f", at {fate.held}" if fate.held else "")


def _condition(name: str, value: float) -> str:
    if name in _RATIOS:
        return f"each standard deviation of a hidden frailty multiplied the {_RATIOS[name]} by {math.exp(value):.2f}"
    return f"the frailty's {'scale' if name == 'alpha' else name} were {value:.2f}"


def _by_e_value(effects: Effects, rows: pd.DataFrame, time: float, level: float) -> list[str]:
    """VanderWeele and Ding's bound for the total effect, which needs no refit."""
    advice = "run a sensitivity analysis."
    curves = curves_of(effects)
    if effects.measure == "survival":  # the bound is for the ratio of risks
        effects = effects_of(
            effects.cohort, curves.solve(dataclasses.replace(curves.options, measure="risk"), curves.times)
        )
    ratio = effects.ratios("TE", level=level).set_index("time").loc[time]
    if MEASURES[effects.measure].integrated or not math.isfinite(ratio["estimate"]):
        return [f"To see how much hidden confounding would overturn these effects, {advice}"]
    limits = np.log(ratio[["lower", "upper"]].to_numpy(dtype=float))
    to_null = ", though its interval includes 0 as it is" if rows["lower"]["TE"] <= 0 <= rows["upper"]["TE"] else ""
    if np.prod(limits) > 0 and not to_null:
        to_null = f", and of {_e_value(np.abs(limits).min()):.2f} to bring 0 into its interval"
    return [
        f"A hidden confounder would need risk ratios of {_e_value(abs(math.log(ratio['estimate']))):.2f} with both the "
        f"treatment and the outcome (the E-value) to explain the total effect away{to_null}; "
        f"for the other two, {advice}"
    ]


def _e_value(log_ratio: float) -> float:
    ratio = math.exp(log_ratio)
    return ratio + math.sqrt(ratio * (ratio - 1))
