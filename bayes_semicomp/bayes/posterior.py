"""The result of the Bayesian fit."""

import dataclasses
import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from .. import limits
from ..combinations import Refused
from ..data.cohort import Cohort, captions_of, labelled, with_arm_names
from ..episodes.departures import ADAPTIVE, KINDS, describe
from ..episodes.structure import Structure
from ..errors import FitWarning, OptionError, check_integer, warn
from ..frequentist.fitting import NPMLE, matching_npmle
from ..plain import to_plain
from ..priors.settings import Priors
from ..results.draws import Draws, PosteriorDraws
from ..results.hazard_fit import HazardFit, as_hazard_ratios, draws_of
from ..results.intervals import Sample
from ..results.options import default_times
from ..tasks import task_rng
from . import stored
from .checks.assumptions import assumption_problems
from .checks.diagnostics import Diagnostics
from .checks.predictive import PredictiveCheck, predictive_check
from .importance import smoothed_log_weights
from .inference import Inference
from .model.completions import Completions
from .model.joint import Arguments, JointModel
from .model.replicates import refuse_selection
from .summaries import centres, loadings, panels, scales
from .summaries.covariate_curves import curve_table
from .unpooling import unpooled

if TYPE_CHECKING:
    import pymc as pm
    import xarray as xr
    from matplotlib.figure import Figure

