"""Where along a path of fixed frailties an effect's sign, or its interval's verdict, changes."""

import itertools
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..data.pairs import pair_columns
from ..graph import SELECTIONS

_VERDICTS = {-1: "lies below 0", 0: "includes 0", 1: "lies above 0"}
_FROM_ZERO = ("shift in ", *(f"loading on {key}" for key in SELECTIONS))
"""Paths that start from 0 and run both ways."""
_FINE_ENOUGH = 0.02
"""The share of a path within which a tipping point needs no refining."""


class Crossing(NamedTuple):
    """Where a straight line between two points crosses 0, with its Monte Carlo error and that of being straight."""

    place: float
    mcse: float
    bend: float


_NONE = Crossing(np.nan, np.nan, np.nan)


def tipping_table(rows: pd.DataFrame, coordinates: dict[str, list[str]]) -> pd.DataFrame:
    """One row for each path, quantity and time. A grid gives a path along each of its rows and columns."""
    found = []
    for group, names in coordinates.items():
        for (along, name), (across, other) in zip(zip("xy", names), zip("yx", [*names[1:], names[0]]), strict=False):  # noqa: B905
            groups = rows[rows["group"] == group].groupby([across, "quantity", "time"], sort=False, dropna=False)
            for (held, quantity, time), path in groups:
                labels = {"varied": name, "held": "" if np.isnan(held) else f"{other} = {held:g}"}
                found.append(labels | {"quantity": quantity, "time": time} | _changes(path, along, name))
    return pd.DataFrame(found)


def point_to_add(rows: pd.DataFrame) -> float | None:
    """Where one more point on a path would do most for its tipping points; None if straight lines serve them all."""
    place = np.unique(rows["x"])
    paths = rows.groupby([*pair_columns(rows), "quantity", "time"])
    found = [crossing for _, path in paths for kind in _both(path, "x") for crossing in kind]
    doubtful = [crossing for crossing in found if crossing.bend > max(crossing.mcse, _FINE_ENOUGH * np.ptp(place))]
    if not doubtful:
        return None
    worst = max(doubtful, key=lambda crossing: crossing.bend).place
    after = np.searchsorted(place, worst).clip(1, len(place) - 1)
    margin = 0.15 * (place[after] - place[after - 1])
    return round(
        float(np.clip(worst, place[after - 1] + margin, place[after] - margin)), 1 - int(np.log10(margin) // 1)
    )


def _both(path: pd.DataFrame, along: str) -> tuple[list[Crossing], list[Crossing]]:
    """Where the sign changes, and where the verdict does."""
    path = path.sort_values(along)
    place = path[along].to_numpy()
    signs = crossings(place, path["estimate"].to_numpy(), path["mcse"].to_numpy())
    limits = (crossings(place, path[side].to_numpy(), path["limit_mcse"].to_numpy()) for side in ("lower", "upper"))
    return signs, sorted(itertools.chain(*limits))


def _changes(path: pd.DataFrame, along: str, name: str) -> dict[str, object]:
    signs, verdicts = _both(path, along)
    first = path.loc[path[along].idxmin()]
    start = _VERDICTS[int(first["lower"] > 0) - int(first["upper"] < 0)]
    span = f"from {name} = {first[along]:g} to {path[along].max():g}"
    sign = f"The sign changes at {name} = {_values(signs)}." if signs else f"The sign does not change {span}."
    if verdicts:
        verdict = f"The interval {start} at {first[along]:g}, and that changes at {_values(verdicts)}."
    else:
        verdict = f"The interval {start} throughout."
    distance = abs if name.startswith(_FROM_ZERO) else float
    nearest = [min(of_kind, key=lambda one: distance(one.place), default=_NONE) for of_kind in (signs, verdicts)]
    return {
        "sign_changes_at": nearest[0].place,
        "verdict_changes_at": nearest[1].place,
        "statement": f"{sign} {verdict}",
        "sign_mcse": nearest[0].mcse,
        "verdict_mcse": nearest[1].mcse,
    }


def crossings(place: np.ndarray, values: np.ndarray, errors: np.ndarray) -> list[Crossing]:
    """Where straight lines between the values cross 0.

    Refits share a seed, so their errors are taken to move together. The bend is that of a parabola through a third
    point, or a quarter of the step if there is none.
    """
    slopes = np.diff(values) / np.diff(place)
    curvatures = np.abs(np.diff(slopes) / (place[2:] - place[:-2]))
    found = []
    for step in np.flatnonzero(np.diff(values > 0)):
        root = place[step] - values[step] / slopes[step]
        steepness = abs(slopes[step])
        bend = (place[step + 1] - place[step]) / 4
        if len(near := curvatures[max(step - 1, 0) : step + 1]):
            bend = near.max() * (root - place[step]) * (place[step + 1] - root) / steepness
        found.append(Crossing(float(root), float(np.interp(root, place, errors) / steepness), float(bend)))
    return found


def _values(found: list[Crossing]) -> str:
    return " and ".join(f"{crossing.place:z.2f} (Monte Carlo error {crossing.mcse:.2f})" for crossing in found)
