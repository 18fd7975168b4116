"""Writing measured tables into the documents, so that each figure stands once and comes from a run."""

import argparse
import re
import warnings
from collections.abc import Callable
from pathlib import Path

import pandas as pd

import bayes_semicomp as bs

type Tables = dict[str, Callable[[], pd.DataFrame]]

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


def replace_tables(document: str, description: str | None, tables: Callable[[str | None], Tables]) -> None:
    """As a program. ``tables`` takes the path of the leukemia cohort, and gives each table's maker by its name."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--leukemia", help="the path of leukemia.csv")
    parser.add_argument("--only", nargs="+", help="the names of some tables")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    makers = tables(arguments.leukemia)
    for name in arguments.only or makers:
        replace_table(document, name, makers[name]())


def span(values: pd.Series, form: str) -> str:
    """The least and the greatest value in a format, or nothing if all are missing."""
    return "" if values.isna().all() else f"{values.min():{form}} to {values.max():{form}}"
