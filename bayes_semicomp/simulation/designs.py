"""Data-generating designs, and their true curves and effects."""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from .. import limits
from ..data.columns import Sheet
from ..data.confounders import confounder_nodes
from ..data.covariates import Encoding, terms_by_event
from ..data.records import Records
from ..episodes.grids import Pieces
from ..episodes.structure import Structure
from ..errors import OptionError, check_choice, check_number, check_times, suggestion
from ..frailty import Frailty, law_of
from ..graph import CENSORING, INTERMEDIATE, ROLES, SELECTIONS, TERMINAL, Graph, Node, Role
from ..hazards import Hazards
from ..identification.curves import solve
from ..identification.outcomes import risk_of
from ..identification.population import Population
from ..identification.problem import Problem
from ..identification.worlds import contrasts
from ..results.options import EffectOptions

_PIECES = 1500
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


type ByArm = Hazard | tuple[Hazard, Hazard]


@dataclass(frozen=True, kw_only=True, eq=False)
class Design:
    """How to generate a cohort. Each event takes one ``Hazard``, or a pair for (control, treated).

    Attributes:
        confounder: One such event, or a mapping from two or three names to them.
        end: The end of follow-up.
        covariates: Equally likely rows of numeric covariates, from which subjects are drawn.
        treatment: The exact share of subjects treated at random, or a function from covariates to propensities.
        censoring: (first, last) of a uniform censoring time, or a function of (rng, arm, covariates).
        frailty: A ``Frailty`` with a fixed scale, or the name of one of the paper's three settings. Its loadings
            on treatment and censoring act on the log odds and the log hazard of those above.
    """

    intermediate: ByArm
    terminal: ByArm
    confounder: ByArm | Mapping[str, ByArm] | None = None
    end: float
    covariates: pd.DataFrame | None = None
    treatment: float | Callable[[pd.DataFrame], Any] = 0.5
    censoring: tuple[float, float] | Callable[[np.random.Generator, np.ndarray, pd.DataFrame], Any] | None = None
    frailty: Frailty | str = "none"

    def __post_init__(self) -> None:
        check_number("The design's end", self.end, 0, np.inf)
        if not callable(self.treatment):
            check_number("The share treated", self.treatment, 0, 1)
        if not callable(self.censoring) and self.censoring is not None:
            if np.shape(self.censoring) != (2,):
                raise OptionError(f"censoring must be (first, last) or a function; got {self.censoring!r}.")
            first = check_number("The first censoring time", self.censoring[0], 0, np.inf, closed=True)
            check_number("The last censoring time", self.censoring[1], first, np.inf, closed=True)
        _ = self._hazards

    @functools.cached_property
    def _hazards(self) -> Hazards:
        """The design as one draw of hazards, constant on pieces so short that the difference is below 1e-6."""
        if isinstance(self.frailty, str):
            check_choice("A design's frailty", self.frailty, list(SETTINGS))
        frailty = SETTINGS[self.frailty] if isinstance(self.frailty, str) else self.frailty
        structure = Structure(self._records())
        self._check_frailty(frailty, structure)
        grid = Pieces(self.end * np.linspace(0, 1, _PIECES + 1) ** 2, structure.baselines)
        middle = (grid.edges[1:] + grid.edges[:-1]) / 2
        half = np.diff(grid.edges) / (2 * np.sqrt(3))
        rates = []
        coefficient = np.zeros((2, len(structure.terms)))
        for arm, predictor in itertools.product((0, 1), structure.hazard_predictors):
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
        scale = law_of(frailty).by_arm(np.empty((1, 0)))
        return Hazards(structure, frailty, grid, np.concatenate(rates)[None], coefficient[None], scale)

    def _check_frailty(self, frailty: Frailty, structure: Structure) -> None:
        law = law_of(frailty)
        if law.free or law.free_loadings:
            raise OptionError(
                "A design's frailty needs a fixed scale and loadings, as in Frailty('normal', scale=0.5)."
            )
        if CENSORING in law.selection and (self.censoring is None or callable(self.censoring)):
            raise OptionError("A loading on censoring is not supported in a design without censoring=(first, last).")
        on_events = {key: own for key, own in frailty.loadings.items() if key not in SELECTIONS}
        structure.check_frailty(dataclasses.replace(frailty, loadings=on_events))

    @property
    def _confounders(self) -> dict[Node, ByArm]:
        return confounder_nodes(self.confounder, named=isinstance(self.confounder, Mapping))

    def _hazard(self, arm: int, event: str) -> Hazard:
        given = getattr(self, event) if event in ROLES else self._confounders[Node(event, Role.CONFOUNDER)]
        hazard = given[arm] if isinstance(given, list | tuple) and len(given) == 2 else given
        if not isinstance(hazard, Hazard):
            raise OptionError(f"{event} must be a Hazard or a (control, treated) pair of them; got {given!r}.")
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
        return Records(graph, zeros.astype(int), zeros, zeros + self.end, never, None, encoding, clean.index)


def hazards_of(design: Design) -> Hazards:
    """A design as one draw of hazards."""
    return design._hazards


