"""Which baselines and coefficients the model has. Both arms have the same list, and their own values."""

import collections
import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .. import limits
from ..data.records import Records
from ..errors import OptionError, check_choice, check_flag, check_times
from ..frailty import Frailty, law_of
from ..graph import CONFOUNDER, Graph, event_keys
from . import terms
from .covariate_model import CovariateModel
from .rows import Rows
from .terms import LogRatios, Predictor, Setting, Term


@dataclass(frozen=True, kw_only=True)
class SemiMarkov:
    """Lets the terminal hazard depend on when the intermediate event happened.

    Attributes:
        cuts: Times since the intermediate event at which its hazard ratio changes.
        separate_baseline: Whether the terminal event has its own baseline, in time since the origin, after the
            intermediate event. That baseline replaces the ``intermediate`` coefficient.
    """

    cuts: Sequence[float] = ()
    separate_baseline: bool = False

    def __post_init__(self) -> None:
        cuts = check_times("SemiMarkov's cuts", self.cuts, limits.DURATION_CUTS) if np.size(self.cuts) else np.array([])
        if (cuts == 0).any():
            raise OptionError("SemiMarkov's cuts must be above 0.")
        object.__setattr__(self, "cuts", tuple(cuts.tolist()))
        if not check_flag("separate_baseline", self.separate_baseline) and not cuts.size:
            raise OptionError("SemiMarkov needs cuts, separate_baseline=True, or both.")


@dataclass(frozen=True)
class Baseline:
    """A baseline hazard of an event. One that holds only ``after`` the intermediate event has a twin for before."""

    name: str
    event: int
    after: bool = False


@dataclass(frozen=True, eq=False)
class Scaling:
    """The covariates' internal scale, which does not depend on their origin or unit."""

    centre: np.ndarray
    scale: np.ndarray

    @classmethod
    def of(cls, matrix: np.ndarray) -> "Scaling":
        """A binary column is scaled by its range and any other by two standard deviations."""
        low = matrix.min(axis=0)
        high = matrix.max(axis=0)
        binary = ((matrix == low) | (matrix == high)).all(axis=0)
        scale = np.where(binary, high - low, 2 * matrix.std(axis=0))
        return cls(matrix.mean(axis=0), np.where(scale > 1e-12 * np.maximum(np.abs(low), np.abs(high)), scale, 1.0))

    def apply(self, matrix: np.ndarray) -> np.ndarray:
        return (matrix - self.centre) / self.scale


@dataclass(frozen=True, eq=False)
class Structure:
    """The model's layout for one cohort. A saved fit brings the scaling that it was made with."""

    records: Records
    semi_markov: SemiMarkov | None = None
    saved_scaling: Scaling | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.semi_markov, SemiMarkov | None):
            raise OptionError(f"semi_markov must be a SemiMarkov(...) or None; got {self.semi_markov!r}.")

    @property
    def graph(self) -> Graph:
        return self.records.graph

    @property
    def duration_cuts(self) -> np.ndarray:
        return np.array(self.semi_markov.cuts if self.semi_markov else (), dtype=float)

    @property
    def separate_baseline(self) -> bool:
        return self.semi_markov is not None and self.semi_markov.separate_baseline

    @functools.cached_property
    def baselines(self) -> tuple[Baseline, ...]:
        """Each event's baseline, in the events' order, and then any separate one."""
        own = tuple(Baseline(name, event) for event, name in enumerate(self.graph.names))
        return own + (Baseline("terminal_after", self.graph.terminal, after=True),) * self.separate_baseline

    def baseline_of(self, event: int, *, ill: bool) -> int:
        """The place in ``baselines`` of the one that holds before, or after, the intermediate event."""
        return len(self.graph.nodes) if ill and event == self.graph.terminal and self.separate_baseline else event

    @functools.cached_property
    def scaling(self) -> Scaling:
        return self.saved_scaling or Scaling.of(self.records.encoding.matrix)

    @functools.cached_property
    def covariates(self) -> np.ndarray:
        """One row for each profile, and so for each subject unless covariates are missing."""
        return self.scaling.apply(self.records.profile_matrix)

    @functools.cached_property
    def covariate_model(self) -> CovariateModel:
        return CovariateModel.of(self.records)

    @functools.cached_property
    def hazard_predictors(self) -> list[Predictor]:
        return [Predictor(node, event) for event, node in enumerate(self.graph.nodes)]

    @functools.cached_property
    def visit_predictors(self) -> list[Predictor]:
        """One for each level but the first."""
        levels = self.graph.visit_levels
        return [
            Predictor(CONFOUNDER, self.graph.terminal + target, target, f" -> {levels[target]}" * (len(levels) > 2))
            for target in range(1, len(levels))
        ]

    @functools.cached_property
    def terms(self) -> list[Term]:
        """Every coefficient of one arm, predictor by predictor."""
        setting = Setting(self.records, self.scaling.scale, self.duration_cuts, self.separate_baseline)
        predictors = (*self.visit_predictors, *self.hazard_predictors)
        found = [term for predictor in predictors for kind in terms.KINDS for term in kind.of(setting, predictor)]
        for key, count in collections.Counter(term.key for term in found).items():
            if count > 1:
                name = key.partition(":")[2]
                raise OptionError(
                    f"A covariate's term and one of the model's are both called {name!r}. Rename the covariate."
                )
        return found

    @property
    def term_scales(self) -> np.ndarray:
        """Each internal coefficient over the user's."""
        return np.array([term.scale for term in self.terms])

    def places_of(self, *predictors: Predictor) -> np.ndarray:
        """Where these predictors' terms lie in ``terms``."""
        return np.array(
            [place for place, term in enumerate(self.terms) if term.predictor in predictors], dtype=np.int64
        )

    def design(self, rows: Rows, predictor: Predictor) -> np.ndarray:
        """One row for each of ``rows``, and one column for each of a predictor's terms."""
        places = self.places_of(predictor)
        design = np.empty((len(rows), len(places)), order="F")
        for column, place in enumerate(places):
            design[:, column] = self.terms[place].column(rows, self.covariates)
        return design

    def log_ratios(self, coefficient: np.ndarray) -> LogRatios:
        """(draw, arm, term) coefficients, summed by their use."""
        draws = len(coefficient)
        events = len(self.graph.nodes)
        levels = self.graph.levels
        visits = self.records.visits
        ratios = LogRatios(
            slopes=np.zeros((draws, 2, events + 2 * len(self.visit_predictors), self.covariates.shape[1])),
            state=np.zeros((draws, events, 2, 2, levels, len(self.duration_cuts) + 1)),
            odds=np.zeros((draws, len(visits.times) if visits else 0, 2, 2, levels, levels)),
        )
        for term, value in zip(self.terms, np.moveaxis(coefficient, -1, 0), strict=True):
            term.add_to(ratios, value)
        return ratios

    def check_frailty(self, frailty: Frailty) -> None:
        """Refuse a loading on a confounder that has no hazard, or on an event that the cohort lacks."""
        for event in frailty.loadings:
            check_choice("An event in loadings", event, event_keys(self.graph.nodes))
        if not self.graph.confounders and frailty.loadings.get("confounder", 0) != 0:
            kind = "a confounder measured at visits" if self.records.visits else "a cohort without a confounder"
            raise OptionError(f"A frailty loading on the confounder is not supported with {kind}. Leave it out.")
        law = law_of(frailty)
        if law.free and not law.loadings_on(self.graph).any():
            raise OptionError("Every frailty loading is 0, so its scale cannot be estimated. Use frailty='none'.")
