"""The caterpillar plot of the centres' effects."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from . import style
from .captions import Captions
from .fonts import with_fonts
from .style import COLOURS, GREY, plain

_MOST_NAMED = 40
_MARKERS = "s^vDPX"


@with_fonts
def plot_centres(table: pd.DataFrame, shares: np.ndarray, level: float, cohort: Captions, axes: Any) -> Figure:
    """One panel for each event, with the centres in the order of their hazard ratios. ``shares`` are (centre, arm)."""
    count = table["centre"].nunique()
    height = max(1.6 + 0.16 * count, 2.8) if count <= _MOST_NAMED else 5.5
    figure, made = style.panels(axes, 1, table["event"].nunique(), height=height)
    for ax, (event, rows) in zip(made, table.groupby("event", sort=False), strict=True):
        only_arm = np.where(shares.max(axis=1) == 1, shares.argmax(axis=1), -1)
        _caterpillar(ax, rows.assign(only_arm=only_arm).sort_values("estimate"), cohort)
        ax.set_title(plain(cohort.labels[str(event)]))
        ax.set_xlabel(f"Hazard ratio to the cohort's average\n({level:.0%} interval)")
    handles, labels = made[0].get_legend_handles_labels()
    made[-1].legend(handles, labels, frameon=False, fontsize=8, loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def _caterpillar(ax: Axes, rows: pd.DataFrame, cohort: Captions) -> None:
    place = np.arange(len(rows))
    only_arm = rows["only_arm"].to_numpy()
    size = float(np.clip(200 / len(rows), 1, 4))
    kinds = {"Both arms" if len(cohort.arms) == 2 else "Several arms": (only_arm < 0, "black", "o")}
    kinds |= {f"Only {cohort.arm_label(arm)}": (only_arm == arm, COLOURS[arm], _MARKERS[arm]) for arm in cohort.arms}
    for label, (members, colour, marker) in kinds.items():
        if members.any():
            ax.hlines(
                place[members], rows["lower"][members], rows["upper"][members], colour, linewidth=size / 3, alpha=0.6
            )
            ax.plot(
                rows["estimate"][members], place[members], marker, color=colour, markersize=size, label=plain(label, 18)
            )
    ax.axvline(1, color=GREY, linewidth=0.8, zorder=0)
    ax.set_xscale("log", base=2)
    narrow = rows["upper"].max() < 4 * rows["lower"].min()
    ax.xaxis.set_major_locator(ticker.MaxNLocator(5) if narrow else ticker.LogLocator(2, numticks=7))
    ax.xaxis.set_major_formatter(lambda value, _: f"{value:.3g}")
    ax.margins(y=max(0.5 / len(rows), 0.01))
    if len(rows) <= _MOST_NAMED:
        ax.set_yticks(place, [plain(style.shortened(name, 20)) for name in rows["centre"]], fontsize=8)
        ax.set_ylabel("Centre")
    else:
        ax.set(yticks=[], ylabel=f"{len(rows):,} centres, in order")