def _paper_propensity(x: pd.DataFrame) -> Any:
    return 1 / (1 + np.exp(0.5 + 0.3 * x["x1"] - 0.4 * x["x2"] - 0.5 * x["x3"]))


def _paper_censoring(rng: np.random.Generator, arm: np.ndarray, x: pd.DataFrame) -> np.ndarray:
    wait = rng.exponential(size=len(arm)) * np.exp(0.1 * x["x1"] + 0.1 * x["x2"] * (1 - arm))
    return np.where(arm == 1, 5 + np.sqrt(20 * wait), 6 + np.sqrt(25 * wait))


def _built_in(baselines: Callable[[int, Any], tuple], states: Callable[[int], tuple], **others: Any) -> Design:
    """A design with the paper's covariates. ``states`` gives R on L, L on R, L on D and R on D."""
    slopes = [
        dict(zip(("x1", "x2", "x3"), row, strict=True)) for row in ((0.2, 0.2, -0.2), (0.2, -0.2, -0.2), (0.1,) * 3)
    ]

    def hazard(event: int, z: int) -> Hazard:
        r_on_l, l_on_r, l_on_d, r_on_d = states(z)
        own = [{"intermediate": r_on_l}, {"confounder": l_on_r}, {"confounder": l_on_d, "intermediate": r_on_d}]
        return Hazard(lambda t: baselines(z, t)[event], slopes[event] | own[event])

    settings = {"treatment": _paper_propensity, "censoring": _paper_censoring} | others
    covariates = pd.DataFrame(list(itertools.product((0, 1), repeat=3)), columns=["x1", "x2", "x3"])
    hazards = {name: (hazard(event, 0), hazard(event, 1)) for event, name in enumerate(ROLES)}
    return Design(end=15.0, covariates=covariates, **hazards, **settings)  # type: ignore[arg-type]


def _hump(t: np.ndarray) -> np.ndarray:
    """A log-normal density with median 0.35."""
    return np.exp(-0.5 * (np.log(t / 0.35) / 0.6) ** 2) / (t * 0.6 * np.sqrt(2 * np.pi))


_BUILT_IN: dict[str, Callable[[], Design]] = {
    "paper": lambda: _built_in(
        lambda z, t: (0.04 - 0.02 * z + 0.01 * t, 0.02 + 0.01 * z + 0.02 * t, 0.02 + (0.01 + 0.01 * z) * t),
        lambda z: (-0.2, -0.3, 0.1 * (1 + z), 0.5),
    ),
    "strong": lambda: _built_in(
        lambda z, t: (0.40 - 0.34 * z, 0.20 - 0.12 * z + 0.004 * t, 0.015 + (0.002 + 0.002 * z) * t),
        lambda z: (-0.5, -1.5, 1.0, 1.8),
    ),
    "hump": lambda: _built_in(
        lambda z, t: (
            (0.7 - 0.3 * z) * _hump(t) + 0.02,
            (0.12 - 0.04 * z) * np.exp(-0.25 * t) + 0.015,
            (1 - 0.3 * z) * (0.04 * np.exp(-0.4 * t) + 0.012),
        ),
        lambda z: (0.0, -0.4, 0.6, 2.0),
        treatment=108 / 636,
        censoring=(4.0, 18.0),
        frailty=Frailty("normal", scale=0.5),
    ),
}


def as_design(design: Design | str, frailty: Frailty | str | None = None) -> Design:
    """A design from itself or a built-in name, with another frailty if one is given."""
    if not isinstance(design, Design):
        check_choice("design", design, list(_BUILT_IN))
        design = _BUILT_IN[design]()
    return design if frailty is None else dataclasses.replace(design, frailty=frailty)


def true_effects(
    design: Design | str,
    times: Any,
    *,
    frailty: Frailty | str | None = None,
    decomposition: str = "0,1",
    prevalence_draw: bool = False,
    controlled: float | None = None,
    outcome: str = "terminal",
) -> pd.DataFrame:
    """The true value of every curve and effect: one row for each time, one column for each quantity.

    Args:
        design: "paper", "strong", "hump" or a ``Design``.
        times: When to evaluate them, up to the design's end.
        frailty: Replaces the design's frailty: "none", "normal", "gamma" or a ``Frailty`` with a fixed scale.
        decomposition: As in ``fit.effects``, like ``prevalence_draw``, ``controlled`` and ``outcome``.
    """
    options = EffectOptions(
        decomposition=decomposition, prevalence_draw=prevalence_draw, controlled=controlled, outcome=outcome
    )
    design = as_design(design, frailty)
    times = check_times("times", times, limits.TIMES)
    if times[-1] > design.end:
        raise OptionError(f"The design ends at {design.end:g}; got the time {times[-1]:g}.")
    hazards = design._hazards
    worlds = options.worlds(hazards.structure)
    problem = functools.partial(Problem, hazards, Population.of(hazards.structure.covariates), worlds, times)
    (curves,) = risk_of(outcome, hazards.structure.graph, lambda own: solve(problem(outcomes=own), 2e-6), 1.0)
    table = pd.DataFrame(curves, pd.Index(times, name="time"), [world.name for world in worlds])
    return table.assign(**{name: table[a] - table[b] for name, (a, b) in contrasts(list(table), decomposition).items()})
