"""Cells that a file marks as missing in a way of its own: Stata's and SAS's .a, SPSS's user-missing codes, #N/A.

They are read as blanks. Where a blank means "no event" the difference matters, so their rows travel in ``attrs``.
"""

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from ...errors import label_of

_ATTRIBUTE = "special_blanks"
FILE_INDEXES = ("line", "row")
"""The names of an index that still holds a file's line or row numbers."""


def attach_special_blanks(frame: pd.DataFrame, codes: Mapping[Hashable, pd.Series]) -> None:
    """Record, for each column, the code that stood in each of some rows. pandas copies text at no cost."""
    kept = {
        name: {
            label_of(code): " ".join(map(str, rows.index)) for code, rows in codes_of_column.groupby(codes_of_column)
        }
        for name, codes_of_column in codes.items()
        if len(codes_of_column) and name in frame
    }
    if kept:
        frame.attrs[_ATTRIBUTE] = kept


def special_blanks(frame: pd.DataFrame, header: Hashable) -> dict[str, np.ndarray | None]:
    """For each code, the rows that are still blank for it; None if the frame has lost the file's row numbers."""
    found: dict[str, np.ndarray | None] = {}
    for code, rows in frame.attrs.get(_ATTRIBUTE, {}).get(header, {}).items():
        listed = frame.index.isin(np.array(rows.split(), dtype=np.int64)) & frame[header].isna().to_numpy()
        found[code] = listed if frame.index.name in FILE_INDEXES else None
    return found
