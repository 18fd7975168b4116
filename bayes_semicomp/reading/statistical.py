"""Reading Parquet, Stata, SAS and SPSS files, with their value labels."""

import contextlib
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from .. import limits
from ..errors import require
from .tables import too_many_rows


@dataclass(frozen=True, eq=False)
class Labelled:
    """A table of codes, and for some of its columns the label of each code."""

    frame: pd.DataFrame
    labels: dict[str, dict[Any, Any]] = field(default_factory=dict)


def read_parquet(path: Path) -> Labelled:
    from pyarrow import parquet

    if parquet.read_metadata(path).num_rows > limits.ROWS:
        raise too_many_rows()
    return Labelled(pd.read_parquet(path))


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
    return Labelled(frame, labels)


def _with_stata_labels(path: Path, names: list[str]) -> dict[str, pd.Series]:
    """pandas fails on a column in which two codes share a label. Halving the columns finds it, and leaves it out."""
    if names:
        with contextlib.suppress(ValueError), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return dict(pd.read_stata(path, columns=names, convert_dates=False).items())
    half = len(names) // 2
    return _with_stata_labels(path, names[:half]) | _with_stata_labels(path, names[half:]) if half else {}


def read_spss(path: Path, encoding: str | None) -> Labelled:
    frame, about = require("pyreadstat", "spss").read_sav(str(path), encoding=encoding, row_limit=limits.ROWS + 1)
    return Labelled(frame, about.variable_value_labels)


def read_sas(path: Path, encoding: str | None) -> Labelled:
    """SAS keeps value labels in a catalog: one of the file's own name beside it, or else formats.sas7bcat."""
    library = require("pyreadstat", "sas")
    reader = library.read_xport if path.suffix.lower() == ".xpt" else library.read_sas7bdat
    frame, about = reader(str(path), encoding=encoding, row_limit=limits.ROWS + 1)
    catalogs = [own for own in (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat")) if own.is_file()]
    formats = library.read_sas7bcat(str(catalogs[0]), encoding=encoding)[1].value_labels if catalogs else {}
    formats = {name.upper(): labels for name, labels in formats.items()}
    used = {name: (own or "").upper().rstrip("0123456789.") for name, own in about.original_variable_types.items()}
    return Labelled(frame, {name: formats[own] for name, own in used.items() if own in formats})
