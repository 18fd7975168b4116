"""Simulation studies: how an estimator performs over many cohorts from one design."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .. import limits
from ..arms import Pair
from ..checkpoints import claim_folder, digest, recorded_seed
from ..combinations import Refused
from ..data.pairs import PairsLike, pair_columns, pairs_of, stacked_if_needed
from ..errors import check_choice, check_integer, resolve_seed
from ..files import PathLike
from ..frailty import Frailty
from ..results.contrasts import effects_by_pair
from ..results.hazard_fit import HazardFit, draws_of, law_in
from ..tasks import Workers, quietly, task_rng
from .built_in import as_design
from .cohorts import simulate
from .designs import Design, hazards_of, population_of
from .registry import Registry
from .repeating import Estimation, Study, as_result, repeated, replicate_table
from .truth import true_contrasts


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
        method: "bayes", "npmle" or "multiply_robust".
        options: Arguments for ``fit``, ``npmle`` or ``multiply_robust``.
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
    estimator = Estimation.of(method, options or {})
    replicates = check_integer("replicates", replicates, 1, limits.REPLICATES)
    n = check_integer("n", n, 2, limits.ROWS)
    design = as_design(design, frailty)
    if method != "bayes" and isinstance(design, Registry):
        name = "NPMLE" if method == "npmle" else "multiply robust estimator"
        raise Refused.STUDY_REGISTRY.error(f"A study of the {name}")
    compared = pairs_of(population_of(design), pairs)
    truth = true_contrasts(design, times, compared)
    keys = [*pair_columns(truth), "time"]
    times = truth["time"].unique()
    quantities = [quantities] if isinstance(quantities, str) else list(quantities)
    for name in quantities:
        check_choice("A quantity", name, list(truth.drop(columns=keys)))
    seed = resolve_seed(recorded_seed(directory) if seed is None else seed)
    with quietly():
        example = simulate(design, max(n, 200), seed=0)
        if method != "npmle":
            estimator.check(example)

    folder = None
    if directory is not None:
        numbers = example.to_frame().drop(columns="arm_name", errors="ignore").round(6).to_numpy(dtype=float)
        settings: dict[str, Any] = {"design": digest(numbers), "n": n, **estimator.record}
        settings |= {"times": times, "quantities": quantities, "seed": seed}
        settings |= {"pairs": compared} if pair_columns(truth) else {}
        folder = claim_folder(directory, settings)
    task = functools.partial(_replicate, design, n, estimator, _Asked(times, quantities, compared), seed)
    results, failures = repeated(task, replicates, folder, workers, "Replicates" if progress else None)
    return Study(_with_truth(replicate_table(results, pair_columns(truth)), truth, design), failures, seed)


def _with_truth(replicates: pd.DataFrame, truth: pd.DataFrame, design: Design) -> pd.DataFrame:
    hazards = hazards_of(design)
    of_frailty = {f"alpha{arm}": alpha for arm, alpha in enumerate(hazards.frailty_scale[0])}
    of_frailty["no_frailty"] = float(hazards.without_frailty[0])
    of_effects = truth.melt([*pair_columns(truth), "time"], var_name="quantity", value_name="truth")
    table = replicates.merge(of_effects, how="left")
    return table.assign(truth=table["truth"].fillna(table["quantity"].map(of_frailty)))


class _Asked(NamedTuple):
    """What each replicate is to estimate."""

    times: np.ndarray
    quantities: list[str]
    pairs: list[Pair]


def _replicate(design: Design, n: int, estimator: Estimation, asked: _Asked, seed: int, index: int) -> dict[str, Any]:
    cohort_seed, fit_seed = map(int, task_rng(seed, 3, index).integers(2**62, size=2))
    result, flagged = estimator(simulate(design, n, seed=cohort_seed), fit_seed)
    by_pair = effects_by_pair(result.contrasts(asked.times, pairs=asked.pairs))
    table = stacked_if_needed(
        result.cohort, {pair: effects.summary(asked.quantities) for pair, effects in by_pair.items()}
    )
    if not isinstance(result, HazardFit):
        return as_result(table, flagged)
    if law_in(result).free:
        scales = result.frailty_scale()
        table = pd.concat([table, scales.assign(quantity=[f"alpha{arm}" for arm in scales["arm"]], time=np.nan)])
    if law_in(result).chance_of_none:
        absent = {"quantity": ["no_frailty"], "estimate": draws_of(result).hazards.without_frailty.mean()}
        table = pd.concat([table, pd.DataFrame(absent)])
    return as_result(table, flagged)
