"""The model's terms. Each kind says which of them a model has, and gives their name, column, prior and solver's part.

To add a kind of term, write its class here and list it in ``KINDS``.
"""

import abc
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..data.records import Records
from ..graph import Node, Role
from ..priors.distributions import Normal
from ..priors.settings import Prior, Priors
from .ratios import Curve, LogRatios
from .rows import Rows, States


@dataclass(frozen=True)
class Predictor:
    """A sum of terms: the log hazard ratio of an event, or the log odds of a ``target`` level at visits.

    ``channel`` numbers them all, hazards first, so a hazard's channel is its event's number.
    """

    node: Node
    channel: int
    target: int = 0
    suffix: str = ""

    @property
    def is_hazard(self) -> bool:
        return self.target == 0


@dataclass(frozen=True, eq=False)
class Setting:
    """What decides a model's terms. ``scale`` is each covariate column's unit on the internal scale."""

    records: Records
    scale: np.ndarray
    duration_cuts: np.ndarray
    separate_baseline: bool


@dataclass(frozen=True)
class Term(abc.ABC):
    """One coefficient of one predictor."""

    predictor: Predictor
    name: str

    @classmethod
    @abc.abstractmethod
    def of(cls, setting: Setting, predictor: Predictor) -> Sequence[Self]:
        """The terms of this kind that a predictor has."""

    @abc.abstractmethod
    def column(self, rows: Rows, covariates: np.ndarray) -> np.ndarray:
        """What the coefficient multiplies in each row."""

    @abc.abstractmethod
    def add_to(self, ratios: LogRatios, value: Curve) -> None:
        """Add the values of the coefficient to the solver's arrays."""

    @abc.abstractmethod
    def default_prior(self, priors: Priors) -> Prior:
        """Its prior on the internal scale, unless one is given for it by name."""

    @property
    def key(self) -> str:
        """Its name among all of an arm's terms."""
        return f"{self.predictor.node.name}:{self.name}"

    @property
    def keys(self) -> list[str]:
        """The names by which a user may ask for it, the most specific first."""
        return [prefix + name for prefix in (f"{self.predictor.node.name}:", "") for name in (self.name, self.label)]

    @property
    def label(self) -> str:
        """Its name, with any value labels in place of codes."""
        return self.name

    @property
    def scale(self) -> float:
        """The internal coefficient over the user's."""
        return 1.0

    @property
    def reported(self) -> bool:
        """Whether it belongs in a table of coefficients."""
        return True


@dataclass(frozen=True)
class StateTerm(Term):
    """A term that depends on the state alone. The solver evaluates it in every state: it needs only ``applies``."""

    @abc.abstractmethod
    def applies(self, states: States) -> np.ndarray:
        """What the coefficient multiplies in each state."""

    def column(self, rows: Rows, covariates: np.ndarray) -> np.ndarray:
        return self.applies(rows)

    def add_to(self, ratios: LogRatios, value: Curve) -> None:
        if self.predictor.is_hazard:
            states = ratios.states
            ratios.state[:, self.predictor.channel] += value.at(states) * self.applies(states)
        else:
            table = np.moveaxis(ratios.odds[..., self.predictor.target], 2, 1)
            visit, ill, level = np.meshgrid(*map(np.arange, table.shape[2:]), indexing="ij")
            states = States(level, ill > 0, 0 * visit, visit, 0 * visit)
            table += value.at(states) * self.applies(states)

    def default_prior(self, priors: Priors) -> Prior:
        return priors.state


@dataclass(frozen=True)
class VisitIntercept(StateTerm):
    """The log odds of a level at one visit."""

    visit: int

    @classmethod
    def of(cls, setting: Setting, predictor: Predictor) -> list[Self]:
        if predictor.is_hazard or (visits := setting.records.visits) is None:
            return []
        modelled = [(visit, time) for visit, time in enumerate(visits.times) if visit or visits.measured]
        return [cls(predictor, f"visit[{time:.10g}]{predictor.suffix}", visit) for visit, time in modelled]

    def applies(self, states: States) -> np.ndarray:
        return states.visit == self.visit

    def default_prior(self, priors: Priors) -> Prior:
        return Normal(0, priors.level.sd)

    @property
    def reported(self) -> bool:
        return False


