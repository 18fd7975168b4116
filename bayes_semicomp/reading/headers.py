"""Finding the table among a file's rows: its header, its columns, and the rows that do not fit."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .. import limits
from ..data.columns.cells import normal_name
from ..errors import DataError, listing

HEADER_WITHIN = 50
_BATCH_CELLS = 100_000

type Cells = tuple[int, Sequence[Any]]
"""A line's number and its cells, not all blank."""


@dataclass(frozen=True)
class Wanted:
    """The ``columns`` that are needed, and a test of other headers that are worth keeping as they are."""

    columns: Sequence[str] = ()
    also: Callable[[Any], bool] | None = None

    def count_in(self, header: Sequence[Any]) -> int:
        """How many of the needed columns a header has."""
        return len({normal_name(cell) for cell in header} & {normal_name(name) for name in self.columns})

    def all_in(self, header: Sequence[Any]) -> bool:
        """Whether columns are needed, and the header has them all."""
        return bool(self.columns) and self.count_in(header) == self.count_in(self.columns)

    def places_in(self, header: Sequence[Any]) -> list[int]:
        """The columns to keep. If a needed one is absent all are kept, so that the error can suggest a name."""
        if not self.all_in(header):
            return list(range(len(header)))
        return [place for place, name in enumerate(header) if self.count_in([name]) or self.is_extra(name)]

    def is_extra(self, name: Any) -> bool:
        """Whether a column is kept without being needed, so that its faults must not stop the reading."""
        return self.also is not None and self.also(name) and not self.count_in([name])


def too_many_rows() -> DataError:
    """The refusal of a file that is too long."""
    return DataError(f"The file has more rows than the limit, {limits.ROWS:,}. Export only the subjects that you need.")


def find_header(top: Sequence[Cells], wanted: Wanted) -> int:
    """The place among the first rows of the one with the most wanted columns, or else of the first full one."""
    merits = [wanted.count_in(cells) for _, cells in top]
    if max(merits) == 0:
        filled = [count_filled(cells) for _, cells in top]
        merits = [count >= max(0.75 * max(filled), min(max(filled), 2)) for count in filled]
    return merits.index(max(merits))


def count_filled(cells: Sequence[Any]) -> int:
    """How many cells are not blank."""
    return sum(bool(str(cell).strip()) for cell in cells)


def table_of(rows: Iterator[Cells], wanted: Wanted, *, from_text: bool) -> pd.DataFrame:
    """The cells under the header, indexed by line. Rows are taken in batches, and only wanted columns are held."""
    top = list(itertools.islice(rows, HEADER_WITHIN))
    if not top:
        raise DataError("The file is empty. It needs a header and at least one row.")
    position = find_header(top, wanted)
    header_line, first = top[position]
    header = [" ".join(str(cell).split()) for cell in first]
    while not header[-1]:
        header.pop()
    body = top[position + 1 :]
    if from_text and body and all(len(cells) == len(first) + 1 and cells[-1].strip() for _, cells in body):
        raise DataError("Every row has one cell more than the header, as with R's row names. Write it with write.csv.")

    places = wanted.places_in(header)
    batches = []
    count = 0
    for batch in itertools.batched(itertools.chain(body, rows), _BATCH_CELLS // len(first) + 1):
        if (count := count + len(batch)) > limits.ROWS:
            raise too_many_rows()
        even = (
            _text_rows(batch, header_line, len(header)) if from_text else _sheet_rows(batch, header_line, len(header))
        )
        columns = {
            place: pd.array([cells[place] for cells in even], dtype=str if from_text else object) for place in places
        }
        lines = pd.Index(np.array([line for line, _ in batch]), name="line")
        batches.append(pd.DataFrame(columns, lines, dtype="str" if from_text else object))
    if not batches:
        raise DataError("The file holds no table: it needs a header and at least one row.")
    return pd.concat(batches).set_axis([header[place] for place in places], axis=1)


def _text_rows(batch: Sequence[Cells], header_line: int, width: int) -> list[Sequence[Any]]:
    uneven = [
        line for line, cells in batch if len(cells) != width and (len(cells) < width or count_filled(cells[width:]))
    ]
    if uneven:
        raise DataError(
            f"The header on line {header_line} has {width} columns, but these lines have more or fewer: "
            f"{listing(uneven)}. Remove notes and totals, and quote cells that hold the delimiter."
        )
    return [cells for _, cells in batch]


def _sheet_rows(batch: Sequence[Cells], header_line: int, width: int) -> list[Sequence[Any]]:
    """A sheet's rows stop at their last filled cell."""
    if stray := [f"{_column_letters(len(cells))}{line}" for line, cells in batch if len(cells) > width]:
        raise DataError(
            f"The header on line {header_line} ends at column {_column_letters(width)}, but these cells lie beyond "
            f"it: {listing(stray)}. Clear them, or give their columns a header."
        )
    return [[*cells, *[""] * (width - len(cells))] for _, cells in batch]


def _column_letters(number: int) -> str:
    return "" if number == 0 else _column_letters((number - 1) // 26) + chr(ord("A") + (number - 1) % 26)
