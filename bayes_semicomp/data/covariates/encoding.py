"""Baseline covariates: cleaning the columns, and a frozen encoding that can be replayed on new rows."""

import dataclasses
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ... import limits
from ...errors import DataError, OptionError, label_of, listing
from ...graph import ROLES
from ..columns.cells import as_floats, binary_codes, error_cells, in_order, key_of, keys_of, text_matching
from ..columns.missing_codes import is_missing_word
from ..columns.sheet import COMMA_ADVICE, Sheet, levels_of, trust_advice
from ..columns.value_labels import ValueLabels
from . import formulas

type Terms = str | Sequence[str]
type CovariatesLike = Terms | Mapping[str, Terms] | None

_LEVEL = re.compile(r"(?P<factor>(?:C\()?`?(?P<name>[^:\[\]`()]+)`?\)?)\[(?:T\.)?(?P<code>[^\]]+)\]")
_COMMA_NUMBER = re.compile(r"[+-]?\d[\d. ]*,\d+")


def terms_by_event(declared: CovariatesLike) -> dict[str, str | list[str]]:
    """For each role, and for any event that is named, its formula or its list of columns."""
    if isinstance(declared, Mapping):
        return {event: _terms(declared.get(event)) for event in dict.fromkeys([*ROLES, *declared])}
    return dict.fromkeys(ROLES, _terms(declared))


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
        names = names + found
        factors = factors | declared
    return list(dict.fromkeys(names)), factors


def with_codes(terms: dict[str, str | list[str]], sheet: Sheet, categorical: set[str]) -> dict[str, str | list[str]]:
    """The terms with each value label in a formula's comparisons replaced by its code."""

    def code_of(name: str, text: str) -> str | None:
        labels = sheet.labels(name)
        code, *others = labels.keys_for(text)
        if others or code == key_of(text):
            return None
        return repr(code) if name in categorical else code

    return {
        event: formulas.with_codes(listed, code_of) if isinstance(listed, str) else listed
        for event, listed in terms.items()
    }


def check_missing(sheet: Sheet, names: Sequence[str], missing: str) -> None:
    """Refuse blank covariates column by column, or do with them as ``missing`` says."""
    columns = {name: column for name in names if (column := sheet.column(name)) is not None}
    blanks = {name: column.isna().to_numpy() for name, column in columns.items()}
    for name, blank in blanks.items():
        sheet.note_unknown(name, blank)
        if missing == "error":
            repair = "Set missing='model' to keep those subjects, or missing='drop' for complete cases."
            sheet.refuse(blank, f"Covariate {name!r} is missing", repair)
        elif missing == "model" and blank[sheet.keep].all():
            sheet.refuse(blank, f"Covariate {name!r} is missing", "With no value to learn from, leave it out.")
        elif missing == "model" and columns[name][sheet.keep].nunique() == 1:
            repair = "All its other values are the same. If a blank means no, fill that in; if not, leave it out."
            sheet.refuse(blank, f"Covariate {name!r} is missing", repair)
        elif missing == "model":
            sheet.notice(blank, f"Covariate {name!r} is missing", "A Bayesian fit integrates over its value.")
    if missing == "drop" and blanks:
        counts = {name: (blank & sheet.keep).sum() for name, blank in blanks.items()}
        listed = ", ".join(f"{name!r}: {count}" for name, count in counts.items() if count)
        sheet.drop(np.any(list(blanks.values()), axis=0), f"Covariates are missing ({listed})")


def read_covariates(sheet: Sheet, names: Sequence[str], categorical: set[str]) -> pd.DataFrame:
    """The kept rows of each covariate, as floats or as a categorical whose first level is the reference."""
    clean = {}
    for name in names:
        if (column := sheet.column(name)) is None:
            continue
        original = sheet.frame[sheet.find(name)]
        if column.dtype.kind in "mM":
            sheet.report(f"Covariate {name!r} holds dates or durations. Turn it into a number, such as the year.")
        elif name in categorical or isinstance(original.dtype, pd.CategoricalDtype) or not _is_numeric(sheet, column):
            clean[name] = _factor(sheet, name, original, column)
            sheet.notice_likely_codes(name, "a level of its own")
        else:
            clean[name] = _numbers(sheet, name, column)
            sheet.notice_likely_codes(name, "a number")
    return pd.DataFrame(clean, index=pd.RangeIndex(sheet.keep.sum()))


def _is_numeric(sheet: Sheet, column: pd.Series) -> bool:
    """Whether most cells are numbers, however written, apart from any words for "missing"."""
    counted = column.notna().to_numpy() & sheet.keep & ~text_matching(column, is_missing_word) & ~error_cells(column)
    commas = text_matching(column, _COMMA_NUMBER.fullmatch)
    lists = column[commas].nunique() <= 5 and not text_matching(column, re.compile(r",\d\d").search).any()  # "1,2"
    numbers = ~np.isnan(as_floats(column)) | (commas & (not lists))
    return bool(numbers[counted].sum() * 2 >= counted.sum())


