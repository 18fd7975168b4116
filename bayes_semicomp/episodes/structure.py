"""Which baselines and coefficients the model has. All the arms have the same list, and their own values."""

import collections
import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .. import limits
from ..combinations import Refused
from ..data.records import Records
from ..data.ties import TIE_TOLERANCE
from ..errors import OptionError, check_choice, check_flag, check_times
from ..frailty import Frailty, law_of
from ..graph import CENSORING, CONFOUNDER, SELECTIONS, TREATMENT, Graph, event_keys
from . import terms
from .changes import Change, Changes, cuts_of, with_changes
from .covariate_model import CovariateModel
from .departures import KINDS, RIGID, Departure, Flexibility, in_time
from .ratios import Channels, Curve, LogRatios
from .rows import Rows
from .selection import Selection
from .terms import Covariate, Predictor, Setting, Term


@dataclass(frozen=True, kw_only=True)
class SemiMarkov:
    """Lets the terminal hazard depend on when the intermediate event happened.

    Attributes:
        cuts: Times since the intermediate event at which its hazard ratio changes.
        separate_baseline: Whether the terminal event has its own baseline, in time since the origin, after the
            intermediate event. That baseline replaces the ``intermediate`` coefficient.

    Example:
        >>> bs.fit(cohort, semi_markov=bs.SemiMarkov(cuts=[90, 365])).coefficients(hazard_ratios=True)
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
    """The model's layout for one cohort. A saved fit brings the scaling that it was made with.

    Effects change over time either by the Bayesian model's ``flexibility``, or by the NPMLE's ``changes``. ``selected``
    says which of treatment and censoring have a model, because the frailty acts on them.
    """

    records: Records
    semi_markov: SemiMarkov | None = None
    saved_scaling: Scaling | None = None
    flexibility: Flexibility = RIGID
    changes: Changes | None = None
    selected: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if not isinstance(self.semi_markov, SemiMarkov | None):
            raise OptionError(f"semi_markov must be a SemiMarkov(...) or None; got {self.semi_markov!r}.")
        if self.semi_markov and in_time(kinds := self.flexibility.kinds):
            argument = "model='adaptive'" if kinds == KINDS else "flexible"
            raise Refused.DEPARTURES_SEMI_MARKOV.error(argument)

    @property
    def graph(self) -> Graph:
        return self.records.graph

    @property
    def duration_cuts(self) -> np.ndarray:
        """The times since the intermediate event between one band and the next."""
        return np.array(self.semi_markov.cuts, dtype=float) if self.semi_markov else self.flexibility.duration_cuts

    @property
    def period_cuts(self) -> np.ndarray:
        """The times between one period and the next."""
        return self.flexibility.period_cuts if self.changes is None else cuts_of(self.changes)

    def period_at(self, times: np.ndarray) -> np.ndarray:
        """The period that holds each time. A cut belongs to the period before it."""
        return np.searchsorted(self.period_cuts * (1 + TIE_TOLERANCE), times)

    @property
    def separate_baseline(self) -> bool:
        return self.semi_markov is not None and self.semi_markov.separate_baseline

    @functools.cached_property
    def baselines(self) -> tuple[Baseline, ...]:
        """Each event's baseline, in the events' order, and then any separate one."""
        of_events = tuple(Baseline(name, event) for event, name in enumerate(self.graph.names))
        return of_events + (Baseline("terminal_after", self.graph.terminal, after=True),) * self.separate_baseline

    def baseline_of(self, event: int, *, ill: bool) -> int:
        """The place in ``baselines`` of the one that holds before, or after, the intermediate event."""
        return len(self.graph.nodes) if ill and event == self.graph.terminal and self.separate_baseline else event

    @functools.cached_property
    def scaling(self) -> Scaling:
        return self.saved_scaling or Scaling.of(self.records.encoding.matrix)

    @functools.cached_property
    def covariates(self) -> np.ndarray:
        """The scaled terms and then any basis functions, for each profile: each subject, unless some have gaps."""
        values = [self.records.by_profile(basis.values) for basis in self.flexibility.bases]
        return self._with_bases(self.records.profile_matrix, values)

    def covariates_at(self, clean: pd.DataFrame) -> np.ndarray:
        """The same columns for other subjects' clean covariates."""
        values = [basis.values(clean) for basis in self.flexibility.bases]
        return self._with_bases(self.records.encoding.encode(clean), values)

    def _with_bases(self, matrix: np.ndarray, values: list[np.ndarray]) -> np.ndarray:
        residuals = (basis.residuals(raw, matrix) for basis, raw in zip(self.flexibility.bases, values, strict=True))
        return np.hstack([self.scaling.apply(matrix), *residuals])

    @property
    def encoded(self) -> int:
        """How many of those columns are the terms."""
        return len(self.records.encoding.names)

    def smooths_of(self, event: int) -> tuple[np.ndarray, np.ndarray]:
        """The places of an event's basis functions among an arm's departures, and their columns of ``covariates``."""
        name = self.graph.names[event]
        smooths = {place: smooth.column for place, smooth in self.flexibility.smooths.items() if smooth.event == name}
        return np.array(list(smooths), dtype=np.int64), self.encoded + np.array(list(smooths.values()), dtype=np.int64)

    @functools.cached_property
    def covariate_model(self) -> CovariateModel:
        return CovariateModel.of(self.records, self.selected)

    @functools.cached_property
    def selection(self) -> Selection:
        return Selection(self.records, self.covariates[:, : self.encoded], self.selected)

    @functools.cached_property
    def hazard_predictors(self) -> list[Predictor]:
        return [Predictor(node, event) for event, node in enumerate(self.graph.nodes)]

    @functools.cached_property
    def visit_predictors(self) -> list[Predictor]:
        """One for each level but the first."""
        levels = self.graph.visit_levels
        return [
            Predictor(
                CONFOUNDER, self.graph.terminal + target, target, (f" -> {levels[target]}" if len(levels) > 2 else "")
            )
            for target in range(1, len(levels))
        ]

    @functools.cached_property
    def terms(self) -> list[Term]:
        """Every coefficient of one arm, predictor by predictor."""
        cuts = self.duration_cuts if self.semi_markov else np.empty(0)
        setting = Setting(self.records, self.scaling.scale, cuts, self.separate_baseline)
        predictors = (*self.visit_predictors, *self.hazard_predictors)
        found = [term for predictor in predictors for kind in terms.KINDS for term in kind.of(setting, predictor)]
        for key, count in collections.Counter(term.key for term in found).items():
            if count > 1:
                name = key.partition(":")[2]
                raise OptionError(
                    f"A covariate's term and one of the model's are both called {name!r}. Rename the covariate."
                )
        return found if self.changes is None else with_changes(found, self.changes)

    @functools.cached_property
    def scores(self) -> list[Covariate]:
        """The propensity score's line in each hazard. It is no term, but its effect can change in time like one's."""
        predictors = dict(zip(self.graph.names, self.hazard_predictors, strict=True))
        return [
            Covariate(predictors[smooth.event], smooth.function.label, self.encoded + smooth.column, 1.0, smooth.label)
            for smooth in self.flexibility.smooths.values()
            if not smooth.is_shrunk
        ]

    def changing_scores(self, predictor: Predictor) -> list[Covariate]:
        parents = {departure.parent for departure in self.flexibility.departures}
        return [score for score in self.scores if score.predictor == predictor and score.key in parents]

    def parent_of(self, departure: Departure) -> Term:
        return self._by_key[departure.parent]

    @functools.cached_property
    def _by_key(self) -> dict[str, Term]:
        return {term.key: term for term in (*self.terms, *self.scores)}

    def _of_covariates(self, event: int, axis: str) -> list[Departure]:
        """The departures, along one axis, of an event's covariates."""
        parents = {term.key for term in self.terms if isinstance(term, Covariate) and term.predictor.channel == event}
        return [
            departure
            for departure in self.flexibility.departures
            if departure.axis == axis and departure.parent in parents
        ]

    def steps_of(self, event: int) -> np.ndarray:
        """The periods that start new episodes of an event. A flexible effect of a state needs none."""
        changes = [term for term in self.terms if isinstance(term, Change) and term.predictor.channel == event]
        changing: list[Change | Departure] = [*changes, *self._of_covariates(event, "period")]
        return np.unique(np.concatenate([np.empty(0, dtype=np.int64), *(change.steps for change in changing)]))

    @functools.cached_property
    def channels(self) -> Channels:
        events = self.graph.events
        return Channels.of(
            predictors=len(events) + 2 * len(self.visit_predictors),
            periods=len(self.period_cuts) + 1,
            steps=[self.steps_of(event) for event in events],
            by_ill=[bool(self._of_covariates(event, "ill")) for event in events],
        )

    @property
    def term_scales(self) -> np.ndarray:
        """Each internal coefficient over the user's."""
        return np.array([term.scale for term in self.terms])

    def places_of(self, *predictors: Predictor) -> np.ndarray:
        """Where these predictors' terms lie in ``terms``."""
        return np.array(
            [place for place, term in enumerate(self.terms) if term.predictor in predictors], dtype=np.int64
        )

    def design_terms(self, predictor: Predictor) -> list[Term]:
        """A predictor's terms, and then its changing scores."""
        return [*(self.terms[place] for place in self.places_of(predictor)), *self.changing_scores(predictor)]

    def design(self, rows: Rows, predictor: Predictor) -> np.ndarray:
        """One row for each of ``rows``, and one column for each of ``design_terms``."""
        terms = self.design_terms(predictor)
        design = np.empty((len(rows), len(terms)), order="F")
        for column, term in enumerate(terms):
            design[:, column] = term.column(rows, self.covariates)
        return design

    def log_ratios(self, coefficient: np.ndarray, departure: np.ndarray | None = None) -> LogRatios:
        """The (draw, arm, coefficient) values of the terms and of any departures, summed by their use."""
        draws, arms = coefficient.shape[:2]
        levels = self.graph.levels
        visits = self.records.visits
        states = (2, levels, len(self.period_cuts) + 1, len(self.duration_cuts) + 1)
        ratios = LogRatios(
            channels=self.channels,
            slopes=np.zeros((draws, arms, len(self.channels.source), self.covariates.shape[1])),
            state=np.zeros((draws, len(self.graph.nodes), arms, *states)),
            odds=np.zeros((draws, len(visits.times) if visits else 0, arms, 2, levels, levels)),
        )
        for place, term in enumerate(self.terms):
            term.add_to(ratios, Curve(coefficient[..., place, None]))
        for shrunk, places in self.flexibility.placed():
            assert departure is not None
            self.parent_of(shrunk).add_to(ratios, Curve(departure[..., places] @ shrunk.basis, shrunk.axis))
        for channel in np.flatnonzero(self.channels.source < len(self.graph.nodes)) if self.flexibility.bases else ():
            assert departure is not None
            places, columns = self.smooths_of(self.channels.source[channel])
            ratios.slopes[:, :, channel, columns] += departure[..., places]
        return ratios

    def check_frailty(self, frailty: Frailty) -> None:
        """Refuse a loading on a confounder that has no hazard, or on an event that the cohort lacks."""
        for event in frailty.loadings:
            check_choice("An event in loadings", event, [*event_keys(self.graph.nodes), *SELECTIONS])
        if not self.graph.confounders and frailty.loadings.get("confounder", 0) != 0:
            kind = "a confounder measured at visits" if self.records.visits else "a cohort without a confounder"
            raise Refused.LOADING_NO_CONFOUNDER.error(other=kind)
        law = law_of(frailty, self.records.arm_count)
        if TREATMENT in law.selection and self.records.arm_count > 2:
            raise Refused.TREATMENT_ARMS.error()
        if law.free and all(law.fixed_loading(key, 1.0) == 0 for key in law.keys_on(self.graph)):
            raise OptionError("Every frailty loading is 0, so its scale cannot be estimated. Use frailty='none'.")
        if law.selection and self.records.entry.any():
            raise Refused.SELECTION_ENTRY.error(f"A loading on {law.selection[0]}")
        if CENSORING in law.selection and not self.records.was_lost.any():
            raise OptionError("Nobody is lost to follow-up, so a loading on censoring has nothing to act on.")
