"""Figures that check a fit."""

import itertools
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure

from ..data.events import EVENTS
from ..episodes.grids import Jumps, columns_of
from ..episodes.structure import TERMINAL_AFTER, event_of
from ..priors import ScalePrior
from . import style
from .effect_plots import band
from .fonts import with_fonts
from .style import COLOURS, plain

if TYPE_CHECKING:
    from ..bayes.posterior import Posterior
    from ..bayes.predictive import PredictiveCheck
    from ..frequentist.fitting import NPMLE


@with_fonts
def plot_predictive(check: "PredictiveCheck", axes: Any) -> Figure:
    """A row for each arm and a column for each event."""
    cohort = check.cohort
    figure, made = style.panels(axes, 2, check.curves["event"].nunique(), height=3.5)
    groups = check.curves.groupby(["arm", "event"], sort=False)
    for ax, ((arm, event), rows), test in zip(made, groups, check.tests.itertuples(), strict=True):
        band(ax, rows, f"{'Prior' if check.prior else 'Posterior'} predictive, 95%", color=COLOURS[arm], linestyle="--")
        name = "Kaplan-Meier" if event == "terminal" else "Aalen-Johansen"
        ax.plot(rows["time"], rows["observed"], color="black", linewidth=1.1, label=f"Observed ({name})")
        verdict = f"p = {test.p_value:.2f}" if test.passed else f"p = {test.p_value:.3f}: FAILS"
        ax.set_title(plain(f"{cohort.labels[event]}, {cohort._arm_label(arm)}") + f" ({verdict})", fontsize=10)
        ax.set(ylabel="Cumulative incidence", ylim=(0, None))
        style.time_axis(ax, cohort, rows["time"].max())
        style.numbers_at_risk(ax, cohort, (arm,), EVENTS.index(event))
        style.legend(ax, loc="best" if check.prior else "lower right")
    return figure


@with_fonts
def plot_baselines(posterior: "Posterior", npmle: "NPMLE", cumulative: bool, axes: Any) -> Figure:
    """Cumulative baselines, or the rates on each piece with the NPMLE's jumps spread over it."""
    cohort, pieces, jumps = posterior.cohort, posterior._design.grid, npmle._hazards.grid
    assert isinstance(jumps, Jumps)
    figure, made = style.panels(axes, 2, len(pieces.baselines), height=3.5)
    edges, widths, last = pieces.edges, np.diff(pieces.edges), posterior._times(None)[-1]
    shown = np.searchsorted(edges, last) + 1
    for ax, (arm, baseline) in zip(made, itertools.product((0, 1), pieces.baselines), strict=True):
        rates, own = posterior._hazards.rate[:, columns_of(pieces, arm, baseline)], columns_of(jumps, arm, baseline)
        times, sizes = jumps.times[own], npmle._hazards.rate[0, own]
        if cumulative:
            curves = np.cumsum(np.c_[np.zeros(len(rates)), rates * widths], axis=1)
            kept = times <= last
            ax.step(
                np.r_[0, times[kept], last],
                np.cumsum(np.r_[0, sizes[kept], 0]),
                where="post",
                color="black",
                linewidth=1.1,
                label="NPMLE",
            )
        else:
            curves = np.c_[rates, rates[:, -1]]
            spread = np.bincount(pieces.locate(0, baseline, times, times)[0] % len(widths), sizes, len(widths)) / widths
            ax.plot(
                (edges[:-1] + widths / 2)[spread > 0],
                spread[spread > 0],
                "o",
                color="black",
                markersize=3,
                label="NPMLE",
            )
            ax.set_yscale("log")
        lower, middle, upper = np.quantile(curves[:, :shown], [0.025, 0.5, 0.975], axis=0)
        ax.fill_between(
            edges[:shown],
            lower,
            upper,
            step=None if cumulative else "post",
            color=COLOURS[arm],
            alpha=0.16,
            linewidth=0,
        )
        ax.plot(
            edges[:shown],
            middle,
            "--",
            drawstyle="default" if cumulative else "steps-post",
            color=COLOURS[arm],
            label="Posterior median, 95%",
        )
        event = cohort.labels[EVENTS[event_of(baseline)]] + f" after {cohort.labels['intermediate']}" * (
            baseline == TERMINAL_AFTER
        )
        ax.set_title(plain(f"{event}, {cohort._arm_label(arm)}"), fontsize=10)
        ax.set_ylabel("Cumulative baseline hazard" if cumulative else "Baseline hazard")
        style.time_axis(ax, cohort, last)
        style.numbers_at_risk(ax, cohort, (arm,), event_of(baseline))
        style.legend(ax)
    return figure


@with_fonts
def plot_frailty(posterior: "Posterior", axes: Any) -> Figure:
    """The prior and the posterior of each free frailty scale."""
    frailty = posterior.frailty
    figure, made = style.panels(axes, 1, len(frailty._free))
    for index, (ax, (name, prior)) in enumerate(zip(made, frailty._free.items(), strict=True)):
        assert isinstance(prior, ScalePrior)
        draws, arm = posterior._values["frailty_scale"][..., index].ravel(), 2 if name == "both" else int(name)
        grid = np.linspace(0, max(prior.quantile(0.99), draws.max()), 200)[1:]
        heights, edges = np.histogram(draws, 30, (0, draws.max()), density=True)
        ax.stairs(heights, edges, fill=True, color=COLOURS[arm], alpha=0.5, label="Posterior")
        ax.plot(grid, np.exp(prior.log_density(grid)), "--", color="black", label=f"Prior: {prior}")
        title = "Both arms" if name == "both" else plain(posterior.cohort._arm_label(arm))
        ax.set(title=title, xlabel="Frailty scale alpha", ylabel="Density", xlim=(0, grid[-1]))
        style.legend(ax)
    return figure
