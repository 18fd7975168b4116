"""Fitting one estimator to many cohorts, and summarising how it did against a known truth."""

import inspect
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from ..bayes.fitting import fit, prepare, sample_posterior
from ..bayes.model.joint import frailty_for
from ..bayes.posterior import inference_of
from ..bayes.sampler.settings import DEFAULT_TARGET_ACCEPT
from ..data.cohort import Cohort
from ..data.pairs import pair_columns
from ..display import Tabled
from ..episodes.departures import kinds_of_model
from ..episodes.structure import Structure
from ..errors import FitError, FitWarning, OptionError, check_choice, suggestion, warn
from ..files import write_text
from ..frailty import as_frailty
from ..frequentist.fitting import npmle, prepare_npmle
from ..one_step.fitting import multiply_robust
from ..one_step.plan import Models, refuse_effects
from ..one_step.treatment import is_classifier
from ..plain import to_plain
from ..priors.settings import Priors
from ..results.fit import Fit
from ..results.options import EffectOptions
from ..tasks import Failure, Workers, run_tasks

_COLUMNS = ["quantity", "time", "estimate", "sd", "lower", "upper"]
ESTIMATORS: dict[str, Callable[..., Any]] = {"bayes": fit, "npmle": npmle, "multiply_robust": multiply_robust}
_LATER_OPTIONS = {"candidates": None, "flexible": False, "changes": None, "model": "paper"}
"""Left out of a folder's record unless they are used, so that a folder from before they existed still resumes."""
_SET_FOR_EACH = {"cohort", "seed", "progress", "workers"}

type Result = dict[str, Any]
"""One replicate's estimates and checks, as plain values."""


@dataclass(frozen=True, eq=False, repr=False)
class Study(Tabled):
    """The result of ``study``.

    Attributes:
        replicates: Each replicate's estimates with their ``truth``; ``flagged`` marks one whose fit failed a check.
        failures: For each replicate that gave no result, its number and the reason.
        seed: The seed that reproduces the study.
    """

    replicates: pd.DataFrame
    failures: dict[int, str]
    seed: int

    def summary(self) -> pd.DataFrame:
        """Bias, SD, mean standard error, RMSE, interval width, coverage and power, each with its Monte Carlo error.

        Power is the share of intervals that exclude 0. Flagged replicates are kept, as a user would see them too.
        """
        keys = [*pair_columns(self.replicates), "quantity", "time"]
        groups = self.replicates.groupby(keys, sort=False, dropna=False)
        return pd.DataFrame([dict(zip(keys, cell, strict=True)) | _performance(rows) for cell, rows in groups])

    def _shown(self) -> tuple[str, pd.DataFrame]:
        by_replicate = self.replicates.groupby("replicate")["flagged"].first()
        title = f"{len(by_replicate):,} replicates, of which {by_replicate.sum()} flagged; {len(self.failures)} failed"
        return title, self.summary().filter(regex="^(?!.*_mcse)").round(4)


def _performance(rows: pd.DataFrame) -> dict[str, float]:
    error = rows["estimate"] - rows["truth"]
    known = rows["lower"].notna()
    by_replicate = {
        "bias": error,
        "mean_se": rows["sd"],
        "width": rows["upper"] - rows["lower"],
        "coverage": rows["truth"].between(rows["lower"], rows["upper"]).astype(float).where(known),
        "power": ((rows["lower"] > 0) | (rows["upper"] < 0)).astype(float).where(known),
    }
    measures = {name: (values.mean(), values.sem()) for name, values in by_replicate.items()}
    for name, squares, root in (
        ("sd", (error - error.mean()) ** 2, error.std()),
        ("rmse", error**2, (error**2).mean() ** 0.5),
    ):
        measures[name] = root, squares.sem() / (2 * root) if root > 0 else 0.0  # the delta method
    result = {"truth": rows["truth"].iloc[0], "replicates": len(rows)}
    for name in ("bias", "sd", "mean_se", "rmse", "width", "coverage", "power"):
        result[name], result[f"{name}_mcse"] = measures[name]
    return result


