"""The report's prose: the assumptions and a methods paragraph, written from what was really fitted."""

import collections
from collections.abc import Mapping, Sequence

from ..arms import every_arm
from ..bayes.posterior import Posterior
from ..data.cohort import records_of
from ..data.pairs import pair_title
from ..episodes.changes import Change
from ..episodes.departures import AFTER_INTERMEDIATE, DURATION, POOLED, VARYING_COVARIATES, VARYING_EVENTS, in_time
from ..episodes.smooths import CURVES, INTERACTIONS, PROPENSITY
from ..episodes.terms import Term
from ..frailty import Frailty, Law, law_of
from ..graph import CENSORING, SELECTIONS, TREATMENT
from ..one_step.fitting import MultiplyRobust
from ..results.contrasts import Contrasts, effects_by_pair
from ..results.effects import curves_of
from ..results.fit import Fit
from ..results.hazard_fit import HazardFit, draws_of, law_in
from ..results.outcomes import outcome_label
from ..results.targets import IN_OVERLAP
from .one_step import ASSUMPTIONS, robust_methods
from .priors import prior_methods

PAPER = (
    'Deng, Wang, Zhang and Zhan, "Randomized interventional effects in semicompeting risks, with application to a '
    'hematopoietic cell transplantation study"'
)
_VISITS = (
    "When a subject is looked at may depend on what has been seen so far, but not on an event that is still unseen, "
    "nor on the frailty. A visit prompted by symptoms breaks this."
)
_WINDOW_ASSUMPTIONS = {
    "after=": _VISITS,
    "early_status='unknown'": _VISITS,
    "missing='model'": "Given all that is recorded, whether a date or status is unknown does not depend on its value.",
}
_DEPARTURES = {
    DURATION: "an effect on {terminal} of the time since {intermediate}",
    AFTER_INTERMEDIATE: "its own baseline and covariate effects for {terminal} after {intermediate}",
    VARYING_EVENTS: "effects of earlier events that change over time",
    VARYING_COVARIATES: "effects of covariates that change over time",
    CURVES: "a smoothing spline in each numeric covariate",
    INTERACTIONS: "interactions between pairs of covariates",
    PROPENSITY: "a smoothing spline in a propensity score that itself had curves and interactions",
    POOLED: "all partly pooled over the arms",
}
_SELECTION = {
    TREATMENT: "Treatment followed a logistic regression on the covariates and the frailty.",
    CENSORING: "Loss to follow-up had a proportional hazard in the covariates, the earlier events and the frailty.",
}
_WINDOW_METHODS = {
    "after=": "Events found at a visit were interval-censored since the last clear one.",
    "early_status='unknown'": "An event could have happened unseen after the last look for it.",
    "missing='model'": "Unknown dates and statuses of events were taken as missing at random.",
}


def assumed_law(fit: Fit) -> Law:
    """The fit's frailty. A fit with no model of one assumes that there is none."""
    return law_in(fit) if isinstance(fit, HazardFit) else law_of(Frailty("none"), len(fit.cohort.arms))


