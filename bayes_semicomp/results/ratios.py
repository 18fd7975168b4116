"""Each term's hazard ratio over time, and over the time since the intermediate event."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..episodes.changes import Change
from ..episodes.terms import AfterIntermediate, Duration, Term
from ..errors import OptionError, check_choice
from .draws import Draws

TIME = "time"
DURATION = "time since intermediate"
_COLUMNS = ["arm", "event", "term", "state", "clock", "start", "stop", "estimate", "sd", "lower", "upper", "label"]


class _Line(NamedTuple):
    """(draw, arm, place) log ratios on a ``clock``, in a ``state`` if they differ by it."""

    clock: str
    state: str
    values: np.ndarray


def ratio_table(draws: Draws, coefficient: np.ndarray, level: float, interval: str | None) -> pd.DataFrame:
    """Log hazard ratios, span by span. ``coefficient`` is on the internal scale, and not finite where it is unknown."""
    structure = draws.hazards.structure
    records = structure.records
    bounds = {
        TIME: np.r_[0.0, structure.period_cuts, records.end.max()],
        DURATION: np.r_[0.0, structure.duration_cuts, np.max(records.end - records.intermediate_time, initial=0)],
    }
    tables = []
    for term in _shown_terms(structure.terms):
        for line in _lines(_parts(draws, coefficient, term)):
            same = np.isclose(line.values[..., 1:], line.values[..., :-1], rtol=0, atol=1e-12, equal_nan=True)
            firsts = np.flatnonzero(np.r_[True, ~same.all(axis=(0, 1))])
            edges = np.maximum.accumulate(bounds[line.clock][[*firsts, -1]])
            spans = {"start": np.tile(edges[:-1], records.arm_count), "stop": np.tile(edges[1:], records.arm_count)}
            names = {"event": term.predictor.node.name, "term": term.name, "label": term.label}
            where = {"arm": np.repeat(records.arms, len(firsts)), "state": line.state, "clock": line.clock}
            columns = draws.sample(line.values[..., firsts] / term.scale).columns(level, interval)
            tables.append(pd.DataFrame(names | where | spans | columns))
    if not tables:
        raise OptionError("This model has no hazard ratio: it has only baselines.")
    table = pd.concat(tables)[_COLUMNS].sort_values("arm", kind="stable", ignore_index=True)
    return table if (table["label"] != table["term"]).any() else table.drop(columns="label")


def _shown_terms(terms: list[Term]) -> list[Term]:
    """Each effect once. Bands of duration join the intermediate event's effect, unless a baseline has replaced that."""
    parents = dict.fromkeys(term.parent if isinstance(term, Change) else term for term in terms)
    shown = [term for term in parents if term.predictor.is_hazard and not isinstance(term, Duration)]
    for band in [term for term in terms if isinstance(term, Duration)][:1]:
        if AfterIntermediate(band.predictor, "intermediate") not in shown:
            shown.append(AfterIntermediate(band.predictor, "intermediate[against its first band]"))
    return shown


def with_terms(table: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """The rows of the terms that are named, with or without their event."""
    terms = [table[column] for column in ("term", "label") if column in table]
    keys = pd.concat([*terms, *(table["event"] + ":" + name_column for name_column in terms)], axis=1)
    for name in names or [""]:
        check_choice("A term", name, list(dict.fromkeys(keys.to_numpy().ravel("F"))))
    return table[keys.isin(names).any(axis=1)]


def _lines(parts: dict[str, Any]) -> Iterator[_Line]:
    with np.errstate(invalid="ignore"):
        over_time = parts.get("constant", 0) + parts.get("period", 0)
        if "ill" in parts:
            for ill, state in enumerate(("before intermediate", "after intermediate")):
                yield _Line(TIME, state, over_time + parts["ill"][..., ill, None])
        elif parts.keys() != {"band"}:
            yield _Line(TIME, "", over_time)
        if "band" in parts:
            yield _Line(DURATION, "", parts.get("constant", np.atleast_1d(over_time)[..., :1]) + parts["band"])


def _parts(draws: Draws, coefficient: np.ndarray, term: Term) -> dict[str, Any]:
    """A term's constant coefficient, and what is added to it along each axis on which it changes."""
    hazards = draws.hazards
    structure = hazards.structure
    added: dict[str, Any] = {}
    for departure, places in structure.flexibility.placed():
        if departure.parent == term.key and hazards.departure is not None:
            added[departure.axis] = hazards.departure[..., places] @ departure.basis
    for place, other in enumerate(structure.terms):
        if other == term:
            added["constant"] = coefficient[..., place, None]
        elif isinstance(other, Change) and other.parent == term:
            added["period"] = added.get("period", 0) + np.where(other.periods, coefficient[..., place, None], 0)
        elif isinstance(other, Duration) and isinstance(term, AfterIntermediate) and other.predictor == term.predictor:
            acts = np.arange(len(structure.duration_cuts) + 1) == other.band
            added["band"] = added.get("band", 0) + np.where(acts, coefficient[..., place, None], 0)
    return added
