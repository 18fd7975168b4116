"""The figure that describes a cohort."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from . import style
from .captions import Captions, worded
from .fonts import with_fonts
from .style import COLOURS, plain

type MoveCounts = dict[tuple[str, str], np.ndarray]
"""For each transition between named states, its count in each arm."""

_PLACES = {
    "start": (0.08, 0.5),
    "confounder": (0.42, 0.9),
    "intermediate": (0.42, 0.1),
    "both": (0.6, 0.5),
    "terminal": (0.93, 0.5),
}


@with_fonts
def plot_cohort(moves: MoveCounts, cohort: Captions, propensity: np.ndarray, axes: Any) -> Figure:
    """Each arm's state diagram, and then the (subject, arm) propensity scores: in one panel, or in one for each arm."""
    arms = len(cohort.arms)
    size = {"width": 4.6, "height": 7 if len(cohort.exits) > 4 else 3.6}
    figure, made = style.wrapped_panels(axes, 3 if arms == 2 else 2 * arms, 4 if arms == 4 else 3, **size)
    for arm, ax in enumerate(made[:arms]):
        (_diagram if cohort.exits.keys() <= _PLACES.keys() else _count_table)(ax, moves, cohort, arm)
        ax.set_title(plain(f"{cohort.arm_label(arm)} (n = {(cohort.arm == arm).sum():,})"))
    for arm, ax in zip(cohort.arms[1:] if arms == 2 else cohort.arms, made[arms:], strict=True):
        _overlap(ax, propensity[:, arm], cohort, arm)
    return figure


def _overlap(ax: Axes, chance: np.ndarray, cohort: Captions, arm: int) -> None:
    """The chance of an arm, upwards for those who were in it and downwards for the others."""
    of_two = len(cohort.arms) == 2
    known = chance[np.isfinite(chance)]
    edges = np.linspace(max(known.min() - 0.1, 0), min(known.max() + 0.1, 1), 31) if known.size else [0, 1]
    others, members = (np.histogram(chance[(cohort.arm == arm) == inside], edges)[0] for inside in (False, True))
    colour, label = (COLOURS[0], cohort.arm_label(0)) if of_two else ("#BBBBBB", "The other arms")
    ax.stairs(-others, edges, fill=True, color=colour, label=plain(label))
    ax.stairs(members, edges, fill=True, color=COLOURS[arm], label=plain(cohort.arm_label(arm)))
    ax.locator_params(axis="y", integer=True)
    ax.yaxis.set_major_formatter(lambda value, _: f"{abs(value):g}")
    score = "Propensity score" if of_two else plain(f"Propensity score of {cohort.arm_label(arm)}")
    whom = "Subjects" if len(known) == len(chance) else "Subjects with every covariate"
    ax.set(title="Covariate overlap", xlabel=score, ylabel=whom)
    style.legend(ax, reverse=True)


def _count_table(ax: Axes, moves: MoveCounts, cohort: Captions, arm: int) -> None:
    """With several confounders the arrows are too many. So each state is a row, and each next event a column."""
    states = list(dict.fromkeys(source for source, _ in moves))
    events = list(cohort.exits)
    counts = np.full((len(states), len(events)), np.nan)
    for (source, sink), by_arm in moves.items():
        (event,) = (set(events[:-1] if sink == "both" else sink.split()) - set(source.split())) & set(events)
        counts[states.index(source), events.index(event)] = by_arm[arm]
    shades = LinearSegmentedColormap.from_list("arm", ["#F4F4F4", COLOURS[arm]])
    ax.imshow(np.sqrt(counts), cmap=shades, vmin=0, vmax=1.6 * np.sqrt(np.nanmax(counts)) + 1, aspect="auto")
    for row, column in np.argwhere(np.isfinite(counts)):
        ax.text(column, row, f"{counts[row, column]:,.0f}", ha="center", va="center", fontsize=9)
    ax.set_xticks(range(len(events)), [plain(cohort.labels[event], 10) for event in events], fontsize=8)
    ax.set_yticks(range(len(states)), [plain(worded(state, cohort.labels), 30) for state in states], fontsize=8)
    ax.set(xlabel="Next event", ylabel="So far")


def _diagram(ax: Axes, moves: MoveCounts, cohort: Captions, arm: int) -> None:
    boxes = {}
    for state in dict.fromkeys(state for move in moves for state in move):
        box = {"boxstyle": "round,pad=0.4", "facecolor": "white", "edgecolor": COLOURS[arm]}
        text = plain(cohort.labels.get(state, state), 12)
        boxes[state] = ax.text(*_PLACES[state], text, ha="center", va="center", fontsize=9, bbox=box, zorder=3)
    for (source, sink), counts in moves.items():
        start = np.array(_PLACES[source])
        stop = np.array(_PLACES[sink])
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
    ax.set(xlim=(0, 1), ylim=(0, 1))
    ax.set_axis_off()
