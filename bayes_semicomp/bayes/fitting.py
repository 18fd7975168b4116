"""Fitting the Bayesian model."""

import dataclasses
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import limits
from ..combinations import Refused
from ..compiling.ahead import compiling_ahead
from ..data.cohort import Cohort
from ..episodes.departures import Flexible
from ..episodes.structure import SemiMarkov
from ..errors import OptionError, check_flag, resolve_seed
from ..frailty import Frailty
from ..priors.settings import Priors
from ..progress import announced
from ..results.fit import warn_of_problems
from ..saving.files import package_versions
from ..tasks import available_cores, serial_blas
from .checks.candidate_error import AIM, CANDIDATE_LIMIT, can_refine, candidate_error, with_more_candidates
from .importance import PARETO_LIMIT
from .inference import Inference
from .model.joint import HazardModel, JointModel, Values
from .posterior import Posterior, inference_of, make_posterior
from .sampler.settings import DEFAULT_TUNE, Sampler
from .sampler.target import evaluate

if TYPE_CHECKING:
    from .sampler.transport import Transport

_ROUGH_DRAWS = 600


def fit(
    cohort: Cohort,
    *,
    model: str = "paper",
    frailty: Frailty | str = "normal",
    priors: Priors | None = None,
    pieces: int | None = None,
    cuts: Sequence[float] | None = None,
    semi_markov: SemiMarkov | None = None,
    flexible: Flexible = False,
    candidates: int | None = None,
    sampler: str = "nuts",
    chains: int = 4,
    draws: int | None = None,
    tune: int = DEFAULT_TUNE,
    target_accept: float | None = None,
    max_depth: int = 10,
    seed: int | None = None,
    progress: bool = True,
) -> Posterior:
    """Sample the posterior of the joint model of the confounder, the intermediate event and the terminal event.

    A ``FitWarning`` says if the sampler's checks fail or the data contradict the model, and what to do. Ctrl-C
    raises; it never returns a partial result.

    Args:
        cohort: The data.
        model: "paper", or "adaptive", which is the one to use on real data. That adds every kind of departure that
            ``flexible`` names, each shrunk towards the paper's model as far as the data allow.
        frailty: "normal", "gamma", "two_point", "none", or a ``Frailty`` with its prior and loadings.
        priors: The priors on coefficients and baselines. By default coefficients are shrunk and pooled over the arms.
        pieces: How many pieces the baseline hazards have; 30 by default, fewer if times are coarse.
        cuts: The times at which the baselines may change, instead of ``pieces``.
        semi_markov: Let the terminal hazard depend on when the intermediate event happened.
        flexible: Let effects depart smoothly from the paper's model, each shrunk towards it. True allows "duration"
            (the time since the intermediate event matters), "after_intermediate" (the terminal event has its own
            baseline and covariate effects after it), "varying_events" and "varying_covariates" (their effects change
            over time). A list allows only those named, and may also name "curves" (in numeric covariates),
            "interactions" (between covariates), "propensity" (a curve in the propensity score) and "pooled" (the arms'
            changes over time are alike).
        candidates: Where times are rounded or unknown, about how many histories stand for each order of a subject's
            events. By default 4, raised until their error is small.
        sampler: "nuts", or "laplace" for a quick approximation in a very large cohort.
        chains: The number of chains.
        draws: The draws kept from each chain: by default 1,250, or 500 nearly independent ones for "laplace".
        tune: The draws that each chain spends on adaptation.
        target_accept: NUTS's target acceptance rate: by default 0.9. With 2,000 subjects or more, 0.8 is tried first,
            and kept if the chains pass their checks.
        max_depth: NUTS's largest tree depth.
        seed: The same seed gives the same draws. The fit records a fresh one if there is none.
        progress: Show a progress bar, and say what is being compiled in the first fit ever.

    Returns:
        A ``Posterior``. Read its ``problems`` first, and then ask for its ``effects``.

    Example:
        >>> fitted = bs.fit(cohort, model="adaptive", seed=1)
        >>> fitted.effects([365, 730]).summary(["IDE", "IIE"])
    """
    joint, settings = prepare(
        cohort,
        model=model,
        frailty=frailty,
        priors=priors,
        pieces=pieces,
        cuts=cuts,
        semi_markov=semi_markov,
        flexible=flexible,
        candidates=candidates,
        sampler=sampler,
        chains=chains,
        draws=draws,
        tune=tune,
        target_accept=target_accept,
        max_depth=max_depth,
    )
    seed = resolve_seed(seed)
    with announced(check_flag("progress", progress)):
        with compiling_ahead(evaluate, available_cores()):
            samplers = settings.bold_first(len(cohort)) if target_accept is None else [settings]
            posterior = first_sound(cohort, joint, samplers, seed, progress)
        warn_of_problems(posterior)
    return posterior


