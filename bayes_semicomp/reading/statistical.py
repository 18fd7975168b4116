"""Reading Parquet, Stata, SAS and SPSS files, with their value labels."""

import contextlib
import functools
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from .. import limits
from ..data.columns.value_labels import ATTRIBUTE, current_labels
from ..errors import require
from .headers import too_many_rows


@dataclass(frozen=True, eq=False)
class Labelled:
    """A table of codes, and for some of its columns the label of each code.

    ``special`` holds, by position, the codes that stood in cells which are now blank.
    """

    frame: pd.DataFrame
    labels: dict[str, dict[Any, Any]] = field(default_factory=dict)
    special: dict[str, pd.Series] = field(default_factory=dict)


def read_parquet(path: Path) -> Labelled:
    from pyarrow import parquet

    if parquet.read_metadata(path).num_rows > limits.ROWS:
        raise too_many_rows()
    frame = pd.read_parquet(path)
    labels = current_labels(frame)
    frame.attrs = {key: value for key, value in frame.attrs.items() if not key.startswith((ATTRIBUTE, "special_"))}
    return Labelled(frame, labels)


def read_stata(path: Path) -> Labelled:
    """pandas does not say which set of labels a column has, so they are found by reading it both ways."""
    with pd.read_stata(path, iterator=True, convert_categoricals=False) as reader:
        frame = reader.read(limits.ROWS + 1)
        has_labels = bool(reader.value_labels())
    if len(frame) > limits.ROWS:
        raise too_many_rows()
    labels = {}
    for name, named in _with_stata_labels(path, list(frame.columns) if has_labels else []).items():
        if isinstance(named.dtype, pd.CategoricalDtype):
            pairs = pd.DataFrame({"code": frame[name], "label": named}).dropna().drop_duplicates()
            labels[name] = {code: label for code, label in pairs.itertuples(index=False) if isinstance(label, str)}
    special = {}
    if gaps := _with_blanks(frame):
        marked = pd.read_stata(
            path, columns=gaps, convert_categoricals=False, convert_dates=False, convert_missing=True
        )
        codes = {name: marked[name][frame[name].isna()].map(str) for name in gaps}
        special = {name: of_column[of_column != "."] for name, of_column in codes.items()}
    return Labelled(frame, labels, special)


def _with_blanks(frame: pd.DataFrame) -> list[str]:
    return [name for name, column in frame.items() if column.dtype.kind in "fM" and column.isna().any()]


def _user_missing(read: Callable[..., Any], frame: pd.DataFrame) -> dict[str, pd.Series]:
    """The codes behind the blanks of a file that pyreadstat reads."""
    if not (gaps := _with_blanks(frame)):
        return {}
    marked = read(usecols=gaps, user_missing=True, disable_datetime_conversion=True)[0]
    codes = {name: marked[name][frame[name].isna()].dropna() for name in gaps}
    return {
        name: of_column.map(lambda code: f".{code.lower()}" if isinstance(code, str) else code)
        for name, of_column in codes.items()
    }


def _with_stata_labels(path: Path, names: list[str]) -> dict[str, pd.Series]:
    """pandas fails on a column in which two codes share a label. Halving the columns finds it, and leaves it out."""
    if names:
        with contextlib.suppress(ValueError), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return dict(pd.read_stata(path, columns=names, convert_dates=False).items())
    half = len(names) // 2
    return _with_stata_labels(path, names[:half]) | _with_stata_labels(path, names[half:]) if half else {}


def read_spss(path: Path, encoding: str | None) -> Labelled:
    library = require("pyreadstat", "spss")
    read = functools.partial(library.read_sav, str(path), encoding=encoding, row_limit=limits.ROWS + 1)
    frame, about = read()
    return Labelled(frame, about.variable_value_labels, _user_missing(read, frame))


def read_sas(path: Path, encoding: str | None) -> Labelled:
    """SAS keeps value labels in a catalog: one of the file's own name beside it, or else formats.sas7bcat."""
    library = require("pyreadstat", "sas")
    transport = path.suffix.lower() == ".xpt"
    reader = library.read_xport if transport else library.read_sas7bdat
    read = functools.partial(reader, str(path), encoding=encoding, row_limit=limits.ROWS + 1)
    frame, about = read()
    catalogs = [
        catalogue
        for catalogue in (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat"))
        if catalogue.is_file()
    ]
    formats = library.read_sas7bcat(str(catalogs[0]), encoding=encoding)[1].value_labels if catalogs else {}
    formats = {name.upper(): labels for name, labels in formats.items()}
    used = {
        name: (stored_as or "").upper().rstrip("0123456789.")
        for name, stored_as in about.original_variable_types.items()
    }
    labels = {name: formats[of_column] for name, of_column in used.items() if of_column in formats}
    return Labelled(frame, labels, {} if transport else _user_missing(read, frame))
