"""Data-generating designs."""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from .. import limits
from ..arms import label_keys
from ..combinations import Refused
from ..data.cohort import Cohort, from_records
from ..data.columns.cells import key_of
from ..data.columns.sheet import Sheet
from ..data.covariates.encoding import Encoding, terms_by_event
from ..data.events.confounders import confounder_nodes
from ..data.records import Records
from ..episodes.grids import Pieces
from ..episodes.structure import SemiMarkov, Structure
from ..errors import OptionError, check_choice, check_number, suggestion
from ..frailty import Frailty, law_of
from ..graph import CENSORING, INTERMEDIATE, ROLES, TERMINAL, Graph, Node, Role
from ..hazards import Hazards

SETTINGS = {"none": Frailty("none"), "normal": Frailty("normal", scale=1.0), "gamma": Frailty("gamma", scale=0.5)}
"""The paper's three frailty settings. A gamma frailty with standard deviation 0.5 has shape 4 and rate 4."""


@dataclass(frozen=True)
class Hazard:
    """One event's hazard in a design: baseline(t) x exp(sum of coefficient x term).

    Attributes:
        baseline: A constant, a function of an array of times, or values at ``times`` joined by straight lines.
        coefficients: Log hazard ratios by covariate name, and for earlier events: "intermediate", and
            "confounder" or each confounder's own name.
        times: The times of the baseline's values.

    Example:
        >>> bs.Hazard(lambda t: 0.04 + 0.01 * t, {"intermediate": 2.0})
    """

    baseline: float | Sequence[float] | Callable[[np.ndarray], Any]
    coefficients: Mapping[str, float] = field(default_factory=dict)
    times: Sequence[float] | None = None

    def _at(self, times: np.ndarray) -> np.ndarray:
        baseline: Any = self.baseline
        try:
            if self.times is not None and (np.diff(self.times) > 0).all():
                rates: Any = np.interp(times, self.times, baseline)
            else:
                rates = baseline(times) if callable(baseline) else float(baseline)
            rates = np.broadcast_to(np.asarray(rates, dtype=float), times.shape)
        except (TypeError, ValueError) as error:
            raise OptionError(
                f"A baseline must be a number, a function of an array of times, or values at increasing times: {error}"
            ) from error
        if not (np.isfinite(rates) & (rates >= 0)).all():
            raise OptionError("A baseline hazard is negative or not finite at some time before the design's end.")
        return rates


type ByArm = Hazard | tuple[Hazard, ...]


