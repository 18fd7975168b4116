"""Figures of curves and effects."""

from typing import Any, NamedTuple

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..measures import MEASURES
from . import style
from .captions import Captions, worded
from .fonts import with_fonts
from .style import COLOURS, plain

_MOST_PARTS = 12


class ShownEstimand(NamedTuple):
    """An estimand's name, and the names of its three curves and its two effects."""

    name: str
    control: str
    treated: str
    crossed: str
    direct: str
    indirect: str


def band(ax: Axes, rows: pd.DataFrame, label: str | None = None, x: str = "time", **line: Any) -> None:
    """An estimate over its interval."""
    ax.fill_between(rows[x], rows["lower"], rows["upper"], color=line["color"], alpha=0.16, linewidth=0)
    ax.plot(rows[x], rows["estimate"], label=label, **line)


@with_fonts
def plot_effects(
    table: pd.DataFrame, shown: ShownEstimand, band_name: str, measure: str, whom: str, cohort: Captions, axes: Any
) -> Figure:
    """The curves, the direct effect and the indirect effect."""
    rows = dict(list(table.groupby("quantity")))
    figure, (left, *others) = style.panels(axes, 1, 3, height=4.3)
    _curves(left, rows, shown, measure, cohort)
    for ax, name in zip(others, (shown.direct, shown.indirect), strict=True):
        _effect(ax, rows[name], band_name)
        ax.set_title(style.title_of(name))
    limits = [limit for ax in others for limit in ax.get_ylim()]
    for ax in others:  # one scale, so that the two effects can be compared by eye
        ax.set_ylim(min(limits), max(limits))
    for ax, name in zip((left, *others), (shown.control, shown.direct, shown.indirect), strict=True):
        style.value_axis(ax.yaxis, cohort, measure, name)
        style.time_axis(ax, cohort, table["time"].max())
    style.numbers_at_risk(left, cohort)
    if whom:
        left.set_title(f"{left.get_title()}\n{plain(whom)}", fontsize=10)
    return figure


def _curves(ax: Axes, rows: dict[str, pd.DataFrame], shown: ShownEstimand, measure: str, cohort: Captions) -> None:
    source, arm_of_deaths = (cohort.arm_label(int(arm)) for arm in shown.crossed if arm.isdigit())
    borrowed = cohort.labels["intermediate"]
    if shown.name == "separable" and "confounder" in cohort.labels:
        borrowed = f"{cohort.labels['confounder']} and {borrowed}"
    labels = [cohort.arm_label(0), cohort.arm_label(1), f"{arm_of_deaths}, with {borrowed} as in {source}"]
    for index, (name, label) in enumerate(zip((shown.control, shown.treated, shown.crossed), labels, strict=True)):
        band(ax, rows[name], plain(f"{name}: {label}", 40), color=COLOURS[index], linestyle="-" if index < 2 else "--")
    if shown.control != "F(0)" and "confounder" in cohort.labels:
        for name, label in (("F(0)", ""), ("F(1)", "F(0) and F(1): no intervention")):
            ax.plot(rows[name]["time"], rows[name]["estimate"], ":", color="black", linewidth=0.9, label=label)
    ax.set(title=MEASURES[measure].title)
    ax.set_ylim(0, max(ax.get_ylim()[1] * 1.3, 1e-6))
    if not MEASURES[measure].integrated:
        ax.set_yticks([tick for tick in ax.get_yticks() if tick <= min(ax.get_ylim()[1], 1.0)])
    style.legend(ax, loc="upper left")


def _effect(ax: Axes, rows: pd.DataFrame, band_name: str) -> None:
    style.zero_line(ax)
    band(ax, rows, color="#222222")
    if rows["lower"].notna().any():
        limited = rows.dropna(subset="lower").query("time > 0")["time"]
        since = f", from time {limited.min():.3g}" if len(limited) and rows["lower"].isna().any() else ""
        words = band_name + since if len(limited) else "Too few events for a band"
        ax.text(0.02, 0.98, words, transform=ax.transAxes, va="top", fontsize=8, color=style.GREY)
        ax.margins(y=0.1)


