"""Reading a column that says whether an event happened."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...errors import listing
from .cells import binary_codes, error_cells, in_order, key_of, keys_of, words_in
from .sheet import Sheet

_NO_EVENT = frozenset({"cnsr", "censored", "alive", "living", "survived", "survivor", "surviving"})
_FILLER = frozenset({"and", "at", "contact", "follow", "last", "lost", "or", "still", "to", "up", "well"})
_EVENT = frozenset({"dead", "death", "died", "deceased", "event", "relapse", "relapsed", "progression", "progressed"})
_MARK_THE_CENSORED = "Mark each censored subject as lost or not, and any whom early_status='censor' censors too."
_NEGATIONS = frozenset({"no", "not", "non", "none", "without"})


def read_status(
    sheet: Sheet, name: str, values: Sequence[Any] | None, time: np.ndarray | None = None, *, settled: bool = False
) -> np.ndarray | None:
    """1 for the event, 0 for none and NaN for a blank. Codes other than yes and no are never guessed.

    Each row's ``time`` helps to judge a doubtful name. A ``settled`` column is one that we made.
    """
    column = sheet.column(name)
    if column is None or (error_cells(column) & sheet.keep).any():
        return None
    if values is not None:
        return _by_values(sheet, name, column, values)
    status = _yes_or_no(sheet, name, column)
    if status is None or settled:
        return status
    return None if _refuse_inverted(sheet, name, column, status, time) else status


def _held(sheet: Sheet, column: pd.Series) -> list[Any]:
    return in_order(column[sheet.keep].dropna().unique())


def _yes_or_no(sheet: Sheet, name: str, column: pd.Series) -> np.ndarray | None:
    status = binary_codes(keys_of(column))
    other = np.isnan(status) & column.notna().to_numpy() & sheet.keep
    if not other.any():
        return status
    held = _held(sheet, column)
    repair = "Say which values mean the event, with values=[...] beside its time and status."
    if len(held) > 20:
        repair += " Or are time and status swapped?"
    elif advice := sheet.code_advice(name, column[other]):
        repair = f"{advice} For any other codes, say which mean the event with values=[...]; the rest mean no event."
    fault = f"Status column {name!r} holds {sheet.labels(name).listing(held)}: it is not 0/1, true/false or yes/no"
    sheet.refuse(other, fault, repair)
    return None


def _refuse_inverted(sheet: Sheet, name: str, column: pd.Series, status: np.ndarray, time: np.ndarray | None) -> bool:
    """Refuse a column whose name or labels say that a yes marks censoring or survival, not the event."""
    no, yes = (listing(column[status == code].unique()[:1]) or str(code) for code in (0, 1))
    repair = f"Say which value means the event: values=[{no}] or values=[{yes}], beside its time and status."
    labels = sheet.labels(name)
    if _meaning(labels.label(1)) == 0 or _meaning(labels.label(0)) == 1:
        sheet.report(f"Status column {name!r} is labelled {labels.listing([0, 1])}, so 1 is not the event. {repair}")
        return True
    sign = _sign_in_name(name)
    lateness = 0.0 if time is None or sign is None else _lateness(status[sheet.keep], time[sheet.keep])
    doubtful = not labels and (sign == "doubtful" or (sign == "faint" and (time is None or lateness > 2)))
    if sign == "sure" or (doubtful and lateness > 4):
        sheet.report(f"By its name, status column {name!r} marks censoring or survival, not an event. {repair}")
        return True
    if doubtful:
        sheet.doubt(f"By its name, status column {name!r} may mark censoring. {yes} is taken as the event. {repair}")
    return False


def _sign_in_name(name: str) -> str | None:
    """How strongly a header says that a yes is no event: "sure", "doubtful", "faint", or not at all."""
    if key := re.search(r"1\s*[=:]\s*([^\W\d][^\d,;)]*)", name):  # as in "Status (0=alive, 1=died)"
        return "sure" if _meaning(key[1]) == 0 else None
    words = set(words_in(name))
    joined = "".join(words_in(name))
    if words & _NEGATIONS or "uncens" in joined:
        return None
    if "cnsr" in joined:
        return "sure"
    if words & _NO_EVENT or "alive" in joined or "censored" in joined:
        return "doubtful" if words & _EVENT or "dead" in joined else "sure"
    if "censor" in joined or "free" in words:
        return "doubtful"
    return "faint" if joined.endswith("cens") or "cens" in words or joined in ("surv", "survival") else None


def _lateness(status: np.ndarray, time: np.ndarray) -> float:
    """By how many standard errors the times marked yes come after the others. Censoring tends to come last."""
    known = np.isfinite(status) & np.isfinite(time)
    ranks = pd.Series(time[known]).rank()
    if ranks.nunique() < 2 or len(np.unique(status[known])) < 2:
        return 0.0
    return float(np.corrcoef(status[known], ranks)[0, 1] * np.sqrt(known.sum() - 1))


def _meaning(label: str | None) -> int | None:
    """1 if a value label surely names an event, and 0 if it surely names its absence."""
    words = set(words_in(label or ""))
    if words & {"free"} or (words & _NO_EVENT and words <= _NO_EVENT | _FILLER):
        return 0
    if words & _NEGATIONS:
        return 0 if words <= _NEGATIONS | _EVENT else None
    return 1 if words and words <= _EVENT | {"yes"} else None


def _by_values(sheet: Sheet, name: str, column: pd.Series, values: Sequence[Any]) -> np.ndarray | None:
    keys = keys_of(column)
    labels = sheet.labels(name)
    held = labels.listing(_held(sheet, column))
    absent = [value for value in values if set(keys).isdisjoint(labels.keys_for(value))]
    if len(absent) == len(values):
        sheet.report(f"Status column {name!r} holds {held}, and never {listing(values)}. Correct values.")
        return None
    if absent:
        sheet.tell(f"Status column {name!r} never holds {listing(absent)}; it holds {held}.")
    happened = np.isin(keys, [key for value in values for key in labels.keys_for(value)])
    rest = column[sheet.keep & ~happened].dropna()
    counts = rest.map(key_of).value_counts()
    advice = "" if sheet.trusts(name) else sheet.code_advice(name, rest)
    if len(counts) > 1 or advice:
        counted = ", ".join(f"{labels.listing([key])} ({count:,})" for key, count in counts.head(12).items())
        sheet.tell(f"In status column {name!r} all of these are taken as no event: {counted}. {advice}".strip())
    return np.where(keys == "", np.nan, happened)


def read_lost(sheet: Sheet, name: str, died: np.ndarray) -> np.ndarray | None:
    """Which of the kept subjects were lost to follow-up. It may be blank for those who died."""
    if (column := sheet.column(name)) is None:
        return None
    lost = binary_codes(keys_of(column))
    unknown = np.isnan(lost) & (column.notna().to_numpy() | ~died)
    sheet.refuse(unknown, f"{name!r} is not 0/1, true/false or yes/no", _MARK_THE_CENSORED)
    sheet.refuse(
        (lost == 1) & died, f"{name!r} marks a subject with the terminal event as lost", "Correct one of them."
    )
    return (lost == 1)[sheet.keep]
