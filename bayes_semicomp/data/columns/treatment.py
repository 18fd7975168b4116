"""Reading the treatment column."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ... import limits
from ...errors import OptionError, label_of, suggestion
from .cells import binary_codes, error_cells, key_of, keys_of
from .missing_codes import is_missing_word
from .sheet import Sheet
from .value_labels import ValueLabels

type ArmsLike = Sequence[Any] | str | None
"""The levels that are arms, with the reference first; "all"; or None for a treated and a control arm."""


@dataclass(frozen=True, eq=False)
class Arms:
    """Each row's arm. For each arm, its name and the keys of its ``levels``: its codes and their labels."""

    arm: np.ndarray
    names: tuple[str, ...]
    levels: tuple[tuple[str, ...], ...]


def check_arms(arms: ArmsLike, treated: Any, control: Any) -> None:
    """Refuse a value of ``arms`` that no data could suit."""
    if arms is None:
        return
    if treated is not None or control is not None:
        raise OptionError(
            "Give arms, or treated and control, not both. With arms, a pair is chosen later, as in "
            "fit.effects(treated=..., control=...)."
        )
    if isinstance(arms, str) and arms == "all":
        return
    if not isinstance(arms, list | tuple | np.ndarray | pd.Index | pd.api.extensions.ExtensionArray | range):
        raise OptionError(f"arms must list the treatment's levels with the reference first, or be 'all'; got {arms!r}.")
    if not 2 <= len(arms) <= limits.ARMS:
        raise OptionError(f"arms must list from 2 to {limits.ARMS} levels; got {len(arms)}.")
    for level in arms:
        if not pd.api.types.is_scalar(level) or pd.isna(level):
            raise OptionError(f"Each of arms must be one level; got {level!r}. To merge levels, recode the column.")


def read_arms(sheet: Sheet, treatment: str, arms: ArmsLike, treated: Any, control: Any) -> Arms | None:
    """The arms, or None if they cannot be told. Rows of any other arm are dropped."""
    if (column := sheet.column(treatment)) is None:
        return None
    keys = keys_of(column)
    labels = sheet.labels(treatment)
    held = {key_of(value): value for value in column[~error_cells(column)].dropna().unique()}
    levels = (control, treated) if arms is None else () if isinstance(arms, str) else arms
    if len(levels) and all(level is not None for level in levels):  # a code is then none of the arms that are named
        sheet.drop(sheet.coded(treatment), f"Treatment column {treatment!r} holds a missing code")
    sheet.require(treatment, keys == "", f"Treatment column {treatment!r}", "Fill it in")
    for level in (level for level in levels if level is not None):
        if held.keys().isdisjoint(labels.keys_for(level)):
            choices = [*held.values(), *filter(None, map(labels.label, held))]
            sheet.report(f"Treatment column {treatment!r} never holds {level!r}. {suggestion(level, choices)}")
            return None
    named = [None if level is None else labels.keys_for(level) for level in levels]
    if arms is None:
        codes = _both_arms(named, sorted(held))
    else:
        every = [[key] for key in _in_order(sheet.frame[sheet.find(treatment)], held)]
        codes = _distinct([listed for listed in named if listed] or every)
    if codes is None:
        sheet.report(
            f"Treatment column {treatment!r} holds {labels.listing(held.values())}. {_repair(len(held), arms)}"
        )
        return None
    unused = ~np.isin(keys, ["", *itertools.chain(*codes)])
    hint = " To fit more than two arms together, list them in arms=." if arms is None else ""
    sheet.drop(unused, f"{treatment!r} holds another arm", hint)
    values = [next(held[code] for code in listed if code in held) for listed in codes]
    if isinstance(arms, str):
        sheet.tell(
            f"The arms of {treatment!r} are {labels.listing(values)}, and the first is the reference. "
            "List them in arms= to choose."
        )
        if unknown := [value for value in values if is_missing_word(str(labels.label(value) or value))]:
            sheet.tell(
                f"In {treatment!r}, {labels.listing(unknown)} is taken as an arm. To leave it out, list the others."
            )
    elif labels and all(level is None for level in levels):
        sheet.tell(
            f"In {treatment!r}, {labels.listing(values[:1])} is taken as the control and {labels.listing(values[1:])} "
            "as treated. Set treated= to choose."
        )
    arm = np.select([np.isin(keys, listed) for listed in codes], list(range(len(codes))))
    aliases = [(*listed, *(key_of(label) for label in map(labels.label, listed) if label)) for listed in codes]
    return Arms(arm, _names(treatment, values, labels), tuple(aliases))


