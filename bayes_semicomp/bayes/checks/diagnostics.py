"""Convergence checks, in numbers and in plain words."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ... import limits
from ...results.mixing import convergence
from ...tasks import on_threads
from ..importance import PARETO_LIMIT, smooth
from ..sampler.settings import DEFAULT_DRAWS, DEFAULT_TUNE, Sampler
from .candidate_error import CANDIDATE_LIMIT

R_HAT_LIMIT = 1.01
_LAPLACE_R_HAT_LIMIT = 1.05
LEAST_ESS = 400
_SHORT_R_HAT_LIMIT = 1.1
_SHORT_DIVERGING = 0.005


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """How well the sampler did.

    Attributes:
        table: ``r_hat``, ``ess_bulk`` and ``ess_tail`` for each parameter (empty for the Laplace approximation).
        divergences: Draws that ended in a divergence.
        depth_hits: Draws that reached the largest tree depth.
        pareto_k: The Laplace approximation's importance-sampling check; None for NUTS.
        problems: What failed, and what to do.
        candidate_error: Where times are rounded or unknown, how far more candidate histories would move an estimate,
            in posterior standard deviations; None if every time is exact.
    """

    table: pd.DataFrame
    divergences: int
    depth_hits: int
    pareto_k: float | None
    problems: list[str]
    candidate_error: float | None = None

    @property
    def sound(self) -> bool:
        """Whether the chains agree, give enough effective draws, and never diverged."""
        table = self.table.astype(float)
        enough = (table[["ess_bulk", "ess_tail"]] >= LEAST_ESS).all(axis=None)
        return bool((table["r_hat"] <= R_HAT_LIMIT).all() and enough and not self.divergences)

    def __repr__(self) -> str:
        if self.pareto_k is not None:
            facts = f"Laplace approximation, Pareto k {self.pareto_k:.2f}."
        else:
            table = self.table
            facts = (
                f"Largest R-hat {table['r_hat'].max():.3f}; smallest ESS {table['ess_bulk'].min():.0f} (bulk) and "
                f"{table['ess_tail'].min():.0f} (tail); {self.divergences} divergences; "
                f"{self.depth_hits} tree-depth hits."
            )
        if self.candidate_error is not None:
            facts += f" More candidate histories would move an estimate by up to {self.candidate_error:.2f} SD."
        return "\n".join([facts, *self.problems])


def convergence_table(names: list[str], draws: np.ndarray) -> pd.DataFrame:
    """Rank-normalised R-hat and effective sample sizes of (chain, draw, parameter) draws."""
    by_parameter = np.moveaxis(draws, -1, 0)
    groups = np.split(by_parameter, range(16, len(names), 16))
    parts = on_threads(lambda group: convergence(group.copy()), groups, "Checking the chains")
    return pd.DataFrame(np.concatenate(parts), pd.Index(names, name="parameter"), ["r_hat", "ess_bulk", "ess_tail"])


def _advice(sampler: Sampler) -> dict[str, str]:
    """A stronger value of each setting, or words for one if the setting is not known."""
    stronger = {
        "draws": max(2 * sampler.draws, DEFAULT_DRAWS["nuts"]),
        "tune": max(2 * sampler.tune, DEFAULT_TUNE),
        "target_accept": f"{1 - (1 - sampler.target_accept) / 4:.3g}",
        "max_depth": min(sampler.max_depth + 2, 15),
    }
    return {
        name: f"{name}={value}" if name in sampler.known else f"a higher {name}" for name, value in stronger.items()
    }


def diagnose_nuts(table: pd.DataFrame, statistics: Mapping[str, np.ndarray], sampler: Sampler) -> Diagnostics:
    """Judge a run of Markov chains. Another program's sampler may record no divergences or tree depths."""
    divergences, depth_hits = (int(np.sum(statistics.get(name, 0))) for name in ("diverging", "maxdepth_reached"))
    total = sampler.chains * sampler.draws
    advice = _advice(sampler)
    problems = []
    r_hat = table["r_hat"].fillna(np.inf)
    ess = table[["ess_bulk", "ess_tail"]].fillna(0).min(axis=1)
    if r_hat.max() > R_HAT_LIMIT:
        problems.append(
            f"The chains disagree: R-hat is {r_hat.max():.3f} for {r_hat.idxmax()}, and above {R_HAT_LIMIT} for "
            f"{(r_hat > R_HAT_LIMIT).sum()} of {len(r_hat)} parameters. Fit again with "
            f"{advice['draws']} and {advice['tune']}."
        )
    if ess.min() < LEAST_ESS:
        problems.append(
            f"Too few effective draws for stable intervals: {ess.min():.0f} for {ess.idxmin()}, against {LEAST_ESS} "
            f"needed. Fit again with {advice['draws']} or more."
        )
    if divergences:
        problems.append(
            f"{divergences} of {total:,} draws diverged, so part of the posterior may be missing. Fit again with "
            f"{advice['target_accept']}; if that does not help, use tighter priors."
        )
    if depth_hits:
        problems.append(
            f"{depth_hits} of {total:,} draws reached the largest tree depth, so the sampler is exploring slowly. "
            f"Fit again with {advice['max_depth']}."
        )
    return Diagnostics(table, divergences, depth_hits, None, problems)


