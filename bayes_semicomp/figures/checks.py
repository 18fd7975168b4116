"""Figures that check a fit."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..arms import every_arm
from . import style
from .captions import Captions
from .effects import band
from .fonts import with_fonts
from .style import COLOURS, plain


@with_fonts
def plot_predictive(curves: pd.DataFrame, tests: pd.DataFrame, prior: bool, cohort: Captions, axes: Any) -> Figure:
    """A row for each arm and a column for each event."""
    figure, made = style.panels(axes, len(cohort.arms), curves["event"].nunique(), height=3.5)
    groups = curves.groupby(["arm", "event"], sort=False)
    for ax, ((arm, event), rows), test in zip(made, groups, tests.itertuples(), strict=True):
        band(ax, rows, f"{'Prior' if prior else 'Posterior'} predictive, 95%", color=COLOURS[arm], linestyle="--")
        name = "Kaplan-Meier" if event == "terminal" else "Aalen-Johansen"
        name = name if cohort.exact else "times filled in"
        ax.plot(rows["time"], rows["observed"], color="black", linewidth=1.1, label=f"Observed ({name})")
        verdict = f"p = {test.p_value:.2f}" if test.passed else f"p = {test.p_value:.3f}: FAILS"
        ax.set_title(plain(f"{cohort.labels[event]}, {cohort.arm_label(arm)}", 36) + f"\n({verdict})", fontsize=10)
        ax.set(ylabel="Cumulative incidence (%)", ylim=(0, None))
        style.show_units(ax.yaxis)
        style.time_axis(ax, cohort, rows["time"].max())
        style.numbers_at_risk(ax, cohort, (arm,), event)
        style.legend(ax, loc="best" if prior else "lower right")
    return figure


@dataclass(frozen=True, eq=False)
class JumpPanel:
    """The NPMLE's jumps, with the piece that holds each."""

    times: np.ndarray
    sizes: np.ndarray
    pieces: np.ndarray


@dataclass(frozen=True, eq=False)
class BaselinePanel:
    """One arm's baseline: the posterior's (draw, piece) ``rates``, and any NPMLE's."""

    arm: int
    event: str
    after_intermediate: bool
    rates: np.ndarray
    jumps: JumpPanel | None


@with_fonts
def plot_baselines(
    panels: list[BaselinePanel], edges: np.ndarray, last: float, cumulative: bool, cohort: Captions, axes: Any
) -> Figure:
    """Cumulative baselines, or the rates on each piece with the NPMLE's jumps spread over it."""
    figure, made = style.panels(axes, len(cohort.arms), len(panels) // len(cohort.arms), height=3.5)
    shown = np.searchsorted(edges, last) + 1
    for ax, panel in zip(made, panels, strict=True):
        curves = _cumulative(ax, panel, edges, last) if cumulative else _rates(ax, panel, edges)
        lower, middle, upper = np.quantile(curves[:, :shown], [0.025, 0.5, 0.975], axis=0)
        colour = COLOURS[panel.arm]
        ax.fill_between(
            edges[:shown], lower, upper, step=None if cumulative else "post", color=colour, alpha=0.16, linewidth=0
        )
        drawstyle = "default" if cumulative else "steps-post"
        ax.plot(edges[:shown], middle, "--", drawstyle=drawstyle, color=colour, label="Posterior median, 95%")
        event = cohort.labels[panel.event] + (
            f" after {cohort.labels['intermediate']}" if panel.after_intermediate else ""
        )
        ax.set_title(plain(f"{event}, {cohort.arm_label(panel.arm)}", 30), fontsize=10)
        ax.set_ylabel("Cumulative baseline hazard" if cumulative else "Baseline hazard")
        style.time_axis(ax, cohort, last)
        style.numbers_at_risk(ax, cohort, (panel.arm,), panel.event)
        style.legend(ax)
    return figure


def _cumulative(ax: Axes, panel: BaselinePanel, edges: np.ndarray, last: float) -> np.ndarray:
    """Draw the NPMLE, and return the posterior's curves at the edges."""
    if (jumps := panel.jumps) is not None:
        kept = jumps.times <= last
        heights = np.cumsum(np.r_[0, jumps.sizes[kept], 0])
        ax.step(np.r_[0, jumps.times[kept], last], heights, where="post", color="black", linewidth=1.1, label="NPMLE")
    return np.cumsum(np.c_[np.zeros(len(panel.rates)), panel.rates * np.diff(edges)], axis=1)


def _rates(ax: Axes, panel: BaselinePanel, edges: np.ndarray) -> np.ndarray:
    if (jumps := panel.jumps) is not None:
        widths = np.diff(edges)
        spread = np.bincount(jumps.pieces, jumps.sizes, len(widths)) / widths
        middles = edges[:-1] + widths / 2
        label = "NPMLE (a piece with no event has no dot)"
        ax.plot(middles[spread > 0], spread[spread > 0], "o", color="black", markersize=3, label=label)
    ax.set_yscale("log")
    return np.c_[panel.rates, panel.rates[:, -1]]


@dataclass(frozen=True, eq=False)
class ScalePanel:
    """The draws of one arm's frailty scale (None for all arms'), and its prior's density on a grid if that is known.

    With ``loading_on`` they are those of that loading instead. ``zero`` is the prior's probability of exactly 0.
    """

    arm: int | None
    draws: np.ndarray
    grid: np.ndarray
    prior: np.ndarray | None
    prior_name: str
    loading_on: str = ""
    zero: float = 0.0


@with_fonts
def plot_frailty(panels: list[ScalePanel], cohort: Captions, axes: Any) -> Figure:
    """The prior and the posterior of each free frailty scale."""
    figure, made = style.wrapped_panels(axes, len(panels), columns=4 if len(panels) <= 4 else 3)
    for ax, panel in zip(made, panels, strict=True):
        arm = len(cohort.arms) if panel.arm is None else panel.arm
        above = panel.draws[panel.draws != 0]
        counts, edges = np.histogram(above, 30, (panel.draws.min() * bool(panel.loading_on), panel.draws.max() or 1))
        ax.stairs(
            counts / np.diff(edges) / len(panel.draws),
            edges,
            fill=True,
            color=COLOURS[arm],
            alpha=0.5,
            label="Posterior",
        )
        if panel.prior is not None:
            ax.plot(panel.grid, panel.prior, "--", color="black", label=plain(f"Prior: {panel.prior_name}"))
        title = every_arm(len(cohort.arms)).capitalize() if panel.arm is None else plain(cohort.arm_label(arm))
        if panel.zero:
            title += f"\nProbability of 0: prior {panel.zero:.2f}, posterior {np.mean(panel.draws == 0):.2f}"
        ax.set(title=title, xlabel="Frailty scale alpha", ylabel="Density", xlim=(0, panel.grid[-1]))
        if key := panel.loading_on:
            ax.set(title=plain(f"Loading on {cohort.labels.get(key, key)}"), xlabel="Loading", xlim=panel.grid[[0, -1]])
        ax.margins(y=0.25)
        style.legend(ax)
    return figure
