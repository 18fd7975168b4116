"""Each effect against the frailty's scale, over what the prior and the data say of that scale."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from . import style
from .captions import Captions
from .effects import band
from .fonts import with_fonts
from .scenarios import Scenarios, axis_at
from .style import GREY, plain

_EFFECT = "#333333"


@with_fonts
def plot_alpha(
    result: Scenarios, path: pd.DataFrame, own: pd.DataFrame, densities: pd.DataFrame, cohort: Captions, axes: Any
) -> Figure:
    """``own`` has the reference's row for each effect, and ``densities`` its prior and posterior in each arm.

    Those are all the ``cohort``'s arms, and not only the pair of the ``result``.
    """
    count = path["quantity"].nunique()
    figure, made = style.panels(axes, 2, count, width=3.9 + 1.2 / count, height=2.8)
    if axes is None and (grid := made[0].get_gridspec()) is not None:
        grid.set_height_ratios([5, 2])
    for upper, lower, (quantity, rows) in zip(made, made[count:], path.groupby("quantity", sort=False), strict=False):
        _effect(upper, result, str(quantity), rows, own[own["quantity"] == quantity].iloc[0])
        _scale(lower, cohort, rows, densities)
        for ax in (upper, lower):
            _hatch(ax, rows, "Contradicted by the data" if ax is upper else None)
            ax.set_xlim(0, rows["alpha"].max())
        upper.tick_params(labelbottom=False)
    if axes is None:
        handles = [handle for ax in (made[0], made[count]) for handle in ax.get_legend_handles_labels()[0]]
        figure.legend(handles=handles, loc="outside lower center", ncols=min(count + 1, 4), frameon=False, fontsize=8)
    else:
        for ax in (made[0], made[count]):
            style.legend(ax)
    return figure


def _effect(ax: Axes, result: Scenarios, quantity: str, rows: pd.DataFrame, own: pd.Series) -> None:
    style.zero_line(ax)
    band(ax, rows, f"With alpha fixed, and its {result.level:.0%} band", x="alpha", color=_EFFECT)
    alphas = own.filter(regex=r"^alpha\d+$").to_numpy(dtype=float)
    place = min(alphas.mean(), rows["alpha"].max())
    look: dict[str, Any] = {"color": "black", "clip_on": False, "zorder": 4}
    ax.vlines(place, own["lower"], own["upper"], **look)
    ax.plot(place, own["estimate"], "o", markersize=5, label="The fit, at its mean alpha", **look)
    ax.set_title(style.title_of(quantity))
    axis_at(ax.yaxis, result, quantity, rows)
    ax.margins(y=0.08)


def _scale(ax: Axes, cohort: Captions, rows: pd.DataFrame, densities: pd.DataFrame) -> None:
    """A fit that fixes alpha has no posterior of it, so the likelihood stands there."""
    label = "Frailty scale (alpha)"
    if densities.empty:
        ax.plot(rows["alpha"], rows["likelihood_ratio"], color=GREY, label="Likelihood of alpha")
    else:
        by_arm = densities.groupby("arm")
        for arm, curve in by_arm:
            look = style.look(arm)
            ax.fill_between(curve["alpha"], curve["posterior"], color=look["color"], alpha=0.2, linewidth=0)
            ax.plot(curve["alpha"], curve["posterior"], label=plain(f"Posterior, {cohort.arm_label(arm)}", 34), **look)
        for place, (_, curve) in enumerate(by_arm):
            ax.plot(curve["alpha"], curve["prior"], ":", color="black", label=None if place else "Prior")
        if not np.isnan(absent := densities["no_frailty"].iloc[0]):
            label += f"\n0 in every arm with posterior probability {absent:.2f}"
    ax.set(xlabel=label, ylabel="" if densities.empty else "Density", yticks=[], ylim=(0, None))


def _hatch(ax: Axes, rows: pd.DataFrame, label: str | None) -> None:
    """Each contradicted value, as far as halfway to its neighbours."""
    alphas = rows["alpha"].to_numpy()
    edges = np.r_[alphas[0], (alphas[1:] + alphas[:-1]) / 2, alphas[-1]]
    changes = np.flatnonzero(np.diff(np.r_[False, rows["contradicted"], False]))
    for start, stop in edges[changes].reshape(-1, 2):
        ax.axvspan(start, stop, facecolor="none", edgecolor="#BBBBBB", hatch="///", linewidth=0, label=label, zorder=-1)
        label = None