def prepare(
    cohort: Cohort,
    *,
    model: str,
    frailty: Frailty | str,
    priors: Priors | None,
    pieces: int | None,
    cuts: Sequence[float] | None,
    semi_markov: SemiMarkov | None,
    flexible: Flexible,
    candidates: int | None,
    **sampler: Any,
) -> tuple[JointModel, Sampler]:
    """The arguments of ``fit``, checked."""
    hazards = HazardModel.of(cohort, frailty, pieces, cuts, semi_markov, candidates, flexible, model)
    settings = Sampler.of(**sampler)
    _check_sampler(hazards, settings)
    return hazards.with_priors(priors), settings


def _check_sampler(model: HazardModel, sampler: Sampler) -> None:
    if model.law.has_spike and sampler.sampler == "laplace":
        raise Refused.SPIKE_LAPLACE.error()


def first_sound(
    cohort: Cohort, model: JointModel, samplers: Sequence[Sampler], seed: int, progress: bool, *, quick: bool = False
) -> Posterior:
    """The posterior by the first sampler whose chains pass their checks, or their ``quick`` ones; else by the last."""
    posterior = sample_posterior(cohort, model, samplers[0], seed, progress)
    for sampler in samplers[1:]:
        inference = inference_of(posterior)
        checks = inference.quick_diagnostics if quick else inference.diagnostics
        if checks.sound:
            break
        if dataclasses.replace(inference.sampler, chains=sampler.chains) != sampler:
            posterior = sample_posterior(cohort, model, sampler, seed, progress)
        elif not checks.divergences or sampler == samplers[-1]:  # further chains cannot undo a divergence
            posterior = _with_more_chains(posterior, sampler, progress)
    return posterior


def _with_more_chains(posterior: Posterior, sampler: Sampler, progress: bool) -> Posterior:
    """The posterior's chains, and as many new ones as make up the sampler's."""
    first = inference_of(posterior)
    assert isinstance(first.model, JointModel)
    rest = dataclasses.replace(sampler, chains=sampler.chains - first.sampler.chains)
    second = inference_of(sample_posterior(posterior.cohort, first.model, rest, posterior.seed ^ 1, progress))
    if second.model is not first.model:  # it took more candidates, so the two sets are of different models
        return sample_posterior(posterior.cohort, first.model, sampler, posterior.seed, progress)
    values, statistics = (
        {name: np.concatenate([earlier[name], later[name]]) for name in earlier}
        for earlier, later in ((first.values, second.values), (first.statistics, second.statistics))
    )
    inference = Inference(first.model, sampler, values, statistics)
    return make_posterior(posterior.cohort, posterior.seed, posterior.versions, inference)


def sample_posterior(
    cohort: Cohort, model: JointModel, sampler: Sampler, seed: int, progress: bool, typical: Values | None = None
) -> Posterior:
    """The posterior of a model, not yet checked.

    Given a like posterior's ``typical`` values, it starts from them and first tries that posterior's candidates.
    """
    _check_sampler(model, sampler)
    size = len(model.densities)
    if (cells := 3 * size * sampler.chains * (sampler.draws + sampler.tune)) > limits.CELLS:
        raise OptionError(
            f"{size:,} parameters with these chains and draws need {cells:,} numbers; the limit is "
            f"{limits.CELLS:,}. Use fewer draws or pieces."
        )
    from .sampler.laplace import sample_laplace
    from .sampler.sampling import sample_nuts
    from .sampler.transport import fit_transport

    with serial_blas():
        model, transport = _with_enough_candidates(model) if typical is None else (model, fit_transport(model, typical))
        if sampler.sampler == "laplace":
            points, statistics = sample_laplace(model, transport, sampler, seed, progress)
        else:
            points, statistics = sample_nuts(transport, sampler, seed, progress)
    inference = Inference(model, sampler, model.unflatten(points), statistics)
    if can_refine(model) and _rough_draws_misled(inference):
        return sample_posterior(cohort, with_more_candidates(model), sampler, seed, progress)
    return make_posterior(cohort, seed, package_versions(), inference)


def _rough_draws_misled(inference: Inference) -> bool:
    """Whether the candidates are too few after all. A poor Laplace approximation is no better a judge of that."""
    if inference.sampler.sampler == "laplace" and (inference.diagnostics.pareto_k or 0) > PARETO_LIMIT:
        return False
    return (inference.candidate_error or 0) > CANDIDATE_LIMIT


def _with_enough_candidates(model: JointModel) -> tuple[JointModel, "Transport"]:
    """The model with its sampler's map. Its candidates are raised until they serve a rough posterior."""
    from .sampler.laplace import rough_draws
    from .sampler.transport import fit_transport

    while True:
        transport = fit_transport(model)
        if not can_refine(model):
            return model, transport
        if candidate_error(model, model.unflatten(rough_draws(transport, _ROUGH_DRAWS))) <= AIM:
            return model, transport
        model = with_more_candidates(model)
