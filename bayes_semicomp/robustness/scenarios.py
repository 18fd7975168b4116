"""The scenarios of a sensitivity analysis: each is the reference model with something changed."""

import dataclasses
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from .. import limits
from ..bayes.model.joint import JointModel, frailty_for
from ..episodes.departures import (
    FLEXIBLE_KINDS,
    KINDS,
    PAPER,
    Flexible,
    allowed_by,
    describe,
    is_adaptive,
    kinds_of,
    kinds_of_model,
)
from ..episodes.grids import choose_edges
from ..episodes.shifts import saturated, shiftable
from ..errors import DataWarning, OptionError, check_choice, check_number, check_times, label_of, warn
from ..frailty import DEFAULT_SCALE, FAMILIES, Frailty, Law, as_frailty, describe_loading, law_of, with_scale
from ..graph import ROLES, SELECTIONS, TREATMENT, event_keys
from ..priors.distributions import Exponential, Gamma, HalfNormal, LogNormal
from ..priors.settings import Priors

GROUPS = (
    *("scale_priors", "families", "loadings", "walk_priors", "pieces", "scenarios"),
    *("tipping", "tipping_grid", "loading_grid", "missing_shifts", "flexible"),
)
_BY_NAME = ("loading_grid", "missing_shifts")
_LARGEST_SHIFT = 10
_SCALE_PRIORS = (
    HalfNormal(0.25),
    HalfNormal(0.5),
    Exponential(mean=0.5),
    Gamma(2, 2),
    HalfNormal(2),
    LogNormal(median=1.5, sigma=0.2),
)
"""The default priors on alpha, from sceptical to large. The paper's model's stands in for the reference's own."""
_ALPHAS = (0, 0.5, 1, 1.5, 2)
_TREATMENT_LOADINGS = (-1, 0, 1)


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """A model to set against the reference fit. What is left out stays as it is there.

    Example:
        >>> other = bs.Scenario(label="gamma, 15 pieces", frailty="gamma", pieces=15)
        >>> bs.sensitivity(posterior, [730], scenarios=[other]).summary(["IIE"])
    """

    label: str | None = None
    frailty: Frailty | str | None = None
    priors: Priors | None = None
    pieces: int | None = None
    flexible: Flexible | None = None
    model: str | None = None


@dataclass(frozen=True, eq=False)
class Case:
    """A scenario resolved to a model. On a tipping path or grid it lies at (x, y)."""

    label: str
    group: str
    model: JointModel
    x: float = math.nan
    y: float = math.nan


