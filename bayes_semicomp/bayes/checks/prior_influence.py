"""Where the priors, more than the data, decide a parameter."""

import numpy as np
from scipy import linalg

from ...priors.settings import density_of
from ...results.intervals import Sample
from ..model.joint import Arguments, JointModel, Values
from ..model.variables import Variable

MOST_PUSH = 1.0
"""In posterior standard deviations of alpha."""
_LEAST_DRAWS = 100
_STEP = 1e-4


def prior_decides(variable: Variable, values: Values) -> np.ndarray:
    """The elements for which a fixed prior gives a quarter of the precision, or moves the mean by half an sd."""
    sample = Sample(_flat(values[variable.name]))
    centre, spread = variable.centre_and_spread()
    return (sample.sd > 0.5 * spread) | (sample.sd * np.abs(sample.estimate - centre) > 0.5 * spread**2)


def undecided_coefficients(model: JointModel, values: Values) -> np.ndarray:
    """The same for each (arm, term).

    A learnt prior is meant to give much of the precision. So such a term counts only if its arm's data would not
    outweigh even the wide, fixed prior.
    """
    is_fixed = model.is_fixed["scaled_coefficient"]
    undecided = np.zeros(len(is_fixed), dtype=bool)
    if not is_fixed.all():
        priors = (density_of(term.default_prior(model.priors)) for term in model.structure.terms)
        spread = np.array([prior.quantile(0.841345) - prior.quantile(0.5) for prior in priors])
        covariances = np.linalg.inv(_information(model, values) + np.diag(spread**-2))
        undecided = (np.diagonal(covariances, axis1=1, axis2=2) > spread**2 / 4).ravel()
    undecided[is_fixed] = prior_decides(model.variables[model.fixed_name("scaled_coefficient")], values)
    return undecided


def _information(model: JointModel, values: Values) -> np.ndarray:
    """(arm, term, term) curvature of the log-likelihood at the posterior mean, with the baselines' levels left free."""
    log_hazard, coefficient, alpha = (argument.mean(axis=0) for argument in Arguments.of(values))
    arms = len(model.arms)
    terms = len(model.structure.terms)
    levels = len(model.structure.baselines)

    def gradient(step: np.ndarray) -> np.ndarray:
        """The arms share no term, so one evaluation serves them all."""
        moved = coefficient.copy()
        moved[: arms * terms] += np.tile(step[:terms], arms)
        found = model.likelihood(log_hazard + np.tile(step[terms:].repeat(model.grid.count), arms), moved, alpha)
        by_level = found.by_log_rate.reshape(arms, levels, -1).sum(axis=-1)
        return np.c_[found.by_coefficient[: arms * terms].reshape(arms, terms), by_level]

    steps = _STEP * np.eye(terms + levels)
    curvatures = np.swapaxes(gradient(0 * steps[0]) - [gradient(step) for step in steps], 0, 1) / _STEP
    return np.array([_less_levels((curvature + curvature.T) / 2, terms) for curvature in curvatures])


def _less_levels(curvature: np.ndarray, terms: int) -> np.ndarray:
    across = curvature[:terms, terms:]
    values, vectors = linalg.eigh(
        curvature[:terms, :terms] - across @ linalg.pinvh(curvature[terms:, terms:]) @ across.T
    )
    return (vectors * np.maximum(values, 0)) @ vectors.T


def push_on_alpha(model: JointModel, values: Values) -> np.ndarray:
    """For each free alpha, how many of its posterior SDs it owes to the coefficients' fixed priors.

    The marginal posterior of alpha holds the volume that the coefficients fill. To first order that moves alpha by its
    variance times the slope of the log volume, which is half the slope of the coefficients' summed squared residuals.
    """
    alphas = _flat(values["frailty_scale"])
    coefficients = _flat(values[model.fixed_name("scaled_coefficient")])
    if len(alphas) < _LEAST_DRAWS or not (alphas.size and coefficients.size and np.ptp(coefficients, axis=0).all()):
        return np.zeros(alphas.shape[1])
    curve = np.c_[np.ones(len(alphas)), alphas, alphas**2]
    residuals = coefficients - curve @ np.linalg.lstsq(curve, coefficients)[0]
    squares = ((residuals / residuals.std(axis=0)) ** 2).sum(axis=1)
    covariance = (squares - squares.mean()) @ alphas / len(alphas)
    return covariance / (2 * np.maximum(alphas.std(axis=0), 1e-12))


def prior_problems(model: JointModel, values: Values) -> list[str]:
    """One problem if fixed priors drive the frailty's scale."""
    if (push := push_on_alpha(model, values).max(initial=0)) <= MOST_PUSH:
        return []
    return [
        f"Wide, fixed priors on {model.is_fixed['scaled_coefficient'].sum()} coefficients push the frailty's scale up, "
        f"by {push:.1f} posterior SDs or more, and so make the indirect effect too small. The default priors, which "
        "are learnt, do not: use Priors(), without covariate=, state= or learnt=."
    ]


def _flat(draws: np.ndarray) -> np.ndarray:
    """(chain, draw, ...) values as (draw, element)."""
    count = draws.shape[0] * draws.shape[1]
    return draws.reshape(count, draws.size // count)
