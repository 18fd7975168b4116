"""Who was read, who was left out and why, and which values were missing."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..arrays import distinct_rows
from .columns.sheet import Sheet

_MOST_PATTERNS = 20


@dataclass(frozen=True)
class Intake:
    """What became of the table's subjects.

    Attributes:
        left_out: For each reason, how many subjects it removed from those who were still in.
        patterns: For each set of columns that are missing together, its subjects in each arm, the commonest first.
    """

    left_out: dict[str, int]
    patterns: dict[str, list[int]]

    @classmethod
    def of(cls, sheet: Sheet, arm: np.ndarray, in_arms: np.ndarray) -> "Intake":
        """The patterns are of all subjects ``in_arms``, also those who were then left out."""
        names = [name for name, rows in sheet.unknown.items() if rows[in_arms].any()]
        if not names:
            return cls(sheet.left_out, {})
        distinct, place = distinct_rows(np.column_stack([sheet.unknown[name][in_arms] for name in names]))
        counts = np.zeros((len(distinct), arm.max() + 1), dtype=np.int64)
        np.add.at(counts, (place, arm[in_arms]), 1)
        order = np.argsort(-counts.sum(axis=1), kind="stable")
        shown = order[:_MOST_PATTERNS]
        patterns = {", ".join(np.array(names)[distinct[row]]) or "nothing": counts[row].tolist() for row in shown}
        if len(rare := order[_MOST_PATTERNS:]):
            patterns[f"{len(rare):,} rarer patterns"] = counts[rare].sum(axis=0).tolist()
        return cls(sheet.left_out, patterns)


def flow_table(intake: Intake | None, analysed: int, incomplete: int) -> pd.DataFrame:
    """The subjects at each step. A file of format 1 has no ``intake``."""
    steps = {}
    if intake is not None:
        steps["Read"] = analysed + sum(intake.left_out.values())
        steps |= {f"Left out: {reason}": count for reason, count in intake.left_out.items()}
    steps["Analysed"] = analysed
    if incomplete:
        steps["Of those, with a missing value that is modelled"] = incomplete
    return pd.DataFrame(list(steps.items()), columns=["step", "subjects"])
