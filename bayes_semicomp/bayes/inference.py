"""A model with the draws from its posterior, as the later stages read it."""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..likelihood.kernel import log_likelihood
from ..tasks import on_threads
from .checks.assumptions import assumption_table
from .checks.candidate_error import candidate_error
from .checks.diagnostics import Diagnostics, convergence_table, diagnose_laplace, diagnose_nuts, with_candidate_error
from .checks.prior_influence import prior_problems, undecided_coefficients
from .model.joint import Arguments, HazardModel, JointModel, Values
from .sampler.settings import Sampler

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, eq=False)
class Inference:
    """The model is a ``JointModel`` unless its priors are the user's own.

    Attributes:
        values: The (chain, draw, ...) values of the hazards' variables, and of any built-in free variables.
        statistics: What the sampler recorded of each draw.
        others: The draws of any further variables of the user's.
        doubts: What could not be checked about draws that came from elsewhere.
    """

    model: HazardModel
    sampler: Sampler
    values: dict[str, np.ndarray]
    statistics: dict[str, np.ndarray]
    others: "xr.Dataset | None" = None
    doubts: Sequence[str] = field(default=())

    def flat(self, name: str) -> np.ndarray:
        """A variable as (draw, element), chain after chain."""
        count = self.sampler.chains * self.sampler.draws
        return self.values[name].reshape(count, self.values[name].size // count)

    def log_likelihood(self, numbers: np.ndarray, *, summed: bool = False) -> np.ndarray:
        """(draw, subject) log-likelihoods of the numbered draws, or their (draw, 1) sums."""
        arguments = Arguments.of(self.values)
        likelihood = self.model.likelihood
        out = np.empty((len(numbers), 1 if summed else likelihood.subjects))
        weight = np.ones(likelihood.subjects)

        def fill(rows: np.ndarray) -> None:
            arguments_in_rows = (np.ascontiguousarray(part[numbers[rows]], dtype=float) for part in arguments)
            for row, *draw in zip(rows, *arguments_in_rows, strict=True):
                pointwise = log_likelihood(*draw, weight, likelihood.packed)[0]
                out[row] = pointwise.sum() if summed else pointwise

        on_threads(fill, np.array_split(np.arange(len(numbers)), 16), "Log-likelihoods")
        return out

    def dataset(self, values: Values) -> "xr.Dataset":
        """(chain, draw, ...) values with their dimensions and labels."""
        import xarray as xr

        dims = self.model.dims | {"history": ("subject",)}
        data = xr.Dataset({name: (("chain", "draw", *dims.get(name, ())), v) for name, v in values.items() if v.size})
        coords = self.model.coords
        return data.assign_coords({dim: coords.get(str(dim), np.arange(n)) for dim, n in data.sizes.items()})

    @functools.cached_property
    def candidate_error(self) -> float | None:
        return None if self.model.exact else candidate_error(self.model, self.values)

    @functools.cached_property
    def assumption_checks(self) -> pd.DataFrame:
        return assumption_table(self.model, self.values)

    @functools.cached_property
    def undecided(self) -> np.ndarray:
        """The coefficients that their priors decide, if those are known."""
        if isinstance(self.model, JointModel):
            return undecided_coefficients(self.model, self.values)
        return np.zeros(len(self.model.term_scales), dtype=bool)

    @functools.cached_property
    def prior_problems(self) -> list[str]:
        return prior_problems(self.model, self.values) if isinstance(self.model, JointModel) else []

    @functools.cached_property
    def diagnostics(self) -> Diagnostics:
        return self._diagnose([name for name in self.values if not name.endswith("_deviation")])  # effects show them

    @functools.cached_property
    def quick_diagnostics(self) -> Diagnostics:
        """The same checks without the baselines' many steps and the random effects' many members, for many fits."""
        many = ("walk", "log_hazard", "centre_effect", "departure")
        return self._diagnose([name for name in self.values if name not in many and not name.endswith("_deviation")])

    def _diagnose(self, variables: list[str]) -> Diagnostics:
        diagnostics = self._diagnose_sampler(variables)
        if self.candidate_error is None:
            return diagnostics
        return with_candidate_error(diagnostics, self.candidate_error, self.model.candidates)

    def _diagnose_sampler(self, variables: list[str]) -> Diagnostics:
        if self.sampler.sampler == "laplace":
            scales = [draws for name, draws in self.values.items() if name.endswith("_scale")]
            return diagnose_laplace(self.statistics, np.concatenate(scales, axis=-1))
        data = self.dataset({name: self.values[name] for name in variables})
        arrays = [*data.data_vars.values(), *(() if self.others is None else self.others.data_vars.values())]
        names = [
            f"{array.name}[{', '.join(map(str, labels))}]".removesuffix("[]")
            for array in arrays
            for labels in itertools.product(*(array[dim].to_numpy() for dim in array.dims[2:]))
        ]
        draws = np.concatenate(
            [array.to_numpy().reshape(*array.shape[:2], -1) for array in arrays], axis=-1, dtype=float
        )
        # A user's model may hold constants. A sampler that never moved leaves nothing else, and must fail.
        judged = (np.ptp(draws, axis=(0, 1)) > 0) & np.isfinite(draws).all(axis=(0, 1))
        judged |= not judged.any()
        table = convergence_table(
            list(itertools.compress(names, judged)), draws if judged.all() else draws[..., judged]
        )
        return diagnose_nuts(table, self.statistics, self.sampler)
