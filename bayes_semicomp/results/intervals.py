"""Summaries of samples along their first axis: intervals, simultaneous bands and Monte Carlo errors."""

import dataclasses
import functools
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..combinations import Refused
from ..errors import check_choice, check_number
from .mixing import mean_effective_size


@dataclass(frozen=True, eq=False)
class Sample:
    """Posterior draws (chain after chain), or bootstrap resamples with their ``point`` estimate.

    A ``standard_error`` that is known exactly takes the place of the resamples' own. Draws that were resampled
    from weighted ones say how many independent draws they are ``worth``.
    """

    values: np.ndarray
    chains: int = 1
    point: np.ndarray | None = None
    standard_error: np.ndarray | None = None
    worth: float | None = None

    @property
    def estimate(self) -> np.ndarray:
        return self.values.mean(axis=0) if self.point is None else self.point

    @functools.cached_property
    def sd(self) -> np.ndarray:
        """The standard deviation of the finite values."""
        if self.standard_error is not None:
            return self.standard_error
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)
            return np.nanstd(np.where(np.isfinite(self.values), self.values, np.nan), axis=0, ddof=1)

    @property
    def mcse(self) -> np.ndarray:
        """The Monte Carlo error of a posterior mean; for a bootstrap, that of the standard error."""
        if self.standard_error is not None:
            return np.zeros_like(self.standard_error)
        if self.point is not None:
            return self.sd / np.sqrt(max(2 * (len(self.values) - 1), 1))
        return self.sd / np.sqrt(self.effective_size())

    def effective_size(self) -> np.ndarray:
        if self.worth is not None:
            return np.full(self.values.shape[1:], self.worth)
        series = self.values.reshape(len(self.values), -1).T
        parts = np.split(series, range(32, len(series), 32))
        sizes = [
            mean_effective_size(part.reshape(len(part), self.chains, -1).astype(float, order="C")) for part in parts
        ]
        return np.concatenate(sizes).reshape(self.values.shape[1:])

    def kind(self, interval: str | None) -> str:
        """The kind of interval: the one asked for, if it suits this sample, or the default."""
        choices = ["equal_tailed", "hdi"] if self.point is None else ["normal", "percentile"]
        check_choice(
            f"For a {'posterior' if self.point is None else 'bootstrap'}, interval", interval or choices[0], choices
        )
        return interval or choices[0]

    def bounds(self, level: float, interval: str | None) -> tuple[np.ndarray, np.ndarray]:
        """Pointwise limits."""
        check_number("level", level, 0, 1)
        kind = self.kind(interval)
        if len(self.values) < 2:
            return np.full_like(self.estimate, np.nan), np.full_like(self.estimate, np.nan)
        if kind == "normal":
            with np.errstate(invalid="ignore"):
                half = special.ndtri((1 + level) / 2) * self.sd
                return self.estimate - half, self.estimate + half
        if kind == "hdi":
            from arviz_stats.base import array_stats

            limits = array_stats.hdi(np.moveaxis(self.values, 0, -1), level)
            return limits[..., 0], limits[..., 1]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)
            quantile = np.nanquantile if np.isnan(self.values).any() else np.quantile
            method = "closest_observation" if np.isinf(self.values).any() else "linear"
            lower, upper = quantile(self.values, [(1 - level) / 2, (1 + level) / 2], axis=0, method=method)  # type: ignore[call-overload]
        return lower, upper

    def simultaneous_bounds(self, level: float, interval: str | None) -> tuple[np.ndarray, np.ndarray]:
        """Limits that hold the share ``level`` of whole curves, along the last axis.

        The pointwise limits are stretched about their centre by the one factor that achieves this. That is the
        sup-t band of Montiel Olea and Plagborg-Møller (2019), "Simultaneous confidence bands", with unequal sides.
        """
        if self.kind(interval) == "hdi":
            raise Refused.BANDS_HDI.error()
        lower, upper = self.bounds(level, interval)
        if len(self.values) < 2:
            return lower, upper
        centre = self._centre(interval)
        stretch = self.stretch(level, interval)
        # Where a limit coincides with the centre, as before the first event, the band takes in every curve.
        lower = np.where(centre - lower > 1e-14, centre - stretch * (centre - lower), self.values.min(axis=0))
        upper = np.where(upper - centre > 1e-14, centre + stretch * (upper - centre), self.values.max(axis=0))
        return lower, upper

    def _centre(self, interval: str | None) -> np.ndarray:
        return self.estimate if self.kind(interval) == "normal" else np.median(self.values, axis=0)

    def stretch(self, level: float, interval: str | None) -> np.ndarray:
        """For each curve, the factor on its pointwise limits that takes in the share ``level`` of whole curves."""
        lower, upper = self.bounds(level, interval)
        centre = self._centre(interval)
        difference = self.values - centre
        with np.errstate(all="ignore"):
            reach = np.where(difference > 0, upper - centre, centre - lower)
            distance = np.where(reach > 1e-14, np.abs(difference) / reach, 0.0)
        needed = np.quantile(distance.max(axis=-1), level, axis=0, method="higher")
        return np.maximum(needed, 1.0)[..., None] * (1 + 1e-12)

    def ratio_columns(self, level: float, interval: str | None) -> dict[str, np.ndarray]:
        """The columns of a table of ratios, of which this sample has the logarithms. They are NaN where undefined."""
        undefined = ~np.isfinite(self.values).all(axis=0) | ~np.isfinite(self.estimate)
        with np.errstate(invalid="ignore"):
            estimate, lower, upper = np.exp([self.estimate, *self.bounds(level, interval)])
            columns = {"sd_log": self.sd, "lower": lower, "upper": upper, "mcse_log": self.mcse}
        columns = {name: np.where(undefined, np.nan, values) for name, values in columns.items()}
        return {"estimate": np.where(np.isfinite(self.estimate), estimate, np.nan)} | columns

    def side_columns(self, margin: float) -> dict[str, np.ndarray]:
        """A posterior's probabilities of lying below -margin and above +margin."""
        check_number("margin", margin, 0, np.inf, closed=True)
        below, above = (self.with_values(1.0 * side) for side in (self.values < -margin, self.values > margin))
        return {"below": below.estimate, "above": above.estimate, "mcse": np.maximum(below.mcse, above.mcse)}

    def test_columns(self) -> dict[str, np.ndarray]:
        """A test that all the values along the last axis are 0, by the largest in standard deviations (sup-t)."""
        scale = np.where(self.sd > 1e-14, self.sd, np.inf)
        statistic = (np.abs(self.estimate) / scale).max(axis=-1)
        null = (np.abs(self.values - self.estimate) / scale).max(axis=-1)
        p_value = (1 + (null >= statistic).sum(axis=0)) / (1 + len(null))
        return {"statistic": statistic, "p_value": p_value, "mcse": np.sqrt(p_value * (1 - p_value) / len(null))}

    def with_values(self, values: np.ndarray, point: np.ndarray | None = None) -> "Sample":
        """Other values of the same draws."""
        return dataclasses.replace(self, values=values, point=point, standard_error=None)

    def combined(self, function: Callable[[np.ndarray], np.ndarray]) -> "Sample":
        """A function along the last axes, of each value and of any point estimate."""
        with np.errstate(invalid="ignore"):
            return self.with_values(function(self.values), None if self.point is None else function(self.point))

    def at(self, places: np.ndarray) -> "Sample":
        """The sample at some places of its last axis."""
        point, error = (None if array is None else array[..., places] for array in (self.point, self.standard_error))
        return dataclasses.replace(self, values=self.values[..., places], point=point, standard_error=error)

    @classmethod
    def joined(cls, samples: Sequence["Sample"], axis: int) -> "Sample":
        """Samples of the same draws, end to end along an axis that is counted from the last."""
        points = [sample.point for sample in samples if sample.point is not None]
        errors = [sample.standard_error for sample in samples if sample.standard_error is not None]
        values = np.concatenate([sample.values for sample in samples], axis)
        point, error = (np.concatenate(arrays, axis) if arrays else None for arrays in (points, errors))
        return dataclasses.replace(samples[0], values=values, point=point, standard_error=error)

    def columns(self, level: float, interval: str | None) -> dict[str, np.ndarray]:
        """The estimate, sd, lower and upper columns of a tidy table."""
        lower, upper = self.bounds(level, interval)
        return {
            "estimate": self.estimate.ravel(),
            "sd": self.sd.ravel(),
            "lower": lower.ravel(),
            "upper": upper.ravel(),
        }
