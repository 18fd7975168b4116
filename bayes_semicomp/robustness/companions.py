"""Fits that a report sets beside its own: of the complete cases, and of the flexible model."""

import dataclasses

import numpy as np

from ..bayes.fitting import sample_posterior
from ..bayes.posterior import Posterior, inference_of, joint_model_of
from ..data.cohort import Cohort, records_of
from ..episodes.departures import kinds_for
from ..episodes.grids import choose_edges
from ..errors import OptionError, check_flag
from ..results.fit import Fit


def check_has_gaps(cohort: Cohort) -> None:
    """Refuse a cohort whose complete cases are all of it."""
    if records_of(cohort).complete.all():
        raise OptionError(
            "complete_cases needs a Bayesian fit that keeps subjects with missing values, and this cohort has none. "
            "Set missing='model', or leave complete_cases out."
        )


def fit_complete_cases(reference: Fit) -> Posterior:
    """With the reference's priors, frailty, sampler and seed, and with its cuts as far as follow-up goes."""
    check_has_gaps(reference.cohort)
    assert isinstance(reference, Posterior)
    model = joint_model_of(reference, "complete_cases")
    cohort = reference.cohort.complete_cases()
    records = records_of(cohort)
    structure = dataclasses.replace(model.structure, records=records, saved_scaling=model.structure.scaling)
    whole = choose_edges(records, 1, None)
    edges = np.union1d(whole, model.edges[model.edges < whole[-1]])
    model = dataclasses.replace(model, structure=structure).with_shape(edges)
    return sample_posterior(cohort, model, inference_of(reference).sampler.for_refits(), reference.seed, False)


def fit_flexible(reference: Fit, wanted: bool | None, *, prevalence_draw: bool) -> Posterior | None:
    """The reference with every departure allowed, if that is ``wanted``. None wants it if a check of them failed."""
    if wanted is None:
        wanted = isinstance(reference, Posterior) and not reference.assumption_checks()["passed"].all()
        wanted = wanted and reference.settings["priors"] is not None
    if not check_flag("flexible", wanted):
        return None
    if not isinstance(reference, Posterior):
        raise OptionError("The flexible model can be set beside a Bayesian fit only. An NPMLE takes changes=.")
    model = joint_model_of(reference, "flexible in a report").with_shape(kinds=kinds_for(prevalence_draw))
    sampler = inference_of(reference).sampler.for_refits()
    return sample_posterior(reference.cohort, model, sampler, reference.seed, False)