@dataclass(frozen=True)
class Estimation:
    """A ``method`` with all its ``options``."""

    method: str
    options: dict[str, Any]

    @classmethod
    def of(cls, method: str, options: Mapping[str, Any]) -> "Estimation":
        """With the defaults filled in."""
        check_choice("method", method, list(ESTIMATORS))
        parameters = inspect.signature(ESTIMATORS[method]).parameters
        defaults = {name: parameter.default for name, parameter in parameters.items() if name not in _SET_FOR_EACH}
        for key in options.keys() - defaults.keys():
            raise OptionError(f"options has no key {key!r} for method {method!r}. {suggestion(key, defaults)}")
        return cls(method, defaults | dict(options))

    def check(self, cohort: Cohort) -> Structure:
        """The model's layout, unless the options do not suit such a cohort."""
        if self.method == "bayes":
            return prepare(cohort, **self.options)[0].structure
        if self.method == "npmle":
            return prepare_npmle(cohort, **self.options)[0]
        return Structure(Models(cohort, **self.options).records)

    def check_effects(self, structure: Structure, effects: Mapping[str, Any]) -> None:
        """Refuse arguments of ``fit.effects`` that such a fit does not support."""
        asked = EffectOptions(**{key: value for key, value in effects.items() if key != "population"})
        if self.method == "multiply_robust":
            refuse_effects(asked, effects.get("population"))
        asked.worlds(structure)

    @property
    def record(self) -> dict[str, Any]:
        """What marks a folder as holding its results."""
        unused = [key for key, default in _LATER_OPTIONS.items() if (self.options.get(key) or default) == default]
        options = {key: value for key, value in self.options.items() if key not in unused}
        if self.method == "bayes":
            options["priors"] = _as_recorded(options["priors"] or Priors())
            options["target_accept"] = options["target_accept"] or DEFAULT_TARGET_ACCEPT
            kinds = kinds_of_model(self.options["model"], self.options["flexible"])
            if (frailty := frailty_for(kinds, options["frailty"])) != as_frailty(options["frailty"]):
                options["frailty"] = frailty  # so that no folder mixes two releases' defaults
        if is_classifier(options.get("treatment")):
            options["treatment"] = repr(options["treatment"])
        return {"method": self.method, "options": options}

    def __call__(self, cohort: Cohort, seed: int) -> tuple[Fit, bool]:
        """The fit, and whether it failed the estimator's checks."""
        if self.method != "bayes":
            running = {"workers": 1, "progress": False} if self.method == "npmle" else {}
            result = ESTIMATORS[self.method](cohort, **self.options, seed=seed, **running)
            return result, bool(result.problems)
        posterior = sample_posterior(cohort, *prepare(cohort, **self.options), seed, False)
        inference = inference_of(posterior)
        return posterior, bool(inference.quick_diagnostics.problems or inference.prior_problems)


def _as_recorded(priors: Priors) -> Any:
    """A folder from before priors were learnt resumes under the priors that it was made with, and under no others."""
    if priors.learnt:
        return priors
    unused = ["shrinkage", "pooling", "learnt"] + ["centre_slope"] * (priors.centre_slope == Priors().centre_slope)
    return None if priors == Priors.independent() else {k: v for k, v in to_plain(priors).items() if k not in unused}


def as_result(estimates: pd.DataFrame, flagged: bool) -> Result:
    return {"rows": estimates[[*pair_columns(estimates), *_COLUMNS]].to_numpy().tolist(), "flagged": flagged}


def replicate_table(results: Mapping[int, Result], pair: Sequence[str]) -> pd.DataFrame:
    """The results' rows, which start with any columns of a ``pair``."""
    rows = [(index, *row, result["flagged"]) for index, result in results.items() for row in result["rows"]]
    return pd.DataFrame(rows, columns=["replicate", *pair, *_COLUMNS, "flagged"])


def repeated(
    task: Callable[[int], Result], count: int, folder: Path | None, workers: Workers, progress: str | None
) -> tuple[dict[int, Result], dict[int, str]]:
    """The results and the reasons for failure, by replicate. Those already in the folder are not run again."""
    paths = {} if folder is None else {index: folder / f"replicate-{index:05}.json" for index in range(count)}
    results = {index: json.loads(path.read_text()) for index, path in paths.items() if path.exists()}
    waiting = [index for index in range(count) if index not in results]
    failures = {}
    for place, result in run_tasks(task, waiting, workers=workers, progress=progress):
        if isinstance(result, Failure):
            failures[waiting[place]] = result.message
            continue
        results[waiting[place]] = result
        if paths:
            write_text(paths[waiting[place]], json.dumps(result))
    if not results:
        raise FitError(f"Every replicate failed. The first reason: {failures[min(failures)]}")
    if failures:
        warn(f"{len(failures)} of {count} replicates failed. The first reason: {failures[min(failures)]}", FitWarning)
    return dict(sorted(results.items())), dict(sorted(failures.items()))
