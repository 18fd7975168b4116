"""Baseline covariates: cleaning the columns, and a frozen encoding that can be replayed on new rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .. import limits
from ..errors import DataError, OptionError, label_of, listing, suggestion
from . import formulas
from .columns import Sheet, as_floats, binary_codes, key_of, keys_of, levels_of
from .events import EVENTS

type Terms = str | Sequence[str]
type CovariatesLike = Terms | Mapping[str, Terms] | None


def terms_by_event(declared: CovariatesLike) -> dict[str, str | list[str]]:
    """For each event, its formula or its list of columns."""
    if isinstance(declared, Mapping):
        for key in declared.keys() - set(EVENTS):
            raise OptionError(f"covariates has no event {key!r}. {suggestion(key, EVENTS)}")
        return {event: _terms(declared.get(event)) for event in EVENTS}
    return dict.fromkeys(EVENTS, _terms(declared))


def _terms(declared: Terms | None) -> str | list[str]:
    if declared is None or isinstance(declared, str):
        return declared or []
    if not hasattr(declared, "__iter__") or not all(isinstance(name, str) for name in declared):
        raise OptionError(f"covariates must be column names, a formula, or one of these by event; got {declared!r}.")
    if len(declared) > limits.TERMS:
        raise OptionError(f"{len(declared):,} covariates were named; the limit is {limits.TERMS}.")
    return list(dict.fromkeys(declared))


def columns_used(terms: Mapping[str, str | list[str]]) -> tuple[list[str], set[str]]:
    """The columns that the terms read, and those that a formula declares categorical."""
    names: list[str] = []
    factors: set[str] = set()
    for part in terms.values():
        found, declared = formulas.formula_columns(part) if isinstance(part, str) else (part, set())
        names, factors = names + found, factors | declared
    return list(dict.fromkeys(names)), factors


def check_missing(sheet: Sheet, names: Sequence[str], missing: str) -> None:
    """Refuse blank covariates column by column, or drop their rows if asked to."""
    columns = {name: column for name in names if (column := sheet.column(name)) is not None}
    blanks = {name: column.isna().to_numpy() & sheet.keep for name, column in columns.items()}
    if missing == "drop" and blanks:
        counts = ", ".join(f"{name!r}: {blank.sum()}" for name, blank in blanks.items() if blank.any())
        sheet.drop(np.any(list(blanks.values()), axis=0), f"Covariates are missing ({counts})")
        return
    for name, blank in blanks.items():
        sheet.refuse(blank, f"Covariate {name!r} is missing", "Impute it, or set missing='drop' for complete cases.")


def read_covariates(sheet: Sheet, names: Sequence[str], categorical: set[str]) -> pd.DataFrame:
    """The kept rows of each covariate, as floats or as a categorical whose first level is the reference."""
    clean = {}
    for name in names:
        if (column := sheet.column(name)) is None:
            continue
        original = sheet.frame[sheet.find(name)]
        present = column.notna().to_numpy() & sheet.keep
        numeric = ~np.isnan(as_floats(column))
        if column.dtype.kind in "mM":
            sheet.report(f"Covariate {name!r} holds dates or durations. Turn it into a number, such as the year.")
        elif name in categorical or isinstance(original.dtype, pd.CategoricalDtype):
            clean[name] = _factor(sheet, name, original, column)
        elif numeric[present].sum() * 2 >= present.sum():
            stray = present & ~numeric
            sheet.refuse(
                stray,
                f"Covariate {name!r} is numeric but holds {listing(column[stray].unique(), 3)}",
                "Correct it, or list the column under categorical if its values are labels.",
            )
            sheet.refuse(np.isinf(as_floats(column)), f"Covariate {name!r} is infinite", "Correct it.")
            clean[name] = as_floats(column)[sheet.keep]
        else:
            clean[name] = _factor(sheet, name, original, column)
    return pd.DataFrame(clean, index=pd.RangeIndex(sheet.keep.sum()))


def _factor(sheet: Sheet, name: str, original: pd.Series, column: pd.Series) -> pd.Categorical:
    cells = column[sheet.keep]
    if (count := cells.nunique()) > limits.LEVELS:
        sheet.report(
            f"Covariate {name!r} has {count:,} levels, such as {listing(cells.dropna().unique()[:2])}; the limit is "
            f"{limits.LEVELS}. Leave out a subject id, group rare levels, or store numbers as numbers."
        )
        return pd.Categorical([None] * len(cells))
    levels = levels_of(sheet, name, cells)
    if isinstance(original.dtype, pd.CategoricalDtype) and (
        unused := [level for level in original.cat.categories if label_of(level).strip() not in levels]
    ):
        sheet.notices.append(f"Covariate {name!r} has unused levels, which get no term: {listing(unused)}.")
    if levels:
        sheet.notices.append(f"Covariate {name!r} is categorical: {listing(levels)}, with {levels[0]!r} as reference.")
    return pd.Categorical(cells.astype(object).map(label_of, na_action="ignore"), categories=levels)


@dataclass(frozen=True, eq=False)
class Encoding:
    """The covariates as numbers.

    Attributes:
        frame: The clean covariate columns.
        terms: Each event's formula or list of columns.
        names: The name of each column of ``matrix``.
        matrix: One row for each subject, on the user's scale.
        columns: For each event, the columns of ``matrix`` in its hazard.
    """

    frame: pd.DataFrame
    terms: dict[str, str | list[str]]
    names: list[str]
    matrix: np.ndarray
    columns: dict[str, list[int]]

    @classmethod
    def of(cls, frame: pd.DataFrame, terms: dict[str, str | list[str]], sheet: Sheet) -> "Encoding":
        """Encode the clean covariates of ``sheet``."""
        table, by_event = _encode(terms, frame, None)
        for name in table:
            undefined = np.zeros_like(sheet.keep)
            undefined[sheet.keep] = ~np.isfinite(table[name])
            sheet.refuse(undefined, f"The term {name!r} is not a finite number", "Change the transform.")
        if clash := set(table) & set(EVENTS):
            sheet.report(f"A covariate may not be called {listing(clash)}, the name of an event's term. Rename it.")
        names = list(table.columns)
        columns = {event: [names.index(name) for name in by_event[event]] for event in EVENTS}
        return cls(frame, terms, names, table.to_numpy(dtype=float), columns)

    def replay(self, new: pd.DataFrame) -> np.ndarray:
        """The matrix for other subjects, with the cohort's levels, knots and centres."""
        sheet = Sheet(new)
        if not 0 < len(new) <= limits.ROWS:
            raise DataError(f"The population has {len(new):,} rows; it needs from 1 to {limits.ROWS:,}.")
        clean = {}
        for name, known in self.frame.items():
            if (column := sheet.column(name)) is None:
                continue
            sheet.refuse(column.isna().to_numpy(), f"Covariate {name!r} is missing", "Give it a value.")
            if isinstance(known.dtype, pd.CategoricalDtype):
                levels = {key_of(level): level for level in known.cat.categories}
                exact = pd.Series(keys_of(column, label_of))
                labels = exact.where(exact.isin(known.cat.categories), pd.Series(keys_of(column)).map(levels))
                sheet.refuse(
                    labels.isna().to_numpy() & column.notna().to_numpy(),
                    f"Covariate {name!r} has a level that the cohort lacks",
                    f"Use one of {listing(known.cat.categories)}.",
                )
                clean[name] = pd.Categorical(labels, categories=known.cat.categories)
            else:
                flags = binary_codes(keys_of(column)) if column.dtype == object else np.array([np.nan])
                clean[name] = sheet.numbers(name, column) if np.isnan(flags).any() else flags
        sheet.raise_problems()
        table, _ = _encode(self.terms, self.frame, pd.DataFrame(clean, index=pd.RangeIndex(len(new))))
        matrix = table[self.names].to_numpy(dtype=float)
        sheet.refuse(~np.isfinite(matrix).all(axis=1), "A covariate term is not a finite number", "Change the values.")
        sheet.raise_problems()
        return matrix


