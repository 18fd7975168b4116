"""The figure that describes a cohort."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from . import style
from .captions import Captions
from .fonts import with_fonts
from .style import COLOURS, plain

type Moves = dict[tuple[str, str], np.ndarray]
"""For each transition between named states, its count in each arm."""

_PLACES = {
    "start": (0.08, 0.5),
    "confounder": (0.42, 0.9),
    "intermediate": (0.42, 0.1),
    "both": (0.6, 0.5),
    "terminal": (0.93, 0.5),
}


@with_fonts
def plot_cohort(moves: Moves, cohort: Captions, propensity: np.ndarray, axes: Any) -> Figure:
    """Each arm's state diagram, and the arms' propensity scores."""
    figure, (*diagrams, overlap) = style.panels(axes, 1, 3, width=4.6)
    known = propensity[np.isfinite(propensity)]
    for arm, ax in enumerate(diagrams):
        _diagram(ax, moves, cohort, arm)
        edges = np.linspace(max(known.min() - 0.1, 0), min(known.max() + 0.1, 1), 31) if known.size else [0, 1]
        counts = np.histogram(propensity[cohort.arm == arm], edges)[0]
        overlap.stairs(counts * (2 * arm - 1), edges, fill=True, color=COLOURS[arm], label=plain(cohort.arm_label(arm)))
    overlap.locator_params(axis="y", integer=True)
    overlap.yaxis.set_major_formatter(lambda value, _: f"{abs(value):g}")
    whom = "Subjects" if len(known) == len(propensity) else "Subjects with every covariate"
    overlap.set(title="Covariate overlap", xlabel="Propensity score", ylabel=whom)
    style.legend(overlap, reverse=True)
    return figure


def _places(moves: Moves) -> dict[str, tuple[float, float]]:
    """The usual states have places of their own. Those of a larger graph stand in columns, by their depth."""
    depth = {"start": 0}
    for source, sink in moves:
        depth[sink] = max(depth.get(sink, 0), depth[source] + 1)
    if depth.keys() <= _PLACES.keys():
        return _PLACES
    columns = {own: [state for state in depth if depth[state] == own] for own in depth.values()}
    return {
        state: (0.08 + 0.85 * own / max(columns), (columns[own].index(state) + 0.5) / len(columns[own]))
        for state, own in depth.items()
    }


def _diagram(ax: Axes, moves: Moves, cohort: Captions, arm: int) -> None:
    places = _places(moves)
    boxes = {}
    for state in dict.fromkeys(state for move in moves for state in move):
        box = {"boxstyle": "round,pad=0.4", "facecolor": "white", "edgecolor": COLOURS[arm]}
        text = plain(cohort.labels.get(state, state), 12)
        boxes[state] = ax.text(*places[state], text, ha="center", va="center", fontsize=9, bbox=box, zorder=3)
    for (source, sink), counts in moves.items():
        start = np.array(places[source])
        stop = np.array(places[sink])
        bend = 0.3 if (source, sink) == ("start", "terminal") and "both" in boxes else 0.0
        arrow = {"arrowstyle": "-|>", "color": style.GREY, "connectionstyle": f"arc3,rad={bend}"}
        patches = {"patchA": boxes[source].get_bbox_patch(), "patchB": boxes[sink].get_bbox_patch()}
        ax.annotate("", tuple(stop), tuple(start), arrowprops=arrow | patches, zorder=4)
        place = (0.35, 0.35) if bend else tuple(start + (stop - start) * (0.4 if sink == "both" else 0.5))
        count = f"{counts[arm]:,}"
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
    ax.set(title=plain(f"{cohort.arm_label(arm)} (n = {(cohort.arm == arm).sum():,})"), xlim=(0, 1), ylim=(0, 1))
    ax.set_axis_off()
