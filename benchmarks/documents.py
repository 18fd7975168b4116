"""Writing measured tables into the documents, so that each figure stands once and comes from a run."""

import re
from pathlib import Path

import pandas as pd

import bayes_semicomp as bs

DOCS = Path(__file__).resolve().parent.parent / "docs"


def replace_section(document: str, name: str, text: str) -> None:
    """Put ``text`` between the comments <!-- name --> and <!-- /name --> of a document."""
    path, opening, closing = DOCS / document, f"<!-- {name} -->", f"<!-- /{name} -->"
    pattern = re.compile(f"{re.escape(opening)}.*?{re.escape(closing)}", re.DOTALL)
    content, found = pattern.subn(lambda _: f"{opening}\n{text}{closing}", path.read_text(encoding="utf-8"))
    if found != 1:
        raise ValueError(f"{document} has {found} sections called {name!r}.")
    path.write_text(content, encoding="utf-8")


def replace_table(document: str, name: str, table: pd.DataFrame) -> None:
    """The same for a table, which is also printed."""
    print(text := bs.export(table, format="markdown"), flush=True)
    replace_section(document, name, text)


def span(values: pd.Series, form: str) -> str:
    """The least and the greatest value in a format, or nothing if all are missing."""
    return "" if values.isna().all() else f"{values.min():{form}} to {values.max():{form}}"
