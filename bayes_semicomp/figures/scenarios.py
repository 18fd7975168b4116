"""Figures of a sensitivity analysis."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from scipy.interpolate import RegularGridInterpolator

from ..errors import OptionError
from . import style
from .captions import Captions
from .effects import band
from .fonts import with_fonts
from .style import COLOURS, GREY, plain


@dataclass(frozen=True, eq=False)
class Scenarios:
    """What the figures show of an analysis besides its rows."""

    cohort: Captions
    measure: str
    level: float


def _by_quantity(made: list[Axes], rows: pd.DataFrame) -> Iterator[tuple[Axes, str, pd.DataFrame]]:
    for ax, (quantity, panel_rows) in zip(made, rows.groupby("quantity", sort=False), strict=True):
        ax.set_title(style.title_of(str(quantity)))
        yield ax, str(quantity), panel_rows


def axis_at(axis: Axis, result: Scenarios, quantity: str, rows: pd.DataFrame, then: str = "") -> None:
    when = plain(f"at {result.cohort.when(rows['time'].iloc[0])}")
    style.value_axis(axis, result.cohort, result.measure, quantity, when + then)


@with_fonts
def plot_bands(result: Scenarios, rows: pd.DataFrame, axes: Any) -> Figure:
    cohort = result.cohort
    count = rows["quantity"].nunique()
    figure, made = style.panels(axes, 1, count, width=4.4 + 2.2 / count, height=4.6)
    for ax, quantity, panel_rows in _by_quantity(made, rows):
        style.zero_line(ax)
        limits = panel_rows.groupby("time").agg(lower=("lower", "min"), upper=("upper", "max"))
        ax.fill_between(
            limits.index,
            limits["lower"],
            limits["upper"],
            color="#E6E6E6",
            zorder=-1,
            label=f"Envelope of these {result.level:.0%} bands",
        )
        for index, (scenario, curve) in enumerate(panel_rows.groupby("scenario", sort=False)):
            look = style.look(index - 1) if index else {"color": "black", "linestyle": "-", "zorder": 3}
            ax.plot(
                curve["time"], curve["estimate"], linewidth=1.2 if index else 2, label=plain(str(scenario), 34), **look
            )
            ax.plot(curve["time"], curve[["lower", "upper"]], linewidth=0.6, alpha=0.6, **look)
        style.value_axis(ax.yaxis, cohort, result.measure, quantity)
        style.time_axis(ax, cohort, panel_rows["time"].max())
    style.legend(made[-1], loc="center left", bbox_to_anchor=(1.02, 0.45))
    style.numbers_at_risk(made[0], cohort)
    return figure


@with_fonts
def plot_forest(result: Scenarios, rows: pd.DataFrame, axes: Any) -> Figure:
    count = rows["quantity"].nunique()
    figure, made = style.panels(axes, 1, count, width=3.8 + 2.4 / count, height=1.6 + 0.27 * rows["scenario"].nunique())
    for ax, quantity, panel_rows in _by_quantity(made, rows):
        group = pd.factorize(panel_rows["group"])[0]
        place = -np.arange(len(panel_rows)) - 0.5 * group
        colours = [COLOURS[(g - 1) % len(COLOURS)] for g in group]
        ax.axvspan(panel_rows["lower"].min(), panel_rows["upper"].max(), color="#F0F0F0", zorder=-1)
        ax.axvline(0, color=GREY, linewidth=0.8)
        ax.hlines(place, panel_rows["lower"], panel_rows["upper"], colors=colours)
        is_marked = (panel_rows["fits_far_worse"] > 0) | (panel_rows["problem"] != "")
        faces = np.where(is_marked, "white", colours)
        ax.scatter(panel_rows["estimate"], place, facecolors=faces, edgecolors=colours, s=22, zorder=3)
        names = [plain(_marked(row), 50) for row in panel_rows.itertuples()]
        ax.set_yticks(place, names if ax is made[0] else [""] * len(names), fontsize=8)
        axis_at(ax.xaxis, result, quantity, panel_rows, f", with {result.level:.0%} intervals")
        ax.locator_params(axis="x", nbins=5)
    return figure


def _marked(row: Any) -> str:
    marks = ["fits far worse"] * bool(row.fits_far_worse) + ["check failed"] * bool(row.problem)
    return f"{row.scenario} ({', '.join(marks)})" if marks else row.scenario


@with_fonts
def plot_tipping(result: Scenarios, rows: pd.DataFrame, name: str, points: pd.DataFrame, axes: Any) -> Figure:
    figure, made = style.panels(axes, 1, rows["quantity"].nunique(), width=4.8, height=4.0)
    points = points[(points["varied"] == name) & (points["held"] == "") & (points["time"] == rows["time"].iloc[0])]
    for ax, quantity, panel_rows in _by_quantity(made, rows):
        style.zero_line(ax)
        band(
            ax,
            panel_rows,
            f"Estimate and {result.level:.0%} interval",
            x="x",
            color=COLOURS[0],
            marker="o",
            markersize=4,
        )
        for index, (column, what) in enumerate((("sign_changes_at", "Sign"), ("verdict_changes_at", "Verdict"))):
            for value, error in points.loc[points["quantity"] == quantity, [column, f"{what.lower()}_mcse"]].to_numpy():
                if np.isnan(value):
                    ax.plot([], [], " ", label=f"{what} does not change")
                else:
                    ax.axvline(value, label=f"{what} changes at {value:z.2f} ± {error:.2f}", **style.look(index + 1))
        ax.set_xlabel(f"Fixed {name}")
        axis_at(ax.yaxis, result, quantity, panel_rows)
        ax.margins(y=0.25)
        style.legend(ax, frameon=True, edgecolor="none", framealpha=0.9)
    return figure


@with_fonts
def plot_contour(result: Scenarios, rows: pd.DataFrame, names: list[str], marks: pd.DataFrame, axes: Any) -> Figure:
    """``marks`` has a row for each measured covariate to mark, with its strength along each side."""
    figure, made = style.panels(axes, 1, rows["quantity"].nunique(), width=5.4, height=4.8)
    for ax, quantity, panel_rows in _by_quantity(made, rows):
        grids = {column: _surface(panel_rows, column) for column in ("estimate", "lower", "upper")}
        estimate = grids["estimate"]
        reach = max(panel_rows["estimate"].abs().max(), 1e-12)
        filled = ax.contourf(
            estimate.columns, estimate.index, estimate, levels=10, cmap="PuOr_r", vmin=-1.3 * reach, vmax=1.3 * reach
        )
        axis_at(figure.colorbar(filled, ax=ax).ax.yaxis, result, quantity, panel_rows)
        for column, dash in (("estimate", "-"), ("lower", "--"), ("upper", "--")):
            if panel_rows[column].min() < 0 < panel_rows[column].max():
                ax.contour(estimate.columns, estimate.index, grids[column], [0], colors="black", linestyles=dash)
        clear = (panel_rows["lower"] > 0) | (panel_rows["upper"] < 0)
        dots: dict[str, Any] = {"edgecolors": "black", "s": 28, "zorder": 3, "clip_on": False}
        ax.scatter(
            panel_rows["x"][clear], panel_rows["y"][clear], facecolors="black", label="Interval excludes 0", **dots
        )
        ax.scatter(
            panel_rows["x"][~clear], panel_rows["y"][~clear], facecolors="white", label="Interval includes 0", **dots
        )
        ax.plot([], [], "-", color="black", label="Sign changes")
        ax.plot([], [], "--", color="black", label="Interval reaches 0")
        ax.set(xlabel=names[0], ylabel=names[1], xlim=estimate.columns[[0, -1]], ylim=estimate.index[[0, -1]])
        _mark_covariates(ax, marks)
        style.legend(ax, loc="upper center", bbox_to_anchor=(0.5, -0.16), ncols=2)
    return figure


def _surface(rows: pd.DataFrame, column: str) -> pd.DataFrame:
    """A column on a fine grid, by bilinear interpolation. The effects bend much as a product of the two sides does."""
    grid = rows.pivot(index="y", columns="x", values=column)
    if min(grid.shape) < 2:
        raise OptionError("Too many of the grid's scenarios failed to draw a contour.")
    ys, xs = (np.union1d(side, np.linspace(side[0], side[-1], 60)) for side in grid.axes)
    points = tuple(np.meshgrid(ys, xs, indexing="ij"))
    return pd.DataFrame(RegularGridInterpolator(grid.axes, grid.to_numpy())(points), ys, xs)


def _mark_covariates(ax: Axes, marks: pd.DataFrame) -> None:
    """Each covariate at one to three times its strength, in every quarter of the grid."""
    sides = np.array([ax.get_xlim(), ax.get_ylim()])
    quarters = list(itertools.product(*(np.unique(np.sign(side[side != 0])) for side in sides)))
    for place, (name, strength) in enumerate(marks.head(3).iterrows()):
        look: dict[str, Any] = {"marker": "D^s"[place], "color": COLOURS[2 + place], "markeredgecolor": "black"}
        ax.plot([], [], linestyle="", label=plain(f"1, 2, 3 times as strong as {name}", 30), **look)
        for quarter in quarters:
            points = np.outer([1, 2, 3], strength.to_numpy() * quarter)
            inside = ((sides[:, 0] <= points) & (points <= sides[:, 1])).all(axis=1)
            ax.plot(*points[inside].T, linewidth=0.8, markersize=5, zorder=4, clip_on=False, **look)


@with_fonts
def plot_priors(cohort: Captions, table: pd.DataFrame, reference: str, axes: Any) -> Figure:
    count = table["scenario"].nunique()
    figure, made = style.wrapped_panels(axes, count, 4, width=3.2, height=2.6)
    for ax, (scenario, panel_rows) in zip(made, table.groupby("scenario", sort=False), strict=False):
        for arm, curve in panel_rows.groupby("arm"):
            ax.fill_between(curve["alpha"], curve["posterior"], color=COLOURS[arm], alpha=0.25, linewidth=0)
            ax.plot(
                curve["alpha"],
                curve["posterior"],
                label=plain(f"Posterior, {cohort.arm_label(arm)}", 26),
                **style.look(arm),
            )
            ax.plot(
                curve["alpha"],
                curve["prior"],
                ":",
                color="black",
                label="Prior" if arm == panel_rows["arm"].max() else None,
            )
        title = f"{reference} (reference)" if scenario == "reference" else str(scenario)
        ax.set_title(plain(title, 36), fontsize=9)
        absent = panel_rows["no_frailty"].iloc[0]
        label = "alpha" if np.isnan(absent) else f"alpha (0 with posterior probability {absent:.2f})"
        ax.set(xlabel=label, yticks=[], xlim=(0, min(table["alpha"].max(), 3.0)), ylim=(0, None))

    style.legend(made[0])
    return figure