def assumptions(fit: Fit) -> list[str]:
    """What must hold for the effects to be causal. The data can confirm none of the first three."""
    labels = fit.cohort.labels
    records = records_of(fit.cohort)
    intermediate = labels["intermediate"]
    terminal = labels["terminal"]
    joiner = ", " if len(records.graph.confounders) > 1 else " and "
    known = "the covariates" + (joiner + labels["confounder"] if "confounder" in labels else "")
    law = assumed_law(fit)
    independent = ", ".join(["covariates", *(key for key in SELECTIONS if key not in law.selection)])
    hidden = f", beyond one frailty that is independent of {' and '.join(independent.rsplit(', ', 1))}"
    if not isinstance(fit, HazardFit) or fit.frailty.family == "none":
        hidden = ""
    beyond = {
        key: (", beyond what the frailty's loading on it explains" if key in law.selection else "")
        for key in SELECTIONS
    }
    any_arm = "either arm" if records.arm_count == 2 else "each arm"
    listed = [
        f"Given the covariates, treatment is as good as random{beyond[TREATMENT]}, and {any_arm} is possible for "
        "every subject.",
        f"Given {known}, nothing unmeasured drives both {intermediate} and {terminal}{hidden}.",
        f"Given the covariates and the events so far, censoring says nothing about later events{beyond[CENSORING]}.",
        *(_form_assumptions(fit) if isinstance(fit, HazardFit) else ASSUMPTIONS),
    ]
    if records.visits:
        listed.append(f"{labels['confounder']} changes only at the visit times, and does not depend on any frailty.")
    if records.entry.any():
        listed.append("Subjects entered because they were alive, and the times of their earlier events are recorded.")
    if records.profiles:
        listed.append("Given all that is recorded, whether a covariate is missing does not depend on its value.")
    if records.centres and isinstance(fit, Posterior):
        listed[0] = listed[0].replace("the covariates", "the covariates and the centre")
        listed.append(f"A centre multiplies each hazard by the same factor in {every_arm(records.arm_count)}.")
    elif records.centres:
        listed.append("The centre does not drive both the treatment and the events: this fit does not adjust for it.")
    if isinstance(fit, Posterior):
        listed += [_WINDOW_ASSUMPTIONS[argument] for argument in records.declared_windows]
        if records.windows is not None and records.windows.rounded:
            listed.append(f"{_rounded(fit)}, and a censoring is as likely anywhere within its step.")
    return list(dict.fromkeys(listed))


def _adjustment(fit: Fit) -> str:
    """The covariates, by event if the events' differ."""
    records = records_of(fit.cohort)
    encoding = records.encoding
    events_by_terms = collections.defaultdict(list)
    for node in records.graph.nodes:
        terms = ", ".join(encoding.labelled(encoding.names[column]) for column in node.find(encoding.columns, []))
        events_by_terms[terms].append(fit.cohort.labels[node.name])
    if len(events_by_terms) == 1:
        return "".join(f", adjusted for {terms}" for terms in events_by_terms if terms)
    parts = [f"{' and '.join(events)} for {terms or 'nothing'}" for terms, events in events_by_terms.items()]
    return f" (adjusting {'; '.join(parts)})"


def _form_assumptions(fit: HazardFit) -> list[str]:
    """How effects may, or may not, change."""
    structure = draws_of(fit).hazards.structure
    kinds = in_time(structure.flexibility.kinds)
    intermediate = fit.cohort.labels["intermediate"]
    hazard = f"The hazard of {fit.cohort.labels['terminal']}"
    exceptions = (
        ", but for the changes that the methods describe" if set(kinds) - {DURATION} or structure.changes else ""
    )
    markov = f"{hazard} depends on whether {intermediate} has happened, not on when (Markov)."
    by_duration = f"{hazard} changes {'smoothly' if kinds else 'in steps'} with the time since {intermediate}."
    bends = ", but for the departures that the methods describe" if structure.flexibility.bases else ""
    linear = [f"Each log hazard is a sum of the covariates' terms (linearity and additivity){bends}."]
    return [
        f"Within each arm, covariates and earlier events act proportionally on each hazard{exceptions}.",
        *(linear if structure.encoded else []),
        by_duration if len(structure.duration_cuts) else markov,
    ]


