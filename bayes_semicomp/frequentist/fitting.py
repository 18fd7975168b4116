"""Fitting the NPMLE, and its result."""

import collections
import dataclasses
import functools
import time
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
from scipy import special

from .. import limits
from ..combinations import Refused
from ..data.cohort import Cohort, records_of, with_arm_names
from ..episodes.changes import Changes, checked_changes
from ..episodes.grids import Jumps, columns_of
from ..episodes.structure import SemiMarkov, Structure
from ..episodes.table import EpisodeTable
from ..errors import check_choice, check_flag, check_integer, resolve_seed
from ..frailty import Frailty, as_frailty, law_of
from ..hazards import Hazards
from ..likelihood.packing import PackedLikelihood
from ..plain import to_plain
from ..results.draws import Resamples
from ..results.fit import warn_of_problems
from ..results.hazard_fit import HazardFit, draws_of
from ..saving.files import package_versions
from ..saving.fits import SavedFit, arrays_in
from ..saving.soundness import check_rising, check_shape
from ..tasks import Workers, check_workers, quietly, serial_blas
from .bootstrap import few_centres, resample
from .estimation import Estimator
from .inexact import coarse_problems, refuse_hidden, refuse_unrecorded
from .regressions import FINITE, INFINITE, NOT_ESTIMABLE
from .schoenfeld import schoenfeld_table
from .ties import tie_problems

if TYPE_CHECKING:
    import xarray as xr

_WORTH_WORKERS = 5.0
"""Seconds of work below which starting worker processes costs more than it saves."""


def npmle(
    cohort: Cohort,
    *,
    frailty: Frailty | str = "none",
    bootstrap: int = 200,
    ties: str = "breslow",
    integration: str = "quadrature",
    semi_markov: SemiMarkov | None = None,
    changes: Changes | None = None,
    seed: int | None = None,
    workers: Workers = None,
    progress: bool = True,
) -> "NPMLE":
    """The paper's estimator: step baseline hazards by maximum likelihood, with a bootstrap within arms.

    If the cohort has centres, the bootstrap draws whole centres. The hazards are not adjusted for them.

    Args:
        cohort: The data.
        frailty: "none" for Cox models, or a family or ``Frailty`` as in ``fit``. Its scale is estimated unless fixed.
        bootstrap: The number of resamples. With 0 there are point estimates, and standard errors only for the
            coefficients of Cox models.
        ties: "breslow", or "efron" (without a frailty).
        integration: "quadrature" for the true NPMLE, or "laplace" to approximate the integral over a normal frailty.
        semi_markov: Let the terminal hazard depend on when the intermediate event happened.
        changes: The times at which every effect may change, or a mapping from terms (as "age" or
            "terminal:intermediate") to their own times.
        seed: The same seed gives the same resamples with any ``workers``.
        workers: A number of local processes, or a ``dask.distributed.Client``. By default all cores, if that helps.
        progress: Show a progress bar.

    Returns:
        An ``NPMLE``, whose ``effects`` and ``coefficients`` are laid out like a posterior's.

    Example:
        >>> bs.npmle(cohort, seed=1).effects([365, 730]).summary(["IDE", "IIE"])
    """
    options: dict[str, Any] = {"bootstrap": bootstrap, "ties": ties, "integration": integration}
    structure, frailty = prepare_npmle(cohort, frailty=frailty, semi_markov=semi_markov, changes=changes, **options)
    bootstrap = options["bootstrap"] = int(bootstrap)
    check_workers(workers)
    seed = resolve_seed(seed)
    progress = check_flag("progress", progress)
    estimator = Estimator(EpisodeTable.of(structure), frailty, efron=ties == "efron", laplace=integration == "laplace")
    with serial_blas():
        started = time.perf_counter()
        point = estimator.estimate()
    if workers is None and bootstrap * (time.perf_counter() - started) < _WORTH_WORKERS:
        workers = 1
    resamples, failures = resample(estimator, bootstrap, seed, workers, progress) if bootstrap else ([], {})

    estimates = [point, *(one.estimate for one in resamples)]
    stacked = {
        name: np.array([getattr(e, name) for e in estimates]) for name in ("jumps", "coefficient", "frailty_scale")
    }
    counts = np.array([np.ones(len(cohort), dtype=np.int16), *(one.counts for one in resamples)])
    result = NPMLE(
        cohort,
        seed,
        package_versions(),
        Resamples(cohort, Hazards(structure, frailty, estimator.grid, *stacked.values()), counts),
        convergence={"converged": point.converged, "iterations": point.iterations, "gradient": point.gradient},
        failures=failures,
        _options=options,
        _kind=np.array([estimate.kind for estimate in estimates]),
        _standard_error=point.standard_error,
    )
    warn_of_problems(result)
    return result


