"""The figure that describes a cohort."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..data.cohort import Cohort
from . import style
from .fonts import with_fonts
from .style import COLOURS, plain

_PLACES = {
    "start": (0.08, 0.5),
    "confounder": (0.42, 0.9),
    "intermediate": (0.42, 0.1),
    "both": (0.6, 0.5),
    "terminal": (0.93, 0.5),
}


@with_fonts
def plot_cohort(cohort: Cohort, propensity: np.ndarray, axes: Any) -> Figure:
    """Each arm's state diagram, and the arms' propensity scores."""
    figure, (*diagrams, overlap) = style.panels(axes, 1, 3, width=4.6)
    for arm, ax in enumerate(diagrams):
        _diagram(ax, cohort, arm)
        edges = np.linspace(max(propensity.min() - 0.1, 0), min(propensity.max() + 0.1, 1), 31)
        counts = np.histogram(propensity[cohort._records.arm == arm], edges)[0]
        overlap.stairs(
            counts * (2 * arm - 1), edges, fill=True, color=COLOURS[arm], label=plain(cohort._arm_label(arm))
        )
    overlap.locator_params(axis="y", integer=True)
    overlap.yaxis.set_major_formatter(lambda value, _: f"{abs(value):g}")
    overlap.set(title="Covariate overlap", xlabel="Propensity score", ylabel="Subjects")
    style.legend(overlap, reverse=True)
    return figure


def _diagram(ax: Axes, cohort: Cohort, arm: int) -> None:
    records, moves = cohort._records, cohort._moves()
    boxes = {}
    for state in dict.fromkeys(state for move in moves for state in move):
        box = {"boxstyle": "round,pad=0.4", "facecolor": "white", "edgecolor": COLOURS[arm]}
        text = plain(cohort.labels.get(state, state), 12)
        boxes[state] = ax.text(*_PLACES[state], text, ha="center", va="center", fontsize=9, bbox=box, zorder=3)
    for (source, sink), mask in moves.items():
        start, stop = np.array(_PLACES[source]), np.array(_PLACES[sink])
        bend = 0.3 if (source, sink) == ("start", "terminal") and "both" in boxes else 0.0
        arrow = {"arrowstyle": "-|>", "color": style.GREY, "connectionstyle": f"arc3,rad={bend}"}
        patches = {"patchA": boxes[source].get_bbox_patch(), "patchB": boxes[sink].get_bbox_patch()}
        ax.annotate("", tuple(stop), tuple(start), arrowprops=arrow | patches, zorder=4)
        place = (0.35, 0.35) if bend else tuple(start + (stop - start) * (0.4 if sink == "both" else 0.5))
        count = f"{(mask & (records.arm == arm)).sum():,}"
        ax.text(
            place[0],
            place[1],
            count,
            ha="center",
            va="center",
            fontsize=9,
            zorder=5,
            bbox={"facecolor": "white", "edgecolor": "none", "pad": 1},
        )
    ax.set(title=plain(f"{cohort._arm_label(arm)} (n = {(records.arm == arm).sum():,})"), xlim=(0, 1), ylim=(0, 1))
    ax.set_axis_off()
