"""The report's sections on the model: its diagram, its priors and estimates, and its checks."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from ..bayes.checks.assumptions import OF_COVARIATES
from ..bayes.posterior import Posterior
from ..bayes.summaries.covariate_curves import numeric_covariates
from ..data.cohort import captions_of, labelled, records_of
from ..episodes.changes import Change
from ..episodes.terms import Duration, StateTerm
from ..errors import DataError
from ..figures.captions import worded
from ..figures.diagram import plot_diagram
from ..frequentist.fitting import NPMLE
from ..frequentist.markov import markov_test
from ..results.fit import Fit, description, notes_of
from ..results.hazard_fit import HazardFit, draws_of, law_in
from . import methods
from .page import Folded, Item
from .priors import prior_items

_MOST_CURVES = 12


def assumption_items(fit: Fit) -> list[Item]:
    law = methods.assumed_law(fit)
    records = records_of(fit.cohort)
    keys = zip(records.graph.nodes, law.keys_on(records.graph), strict=True)
    loaded = [] if law.absent else [node.role.word for node, key in keys if law.fixed_loading(key, 1.0) != 0]
    covariates = "; ".join(records.encoding.titles.get(str(name), str(name)) for name in records.encoding.frame)
    adjusted = f" Every arrow is adjusted for {covariates}." if covariates else " No covariate is adjusted for."
    figure = plot_diagram(captions_of(fit.cohort), [*dict.fromkeys(loaded), *law.selection], None)
    if "confounder" in fit.cohort.labels:
        adjusted += (
            " Any route that passes {intermediate} is indirect, even if it passes {confounder} first.".format_map(
                fit.cohort.labels
            )
        )
    return [f"The causal diagram.{adjusted}", ("diagram", figure), methods.assumptions(fit)]


def model_items(fit: HazardFit, level: float) -> list[Item]:
    law = law_in(fit)
    items: list[Item] = [description(fit) + ".", *notes_of(fit)]
    if isinstance(fit, Posterior) and fit.priors is not None:
        items += prior_items(fit)
    if law.free:
        words = "The frailty scale, and the hazard ratio of a frail to a robust patient:"
        items += [words, labelled(fit.cohort, fit.frailty_scale(level=level))]
    if isinstance(fit, Posterior) and law.free_loadings:
        table = fit.loadings(level=level)
        items += ["The frailty's loadings:", table.assign(on=[fit.cohort.labels.get(key, key) for key in table["on"]])]
    if isinstance(fit, Posterior) and (law.free or law.free_loadings):
        items.append(("frailty", fit.plot_frailty()))
    structure = draws_of(fit).hazards.structure
    items += departure_items(fit, level)
    ratios = fit.coefficients(level=level, hazard_ratios=True).drop(columns="sd_log")
    title = "Hazard ratios" + (", averaged over the events" if structure.flexibility.departures else "")
    return [*items, Folded(title, [labelled(fit.cohort, ratios)])]


def departure_items(fit: HazardFit, level: float) -> list[Item]:
    """Figures of the effects that the model lets change in time, or bend."""
    structure = draws_of(fit).hazards.structure
    items = _ratios_over_time(fit, level) if structure.flexibility.departures or structure.changes else []
    if isinstance(fit, Posterior) and structure.flexibility.bases and (names := numeric_covariates(structure)):
        figure = ("covariate_curves", fit.plot_covariate_curves(names[:_MOST_CURVES], level=level))
        shown = f"the first {_MOST_CURVES} " if len(names) > _MOST_CURVES else ""
        items.append(Folded(f"The hazards along {shown}numeric covariates", [figure]))
    return items


def _ratios_over_time(fit: HazardFit, level: float) -> list[Item]:
    """A figure of the hazard ratios that an NPMLE lets change, or else of the earlier events'."""
    structure = draws_of(fit).hazards.structure
    changing = [term.parent for term in structure.terms if isinstance(term, Change)]
    states = [term for term in structure.terms if isinstance(term, StateTerm) and not isinstance(term, Duration)]
    keys = [term.key for term in changing or states if term.predictor.is_hazard]
    return [("hazard_ratios", fit.plot_hazard_ratios(keys, level=level))] if keys else []


