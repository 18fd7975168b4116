"""How a result shows itself: a headline above a table, as text and in Jupyter."""

import abc
import html
import sys
from typing import Any

import pandas as pd

_PLAIN = {"→": "->", "≤": "<=", "≥": ">=", "\N{MINUS SIGN}": "-"}


def printable(text: str) -> str:
    """The text in characters that the standard output can take, which on Windows may be those of one code page."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    for character, plain in _PLAIN.items():
        if not character.encode(encoding, "ignore"):
            text = text.replace(character, plain)
    return text.encode(encoding, "backslashreplace").decode(encoding)


def as_text(title: str, table: pd.DataFrame) -> str:
    """A line of text above a table."""
    return f"{printable(title)}\n{table_text(table, index=False)}"


def table_text(table: pd.DataFrame, **options: Any) -> str:
    """A printable table, with its columns still in line."""

    def shown(cell: Any) -> Any:
        return printable(cell) if isinstance(cell, str) else cell

    texts = {name: table[name].map(shown) for name in table.select_dtypes(["object", "str"]) if table.columns.is_unique}
    return printable(table.assign(**texts).rename(index=shown, columns=shown).to_string(**options))


def as_html(title: str, table: pd.DataFrame) -> str:
    """The same for Jupyter."""
    return f"<p>{html.escape(title)}</p>{table.to_html(index=False)}"


class Tabled(abc.ABC):
    """A result whose repr is a headline and a table."""

    @abc.abstractmethod
    def _shown(self) -> tuple[str, pd.DataFrame]:
        """The headline and the table."""

    def __repr__(self) -> str:
        return as_text(*self._shown())

    def _repr_html_(self) -> str:
        return as_html(*self._shown())
