"""A report's sections as blocks of text, tables and figures."""

import base64
import math
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..results.effects import Effects
from .exporting import formatted
from .headings import heading
from .rendering import Image, Renderer, render_here

MOST_TIMES = 12


@dataclass(frozen=True)
class Folded:
    """Items that stay behind their title until the reader opens them, or prints the page."""

    title: str
    items: list["Item"]


type Item = str | list[str] | pd.DataFrame | tuple[str, Figure] | Folded
"""A paragraph, a list, a table, a figure with its name, or some of these folded away."""


@dataclass
class Page:
    """Each section's blocks, as the template reads them, and each figure as a PNG.

    A column that bears one of the user's ``labels`` keeps it as its heading.
    """

    render: Renderer = render_here
    labels: Collection[str] = ()
    sections: dict[str, list[dict[str, Any]]] = field(default_factory=dict)
    figures: dict[str, Image] = field(default_factory=dict)

    def add(self, section: str, items: list[Item]) -> None:
        self.sections.setdefault(section, []).extend(map(self._block, items))

    def _block(self, item: Item) -> dict[str, Any]:
        if isinstance(item, Folded):
            return {"kind": "folded", "title": item.title, "blocks": list(map(self._block, item.items))}
        if isinstance(item, pd.DataFrame):
            return _table(item, self.labels)
        if isinstance(item, tuple):
            return self._figure(*item)
        return {"kind": "list" if isinstance(item, list) else "text", "content": item}

    def _figure(self, name: str, figure: Figure) -> dict[str, Any]:
        plt.close(figure)
        image = self.figures[name] = self.render(figure)
        return {
            "kind": "figure",
            "name": name.replace("_", " "),
            "png": lambda: base64.b64encode(image()).decode(),
            "width": round(figure.get_figwidth() * 85),
        }


def _table(table: pd.DataFrame, labels: Collection[str]) -> dict[str, Any]:
    empty = [name for name in ("extrapolated", "held", "flag") if name in table and not table[name].any()]
    table = table.drop(columns=empty)
    for place in np.flatnonzero(table.dtypes == np.dtype(bool)):
        table.isetitem(place, np.where(table.iloc[:, place], "yes", "no"))
    header, rows, numeric = formatted(table)
    header = [name if name in labels else heading(name) for name in header]
    return {"kind": "table", "header": header, "rows": rows, "numeric": numeric}


def at_few_times(table: pd.DataFrame, most: int = MOST_TIMES) -> pd.DataFrame:
    """The rows at some evenly chosen times."""
    times = np.unique(table["time"])
    return table[table["time"].isin(times[np.unique(np.linspace(0, len(times) - 1, most).round().astype(int))])]


def renamed(items: list[Item], suffix: str) -> list[Item]:
    """The items with a suffix on each figure's name."""

    def one(item: Item) -> Item:
        if isinstance(item, Folded):
            return Folded(item.title, renamed(item.items, suffix))
        return (item[0] + suffix, item[1]) if isinstance(item, tuple) else item

    return list(map(one, items))


def decimals_of(effects: Effects) -> int:
    """The decimal places that suit a time lost, given the longest that can be."""
    return max(2 - math.floor(math.log10(max(effects.times[-1], 1e-9))), 0)
