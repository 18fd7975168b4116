"""What a report says of a multiply robust fit: its models, its weights, and whether another fit agrees with it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..arms import Pair
from ..data.cohort import labelled, records_of
from ..data.pairs import for_pair
from ..one_step.fitting import MultiplyRobust
from ..results.bands import first_informative_time
from ..results.comparison import Comparison
from ..results.effects import MAIN, curves_of
from ..results.fit import Fit, notes_of
from ..results.hazard_fit import HazardFit, law_in
from .page import Folded, Item, at_few_times

ASSUMPTIONS = [
    "For the total effect, either the models of the hazards are right, or those of the treatment and of censoring.",
    "For the direct and indirect effects, the hazards depend on whether earlier events happened, not on when (Markov), "
    "and their models are nearly right: the weights remove the first-order effect of their errors, and not all of it.",
]


def weight_items(robust: MultiplyRobust, times: np.ndarray) -> list[Item]:
    table = at_few_times(labelled(robust.cohort, robust.weights(np.r_[0, times])), 4)
    words = (
        "The inverse-probability weights of those who are dead or still followed. At time 0 they are the treatment's "
        "alone. Their effective size is the number of equal weights that would be as precise, and they should "
        "represent all of the cohort (1)."
    )
    items: list[Item] = [words, table.assign(effective_size=table["effective_size"].round()), *notes_of(robust)]
    if records_of(robust.cohort).encoding.names:
        items += [("balance", robust.plot_balance()), Folded("The balance in figures", [robust.balance()])]
    return items


def agreement(fit: Fit, comparisons: Mapping[Pair, Comparison], level: float) -> tuple[list[Item], list[str]]:
    """Sentences on whether the first fit's effects lie within the robust intervals, and any problem."""
    name = "posterior" if fit.method == "bayes" else "first fit"
    gaps = pd.concat(
        [_gaps(comparison).assign(pair=for_pair(fit.cohort, pair)) for pair, comparison in comparisons.items()]
    )
    if gaps.empty:
        return [f"The events are too few to say whether this estimate agrees with the {name}."], []
    gaps = gaps.sort_values("gap", ascending=False)
    outside = gaps[gaps["gap"] > special.ndtri((1 + level) / 2)]
    verdict = (
        f"This estimate agrees with the {name}, whose main effects all lie within its {level:.0%} intervals."
        if outside.empty
        else f"This estimate disagrees with the {name}, whose {' and '.join(outside['quantity'].unique())} can lie "
        f"outside its {level:.0%} intervals."
    )
    items: list[Item] = [f"{verdict} The largest difference is {_gap_in_words(gaps.iloc[0])}.", _differences(fit)]
    if (total := outside[outside["quantity"] == "TE"]).empty:
        return items, []
    return items, [
        f"The multiply robust estimate differs from the {name} by {_gap_in_words(total.iloc[0])}. One of them "
        "may have left confounding in. Run the placebo test on each."
    ]


def _gaps(comparison: Comparison) -> pd.DataFrame:
    """In the second fit's standard errors, at the times that both arms' events and follow-up support."""
    first, second = comparison.effects.values()
    table = second.summary(MAIN)
    table["gap"] = (first.summary(MAIN)["estimate"] - table["estimate"]).abs() / table["sd"]
    informative = table["time"] >= first_informative_time(curves_of(second).timelines, second.outcome)
    return table[informative & ~table["extrapolated"] & (table["sd"] > 1e-9)]


def _gap_in_words(row: pd.Series) -> str:
    return "{gap:.1f} of its standard errors, in {quantity} at time {time:g}{pair}".format_map(row)


def _differences(fit: Fit) -> str:
    centres = " It is not adjusted for the centre." if records_of(fit.cohort).centres else ""
    frailty = (
        "a frailty changes what the crossed worlds mean: with one, they swap the hazards of patients who are equally "
        "frail, and without one, of patients who look alike."
    )
    if not isinstance(fit, HazardFit) or law_in(fit).absent:
        return f"Neither fit has a frailty, so they estimate the same effects. Note that {frailty}{centres}"
    return (
        f"It has no frailty, and {frailty} So the direct and indirect effects may differ although neither fit is "
        f"wrong. The total effect means the same in both.{centres}"
    )


def robust_methods(robust: MultiplyRobust, level: float) -> list[str]:
    """Sentences for a manuscript."""
    settings = robust.settings
    records = records_of(robust.cohort)
    covariates = ", ".join(map(records.encoding.labelled, records.encoding.names))
    fitted = f"cross-fitted in {settings['folds']} folds" if settings["folds"] > 1 else "fitted to all the subjects"
    clustered = ", clustered by centre" if records.centres else ""
    return [
        "The curves were estimated without a frailty by a multiply robust one-step estimator, in discrete time, and "
        f"made monotone by isotonic regression. Its working models were {fitted}.",
        _working_models(settings, covariates),
        *(["Extreme weights were trimmed."] if notes_of(robust) else []),
        f"The {level:.0%} intervals are normal, with standard errors from the influence function{clustered}.",
    ]


def _working_models(settings: Mapping[str, Any], covariates: str) -> str:
    if not covariates:
        return "There were no covariates, and the hazards and censoring had Cox models in the earlier events."
    if all(settings[name] is None for name in ("hazards", "censoring", "treatment")):
        return (
            "They were penalised Cox models of the events and of censoring, given the earlier events, and a penalised "
            f"logistic regression of the treatment. Each held {_terms(None)}. The covariates were {covariates}."
        )
    return (
        f"The hazards had penalised Cox models in the earlier events and {_terms(settings['hazards'])}; censoring had "
        f"one in the earlier events and {_terms(settings['censoring'])}; and {_treatment(settings['treatment'])}. The "
        f"covariates were {covariates}."
    )


def _terms(terms: Any) -> str:
    if terms is None:
        return "the covariates, with smoothing splines and interactions"
    if isinstance(terms, Mapping):
        given = ", ".join(f"{_terms(of_event)} for the event {event!r}" for event, of_event in terms.items())
        return f"{given}, and otherwise {_terms(None)}"
    return (terms if isinstance(terms, str) else " + ".join(terms)) or "no covariate"


def _treatment(treatment: Any) -> str:
    if not isinstance(treatment, Mapping):
        return f"the treatment had a penalised logistic regression on {_terms(treatment)}"
    if "known" in treatment:
        return "the chances of treatment were known"
    return f"the treatment was modelled by the classifier {treatment['classifier']}"
