"""Figures of effect modification: the forest plot of groups, and the curve along a number."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from ..errors import label_of
from ..measures import MEASURES
from . import style
from .captions import Captions
from .effects import band
from .fonts import with_fonts
from .style import COLOURS, GREY, plain, shortened

_INK = "#222222"
_COUNTS_AT = {"control": 0.7, "treated": 0.98}
_MOST_TICKS = 1000
_BLANK = {"facecolor": "white", "edgecolor": "none", "pad": 1}
_HOLLOW = "Hollow: extrapolated"


class Shown(NamedTuple):
    """The effects' ``measure``, whether they are ``ratios``, their ``time`` and ``level``, and words for ``whom``."""

    measure: str
    ratios: bool
    time: float
    level: float
    whom: str


class ForestBlock(NamedTuple):
    """One covariate: its ``effects`` by level and quantity, its ``counts`` by level, and any p-values as text."""

    title: str
    effects: pd.DataFrame
    counts: pd.DataFrame
    p_values: dict[str, str]


@with_fonts
def plot_groups(blocks: list[ForestBlock], overall: pd.DataFrame, shown: Shown, cohort: Captions, axes: Any) -> Figure:
    """The levels with their counts, and then a panel for each effect. The first row is of all the subjects."""
    headings = np.cumsum([1.3] + [len(block.counts) + 1.3 for block in blocks])
    figure, (left, *others) = style.panels(axes, 1, 1 + len(overall), width=3.2, height=1.6 + 0.21 * headings[-1])
    _text(left, blocks, headings, shown, cohort)
    for ax, (_, of_all) in zip(others, overall.iterrows(), strict=True):
        quantity = of_all["quantity"]
        _intervals(ax, of_all.to_frame().T.infer_objects(), np.zeros(1), COLOURS[0], "D")
        ax.axvline(of_all["estimate"], color=COLOURS[0], linewidth=0.7, linestyle=":", zorder=0)
        ax.axvline(1 if shown.ratios else 0, color=GREY, linewidth=0.8, zorder=0)
        for block, heading in zip(blocks, headings, strict=False):
            rows = block.effects[block.effects["quantity"] == quantity]
            _intervals(ax, rows, heading + 1 + np.arange(len(rows)), _INK, "o")
            place: dict[str, Any] = {"transform": ax.get_yaxis_transform(), "ha": "right", "va": "center"}
            ax.text(1, heading, block.p_values.get(quantity, ""), fontsize=8, color=GREY, bbox=_BLANK, **place)
        ax.set_title(style.title_of(quantity), fontsize=10)
        ax.set_xlabel(_axis_label(quantity, shown, cohort), fontsize=9)
        ax.spines["left"].set_visible(False)
        ax.set_xscale("log" if shown.ratios else "linear")
    limits = [limit for ax in others for limit in ax.get_xlim()]
    for ax in others:
        ax.set(xlim=(min(limits), max(limits)))
        _ticks(ax.xaxis, shown)
    for ax in (left, *others):
        ax.set(ylim=(headings[-1] - 0.5, -0.8), yticks=[])
    return figure


def _text(ax: Axes, blocks: list[ForestBlock], headings: np.ndarray, shown: Shown, cohort: Captions) -> None:
    ax.set(xlim=(0, 1), xticks=[])
    ax.spines[:].set_visible(False)
    ax.text(0, 0, "All subjects", va="center", fontsize=9, fontweight="bold", color=COLOURS[0])
    for arm, x in enumerate(_COUNTS_AT.values()):
        name = plain(shortened(cohort.arm_label(arm), 36), 13)
        ax.text(x, 1, f"{name}\nevents/n", transform=ax.transAxes, ha="right", va="bottom", fontsize=8)
    for block, heading in zip(blocks, headings, strict=False):
        ax.text(0, heading, plain(shortened(block.title, 40)), va="center", fontsize=9, fontweight="bold")
        for y, row in enumerate(block.counts.to_dict("records"), 1):
            ax.text(0.03, heading + y, plain(shortened(label_of(row["level"]), 20)), va="center", fontsize=8)
            for side, x in _COUNTS_AT.items():
                count = f"{row[f'{side}_events']}/{row[f'{side}_subjects']}"
                ax.text(x, heading + y, count, ha="right", va="center", fontsize=8)
    notes = [f"{shown.whom.capitalize()}"]
    notes += ["p: test of heterogeneity"] if blocks[0].p_values else []
    notes += [_HOLLOW] if any(block.effects["extrapolated"].any() for block in blocks) else []
    ax.set_xlabel("\n".join(notes), loc="left", fontsize=8, color=GREY)


