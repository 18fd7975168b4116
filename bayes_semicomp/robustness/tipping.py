"""Where along a path of fixed frailties an effect's sign, or its interval's verdict, changes."""

import itertools

import numpy as np
import pandas as pd

_VERDICTS = {-1: "lies below 0", 0: "includes 0", 1: "lies above 0"}


def tipping_table(rows: pd.DataFrame, coordinates: dict[str, list[str]]) -> pd.DataFrame:
    """One row for each path, quantity and time. A grid gives a path along each of its rows and columns."""
    found = []
    for group, names in coordinates.items():
        for (along, name), (across, other) in zip(zip("xy", names), zip("yx", [*names[1:], names[0]]), strict=False):  # noqa: B905
            groups = rows[rows["group"] == group].groupby([across, "quantity", "time"], sort=False, dropna=False)
            for (held, quantity, time), path in groups:
                labels = {"varied": name, "held": "" if np.isnan(held) else f"{other} = {held:g}"}
                found.append(
                    labels
                    | {"quantity": quantity, "time": time}
                    | _changes(path.sort_values(along), along, name, group)
                )
    return pd.DataFrame(found)


def _changes(path: pd.DataFrame, along: str, name: str, group: str) -> dict[str, object]:
    place = path[along].to_numpy()
    signs = _crossings(place, path["estimate"].to_numpy())
    verdicts = sorted(_crossings(place, path["lower"].to_numpy()) + _crossings(place, path["upper"].to_numpy()))
    start = _VERDICTS[int(path["lower"].iloc[0] > 0) - int(path["upper"].iloc[0] < 0)]
    span = f"from {name} = {place[0]:g} to {place[-1]:g}"
    sign = f"The sign changes at {name} = {_values(signs)}." if signs else f"The sign does not change {span}."
    if verdicts:
        verdict = f"The interval {start} at {place[0]:g}, and that changes at {_values(verdicts)}."
    else:
        verdict = f"The interval {start} throughout."
    distance = abs if group.startswith("missing_shifts") else float  # shifts start from 0, in both directions
    first = {
        "sign_changes_at": min(signs, key=distance, default=np.nan),
        "verdict_changes_at": min(verdicts, key=distance, default=np.nan),
    }
    return first | {"statement": f"{sign} {verdict}"}


def _crossings(place: np.ndarray, values: np.ndarray) -> list[float]:
    """Where straight lines between the values cross 0."""
    return [
        float(x0 + (x1 - x0) * y0 / (y0 - y1))
        for (x0, y0), (x1, y1) in itertools.pairwise(zip(place, values, strict=True))
        if (y0 > 0) != (y1 > 0)
    ]


def _values(values: list[float]) -> str:
    return " and ".join(f"{value:.2f}" for value in values)
