"""Simulation studies: how an estimator performs over many cohorts from one design."""

import functools
import inspect
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .. import limits
from ..arms import Pair
from ..bayes.fitting import fit, prepare, sample_posterior
from ..bayes.posterior import inference_of
from ..checkpoints import claim_folder, digest, recorded_seed
from ..data.cohort import Cohort
from ..data.pairs import PairsLike, pair_columns, pairs_of, stacked_if_needed
from ..display import Tabled
from ..errors import FitError, FitWarning, OptionError, check_choice, check_integer, resolve_seed, suggestion, warn
from ..files import PathLike, write_text
from ..frailty import Frailty
from ..frequentist.fitting import npmle
from ..plain import to_plain
from ..priors.settings import Priors
from ..results.contrasts import effects_by_pair
from ..results.fit import Fit, draws_of, law_in
from ..tasks import Failure, Workers, quietly, run_tasks, task_rng
from .built_in import as_design
from .cohorts import simulate
from .designs import Design, hazards_of, population_of
from .registry import Registry
from .truth import true_contrasts

_COLUMNS = ["quantity", "time", "estimate", "sd", "lower", "upper"]
_ESTIMATORS: dict[str, Callable[..., Any]] = {"bayes": fit, "npmle": npmle}
_LATER_OPTIONS = ("candidates", "flexible", "changes")
"""Left out of a folder's record unless they are used, so that a folder from before they existed still resumes."""
_SET_BY_THE_STUDY = {"cohort", "seed", "progress", "workers"}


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


def study(
    design: Design | str = "paper",
    *,
    n: int = 600,
    times: Any,
    replicates: int = 200,
    frailty: Frailty | str | None = None,
    method: str = "bayes",
    options: Mapping[str, Any] | None = None,
    quantities: Sequence[str] = ("IDE", "IIE", "CDE", "CIE"),
    pairs: PairsLike = "reference",
    directory: PathLike | None = None,
    seed: int | None = None,
    workers: Workers = None,
    progress: bool = True,
) -> Study:
    """Simulate cohorts, fit each, and compare the 95% intervals and estimates with the truth.

    Args:
        design: "paper", "strong", "hump", "registry" or a ``Design``.
        n: Subjects in each cohort.
        times: When to evaluate the effects.
        replicates: The number of cohorts. Raise it later with the same ``directory`` to add more.
        frailty: Replaces the design's true frailty, as in ``simulate``. The fitted frailty goes in ``options``.
        method: "bayes" or "npmle".
        options: Arguments for ``fit`` or ``npmle``.
        quantities: The curves and effects to report. The frailty scales are added as "alpha0", "alpha1" and so on,
            and under a ``SpikeAndSlab`` the probability of none as "no_frailty".
        pairs: In a design with more than two arms, those to compare, as in ``fit.contrasts``.
        directory: Where to save each replicate as it finishes. A later call resumes from it.
        seed: The same seed gives the same cohorts to any method, with any ``workers``.
        workers: A number of local processes (all cores by default), or a ``dask.distributed.Client``.
        progress: Show a progress bar.

    Returns:
        A ``Study``, whose ``summary`` has the bias, RMSE, coverage and power of each quantity at each time.

    Example:
        >>> bs.study("paper", n=300, times=[5], replicates=20, method="npmle", seed=1).summary()
    """
    check_choice("method", method, list(_ESTIMATORS))
    check_integer("replicates", replicates, 1, limits.REPLICATES)
    design = as_design(design, frailty)
    if method == "npmle" and isinstance(design, Registry):
        raise OptionError(
            "A study of the NPMLE is not supported with the design 'registry', whose cohorts have missing values. "
            "Fit it to simulate('registry', ...).complete_cases() yourself, or use method='bayes'."
        )
    options = _resolve_options(method, options or {})
    compared = pairs_of(population_of(design), pairs)
    truth = true_contrasts(design, times, compared)
    keys = [*pair_columns(truth), "time"]
    times = truth["time"].unique()
    quantities = [quantities] if isinstance(quantities, str) else list(quantities)
    for name in quantities:
        check_choice("A quantity", name, list(truth.drop(columns=keys)))
    seed = resolve_seed(recorded_seed(directory) if seed is None else seed)
    with quietly():
        example = simulate(design, max(check_integer("n", n, 2, limits.ROWS), 200), seed=0)
        if method == "bayes":
            prepare(example, **options)

    folder = None
    results = {}
    if directory is not None:
        numbers = example.to_frame().drop(columns="arm_name", errors="ignore").round(6).to_numpy(dtype=float)
        settings: dict[str, Any] = {"design": digest(numbers), "n": n, "method": method}
        unused = [key for key in _LATER_OPTIONS if not options.get(key)]
        settings |= {"options": {key: value for key, value in options.items() if key not in unused}}
        if method == "bayes":
            settings["options"]["priors"] = _as_recorded(options["priors"] or Priors())
        settings |= {"times": times, "quantities": quantities, "seed": seed}
        settings |= {"pairs": compared} if pair_columns(truth) else {}
        folder = claim_folder(directory, settings)
        results = {i: json.loads(_path(folder, i).read_text()) for i in range(replicates) if _path(folder, i).exists()}
    waiting = [i for i in range(replicates) if i not in results]
    failures = {}
    task = functools.partial(_replicate, design, n, method, options, _Asked(times, quantities, compared), seed)
    for index, result in run_tasks(task, waiting, workers=workers, progress="Replicates" if progress else None):
        if isinstance(result, Failure):
            failures[waiting[index]] = result.message
            continue
        results[waiting[index]] = result
        if folder is not None:
            write_text(_path(folder, waiting[index]), json.dumps(result))
    if not results:
        raise FitError(f"Every replicate failed. The first reason: {failures[min(failures)]}")
    if failures:
        warn(
            f"{len(failures)} of {replicates} replicates failed. The first reason: {failures[min(failures)]}",
            FitWarning,
        )

    rows = [(i, *row, results[i]["flagged"]) for i in sorted(results) for row in results[i]["rows"]]
    table = pd.DataFrame(rows, columns=["replicate", *pair_columns(truth), *_COLUMNS, "flagged"])
    return Study(_with_truth(table, truth, design), dict(sorted(failures.items())), seed)


