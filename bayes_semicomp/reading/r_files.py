"""Reading R's data frames, with their dates, time zones and value labels."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError, require
from .choices import choose
from .headers import Wanted
from .statistical import Labelled

_DIFFTIME_UNITS = {"secs": "s", "mins": "min", "hours": "h", "days": "D", "weeks": "W"}


def read_r(path: Path, wanted: Wanted, sheet: str | None, encoding: str | None) -> Labelled:
    """The data frame of an .rds file, or one of a workspace's. Its other objects are not looked into."""
    rdata = require("rdata", "r")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # rdata warns of every class that it takes as its parent
        parsed = rdata.parser.parse_file(path)
        constructors = {**rdata.conversion.DEFAULT_CLASS_MAP, **_CONSTRUCTORS}
        converter = rdata.conversion.SimpleConverter(
            constructors, default_encoding=encoding or parsed.extra.encoding or "utf-8"
        )
        if parsed.object.info.type.name != "LIST":
            if not _is_frame(parsed.object, converter):
                raise DataError(f"{path.name!r} does not hold a data frame. Save one with saveRDS(as.data.frame(x)).")
            return converter.convert(parsed.object)
        objects = {str(converter.convert(tag)): item for tag, item in _pairs(parsed.object)}
        frames = {name: converter.convert(item) for name, item in objects.items() if _is_frame(item, converter)}
    with_columns = [name for name, frame in frames.items() if sheet is None and wanted.all_in(frame.frame.columns)]
    return frames[choose(with_columns or list(frames), sheet, "data frames")]


def _pairs(node: Any) -> Iterator[tuple[Any, Any]]:
    while node.info.type.name == "LIST":
        yield node.tag, node.value[0]
        node = node.value[1]


def _is_frame(item: Any, converter: Any) -> bool:
    if item.info.type.name != "VEC" or item.attributes is None:
        return False
    return any(
        converter.convert(tag) == "class" and "data.frame" in converter.convert(value)
        for tag, value in _pairs(item.attributes)
    )


@dataclass(frozen=True, eq=False)
class _Coded:
    """A column of haven's, with the labels of its codes."""

    codes: Any
    labels: dict[Any, str]


@dataclass(frozen=True, eq=False)
class _Difftime:
    values: np.ndarray
    unit: str


def _plain(values: Any) -> Any:
    """An R vector with its NAs as pandas has them."""
    if isinstance(values, np.ma.MaskedArray):
        return np.ma.filled(values.astype(object if values.dtype.kind == "b" else float), np.nan)
    return np.asarray(values) if hasattr(values, "coords") else values


def _column(column: Any, *, mixed_units: bool) -> Any:
    """Durations stay numbers in their own unit, unless the columns' units differ."""
    if isinstance(column, _Difftime):
        return pd.to_timedelta(column.values, _DIFFTIME_UNITS[column.unit]) if mixed_units else column.values
    values = _plain(column.codes if isinstance(column, _Coded) else column)
    if isinstance(values, Labelled):
        return values.frame.to_dict("records")
    if isinstance(values, Mapping):
        return list(values.values())
    return list(values) if isinstance(values, np.ndarray) and values.ndim > 1 else values


def _frame(columns: Mapping[str, Any], attributes: Mapping[str, Any]) -> Labelled:
    labels = {str(name): column.labels for name, column in columns.items() if isinstance(column, _Coded)}
    units = {column.unit for column in columns.values() if isinstance(column, _Difftime)}
    table = {str(name): _column(column, mixed_units=len(units) > 1) for name, column in columns.items()}
    row_names = attributes.get("row.names", np.empty(0))
    index = pd.Index(row_names, name="rownames") if len(row_names) and row_names.dtype.kind == "U" else None
    return Labelled(pd.DataFrame(table, index), labels)


def _labelled(values: Any, attributes: Mapping[str, Any]) -> _Coded:
    codes = pd.Series(_plain(values))
    named = attributes.get("labels")
    missing = codes.isin(np.ravel(attributes.get("na_values", [])))
    if "na_range" in attributes:
        missing |= codes.between(*attributes["na_range"])
    labels = {} if named is None else {code: name for name, code in named.to_series().items()}
    return _Coded(codes.mask(missing).to_numpy(), labels)


def _factor(values: Any, attributes: Mapping[str, Any]) -> pd.Categorical:
    levels = np.array([*attributes["levels"], None], dtype=object)
    codes = np.nan_to_num(_plain(values), nan=len(levels)).astype(int) - 1
    return pd.Categorical(
        levels[codes], [str(level) for level in levels if level is not None], "ordered" in attributes["class"]
    )


def _moment(values: Any, attributes: Mapping[str, Any]) -> pd.DatetimeIndex:
    """R shows a time in its own zone or, if it has none, in the machine's, which the file does not record."""
    zone = str(np.ravel(attributes.get("tzone", ""))[0])
    return pd.to_datetime(_plain(values), unit="s", utc=True).tz_convert(zone or "UTC")


_CONSTRUCTORS = {
    "data.frame": _frame,
    "factor": _factor,
    "ordered": _factor,
    "haven_labelled": _labelled,
    "Date": lambda values, _: pd.to_datetime(_plain(values), unit="D"),
    "POSIXct": _moment,
    "difftime": lambda values, attributes: _Difftime(_plain(values), str(attributes["units"][0])),
}
