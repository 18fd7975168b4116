"""Which baselines and coefficients the model has. Both arms have the same list, and their own values."""

import collections
import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .. import limits
from ..data.events import CONFOUNDER, EVENTS, TERMINAL
from ..data.records import Records
from ..errors import OptionError, check_flag, check_times
from ..frailty import Frailty

TERMINAL_AFTER = 3
"""The baseline of the terminal event after the intermediate event, where it has its own."""
BASELINES = (*EVENTS, "terminal_after")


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
class Term:
    """One coefficient.

    ``role`` says what it multiplies, and ``index`` which one: a "covariate" (column), the "confounder" (level),
    the "intermediate" event, a "duration" (band) and, in the model of visits, a "visit" (its intercept) or an
    "initial" covariate (at time 0). ``target`` is the level that a visit's term favours, and 0 in a hazard.
    """

    event: int
    name: str
    role: str
    index: int = 0
    target: int = 0
    scale: float = 1.0
    labelled: str | None = None

    @property
    def label(self) -> str:
        """The name, with any value labels in place of codes."""
        return self.labelled or self.name


@dataclass(frozen=True, eq=False)
class Structure:
    """The model's layout for one cohort."""

    records: Records
    semi_markov: SemiMarkov | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.semi_markov, SemiMarkov | None):
            raise OptionError(f"semi_markov must be a SemiMarkov(...) or None; got {self.semi_markov!r}.")

    @property
    def duration_cuts(self) -> np.ndarray:
        return np.array(self.semi_markov.cuts if self.semi_markov else (), dtype=float)

    @property
    def separate_baseline(self) -> bool:
        return self.semi_markov is not None and self.semi_markov.separate_baseline

    @property
    def baselines(self) -> list[int]:
        return self.records.events + [TERMINAL_AFTER] * self.separate_baseline

    @property
    def levels(self) -> int:
        """How many values the confounder takes: 1 if there is none."""
        return len(self.records.visits.levels) if self.records.visits else 1 + self.records.has_confounder_event

    @functools.cached_property
    def _centre_and_scale(self) -> tuple[np.ndarray, np.ndarray]:
        """A binary column is scaled by its range and any other by two standard deviations."""
        matrix = self.records.encoding.matrix
        low, high = matrix.min(axis=0), matrix.max(axis=0)
        binary = ((matrix == low) | (matrix == high)).all(axis=0)
        scale = np.where(binary, high - low, 2 * matrix.std(axis=0))
        return matrix.mean(axis=0), np.where(scale > 1e-12 * np.maximum(np.abs(low), np.abs(high)), scale, 1.0)

    def standardise(self, matrix: np.ndarray) -> np.ndarray:
        """Covariates on the internal scale, which does not depend on their origin or unit."""
        centre, scale = self._centre_and_scale
        return (matrix - centre) / scale

    @functools.cached_property
    def covariates(self) -> np.ndarray:
        return self.standardise(self.records.encoding.matrix)

    @functools.cached_property
    def terms(self) -> list[Term]:
        """Every coefficient of one arm, grouped by event and, for visits, by target level."""
        terms = [term for level in range(1, self.levels) for term in self._visit_terms(level)]
        for event in self.records.events:
            terms += self._covariate_terms(event)
            if event != CONFOUNDER:
                terms += [Term(event, self._level_name(level), "confounder", level) for level in range(1, self.levels)]
            if event == CONFOUNDER or (event == TERMINAL and not self.separate_baseline):
                terms.append(Term(event, "intermediate", "intermediate"))
        cuts = self.duration_cuts
        for band, cut in enumerate(cuts, start=1):
            span = f"{cut:g} to {cuts[band]:g}" if band < len(cuts) else f"over {cut:g}"
            terms.append(Term(TERMINAL, f"since intermediate[{span}]", "duration", band))
        for (_, name), count in collections.Counter((term.event, term.name) for term in terms).items():
            if count > 1:
                raise OptionError(
                    f"A covariate's term and one of the model's are both called {name!r}. Rename the covariate."
                )
        return terms

    def _covariate_terms(self, event: int, role: str = "covariate", name: str = "{}", target: int = 0) -> list[Term]:
        encoding, scale = self.records.encoding, self._centre_and_scale[1]
        names = {column: name.replace("{}", encoding.names[column]) for column in encoding.columns[EVENTS[event]]}
        return [
            Term(event, own, role, column, target, scale[column], encoding.labelled(own))
            for column, own in names.items()
        ]

    def _level_name(self, level: int) -> str:
        visits = self.records.visits
        return f"confounder[{visits.levels[level]}]" if visits and visits.levels != ["0", "1"] else "confounder"

    def _visit_terms(self, target: int) -> list[Term]:
        if (visits := self.records.visits) is None:
            return []
        to = f" -> {visits.levels[target]}" if self.levels > 2 else ""
        terms = [
            Term(CONFOUNDER, f"visit[{time:.10g}]{to}", "visit", visit, target)
            for visit, time in enumerate(visits.times)
            if visit or visits.measured
        ]
        if visits.measured:
            terms += self._covariate_terms(CONFOUNDER, "initial", "{} at time 0" + to, target)
        terms += self._covariate_terms(CONFOUNDER, "covariate", "{}" + to, target)
        terms += [Term(CONFOUNDER, self._level_name(k) + to, "confounder", k, target) for k in range(1, self.levels)]
        return [*terms, Term(CONFOUNDER, f"intermediate{to}", "intermediate", 0, target)]

    def term_indices(self, event: int, target: int | None = None) -> np.ndarray:
        """Where one event's terms lie in ``terms``."""
        found = [i for i, term in enumerate(self.terms) if term.event == event and target in (None, term.target)]
        return np.array(found, dtype=np.int64)

    def check_frailty(self, frailty: Frailty) -> None:
        """Refuse a loading on a confounder that has no hazard."""
        if not self.records.has_confounder_event and frailty.loadings.get("confounder", 0) != 0:
            kind = "a confounder measured at visits" if self.records.visits else "a cohort without a confounder"
            raise OptionError(f"A frailty loading on the confounder is not supported with {kind}. Leave it out.")
        if frailty._free and not frailty._loadings[self.records.events].any():
            raise OptionError("Every frailty loading is 0, so its scale cannot be estimated. Use frailty='none'.")


def event_of(baseline: int) -> int:
    """The event whose hazard a baseline belongs to."""
    return min(baseline, TERMINAL)
