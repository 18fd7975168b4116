"""The tables of states, and of deaths by path."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from ..data.follow_up.timelines import Timelines
from ..graph import Graph
from ..identification.worlds import STANDARD
from .intervals import Sample


def occupancy_groups(graph: Graph, deaths: bool) -> dict[str, np.ndarray]:
    """For each row's name, its weights on the living paths followed by the deaths from each."""
    if deaths:
        names = [f"{graph.path_name(path)} → terminal".removeprefix(" → ") for path in graph.paths]
        by_place = [""] * len(names) + names
    else:
        by_place = [*map(graph.state_name, graph.paths), *["terminal"] * len(graph.paths)]
    return {name: 1.0 * (np.array(by_place) == name) for name in by_place if name}


def occupancy_table(
    sample: Sample, names: Iterable[str], timelines: Timelines, times: np.ndarray, level: float, deaths: bool
) -> pd.DataFrame:
    """From a sample of (standard world, name, time) values."""
    labels = [[world.name for world in STANDARD], list(names), times]
    index = pd.MultiIndex.from_product(labels, names=["curve", "path" if deaths else "state", "time"])
    table = pd.DataFrame(sample.columns(level, None), index).reset_index()
    table[["lower", "upper"]] = table[["lower", "upper"]].clip(0, 1)
    return table.assign(extrapolated=timelines.extrapolated(table["time"].to_numpy()))