_MOST_POINTWISE = limits.CELLS // 2
_COMPLETIONS = 20


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(HazardFit):
    """Draws from the posterior of the joint model, as ``fit`` and ``from_trace`` return them.

    Example:
        >>> posterior.problems
        >>> posterior.coefficients(hazard_ratios=True)
        >>> posterior.frailty_scale()
        >>> posterior.loo()
        >>> posterior.predictive_check().plot()
    """

    method: ClassVar[str] = "bayes"
    _inference: Inference

    def __getstate__(self) -> dict[str, Any]:
        """A pickle leaves out the model and the trace, which are made again on demand."""
        return {name: value for name, value in vars(self).items() if name not in ("model", "trace")}

    @property
    def priors(self) -> Priors | None:
        """The priors on the hazards; None if they are those of a model of your own."""
        model = self._inference.model
        return model.priors if isinstance(model, JointModel) else None

    @property
    def cuts(self) -> np.ndarray:
        """The times at which the baseline hazards may change."""
        return self._inference.model.edges[1:-1].copy()

    @property
    def flexible(self) -> tuple[str, ...]:
        """The kinds of departure from the paper's model that were allowed: every one in the adaptive model."""
        return self._inference.model.flexibility.kinds

    @property
    def settings(self) -> dict[str, Any]:
        frailty = self.frailty
        if frailty.scale is None and frailty.family != "none" and self.priors:
            # Spelled out, since a later release may have another default.
            frailty = dataclasses.replace(frailty, scale=self._inference.model.law.scales[0])
        priors = self.priors and joint_model_of(self, "The priors").priors_in_use
        model = {"frailty": frailty, "semi_markov": self.semi_markov, "priors": priors, "cuts": self.cuts}
        inexact = {} if self._inference.model.exact else {"candidates": self._inference.model.candidates}
        flexible: dict[str, Any] = {"flexible": self.flexible} if self.flexible else {}
        flexible |= {"model": ADAPTIVE} if self.flexible == KINDS else {}
        return to_plain(model | flexible | inexact | self._inference.sampler.known)

    @functools.cached_property
    def model(self) -> "pm.Model":
        """The PyMC model whose density was sampled, as ``build_model`` gives it."""
        from .pymc_form.declaring import to_pymc

        return to_pymc(joint_model_of(self, "posterior.model"))

    @functools.cached_property
    def trace(self) -> "xr.DataTree":
        """The draws for ArviZ: posterior, sample_stats, log_likelihood (by subject), log_prior and observed_data.

        It is a copy: editing it changes nothing in the fit.
        """
        import xarray as xr

        inference = self._inference
        model = inference.model
        end = model.structure.records.end
        drawn = inference.dataset(
            inference.values | {"coefficient": inference.values["scaled_coefficient"] / model.term_scales}
        )
        groups = {
            "posterior": drawn.merge(inference.others or {}).copy(deep=True),
            "sample_stats": inference.dataset(inference.statistics).copy(deep=True),
            "observed_data": xr.Dataset({"history": ("subject", end.copy())}, {"subject": np.arange(len(end))}),
        }
        if isinstance(model, JointModel):
            groups["log_prior"] = inference.dataset(model.log_prior(inference.values))
        numbers = draws_of(self).thinned(None)
        if len(end) * len(numbers) <= _MOST_POINTWISE:
            groups["log_likelihood"] = self._pointwise(numbers)
        else:
            warn("The trace has no log_likelihood group, which would exceed 1 GB. Use the fit's loo().", FitWarning)
        return xr.DataTree.from_dict(groups)

    def _pointwise(self, numbers: np.ndarray) -> "xr.Dataset":
        inference = self._inference
        values = inference.log_likelihood(numbers)
        return inference.dataset({"history": values.reshape(inference.sampler.chains, -1, len(self.cohort))})

    def loo(self) -> Any:
        """ArviZ's leave-one-subject-out cross-validation. A large cohort uses a subset of the draws.

        With a loading on treatment or censoring it predicts those too, so it cannot be set against a fit without.
        """
        import xarray as xr
        from arviz_stats import loo

        inference = self._inference
        numbers = draws_of(self).thinned(max(_MOST_POINTWISE // 8 // len(self.cohort), 100))
        name = "walk_scale" if self.priors else "log_hazard"  # ArviZ takes the draws' efficiency from a variable
        witness = inference.flat(name)[numbers].reshape(inference.sampler.chains, -1, *inference.values[name].shape[2:])
        pointwise = self._pointwise(numbers)
        (values,) = pointwise.data_vars.values()
        size = Sample(inference.flat(name)[numbers], inference.sampler.chains).effective_size().mean()
        efficiency = size / len(numbers) if inference.sampler.chains > 1 else 1.0
        log_weights, shapes = smoothed_log_weights(-values.to_numpy().reshape(len(numbers), -1).T, efficiency)
        smoothed = {
            "log_weights": values.copy(data=log_weights.T.reshape(values.shape)),
            "pareto_k": values.isel(chain=0, draw=0, drop=True).copy(data=shapes),
        }
        groups = {"posterior": inference.dataset({name: witness}), "log_likelihood": pointwise}
        return loo(xr.DataTree.from_dict(groups), pointwise=True, reff=efficiency, **smoothed)

    @property
    def diagnostics(self) -> Diagnostics:
        """R-hat, effective sample sizes, divergences and tree depth, with a verdict in plain words."""
        return self._inference.diagnostics

    def _estimator_problems(self) -> list[str]:
        problems = [*self._inference.doubts, *self.diagnostics.problems]
        if (beyond := (draws_of(self).hazards.frailty_scale > limits.FRAILTY_SCALE).any(axis=1).mean()) > 0.01:
            problems.append(
                f"{beyond:.0%} of the draws have a frailty scale above {limits.FRAILTY_SCALE:g}, where hazards differ "
                "by factors of many thousands. Use a tighter prior on it."
            )
        return problems

    def assumption_checks(self) -> pd.DataFrame:
        """Whether the data contradict the Markov assumption, proportional hazards, linearity or additivity.

        Each row says that the effect of a ``term`` on an ``event`` may change with something, and gives the
        ``bayes_factor`` in favour of that, allowing for the frailty. Above its ``threshold`` the check has failed. That
        is 30, times the number of covariates or pairs that are tried. What the model allows already is not checked,
        nor are changes in time under ``semi_markov``, nor is a fit with under 100 draws.
        """
        return self._inference.assumption_checks.copy()

    def _model_problems(self) -> list[str]:
        inference = self._inference
        titles = inference.model.structure.records.encoding.titles
        misfits = assumption_problems(
            inference.assumption_checks, self.cohort.labels, titles, semi_markov=self.semi_markov is not None
        )
        return inference.prior_problems + misfits

    def covariate_curves(self, covariates: str | Sequence[str] | None = None, *, level: float = 0.95) -> pd.DataFrame:
        """For each arm, event and numeric covariate, the hazard ratio of each ``value`` to the covariate's median.

        The log ratio is averaged over the cohort's other covariates and over the events. In the paper's model it is a
        line, or the shape that your formula gives. The estimate is a geometric mean; ``sd_log`` is on the log scale.

        Args:
            covariates: Those to show; by default every number that has three or more values.
        """
        return with_arm_names(self.cohort, as_hazard_ratios(curve_table(draws_of(self), covariates, level)))

    def plot_covariate_curves(
        self, covariates: str | Sequence[str] | None = None, *, level: float = 0.95, axes: Any = None
    ) -> "Figure":
        """Those curves with their bands, in a panel for each covariate and event, over a rug of the cohort's values."""
        from ..figures.ratios import plot_covariate_curves

        encoding = draws_of(self).records.encoding
        table = self.covariate_curves(covariates, level=level)
        titles = {name: encoding.titles.get(name, name) for name in table["covariate"]}
        seen = {title: encoding.frame[name].dropna().to_numpy() for name, title in titles.items()}
        shown = labelled(self.cohort, table).assign(arm=table["arm"], covariate=table["covariate"].map(titles))
        return plot_covariate_curves(shown, seen, level, captions_of(self.cohort), axes)

    def predictive_check(self, *, prior: bool = False, draws: int = 400) -> PredictiveCheck:
        """Each event's observed cumulative incidence in each arm, against cohorts replicated from the model.

        Where times are rounded or unknown, the observed curves are of the cohort as the posterior completes it.

        Args:
            prior: Replicate from the prior instead of the posterior, to see what the priors imply.
            draws: How many cohorts to replicate.
        """
        draws = check_integer("draws", draws, 100, 4000)
        refuse_selection(self._inference.model, "The predictive check")
        fitted = draws_of(self)
        rng = task_rng(self.seed, 4)
        hazards = fitted.hazards.select(fitted.thinned(draws))
        observed = [fitted.records]
        if not self._inference.model.exact:
            completions = _completions(self._inference)
            observed = [completions.with_exact_times(draw, rng) for draw in fitted.thinned(_COMPLETIONS)]
        if prior:
            model = joint_model_of(self, "The prior predictive check")
            hazards = model.hazards(model.draw_prior(draws, rng))
        return predictive_check(fitted, observed, hazards, self._inference.model.edges, rng, prior=prior)

    def plot_baselines(self, npmle: NPMLE | None = None, *, cumulative: bool = True, axes: Any = None) -> "Figure":
        """The baseline hazards at the cohort's mean covariates, against the NPMLE's under the same frailty.

        They stand alone where the NPMLE has no such model, as with centres or ``flexible``, unless one is given.
        """
        from ..figures.checks import plot_baselines

        fitted = draws_of(self)
        law = self._inference.model.law
        beyond = (fitted.records.windows, fitted.records.profiles, fitted.records.centres, self.flexible)
        if npmle is None and not any((*beyond, law.selection, law.free_loadings)):
            npmle = matching_npmle(self)
        other = None if npmle is None else draws_of(npmle).hazards
        if other and not _are_alike(other.structure, fitted.hazards.structure):
            raise OptionError("The NPMLE must be of the same cohort and model as the posterior.")
        shown = panels.baseline_panels(fitted.hazards, other)
        last = default_times(fitted.records)[-1]
        return plot_baselines(shown, self._inference.model.edges, last, cumulative, captions_of(self.cohort), axes)

    def plot_frailty(self, *, axes: Any = None) -> "Figure":
        """The prior of each arm's frailty scale, and of any loading, against its posterior: what the data taught."""
        from ..figures.checks import plot_frailty

        if not (self._inference.model.law.free or self._inference.model.law.free_loadings):
            raise OptionError(f"This fit estimates no frailty scale: it has {self.frailty}.")
        return plot_frailty(panels.scale_panels(self._inference), captions_of(self.cohort), axes)

    def loadings(self, *, level: float = 0.95) -> pd.DataFrame:
        """One row for each of the frailty's loadings that has a prior. ``flag`` marks those that the prior decides."""
        return loadings.loading_table(self._inference, level)

    def learnt_scales(self, *, level: float = 0.95) -> pd.DataFrame:
        """One row for each scale that the priors learn: how much the covariates matter, and how the arms differ.

        "shrinkage" is the scale of the covariates' log hazard ratios for an ``event``, apart from the propensity
        score's. "covariate_pooling", "state_pooling" and "slope_pooling" are those of the differences between two arms
        in the effects of covariates, those of earlier events, and the baselines' slopes. ``typical_ratio`` is the
        median size of such an effect or difference, as a ratio of hazards, or of odds at visits.
        """
        return scales.learnt_scale_table(joint_model_of(self, "learnt_scales"), self._inference, level)

    def centres(self, *, level: float = 0.95, hazard_ratios: bool = False) -> pd.DataFrame:
        """One row for each event and centre: its size, its treated share, and its log hazard ratio to the average.

        With ``hazard_ratios`` the estimate and limits are exponentiated, and ``sd`` becomes ``sd_log``.
        With more than two arms there is a share for each, as in ``share[sibling]``.
        """
        return centres.effect_table(self._inference, self.cohort.arms, level, hazard_ratios)

    def centre_scale(self, *, level: float = 0.95) -> pd.DataFrame:
        """For each event, the standard deviation of the centres' log hazard ratios, and their median hazard ratio.

        That is the median, over pairs of centres, of the higher hazard over the lower for like patients.
        ``share_slope`` is the log hazard ratio of a centre that treats everyone to one that treats nobody.
        With more than two arms each has one, against a centre that gives everyone the reference.
        """
        joint_model_of(self, "centre_scale")
        return centres.scale_table(self._inference, self.cohort.arms, level)

    def plot_centres(self, *, level: float = 0.95, axes: Any = None) -> "Figure":
        """A caterpillar plot of the centres' hazard ratios, with one panel for each event."""
        from ..figures.centres import plot_centres

        shares = centres.centres_of(self._inference).shares
        table = self.centres(level=level, hazard_ratios=True)
        return plot_centres(table, shares, level, captions_of(self.cohort), axes)

    def _coefficient_columns(self, level: float, interval: str | None) -> dict[str, np.ndarray]:
        inference = self._inference
        sample = draws_of(self).sample(inference.flat("scaled_coefficient") / inference.model.term_scales)
        return sample.columns(level, interval) | {"flag": np.where(inference.undecided, "prior", "")}

    def _unpooled(self, covariate: str) -> Draws:
        model = self._inference.model
        hazards = (
            unpooled(model, self._inference.values, covariate, self.seed) if isinstance(model, JointModel) else None
        )
        return self._draws if hazards is None else dataclasses.replace(self._draws, hazards=hazards)

    def _notes(self) -> list[str]:
        return super()._notes() + loadings.loading_notes(self._inference, self.cohort.labels)

    def _describe(self) -> str:
        model = self._inference.model
        frailty = model.law.describe(priors=self.priors is not None) + (
            "; your own priors" if self.priors is None else ""
        )
        settings = f"{frailty}; {model.grid.count} pieces; {self._inference.sampler}"
        where = f" in {len(model.centres):,} centres" if model.centres else ""
        name = f"{describe(self.flexible).capitalize()} Bayesian" if self.flexible else "Bayesian"
        if (prior := model.law.chance_of_none) and self.priors:
            found = draws_of(self).hazards.without_frailty.mean()
            settings += f". The posterior probability of no frailty is {found:.2f} (prior {prior:.2g})"
        return f"{name} fit of {len(self.cohort):,} subjects{where}: {settings}"

    def _arrays(self) -> tuple[dict[str, Any], dict[str, Any]]:
        return stored.arrays_of(self._inference)


def make_posterior(cohort: Cohort, seed: int, versions: dict[str, str], inference: Inference) -> Posterior:
    """The public face of an inference."""
    shares = _completions(inference).profile_shares if inference.model.structure.records.profiles else None
    draws = PosteriorDraws(cohort, inference.model.hazards(inference.values), inference.sampler.chains, seed, shares)
    return Posterior(cohort, seed, versions, draws, inference)


def _completions(inference: Inference) -> Completions:
    return Completions(inference.model, Arguments.of(inference.values))


def posterior_from_tree(tree: "xr.DataTree") -> Posterior:
    """A saved posterior."""
    saved, inference = stored.inference_from(tree)
    return make_posterior(saved.cohort, saved.header["seed"], saved.header["versions"], inference)


def _are_alike(first: Structure, second: Structure) -> bool:
    """Whether their baselines mean the same. The covariates' means may differ by rounding, as after loading."""
    same_terms = [term.key for term in first.terms] == [term.key for term in second.terms]
    same_size = len(first.records) == len(second.records)
    return same_terms and same_size and np.allclose(first.scaling.centre, second.scaling.centre)


def inference_of(posterior: Posterior) -> Inference:
    """A posterior's model and draws."""
    return posterior._inference


def joint_model_of(posterior: Posterior, purpose: str) -> JointModel:
    """A posterior's model, for a purpose that needs its priors."""
    if not isinstance(model := posterior._inference.model, JointModel):
        raise Refused.PRIORS_OWN_MODEL.error(purpose)
    return model
