"""The result of the Bayesian fit."""

import dataclasses
import functools
import itertools
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from .. import limits
from ..errors import FitWarning, OptionError, warn
from ..hazards import Hazards
from ..identification.population import Population
from ..priors import Priors, from_plain, to_plain
from ..results import storage
from ..results.fit import Fit
from ..results.intervals import Sample
from ..tasks import available_cores
from .design import DIMS, ModelDesign
from .diagnostics import Diagnostics, convergence_table, diagnose_laplace, diagnose_nuts
from .settings import Sampler

if TYPE_CHECKING:
    import pymc as pm
    import xarray as xr
    from matplotlib.figure import Figure

    from ..frequentist.fitting import NPMLE
    from .predictive import PredictiveCheck

_STORED_DIMS = DIMS | {"log_hazard": ("baseline", "piece")}
_MOST_POINTWISE = limits.CELLS // 2


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Fit):
    """Draws from the posterior of the joint model, as ``fit`` returns them."""

    method: ClassVar[str] = "bayes"
    _default_draws: ClassVar[int | None] = 2000
    _design: ModelDesign
    _sampler: Sampler
    _values: dict[str, np.ndarray]
    """The (chain, draw, ...) values of the model's free variables and of ``log_hazard``."""
    _statistics: dict[str, np.ndarray]

    def __getstate__(self) -> dict[str, Any]:
        """A pickle leaves out the model and the trace, which are made again on demand."""
        return {name: value for name, value in vars(self).items() if name not in ("model", "trace")}

    @property
    def priors(self) -> Priors:
        """The priors on the hazards."""
        return self._design.priors

    @property
    def cuts(self) -> np.ndarray:
        """The times at which the baseline hazards may change."""
        return self._design.edges[1:-1].copy()

    @property
    def settings(self) -> dict[str, Any]:
        design = self._design
        frailty = design.frailty
        if frailty.scale is None and frailty.family != "none":  # a later release may have another default
            frailty = dataclasses.replace(frailty, scale=frailty._scales[0])
        model = {"frailty": frailty, "semi_markov": self.semi_markov, "priors": design.priors, "cuts": self.cuts}
        return to_plain(model | dataclasses.asdict(self._sampler))

    @functools.cached_property
    def model(self) -> "pm.Model":
        """The PyMC model whose density was sampled."""
        from .model import build_model

        return build_model(self._design)

    @functools.cached_property
    def trace(self) -> "xr.DataTree":
        """The draws for ArviZ: posterior, sample_stats, log_likelihood (by subject), log_prior and observed_data.

        It is a copy: editing it changes nothing in the fit.
        """
        import xarray as xr

        design, records = self._design, self.cohort._records
        coefficient = self._values["scaled_coefficient"] / np.tile(self._term_scales, 2)
        groups = {
            "posterior": self._dataset(self._values | {"coefficient": coefficient}).copy(deep=True),
            "sample_stats": self._dataset(self._statistics).copy(deep=True),
            "log_prior": self._dataset(design.log_prior(self._values)),
            "observed_data": xr.Dataset(
                {"history": ("subject", records.end.copy())}, {"subject": np.arange(len(records))}
            ),
        }
        if len(records) * len(self._hazards) <= _MOST_POINTWISE:
            groups["log_likelihood"] = self._dataset({"history": self._log_likelihood(self._thinned(None))})
        else:
            warn("The trace has no log_likelihood group, which would exceed 1 GB. Use the fit's loo().", FitWarning)
        return xr.DataTree.from_dict(groups)

    def _dataset(self, values: Mapping[str, np.ndarray]) -> "xr.Dataset":
        import xarray as xr

        dims = _STORED_DIMS | {"coefficient": ("term",), "history": ("subject",)}
        data = xr.Dataset({name: (("chain", "draw", *dims.get(name, ())), v) for name, v in values.items() if v.size})
        return data.assign_coords(
            {dim: self._design.coords.get(str(dim), np.arange(n)) for dim, n in data.sizes.items()}
        )

    def _log_likelihood(self, numbers: np.ndarray, *, summed: bool = False) -> np.ndarray:
        """(chain, draw, subject) log-likelihoods of the numbered draws, or their (chain, draw, 1) sums."""
        names = ("log_hazard", "scaled_coefficient", "frailty_scale")
        flat = [self._values[name].reshape(len(self._hazards), -1 if self._values[name].size else 0) for name in names]
        likelihood = self._design.likelihood
        out = np.empty((len(numbers), 1 if summed else likelihood.subjects))

        def fill(rows: np.ndarray) -> None:
            for row in rows:
                pointwise = likelihood(*(values[numbers[row]] for values in flat))[0]
                out[row] = pointwise.sum() if summed else pointwise

        with ThreadPoolExecutor(available_cores()) as pool:
            list(pool.map(fill, np.array_split(np.arange(len(numbers)), 16)))
        return out.reshape(self._sampler.chains, -1, out.shape[1])

    def loo(self) -> Any:
        """ArviZ's leave-one-subject-out cross-validation. A large cohort uses a subset of the draws."""
        import xarray as xr
        from arviz_stats import loo

        numbers = self._thinned(max(_MOST_POINTWISE // 8 // len(self.cohort), 100))
        walk_scale = self._values["walk_scale"].reshape(len(self._hazards), -1)[numbers]
        groups = {
            "posterior": {"walk_scale": walk_scale.reshape(self._sampler.chains, -1, walk_scale.shape[1])},
            "log_likelihood": {"history": self._log_likelihood(numbers)},
        }
        return loo(
            xr.DataTree.from_dict({name: self._dataset(group) for name, group in groups.items()}), pointwise=True
        )

    @functools.cached_property
    def diagnostics(self) -> Diagnostics:
        """R-hat, effective sample sizes, divergences and tree depth, with a verdict in plain words."""
        return self._diagnose(list(self._values))

    def _quick_diagnostics(self) -> Diagnostics:
        """The same checks without the baselines' many steps, for runs of many fits."""
        return self._diagnose(["trend", "scaled_coefficient", "walk_scale", "frailty_scale"])

    def _diagnose(self, variables: list[str]) -> Diagnostics:
        if self._sampler.sampler == "laplace":
            return diagnose_laplace(self._statistics)
        coords, shape = self._design.coords, (self._sampler.chains, self._sampler.draws)
        names = [
            f"{name}[{', '.join(map(str, labels))}]"
            for name in variables
            for labels in itertools.product(*(coords[dim] for dim in _STORED_DIMS[name]))
        ]
        draws = [self._values[name].reshape(*shape, -1) for name in variables if self._values[name].size]
        return diagnose_nuts(convergence_table(names, np.concatenate(draws, axis=-1)), self._statistics, self._sampler)

    def _estimator_problems(self) -> list[str]:
        problems = list(self.diagnostics.problems)
        if (beyond := (self._hazards.frailty_scale > limits.FRAILTY_SCALE).any(axis=1).mean()) > 0.01:
            problems.append(
                f"{beyond:.0%} of the draws have a frailty scale above {limits.FRAILTY_SCALE:g}, where hazards differ "
                "by factors of many thousands. Use a tighter prior on it."
            )
        return problems

    def predictive_check(self, *, prior: bool = False, draws: int = 400) -> "PredictiveCheck":
        """Each event's observed cumulative incidence in each arm, against cohorts replicated from the model.

        Args:
            prior: Replicate from the prior instead of the posterior, to see what the priors imply.
            draws: How many cohorts to replicate.
        """
        from .predictive import predictive_check

        return predictive_check(self, prior, draws)

    def plot_baselines(self, npmle: "NPMLE | None" = None, *, cumulative: bool = True, axes: Any = None) -> "Figure":
        """The baseline hazards at the cohort's mean covariates, against the NPMLE's under the same frailty."""
        from ..frequentist.fitting import matching_npmle
        from ..reporting.check_plots import plot_baselines

        if npmle is not None and (
            npmle._structure.terms != self._structure.terms or len(npmle.cohort) != len(self.cohort)
        ):
            raise OptionError("The NPMLE must be of the same cohort and model as the posterior.")
        return plot_baselines(self, npmle or matching_npmle(self), cumulative, axes)

    def plot_frailty(self, *, axes: Any = None) -> "Figure":
        """The prior of each arm's frailty scale against its posterior: what the data taught."""
        from ..reporting.check_plots import plot_frailty

        if not self.frailty._free:
            raise OptionError(f"This fit estimates no frailty scale: it has {self.frailty}.")
        return plot_frailty(self, axes)

    @functools.cached_property
    def _hazards(self) -> Hazards:  # type: ignore[override]
        return self._design.hazards(self._values, self._values["log_hazard"])

    def _sample(self, values: np.ndarray) -> Sample:
        return Sample(values, self._sampler.chains)

    def _thinned(self, draws: int | None) -> np.ndarray:
        chains, each = self._sampler.chains, self._sampler.draws
        kept = each if draws is None else min(each, max(-(-draws // chains), 4))
        return (np.arange(chains)[:, None] * each + np.arange(kept) * each // kept).ravel()

    def _resampled(self, covariates: np.ndarray, weight: np.ndarray, members: np.ndarray) -> Population:
        return Population.of(covariates, weight, seed=self.seed)

    def _coefficient_columns(self, level: float, interval: str | None) -> dict[str, np.ndarray]:
        columns = self._sample(self._hazards.coefficient / self._term_scales).columns(level, interval)
        return columns | {"flag": np.where(self._prior_decides(), "prior", "")}

    def _prior_decides(self) -> np.ndarray:
        """Terms for which the prior gives a quarter of the precision, or moves the mean by half an sd."""
        sample, (mean, sd) = self._sample(self._hazards.coefficient), self._design.data["coefficient_prior"]
        spread = sample.sd.ravel()
        return (spread > 0.5 * sd) | (spread * np.abs(sample.estimate.ravel() - mean) > 0.5 * sd**2)

    def _describe(self) -> str:
        sampler = self._sampler
        how = (
            f"{sampler.chains} chains of {sampler.draws:,} draws"
            if sampler.sampler == "nuts"
            else "Laplace approximation"
        )
        return f"Bayesian fit of {len(self.cohort):,} subjects: {self.frailty}; {self._design.grid.count} pieces; {how}"

    def _arrays(self) -> tuple[dict[str, Any], dict[str, Any]]:
        groups = {"posterior": self._dataset(self._values), "sample_stats": self._dataset(self._statistics)}
        return groups, {"edges": self._design.edges}

    @classmethod
    def _from_tree(cls, tree: "xr.DataTree") -> "Posterior":
        header = storage.header_of(tree)
        cohort, structure, frailty = storage.restore_model(tree, header)
        settings = header["settings"]
        design = ModelDesign(
            structure, np.array(header["edges"]), frailty, from_plain(Priors, settings["priors"], "priors")
        )
        sampler = Sampler(**{field.name: settings[field.name] for field in dataclasses.fields(Sampler)})
        draws, absent = tree["posterior"], np.empty((sampler.chains, sampler.draws, 0))
        values = {
            name: draws[name].to_numpy() if all(design.coords[dim] for dim in dims) else absent
            for name, dims in _STORED_DIMS.items()
        }
        statistics = {str(name): array.to_numpy() for name, array in tree["sample_stats"].data_vars.items()}
        return cls(cohort, header["seed"], header["versions"], design, sampler, values, statistics)
