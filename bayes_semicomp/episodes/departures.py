"""The flexible and the adaptive model's departures from the paper's, as data. ``flexible`` chooses them."""

import functools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import OptionError, check_choice
from .ratios import Axis
from .smooths import SMOOTH_KINDS, Basis, Smooth, smooths_in

PAPER = "paper"
ADAPTIVE = "adaptive"
DURATION = "duration"
AFTER_INTERMEDIATE = "after_intermediate"
VARYING_EVENTS = "varying_events"
VARYING_COVARIATES = "varying_covariates"
FLEXIBLE_KINDS = (DURATION, AFTER_INTERMEDIATE, VARYING_EVENTS, VARYING_COVARIATES)
POOLED = "pooled"
"""No departure itself: it makes the arms' changes in time alike."""
KINDS = (*FLEXIBLE_KINDS, *SMOOTH_KINDS, POOLED)
"""The adaptive model has them all."""
UNSHRUNK = ""
"""The scale of the propensity score's departures, which have none."""

type Flexible = bool | str | Sequence[str]
"""The flexible model's kinds of departure, none, or any that are named."""


def kinds_of(flexible: Flexible) -> tuple[str, ...]:
    """The kinds that the argument ``flexible`` asks for, in their usual order."""
    if isinstance(flexible, bool | np.bool_):
        return FLEXIBLE_KINDS if flexible else ()
    names = [flexible] if isinstance(flexible, str) else flexible
    if not isinstance(names, list | tuple | set):
        raise OptionError(f"flexible must be true, false, or a list of names from {list(KINDS)}; got {flexible!r}.")
    for name in names:
        check_choice("A name in flexible", name, KINDS)
    return tuple(kind for kind in KINDS if kind in names)


def kinds_of_model(model: str, flexible: Flexible) -> tuple[str, ...]:
    """The kinds that the arguments ``model`` and ``flexible`` ask for together."""
    check_choice("model", model, (PAPER, ADAPTIVE))
    kinds = kinds_of(flexible)
    if model == PAPER:
        return kinds
    if kinds not in ((), FLEXIBLE_KINDS, KINDS):
        raise OptionError(
            "model='adaptive' has every kind of departure. For only those that flexible names, leave model out."
        )
    return KINDS


def allowed_by(kinds: tuple[str, ...], prevalence_draw: bool) -> tuple[str, ...]:
    """Those kinds that the effects allow: a prevalence does not say when the intermediate event happened."""
    return tuple(kind for kind in kinds if kind != DURATION or not prevalence_draw)


def is_adaptive(kinds: tuple[str, ...]) -> bool:
    """Whether they are the adaptive model's, as far as the prevalence draw allows those."""
    return kinds in (KINDS, allowed_by(KINDS, True))


def in_time(kinds: tuple[str, ...]) -> tuple[str, ...]:
    """Those kinds by which an effect changes during follow-up."""
    return tuple(kind for kind in kinds if kind in FLEXIBLE_KINDS)


def describe(kinds: tuple[str, ...]) -> str:
    """The model's name if it has one, and otherwise the word "flexible" with the kinds."""
    names = {KINDS: "adaptive", FLEXIBLE_KINDS: "flexible", allowed_by(KINDS, True): "adaptive (without duration)"}
    return names.get(kinds, f"flexible ({', '.join(kinds)})")


@dataclass(frozen=True, eq=False)
class Departure:
    """A smooth change in one term's coefficient: in each arm, the sum of some coefficients times their shapes.

    Attributes:
        parent: The key of the term whose effect changes.
        axis: What it changes with.
        scale: The name of the scale that shrinks it, which other departures may share.
        basis: (coefficient, place on the axis) shapes. Each averages 0 over the events that the parent acts on.
    """

    parent: str
    axis: Axis
    scale: str
    basis: np.ndarray

    @property
    def labels(self) -> list[str]:
        words = {"ill": "after intermediate", "band": "by duration", "period": "over time"}[self.axis]
        return [
            f"{self.parent} {words}" + (f"[{shape}]" if self.axis != "ill" else "") for shape in range(len(self.basis))
        ]

    @property
    def steps(self) -> np.ndarray:
        """The places on the axis at which it can change."""
        return 1 + np.flatnonzero(np.diff(self.basis).any(axis=0))


@dataclass(frozen=True, eq=False)
class Flexibility:
    """The ``kinds`` that were asked for, their ``departures`` and ``bases``, and the cuts between bands and periods.

    An arm's coefficients are those of the departures, and then those of the ``smooths``.
    """

    kinds: tuple[str, ...]
    duration_cuts: np.ndarray
    period_cuts: np.ndarray
    departures: tuple[Departure, ...]
    bases: tuple[Basis, ...] = ()

    @classmethod
    def from_plain(cls, saved: Mapping[str, Any]) -> "Flexibility":
        departures = (
            Departure(**departure | {"basis": np.array(departure["basis"])}) for departure in saved["departures"]
        )
        cuts = (np.array(saved[name], dtype=float) for name in ("duration_cuts", "period_cuts"))
        bases = tuple(map(Basis.from_plain, saved.get("bases", ())))
        return cls(tuple(saved["kinds"]), next(cuts), next(cuts), tuple(departures), bases)

    @functools.cached_property
    def labels(self) -> list[str]:
        """One arm's coefficients."""
        changing = [label for departure in self.departures for label in departure.labels]
        return changing + [smooth.label for smooth in self.smooths.values()]

    @functools.cached_property
    def smooths(self) -> dict[int, Smooth]:
        """Each under its place among an arm's coefficients."""
        return dict(enumerate(smooths_in(self.bases), sum(len(departure.basis) for departure in self.departures)))

    @property
    def scales(self) -> list[str]:
        return list(dict.fromkeys(departure.scale for departure in self.departures if departure.scale != UNSHRUNK))

    def placed(self) -> Iterator[tuple[Departure, np.ndarray]]:
        """Each departure, with the places of its coefficients among an arm's."""
        first = 0
        for departure in self.departures:
            yield departure, first + np.arange(len(departure.basis))
            first += len(departure.basis)


RIGID = Flexibility((), np.empty(0), np.empty(0), ())
"""No departure at all."""
