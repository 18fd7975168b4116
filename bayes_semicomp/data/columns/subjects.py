"""Subject ids, and tables in which a subject has several rows."""

import re
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from ...errors import listing
from . import value_labels
from .cells import ids_of, keys_of, without_blanks, words_in
from .sheet import Sheet, trust_advice

_ID_NAME = re.compile(
    r"(?:u?subj|subject|patient|pat|pt|participant|person|record|case|pseudo|recipient)(?:id|no|nr|num|number|code)?"
    r"|(?:study|unique|p|cr)?id(?:no|nr|num|number)?|id(?:pat|patient|subj|subject)|mrn|upn|eid|redcaprecordid"
)
_CONVERTERS = (
    "A cohort has one row for each subject: convert with from_event_rows, from_intervals, from_transitions or "
    "from_panel."
)
_MOST_DISAGREEING = 0.2
"""If more of the subjects with several rows have two values in a column, their rows are no forms."""
_MOST_ROWS_EACH = 100
"""A column with more rows for each value holds a study's or a centre's id, or a yes or no."""


def is_named_like_an_id(header: Hashable) -> bool:
    """Whether a header is one of the usual names for a subject's id."""
    return _ID_NAME.fullmatch("".join(words_in(header))) is not None


def read_ids(sheet: Sheet, id: str) -> pd.Series | None:
    """The column of subject ids, which must be filled in and must not repeat."""
    if (ids := sheet.column(id, identifies=True)) is not None:
        blank = ids.isna().to_numpy()
        sheet.refuse(blank, f"The subject id {id!r} is blank", "Fill it in.")
        repeated = pd.Index(ids_of(ids)).duplicated(keep=False) & ~blank
        sheet.refuse(repeated, f"The subject id {id!r} repeats", _CONVERTERS)
    return ids


def notice_repeated_ids(sheet: Sheet, used: Sequence[str]) -> None:
    """Without ``id``, every row is a subject. Say so if a column that is named like an id repeats."""
    taken = {header for name in used for header in sheet.matching(name)}
    columns = dict(sheet.frame.items())
    if sheet.frame.index.name not in ("subject", None):
        columns[sheet.frame.index.name] = sheet.frame.index.to_series()
    candidates = {
        header: without_blanks(column)[sheet.keep].dropna()
        for header, column in columns.items()
        if is_named_like_an_id(header) and header not in taken
    }
    for header, ids in candidates.items():
        if max(2, len(ids) / _MOST_ROWS_EACH) < (distinct := ids.nunique()) < len(ids) and not sheet.trusts(header):
            sheet.doubt(
                f"Column {header!r} is named like a subject id, and has {distinct:,} values in {len(ids):,} rows "
                f"({listing(ids[ids.duplicated()].unique(), 3)} repeat). Each row is taken as a subject. "
                f"{_CONVERTERS} {trust_advice(header)}"
            )


def number_subjects(sheet: Sheet, id: str) -> np.ndarray:
    """Each row's subject, numbered as they first appear."""
    ids = sheet.column(id, identifies=True)
    sheet.raise_problems()
    assert ids is not None
    sheet.refuse(ids.isna().to_numpy(), f"The subject id {id!r} is blank", "Fill it in.")
    return pd.factorize(ids_of(ids))[0]


def one_row_each(
    sheet: Sheet, id: str, subject: np.ndarray, names: Sequence[str], *, raw: bool = False
) -> pd.DataFrame:
    """The id and the named columns with one row for each subject, who may have each value in any of their rows.

    With ``raw``, missing codes and error cells are passed on as they are.
    """
    columns = {name: sheet.cells(name) if raw else sheet.column(name, identifies=name == id) for name in (id, *names)}
    sheet.raise_problems()
    table = {}
    partly_blank = []
    for name, column in columns.items():
        assert column is not None
        filled = column.notna().to_numpy()
        order = np.lexsort((~filled, subject))
        source = order[np.unique(subject[order], return_index=True)[1]]
        keys = keys_of(column)
        changed = filled & (keys != keys[source][subject])
        sheet.refuse(
            changed, f"{name!r} changes within a subject", "Give its baseline value, or leave later rows blank."
        )
        original = sheet.frame[sheet.find(name)].iloc[source].reset_index(drop=True)
        table[name] = original if filled[source].all() else original.where(filled[source])
        if (~filled & filled[source][subject]).any():
            partly_blank.append(name)
    if partly_blank:
        sheet.tell(f"Only some of a subject's rows give {listing(partly_blank)}. That value is used for the subject.")
    wide = pd.DataFrame(table).set_axis(pd.Index(ids_of(without_blanks(table[id])), name="subject"))
    wide.attrs = {value_labels.ATTRIBUTE: {name: dict(sheet.labels(name).by_code) for name in table}}
    return wide


def merge_forms(sheet: Sheet, id: str, names: Sequence[str]) -> Sheet:
    """One row for each subject, if their rows are forms that agree where they overlap, as REDCap exports them."""
    probe = Sheet(sheet.frame)
    ids, *columns = (probe.cells(name) for name in (id, *names))
    if probe.problems or ids is None or ids.is_unique or ids.isna().any():
        return sheet
    subject = pd.factorize(ids_of(ids))[0]
    cells = pd.DataFrame({name: keys_of(column) for name, column in zip(names, columns, strict=True)})
    disagrees = (cells.mask(cells == "").groupby(subject).nunique() > 1).any(axis=1)
    if disagrees[np.bincount(subject) > 1].mean() > _MOST_DISAGREEING:
        return sheet
    wide = one_row_each(probe, id, subject, names, raw=True)
    probe.raise_problems()
    merged = Sheet(wide, sheet.missing_codes, sheet.trusted, sheet.drops_blanks)
    merged.tell(f"The {len(ids):,} rows are merged into {len(wide):,} subjects by {id!r}: each one's rows agree.")
    return merged
