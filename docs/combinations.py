"""Rewrites the table in combinations.md from the one in the package."""

from pathlib import Path

import pandas as pd

import bayes_semicomp as bs
from bayes_semicomp.combinations import Refused

PAGE = Path(__file__).with_name("combinations.md")


def page() -> str:
    """The page's opening, followed by the table."""
    opening = PAGE.read_text(encoding="utf-8").partition("| ")[0]
    rows = [(this.rstrip(","), other, why[0].upper() + why[1:]) for this, other, why in (row.value for row in Refused)]
    return opening + bs.export(pd.DataFrame(rows, columns=["This", "With", "Why, and what to do"]), format="markdown")


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
