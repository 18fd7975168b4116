"""The same model, fitted to the subjects for whom nothing is missing."""

import dataclasses

import numpy as np

from ..bayes.fitting import sample_posterior
from ..bayes.posterior import Posterior, inference_of, joint_model_of
from ..data.cohort import Cohort, records_of
from ..episodes.grids import choose_edges
from ..errors import OptionError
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
    model = dataclasses.replace(model, structure=structure, edges=edges)
    return sample_posterior(cohort, model, inference_of(reference).sampler.for_refits(), reference.seed, False)
