"""A result table as the report shows it: with words for its headings, and with risks in percent."""

import pandas as pd

from ..measures import MEASURES

_HEADINGS = {
    "bayes_factor": "Bayes factor",
    "bias_mcse": "Monte Carlo SE of the bias",
    "df": "Degrees of freedom",
    "difference_se": "SE of the difference",
    "elpd_difference": "Difference in elpd",
    "ess": "Effective draws",
    "flag": "Note",
    "held": "With",
    "lower": "Lower limit",
    "lower_scenario": "Lower limit from",
    "mcse": "Monte Carlo SE",
    "on": "Acts on",
    "outside_other_arm": "Outside another arm's range",
    "p_value": "p-value",
    "pareto_k": "Pareto k",
    "r_hat": "R-hat",
    "sd": "SD",
    "simultaneous_lower": "Simultaneous lower limit",
    "simultaneous_upper": "Simultaneous upper limit",
    "upper": "Upper limit",
    "upper_scenario": "Upper limit from",
}
"""Any other name of ours reads well once its underscores are spaces."""
_ON_THE_SCALE = (
    *("estimate", "sd", "mcse", "lower", "upper", "simultaneous_lower", "simultaneous_upper"),
    *("lowest_estimate", "highest_estimate", "bias", "bias_mcse"),
)


def heading(name: str) -> str:
    """Words for one of our column names."""
    words = name.replace("_", " ") if name.isidentifier() else name
    return _HEADINGS.get(name) or words[:1].upper() + words[1:]


def in_units(table: pd.DataFrame, measure: str) -> pd.DataFrame:
    """A table of curves or effects, with any risks in percent."""
    if MEASURES[measure].integrated:
        return table
    return in_percent(table, [name for name in _ON_THE_SCALE if name in table])


def in_percent(table: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """Those columns as percentages, under headings that say so."""
    scaled = table.assign(**{name: 100 * table[name] for name in names})
    return scaled.rename(columns={name: f"{heading(name)} (%)" for name in names})