@with_fonts
def plot_overlay(table: pd.DataFrame, by: str, cohort: Captions, measure: str, level: float, axes: Any) -> Figure:
    """One panel for each quantity, with one band for each value of the column ``by``."""
    figure, made = style.panels(axes, 1, table["quantity"].nunique(), height=4.3)
    for ax, (quantity, rows) in zip(made, table.groupby("quantity", sort=False), strict=True):
        style.zero_line(ax)
        for index, (name, line_rows) in enumerate(rows.groupby(by, sort=False)):
            band(ax, line_rows, plain(str(name)), **style.look(index))
            ax.plot(line_rows["time"], line_rows[["lower", "upper"]], linewidth=0.6, **style.look(index))
        ax.set_title(style.title_of(str(quantity)))
        style.value_axis(ax.yaxis, cohort, measure, str(quantity))
        style.time_axis(ax, cohort, rows["time"].max())
    made[0].margins(y=0.2)
    style.legend(made[0], title=f"{level:.0%} pointwise bands", title_fontsize=8)
    style.numbers_at_risk(made[0], cohort)
    return figure


@with_fonts
def plot_endpoints(table: pd.DataFrame, outcomes: dict[str, Captions], measure: str, axes: Any) -> Figure:
    """One panel for each outcome, with each arm's natural curve."""
    figure, made = style.panels(axes, -(-len(outcomes) // 3), 3, height=3.5)
    for ax, (outcome, cohort) in zip(made, outcomes.items(), strict=False):
        for arm in (0, 1):
            rows = table[(table["outcome"] == outcome) & (table["quantity"] == f"F({arm})")]
            band(ax, rows, plain(cohort.arm_label(arm)), **style.look(arm))
        ax.set(title=plain(cohort.outcome, 36), ylim=(0, None))
        ax.set_ylabel(MEASURES[measure].title + ("" if MEASURES[measure].integrated else " (%)"))
        style.show_units(ax.yaxis, measure)
        style.time_axis(ax, cohort, table["time"].max())
        style.numbers_at_risk(ax, cohort)
    for ax in made[len(outcomes) :]:
        ax.set_axis_off()
    style.legend(made[0], loc="lower right")
    return figure


@with_fonts
def plot_stack(table: pd.DataFrame, cohort: Captions, ax: Any) -> Figure:
    """One world's states, or its deaths by path, stacked over time."""
    figure, (ax,) = style.panels(ax, 1, 1, width=7.5, height=4.3)
    kind = "path" if "path" in table else "state"
    parts = _largest_parts(table.pivot_table("estimate", "time", kind, sort=False), f"other {kind}s")
    labels = [plain(worded(str(name), cohort.labels), 30 if len(parts.columns) <= 6 else 50) for name in parts]
    palette = ("#BBBBBB", *COLOURS[2:6], "#555555")  # the first two colours stand for the arms
    colours = [palette[i % 6] for i in range(len(labels))]
    times = table["time"].unique()
    curve = table["curve"].iloc[0]
    curve += f": {plain(cohort.arm_label(int(curve[2])))}" if curve in ("F(0)", "F(1)") else ""
    stack = parts.to_numpy().T
    hatches = [None if i < 6 else "//" for i in range(len(labels))]
    ax.stackplot(times, stack, labels=labels, colors=colours, hatch=hatches, edgecolor="white", linewidth=0.5)
    ax.set(title=f"{'Deaths by path' if kind == 'path' else 'States'} under {curve}", ylabel="Probability (%)")
    style.show_units(ax.yaxis)
    ax.set_ylim(0, 1 if kind == "state" else None)
    style.time_axis(ax, cohort, times[-1])
    style.legend(ax, loc="center left", bbox_to_anchor=(1.02, 0.5), reverse=True)
    style.numbers_at_risk(ax, cohort)
    return figure


def _largest_parts(parts: pd.DataFrame, rest: str) -> pd.DataFrame:
    """As many columns as colours and hatching can tell apart. The smallest are summed into the first."""
    if len(parts.columns) <= _MOST_PARTS:
        return parts
    small = parts.max().nsmallest(len(parts.columns) - _MOST_PARTS + 1).index
    return pd.concat([parts[small].sum(axis=1).rename(rest), parts.drop(columns=small)], axis=1)