def refuse_empty_arms(sheet: Sheet, arms: Arms | None) -> None:
    """Report each arm all of whose rows were left out."""
    if arms is None:
        return
    repair = "Both arms need subjects." if len(arms.names) == 2 else "Take it out of arms=."
    for arm, name in enumerate(arms.names):
        if not (sheet.keep & (arms.arm == arm)).any():
            sheet.report(f"No subject is left in the arm {name!r}. {repair}")


def _in_order(column: pd.Series, held: dict[str, Any]) -> list[str]:
    """The keys of the levels: in a categorical column's own order, and otherwise by number or by the alphabet."""
    declared = column.cat.categories if isinstance(column.dtype, pd.CategoricalDtype) else []
    numbers = pd.to_numeric(pd.Series(list(held), dtype=object), errors="coerce").fillna(np.inf)
    ordered = [*map(key_of, declared), *(key for _, key in sorted(zip(numbers, held, strict=True)))]
    return [key for key in dict.fromkeys(ordered) if key in held]


def _distinct(codes: list[list[str]]) -> list[list[str]] | None:
    """The codes of each arm, if they make a number of different arms that can be fitted."""
    every = list(itertools.chain(*codes))
    return codes if 2 <= len(codes) <= limits.ARMS and len(set(every)) == len(every) else None


def _repair(levels: int, arms: ArmsLike) -> str:
    if levels == 1:
        return "Both arms need subjects."
    if arms is not None:
        return f"List from 2 to {limits.ARMS} different levels in arms=."
    if levels == 2:
        return "Name the treated level with treated=."
    return (
        "To fit them together, list them in arms= with the reference first, or set arms='all'. "
        "Or name two different levels with treated= and control=."
    )


def _both_arms(named: list[list[str] | None], held: list[str]) -> list[list[str]] | None:
    """The codes of each arm: those named, and otherwise the only ones possible."""
    control, treated = named
    others = [key for key in held if key not in (control or []) + (treated or [])]
    if control is None and treated is None:
        flags = binary_codes(np.array(others, dtype=object))
        return [[others[flags.argmin()]], [others[flags.argmax()]]] if sorted(flags) == [0, 1] else None
    if control is None or treated is None:
        return [control or others, treated or others] if len(others) == 1 else None
    return _distinct([control, treated])


def _names(treatment: str, values: list[Any], labels: ValueLabels) -> tuple[str, ...]:
    """A word stands alone. A number, or a yes or no, needs the column's name beside it."""
    shown = [labels.label(value) or value for value in values]
    if len(set(map(key_of, shown))) < len(shown):
        shown = values
    flags = binary_codes(np.array([key_of(value) for value in shown], dtype=object))
    coded = not np.isnan(flags).all() or not all(isinstance(value, str) for value in shown)
    prefix = f"{treatment} = " if coded else ""
    return tuple(prefix + label_of(value) for value in shown)


def find_arm(given: Any, names: Sequence[str], levels: Sequence[Sequence[str]]) -> int | None:
    """The arm that a user means by its level in the data, or by its name. Never by its place."""
    by_level = [arm for arm, listed in enumerate(levels) if key_of(given) in listed]
    by_name = [arm for arm, name in enumerate(names) if key_of(given) == key_of(name)]
    if len(found := {*by_level, *by_name}) > 1:
        meant = " or ".join(repr(names[arm]) for arm in sorted(found))
        raise OptionError(
            f"{given!r} could mean the arm {meant}. Give the arms labels that are not other arms' levels."
        )
    return min(found, default=None)