def prepare_npmle(
    cohort: Cohort,
    *,
    frailty: Frailty | str,
    bootstrap: int,
    ties: str,
    integration: str,
    semi_markov: SemiMarkov | None,
    changes: Changes | None,
) -> tuple[Structure, Frailty]:
    """The arguments of ``npmle``, checked."""
    records = records_of(cohort)
    structure = Structure(records, semi_markov, changes=checked_changes(changes, records.end.max()))
    _ = structure.terms  # refuses a change in a term that there is not
    refuse_unrecorded(structure.records, "The NPMLE")
    frailty = as_frailty(frailty)
    check_integer("bootstrap", bootstrap, 0, min(limits.RESAMPLES, limits.CELLS // (3 * len(cohort))))
    check_choice("ties", ties, ["breslow", "efron"])
    check_choice("integration", integration, ["quadrature", "laplace"])
    law = law_of(frailty, records.arm_count)
    refuse_hidden(law, "The NPMLE")
    structure.check_frailty(frailty)
    if ties == "efron" and frailty.family != "none":
        raise Refused.EFRON_FRAILTY.error()
    if integration == "laplace" and frailty.family != "normal":
        raise Refused.LAPLACE_FAMILY.error(other=f"frailty={frailty.family!r}")
    given = frailty.scale if isinstance(frailty.scale, tuple) else (frailty.scale,) * records.arm_count
    if any(scale is not None and not isinstance(used, float) for scale, used in zip(given, law.scales, strict=True)):
        raise Refused.NPMLE_PRIOR.error("The NPMLE", "a prior on the frailty's scale")
    return structure, frailty


def matching_npmle(fit: HazardFit) -> "NPMLE":
    """The point estimate of another fit's model, with the frailty scale fixed at that fit's estimate."""
    frailty = fit.frailty
    if draws_of(fit).hazards.law.free:
        scales = np.minimum(fit.frailty_scale()["estimate"], limits.FRAILTY_SCALE)
        frailty = dataclasses.replace(frailty, scale=tuple(scales), shared=False)  # type: ignore[arg-type]
    with quietly():
        return npmle(fit.cohort, frailty=frailty, semi_markov=fit.semi_markov, bootstrap=0, seed=fit.seed)


@dataclass(frozen=True, eq=False, repr=False)
class NPMLE(HazardFit):
    """The NPMLE with its bootstrap resamples, as ``npmle`` returns them.

    Attributes:
        convergence: Whether the frailty model ``converged``, in how many ``iterations``, and the final ``gradient``.
        failures: For each resample that failed, its number and the reason.

    Example:
        >>> fitted = bs.npmle(cohort, seed=1)
        >>> fitted.coefficients(hazard_ratios=True)
        >>> fitted.schoenfeld()
    """

    method: ClassVar[str] = "npmle"
    convergence: dict[str, Any]
    failures: dict[int, str]
    _options: dict[str, Any]
    _kind: np.ndarray
    _standard_error: np.ndarray

    @property
    def settings(self) -> dict[str, Any]:
        changes = {"changes": given} if (given := self._estimates.structure.changes) else {}
        return to_plain({"frailty": self.frailty, "semi_markov": self.semi_markov, **changes, **self._options})

    @functools.cached_property
    def _tie_problems(self) -> list[str]:
        if self._options["ties"] == "efron":
            return []
        with quietly(), serial_blas():
            return tie_problems(records_of(self.cohort), self.frailty.family != "none")

    def _estimator_problems(self) -> list[str]:
        problems = self._tie_problems + coarse_problems(records_of(self.cohort), self._estimates.law)
        if self._options["bootstrap"]:
            problems += few_centres(records_of(self.cohort), "The bootstrap resamples whole centres")
        if not self.convergence["converged"]:
            problems.append(
                f"The frailty model did not converge (gradient {self.convergence['gradient']:.2g}). "
                "Fix the frailty's scale, remove sparse covariates, or use the Bayesian fit."
            )
        if self._estimates.law.free and (self._estimates.frailty_scale[0] > 0.999 * limits.FRAILTY_SCALE).any():
            problems.append(
                f"A frailty scale reached its bound, {limits.FRAILTY_SCALE:g}: the data do not determine it. "
                "Fix it, or use the Bayesian fit."
            )
        if self.failures:
            reason, _ = collections.Counter(self.failures.values()).most_common(1)[0]
            problems.append(
                f"{len(self.failures)} of {self._options['bootstrap']} bootstrap resamples failed and are left out, so "
                f"the intervals may be too narrow. The commonest reason: {reason}"
            )
        return problems

    @property
    def log_likelihood(self) -> float:
        """The maximised nonparametric log-likelihood."""
        point = self._estimates
        frailty = self.frailty
        if point.law.free:
            frailty = dataclasses.replace(frailty, scale=tuple(point.frailty_scale[0]), shared=False)  # type: ignore[arg-type]
        laplace = self._options["integration"] == "laplace"
        likelihood = PackedLikelihood.of(
            EpisodeTable.of(self._estimates.structure), point.grid, frailty, laplace=laplace
        )
        return float(likelihood(np.log(point.rate[0]), point.coefficient[0], np.empty(0)).pointwise.sum())

    def schoenfeld(self, transform: str = "km") -> pd.DataFrame:
        """The test of proportional hazards for each arm, event and term, and for "(all)" terms together.

        Args:
            transform: The scale of time on which a coefficient may drift: "km" (Kaplan-Meier) or "identity".
        """
        if self.frailty.family != "none":
            raise Refused.SCHOENFELD_FRAILTY.error()
        estimator = Estimator(
            EpisodeTable.of(self._estimates.structure), self.frailty, efron=self._options["ties"] == "efron"
        )
        return with_arm_names(self.cohort, schoenfeld_table(estimator, transform))

    @property
    def _estimates(self) -> Hazards:
        return draws_of(self).hazards

    def _scaled_coefficients(self) -> np.ndarray:
        values = self._estimates.coefficient
        values = np.where(self._kind == INFINITE, np.copysign(np.inf, values), values)
        return np.where(self._kind == NOT_ESTIMABLE, np.nan, values)

    def _coefficient_columns(self, level: float, interval: str | None) -> dict[str, np.ndarray]:
        sample = draws_of(self).sample(self._scaled_coefficients() / self._estimates.structure.term_scales)
        columns = sample.columns(level, interval)
        kind = self._kind[0].ravel()
        if not len(sample.values):
            columns["sd"] = (self._standard_error / self._estimates.structure.term_scales).ravel()
            half = special.ndtri((1 + level) / 2) * np.where(kind == FINITE, columns["sd"], np.nan)
            columns |= {"lower": columns["estimate"] - half, "upper": columns["estimate"] + half}
        for name, limit in (("sd", np.inf), ("lower", -np.inf), ("upper", np.inf)):
            columns[name] = np.choose(kind, [columns[name], limit, np.nan])
        lost = (self._kind[1:] != FINITE).sum(axis=0).ravel()
        flags = [f"not finite in {count} resamples" if count else "" for count in lost]
        return columns | {
            "flag": np.where(kind == FINITE, flags, np.where(kind == INFINITE, "infinite", "not estimable"))
        }

    def _describe(self) -> str:
        frailty = self._estimates.law.describe(priors=False)
        resamples = f"{len(self._estimates) - 1:,} bootstrap resamples"
        whole = " of whole centres" if records_of(self.cohort).centres is not None else ""
        cuts = self._estimates.structure.period_cuts
        changes = f"; effects change at {', '.join(f'{cut:g}' for cut in cuts)}" if len(cuts) else ""
        return f"NPMLE of {len(self.cohort):,} subjects: {frailty}{changes}; {resamples}{whole}"

    def _arrays(self) -> tuple[dict[str, Any], dict[str, Any]]:
        estimates = self._estimates
        grid = self._estimates.grid
        draws = draws_of(self)
        assert isinstance(grid, Jumps) and isinstance(draws, Resamples)
        arrays = {
            "jump_time": ("column", grid.times),
            "jump": (("sample", "column"), estimates.rate),
            "scaled_coefficient": (("sample", "arm", "term"), estimates.coefficient),
            "kind": (("sample", "arm", "term"), self._kind),
            "scaled_standard_error": (("arm", "term"), self._standard_error),
            "frailty_scale": (("sample", "arm"), estimates.frailty_scale),
            "counts": (("sample", "subject"), draws.counts),
        }
        return {"npmle": arrays}, {"starts": grid.starts, "convergence": self.convergence, "failures": self.failures}


def _check_stored(saved: SavedFit, arrays: dict[str, np.ndarray]) -> None:
    records = saved.structure.records
    starts = np.array(saved.header["starts"])
    samples = len(arrays["jump"])
    check_shape("starts", starts, (records.arm_count * len(saved.baseline_order) + 1,))
    check_rising("starts", np.r_[0, starts])
    check_shape("jump", arrays["jump"], (samples, starts[-1]))
    check_shape("scaled_coefficient", arrays["scaled_coefficient"], (samples, records.arm_count, len(saved.term_order)))
    check_shape("counts", arrays["counts"], (samples, len(records)))


def npmle_from_tree(tree: "xr.DataTree") -> NPMLE:
    """A saved NPMLE, with each term and baseline moved to its place in today's model."""
    saved = SavedFit.of(tree)
    header = saved.header
    _check_stored(saved, arrays_in(tree["npmle"]))
    stored = tree["npmle"].to_dataset().isel(term=np.array(saved.term_order, dtype=int))
    arrays = {name: array.to_numpy() for name, array in stored.items()}
    grid = Jumps(arrays["jump_time"], np.array(header["starts"]), saved.structure.baselines)
    arms = saved.structure.records.arms
    spans = [np.r_[columns_of(grid, arm, place)].astype(int) for arm in arms for place in saved.baseline_order]
    columns = np.concatenate(spans)
    grid = Jumps(grid.times[columns], np.cumsum([0, *map(len, spans)]), grid.baselines)
    hazards = Hazards(
        saved.structure,
        saved.frailty,
        grid,
        arrays["jump"][:, columns],
        arrays["scaled_coefficient"],
        arrays["frailty_scale"],
    )
    return NPMLE(
        saved.cohort,
        header["seed"],
        header["versions"],
        Resamples(saved.cohort, hazards, arrays["counts"]),
        convergence=header["convergence"],
        failures={int(index): reason for index, reason in header["failures"].items()},
        _options={name: header["settings"][name] for name in ("bootstrap", "ties", "integration")},
        _kind=arrays["kind"],
        _standard_error=arrays["scaled_standard_error"],
    )
