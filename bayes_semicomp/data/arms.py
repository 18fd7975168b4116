"""Reading the treatment column."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import label_of, suggestion
from .cells import binary_codes, error_cells, key_of, keys_of
from .columns import Sheet
from .value_labels import ValueLabels


@dataclass(frozen=True, eq=False)
class Arms:
    """Each row's arm, and the names of the control and the treated arm."""

    arm: np.ndarray
    names: tuple[str, str]


def read_arms(sheet: Sheet, treatment: str, treated: Any, control: Any) -> Arms | None:
    """The arms, or None if they cannot be told. Rows of any other arm are dropped."""
    if (column := sheet.column(treatment)) is None:
        return None
    keys = keys_of(column)
    labels = sheet.labels(treatment)
    sheet.refuse(keys == "", f"Treatment column {treatment!r} is blank", "Fill it in or remove the subject.")
    held = {key_of(value): value for value in column[~error_cells(column)].dropna().unique()}
    named = [None if level is None else labels.keys_for(level) for level in (control, treated)]
    for level, codes in zip((control, treated), named, strict=True):
        if codes is not None and held.keys().isdisjoint(codes):
            choices = [*held.values(), *filter(None, map(labels.label, held))]
            sheet.report(f"Treatment column {treatment!r} never holds {level!r}. {suggestion(level, choices)}")
            return None
    if (pair := _both_arms(named, sorted(held))) is None:
        repair = {1: "Both arms need subjects.", 2: "Name the treated level with treated=."}
        sheet.report(
            f"Treatment column {treatment!r} holds {labels.listing(held.values())}. "
            + repair.get(len(held), "Name two different levels with treated= and control=.")
        )
        return None
    sheet.drop(~np.isin(keys, [*pair[0], *pair[1], ""]), f"{treatment!r} holds another arm")
    values = [next(held[code] for code in codes if code in held) for codes in pair]
    if labels and treated is None and control is None:
        sheet.tell(
            f"In {treatment!r}, {labels.listing(values[:1])} is taken as the control and {labels.listing(values[1:])} "
            "as treated. Set treated= to choose."
        )
    return Arms(np.isin(keys, pair[1]).astype(np.int64), _names(treatment, values, labels))


def _both_arms(named: list[list[str] | None], held: list[str]) -> tuple[list[str], list[str]] | None:
    """The codes of each arm: those named, and otherwise the only ones possible."""
    control, treated = named
    others = [key for key in held if key not in (control or []) + (treated or [])]
    if control is None and treated is None:
        flags = binary_codes(np.array(others, dtype=object))
        return ([others[flags.argmin()]], [others[flags.argmax()]]) if sorted(flags) == [0, 1] else None
    if control is None or treated is None:
        return (control or others, treated or others) if len(others) == 1 else None
    return (control, treated) if set(control).isdisjoint(treated) else None


def _names(treatment: str, values: list[Any], labels: ValueLabels) -> tuple[str, str]:
    """A word stands alone. A number, or a yes or no, needs the column's name beside it."""
    shown = [labels.label(value) or value for value in values]
    if key_of(shown[0]) == key_of(shown[1]):
        shown = values
    flags = binary_codes(np.array([key_of(value) for value in shown], dtype=object))
    coded = not np.isnan(flags).all() or not all(isinstance(value, str) for value in shown)
    control, treated = (f"{treatment} = " * coded + label_of(value) for value in shown)
    return control, treated
