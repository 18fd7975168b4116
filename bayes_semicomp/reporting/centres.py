"""The report's section on centres."""

from typing import Any

from ..bayes.posterior import Posterior
from ..data.cohort import labelled

_MOST_LISTED = 15


def centre_items(fit: Posterior, level: float) -> list[Any]:
    """Its paragraphs, tables and figure."""
    items: list[Any] = []
    if fit.priors is not None:
        scale = fit.centre_scale(level=level).filter(regex="^event|^median")
        items += [
            "The median hazard ratio is that of the worse to the better of two random centres, for like patients.",
            labelled(fit.cohort, scale.rename(columns=lambda name: name.removeprefix("median_hazard_ratio_"))),
        ]
    items.append(("centres", fit.plot_centres(level=level)))
    mix = "its treated share" if len(fit.cohort.arms) == 2 else "its mix of arms"
    items.append(f"A small centre's estimate mostly follows from {mix}, so this is no league table.")
    table = fit.centres(level=level, hazard_ratios=True).drop(columns="sd_log")
    if table["centre"].nunique() <= _MOST_LISTED:
        return [*items, "Each centre's hazard ratio to the cohort's average:", labelled(fit.cohort, table)]
    apart = table[(table["lower"] > 1) | (table["upper"] < 1)]
    shown = apart.nlargest(2 * _MOST_LISTED, "subjects").sort_index()
    words = f"{len(apart):,} of the {len(table):,} intervals exclude 1."
    if shown.empty:
        return [*items, words]
    whose = "Their hazard ratios" if len(shown) == len(apart) else f"The {len(shown)} from the largest centres"
    return [*items, f"{words} {whose}:", labelled(fit.cohort, shown)]