@dataclass(frozen=True)
class Covariate(Term):
    """One column of the encoded covariates. In the model of visits, it acts after time 0."""

    place: int
    unit: float
    labelled: str

    @classmethod
    def of(cls, setting: Setting, predictor: Predictor) -> list[Self]:
        return cls._for_each_column(setting, predictor, predictor.suffix)

    @classmethod
    def _for_each_column(cls, setting: Setting, predictor: Predictor, suffix: str) -> list[Self]:
        encoding = setting.records.encoding
        names = {place: encoding.names[place] + suffix for place in predictor.node.find(encoding.columns, [])}
        return [
            cls(predictor, name, place, setting.scale[place], encoding.labelled(name)) for place, name in names.items()
        ]

    def column(self, rows: Rows, covariates: np.ndarray) -> np.ndarray:
        values = covariates[rows.profile, self.place]
        return values if self.predictor.is_hazard else values * (rows.visit > 0)

    def add_to(self, ratios: LogRatios, value: Curve) -> None:
        channels = ratios.channels
        ratios.slopes[..., self.place] += value.at(channels.states) * (channels.source == self.predictor.channel)

    def default_prior(self, priors: Priors) -> Prior:
        return priors.covariate

    @property
    def label(self) -> str:
        return self.labelled

    @property
    def scale(self) -> float:
        return self.unit


@dataclass(frozen=True)
class InitialCovariate(Covariate):
    """A covariate's effect on the level that is measured at time 0."""

    @classmethod
    def of(cls, setting: Setting, predictor: Predictor) -> list[Self]:
        if predictor.is_hazard or not (setting.records.visits and setting.records.visits.measured):
            return []
        return cls._for_each_column(setting, predictor, f" at time 0{predictor.suffix}")

    def column(self, rows: Rows, covariates: np.ndarray) -> np.ndarray:
        return covariates[rows.profile, self.place] * (rows.visit == 0)

    def add_to(self, ratios: LogRatios, value: Curve) -> None:
        targets = ratios.odds.shape[-1] - 1
        ratios.slopes[:, :, self.predictor.channel + targets, self.place] += value.values[..., 0]


@dataclass(frozen=True)
class AfterConfounder(StateTerm):
    """Having had a confounding event."""

    event: int

    @classmethod
    def of(cls, setting: Setting, predictor: Predictor) -> list[Self]:
        graph = setting.records.graph
        others = [event for event in graph.confounders if graph.nodes[event] != predictor.node]
        return [cls(predictor, graph.nodes[event].name, event) for event in others]

    def applies(self, states: States) -> np.ndarray:
        return (states.level >> self.event) & 1


@dataclass(frozen=True)
class AtLevel(StateTerm):
    """Being at a level of a confounder that is measured at visits."""

    level: int

    @classmethod
    def of(cls, setting: Setting, predictor: Predictor) -> list[Self]:
        levels = setting.records.graph.visit_levels
        names = ["confounder" if levels == ("0", "1") else f"confounder[{level}]" for level in levels]
        return [cls(predictor, names[level] + predictor.suffix, level) for level in range(1, len(levels))]

    def applies(self, states: States) -> np.ndarray:
        return states.level == self.level


@dataclass(frozen=True)
class AfterIntermediate(StateTerm):
    """Having had the intermediate event. A separate baseline takes its place."""

    @classmethod
    def of(cls, setting: Setting, predictor: Predictor) -> list[Self]:
        role = predictor.node.role
        needed = role == Role.CONFOUNDER or (role == Role.TERMINAL and not setting.separate_baseline)
        return [cls(predictor, f"intermediate{predictor.suffix}")] if needed else []

    def applies(self, states: States) -> np.ndarray:
        return states.ill


@dataclass(frozen=True)
class Duration(StateTerm):
    """A later band of the time since the intermediate event, against the first."""

    band: int

    @classmethod
    def of(cls, setting: Setting, predictor: Predictor) -> list[Self]:
        cuts = setting.duration_cuts if predictor.node.role == Role.TERMINAL else np.empty(0)
        return [cls(predictor, f"since intermediate[{span}]", band) for band, span in enumerate(spans_after(cuts), 1)]

    def applies(self, states: States) -> np.ndarray:
        return states.band == self.band


def spans_after(cuts: np.ndarray) -> list[str]:
    """Words for the span that starts at each cut."""
    return [
        f"{cut:g} to {cuts[after]:g}" if after < len(cuts) else f"over {cut:g}" for after, cut in enumerate(cuts, 1)
    ]


KINDS: tuple[type[Term], ...] = (
    VisitIntercept,
    InitialCovariate,
    Covariate,
    AfterConfounder,
    AtLevel,
    AfterIntermediate,
    Duration,
)
"""In the order in which a predictor's terms are listed."""
