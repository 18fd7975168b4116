"""Fits that a report sets beside its own: of the complete cases, and of the flexible and the adaptive model."""

import dataclasses

import numpy as np

from ..bayes.fitting import first_sound
from ..bayes.model.joint import JointModel
from ..bayes.posterior import Posterior, inference_of, joint_model_of
from ..data.cohort import Cohort, records_of
from ..episodes.departures import FLEXIBLE_KINDS, KINDS, allowed_by
from ..episodes.grids import choose_edges
from ..errors import OptionError, check_flag
from ..progress import is_announced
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
    assert isinstance(reference, Posterior)  # no other fit takes gaps
    model = joint_model_of(reference, "complete_cases")
    cohort = reference.cohort.complete_cases()
    records = records_of(cohort)
    structure = dataclasses.replace(model.structure, records=records, saved_scaling=model.structure.scaling)
    whole = choose_edges(records, 1, None)
    edges = np.union1d(whole, model.edges[model.edges < whole[-1]])
    model = dataclasses.replace(model, structure=structure).with_shape(edges)
    return _refit(reference, cohort, model)


def _refit(reference: Posterior, cohort: Cohort, model: JointModel) -> Posterior:
    sampler = inference_of(reference).sampler.for_refits()
    return first_sound(
        cohort, model, sampler.quick_first(sampler.chains * sampler.draws), reference.seed, is_announced()
    )


def fit_wider(
    reference: Fit, *, flexible: bool | None, adaptive: bool | None, prevalence_draw: bool
) -> dict[str, Posterior]:
    """Those of the two models that are wanted, by name. If neither is mentioned, a failed check wants the adaptive."""
    if flexible is None and adaptive is None and isinstance(reference, Posterior) and reference.priors:
        adaptive = not reference.assumption_checks()["passed"].all()
    fits = {}
    for name, wanted, kinds in (("adaptive", adaptive, KINDS), ("flexible", flexible, FLEXIBLE_KINDS)):
        if wanted is None or not check_flag(name, wanted):
            continue
        if not isinstance(reference, Posterior):
            raise OptionError(f"The {name} model can be set beside a Bayesian fit only. An NPMLE takes changes=.")
        model = joint_model_of(reference, f"{name} in a report").with_shape(kinds=allowed_by(kinds, prevalence_draw))
        fits[name] = _refit(reference, reference.cohort, model)
    return fits
