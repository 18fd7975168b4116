"""How a result shows itself: a headline above a table, as text and in Jupyter."""

import abc
import html

import pandas as pd


def as_text(title: str, table: pd.DataFrame) -> str:
    """A line of text above a table."""
    return f"{title}\n{table.to_string(index=False)}"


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