class Cases:
    """Builds the cases of each group around a reference model. A grid of alphas sets the ``control`` arm apart."""

    def __init__(self, reference: JointModel, control: int = 0) -> None:
        self.reference = reference
        self.control = control
        self.frailty = Frailty() if reference.frailty.family == "none" else reference.frailty
        self.cases = [Case("reference", "reference", reference)]
        self.coordinates: dict[str, list[str]] = {}
        self.are_defaults = False
        self._at_point: dict[str, Callable[..., tuple[str, dict[str, Any]]]] = {}

    def _defaults(self, prevalence_draw: bool) -> dict[str, Any]:
        every = allowed_by(FLEXIBLE_KINDS, prevalence_draw)
        kinds = self.reference.flexibility.kinds
        unfit = [self.reference.frailty.family, *(["gamma"] if self.reference.law.selection else [])]
        refused = self.reference.structure.records.entry.any() or len(self.reference.arms) > 2
        treatment = {} if refused else {TREATMENT: _TREATMENT_LOADINGS}
        return {
            "scale_priors": [DEFAULT_SCALE if prior == self.frailty.scale else prior for prior in _SCALE_PRIORS],
            "families": [family for family in FAMILIES if family not in unfit],
            "flexible": [] if is_adaptive(kinds) else [every if kinds != every else False],
            "scenarios": [self._other_model(prevalence_draw), *self._other_priors()],
            "tipping": _ALPHAS,
        } | ({"loading_grid": treatment} if treatment else {})

    def _other_model(self, prevalence_draw: bool) -> Scenario:
        """The adaptive model beside any other, and the paper's beside it."""
        every = allowed_by(KINDS, prevalence_draw)
        return Scenario(model=PAPER) if self.reference.flexibility.kinds == every else Scenario(flexible=every)

    def _other_priors(self) -> list[Scenario]:
        """The independent priors beside learnt ones, and the reverse. A prior that was given stays."""
        priors = self.reference.priors
        other = dataclasses.replace(priors, learnt=() if priors.learnt else Priors().learnt)
        label = "learnt priors" if other.learnt else "independent priors"
        return [] if other == priors else [Scenario(label=label, priors=other)]

    def add_groups(self, groups: Mapping[str, Any], *, prevalence_draw: bool = False) -> None:
        """Add the named groups, or the default ones if none is given."""
        given = {name: values for name, values in groups.items() if values is not None}
        self.are_defaults = not given
        if isinstance(given.get("flexible"), bool):
            given["flexible"] = [given["flexible"]]
        for name, values in (given or self._defaults(prevalence_draw)).items():
            if (
                isinstance(values, str)
                or not hasattr(values, "__len__")
                or isinstance(values, Mapping) != (name in _BY_NAME)
            ):
                raise OptionError(f"{name} must be a {'mapping' if name in _BY_NAME else 'list'}; got {values!r}.")
            getattr(self, f"_{name}")(values)

    def _add(self, group: str, label: str, x: float = math.nan, y: float = math.nan, **changes: Any) -> None:
        if len(self.cases) > limits.SCENARIOS:
            raise OptionError(f"There are too many scenarios; the limit is {limits.SCENARIOS:,}.")
        taken = {case.label for case in self.cases}
        unique = label
        for copy in itertools.count(2):
            if unique not in taken:
                break
            unique = f"{label} ({copy})"
        shape = {name: changes.pop(name) for name in ("edges", "kinds") if name in changes}
        model = self.reference.with_shape(**shape) if shape else self.reference
        if "frailty" in changes:
            changes["frailty"] = frailty_for(model.flexibility.kinds, changes["frailty"])
        self.cases.append(Case(unique, group, dataclasses.replace(model, **changes), x, y))

    def _add_grid(self, group: str, sides: Mapping[str, Any], at_point: Callable[..., tuple[str, dict]]) -> None:
        """Every point of a path or a grid. ``at_point`` gives its label and its changes to the model."""
        self.coordinates[group] = list(sides)
        self._at_point[group] = at_point
        for point in itertools.product(*(_path(group, side) for side in sides.values())):
            self.add_point(group, *point)

    def add_point(self, group: str, *point: float) -> None:
        label, changes = self._at_point[group](*point)
        self._add(group, label, *point, **changes)

    def _law(self, frailty: Frailty) -> Law:
        return law_of(frailty, len(self.reference.arms))

    def _scale_priors(self, scales: Sequence[Any]) -> None:
        for frailty in (with_scale(self.frailty, scale) for scale in scales):
            self._add("scale_priors", self._law(frailty).describe_scale(), frailty=frailty)

    def _families(self, families: Sequence[Frailty | str]) -> None:
        for family in families:
            frailty = as_frailty(family)
            if isinstance(family, str) and family != "none":
                frailty = dataclasses.replace(self.frailty, family=family, prevalence=None)
            self._add(
                "families", str(self._law(frailty).shape) if isinstance(family, str) else str(frailty), frailty=frailty
            )

    def _loadings(self, loadings: Sequence[Mapping[str, Any]]) -> None:
        for given in loadings:
            frailty = dataclasses.replace(self.frailty, loadings=given)
            self._add("loadings", _loading_label(frailty.loadings), frailty=frailty)

    def _walk_priors(self, walks: Sequence[Any]) -> None:
        for walk in walks:
            priors = dataclasses.replace(self.reference.priors, walk=walk)
            self._add("walk_priors", f"walk ~ {priors.walk}", priors=priors)

    def _pieces(self, counts: Sequence[int]) -> None:
        for count in counts:
            self._add(
                "pieces", f"{label_of(count)} pieces", edges=choose_edges(self.reference.structure.records, count, None)
            )

    def _flexible(self, choices: Sequence[Flexible]) -> None:
        for kinds in map(kinds_of, choices):
            self._add("flexible", _kinds_label(kinds), kinds=kinds)

    def _scenarios(self, scenarios: Sequence[Scenario]) -> None:
        for scenario in scenarios:
            if not isinstance(scenario, Scenario):
                raise OptionError(f"scenarios must hold Scenario(...) objects; got {scenario!r}.")
            changes: dict[str, Any] = {}
            words = []
            if scenario.frailty is not None:
                changes["frailty"] = as_frailty(scenario.frailty)
                words.append(str(changes["frailty"]))
            if scenario.priors is not None:
                changes["priors"] = scenario.priors
                words.append("other priors")
            if scenario.pieces is not None:
                changes["edges"] = choose_edges(self.reference.structure.records, scenario.pieces, None)
                words.append(f"{label_of(scenario.pieces)} pieces")
            if scenario.flexible is not None or scenario.model is not None:
                changes["kinds"] = kinds_of_model(scenario.model or PAPER, scenario.flexible or False)
                is_papers = scenario.model == PAPER and not changes["kinds"]
                words.append("the paper's model" if is_papers else _kinds_label(changes["kinds"]))
            self._add("scenarios", str(scenario.label or "; ".join(words) or "as the reference"), **changes)

    def _tipping(self, alphas: Sequence[float]) -> None:
        sides = {"alpha": check_times("tipping", alphas, limits.SCENARIOS)}
        self._add_grid(
            "tipping", sides, lambda alpha: (f"alpha = {alpha:g}", {"frailty": with_scale(self.frailty, alpha)})
        )

    def _tipping_grid(self, grid: Sequence[Sequence[float]]) -> None:
        if len(grid) != 2:
            raise OptionError("tipping_grid must be two lists: the control arm's alphas and the treated arm's.")
        arms = self.reference.arms
        names = (f"alpha{self.control}", f"alpha{1 - self.control}" if len(arms) == 2 else "alpha in the other arms")
        sides = {
            name: check_times("tipping_grid", side, limits.SCENARIOS) for name, side in zip(names, grid, strict=True)
        }

        def at_point(x: float, y: float) -> tuple[str, dict[str, Frailty]]:
            scales = tuple(x if arm == self.control else y for arm in arms)
            return f"{names[0]} = {x:g}, {names[1]} = {y:g}", {"frailty": with_scale(self.frailty, scales)}

        self._add_grid("tipping_grid", sides, at_point)

    def _loading_grid(self, grid: Mapping[str, Sequence[float]]) -> None:
        if len(grid) not in (1, 2) or not all(hasattr(side, "__len__") for side in grid.values()):
            raise OptionError(
                "loading_grid must map one or two keys to lists, as in {'treatment': [-1, 0, 1], 'alpha': [0, 0.5, 1]}."
            )
        events = event_keys(self.reference.structure.graph.nodes)
        if list(grid) == ["alpha"] and "alpha" not in events:
            raise OptionError("For a path along alpha alone, use tipping=.")
        for key, side in grid.items():
            check_choice("An event in loading_grid", key, [*events, *SELECTIONS, "alpha"])
            for value in side:
                check_number("A loading", value, -limits.LOADING, limits.LOADING, closed=True)
        sides = {f"loading on {key}" if key in (*events, *SELECTIONS) else key: side for key, side in grid.items()}
        self._add_grid("loading_grid", sides, lambda *point: self._loaded(dict(zip(grid, point, strict=True)), events))

    def _loaded(self, given: dict[str, float], events: list[str]) -> tuple[str, dict[str, Frailty]]:
        """A loading on an event makes alpha 1 and the other loadings 0. Otherwise the rest is as in the reference."""
        on_events = not given.keys().isdisjoint(events)
        alpha = given.pop("alpha") if "alpha" in given.keys() - events else 1.0 if on_events else None
        frailty = self.frailty if alpha is None else with_scale(self.frailty, alpha)
        loadings = (dict.fromkeys(ROLES, 0.0) if on_events else dict(frailty.loadings)) | given
        loadings = {key: loading for key, loading in loadings.items() if loading != 0 or key not in SELECTIONS}
        words = [] if alpha is None else [f"alpha = {alpha:g}"]
        if frailty.family == "gamma" and not given.keys().isdisjoint(SELECTIONS):
            frailty = dataclasses.replace(frailty, family="normal")
        words = ([str(self._law(frailty).shape)] if frailty.family != self.frailty.family else []) + words
        return ", ".join([*words, _loading_label(given)]), {"frailty": dataclasses.replace(frailty, loadings=loadings)}

    def _missing_shifts(self, grid: Mapping[str, Sequence[float]]) -> None:
        if len(grid) not in (1, 2) or not all(hasattr(side, "__len__") for side in grid.values()):
            raise OptionError("missing_shifts must map one or two covariates or events to lists of shifts.")
        if not (known := shiftable(self.reference.structure)):
            raise OptionError("missing_shifts needs a cohort with missing covariates or statuses, and missing='model'.")
        for name, side in grid.items():
            check_choice("A key of missing_shifts", name, known)
            for value in side:
                check_number("A shift", value, -_LARGEST_SHIFT, _LARGEST_SHIFT, closed=True)
            self._warn_of_saturation(name, side)
        group = "missing_shifts" if len(grid) == 1 else "missing_shifts_grid"
        sides = {f"shift in missing {name}": [0, *side] for name, side in grid.items()}
        self._add_grid(group, sides, lambda *point: _shifted(dict(zip(grid, point, strict=True))))

    def _warn_of_saturation(self, name: str, shifts: Sequence[float]) -> None:
        for shift in shifts:
            if (moved := saturated(self.reference.structure, name, shift)) is not None:
                warn(
                    f"A shift of {shift:g} moves the missing values of {name!r} by only about {moved:.1f} SDs, since "
                    "none can lie beyond the values that were recorded. Larger shifts add little.",
                    DataWarning,
                )


def _shifted(given: dict[str, float]) -> tuple[str, dict[str, Any]]:
    label = "missing " + ", ".join(f"{name} {shift:+g}" for name, shift in given.items())
    return label, {"shifts": tuple((name, shift) for name, shift in given.items() if shift)}


def _path(name: str, values: Any) -> list[float]:
    path = sorted({float(value) for value in values})
    if len(path) < 2:
        raise OptionError(f"{name} needs at least two different values along each side.")
    return path


def _kinds_label(kinds: tuple[str, ...]) -> str:
    return describe(kinds) if kinds else "not flexible"


def _loading_label(loadings: Mapping[str, Any]) -> str:
    return "loading " + ", ".join(f"{event} {describe_loading(value)}" for event, value in loadings.items())