def loo_gain(fit: Posterior, wider: Posterior) -> str:
    gain = _loo(wider).elpd_i - _loo(fit).elpd_i
    return (
        "This model lets the effects depart smoothly from those above, as far as the data ask. Its leave-one-out elpd "
        f"differs by {float(gain.sum()):+.1f} (SE {float(gain.std()) * np.sqrt(gain.size):.1f}). Where that is clearly "
        "positive and the two disagree, report this one."
    )


def _loo(fit: Posterior) -> Any:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Estimated shape parameter of Pareto")  # the report counts them
        return fit.loo()


def posterior_checks(fit: Posterior) -> tuple[list[Item], list[str]]:
    """The section's items, and any problem that it finds."""
    items: list[Item] = [repr(fit.diagnostics)]
    problems = []
    if len(checks := _telling_checks(fit)):
        words = (
            "The evidence that an effect changes. A Bayes factor above its threshold fails the check. For linearity "
            "and additivity, only the failures and each event's strongest evidence are shown."
        )
        items += [words, labelled(fit.cohort, checks)]
    if selection := law_in(fit).selection:
        items.append(f"There is no predictive check with a loading on {selection[0]}. Check the model without it.")
    else:
        check = fit.predictive_check()
        items.append(("predictive_check", check.plot()))
        if not check.passed:
            problems.append(
                "The posterior predictive check failed: the model does not reproduce the observed curves. "
                "Try more pieces, or model='adaptive'."
            )
    loo = _loo(fit)
    items.append(
        f"Leave-one-out elpd {loo.elpd:.1f} (SE {loo.se:.1f}); {loo.p:.1f} effective parameters; "
        f"{int((loo.pareto_k > 0.7).sum())} of the subjects have a Pareto k above 0.7."
    )
    return [*items, Folded("The baseline hazards", [("baselines", fit.plot_baselines())])], problems


def _telling_checks(fit: Posterior) -> pd.DataFrame:
    checks = fit.assumption_checks()
    of_covariates = checks["assumption"].isin(OF_COVARIATES.values())
    is_strongest = checks.groupby(["assumption", "event"])["bayes_factor"].rank("first", ascending=False) == 1
    titles = records_of(fit.cohort).encoding.titles
    checks["term"] = [titles.get(name, name) for name in checks["term"]]
    checks["changes_with"] = [titles.get(name) or worded(name, fit.cohort.labels) for name in checks["changes_with"]]
    return checks[~of_covariates | is_strongest | ~checks["passed"]]


def npmle_checks(fit: NPMLE) -> tuple[list[Item], list[str]]:
    """The same for an NPMLE. The tests are in Cox models, so they fail only a fit that has no frailty."""
    resampled = ", as did every bootstrap resample" if len(draws_of(fit).hazards) > 1 else ""
    items: list[Item] = [" ".join(fit.problems) or f"The estimate converged{resampled}."]
    problems = []
    if fit.frailty.family == "none":
        table = fit.schoenfeld()
        items += ["Schoenfeld tests of proportional hazards:", labelled(fit.cohort, table)]
        if _rejects(table[table["term"] == "(all)"]):
            problems.append("The Schoenfeld tests reject proportional hazards. Let effects change, with changes=.")
    if fit.semi_markov:
        return items, problems
    if records_of(fit.cohort).windows:
        return [*items, "The tests of the Markov assumption need exact times. A Bayesian fit checks it."], problems
    try:
        table = markov_test(fit.cohort)
    except DataError as error:
        return [*items, str(error)], problems
    text = "Tests of the Markov assumption, in Cox models without a frailty."
    if _rejects(table):
        text += " They reject it. A frailty can explain that; otherwise compare with a fit that has semi_markov set."
        problems += [text] if fit.frailty.family == "none" else []
    return [*items, text, labelled(fit.cohort, table)], problems


def _rejects(tests: pd.DataFrame) -> bool:
    """At 5% over all the tests together."""
    return bool(tests["p_value"].min() * len(tests) < 0.05)