def _changing_effects(fit: HazardFit) -> list[str]:
    """How the fit let effects change."""
    structure = draws_of(fit).hazards.structure
    labels = fit.cohort.labels
    text = []
    if (semi := fit.semi_markov) and semi.separate_baseline:
        text.append(f"After {labels['intermediate']}, {labels['terminal']} had a baseline hazard of its own.")
    if semi and semi.cuts:
        text.append(f"The effect of {labels['intermediate']} could change at {_listed(semi.cuts)} after it.")
    unit = f" {fit.cohort.time_unit}" if fit.cohort.time_unit else ""
    if isinstance(structure.changes, Mapping):
        steps: dict[Term, set[int]] = {}
        for term in (term for term in structure.terms if isinstance(term, Change)):
            steps.setdefault(term.parent, set()).update(term.steps - 1)
        text += [
            f"The effect of {labels.get(term.label, term.label)} on {labels[term.predictor.node.name]} could change at "
            f"{_listed(structure.period_cuts[sorted(places)].tolist())}{unit}."
            for term, places in steps.items()
        ]
    elif structure.changes:
        text.append(f"Every effect could change at {_listed(structure.changes)}{unit}.")
    if kinds := structure.flexibility.kinds:
        allowed = "; ".join(_DEPARTURES[kind].format_map(labels) for kind in kinds)
        text.append(f"We allowed smooth departures from that model, each shrunk towards it by its prior: {allowed}.")
    return text


def _listed(times: Sequence[float]) -> str:
    return ", ".join(f"{time:g}" for time in times)


def _rounded(fit: Fit) -> str:
    """How the times are rounded, as the start of a sentence."""
    records = records_of(fit.cohort)
    assert records.windows is not None
    unit = f" (in {fit.cohort.time_unit})" if fit.cohort.time_unit else ""
    events: dict[str, list[str]] = {}
    for name, rounding in zip(records.graph.names, records.windows.roundings, strict=True):
        if rounding:
            events.setdefault(f"{rounding}{unit}", []).append(fit.cohort.labels[name])
    return "The times " + "; those ".join(f"of {', '.join(names)} were taken as {how}" for how, names in events.items())


def _inexact_times(fit: Fit) -> list[str]:
    """What the fit did about times that are not exact."""
    windows = records_of(fit.cohort).windows
    if windows is None:
        return []
    text = [f"{_rounded(fit)}."] if windows.rounded else []
    if not isinstance(fit, Posterior):
        return [*text, "They were analysed as if exact."]
    text += [_WINDOW_METHODS[argument] for argument in windows.declared]
    return [*text, "Each subject's likelihood was integrated numerically over the times that their record allows."]


def _gaps_and_centres(fit: HazardFit) -> list[str]:
    """What the fit did about missing covariates and centres."""
    records = records_of(fit.cohort)
    text = []
    if records.profiles:
        text.append(
            f"The {(~records.encoding.complete).sum():,} subjects who lacked a covariate "
            f"({', '.join(records.profiles.names)}) were kept. Those were taken as missing at random, and modelled "
            "jointly with the events and censoring."
        )
    if records.centres and isinstance(fit, Posterior):
        mix = "treated share" if records.arm_count == 2 else "share of each arm"
        text.append(
            f"Each hazard had a normal random effect for the {len(records.centres):,} centres, whose mean followed the "
            f"centre's {mix}, and effects were averaged over the cohort's centres."
        )
    return text


def _arms(contrasts: Contrasts) -> list[str]:
    """What was done about more than two arms."""
    if len(arms := contrasts.cohort.arms) == 2:
        return []
    text = [f"The {len(arms)} arms ({', '.join(arms)}) were fitted together, and compared in the same subjects."]
    if len(contrasts.pairs) > 1:
        text.append("Intervals are for one pair at a time, unless they are called simultaneous.")
    return text


def source_arm(contrasts: Contrasts) -> str:
    """Words for the arm under which the direct effect holds the intermediate event's hazard."""
    effects, *others = effects_by_pair(contrasts).values()
    side = "control" if effects.decomposition == "0,1" else "treated"
    return f"the pair's {side} arm" if others else getattr(effects, side)


