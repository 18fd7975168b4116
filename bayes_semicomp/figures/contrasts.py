"""The figure of several arms: their curves, and forest plots of the effects between them."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..measures import MEASURES
from . import style
from .captions import Captions
from .effects import band
from .fonts import with_fonts
from .style import GREY, plain


class Forest(NamedTuple):
    """A row for each pair and effect at one ``time``, and words for their ``intervals``."""

    table: pd.DataFrame
    time: float
    intervals: str


@with_fonts
def plot_contrasts(
    curves: dict[int, pd.DataFrame], forest: Forest, measure: str, whom: str, cohort: Captions, axes: Any
) -> Figure:
    """The arms' natural ``curves``, and then a panel for each effect, all on one scale."""
    by_quantity = forest.table.groupby("quantity", sort=False)
    pairs = len(forest.table) // len(by_quantity)
    height = max(4.0 + 0.16 * len(curves), 1.5 + 0.36 * pairs)
    figure, (left, *others) = style.panels(axes, 1, 1 + len(by_quantity), width=3.7, height=height)
    _curves(left, curves, forest.time, measure, cohort)
    if whom:
        left.set_title(f"{left.get_title()}\n{plain(whom, 36)}", fontsize=10)
    for ax, (quantity, rows) in zip(others, by_quantity, strict=True):
        _intervals(ax, rows, named=ax is others[0])
        when = cohort.when(forest.time)
        intervals = f" ({forest.intervals})" if rows["lower"].notna().any() else ""
        style.value_axis(ax.xaxis, cohort, measure, str(quantity), plain(f"by {when}{intervals}", 36))
        ax.set_title(style.title_of(str(quantity)), fontsize=10)
    limits = [limit for ax in others for limit in ax.get_xlim()]
    for ax in others:
        ax.set_xlim(min(limits), max(limits))
    return figure


def _curves(ax: Axes, curves: dict[int, pd.DataFrame], time: float, measure: str, cohort: Captions) -> None:
    for arm, rows in curves.items():
        band(ax, rows, plain(cohort.arm_label(arm), 30), **style.look(arm))
    last = max(rows["time"].max() for rows in curves.values())
    if time < last:
        ax.axvline(time, color=GREY, linewidth=0.8, linestyle=":", zorder=0)
    ax.set_title(MEASURES[measure].title, fontsize=10)
    ax.set_ylim(0, None)
    style.value_axis(ax.yaxis, cohort, measure, "F")
    style.time_axis(ax, cohort, last)
    style.numbers_at_risk(ax, cohort, tuple(curves))
    style.legend(ax, loc="best")


def _intervals(ax: Axes, rows: pd.DataFrame, *, named: bool) -> None:
    place = np.arange(len(rows))
    ax.axvline(0, color=GREY, linewidth=0.8, zorder=0)
    ax.hlines(place, rows["lower"], rows["upper"], "#222222")
    ax.scatter(rows["estimate"], place, c=np.where(rows["extrapolated"], "white", "#222222"), ec="#222222", zorder=3)
    names = [
        f"{row.treated} against {row.control}" + (" (extrapolated)" if row.extrapolated else "")
        for row in rows.itertuples()
    ]
    ax.set_yticks(place, [plain(name, 24) if named else "" for name in names], fontsize=8)
    ax.set_ylim(len(rows) - 0.5, -0.5)
    ax.locator_params(axis="x", nbins=5)
