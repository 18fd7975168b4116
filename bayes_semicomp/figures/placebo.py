"""The figure of a placebo test."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..measures import MEASURES
from . import style
from .captions import Captions
from .fonts import with_fonts
from .style import COLOURS, plain


@with_fonts
def plot_placebo(replicates: pd.DataFrame, made_up: str, measure: str, cohort: Captions, axes: Any) -> Figure:
    """A row of panels for each pair of arms, and a column for each effect. The table is of one time."""
    groups = replicates.groupby([name for name in ("treated", "control", "quantity") if name in replicates], sort=False)
    figure, made = style.wrapped_panels(axes, len(groups), min(replicates["quantity"].nunique(), 4), width=3.7)
    time = replicates["time"].iloc[0]
    when = cohort.when(time)
    for ax, ((*pair, quantity), rows) in zip(made, groups, strict=True):
        _intervals(
            ax,
            rows.sort_values("estimate"),
            "assignments" if made_up == "treatment" else "events",
            measure,
        )
        title = style.title_of(str(quantity))
        ax.set_title(f"{title}\n{plain(' against '.join(map(str, pair)), 36)}".strip(), fontsize=10)
        style.value_axis(ax.yaxis, cohort, measure, str(quantity), plain(f"by {when}", 36), fontsize=9)
    return figure


def _intervals(ax: Axes, rows: pd.DataFrame, what: str, measure: str) -> None:
    place = np.arange(1, len(rows) + 1)
    misses = ((rows["lower"] > 0) | (rows["upper"] < 0)).to_numpy()
    for chosen, colour, marker in ((~misses, COLOURS[0], "o"), (misses, COLOURS[1], "D")):
        ax.vlines(place[chosen], rows["lower"][chosen], rows["upper"][chosen], colour, linewidth=1)
        ax.scatter(place[chosen], rows["estimate"][chosen], s=12, color=colour, marker=marker)
    ax.axhline(0, color="black", linewidth=1, label="Truth")
    mean = rows["estimate"].mean()
    ax.axhline(mean, color=style.GREY, linestyle="--", label=f"Mean, {MEASURES[measure].shown_times * mean:.2g}")
    missed = f"\n{misses.sum()} of {len(rows)} intervals (95%) miss 0" if rows["lower"].notna().any() else ""
    ax.set(xticks=[], xlabel=f"Made-up {what}, by estimate{missed}")
    ax.margins(y=0.15)
    style.legend(ax, loc="upper left", ncols=2)