def _with_truth(replicates: pd.DataFrame, truth: pd.DataFrame, design: Design) -> pd.DataFrame:
    hazards = hazards_of(design)
    of_frailty = {f"alpha{arm}": alpha for arm, alpha in enumerate(hazards.frailty_scale[0])}
    of_frailty["no_frailty"] = float(hazards.without_frailty[0])
    of_effects = truth.melt([*pair_columns(truth), "time"], var_name="quantity", value_name="truth")
    table = replicates.merge(of_effects, how="left")
    return table.assign(truth=table["truth"].fillna(table["quantity"].map(of_frailty)))


def _as_recorded(priors: Priors) -> Any:
    """A folder from before priors were learnt resumes under the priors that it was made with, and under no others."""
    if priors.learnt:
        return priors
    unused = ("shrinkage", "pooling", "learnt")
    return None if priors == Priors.independent() else {k: v for k, v in to_plain(priors).items() if k not in unused}


def _path(folder: Path, index: int) -> Path:
    return folder / f"replicate-{index:05}.json"


def _resolve_options(method: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """The estimator's arguments with their defaults filled in."""
    parameters = inspect.signature(_ESTIMATORS[method]).parameters
    defaults = {name: parameter.default for name, parameter in parameters.items() if name not in _SET_BY_THE_STUDY}
    for key in options.keys() - defaults.keys():
        raise OptionError(f"options has no key {key!r} for method {method!r}. {suggestion(key, defaults)}")
    return defaults | dict(options)


class _Asked(NamedTuple):
    """What each replicate is to estimate."""

    times: np.ndarray
    quantities: list[str]
    pairs: list[Pair]


def _replicate(
    design: Design, n: int, method: str, options: dict, asked: _Asked, seed: int, index: int
) -> dict[str, Any]:
    cohort_seed, fit_seed = map(int, task_rng(seed, 3, index).integers(2**62, size=2))
    result, flagged = _estimate(simulate(design, n, seed=cohort_seed), method, options, fit_seed)
    by_pair = effects_by_pair(result.contrasts(asked.times, pairs=asked.pairs))
    table = stacked_if_needed(
        result.cohort, {pair: effects.summary(asked.quantities) for pair, effects in by_pair.items()}
    )
    if law_in(result).free:
        scales = result.frailty_scale()
        table = pd.concat([table, scales.assign(quantity=[f"alpha{arm}" for arm in scales["arm"]], time=np.nan)])
    if law_in(result).chance_of_none:
        absent = {"quantity": ["no_frailty"], "estimate": draws_of(result).hazards.without_frailty.mean()}
        table = pd.concat([table, pd.DataFrame(absent)])
    return {"rows": table[[*pair_columns(table), *_COLUMNS]].to_numpy().tolist(), "flagged": flagged}


def _estimate(cohort: Cohort, method: str, options: dict, seed: int) -> tuple[Fit, bool]:
    if method == "npmle":
        result = npmle(cohort, **options, seed=seed, workers=1, progress=False)
        return result, bool(result.problems)
    posterior = sample_posterior(cohort, *prepare(cohort, **options), seed, False)
    inference = inference_of(posterior)
    return posterior, bool(inference.quick_diagnostics().problems or inference.prior_problems)
