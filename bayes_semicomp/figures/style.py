"""What every figure shares: colours, panels, labels and the numbers at risk."""

import textwrap
import unicodedata
from typing import Any

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from ..errors import OptionError
from ..measures import MEASURES
from .captions import TITLES, Captions

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
"""Okabe and Ito's palette, which stays distinct under colour blindness. Lines also differ in dash."""
DASHES = ("-", "--", "-.", ":")
GREY = "#666666"


class _ShownOnce(Figure):
    """A notebook shows both a cell's value and its open figures. Closing on display leaves one copy."""

    def _repr_html_(self) -> None:
        if "inline" in matplotlib.get_backend():
            plt.close(self)


def panels(axes: Any, rows: int, columns: int, width: float = 4.2, height: float = 3.6) -> tuple[Figure, list[Axes]]:
    """The user's axes, or new ones, in a flat list."""
    if axes is None:
        figure = plt.figure(FigureClass=_ShownOnce, figsize=(width * columns, height * rows), layout="constrained")
        made = list(figure.subplots(rows, columns, squeeze=False, gridspec_kw={"wspace": 0.05, "hspace": 0.05}).flat)
        for ax in made:
            ax.spines[["top", "right"]].set_visible(False)
        return figure, made
    given = list(np.ravel(axes))
    if len(given) != rows * columns or not all(isinstance(ax, Axes) for ax in given):
        raise OptionError(f"This figure needs {rows * columns} matplotlib axes; got {len(given)}.")
    return given[0].get_figure(root=True), given


def wrapped_panels(axes: Any, count: int, columns: int, **size: float) -> tuple[Figure, list[Axes]]:
    """So many axes, in rows of at most ``columns`` unless they are the user's."""
    rows = -(-count // columns) if axes is None else 1
    figure, made = panels(axes, rows, -(-count // rows), **size)
    for ax in made[count:]:
        ax.set_axis_off()
    return figure, made[:count]


def plain(text: str, width: int = 44) -> str:
    """A user's label as text: wrapped, and never read as mathematics."""
    return textwrap.fill(text, _characters_within(text, width)).replace("$", r"\$")


def _characters_within(text: str, width: int) -> int:
    """How many of this text's characters fit in ``width``: Chinese and its like take two places each."""
    wide = sum(unicodedata.east_asian_width(character) in "WF" for character in text)
    return max(round(width * len(text) / max(len(text) + wide, 1)), 1)


def shortened(text: str, width: int) -> str:
    """A label cut to ``width``, even if it has no spaces."""
    most = _characters_within(text, width)
    return text if len(text) <= most else text[: most - 1].rstrip() + "…"


def look(index: int) -> dict[str, Any]:
    """A colour and a dash that differ from those of the lines before."""
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": DASHES[index % len(DASHES)]}


def title_of(quantity: str) -> str:
    return f"{TITLES[quantity]} ({quantity})" if quantity in TITLES else quantity


def value_label(cohort: Captions, measure: str, quantity: str) -> str:
    """What a curve or an effect is, in the unit that ``show_units`` gives its axis."""
    is_effect = quantity in TITLES
    percent = "percentage\xa0points" if is_effect else "%"
    unit = cohort.time_unit if MEASURES[measure].integrated else percent
    what = MEASURES[measure].of(cohort.outcome) + (f" ({unit})" if unit else "")
    return plain(f"Difference in {what}" if is_effect else what[0].upper() + what[1:], 36)


def show_units(axis: Axis, measure: str = "risk") -> None:
    """Number an axis of risks in percent. Its data stay on the scale from 0 to 1."""
    if not MEASURES[measure].integrated:
        axis.set_major_formatter(lambda value, _: f"{round(100 * value, 8):zg}".replace("-", "\N{MINUS SIGN}"))


def value_axis(axis: Axis, cohort: Captions, measure: str, quantity: str, then: str = "", **text: Any) -> None:
    """Label and number the axis of a curve or an effect. ``then`` is a further line."""
    axis.set_label_text(f"{value_label(cohort, measure, quantity)}\n{then}".strip(), **text)
    show_units(axis, measure)


def time_axis(ax: Axes, cohort: Captions, last: float) -> None:
    """Label time with its unit, and shade what lies past follow-up."""
    ax.set_xlabel(plain(f"Time ({cohort.time_unit})" if cohort.time_unit else "Time"))
    if last > 0:
        ax.set_xlim(0, last)
    if last > (followed := cohort.supported_until) * 1.001:
        ax.axvspan(followed, last, facecolor="none", edgecolor="#BBBBBB", hatch="///", linewidth=0)
        ax.text(0.99, 0.99, "extrapolated", transform=ax.transAxes, ha="right", va="top", color=GREY, fontsize=8)


def zero_line(ax: Axes) -> None:
    ax.axhline(0, color=GREY, linewidth=0.8, zorder=0)


def numbers_at_risk(ax: Axes, cohort: Captions, arms: tuple[int, ...] | None = None, event: str | None = None) -> None:
    """Under the time axis: each arm's subjects who are alive, observed, and yet to have ``event`` or the outcome."""
    first, last = ax.get_xlim()
    ax.locator_params(axis="x", nbins=6)
    ticks = [tick for tick in ax.get_xticks() if first <= tick <= last]
    leaves = cohort.outcome_exits if event is None else cohort.exits[event]
    place: dict[str, Any] = {"textcoords": "offset points", "fontsize": 8, "va": "top", "annotation_clip": False}
    ax.annotate("At risk", (0, 0), (-18, -30), xycoords="axes fraction", ha="right", color=GREY, **place)
    for row, arm in enumerate(arms or cohort.arms):
        below = -41 - 11 * row
        name = plain(shortened(cohort.arm_label(arm), 24))
        ax.annotate(name, (0, 0), (-18, below), xycoords="axes fraction", ha="right", color=COLOURS[arm], **place)
        for tick in ticks:
            count = ((cohort.arm == arm) & (cohort.entry <= tick) & (leaves >= tick)).sum()
            ax.annotate(
                str(count),
                (tick, 0),
                (0, below),
                xycoords=("data", "axes fraction"),
                ha="center",
                color=COLOURS[arm],
                **place,
            )


def legend(ax: Axes, **options: Any) -> None:
    """A legend that keeps labels starting with an underscore, which matplotlib would leave out."""
    artists = [
        a
        for a in (*ax.lines, *ax.collections, *ax.patches)
        if not str(a.get_label()).startswith(("_child", "_nolegend"))
    ]
    artists = [artist for artist in artists if artist.get_label()]
    ax.legend(artists, [str(artist.get_label()) for artist in artists], **{"frameon": False, "fontsize": 8} | options)
