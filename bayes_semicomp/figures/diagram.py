"""The causal diagram."""

from collections.abc import Collection
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

from . import style
from .captions import Captions
from .fonts import with_fonts
from .style import COLOURS, GREY, plain, shortened

_PLACES = {
    "treatment": (0.11, 0.45),
    "confounder": (0.43, 0.8),
    "intermediate": (0.43, 0.1),
    "terminal": (0.72, 0.45),
    "frailty": (0.92, 0.8),
}
_DIRECT = [("treatment", "terminal"), ("treatment", "confounder"), ("confounder", "terminal")]
_INDIRECT = [("treatment", "intermediate"), ("intermediate", "terminal"), ("confounder", "intermediate")]
_INDIRECT.append(("intermediate", "confounder"))
_BENDS = {"treatment": 0.45, "intermediate": -0.4}


@with_fonts
def plot_diagram(cohort: Captions, loaded: Collection[str], axes: Any) -> Figure:
    """The routes from the treatment to the terminal event. The frailty acts on the roles that are ``loaded``."""
    figure, (ax,) = style.panels(axes, 1, 1, width=7.0, height=3.6)
    labels = cohort.labels | {"treatment": " or ".join(map(cohort.arm_label, reversed(cohort.arms)))}
    if loaded:
        labels["frailty"] = "hidden frailty" + (", which also drives censoring" if "censoring" in loaded else "")
    boxes = {name: _box(ax, name, labels[name]) for name in _PLACES if name in labels}
    routes = (
        ("Direct", _DIRECT, COLOURS[0], "-"),
        (f"Through {shortened(labels['intermediate'], 24)}", _INDIRECT, COLOURS[1], "-"),
        ("Unmeasured", [("frailty", name) for name in loaded], GREY, "--"),
    )
    for label, arrows, colour, dash in routes:
        drawn = [(source, sink) for source, sink in arrows if source in boxes and sink in boxes]
        for source, sink in drawn:
            _arrow(ax, boxes, source, sink, color=colour, linestyle=dash)
        ax.plot([], [], color=colour, linestyle=dash, label=plain(label) if drawn else None)
    style.legend(ax, loc="lower left", fontsize=9)
    ax.set(xlim=(0, 1), ylim=(-0.05, 1.1))
    ax.set_axis_off()
    return figure


def _box(ax: Axes, name: str, label: str) -> Text:
    look = {"boxstyle": "round,pad=0.45", "facecolor": "white", "linestyle": "--" if name == "frailty" else "-"}
    return ax.text(*_PLACES[name], plain(shortened(label, 60), 15), ha="center", va="center", bbox=look, zorder=3)


def _arrow(ax: Axes, boxes: dict[str, Text], source: str, sink: str, **look: Any) -> None:
    bend = _BENDS.get(sink, 0) if source == "frailty" else 0.12 * ({source, sink} == {"confounder", "intermediate"})
    look |= {"arrowstyle": "-|>", "connectionstyle": f"arc3,rad={bend}"}
    ends = {"patchA": boxes[source].get_bbox_patch(), "patchB": boxes[sink].get_bbox_patch()}
    ax.annotate("", _PLACES[sink], _PLACES[source], arrowprops=look | ends | {"linewidth": 1.4}, zorder=4)