def _intervals(ax: Axes, rows: pd.DataFrame, place: np.ndarray, colour: str, marker: str) -> None:
    ax.hlines(place, rows["lower"], rows["upper"], colour, linewidth=1.1)
    faces = np.where(rows["extrapolated"], "white", colour)
    ax.scatter(rows["estimate"], place, 22, faces, marker=marker, edgecolors=colour, zorder=3)


@with_fonts
def plot_along(
    block: ForestBlock, recorded: np.ndarray, overall: pd.DataFrame, shown: Shown, cohort: Captions, axes: Any
) -> Figure:
    """A panel for each effect, with a rug of the subjects' values."""
    figure, made = style.panels(axes, 1, len(overall), height=3.9)
    seen = np.sort(recorded[~np.isnan(recorded)])
    rug = seen[:: -(-len(seen) // _MOST_TICKS)]
    for ax, (_, of_all) in zip(made, overall.iterrows(), strict=True):
        quantity = of_all["quantity"]
        rows = block.effects[block.effects["quantity"] == quantity].sort_values("level")
        ax.axhline(1 if shown.ratios else 0, color=GREY, linewidth=0.8, zorder=0)
        ax.axhline(of_all["estimate"], color=COLOURS[0], linewidth=1, linestyle=":", label="All subjects")
        band(ax, rows, x="level", color=_INK)
        if len(hollow := rows[rows["extrapolated"]]):
            ax.scatter(
                hollow["level"], hollow["estimate"], 22, "white", edgecolors=_INK, zorder=3, label="Extrapolated"
            )
        span = ax.get_xlim()
        ax.vlines(rug, 0, 0.03, GREY, transform=ax.get_xaxis_transform(), linewidth=0.5, alpha=0.4)
        ax.set(title=style.title_of(quantity), xlabel=plain(block.title), xlim=span)
        ax.set_ylabel(_axis_label(quantity, shown, cohort), fontsize=9)
        test = block.p_values.get(quantity, "")
        ax.text(
            0.98,
            0.98,
            test and f"Heterogeneity: {test}",
            transform=ax.transAxes,
            ha="right",
            va="top",
            fontsize=8,
            color=GREY,
        )
        ax.margins(y=0.15)
        ax.set_yscale("log" if shown.ratios else "linear")
    limits = [limit for ax in made for limit in ax.get_ylim()]
    for ax in made:
        ax.set_ylim(min(limits), max(limits))
        _ticks(ax.yaxis, shown)
    style.legend(made[0], loc="upper left")
    if axes is None:
        figure.supxlabel(shown.whom.capitalize(), fontsize=8, color=GREY)
    return figure


def _axis_label(quantity: str, shown: Shown, cohort: Captions) -> str:
    what = style.value_label(cohort, shown.measure, quantity)
    if shown.ratios:
        what = plain(f"Ratio of the {MEASURES[shown.measure].of(cohort.outcome)}", 36)
    when = cohort.when(shown.time)
    return f"{what}\n{plain(f'by {when} ({shown.level:.0%} intervals)', 36)}"


def _ticks(axis: Axis, shown: Shown) -> None:
    """Ratios get round numbers on both sides of 1, however wide their range."""
    low, high = axis.get_view_interval()
    if not shown.ratios or high / low < 3:
        axis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
    else:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high / low < 100 else (1,), numticks=6))
    if shown.ratios:
        axis.set_major_formatter(lambda value, _: f"{value:g}")
        axis.set_minor_locator(ticker.NullLocator())
    else:
        style.show_units(axis, shown.measure)
