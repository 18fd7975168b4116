"""The levels of a modifier, and the test of whether an effect varies over them."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..data.ties import TIE_TOLERANCE
from .curves import Curves
from .effects import Effects, curves_of
from .intervals import Sample

CLEAR = 0.05
_OF_UNCERTAINTY = ["sd", "lower", "upper", "mcse", "sd_log", "mcse_log"]


class Level(NamedTuple):
    """One ``value`` of a covariate and its ``effects``.

    Both arms have ``followed`` it until a time, which is negative if one has nobody there. Resamples show its
    uncertainty only ``since`` each arm's first event in it; for a posterior that is 0.
    """

    value: Any
    effects: Effects
    followed: float
    since: float

    @property
    def curves(self) -> Curves:
        return curves_of(self.effects)

    @property
    def is_lacking(self) -> bool:
        return self.followed < 0

    def with_limits_of(self, other: "Level") -> "Level":
        return self._replace(followed=min(self.followed, other.followed), since=max(self.since, other.since))

    def marked(self, table: pd.DataFrame) -> pd.DataFrame:
        """A table of this level, with the column ``level`` first, and blank where it has no events to go by."""
        extrapolated = table["extrapolated"] | (table["time"] > self.followed * (1 + TIE_TOLERANCE))
        table = table.assign(extrapolated=extrapolated, level=self.value)[["level", *table]]
        unknown = table.columns.intersection(_OF_UNCERTAINTY + (["estimate"] if "sd_log" in table else []))
        table.loc[(table["time"] < self.since) & (table["time"] > 0), unknown] = np.nan
        return table

    def is_usable(self, names: list[str], ratios: bool) -> np.ndarray:
        """(quantity, time): whether it can be compared with others."""
        times = self.effects.times
        usable = np.tile((times > 0) & (times >= self.since) & (not self.is_lacking), (len(names), 1))
        return usable & ~self.curves.unresolved(names) if ratios else usable


def by_level(levels: list[Level], names: list[str], ratios: bool) -> Sample:
    """(draw, quantity, time, level), on the log scale for ratios."""
    samples = (level.curves.select(names, log_ratio=ratios) for level in levels)
    return Sample.joined([sample.combined(lambda values: values[..., None]) for sample in samples], axis=-1)


def heterogeneity_table(levels: list[Level], names: list[str], ratios: bool) -> pd.DataFrame:
    """Each level against their mean, which is weighted by precision so that a small level cannot blur the others."""
    sample = by_level(levels, names, ratios)
    usable = np.stack([level.is_usable(names, ratios) for level in levels], axis=-1)
    usable &= np.isfinite(sample.values).all(axis=0) & np.isfinite(sample.estimate)
    weight = np.where(usable, 1 / np.maximum(sample.sd, 1e-9) ** 2, 0)

    def deviations(values: np.ndarray) -> np.ndarray:
        values = np.where(usable, values, 0)
        return usable * (values - (weight * values).sum(axis=-1, keepdims=True) / weight.sum(axis=-1, keepdims=True))

    with np.errstate(invalid="ignore"):
        tested = sample.combined(deviations).test_columns()
    columns = {name: np.where(usable.sum(axis=-1) > 1, values, np.nan) for name, values in tested.items()}
    shortest = min([level for level in levels if not level.is_lacking] or levels, key=lambda level: level.followed)
    return shortest._replace(since=0).marked(shortest.curves.table(names, **columns)).drop(columns="level")


def p_in_words(p_value: float, levels: list[Level]) -> str:
    """Empty if there is none. The draws cannot show one below a floor."""
    if np.isnan(p_value):
        return ""
    is_floor = p_value < 1.5 / (1 + len(levels[0].curves.sample.values))
    return "p < 0.001" if p_value < 0.001 else f"p {'<=' if is_floor else '='} {p_value:.2g}"


def statement(row: Any, covariate: str, ratios: bool, levels: list[Level]) -> str:
    """A row of that table in words."""
    effect = f"{row.quantity}{', as a ratio,' if ratios else ''} at time {row.time:g}"
    if np.isnan(row.p_value):
        return f"The data cannot show whether {effect} varies with {covariate}."
    if row.p_value < CLEAR:
        return f"{effect} varies with {covariate} ({p_in_words(row.p_value, levels)})."
    return f"There is no clear evidence that {effect} varies with {covariate} ({p_in_words(row.p_value, levels)})."
