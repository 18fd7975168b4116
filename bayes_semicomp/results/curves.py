"""Every draw of every world's curve, and the effects and bands that follow from them."""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..arms import Pair
from ..data.follow_up.timelines import Timelines
from ..errors import OptionError
from ..identification.error_control.accuracy import TOLERANCE
from ..identification.worlds import contrasts, terminal_arm
from .bands import curve_band, effect_band, first_informative_time
from .intervals import Sample
from .options import EffectOptions


@dataclass(frozen=True, eq=False)
class Curves:
    """A (draw, curve, time) ``sample`` for a ``pair`` of arms. ``whom`` names the population unless it is the cohort.

    ``timelines`` are those of the pair's subjects, on whose follow-up the curves rest. ``solve`` is ``Draws.curves``
    for the same pair and population: it takes options, times and perhaps names.
    """

    pair: Pair
    timelines: Timelines
    times: np.ndarray
    options: EffectOptions
    whom: str
    names: list[str]
    sample: Sample
    solve: Callable[..., "Curves"]

    @property
    def contrasts(self) -> dict[str, tuple[str, str]]:
        return contrasts(self.names, self.options.decomposition)

    @property
    def quantities(self) -> list[str]:
        return [*self.names, *self.contrasts]

    @property
    def band_kind(self) -> str:
        return "credible" if self.sample.point is None else "bootstrap"

    def at_times(self, times: np.ndarray) -> "Curves":
        return self.solve(self.options, times)

    def of_outcome(self, outcome: str, quantities: Sequence[str]) -> "Curves":
        """Another outcome's curves, in just the worlds that some quantities need."""
        needed = {curve for name in quantities for curve in self.contrasts.get(name, (name,))}
        return self.solve(dataclasses.replace(self.options, outcome=outcome), self.times, needed)

    @functools.cached_property
    def dense(self) -> "Curves":
        """These curves at enough times to be drawn."""
        if len(self.times) >= 10 or self.times[-1] == 0:
            return self
        return self.at_times(np.union1d(np.linspace(0, self.times[-1], 61), self.times))

    def select(self, names: Sequence[str], *, log_ratio: bool = False) -> Sample:
        """The (draw, quantity, time) sample of the named curves and effects."""

        def pick(curves: np.ndarray) -> np.ndarray:
            with np.errstate(divide="ignore", invalid="ignore"):
                by_name = dict(
                    zip(self.names, np.moveaxis(np.log(curves) if log_ratio else curves, -2, 0), strict=True)
                )
                by_name |= {name: by_name[a] - by_name[b] for name, (a, b) in self.contrasts.items() if name in names}
            return np.stack([by_name[name] for name in names], axis=-2)

        return self.sample.combined(pick)

    def unresolved(self, effects: Sequence[str]) -> np.ndarray:
        """(effect, time): where a posterior's curve is too small for the solver to give a ratio of it."""
        least = (self.options.tolerance or TOLERANCE) * self.options.scale.top(self.times)
        smaller = np.array([self.select(self.contrasts[name]).estimate.min(axis=0) for name in effects])
        return (smaller < least) & (self.sample.point is None)

    def table(self, names: Sequence[str], **columns: np.ndarray) -> pd.DataFrame:
        """A tidy table of (quantity, time) columns."""
        times = np.tile(self.times, len(names))
        table = {"quantity": np.repeat(names, len(self.times)), "time": times}
        table |= {name: np.ravel(values) for name, values in columns.items()}
        return pd.DataFrame(table | {"extrapolated": self.timelines.extrapolated(times)})

    def within(self, window: tuple[float, float] | None) -> "Curves":
        if window is None:
            return self
        if np.shape(window) != (2,) or not (inside := (self.times >= window[0]) & (self.times <= window[1])).any():
            raise OptionError(f"window must be (first, last) and hold at least one of the times; got {window!r}.")
        return self.kept_at(inside)

    def kept_at(self, places: np.ndarray) -> "Curves":
        return dataclasses.replace(self, times=self.times[places], sample=self.sample.at(places))

    def rescaled(self, old: np.ndarray, new: np.ndarray) -> "Curves":
        """By the linear map that takes some (curve, time) values to others, and keeps the nearer of their bounds."""
        top = self.options.scale.top(self.times)
        bound = np.where(old < top / 2, 0, top)
        factor = np.divide(new - bound, old - bound, out=np.ones_like(old), where=old != bound)
        sample = self.sample.combined(lambda values: (bound + factor * (values - bound)).clip(0, top))
        return dataclasses.replace(self, sample=sample)

    def summary(self, names: Sequence[str], level: float, interval: str | None, simultaneous: bool) -> pd.DataFrame:
        return summaries([self], names, level, interval, simultaneous)[0]


def summaries(
    of_pairs: Sequence[Curves], names: Sequence[str], level: float, interval: str | None, simultaneous: bool
) -> list[pd.DataFrame]:
    """A table for each pair's curves. A simultaneous band holds a quantity in all the pairs, at all the times."""
    sample = _joined(of_pairs, names)
    times = np.concatenate([curves.times for curves in of_pairs])
    top = of_pairs[0].options.scale.top(times)
    if not simultaneous:
        limits = np.array(sample.bounds(level, interval))
    elif sample.point is None or len(sample.values) < 2:
        limits = np.array(sample.simultaneous_bounds(level, interval))
    else:
        limits = _bootstrap_band(of_pairs, names, top, level, interval)
    lower, upper = np.clip(limits, np.where(np.isin(names, of_pairs[0].names), 0.0, -1.0)[:, None] * top, top)
    columns = {"estimate": sample.estimate, "sd": sample.sd, "lower": lower, "upper": upper, "mcse": sample.mcse}
    parts = {name: np.split(values, len(of_pairs), axis=-1) for name, values in columns.items()}
    return [
        curves.table(names, **{name: part[place] for name, part in parts.items()})
        for place, curves in enumerate(of_pairs)
    ]


def _joined(of_pairs: Sequence[Curves], names: Sequence[str]) -> Sample:
    """(draw, quantity, time), with each pair's times in turn."""
    return Sample.joined([curves.select(names) for curves in of_pairs], axis=-1)


def _bootstrap_band(
    of_pairs: Sequence[Curves], names: Sequence[str], top: np.ndarray | float, level: float, interval: str | None
) -> np.ndarray:
    """(limit, quantity, time) simultaneous limits that allow for few events."""
    times = np.concatenate([curves.times for curves in of_pairs])
    limits = np.empty((2, len(names), len(times)))
    is_curve = np.isin(names, of_pairs[0].names)
    if worlds := list(itertools.compress(names, is_curve)):
        at_risk = np.hstack(
            [[curves.timelines.at_risk(terminal_arm(name), curves.times) for name in worlds] for curves in of_pairs]
        )
        limits[:, is_curve] = curve_band(_joined(of_pairs, worlds), at_risk, top, level, interval)
    if effects := list(itertools.compress(names, ~is_curve)):
        outcome = of_pairs[0].options.outcome
        first = np.repeat(
            [first_informative_time(curves.timelines, outcome) for curves in of_pairs], len(of_pairs[0].times)
        )
        limits[:, ~is_curve] = effect_band(_joined(of_pairs, effects), times, first, outcome, level, interval)
    at_start = of_pairs[0].options.scale.read(np.zeros(1), np.zeros(1))
    limits[..., times == 0] = is_curve[:, None] * at_start
    return limits
