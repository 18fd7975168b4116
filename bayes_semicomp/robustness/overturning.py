"""The least hidden confounding, of all that an analysis tried, under which a finding of the reference fit is lost."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..graph import SELECTIONS
from ..results.hazard_fit import law_in
from .result import Sensitivity, grids_of, rows_at
from .tipping import crossings


class Fate(NamedTuple):
    """What becomes of an effect. The finding is that its interval is ``clear`` of 0, or else only its sign.

    Attributes:
        lost_in: A scenario in which the finding is lost, if there is one.
        varied: The name of a path on which it is lost at ``value``, with another side ``held``; empty if none shows it.
    """

    clear: bool
    lost_in: str = ""
    varied: str = ""
    value: float = np.nan
    held: str = ""


def fate_of(result: Sensitivity, quantity: str, time: float) -> Fate:
    rows = rows_at(result, quantity, time)
    reference = rows[rows["group"] == "reference"].iloc[0]
    clear = bool(reference["lower"] > 0 or reference["upper"] < 0)
    side = np.sign(reference["estimate"])
    rows = rows.assign(margin=side * rows[("lower" if side > 0 else "upper") if clear else "estimate"])
    lost = rows[(rows["varies_frailty"] > 0) & (rows["margin"] <= 0)]
    if lost.empty:
        return Fate(clear)
    _, varied, value, held = min(_losses(result, rows), default=(None, "", np.nan, ""))
    return Fate(clear, lost["scenario"].iloc[0], varied, value, held)


def _losses(result: Sensitivity, rows: pd.DataFrame) -> Iterator[tuple[tuple[bool, float], str, float, str]]:
    """Each place where a line loses the finding that it starts with, after a key: treatment first, then near."""
    for group, names in grids_of(result).items():
        sides = dict(zip("xy", names, strict=False))
        for along, name in sides.items() if not group.startswith("missing") else ():
            across = "y" if along == "x" else "x"
            start = _start(result, name)
            for held, line in rows[rows["group"] == group].sort_values(along).groupby(across, dropna=False):
                place = line[along].to_numpy()
                if np.interp(start, place, line["margin"]) <= 0 or (sides.get(across) == "alpha" and held == 0):
                    continue
                words = f"{sides[across]} = {held:g}" if across in sides else ""
                for crossing in crossings(place, line["margin"].to_numpy(), 0 * place):
                    yield (name.split()[-1] not in SELECTIONS, abs(crossing.place - start)), name, crossing.place, words


def _start(result: Sensitivity, name: str) -> float:
    """Where the reference lies along a side."""
    if name.startswith("alpha"):
        return float(result.reference.frailty_scale()["estimate"].mean())
    key = name.removeprefix("loading on ")
    return float(np.nan_to_num(law_in(result.reference).fixed_loading(key, 0.0))) if key in SELECTIONS else 0.0