def short_run_problems(diagnostics: Diagnostics, sampler: Sampler) -> list[str]:
    """For chains that are short on purpose, and whose Monte Carlo error is shown: only what would bias their answer."""
    if sampler.sampler != "nuts":
        return diagnostics.problems
    problems = []
    r_hat = diagnostics.table["r_hat"].fillna(np.inf)
    if r_hat.max() > _SHORT_R_HAT_LIMIT:
        problems.append(f"Its short chains disagree: R-hat is {r_hat.max():.2f} for {r_hat.idxmax()}.")
    if diagnostics.divergences > _SHORT_DIVERGING * (total := sampler.chains * sampler.draws):
        problems.append(f"{diagnostics.divergences} of the {total:,} draws of its short chains diverged.")
    return problems


def diagnose_laplace(statistics: Mapping[str, np.ndarray], scales: np.ndarray) -> Diagnostics:
    """Judge a Laplace approximation by its importance weights, and by the (chain, draw, scale) draws that mix least."""
    weights, pareto_k = smooth(statistics["proposal_log_ratio"])
    effective = 1 / (weights**2).sum()
    problems = []
    if pareto_k > PARETO_LIMIT:
        problems.append(
            f"The Laplace approximation is poor: Pareto k is {pareto_k:.2f}, above {PARETO_LIMIT}, so its draws could "
            "not be corrected. Fit again with sampler='nuts'."
        )
    elif effective < LEAST_ESS:
        problems.append(
            f"The Laplace approximation leaves {effective:.0f} effective draws after correction, against {LEAST_ESS} "
            "needed. Raise draws, or fit again with sampler='nuts'."
        )
    elif (r_hat := convergence(np.moveaxis(scales, -1, 0).copy())[:, 0].max()) > _LAPLACE_R_HAT_LIMIT:
        problems.append(
            f"The chains of the Laplace approximation disagree: R-hat is {r_hat:.2f} for a scale. Raise draws, or fit "
            "again with sampler='nuts'."
        )
    return Diagnostics(pd.DataFrame(columns=["r_hat", "ess_bulk", "ess_tail"]), 0, 0, pareto_k, problems)


def with_candidate_error(diagnostics: Diagnostics, error: float, candidates: int) -> Diagnostics:
    """Judge also how well the candidate histories stand for the integral over inexact times."""
    problems = list(diagnostics.problems)
    if not error <= CANDIDATE_LIMIT:
        problems.append(
            f"Too few candidate histories stand for the times that are not exact: more would move an estimate by "
            f"{error:.2f} posterior SDs. Fit again with candidates={min(4 * candidates, limits.CANDIDATES)}, or give "
            "narrower bounds."
        )
    return dataclasses.replace(diagnostics, problems=problems, candidate_error=error)
