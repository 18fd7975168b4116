"""Storing design matrices so that their products with the coefficients cost little.

Only distinct rows are kept. With many factors nearly every row is distinct, but any few factors have few combinations.
So their columns go in a small table of those, and each row adds one entry of each table in place of many products.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import distinct_rows
from . import layout

_ROWS_PER_ENTRY = 10
"""A table has at most one entry for so many rows."""
_LEAST_COLUMNS = 4
"""Looking up an entry costs about as much as the products of so many columns."""


class _DesignBlock(NamedTuple):
    """(pattern, column) values with each column's term, and the places that each offset or link adds to a pattern."""

    values: np.ndarray
    terms: np.ndarray
    offsets: Sequence[np.ndarray]
    links: Sequence[np.ndarray]
    is_risk: bool


class PatternStore:
    """Collects blocks of patterns, which are numbered as they come."""

    def __init__(self) -> None:
        self._blocks: list[_DesignBlock] = []
        self._starts = [0]

    def add(
        self,
        design: np.ndarray,
        terms: np.ndarray,
        offsets: Sequence[np.ndarray] = (),
        links: Sequence[np.ndarray] = (),
        *,
        is_risk: bool = True,
    ) -> np.ndarray:
        """Each row's pattern. Its predictor also adds the coefficients ``offsets`` and the patterns ``links``.

        The patterns of one call are consecutive, and come as first met, so that the kernel reads memory in order.
        """
        place = distinct_rows(np.column_stack([design, *offsets, *links]))[1]
        firsts = np.unique(place, return_index=True)[1]
        order = np.argsort(firsts)
        kept = firsts[order]
        values = design[kept]
        sources = [link[kept] for link in links]
        is_dense = np.ones(len(terms), dtype=bool)
        for columns, entry in _tables_of(values):
            entries = values[np.ix_(np.unique(entry, return_index=True)[1], columns)]
            sources.append(entry + self._store(_DesignBlock(entries, terms[columns], (), (), is_risk=False)))
            is_dense[columns] = False
        block = _DesignBlock(
            values[:, is_dense], terms[is_dense], [offset[kept] for offset in offsets], sources, is_risk
        )
        return self._store(block) + np.argsort(order)[place]

    def _store(self, block: _DesignBlock) -> int:
        """Returns the number of its first pattern."""
        self._blocks.append(block)
        self._starts.append(self._starts[-1] + len(block.values))
        return self._starts[-2]

    def lay_out(self) -> layout.Patterns:
        blocks = self._blocks
        return layout.Patterns(
            np.array(self._starts),
            np.array([block.is_risk for block in blocks]),
            *_end_to_end([[block.terms] for block in blocks]),
            *_end_to_end([list(block.values.T) for block in blocks]),
            offsets=layout.Sources(*_end_to_end([block.offsets for block in blocks])),
            links=layout.Sources(*_end_to_end([block.links for block in blocks])),
        )


def _end_to_end(by_block: Sequence[Sequence[np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    """Where each block's arrays start, and all of them joined."""
    starts = np.cumsum([0, *(sum(map(len, arrays)) for arrays in by_block)])
    return starts, np.concatenate([[], *(array for arrays in by_block for array in arrays)])


def _tables_of(values: np.ndarray) -> Iterator[tuple[list[int], np.ndarray]]:
    """Runs of columns that have few combinations, each with the number of every row's combination."""
    most = len(values) // _ROWS_PER_ENTRY
    columns: list[int] = []
    entry = np.zeros(len(values), dtype=np.int64)
    for column in range(values.shape[1] if values.shape[1] >= _LEAST_COLUMNS else 0):
        levels, level = np.unique(values[:, column], return_inverse=True)
        if len(levels) > most:
            continue
        combinations, combined = np.unique(entry * len(levels) + level, return_inverse=True)
        if len(combinations) <= most:
            columns.append(column)
            entry = combined
            continue
        if len(columns) >= _LEAST_COLUMNS:
            yield columns, entry
        columns = [column]
        entry = level
    if len(columns) >= _LEAST_COLUMNS:
        yield columns, entry
