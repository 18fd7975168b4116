"""The model for PyMC's users: whole, to read and to sample, or as a likelihood to put priors of their own around."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from ..data.cohort import Cohort, with_arm_names
from ..episodes.departures import Flexible
from ..episodes.structure import SemiMarkov
from ..errors import OptionError
from ..frailty import Frailty
from ..priors.settings import Priors
from .model.joint import DIMS, OBSERVED_WITH, HazardModel
from .pymc_form import declaring as in_pymc


def build_model(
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
) -> pm.Model:
    """The joint model that ``fit`` samples, as an ordinary PyMC model. The arguments are those of ``fit``.

    For a subject in arm z with covariates x and frailty U, event e has on piece k the hazard::

        h_e(t) = exp(log_hazard[z:e, k] + x' coefficient[z:e] + coefficients of the events so far + loading_e U)

        log_hazard[b, k] = level[b] + slope[b] (centred log time of piece k) + walk_scale[b] (centred walk[b] at k)
        trend[b] = (level, slope);   level ~ Normal;   walk[b, :] ~ Normal(0, 1);   walk_scale[b] ~ Exponential
        coefficient = scaled_coefficient / (a binary covariate's range, or two standard deviations)
        U = frailty_scale[z] x Normal(0, 1);   frailty_scale[z] ~ its prior

    Each scaled coefficient and slope is an average over the subjects plus its arm's difference from that::

        covariates' average = shrinkage_scale[e] x shrinkage_deviation + propensity_slope[e] (the score's direction)
        earlier events' average = state_average;   slopes' average = slope_average;   these slopes ~ Normal
        difference = {part}_pooling_scale x {part}_pooling_deviation, for the parts covariate, state and slope
        shrinkage_scale ~ Gamma;   {part}_pooling_scale ~ HalfNormal;   deviations ~ StudentT for covariates, or Normal

    With ``Priors.independent()``, ``trend`` and ``scaled_coefficient`` are themselves free, with normal priors.

    The covariates are centred. The frailty is integrated out of each subject's ``history``::

        p(history) = E_U[ product over events seen of h_e(t_e)  x  exp(-sum over e of the integral of h_e) ]

    A loading on treatment or on censoring puts one more factor inside that expectation, with b = U / frailty_scale[z]::

        P(z | x, b), where logit P(treated) = sqrt(1 + 0.346 l^2) x' selection_model + l b,  l = loading_treatment
        the density or the survival of loss to follow-up, whose hazard is proportional to exp(loading_censoring b)

    With centres, the log hazard of a subject at centre c also has, in every arm::

        centre_effect[e, c] = centre_scale[e] (centred centre_deviation[e, c]) + centre_slope[e] (c's treated share)
        centre_deviation ~ Normal(0, 1);   centre_scale ~ HalfNormal;   centre_slope ~ Normal

    With more than two arms, each arm but the reference has a slope on its share.

    With ``flexible``, a coefficient also has, at each time and time since the intermediate event::

        sum over its shapes j of departure[j] (shape j there);   departure = departure_scale x departure_deviation
        departure_deviation ~ Normal(0, 1);   departure_scale ~ Exponential

    With ``model="adaptive"`` the log hazard also has basis functions of the covariates, times further departures::

        departure = smooth_scale[kind] x smooth_deviation, for the arms' average and for their differences
        smooth_deviation ~ StudentT;   smooth_scale ~ Exponential;   smooth_slope ~ Normal, on the propensity score

    A covariate with gaps has a multinomial logit, whose terms are ``covariate_model``. A subject's ``history`` then
    includes it, and is summed over the values that it may have had.

    Returns:
        A ``pm.Model``. Give the draws of any sampler to ``from_trace`` for effects, bands and a report.

    Example:
        >>> with bs.build_model(cohort, pieces=10):
        ...     trace = pm.sample()
        >>> bs.from_trace(cohort, trace, pieces=10).effects([365]).summary()
    """
    return in_pymc.to_pymc(
        HazardModel.of(cohort, frailty, pieces, cuts, semi_markov, candidates, flexible, model).with_priors(priors)
    )


class Likelihood:
    """The likelihood of a cohort, as a building block for a PyMC model of your own.

    You supply the log baseline hazards, the coefficients and the frailty's scales, under any priors. The equations
    are in ``build_model``. The arguments are those of ``fit``; a prior in ``frailty`` is not used.

    Example:
        >>> likelihood = bs.Likelihood(cohort, pieces=10)
        >>> with pm.Model(coords=likelihood.coords):
        ...     likelihood.observe(
        ...         log_hazard=pm.Normal("log_hazard", -7, 2, dims=("baseline", "piece")),
        ...         coefficient=pm.Normal("scaled", dims="term") / likelihood.terms["scale"].to_numpy(),
        ...         frailty_scale=pm.HalfNormal("frailty_scale", dims="frailty_arm"),
        ...     )
        ...     trace = pm.sample()
        >>> posterior = bs.from_trace(cohort, trace, pieces=10)
    """

    def __init__(
        self,
        cohort: Cohort,
        *,
        model: str = "paper",
        frailty: Frailty | str = "normal",
        pieces: int | None = None,
        cuts: Sequence[float] | None = None,
        semi_markov: SemiMarkov | None = None,
        flexible: Flexible = False,
        candidates: int | None = None,
    ) -> None:
        self._cohort = cohort
        self._model = HazardModel.of(cohort, frailty, pieces, cuts, semi_markov, candidates, flexible, model)

    @property
    def coords(self) -> dict[str, list]:
        """The labels of ``baseline``, ``piece``, ``term``, ``subject`` and any other dimensions, for ``pm.Model``."""
        return in_pymc.coords_of(self._model)

    @property
    def edges(self) -> np.ndarray:
        """The ends of the pieces, from 0 to the end of follow-up."""
        return self._model.edges.copy()

    @property
    def terms(self) -> pd.DataFrame:
        """One row for each ``term``, arm by arm: its arm, event, name and ``scale``.

        The scale is a binary covariate's range, two standard deviations of any other, and 1 for an earlier event.
        """
        terms = self._model.structure.terms
        rows = [(arm, term.predictor.node.name, term.name, term.scale) for arm in self._model.arms for term in terms]
        return with_arm_names(
            self._cohort, pd.DataFrame(rows, self._model.coords["term"], ["arm", "event", "term", "scale"])
        )

    def logp(
        self,
        log_hazard: Any,
        coefficient: Any = None,
        frailty_scale: Any = None,
        *,
        centre_effect: Any = None,
        covariate_model: Any = None,
        departure: Any = None,
        loading: Any = None,
        selection_model: Any = None,
    ) -> Any:
        """Each subject's log-likelihood, as a tensor with a gradient. The arguments are those of ``observe``."""
        further = (covariate_model, selection_model, loading, centre_effect, departure)
        return in_pymc.log_likelihood(self._model, self._checked(log_hazard, coefficient, frailty_scale, *further))

    def observe(
        self,
        log_hazard: Any,
        coefficient: Any = None,
        frailty_scale: Any = None,
        *,
        centre_effect: Any = None,
        covariate_model: Any = None,
        departure: Any = None,
        loading: Any = None,
        selection_model: Any = None,
    ) -> Any:
        """Add the cohort's histories to the PyMC model in whose ``with`` block this is called.

        The arguments are recorded under their own names, which is where ``from_trace`` finds them.

        Args:
            log_hazard: (baseline, piece) log hazards per unit of the cohort's time, at its mean covariates.
            coefficient: (term,) log hazard ratios per unit of each covariate. Leave it out if there are no terms.
            frailty_scale: (frailty_arm,) values of alpha, or one for all. Leave it out if none is estimated.
            centre_effect: (event, centre) log hazard ratios, if the cohort has centres.
            covariate_model: (covariate_term,) terms, if covariates are missing. By default they get ``fit``'s priors.
            departure: (departure_term,) coefficients, if the model is flexible or adaptive. At 0 it is the paper's.
            loading: (loading_on,) values of the loadings for which the frailty has a prior.
            selection_model: (selection_term,) terms, if the frailty loads on treatment or censoring. By default they
                get ``fit``'s priors.

        Returns:
            The observed variable, ``history``.
        """
        if (context := pm.Model.get_context(error_if_none=False)) is None:
            raise OptionError("Call observe inside a model, as in: with pm.Model(coords=likelihood.coords): ...")
        context.add_coords(self.coords)
        models = (
            self._or_default("covariate_model", covariate_model),
            self._or_default("selection_model", selection_model),
        )
        given = self._checked(log_hazard, coefficient, frailty_scale, *models, loading, centre_effect, departure)
        return in_pymc.observe(self._model, given)

    def _or_default(self, name: str, given: Any) -> Any:
        if given is None and (priors := self._model.fixed_priors[name]):
            return pm.Normal(name, 0, [prior.sd for prior in priors], dims=DIMS[name])
        return given

    def _checked(self, *given: Any) -> dict[str, Any]:
        """The compiled likelihood trusts its arguments' sizes, so they are checked here and again when it runs."""
        checked = {}
        for name, value in zip(OBSERVED_WITH, given, strict=True):
            shape = self._model.shape_of(name)
            if (value is None) == all(shape):
                raise OptionError(
                    f"This likelihood needs {name}, of shape {shape}."
                    if all(shape)
                    else f"This model has no {name}. Leave it out."
                )
            if value is None:
                continue
            tensor = pt.as_tensor(value)
            if tensor.ndim == 0:
                tensor = pt.full(shape, tensor)
            if (found := tuple(tensor.shape.eval(mode="FAST_COMPILE").tolist())) != shape:
                raise OptionError(f"{name} must have the dims {DIMS[name]}, of shape {shape}; got the shape {found}.")
            checked[name] = tensor
        return checked