def _numbers(sheet: Sheet, name: str, column: pd.Series) -> np.ndarray:
    values = as_floats(column)
    stray = column.notna().to_numpy() & np.isnan(values) & ~error_cells(column)
    found = column[stray & sheet.keep].unique()
    repair = sheet.code_advice(name, found) or "Correct it."
    if text_matching(column, _COMMA_NUMBER.fullmatch).any():
        repair = COMMA_ADVICE
    sheet.refuse(
        stray,
        f"Covariate {name!r} is numeric but holds {listing(found, 3)}",
        f"{repair} If its values are labels, list the column under categorical.",
    )
    sheet.refuse(np.isinf(values), f"Covariate {name!r} is infinite", "Correct it.")
    labels = sheet.labels(name)
    labelled = [code for code in in_order(column[sheet.keep].dropna().unique()) if labels.label(code)] if labels else []
    if len(labelled) > 1 and not sheet.trusts(name):
        sheet.tell(
            f"Covariate {name!r} has value labels ({labels.listing(labelled)}) and is taken as a number. To give each "
            f"level its own term, list it under categorical. {trust_advice(name)}"
        )
    return values[sheet.keep]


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
        shown = sheet.labels(name).listing
        sheet.notices.append(
            f"Covariate {name!r} is categorical: {shown(levels)}, with {shown(levels[:1])} as reference."
        )
    return pd.Categorical(cells.astype(object).map(label_of, na_action="ignore"), categories=levels)


def raw_values(frame: pd.DataFrame) -> np.ndarray:
    """Clean covariates as numbers, with codes for the levels of a categorical one. A missing value is NaN."""
    columns = [
        column.cat.codes.where(column.notna()) if column.dtype == "category" else column for _, column in frame.items()
    ]
    return np.array(columns, dtype=float).reshape(-1, len(frame)).T


def frame_of(levels: Mapping[str, Sequence[str] | None], values: np.ndarray) -> pd.DataFrame:
    """The inverse of ``raw_values``, given each covariate's levels, or None for a number."""
    columns = {
        name: column
        if known_levels is None
        else pd.Categorical.from_codes(np.nan_to_num(column, nan=-1).astype(int), known_levels)
        for (name, known_levels), column in zip(levels.items(), values.T, strict=True)
    }
    return pd.DataFrame(columns, index=pd.RangeIndex(len(values)))


def _with_stand_ins(frame: pd.DataFrame) -> pd.DataFrame:
    """Each gap filled from evenly spaced quantiles of its column, so that knots and scales are those of the rest."""
    if not frame.isna().any(axis=None):
        return frame
    values = raw_values(frame)
    order = np.lexsort(values.T)
    for column in values.T:
        gaps = order[np.isnan(column[order])]
        if len(gaps) < len(column):
            column[gaps] = np.nanquantile(column, (np.arange(len(gaps)) + 0.5) / max(len(gaps), 1), method="nearest")
    return frame_of(_levels(frame), values)


def _levels(frame: pd.DataFrame) -> dict[str, list[str] | None]:
    return {name: list(column.cat.categories) if column.dtype == "category" else None for name, column in frame.items()}


