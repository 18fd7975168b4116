"""The balance of the covariates before and after weighting."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from . import style
from .fonts import with_fonts
from .style import COLOURS, GREY, plain, shortened

_USUAL_LIMIT = 0.1


@with_fonts
def plot_balance(table: pd.DataFrame, arms: int, axes: Any) -> Figure:
    """A row for each covariate, with the least balanced on top."""
    figure, (ax,) = style.panels(axes, 1, 1, width=6, height=1.5 + 0.24 * len(table))
    rows = table.assign(before=table["before"].abs(), after=table["after"].abs()).sort_values("before")
    place = np.arange(len(rows))
    ax.hlines(place, rows["before"], rows["after"], "#CCCCCC", linewidth=1, zorder=1)
    ax.scatter(rows["before"], place, 24, "white", edgecolors=COLOURS[1], label="Before weighting", clip_on=False)
    ax.scatter(rows["after"], place, 24, COLOURS[0], marker="D", label="After weighting", clip_on=False)
    ax.axvline(_USUAL_LIMIT, color=GREY, linestyle="--", linewidth=0.8, zorder=0)
    ax.set_yticks(place, [plain(shortened(name, 40)) for name in rows["covariate"]], fontsize=9)
    label = "Absolute standardised difference" if arms == 2 else "Largest standardised difference between two arms"
    ax.set(xlabel=label, xlim=(0, None), ylim=(-0.7, len(rows) - 0.3))
    style.legend(ax, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
    return figure
