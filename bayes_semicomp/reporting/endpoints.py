"""The report's section on the clinical endpoints."""

import pandas as pd

from ..figures.effects import plot_endpoints
from ..identification.outcomes import ANY, CONFOUNDER, outcomes_of
from ..measures import MEASURES
from ..results.effects import Effects, captions_for, curves_of
from ..results.outcomes import outcome_label
from .page import Folded, Item, at_few_times, decimals_of

_SHOWN = ("F(0)", "F(1)", "TE", "IDE", "IIE")


def endpoint_table(effects: Effects, level: float) -> pd.DataFrame:
    """Every outcome's natural curves and main effects, at enough times to be drawn."""
    curves = curves_of(effects).dense
    graph = curves.timelines.graph
    repeats = {CONFOUNDER} - set(graph.names) if graph.confounders else {ANY}
    outcomes = [name for name in outcomes_of(graph) if name not in repeats]
    tables = {name: curves.of_outcome(name, _SHOWN).summary(_SHOWN, level, None, False) for name in outcomes}
    return pd.concat(tables, names=["outcome"]).reset_index(level=0).reset_index(drop=True)


def endpoint_items(effects: Effects, table: pd.DataFrame, level: float) -> list[Item]:
    """A figure, the last time's table, and that of the other times."""
    cohort = effects.cohort
    captions = {name: captions_for(effects, name) for name in table["outcome"].unique()}
    shown = at_few_times(table[table["time"].isin(effects.times)])
    wide = _wide(effects, shown)
    last = wide["time"] == effects.times[-1]
    scale = MEASURES[effects.measure]
    what = f"{scale.title.lower()} in percent, and the effects in percentage points"
    if scale.integrated:
        what = f"{scale.title.lower()}, in {cohort.time_unit or 'the unit of time'}"
    intervals = f", with {level:.0%} intervals" if shown["lower"].notna().any() else ""
    competing = " Those who died without an endpoint count as free of it." if scale.survival else ""
    items: list[Item] = [
        f"Each endpoint had everyone been given either treatment: its {what}{intervals}. A direct "
        f"effect on {cohort.labels['intermediate']} itself comes from the deaths that forestall it.{competing}",
        ("endpoints", plot_endpoints(table, captions, effects.measure, None)),
        wide[last],
    ]
    return items + ([Folded("The endpoints at earlier times", [wide[~last]])] if not last.all() else [])


def _wide(effects: Effects, table: pd.DataFrame) -> pd.DataFrame:
    factor, digits = (1, decimals_of(effects)) if MEASURES[effects.measure].integrated else (100, 1)
    text = (factor * table[["estimate", "lower", "upper"]]).map(f"{{:z.{digits}f}}".format).to_numpy()
    cells = [f"{estimate} ({lower} to {upper})" if lower != "nan" else estimate for estimate, lower, upper in text]
    table = table.assign(cell=[cell.replace("-", "\N{MINUS SIGN}").replace(" ", "\xa0") for cell in cells])
    wide = table.pivot_table("cell", ["outcome", "time", "extrapolated"], "quantity", "first", sort=False).reset_index()
    wide["outcome"] = [outcome_label(effects.cohort, name) for name in wide["outcome"]]
    names = {
        "F(0)": effects.control,
        "F(1)": effects.treated,
        "TE": "total effect",
        "IDE": "direct",
        "IIE": "indirect",
    }
    return wide[["outcome", "time", *names, "extrapolated"]].rename(columns=names)