def methods_paragraph(fit: Fit, contrasts: Contrasts, level: float) -> str:
    """A paragraph to adapt for a manuscript."""
    effects, *_ = effects_by_pair(contrasts).values()
    labels = fit.cohort.labels
    records = records_of(fit.cohort)
    role = "time-varying confounders" if len(records.graph.confounders) > 1 else "a time-varying confounder"
    confounder = f", with {labels['confounder']} as {role}" if "confounder" in labels else ""
    outcome = outcome_label(fit.cohort, effects.outcome)
    compared = " and of ".join(pair_title(fit.cohort, pair) for pair in effects_by_pair(contrasts))
    text = [
        f"We split the effect of {compared} on {outcome} in "
        f"{len(records):,} subjects into randomized interventional direct and indirect effects through "
        f"{labels['intermediate']}{confounder}, following {PAPER}.",
        f"The direct effect holds the hazard of {labels['intermediate']} at its level under {source_arm(contrasts)}.",
        *_arms(contrasts),
    ]
    if curves_of(effects).whom:
        text.append(f"Effects are reported {curves_of(effects).whom}.")
    if curves_of(effects).whom == IN_OVERLAP:
        text.append("That weights each subject by the harmonic mean of their estimated chances of the arms.")
    if isinstance(fit, HazardFit):
        text += _model_methods(fit) + _estimator_methods(fit, level)
    elif isinstance(fit, MultiplyRobust):
        text += _inexact_times(fit) + robust_methods(fit, level)
    return " ".join([*text, f"The analysis used bayes-semicomp {fit.versions['bayes-semicomp']}."])


def _model_methods(fit: HazardFit) -> list[str]:
    labels = fit.cohort.labels
    records = records_of(fit.cohort)
    settings = fit.settings
    text = [
        f"In each arm, each event had a proportional hazards model with the other events as time-varying covariates"
        f"{_adjustment(fit)}, "
        f"with {law_in(fit).describe(priors=bool(settings.get('priors')))}.",
    ]
    if (chance := law_in(fit).chance_of_none) and settings.get("priors"):
        absent = draws_of(fit).hazards.without_frailty.mean()
        text.append(
            f"No frailty at all had the prior probability {chance:.2g}; its posterior probability was {absent:.2f}."
        )
    if records.visits:
        text.append(
            f"{labels['confounder']} followed a logistic transition model "
            f"at {len(records.visits.times) - 1} visit times."
        )
    text += _changing_effects(fit) + [_SELECTION[key] for key in law_in(fit).selection]
    if records.entry.any():
        text.append("The likelihood was conditioned on each subject's history up to their delayed entry.")
    return text + _inexact_times(fit) + _gaps_and_centres(fit)


def _estimator_methods(fit: HazardFit, level: float) -> list[str]:
    settings = fit.settings
    text = []
    if isinstance(fit, Posterior):
        chains = f"{settings['chains']} chains of {settings['draws']:,} draws"
        samplers = {
            "nuts": f"{chains} from the No-U-Turn sampler",
            "laplace": "a Laplace approximation checked by importance sampling",
        }
        prior = (
            "a prior that smooths the log hazard towards a trend in log time"
            if fit.priors
            else "[describe your priors]"
        )
        text += prior_methods(fit) if fit.priors else []
        text.append(
            f"Baseline hazards were constant on {len(fit.cuts) + 1} pieces, under {prior}. We drew from the posterior "
            f"with {samplers.get(settings['sampler'], f'{chains} from [name your sampler]')}, solved the forward "
            f"equations of each counterfactual world for every draw, and report posterior means "
            f"with {level:.0%} equal-tailed intervals."
        )
    else:
        drawn = "of whole centres" if records_of(fit.cohort).centres else "within arms"
        resamples = len(draws_of(fit).hazards) - 1
        text.append(
            f"Parameters were estimated by nonparametric maximum likelihood ({settings['ties'].capitalize()} ties). "
            + (
                f"The {level:.0%} intervals are normal, from {resamples} bootstrap resamples {drawn}."
                if resamples
                else "No intervals were computed for the effects."
            )
        )
    return text
