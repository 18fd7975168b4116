"""The priors in words: their list, what they learnt, and their sentences in the methods paragraph."""

import pandas as pd

from ..bayes.model.coefficient_priors import POOLED
from ..bayes.model.joint import LOGIT_INTERCEPT, LOGIT_SLOPE
from ..bayes.posterior import Posterior, joint_model_of
from ..data.cohort import records_of
from ..priors.settings import is_learnt
from .page import Item


def prior_items(fit: Posterior) -> list[Item]:
    """The part of the report's section on the model."""
    items: list[Item] = ["The priors:", _listed(fit)]
    if learnt := _learnt(fit):
        items += ["What the priors learnt. With few covariates a scale stays close to its own prior.", learnt]
    return items


def _listed(fit: Posterior) -> list[str]:
    model = joint_model_of(fit, "The priors")
    priors = model.priors
    along = ", along the propensity score" if is_learnt(priors, "covariate") else ""
    averaged = {part: " on average over the arms" if is_learnt(priors, part) else "" for part in ("state", "slope")}
    listed = [
        f"Frailty: {fit.frailty}",
        f"Covariates (log hazard ratio for a binary contrast or two standard deviations){along}: {priors.covariate}",
        f"Earlier events (log hazard ratio){averaged['state']}: {priors.state}",
        *(f"{name}: {prior}" for name, prior in priors.terms.items()),
        f"Log baseline hazard: level {priors.level}; slope in log time {priors.slope}{averaged['slope']}; "
        f"random walk scale {priors.walk}",
    ]
    if records_of(fit.cohort).profiles:
        listed.append(f"Model of the missing covariates: intercepts {LOGIT_INTERCEPT}, slopes {LOGIT_SLOPE}")
    listed += [effect.description for effect in model.random_effects]
    for (kind, part), terms_of_part in model.structure.selection.parts.items():
        if terms_of_part.terms and part.partition(" ")[2] in ("", "0"):  # the arms' are alike
            listed.append(f"Model of {kind}, {part.split()[0]}: Normal(0, {terms_of_part.sd:g})")
    return listed


def _learnt(fit: Posterior) -> list[str]:
    return [f"{_meaning(fit, row)} (scale {_interval(row)})." for _, row in fit.learnt_scales().iterrows()]


def _meaning(fit: Posterior, row: pd.Series) -> str:
    ratio = f"{row['typical_ratio']:.2f}"
    if row["scale"] == "shrinkage":
        at_visits = row["event"] == "confounder" and records_of(fit.cohort).visits
        what = f"{'odds' if at_visits else 'hazard'} of {fit.cohort.labels[row['event']]}"
        return f"Apart from the propensity score, a typical covariate moves the {what} by a factor of {ratio}"
    if row["scale"] == "slope_pooling":
        return f"The ratio of two arms' hazards typically drifts by a factor of {ratio} for each unit of log time"
    return f"Between two arms, {POOLED[row['scale'].removesuffix('_pooling')]} typically differ by a factor of {ratio}"


def _interval(row: pd.Series) -> str:
    return "{estimate:.2f}, 95% interval {lower:.2f} to {upper:.2f}".format_map(row)


def prior_methods(fit: Posterior) -> list[str]:
    """How the coefficients were shrunk and pooled, with the posterior means of the scales."""
    table = fit.learnt_scales()
    is_shrinkage = table["scale"] == "shrinkage"
    text = []
    if shrunk := [f"{row.estimate:.2f} for {fit.cohort.labels[row.event]}" for row in table[is_shrinkage].itertuples()]:
        text.append(
            "The covariates' log hazard ratios were shrunk towards 0, except along the propensity score, by a "
            f"heavy-tailed prior whose scale was learnt for each event (posterior mean {', '.join(shrunk)})."
        )
    if pooled := [
        f"{POOLED[row.scale.removesuffix('_pooling')]} ({row.estimate:.2f})"
        for row in table[~is_shrinkage].itertuples()
    ]:
        text.append(
            f"The arms' differences were shrunk towards 0 by learnt scales in {', '.join(pooled)}, but never in the "
            "baselines' levels."
        )
    return text
