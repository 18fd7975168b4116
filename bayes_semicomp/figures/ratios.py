"""Hazard ratios over time, and along numeric covariates."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from . import style
from .captions import Captions, worded
from .fonts import with_fonts
from .style import COLOURS, GREY, plain

_COLUMNS = 4


@with_fonts
def plot_ratios(table: pd.DataFrame, level: float, cohort: Captions, axes: Any) -> Figure:
    """One panel for each event, term, state and clock, with every arm. The table holds the user's labels."""
    groups = table.groupby(["event", "term", "state", "clock"], sort=False)
    figure, made = style.wrapped_panels(axes, len(groups), _COLUMNS, width=3.4, height=2.9)
    for ax, ((event, term, state, clock), panel_rows) in zip(made, groups, strict=True):
        for arm, steps in panel_rows.groupby("arm"):
            _steps(ax, steps, plain(cohort.arm_label(arm), 24), arm)
        where = state or (f"by {clock}" if clock != "time" else "")
        ax.set_title(
            plain(f"{term} on {event}" + (f", {worded(where, cohort.labels)}" if where else ""), 36), fontsize=10
        )
        _clock_axis(ax, worded(clock, cohort.labels), panel_rows["stop"].max(), cohort.time_unit)
        _ratio_axis(ax)

    style.legend(made[0], title=f"{level:.0%} pointwise bands", title_fontsize=8)
    return figure


@with_fonts
def plot_covariate_curves(
    table: pd.DataFrame, seen: Mapping[str, np.ndarray], level: float, cohort: Captions, axes: Any
) -> Figure:
    """A panel for each covariate and event, with every arm, over a rug of the values that were ``seen``."""
    groups = table.groupby(["covariate", "event"], sort=False)
    events = table["event"].nunique()
    figure, made = style.wrapped_panels(axes, len(groups), 3 if events == 3 else _COLUMNS, width=3.4, height=2.7)
    for ax, ((covariate, event), panel_rows) in zip(made, groups, strict=True):
        for arm, rows in panel_rows.groupby("arm"):
            ax.fill_between(rows["value"], rows["lower"], rows["upper"], color=COLOURS[arm], alpha=0.16, linewidth=0)
            ax.plot(rows["value"], rows["estimate"], label=plain(cohort.arm_label(arm), 24), **style.look(arm))
        rug = np.quantile(seen[covariate], np.linspace(0, 1, 201), method="nearest")
        ax.plot(rug, np.full(len(rug), 0.02), "|", color=GREY, alpha=0.4, transform=ax.get_xaxis_transform())
        ax.set_xlim(panel_rows["value"].min(), panel_rows["value"].max())
        ax.set_title(plain(f"{covariate} on {event}", 36), fontsize=10)
        ax.set_xlabel(plain(covariate, 40), fontsize=9)
        ax.locator_params(axis="x", nbins=5)
        _ratio_axis(ax)
        ax.set_ylabel("Hazard ratio to the median", fontsize=9)
    style.legend(made[0], title=f"{level:.0%} pointwise bands", title_fontsize=8)
    return figure


def _steps(ax: Axes, rows: pd.DataFrame, label: str, arm: int) -> None:
    times = rows[["start", "stop"]].to_numpy().ravel()
    known = rows[["lower", "estimate", "upper"]].where(lambda ratios: (ratios > 1e-12) & (ratios < 1e12))
    lower, estimate, upper = np.repeat(known.to_numpy(), 2, axis=0).T
    ax.fill_between(times, lower, upper, color=COLOURS[arm], alpha=0.16, linewidth=0)
    ax.plot(times, estimate, label=label, **style.look(arm))


def _clock_axis(ax: Axes, name: str, last: float, unit: str | None) -> None:
    """On a square-root scale, since most events come early."""
    ax.set_xscale("function", functions=(lambda time: np.sign(time) * np.sqrt(np.abs(time)), np.square))
    wanted = last * np.array([0.03, 0.15, 0.4, 0.85])
    ax.set_xticks([0, *(float(f"{time:.1g}") for time in wanted)])
    ax.set_xlim(0, last or 1)
    ax.xaxis.set_major_formatter(lambda value, _: f"{value:g}")
    ax.set_xlabel(plain(f"{name[0].upper()}{name[1:]} ({f'{unit}, ' if unit else ''}root scale)", 40), fontsize=9)


def _ratio_axis(ax: Axes) -> None:
    ax.axhline(1, color=GREY, linewidth=0.8, zorder=0)
    ax.set_yscale("log")
    low, high = ax.get_ylim()
    steps = (1,) if high > 300 * low else (1, 2, 5)
    ax.yaxis.set_major_locator(ticker.MaxNLocator(5) if high < 6 * low else ticker.LogLocator(subs=steps))
    ax.yaxis.set_major_formatter(lambda value, _: f"{value:.4g}")
    ax.yaxis.set_minor_locator(ticker.NullLocator())
    ax.set_ylabel("Hazard ratio", fontsize=9)