@dataclass(frozen=True, eq=False)
class Encoding:
    """The covariates as numbers.

    Attributes:
        frame: The clean covariate columns, with any gaps.
        terms: Each event's formula or list of columns.
        names: The name of each column of ``matrix``.
        matrix: One row for each subject, on the user's scale. In a gap it holds a stand-in, which no fit uses.
        columns: For each event, the columns of ``matrix`` in its hazard.
        value_labels: The labels of the codes in ``frame``, for the columns that have any.
        transforms: For each formula, the knots and centres that it learnt from the cohort.
        titles: The names under which some of the covariates are shown.
    """

    frame: pd.DataFrame
    terms: dict[str, str | list[str]]
    names: list[str]
    matrix: np.ndarray
    columns: dict[str, list[int]]
    value_labels: dict[str, ValueLabels] = field(default_factory=dict)
    transforms: dict[str, formulas.Transforms] = field(default_factory=dict)
    titles: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, frame: pd.DataFrame, terms: dict[str, str | list[str]], sheet: Sheet) -> "Encoding":
        """Encode the clean covariates of ``sheet``."""
        labels = {name: of_column for name in frame if (of_column := sheet.labels(name))}
        encoding = cls(frame, {}, [], np.empty((len(frame), 0)), {}, labels).with_terms(terms)
        for name, column in zip(encoding.names, encoding.matrix.T, strict=True):
            undefined = np.zeros_like(sheet.keep)
            undefined[sheet.keep] = ~np.isfinite(column)
            sheet.refuse(undefined, f"The term {name!r} is not a finite number", "Change the transform.")
        if clash := set(encoding.names) & set(ROLES):
            sheet.report(f"A covariate may not be called {listing(clash)}, the name of an event's term. Rename it.")
        return encoding

    @property
    def levels(self) -> dict[str, list[str] | None]:
        """Each covariate's levels, or None for a number."""
        return _levels(self.frame)

    @property
    def complete(self) -> np.ndarray:
        """The subjects who have every covariate."""
        return self.frame.notna().all(axis=1).to_numpy()

    @property
    def filled(self) -> pd.DataFrame:
        """The covariates with a stand-in in each gap."""
        return _with_stand_ins(self.frame)

    def with_factor(self, name: str, column: pd.Categorical, events: Sequence[str]) -> "Encoding":
        """The same with one more covariate, in the terms under these keys. Its name must be a plain word."""
        terms = dict(self.terms)
        for event in events:
            part = terms[event]
            terms[event] = f"{part} + {name}" if isinstance(part, str) else [*part, name]
        return dataclasses.replace(self, frame=self.frame.assign(**{name: column})).with_terms(terms)

    def without(self, names: Sequence[str]) -> "Encoding":
        """The same without some covariates, or any term that reads them."""
        terms = {
            event: formulas.without(part, names) if isinstance(part, str) else [one for one in part if one not in names]
            for event, part in self.terms.items()
        }
        return dataclasses.replace(self, frame=self.frame.drop(columns=list(names))).with_terms(terms)

    def with_terms(self, terms: dict[str, str | list[str]]) -> "Encoding":
        """The same covariates under other terms, whose knots and centres are learnt afresh."""
        transforms: dict[str, formulas.Transforms] = {}
        table, by_event = _encode(terms, self.filled, transforms)
        names = list(table.columns)
        columns = {event: [names.index(name) for name in by_event[event]] for event in terms}
        return dataclasses.replace(
            self, terms=terms, names=names, matrix=table.to_numpy(float), columns=columns, transforms=transforms
        )

    def encode(self, clean: pd.DataFrame) -> np.ndarray:
        """The matrix for clean rows, with the cohort's knots and centres."""
        if any(isinstance(part, str) and part not in self.transforms for part in self.terms.values()):
            _encode(self.terms, self.frame, self.transforms)  # a file of format 1 does not hold them
        return _encode(self.terms, clean, self.transforms)[0][self.names].to_numpy(dtype=float)

    def labelled(self, term: str) -> str:
        """A term's name with value labels in place of codes, as "disease[AML]" for "disease[2]", and with titles."""

        def replace(match: re.Match[str]) -> str:
            label = self.value_labels.get(match["name"], ValueLabels()).label(match["code"])
            return match[0] if label is None else f"{match['factor']}[{label}]"

        term = _LEVEL.sub(replace, term)
        if not self.titles:
            return term
        return re.sub(self._names_pattern, lambda match: self.titles.get(match[0], match[0]), term)

    @property
    def _names_pattern(self) -> str:
        """Matches a covariate's name in a term's, and any level in brackets so that it is not taken for one."""
        names = "|".join(map(re.escape, sorted(self.frame, key=len, reverse=True)))
        return rf"(?<![\w.])(?:{names})(?![\w.(])|\[[^]]*\]"

    def read_by(self, term: str) -> frozenset[str]:
        """The covariates of which a term is a function."""
        return frozenset(name for name in re.findall(self._names_pattern, term) if name in self.frame)

    def cleaned(self, new: pd.DataFrame) -> pd.DataFrame:
        """Other subjects' covariates, checked, and with the cohort's levels."""
        sheet = Sheet(new)
        if not 0 < len(new) <= limits.ROWS:
            raise DataError(f"The population has {len(new):,} rows; it needs from 1 to {limits.ROWS:,}.")
        clean = {}
        for name, known in self.frame.items():
            if (column := sheet.column(name)) is None:
                continue
            sheet.refuse(column.isna().to_numpy(), f"Covariate {name!r} is missing", "Give it a value.")
            if name in self.value_labels:
                column = column.map(self.value_labels[name].code_for, na_action="ignore").infer_objects()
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
        frame = pd.DataFrame(clean, index=pd.RangeIndex(len(new)))
        undefined = ~np.isfinite(self.encode(frame)).all(axis=1)
        sheet.refuse(undefined, "A covariate term is not a finite number", "Change the values.")
        sheet.raise_problems()
        return frame


def _encode(
    terms: dict[str, str | list[str]], rows: pd.DataFrame, transforms: dict[str, formulas.Transforms]
) -> tuple[pd.DataFrame, dict[str, list[str]]]:
    """Every term's column, and each event's terms. A formula uses its ``transforms``, or adds those that it learns."""
    columns: dict[str, np.ndarray] = {}
    names: dict[str, list[str]] = {}
    for part in {repr(part): part for part in terms.values()}.values():
        if isinstance(part, str):
            encoded, transforms[part] = formulas.evaluate(part, rows, transforms.get(part))
            table = {name: column.to_numpy() for name, column in encoded.items()}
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
        if name not in levels:
            table[name] = rows[name].to_numpy()
            continue
        indicators = {f"{name}[{level}]": (rows[name] == level).to_numpy(dtype=float) for level in levels[name]}
        for clash in indicators.keys() & set(rows):
            raise DataError(f"{clash!r} is both a covariate and the term for a level of {name!r}. Rename the column.")
        table |= indicators
    return table


def _check_size(terms: int, rows: int) -> None:
    most = min(limits.TERMS, limits.CELLS // (5 * max(rows, 1)))
    if terms > most:
        raise OptionError(f"The covariates make {terms:,} terms; the limit for {rows:,} rows is {most}.")