@dataclass(frozen=True, kw_only=True, eq=False)
class Design:
    """How to generate a cohort. Each event takes one ``Hazard``, or one for each arm, as in (control, treated).

    Attributes:
        arms: The names of up to six arms, with the reference first. Without it there are two.
        confounder: One such event, or a mapping from two or three names to them.
        end: The end of follow-up.
        covariates: Equally likely rows of numeric covariates, from which subjects are drawn.
        treatment: The exact share of subjects treated at random, or a function from covariates to propensities.
            With ``arms`` it may give a share, or a column of propensities, for each arm; by default they are equal.
        censoring: (first, last) of a uniform censoring time, or a function of (rng, arm, covariates).
        frailty: A ``Frailty`` with a fixed scale, or the name of one of the paper's three settings. Its loadings
            on treatment and censoring act on the log odds and the log hazard of those above.

    Example:
        >>> relapse = (bs.Hazard(0.20), bs.Hazard(0.12))
        >>> design = bs.Design(intermediate=relapse, terminal=bs.Hazard(0.05, {"intermediate": 2.0}), end=5)
        >>> bs.simulate(design, 400, seed=1)
    """

    intermediate: ByArm
    terminal: ByArm
    confounder: ByArm | Mapping[str, ByArm] | None = None
    end: float
    covariates: pd.DataFrame | None = None
    arms: Sequence[str] | None = None
    treatment: float | Sequence[float] | Callable[[pd.DataFrame], Any] = 0.5
    censoring: tuple[float, float] | Callable[[np.random.Generator, np.ndarray, pd.DataFrame], Any] | None = None
    frailty: Frailty | str = "none"
    _pieces: ClassVar[int] = 1500
    """So many that taking the baselines as constant on each moves a curve by less than 1e-6."""
    _semi_markov: ClassVar[SemiMarkov | None] = None

    def __post_init__(self) -> None:
        check_number("The design's end", self.end, 0, np.inf)
        _check_arm_names(self.arms)
        if not callable(self.treatment):
            shares_of(self)
        if not callable(self.censoring) and self.censoring is not None:
            if np.shape(self.censoring) != (2,):
                raise OptionError(f"censoring must be (first, last) or a function; got {self.censoring!r}.")
            first = check_number("The first censoring time", self.censoring[0], 0, np.inf, closed=True)
            check_number("The last censoring time", self.censoring[1], first, np.inf, closed=True)
        _ = self._hazards

    @functools.cached_property
    def _hazards(self) -> Hazards:
        """The design as one draw of hazards, which are constant on short pieces."""
        if isinstance(self.frailty, str):
            check_choice("A design's frailty", self.frailty, list(SETTINGS))
        frailty = SETTINGS[self.frailty] if isinstance(self.frailty, str) else self.frailty
        structure = Structure(self._records(), self._semi_markov)
        arms = structure.records.arms
        self._check_frailty(frailty, structure)
        grid = Pieces(self.end * np.linspace(0, 1, self._pieces + 1) ** 2, structure.baselines, len(arms))
        middle = (grid.edges[1:] + grid.edges[:-1]) / 2
        half = np.diff(grid.edges) / (2 * np.sqrt(3))
        rates = []
        coefficient = np.zeros((len(arms), len(structure.terms)))
        for arm, predictor in itertools.product(arms, structure.hazard_predictors):
            event = predictor.node.name
            hazard = self._hazard(arm, event)
            indices = structure.places_of(predictor)
            terms = {structure.terms[i].name: i for i in indices}
            for name, value in hazard.coefficients.items():
                if name not in terms:
                    raise OptionError(f"The {event} hazard has no term {name!r}. {suggestion(name, terms)}")
                coefficient[arm, terms[name]] = check_number(f"The coefficient of {name}", value, -1e6, 1e6)
            encoding = structure.records.encoding
            means = zip(encoding.names, encoding.matrix.mean(axis=0), strict=True)
            at_mean = np.exp(sum(hazard.coefficients.get(name, 0.0) * mean for name, mean in means))
            rates.append(at_mean * (hazard._at(middle - half) + hazard._at(middle + half)) / 2)
        coefficient *= structure.term_scales
        scale = law_of(frailty, len(arms)).by_arm(np.empty((1, 0)))
        return Hazards(structure, frailty, grid, np.concatenate(rates)[None], coefficient[None], scale)

    def _check_frailty(self, frailty: Frailty, structure: Structure) -> None:
        law = law_of(frailty, len(arms_of(self)))
        if law.free or law.free_loadings:
            raise OptionError(
                "A design's frailty needs a fixed scale and loadings, as in Frailty('normal', scale=0.5)."
            )
        if CENSORING in law.selection and (self.censoring is None or callable(self.censoring)):
            raise Refused.CENSORING_DESIGN.error()
        but_censoring = {key: loading for key, loading in frailty.loadings.items() if key != CENSORING}
        structure.check_frailty(dataclasses.replace(frailty, loadings=but_censoring))

    @property
    def _confounders(self) -> dict[Node, ByArm]:
        return confounder_nodes(self.confounder, named=isinstance(self.confounder, Mapping))

    def _hazard(self, arm: int, event: str) -> Hazard:
        given = getattr(self, event) if event in ROLES else self._confounders[Node(event, Role.CONFOUNDER)]
        hazard = given[arm] if isinstance(given, list | tuple) and len(given) == len(arms_of(self)) else given
        if not isinstance(hazard, Hazard):
            each = f"one for each of the {len(self.arms)} arms" if self.arms else "a (control, treated) pair of them"
            raise OptionError(f"{event} must be a Hazard or {each}; got {given!r}. Name any further arms in arms=.")
        return hazard

    def _records(self) -> Records:
        """The covariate rows as a cohort to which nothing has happened."""
        frame = pd.DataFrame(index=range(1)) if self.covariates is None else self.covariates
        sheet = Sheet(frame)
        clean = pd.DataFrame({name: sheet.numbers(name, frame[name]) for name in frame}, index=range(len(frame)))
        for name in frame:
            sheet.refuse(frame[name].isna().to_numpy(), f"The design's covariate {name!r} is blank", "Give it a value.")
        sheet.raise_problems()
        encoding = Encoding.of(clean, terms_by_event(list(frame.columns)), sheet)
        sheet.raise_problems()
        zeros = np.zeros(len(frame))
        graph = Graph((*self._confounders, INTERMEDIATE, TERMINAL))
        never = np.full((len(frame), len(graph.nodes)), np.inf)
        timelines = (graph, zeros.astype(int), zeros, zeros + self.end, never, None)
        return Records(*timelines, encoding, clean.index, arm_count=len(arms_of(self)))


def hazards_of(design: Design) -> Hazards:
    """A design as one draw of hazards."""
    return design._hazards


def _check_arm_names(arms: Any) -> None:
    if arms is None:
        return
    named = isinstance(arms, list | tuple) and all(isinstance(name, str) and name.strip() for name in arms)
    if not (named and 2 <= len(set(map(key_of, arms))) == len(arms) <= limits.ARMS):
        raise OptionError(f"A design's arms must list from 2 to {limits.ARMS} different names; got {arms!r}.")


def arms_of(design: Design) -> Sequence[str]:
    """The names of a design's arms."""
    return design.arms or label_keys(2)


def shares_of(design: Design) -> np.ndarray:
    """Each arm's share of the subjects, in a design that assigns them at random."""
    given: Any = design.treatment
    count = len(arms_of(design))
    if np.ndim(given) == 0 and count == 2:
        return np.array([1 - check_number("The share treated", given, 0, 1), given])
    if np.ndim(given) == 0 and given == 0.5:
        return np.full(count, 1 / count)
    if (
        np.shape(given) != (count,)
        or abs(sum(check_number("An arm's share", share, 0, 1) for share in given) - 1) > 1e-6
    ):
        raise OptionError(
            f"treatment must give each of the {count} arms a share, and they must sum to 1; got {given!r}."
        )
    return np.array(given, dtype=float)


def population_of(design: Design) -> Cohort:
    """The design's covariate rows as a cohort, which knows its arms by their names."""
    arms = arms_of(design)
    labels = dict(zip(label_keys(len(arms)), arms, strict=True))
    return from_records(hazards_of(design).structure.records, None, labels, (), None, ())


def log_normal_density(t: np.ndarray, *, median: float, sigma: float) -> np.ndarray:
    """The shape of a hazard that rises to an early hump."""
    return np.exp(-0.5 * (np.log(t / median) / sigma) ** 2) / (t * sigma * np.sqrt(2 * np.pi))
