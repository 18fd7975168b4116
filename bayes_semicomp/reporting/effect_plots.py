"""Figures of curves and effects."""

from typing import TYPE_CHECKING, Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..data.cohort import Cohort
from ..identification.worlds import FAMILIES
from . import style
from .fonts import with_fonts
from .style import COLOURS, plain

if TYPE_CHECKING:
    from ..results.effects import Effects


def band(ax: Axes, rows: pd.DataFrame, label: str | None = None, x: str = "time", **line: Any) -> None:
    """An estimate over its interval."""
    ax.fill_between(rows[x], rows["lower"], rows["upper"], color=line["color"], alpha=0.16, linewidth=0)
    ax.plot(rows[x], rows["estimate"], label=label, **line)


@with_fonts
def plot_effects(
    effects: "Effects", estimand: str, level: float, interval: str | None, simultaneous: bool, axes: Any
) -> Figure:
    """The curves, the direct effect and the indirect effect."""
    direct, indirect, control, prefix, treated = FAMILIES[estimand]
    crossed, cohort = f"{prefix}({effects.decomposition})", effects.cohort
    names = [control, treated, crossed, direct, indirect, "F(0)", "F(1)"]
    table = effects.summary(list(dict.fromkeys(names)), level=level, interval=interval, simultaneous=simultaneous)
    rows = dict(list(table.groupby("quantity")))
    figure, (left, *others) = style.panels(axes, 1, 3, height=4.3)

    source, own = (cohort._arm_label(int(z)) for z in effects.decomposition.split(","))
    borrowed = cohort.labels["intermediate"]
    if estimand == "separable" and "confounder" in cohort.labels:
        borrowed = f"{cohort.labels['confounder']} and {borrowed}"
    labels = [cohort._arm_label(0), cohort._arm_label(1), f"{own}, with {borrowed} as in {source}"]
    for index, (name, label) in enumerate(zip(names, labels, strict=False)):
        band(
            left, rows[name], plain(f"{name}: {label}", 40), color=COLOURS[index], linestyle="-" if index < 2 else "--"
        )
    if control != "F(0)" and "confounder" in cohort.labels:
        for arm in (0, 1):
            label = "F(0) and F(1): no intervention" if arm else ""
            left.plot(
                rows[f"F({arm})"]["time"], rows[f"F({arm})"]["estimate"], ":", color="black", linewidth=0.9, label=label
            )
    left.set(title="Cumulative incidence" if effects.measure == "risk" else "Restricted mean time lost")
    left.set_ylim(0, max(left.get_ylim()[1] * 1.3, 1e-6))
    if effects.measure == "risk":
        left.set_yticks([tick for tick in left.get_yticks() if tick <= min(left.get_ylim()[1], 1.0)])
    style.legend(left, loc="upper left")

    kind = "simultaneous" if simultaneous else "pointwise"
    kind += " credible" if effects._sample.point is None else " bootstrap"
    for ax, name in zip(others, (direct, indirect), strict=True):
        style.zero_line(ax)
        band(ax, rows[name], color="#222222")
        ax.set_title(style.title_of(name))
        if rows[name]["lower"].notna().any():
            limited = rows[name].dropna(subset="lower").query("time > 0")["time"]
            since = f", from time {limited.min():.3g}" if len(limited) and rows[name]["lower"].isna().any() else ""
            words = f"{level:.0%} {kind} band{since}" if len(limited) else "Too few events for a band"
            ax.text(0.02, 0.98, words, transform=ax.transAxes, va="top", fontsize=8, color=style.GREY)
            ax.margins(y=0.1)
    limits = [limit for ax in others for limit in ax.get_ylim()]
    for ax in others:  # one scale, so that the two effects can be compared by eye
        ax.set_ylim(min(limits), max(limits))
    for ax, name in zip((left, *others), (control, direct, indirect), strict=True):
        ax.set_ylabel(style.value_label(cohort, effects.measure, name))
        style.time_axis(ax, cohort, effects.times[-1])
    style.numbers_at_risk(left, cohort)
    if effects._whom:
        left.set_title(f"{left.get_title()}\n{plain(effects._whom)}", fontsize=10)
    return figure


@with_fonts
def plot_overlay(table: pd.DataFrame, by: str, cohort: Cohort, measure: str, level: float, axes: Any) -> Figure:
    """One panel for each quantity, with one band for each value of the column ``by``."""
    figure, made = style.panels(axes, 1, table["quantity"].nunique(), height=4.3)
    for ax, (quantity, rows) in zip(made, table.groupby("quantity", sort=False), strict=True):
        style.zero_line(ax)
        for index, (name, own) in enumerate(rows.groupby(by, sort=False)):
            band(ax, own, plain(str(name)), **style.look(index))
            ax.plot(own["time"], own[["lower", "upper"]], linewidth=0.6, **style.look(index))
        ax.set(title=style.title_of(str(quantity)), ylabel=style.value_label(cohort, measure, str(quantity)))
        style.time_axis(ax, cohort, rows["time"].max())
    made[0].margins(y=0.2)
    style.legend(made[0], title=f"{level:.0%} pointwise bands", title_fontsize=8)
    style.numbers_at_risk(made[0], cohort)
    return figure


@with_fonts
def plot_stack(table: pd.DataFrame, cohort: Cohort, ax: Any) -> Figure:
    """One world's states, or its deaths by path, stacked over time."""
    figure, (ax,) = style.panels(ax, 1, 1, width=7.5, height=4.3)
    kind = "path" if "path" in table else "state"
    parts = dict(list(table.groupby(kind, sort=False)))
    labels = [plain(" ".join(cohort.labels.get(word, word) for word in str(name).split()), 30) for name in parts]
    palette = ("#BBBBBB", *COLOURS[2:6], "#555555")  # the first two colours stand for the arms
    colours = [palette[i % 6] for i in range(len(parts))]
    times, curve = table["time"].unique(), table["curve"].iloc[0]
    curve += f": {plain(cohort._arm_label(int(curve[2])))}" if curve in ("F(0)", "F(1)") else ""
    stack = [rows["estimate"] for rows in parts.values()]
    hatches = [None if i < 6 else "//" for i in range(len(parts))]
    ax.stackplot(times, stack, labels=labels, colors=colours, hatch=hatches, edgecolor="white", linewidth=0.5)
    ax.set(title=f"{'Deaths by path' if kind == 'path' else 'States'} under {curve}", ylabel="Probability")
    ax.set_ylim(0, 1 if kind == "state" else None)
    style.time_axis(ax, cohort, times[-1])
    style.legend(ax, loc="center left", bbox_to_anchor=(1.02, 0.5), reverse=True)
    style.numbers_at_risk(ax, cohort)
    return figure