def _encode(
    terms: dict[str, str | list[str]], training: pd.DataFrame, new: pd.DataFrame | None
) -> tuple[pd.DataFrame, dict[str, list[str]]]:
    rows = training if new is None else new
    columns: dict[str, np.ndarray] = {}
    names: dict[str, list[str]] = {}
    for part in {repr(part): part for part in terms.values()}.values():
        if isinstance(part, str):
            table = {name: column.to_numpy() for name, column in formulas.evaluate(part, training, new).items()}
        else:
            table = _indicators(rows, part)
        columns |= table
        names[repr(part)] = list(table)
    _check_size(len(columns), len(rows))
    return pd.DataFrame(columns, index=rows.index), {event: names[repr(part)] for event, part in terms.items()}


def _indicators(rows: pd.DataFrame, names: list[str]) -> dict[str, np.ndarray]:
    levels = {name: rows[name].cat.categories[1:] for name in names if rows[name].dtype == "category"}
    _check_size(len(names) + sum(len(others) - 1 for others in levels.values()), len(rows))
    table: dict[str, np.ndarray] = {}
    for name in names:
        if name in levels:
            table |= {f"{name}[{level}]": (rows[name] == level).to_numpy(dtype=float) for level in levels[name]}
        else:
            table[name] = rows[name].to_numpy()
    return table


def _check_size(terms: int, rows: int) -> None:
    most = min(limits.TERMS, limits.CELLS // (5 * max(rows, 1)))
    if terms > most:
        raise OptionError(f"The covariates make {terms:,} terms; the limit for {rows:,} rows is {most}.")
